// The local controls of eight snapshots: the state of each tap, and the inverters' reactive power.
//
// Volt-var cannot simply follow the last sweep's voltages: on a weak feeder it would overshoot for ever.
// So each sweep is followed by a Newton step for all inverters at once, on the model δv = −2 x δQ, which
// one pass up the tree and one down solve exactly. It is an active-set method: an inverter leaves a flat
// piece of its curve when its voltage does, and a slope only when the step takes its power past the end.
#pragma once

#include "grid/gather.simd.hpp"

namespace essplan::ESSPLAN_ISA {

// Ratios and voltages are squared.
struct TapState {
  Lanes lowest, highest, ratio;
  Lanes inner;     // the voltage between the tap and the pi section
  Lanes is_fixed;  // 0 where the set point is held, and else 1

  // The share of a change in the voltage above that it passes on.
  Lanes passed() const { return is_fixed * ratio; }

  // Takes the ratio that is nearest to the wanted one.
  void move_towards(const Lanes& wanted) {
    ratio = min(highest, max(lowest, wanted));
    is_fixed = if_greater(wanted, lowest, if_greater(highest, wanted, 0.0, 1.0), 1.0);
  }
};

// Solves  step = residual + slope · δv  at all nodes, where δv is what the steps themselves bring about.
class VoltageFeedback {
 public:
  explicit VoltageFeedback(const Tree& tree) : tree_(tree) {}

  // Takes each node's `slope(node)`, and the state of the taps. The transposed system is the adjoint's.
  template <class Slope>
  void factorise(const std::vector<TapState>& taps, bool transposed, const Slope& slope) {
    nodes_.resize(tree_.size());
    for (int l = 0; l < tree_.size(); ++l) nodes_[l].slope = nodes_[l].drawn = slope(l);
    eliminate(taps, transposed);
  }

  // Hands each node's step to `take(node, step)`.
  template <class Take>
  void solve(const std::vector<Lanes>& residual, const Take& take) {
    for (int l = 0; l < tree_.size(); ++l) nodes_[l].drawn = residual[l];
    for (int l = tree_.size() - 1; l > 0; --l)
      nodes_[tree_[l].parent].drawn += nodes_[l].upwards * nodes_[l].drawn;
    nodes_[0].drawn = 0.0;
    take(0, residual[0]);
    for (int l = 1; l < tree_.size(); ++l) {
      Node& node = nodes_[l];
      node.drawn = node.downwards * nodes_[tree_[l].parent].drawn - node.drop * node.drawn;  // now δv
      take(l, residual[l] + node.slope * node.drawn);
    }
  }

 private:
  // What a subtree would draw more at today's voltage reaches its parent times `upwards`, and lowers its
  // own voltage times `drop`. A change of the parent's voltage reaches it times `downwards`.
  struct Node {
    Lanes slope, upwards, downwards, drop;
    Lanes drawn;
  };

  void eliminate(const std::vector<TapState>& taps, bool transposed);

  const Tree& tree_;
  std::vector<Node> nodes_;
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
  Lanes follow_curve(int sweep, const Voltage& v) {
    if (is_idle_) {
      Lanes outside = 0.0;
      for (int l = 0; l < tree_.size(); ++l) {
        const Lanes pu2 = tree_.voltage_scale(l) * tree_.voltage_scale(l) * v(l);
        const Lanes beyond = max(curve_[1] * curve_[1] - pu2, pu2 - curve_[2] * curve_[2]);
        outside = max(outside, beyond * inverters_[l].capacity);
      }
      if (!any_above(outside, 0.0)) return 0.0;
    }
    Lanes entered = 0.0;
    for (int l = 0; l < tree_.size(); ++l) {
      Inverter& inverter = inverters_[l];
      const Lanes pu = tree_.voltage_scale(l) * root(v(l)), from = inverter.piece;
      const Lanes next = min(from + 1.0, max(from - 1.0, piece_at(pu)));
      const Lanes piece = inverter.piece = if_sloped(from, from, next);
      const Lanes on_slope =
          if_greater(piece, 0.0, (pu - curve_[2]) * upper_slope_, (pu - curve_[1]) * lower_slope_);
      entered += square(piece - from);
      residual_[l] = inverter.capacity * if_sloped(piece, on_slope, 0.5 * piece) - inverter.absorbed;
    }
    is_factorised_ &= !any_above(entered, 0.0);
    is_idle_ = false;
    return take_step(sweep < full_steps ? 1.0 : 0.3);
  }

  // Of the node's volt-var, by its squared voltage.
  Lanes volt_var_slope(int node, const Lanes& v) const;

  std::vector<TapState> taps;     // in the tree's order
  std::vector<Lanes> inverter_q;  // all that each node's inverters absorb

 private:
  // Most flows settle well within this many sweeps. Under a very steep curve, only shorter steps do.
  static constexpr int full_steps = 25;

  struct Inverter {
    Lanes fixed, capacity, absorbed;
    Lanes piece;  // of the curve: −2 to 2, of which −1 and 1 slope
  };

  static Lanes if_sloped(const Lanes& piece, const Lanes& yes, const Lanes& no) {
    return if_greater(square(square(piece) - 1.0), 0.5, no, yes);
  }

  static Lanes on_slopes(const Lanes& piece, double lower, double upper) {
    return if_sloped(piece, if_greater(piece, 0.0, upper, lower), 0.0);
  }

  Lanes piece_at(const Lanes& pu) const {
    Lanes piece = -2.0;
    for (int corner = 0; corner < 4; ++corner) piece = if_greater(pu, curve_[corner], corner - 1.0, piece);
    return piece;
  }

  Lanes take_step(double length);
  void clear_inverters();
  void start_inverters(const std::array<double, 4>& curve);

  const Tree& tree_;
  bool has_inverters_ = false, has_volt_var_ = false;
  bool is_idle_ = true;  // No inverter has left the curve's dead band.
  bool is_factorised_ = false;
  std::vector<Inverter> inverters_;
  std::vector<double> reach_;  // the most by which a kvar at each node moves a squared voltage
  std::array<double, 4> curve_{};
  double lower_slope_ = 0.0, upper_slope_ = 0.0;  // by the voltage in per unit
  std::vector<Lanes> residual_, passed_;          // by node; by tap, as last factorised
  VoltageFeedback feedback_;
};

// The squared voltage at the slack bus.
inline Lanes slack_voltage(const Tree& tree, const Injections& injections, const Snapshots& snapshots) {
  return injections.slack_pu ? square(gather(injections.slack_pu, snapshots, 1, 0)) : Lanes(tree.v_slack());
}

}  // namespace essplan::ESSPLAN_ISA
