// Slopes of the losses, or of one limit, with respect to every node's consumption.
//
// Each equation in sweep.simd.hpp gets a multiplier, named as the variable that it defines. The
// multipliers obey the transposed equations, which are swept in reverse order: upper, lower, true.
// The slope in p_l is then the sum of the multipliers of a_l, â_l and ā_l.
//
// All curvature comes from f and f̄, whose Hessian in (a, b) is 2/v times the identity. So the Hessian
// between two nodes' consumption is close to the sum, over the branches that their paths share, of
// 2/v times the multipliers of f and f̄.
//
// The slopes include the controls' answer: a regulator at its set point passes no change of voltage on, and
// volt-var gives way along its curve.
#pragma once

#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {

struct Slope {
  Lanes p, q;
  Lanes curvature;  // of the node's branch alone
};

class Adjoint {
 public:
  explicit Adjoint(const Sweep& sweep);

  void of_losses(std::vector<Slope>& slopes);

  // Of the losses plus the shunts' draw, which is the import less the nodes' net consumption.
  void of_grid_draw(std::vector<Slope>& slopes);

  // One limit for each lane, or none. Returns by how much each is exceeded: in squared voltage, or in kVA.
  Lanes of_limits(const std::array<const Limit*, lane_count>& limits, std::vector<Slope>& slopes);

  // One limit on the true flows, which needs no bounds. Returns its excess: in squared voltage, or in kVA.
  // The curvature leaves out that of |S| itself.
  Lanes of_true_limit(Limit limit, std::vector<Slope>& slopes);

  // The same, with a limit of its own for each lane.
  Lanes of_true_limits(const std::array<Limit, lane_count>& limits, std::vector<Slope>& slopes);

 private:
  using Multipliers = std::vector<Sweep::Flow>;

  void of_draw(double shunt_weight, std::vector<Slope>& slopes);
  double seed_limit(const Limit& limit, int lane, std::vector<Slope>& slopes);
  Lanes seed_true_limit(Limit limit, const Lanes& weight);
  void solve_upper(std::vector<Slope>& slopes);
  void solve_lower(std::vector<Slope>& slopes);
  void solve_true(std::vector<Slope>& slopes, double tolerance);
  template <bool controlled>
  void sweep_true(const std::vector<Slope>& slopes, double tolerance);
  Lanes pass_tap(int node);
  void follow_volt_var();
  void clear_true_seeds();

  const Sweep& sweep_;
  const Tree& tree_;
  Multipliers true_seed_, lower_seed_, upper_seed_;  // the function's own partial derivatives
  Multipliers multiplier_;
  std::vector<Lanes> below_;
  std::vector<Lanes> inner_seed_;  // by the voltage inside each tap
  std::vector<Lanes> volt_var_;    // what volt-var adds to the multiplier of v
  std::vector<Lanes> volt_var_slope_, residual_;
  VoltageFeedback feedback_;
};

}  // namespace essplan::ESSPLAN_ISA
