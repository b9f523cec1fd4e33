#include "conic/block.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>

namespace essplan::conic {

Affine BlockBuilder::variable(double unit) {
  Affine result;
  result.variables.push_back({static_cast<int>(block_.c.size()), unit});
  block_.c.push_back(0.0);
  return result;
}

void BlockBuilder::add_row(RowKind kind, const Affine& expression, double unit) {
  const int row = static_cast<int>(block_.b[kind].size());
  block_.b[kind].push_back(expression.constant / unit);
  for (const Term& term : expression.variables) {
    entries_.push_back({term.index, kind, row, -term.factor / unit});
  }
  for (const Term& term : expression.parameters) {
    block_.dependences.push_back({kind, row, term.index, term.factor / unit});
  }
}

void BlockBuilder::rotated_cone(const Affine& f, const Affine& v, const std::array<Affine, 2>& pq,
                                double unit) {
  const Affine scaled = 1.0 / (unit * unit) * f;
  add_row(cone_row, scaled + v, 2.0);
  add_row(cone_row, scaled - v, 2.0);
  add_row(cone_row, pq[0], unit);
  add_row(cone_row, pq[1], unit);
}

void BlockBuilder::carry(int row, const Affine& expression, double unit) {
  for (const Term& term : expression.variables) {
    carried_.push_back({term.index, zero_row, row, -term.factor / unit});
  }
}

Block BlockBuilder::finish(const Affine& objective, double unit) {
  block_.offset = objective.constant / unit;
  for (const Term& term : objective.variables) block_.c[term.index] += term.factor / unit;

  // The next block's zero rows follow this one's.
  for (Entry entry : carried_) {
    entry.row += static_cast<int>(block_.b[zero_row].size());
    entries_.push_back(entry);
  }
  const auto place = [](const Entry& entry) { return std::tuple(entry.column, entry.kind, entry.row); };
  std::ranges::stable_sort(entries_, {}, place);
  block_.column_start.assign(block_.c.size() + 1, 0);
  for (auto entry = entries_.begin(); entry != entries_.end();) {
    const Entry first = *entry;
    double sum = 0.0;
    for (; entry != entries_.end() && place(*entry) == place(first); ++entry) sum += entry->value;
    if (sum == 0.0) continue;
    block_.row.push_back(first.row);
    block_.kind.push_back(first.kind);
    block_.value.push_back(sum);
    ++block_.column_start[first.column + 1];
  }
  std::partial_sum(block_.column_start.begin(), block_.column_start.end(), block_.column_start.begin());
  return std::move(block_);
}

}  // namespace essplan::conic
