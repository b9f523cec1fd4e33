#include "grid/snapshot_kernels.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>

#include "support/parallel.hpp"

namespace essplan {
namespace {

// Fixed, because each vector starts from the voltages of the one before it in its range.
constexpr std::size_t range_length = 1024;

void for_each_range(const Network& network, const Injections& injections, int workers,
                    const std::function<void(const SnapshotRange&, int)>& kernel) {
  const Tree tree(network);
  const std::size_t count = injections.snapshots();
  parallel_for((count + range_length - 1) / range_length, workers, [&](std::size_t index, int worker) {
    kernel({tree, injections, index * range_length, std::min(count, (index + 1) * range_length)}, worker);
  });
}

}  // namespace

PowerFlow power_flow(const Network& network, const Injections& injections, bool keep_voltages, int workers) {
  const std::size_t nodes = network.parent.size(), count = injections.snapshots();
  PowerFlow out;
  for (auto* values : {&out.connection_p, &out.connection_q, &out.losses, &out.shunt_draw}) {
    values->resize(count);
  }
  if (keep_voltages) out.v.resize(count * nodes);
  out.min_v.assign(nodes, std::numeric_limits<double>::infinity());
  out.max_v.assign(nodes, 0.0);
  out.max_loading.assign(nodes, 0.0);
  std::vector<Extremes> extremes(std::clamp<std::size_t>(workers, 1, count / range_length + 1),
                                 {out.min_v, out.max_v, out.max_loading});
  const auto kernel = ESSPLAN_DISPATCH(ladder_range);
  for_each_range(network, injections, workers,
                 [&](const SnapshotRange& range, int worker) { kernel(range, out, extremes[worker]); });
  for (const auto& seen : extremes) {
    for (std::size_t l = 0; l < nodes; ++l) {
      out.min_v[l] = std::min(out.min_v[l], seen.min_v[l]);
      out.max_v[l] = std::max(out.max_v[l], seen.max_v[l]);
      out.max_loading[l] = std::max(out.max_loading[l], std::sqrt(seen.max_loading2[l]));
    }
  }
  return out;
}

BranchFlow branch_flow(const Network& network, const Injections& injections, bool with_bounds, int workers) {
  BranchFlow out;
  out.v.resize(injections.snapshots() * network.parent.size());
  if (with_bounds) out.v_bound = out.loading = out.loading_bound = out.v;
  const auto kernel = ESSPLAN_DISPATCH(branch_flow_range);
  for_each_range(network, injections, workers, [&](const SnapshotRange& range, int) { kernel(range, out); });
  return out;
}

LimitExcess limit_excess(const Network& network, const Injections& injections, int workers) {
  LimitExcess out;
  out.excess.resize(injections.snapshots() * limit_kinds * network.parent.size());
  out.losses.resize(injections.snapshots());
  const auto kernel = ESSPLAN_DISPATCH(limit_excess_range);
  for_each_range(network, injections, workers, [&](const SnapshotRange& range, int) { kernel(range, out); });
  return out;
}

LimitSlopes limit_slopes(const Network& network, const Injections& injections,
                         const std::vector<LimitAt>& limits) {
  LimitSlopes out;
  out.by_p.resize(limits.size() * network.parent.size());
  out.by_q.resize(out.by_p.size());
  ESSPLAN_DISPATCH(find_limit_slopes)(Tree(network), injections, limits, out);
  return out;
}

VoltageExcess lossless_voltage_excess(const Network& network, const Injections& injections, int workers) {
  const std::vector<double> excess(injections.snapshots());
  const std::vector<int> node(injections.snapshots());
  VoltageExcess out{excess, excess, node, node};
  const auto kernel = ESSPLAN_DISPATCH(lossless_range);
  for_each_range(network, injections, workers, [&](const SnapshotRange& range, int) { kernel(range, out); });
  return out;
}

}  // namespace essplan
