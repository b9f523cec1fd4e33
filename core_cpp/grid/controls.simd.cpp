#include "grid/tree.hpp"

#include "support/simd_begin.hpp"

#include "grid/controls.simd.hpp"

namespace essplan::ESSPLAN_ISA {

// On entry, `drawn` is each node's slope. It gathers that of the node's subtree.
void VoltageFeedback::eliminate(const std::vector<TapState>& taps, bool transposed) {
  for (int l = tree_.size() - 1; l > 0; --l) {
    Node& node = nodes_[l];
    // δv = passed δv_up − drop δQ
    Lanes passed = 1.0, drop = 2 * std::max(tree_[l].x, 0.0);
    if (tree_[l].tapped) {
      const TapState& tap = taps[tree_.tap_index(l)];
      passed = tap.passed();
      drop *= tree_.tap(l).side == Tap::top ? tap.is_fixed : passed;
    }
    const Lanes left = 1.0 / (1.0 + node.drawn * drop);
    nodes_[tree_[l].parent].drawn += node.drawn * left * passed;
    node.upwards = transposed ? left * passed : left;
    node.downwards = transposed ? left : left * passed;
    node.drop = drop * left;
  }
}

Controls::Controls(const Tree& tree)
    : taps(tree.taps().size()), inverter_q(tree.size()), tree_(tree), passed_(taps.size()), feedback_(tree) {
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
  for (std::size_t l = 0; l < inverters_.size(); ++l) {
    inverters_[l].piece = inverters_[l].absorbed = 0.0;
    inverter_q[l] = inverters_[l].fixed;
  }
  is_idle_ = true;
  is_factorised_ = false;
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
    residual_.resize(tree_.size());
    reach_.resize(tree_.size());
    for (int l = 1; l < tree_.size(); ++l) reach_[l] = reach_[tree_[l].parent] + 2 * std::sqrt(tree_[l].z2);
  }
  for (Inverter& inverter : inverters_) inverter.fixed = inverter.capacity = 0.0;
}

void Controls::start_inverters(const std::array<double, 4>& curve) {
  Lanes fixed = 0.0, capacity = 0.0, active = 0.0;
  for (int l = 0; l < tree_.size(); ++l) {
    Inverter& inverter = inverters_[l];
    fixed = max(fixed, abs(inverter.fixed));
    capacity = max(capacity, inverter.capacity);
    // Like the voltages, it starts from where the last snapshots left it.
    const Lanes piece = inverter.piece = if_greater(inverter.capacity, 0.0, inverter.piece, 0.0);
    const Lanes kept = min(inverter.capacity, max(-inverter.capacity, inverter.absorbed));
    inverter.absorbed = if_sloped(piece, kept, 0.5 * piece * inverter.capacity);
    inverter_q[l] = inverter.fixed + inverter.absorbed;
    active += square(piece);
  }
  is_idle_ = !any_above(active, 0.0);
  is_factorised_ = false;
  has_volt_var_ = any_above(capacity, 0.0);
  has_inverters_ = has_volt_var_ || any_above(fixed, 0.0);
  if (!has_volt_var_) return;
  curve_ = curve;
  lower_slope_ = 1.0 / (curve[1] - curve[0]);
  upper_slope_ = 1.0 / (curve[3] - curve[2]);
}

Lanes Controls::take_step(double length) {
  for (std::size_t index = 0; index < taps.size(); ++index) {
    is_factorised_ &= !any_above(abs(taps[index].passed() - passed_[index]), 0.0);
    passed_[index] = taps[index].passed();
  }
  if (!is_factorised_) {
    // By the squared voltage, halfway up each slope.
    const double lower = lower_slope_ / (curve_[0] + curve_[1]),
                 upper = upper_slope_ / (curve_[2] + curve_[3]);
    feedback_.factorise(taps, false, [&](int l) {
      const double scale = tree_.voltage_scale(l);
      return scale * scale * inverters_[l].capacity * on_slopes(inverters_[l].piece, lower, upper);
    });
  }
  Lanes change = 0.0, left = 0.0;
  feedback_.solve(residual_, [&](int l, const Lanes& step) {
    Inverter& inverter = inverters_[l];
    // The ends of a slope. A flat piece's power lies between them.
    const Lanes least = 0.5 * (inverter.piece - 1.0) * inverter.capacity, most = least + inverter.capacity;
    const Lanes wanted = inverter.absorbed + length * step;
    const Lanes move = if_greater(wanted, most, 1.0, if_greater(least, wanted, -1.0, 0.0));
    inverter.piece += move;
    inverter.absorbed = min(most, max(least, wanted));
    inverter_q[l] = inverter.fixed + inverter.absorbed;
    left += square(move);
    change = max(change, reach_[l] * abs(step));
  });
  is_factorised_ = !any_above(left, 0.0);
  return change;
}

Lanes Controls::volt_var_slope(int l, const Lanes& v) const {
  const Inverter& inverter = inverters_[l];
  return inverter.capacity * on_slopes(inverter.piece, lower_slope_, upper_slope_) *
         (0.5 * tree_.voltage_scale(l)) / root(v);
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
