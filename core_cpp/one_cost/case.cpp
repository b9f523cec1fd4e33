#include <cmath>
#include <numeric>
#include <stdexcept>

#include "one_cost/problem.hpp"

namespace essplan::one_cost {
namespace {

void check(const CaseData& data) {
  const Prosumption& days = data.prosumption.prosumption;
  const std::size_t scenarios = days.scenarios, steps = days.steps, nodes = data.network.size();
  const std::size_t types = data.offset_block.size() / std::max<std::size_t>(steps, 1);
  const auto have = [](std::size_t size, const auto&... arrays) { return ((arrays.size() == size) && ...); };
  const bool fits =
      scenarios > 0 && steps > 0 && have(scenarios, data.day_type, data.hours) &&
      have(scenarios * steps, data.base_plan, data.imbalance_price, data.surplus_price, data.energy_price) &&
      have(types * steps, data.offset_block) && have(nodes, data.load_price, data.export_price);
  if (!fits) throw std::invalid_argument("a case's arrays do not fit its scenarios, steps and nodes");
  for (const int type : data.day_type) {
    if (type < 0 || type >= static_cast<int>(types)) throw std::invalid_argument("a day type has no offsets");
  }
  if (!(std::ranges::max(data.hours) > 0)) throw std::invalid_argument("a case has no day to solve");
  for (std::size_t i = 0; i < data.offset_block.size(); ++i) {
    const int rise = data.offset_block[i] - (i % steps ? data.offset_block[i - 1] : 0);
    if (rise < 0 || rise > (i % steps ? 1 : 0))
      throw std::invalid_argument("offsets must be numbered in order");
  }
}

std::vector<TileScenarios> tiles_of(const Case& data) {
  std::vector<TileScenarios> tiles;
  for (int type = 0; type < data.day_types(); ++type) {
    std::vector<int> members;
    for (int scenario = 0; scenario < std::ssize(data.day_type); ++scenario) {
      if (data.day_type[scenario] == type && data.hours[scenario] > 0) members.push_back(scenario);
    }
    for (int first = 0; first < std::ssize(members); first += tile_width) {
      const int last = std::min<int>(tile_width, members.size() - first) - 1;
      TileScenarios& tile = tiles.emplace_back();
      tile.day_type = type;
      for (int lane = 0; lane < tile_width; ++lane) {
        tile.scenario[lane] = members[first + std::min(lane, last)];
        tile.share[lane] = lane < last ? 1.0 : 1.0 / (tile_width - last);
      }
    }
  }
  return tiles;
}

double mean(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

// Of the prices that are finite; `otherwise` if none is.
double dearest(const std::vector<double>& prices, double otherwise) {
  double found = -1.0;
  for (const double price : prices) found = std::isfinite(price) ? std::max(found, price) : found;
  return found < 0 ? otherwise : found;
}

}  // namespace

Case::Case(CaseData data) : CaseData(std::move(data)), tree(network) {
  check(*this);
  path_impedance.resize(tree.size());
  regulated_impedance.resize(tree.size());
  for (int l = 1; l < tree.size(); ++l) {
    const double z = std::sqrt(tree[l].z2);
    const bool is_regulated = tree[l].tapped && tree.tap(l).ratio_min < tree.tap(l).ratio_max;
    path_impedance[l] = path_impedance[tree[l].parent] + z;
    regulated_impedance[l] = is_regulated ? 0.0 : regulated_impedance[tree[l].parent] + z;
  }
  std::vector<double> of_type(day_types());
  for (std::size_t i = 0; i < hours.size(); ++i) of_type[day_type[i]] += hours[i];
  for (std::size_t i = 0; i < hours.size(); ++i)
    probability.push_back(hours[i] > 0 ? hours[i] / of_type[day_type[i]] : 0.0);
  tiles = tiles_of(*this);
  usual_weight = weight * std::accumulate(hours.begin(), hours.end(), 0.0) / (tile_width * tiles.size());
  const auto [lowest, highest] = std::ranges::minmax(energy_price);
  usual_price = std::max(0.5 * (mean(imbalance_price) + mean(surplus_price) + highest - lowest), loss_price);
  usual_load_price = dearest(load_price, dearest_relief);
  usual_export_price = dearest(export_price, dearest_relief);
}

}  // namespace essplan::one_cost
