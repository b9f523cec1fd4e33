#include "grid/limit.hpp"
#include "one_cost/tile.hpp"

#include "support/simd_begin.hpp"

#include "one_cost/limit_scan.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

LimitScan::LimitScan(const Case& data, Sweep& sweep, std::span<const LimitId> critical,
                     std::vector<Reach> batteries)
    : case_(data), sweep_(sweep), critical_(critical), batteries_(std::move(batteries)) {
  for (const LimitId limit : critical_) margins_.push_back(settings::reach_share * reach_of(limit));
}

double LimitScan::reach_of(LimitId limit) const {
  double kva = 0.0;
  for (const Reach& battery : batteries_) {
    const int junction = case_.tree.junction(battery.node, limit.node);
    kva += battery.kva * (limit.kind == LimitId::current
                              ? junction == limit.node
                              : 2 * case_.regulated_impedance[junction] / voltage_by_kva(case_, limit.node));
  }
  return kva;
}

Lanes LimitScan::excess_of(LimitId limit) const {
  const int l = limit.node;
  if (limit.kind == LimitId::current)
    return max(sweep_.true_end(l, false).excess(), sweep_.true_end(l, true).excess());
  const auto& node = case_.tree[l];
  const Lanes& v = sweep_.flow[l].v;
  return (limit.kind == LimitId::min_voltage ? node.v_min - v : v - node.v_max) / voltage_by_kva(case_, l);
}

void LimitScan::consider(LimitId limit) {
  const auto place = std::ranges::lower_bound(critical_, limit);
  const bool is_critical = place != critical_.end() && *place == limit;
  const double margin = is_critical ? margins_[place - critical_.begin()] : 0.0;
  const Lanes excess = excess_of(limit);
  if (!any_above(excess, -margin)) return;
  near_.push_back({limit, excess, largest(excess), margin});
  if (limit.kind == LimitId::current) {
    loading_excess = std::max(loading_excess, std::sqrt(largest(sweep_.true_loading2(limit.node))) - 1.0);
  } else {
    voltage_excess = std::max(voltage_excess, 0.5 * largest(excess) * voltage_by_kva(case_, limit.node));
  }
}

bool LimitScan::relieves(LimitId leader, LimitId other) const {
  if (leader.kind != other.kind) return false;
  const Tree& tree = case_.tree;
  const int junction = tree.junction(leader.node, other.node);
  if (leader.kind != LimitId::current) {
    return case_.regulated_impedance[junction] >=
           settings::shared_path * case_.regulated_impedance[other.node];
  }
  if (junction != leader.node) return junction == other.node;
  for (const Reach& battery : batteries_) {
    const bool is_between = tree.junction(battery.node, leader.node) == leader.node &&
                            tree.junction(battery.node, other.node) != other.node;
    if (is_between) return false;
  }
  return true;
}

const std::vector<LimitScan::Found>& LimitScan::run() {
  near_.clear();
  leaders_.clear();
  const Tree& tree = case_.tree;
  for (const LimitId limit : critical_) consider(limit);
  for (int l = 1; l < tree.size(); ++l) {
    const auto consider_if = [&](LimitId::Kind kind, const Lanes& excess) {
      if (any_above(excess, 0.0) && !std::ranges::binary_search(critical_, LimitId{l, kind}))
        consider({l, kind});
    };
    consider_if(LimitId::min_voltage, tree[l].v_min - sweep_.flow[l].v);
    consider_if(LimitId::max_voltage, sweep_.flow[l].v - tree[l].v_max);
    consider_if(LimitId::current, sweep_.true_loading2(l) - 1.0);
  }

  // Voltages are compared as voltages: in kVA, a bus near the root would seem the worst.
  const auto scale = [&](LimitId limit) {
    return limit.kind == LimitId::current ? 1.0 : voltage_by_kva(case_, limit.node);
  };
  std::vector<std::pair<double, int>> order;
  for (int i = 0; i < std::ssize(near_); ++i) order.emplace_back(-near_[i].worst * scale(near_[i].id), i);
  std::ranges::sort(order);
  for (const auto& [rank, i] : order) {
    const Found& found = near_[i];
    Lanes uncovered = found.excess;
    for (const Found& leader : leaders_) {
      if (!relieves(leader.id, found.id)) continue;
      uncovered =
          if_greater(found.excess * scale(found.id), leader.excess * scale(leader.id), uncovered, -1e300);
    }
    // A lane that is only near its limit is left to a leader that is near too.
    bool has_leader = false;
    for (const Found& leader : leaders_) has_leader |= relieves(leader.id, found.id);
    if (any_above(uncovered, has_leader ? 0.0 : -found.margin)) leaders_.push_back(found);
  }
  return leaders_;
}

}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"
