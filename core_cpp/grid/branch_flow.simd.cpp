#include "grid/limit.hpp"
#include "grid/snapshot_kernels.hpp"

#include "support/simd_begin.hpp"

#include "grid/gather.simd.hpp"
#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

// Returns 1 in each lane that has a solution, and NaN in the others.
Lanes solve(Sweep& sweep, const Injections& injections, const Snapshots& snapshots) {
  sweep.load(injections, snapshots);
  sweep.restart();
  return sweep.solve_flows() * 0.0 + 1.0;
}

}  // namespace

void branch_flow_range(const SnapshotRange& range, BranchFlow& out) {
  Sweep sweep(range.tree, false);
  const int nodes = range.tree.size();
  for (std::size_t first = range.first; first < range.end; first += lane_count) {
    const Snapshots snapshots = consecutive(first, range.end);
    const Lanes valid = solve(sweep, range.injections, snapshots);
    for (int l = 0; l < nodes; ++l) scatter(sweep.flow[l].v * valid, out.v.data(), snapshots, nodes, l);
    if (out.v_bound.empty()) continue;
    const bool bounded = sweep.has_bounds() && range.injections.inverters.node.empty();
    if (bounded) sweep.solve_bounds(true);
    for (int l = 0; l < nodes; ++l) {
      const Lanes loading2 = sweep.true_loading2(l);
      const Lanes bound2 =
          bounded ? max(sweep.bound_loading2(l, false), sweep.bound_loading2(l, true)) : loading2;
      scatter((bounded ? sweep.lower : sweep.flow)[l].v * valid, out.v_bound.data(), snapshots, nodes, l);
      scatter(root(loading2) * valid, out.loading.data(), snapshots, nodes, l);
      scatter(root(bound2) * valid, out.loading_bound.data(), snapshots, nodes, l);
    }
  }
}

void lossless_range(const SnapshotRange& range, VoltageExcess& out) {
  Sweep sweep(range.tree, true);
  for (std::size_t first = range.first; first < range.end; first += lane_count) {
    const Snapshots snapshots = consecutive(first, range.end);
    const Lanes valid = solve(sweep, range.injections, snapshots);
    const WorstLimits worst = sweep.solve_bounds(true);
    scatter(worst.under.value * valid, out.under.data(), snapshots, 1, 0);
    scatter(worst.over.value * valid, out.over.data(), snapshots, 1, 0);
    for (int lane = 0; lane < lane_count; ++lane) {
      out.under_node[snapshots[lane]] = worst.under.index(lane);
      out.over_node[snapshots[lane]] = worst.over.index(lane);
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
