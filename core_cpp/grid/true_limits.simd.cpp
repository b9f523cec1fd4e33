#include "grid/limit.hpp"
#include "grid/snapshot_kernels.hpp"

#include "support/simd_begin.hpp"

#include "grid/adjoint.simd.hpp"
#include "grid/gather.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

// Returns the losses.
Lanes solve(Sweep& sweep, const Injections& injections, const Snapshots& snapshots) {
  sweep.load(injections, snapshots);
  sweep.restart();
  return sweep.solve_flows();
}

Limit piece_of(const Sweep& sweep, const LimitAt& limit, int lane) {
  const int l = limit.node;
  if (limit.kind == LimitKind::min_voltage) return {l, Limit::min_voltage};
  if (limit.kind == LimitKind::max_voltage) return {l, Limit::max_voltage};
  const bool bottom = sweep.true_end(l, true).excess()[lane] > sweep.true_end(l, false).excess()[lane];
  return {l, bottom ? Limit::bottom_current : Limit::top_current};
}

}  // namespace

void limit_excess_range(const SnapshotRange& range, LimitExcess& out) {
  const Tree& tree = range.tree;
  Sweep sweep(tree, false);
  const int nodes = tree.size(), width = limit_kinds * nodes;
  const Lanes none = -std::numeric_limits<double>::infinity();
  for (std::size_t first = range.first; first < range.end; first += lane_count) {
    const Snapshots snapshots = consecutive(first, range.end);
    const Lanes losses = solve(sweep, range.injections, snapshots), valid = losses * 0.0 + 1.0;
    scatter(losses, out.losses.data(), snapshots, 1, 0);
    for (int l = 0; l < nodes; ++l) {
      const Lanes& v = sweep.flow[l].v;
      const Lanes under = tree[l].v_min > 0.0 ? tree[l].v_min - v : none;
      const Lanes over = l > 0 ? v - tree[l].v_max : none;
      const Lanes current =
          l > 0 ? max(sweep.true_end(l, false).excess(), sweep.true_end(l, true).excess()) : none;
      scatter(under * valid, out.excess.data(), snapshots, width, l);
      scatter(over * valid, out.excess.data(), snapshots, width, nodes + l);
      scatter(current * valid, out.excess.data(), snapshots, width, 2 * nodes + l);
    }
  }
}

void find_limit_slopes(const Tree& tree, const Injections& injections, const std::vector<LimitAt>& limits,
                       LimitSlopes& out) {
  Sweep sweep(tree, false);
  Adjoint adjoint(sweep);
  std::vector<Slope> slopes(tree.size());
  for (std::size_t first = 0; first < limits.size(); first += lane_count) {
    const Snapshots rows = consecutive(first, limits.size());
    Snapshots snapshots;
    for (int lane = 0; lane < lane_count; ++lane) snapshots[lane] = limits[rows[lane]].snapshot;
    const Lanes valid = solve(sweep, injections, snapshots) * 0.0 + 1.0;
    std::array<Limit, lane_count> pieces;
    for (int lane = 0; lane < lane_count; ++lane) pieces[lane] = piece_of(sweep, limits[rows[lane]], lane);
    adjoint.of_true_limits(pieces, slopes);
    for (int l = 0; l < tree.size(); ++l) {
      scatter(slopes[l].p * valid, out.by_p.data(), rows, tree.size(), l);
      scatter(slopes[l].q * valid, out.by_q.data(), rows, tree.size(), l);
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
