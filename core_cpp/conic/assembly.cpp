#include "conic/assembly.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>

namespace essplan::conic {
namespace {

// Two opposite inequalities with nothing between them leave an interior-point solver no interior.
Band band_of(double allowance_kw, const Units& units) {
  if (std::isinf(allowance_kw)) return Band::open;
  return allowance_kw > 1e-9 * units.unserved ? Band::interval : Band::exact;
}

void advance(Sizes& sizes, const Block& block) {
  sizes.columns += block.c.size();
  sizes.entries += block.value.size();
  for (int kind = 0; kind < row_kinds; ++kind) sizes.rows[kind] += block.b[kind].size();
}

void write_matrix(const Block& block, const Sizes& start, const Matrices& out) {
  std::ranges::copy(block.c, out.c + start.columns);
  std::ranges::copy(block.value, out.value + start.entries);
  const int entry = static_cast<int>(start.entries);
  std::ranges::transform(block.column_start, out.column_start + start.columns,
                         [=](int first) { return entry + first; });
  const int zero = static_cast<int>(start.rows[zero_row]);
  const int nonnegative = static_cast<int>(start.rows[nonnegative_row]);
  const int cone = static_cast<int>(start.rows[cone_row]);
  std::ranges::transform(block.row, block.kind, out.row + start.entries, [=](int row, RowKind kind) {
    return row + (kind == zero_row ? zero : kind == nonnegative_row ? nonnegative : cone);
  });
}

}  // namespace

Assembly::Assembly(Problem days) : days_(std::move(days)) {
  days_.network.check();
  units_ = choose_units(days_);
  const std::size_t nodes = days_.network.size(), steps = days_.prosumption.steps;
  Shape shape{.parts = std::vector<std::uint8_t>(nodes, all_parts)};
  for (std::size_t index = 0; index < days_.snapshots(); ++index) {
    if (days_.parts) std::copy_n(days_.parts + index * nodes, nodes, shape.parts.begin());
    shape.band = band_of(days_.allowance_kw[index], units_);
    shape.ends_day = (index + 1) % steps == 0;
    auto found = models_.find(shape);
    if (found == models_.end()) found = models_.emplace(shape, model_snapshot(days_, units_, shape)).first;
    model_of_.push_back(&found->second);
    advance(sizes_, found->second.block);
    offset_ += found->second.block.offset;
  }
  if (std::max(sizes_.entries, sizes_.all_rows()) > std::numeric_limits<int>::max()) {
    throw std::length_error("a conic problem with " + std::to_string(sizes_.entries) +
                            " entries is too large; assemble fewer scenarios at a time");
  }
}

template <class Visit>
void Assembly::for_each_snapshot(Visit visit) const {
  Sizes start{.rows = {0, sizes_.rows[zero_row], sizes_.rows[zero_row] + sizes_.rows[nonnegative_row]}};
  for (std::size_t index = 0; index < model_of_.size(); ++index) {
    visit(index, *model_of_[index], start);
    advance(start, model_of_[index]->block);
  }
}

void Assembly::write(const Matrices& out) const {
  const Parameters order{days_.network.size()};
  std::vector<double> parameters(order.size());
  out.column_start[0] = 0;
  for_each_snapshot([&](std::size_t index, const Snapshot& snapshot, const Sizes& start) {
    const Block& block = snapshot.block;
    write_matrix(block, start, out);
    days_.gather(index, &parameters[order.prosumption(0, 0)], &parameters[order.prosumption(1, 0)]);
    parameters[order.target()] = days_.target_kw[index];
    parameters[order.allowance()] = days_.allowance_kw[index];
    for (int kind = 0; kind < row_kinds; ++kind) std::ranges::copy(block.b[kind], out.b + start.rows[kind]);
    for (const auto& [kind, row, parameter, factor] : block.dependences) {
      out.b[start.rows[kind] + row] += factor * parameters[parameter];
    }
  });
}

Reading Assembly::read(const double* x, const double* z) const {
  const int nodes = days_.network.size();
  const Parameters order{nodes};
  Reading out;
  for (auto& side : out.consumption) side.resize(days_.snapshots() * nodes);
  for_each_snapshot([&](std::size_t index, const Snapshot& snapshot, const Sizes& start) {
    // The dual objective is -b'z, so its slope in a parameter follows from b's.
    std::vector<double> slope(order.size());
    for (const auto& [kind, row, parameter, factor] : snapshot.block.dependences) {
      slope[parameter] -= units_.cost * factor * z[start.rows[kind] + row];
    }
    const double* own = x + start.columns;
    out.losses_kw.push_back(snapshot.losses.at(own));
    out.shunt_kw.push_back(snapshot.shunt_draw.at(own));
    out.target_slope.push_back(slope[order.target()]);
    for (const Affine& v : snapshot.v) out.v.push_back(v.at(own));
    days_.gather(index, &out.consumption[0][index * nodes], &out.consumption[1][index * nodes]);
    for (int k : {0, 1}) {
      double* consumption = &out.consumption[k][index * nodes];
      for (int l = 0; l < nodes; ++l) {
        consumption[l] += out.unserved[k].emplace_back(snapshot.unserved[l][k].at(own));
        out.price[k].push_back(slope[order.prosumption(k, l)] - (k == 0 ? slope[order.target()] : 0.0));
      }
      for (std::size_t i = 0; i < days_.batteries.size(); ++i) {
        consumption[days_.batteries[i].node] += out.storage[k].emplace_back(snapshot.storage[i][k].at(own));
      }
    }
  });
  return out;
}

}  // namespace essplan::conic
