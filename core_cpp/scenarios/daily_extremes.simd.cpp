#include "scenarios/daily_extremes.hpp"

#include "grid/limit.hpp"
#include "support/parallel.hpp"

#include "support/simd_begin.hpp"

#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

constexpr double unlimited = std::numeric_limits<double>::infinity();

// Eight days side by side, so that each step starts from the voltages of the one before.
void scan(const Tree& tree, const std::vector<int>& is_bus, const Injections& days, std::size_t first,
          double* found) {
  const std::size_t steps = days.prosumption.steps, count = days.prosumption.scenarios;
  Sweep sweep(tree, false);
  std::vector<Lanes> lowest_v(tree.size()), highest_v(tree.size());
  fill(lowest_v, unlimited);
  fill(highest_v, 0.0);
  Lanes loading2 = 0.0, import_kw = -unlimited;
  for (std::size_t step = 0; step < steps; ++step) {
    Snapshots snapshots = consecutive(first, count);
    for (std::size_t& snapshot : snapshots) snapshot = snapshot * steps + step;
    sweep.load(days, snapshots);
    const Lanes losses = sweep.solve_flows(), nan_if_unsolved = 0.0 * losses;
    Lanes drawn = losses + sweep.shunt_draw();
    for (int l = 0; l < tree.size(); ++l) {
      const Lanes v = sweep.flow[l].v + nan_if_unsolved;
      lowest_v[l] = min(v, lowest_v[l]);
      highest_v[l] = max(v, highest_v[l]);
      drawn += sweep.p[l];
      if (l > 0) loading2 = max(sweep.true_loading2(l), loading2);
    }
    import_kw = max(drawn, import_kw);
    const Lanes unsolved = if_greater(1.0, nan_if_unsolved, 0.0, unlimited);
    loading2 = max(unsolved, loading2);
    if (any_above(unsolved, 0.0)) sweep.restart();
  }
  Lanes lowest = unlimited, highest = 0.0, margin = unlimited;
  for (int l = 0; l < tree.size(); ++l) {
    const double scale = tree.voltage_scale(l);
    const Lanes low = scale * root(lowest_v[l]), high = scale * root(highest_v[l]);
    if (is_bus[l]) lowest = min(lowest, low), highest = max(highest, high);
    if (l == 0) continue;
    margin = min(margin, low - scale * std::sqrt(std::max(tree[l].v_min, 0.0)));
    margin = min(margin, scale * std::sqrt(tree[l].v_max) - high);
  }
  for (int lane = 0; lane < lane_count && first + lane < count; ++lane) {
    std::ranges::copy(
        std::array{std::sqrt(loading2[lane]), lowest[lane], highest[lane], margin[lane], import_kw[lane]},
        found + 5 * (first + lane));
  }
}

}  // namespace

std::vector<double> daily_extremes(const Tree& tree, const std::vector<int>& is_bus, const Injections& days,
                                   int workers) {
  const std::size_t count = days.prosumption.scenarios;
  std::vector<double> found(5 * count);
  parallel_for((count + lane_count - 1) / lane_count, workers,
               [&](std::size_t tile, int) { scan(tree, is_bus, days, tile * lane_count, found.data()); });
  return found;
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
