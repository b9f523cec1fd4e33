// The local controls of eight snapshots: the state of each tap, and the inverters' reactive power.
//
// Volt-var cannot simply follow the last sweep's voltages: on a weak feeder it would overshoot for ever.
// So each sweep is followed by a Newton step for all inverters at once, on the model δv = −2 x δQ, which
// one pass up the tree and one down solve exactly. Each inverter moves at most one piece along its curve
// in a step, so that none jumps to and fro across a slope.
#pragma once

#include "grid/gather.simd.hpp"

namespace essplan::ESSPLAN_ISA {

// Ratios and voltages are squared.
struct TapState {
  Lanes lowest, highest, ratio;
  Lanes inner;     // the voltage between the tap and the pi section
  Lanes is_fixed;  // 0 where the set point is held, and else 1

  // Takes the ratio that is nearest to the wanted one.
  void move_towards(const Lanes& wanted) {
    ratio = min(highest, max(lowest, wanted));
    is_fixed = if_greater(wanted, lowest, if_greater(highest, wanted, 0.0, 1.0), 1.0);
  }
};

// Solves  step = residual + slope · δv  at all nodes, where δv is what the steps themselves bring about.
class VoltageFeedback {
 public:
  struct Node {
    Lanes slope, residual, step;
  };

  // The transposed system is the adjoint's.
  template <bool transposed>
  void solve(const Tree& tree, const std::vector<TapState>& taps);

  void resize(int size) {
    nodes.resize(size);
    work_.resize(size);
  }

  std::vector<Node> nodes;

 private:
  // Upwards, the subtree draws by_v δv + rest. Downwards, δv = by_v δv_up + rest.
  struct Response {
    Lanes by_v, rest;
  };
  struct Work {
    Response below, voltage;
  };

  std::vector<Work> work_;
};

class Controls {
 public:
  explicit Controls(const Tree& tree);

  void load(const InverterControl& inverters, const Snapshots& snapshots);

  // For a caller with its own lanes: either vector has an entry for each node, or is empty.
  void set_inverters(const std::vector<Lanes>& fixed_q, const std::vector<Lanes>& volt_var_q,
                     const std::array<double, 4>& curve);

  // Forgets what earlier snapshots left, and starts from this squared voltage everywhere.
  void restart(const Lanes& v);

  // Whether the flow differs from that of the plain tree.
  bool act() const { return has_inverters_ || !taps.empty(); }
  bool has_volt_var() const { return has_volt_var_; }

  TapState& tap(int node) { return taps[tree_.tap_index(node)]; }
  const TapState& tap(int node) const { return taps[tree_.tap_index(node)]; }

  // Moves volt-var towards its curve, for the squared voltages `v(node)`. Returns by about how much that
  // changes any of them.
  template <class Voltage>
  Lanes follow_curve(const Voltage& v) {
    Lanes skipped = 0.0;
    for (int l = 0; l < tree_.size(); ++l) skipped = max(skipped, linearise(l, v(l)));
    return max(skipped, take_step());
  }

  // Of the node's volt-var, by its squared voltage.
  Lanes volt_var_slope(int node, const Lanes& v) const;

  std::vector<TapState> taps;     // in the tree's order
  std::vector<Lanes> inverter_q;  // all that each node's inverters absorb

 private:
  struct Inverter {
    Lanes fixed, capacity;
    Lanes piece;  // of the curve: 0 to 4, of which 1 and 3 slope
  };

  // `lower` on the curve's lower slope, `upper` on its upper one, and else 0.
  static Lanes on_slopes(const Lanes& piece, double lower, double upper) {
    return if_greater(square(square(piece - 2.0) - 1.0), 0.5, 0.0, if_greater(piece, 2.0, upper, lower));
  }

  // Returns how many pieces of the curve lie between the one that it takes and the voltage's.
  Lanes linearise(int l, const Lanes& v) {
    Inverter& inverter = inverters_[l];
    const Lanes pu = tree_.voltage_scale(l) * root(v);
    Lanes reached = 0.0;
    for (int corner = 0; corner < 4; ++corner)
      reached = if_greater(pu, curve_[corner], corner + 1.0, reached);
    const Lanes piece = inverter.piece = min(inverter.piece + 1.0, max(inverter.piece - 1.0, reached));
    const Lanes upper = if_greater(piece, 3.5, 1.0, (pu - curve_[2]) * upper_slope_);
    const Lanes lower = if_greater(piece, 0.5, (pu - curve_[1]) * lower_slope_, -1.0);
    const Lanes share = if_greater(piece, 2.5, upper, if_greater(piece, 1.5, 0.0, lower));
    auto& node = feedback_.nodes[l];
    node.residual = inverter.fixed + inverter.capacity * share - inverter_q[l];
    node.slope = inverter.capacity * on_slopes(piece, lower_by_v_, upper_by_v_) *
                 (tree_.voltage_scale(l) * tree_.voltage_scale(l));
    return abs(reached - piece);
  }

  Lanes take_step();
  void clear_inverters();
  void start_inverters(const std::array<double, 4>& curve);

  const Tree& tree_;
  bool has_inverters_ = false, has_volt_var_ = false;
  std::vector<Inverter> inverters_;
  std::vector<double> reach_;  // the most by which a kvar at each node moves a squared voltage
  std::array<double, 4> curve_{};
  double lower_slope_ = 0.0, upper_slope_ = 0.0;  // by the voltage in per unit
  double lower_by_v_ = 0.0, upper_by_v_ = 0.0;    // by its square, halfway up each slope
  VoltageFeedback feedback_;
};

// The squared voltage at the slack bus.
inline Lanes slack_voltage(const Tree& tree, const Injections& injections, const Snapshots& snapshots) {
  return injections.slack_pu ? square(gather(injections.slack_pu, snapshots, 1, 0)) : Lanes(tree.v_slack());
}

}  // namespace essplan::ESSPLAN_ISA
