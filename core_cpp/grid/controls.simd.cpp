#include "grid/tree.hpp"

#include "support/simd_begin.hpp"

#include "grid/controls.simd.hpp"

namespace essplan::ESSPLAN_ISA {

template <bool transposed>
void VoltageFeedback::solve(const Tree& tree, const std::vector<TapState>& taps) {
  for (int l = tree.size() - 1; l > 0; --l) {
    Work& here = work_[l];
    const Lanes by_v = nodes[l].slope + here.below.by_v, rest = nodes[l].residual + here.below.rest;
    here.below = {0.0, 0.0};
    // δv = passed δv_up − drop δQ
    Lanes passed = 1.0, drop = 2 * std::max(tree[l].x, 0.0);
    if (tree[l].tapped) {
      const TapState& tap = taps[tree.tap_index(l)];
      passed = tap.is_fixed * tap.ratio;
      drop *= tree.tap(l).side == Tap::top ? tap.is_fixed : passed;
    }
    const Lanes left = 1.0 / (1.0 + by_v * drop), drawn = rest * left;
    Response& above = work_[tree[l].parent].below;
    above.by_v += by_v * left * passed;
    above.rest += transposed ? drawn * passed : drawn;
    here.voltage = {transposed ? left : left * passed, -drop * drawn};
  }
  work_[0] = {{0.0, 0.0}, {0.0, 0.0}};
  nodes[0].step = nodes[0].residual;
  for (int l = 1; l < tree.size(); ++l) {
    Response& voltage = work_[l].voltage;
    voltage.rest += voltage.by_v * work_[tree[l].parent].voltage.rest;
    nodes[l].step = nodes[l].residual + nodes[l].slope * voltage.rest;
  }
}

template void VoltageFeedback::solve<true>(const Tree&, const std::vector<TapState>&);

Controls::Controls(const Tree& tree) : taps(tree.taps().size()), inverter_q(tree.size()), tree_(tree) {
  for (const Tap& given : tree.taps()) {
    tap(given.node).lowest = given.ratio_min * given.ratio_min;
    tap(given.node).highest = given.ratio_max * given.ratio_max;
  }
}

void Controls::restart(const Lanes& v) {
  for (TapState& state : taps) {
    state.move_towards(1.0);
    state.inner = v;
  }
  for (std::size_t l = 0; has_inverters_ && l < inverters_.size(); ++l) {
    inverters_[l].piece = 2.0;
    inverter_q[l] = inverters_[l].fixed;
  }
}

void Controls::load(const InverterControl& source, const Snapshots& snapshots) {
  if (source.node.empty() && !has_inverters_) return;
  clear_inverters();
  const std::size_t width = source.node.size();
  for (std::size_t column = 0; column < width; ++column) {
    Inverter& inverter = inverters_[source.node[column]];
    if (source.fixed_q) inverter.fixed += gather(source.fixed_q, snapshots, width, column);
    if (source.volt_var_q) inverter.capacity += gather(source.volt_var_q, snapshots, width, column);
  }
  start_inverters(source.curve);
}

void Controls::set_inverters(const std::vector<Lanes>& fixed_q, const std::vector<Lanes>& volt_var_q,
                             const std::array<double, 4>& curve) {
  clear_inverters();
  for (std::size_t l = 0; l < fixed_q.size(); ++l) inverters_[l].fixed = fixed_q[l];
  for (std::size_t l = 0; l < volt_var_q.size(); ++l) inverters_[l].capacity = volt_var_q[l];
  start_inverters(curve);
}

void Controls::clear_inverters() {
  if (inverters_.empty()) {
    inverters_.resize(tree_.size());
    feedback_.resize(tree_.size());
    reach_.resize(tree_.size());
    for (int l = 1; l < tree_.size(); ++l) reach_[l] = reach_[tree_[l].parent] + 2 * std::sqrt(tree_[l].z2);
  }
  for (Inverter& inverter : inverters_) inverter.fixed = inverter.capacity = 0.0;
}

void Controls::start_inverters(const std::array<double, 4>& curve) {
  Lanes fixed = 0.0, capacity = 0.0;
  for (int l = 0; l < tree_.size(); ++l) {
    Inverter& inverter = inverters_[l];
    fixed = max(fixed, abs(inverter.fixed));
    capacity = max(capacity, inverter.capacity);
    inverter.piece = 2.0;
    inverter_q[l] = inverter.fixed;
  }
  has_volt_var_ = any_above(capacity, 0.0);
  has_inverters_ = has_volt_var_ || any_above(fixed, 0.0);
  if (!has_volt_var_) return;
  curve_ = curve;
  lower_slope_ = 1.0 / (curve[1] - curve[0]);
  upper_slope_ = 1.0 / (curve[3] - curve[2]);
  lower_by_v_ = lower_slope_ / (curve[0] + curve[1]);
  upper_by_v_ = upper_slope_ / (curve[2] + curve[3]);
}

Lanes Controls::take_step() {
  feedback_.solve<false>(tree_, taps);
  Lanes change = 0.0;
  for (int l = 0; l < tree_.size(); ++l) {
    inverter_q[l] += feedback_.nodes[l].step;
    change = max(change, reach_[l] * abs(feedback_.nodes[l].step));
  }
  return change;
}

Lanes Controls::volt_var_slope(int l, const Lanes& v) const {
  const Inverter& inverter = inverters_[l];
  return inverter.capacity * on_slopes(inverter.piece, lower_slope_, upper_slope_) *
         (0.5 * tree_.voltage_scale(l)) / root(v);
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
