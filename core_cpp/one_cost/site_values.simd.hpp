// Estimates, from the prices of one solve, of what storage would be worth at other buses.
//
// addition_gain   the most that moving any part of a battery's power to the candidate could save
// move_cost       what it costs to run the battery's own p at the candidate, with the best q there
// move_turnover   the sum of the absolute terms of that cost in p: the scale of its error
//
// With no batteries, the one reference is a battery at the root that follows the plan.
#pragma once

#include "grid/adjoint.simd.hpp"
#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

class SiteValues {
 public:
  SiteValues(const Operation& operation, std::span<const int> candidates, Tile::Border at)
      : operation_(operation), candidates_(candidates), at_(at) {
    for (const Battery& battery : operation.fleet->batteries) nodes_.push_back(battery.node);
    for (int j = 0; j < operation.batteries; ++j) reach_ += at[operation.border.power(j)];
    reach_ = std::max(reach_, operation.data->usual_kw);
    if (nodes_.empty()) nodes_.push_back(0);
    for (const int node : nodes_) {
      for (const int candidate : candidates)
        junctions_.push_back(operation.data->tree.junction(node, candidate));
    }
    sums_.resize(junctions_.size());
  }

  // `prices` are those of consumption at each node, with the curvature of its whole path.
  void add(int step, const std::vector<Slope>& prices) {
    std::size_t pair = 0;
    for (int j = 0; j < std::ssize(nodes_); ++j) {
      const Slope& here = prices[nodes_[j]];
      Lanes p = 0.0, q = 0.0, q_room = reach_;
      if (operation_.batteries == 0) {
        const GridStep& grid = operation_.grid[step];
        p = max(min(grid.plan + at_[operation_.offset(step)] - grid.import, reach_), -reach_);
      } else {
        const Lanes* own = &operation_.x[operation_.battery_variable(step, j)];
        p = own[net];
        q = own[reactive];
        q_room = root(max(square(at_[operation_.border.power(j)]) - square(own[gross]), 0.0));
      }
      const Lanes without_q = (0.5 * here.curvature * q - here.q) * q;
      for (const int candidate : candidates_) {
        const Slope& there = prices[candidate];
        const Lanes& shared = prices[junctions_[pair]].curvature;
        const Lanes between = max(here.curvature + there.curvature - 2.0 * shared, 1e-100);
        const Lanes by_p = there.p - here.p, difference = root(square(by_p) + square(there.q - here.q));
        const Lanes moved = min(difference / between, reach_);
        const Lanes by_q = there.q - shared * q;
        const Lanes best_q = max(min(-by_q / max(there.curvature, 1e-100), q_room), -q_room);
        Sums& sums = sums_[pair++];
        sums.addition += (difference - 0.5 * between * moved) * moved;
        sums.move +=
            (by_p + 0.5 * between * p) * p + without_q + (by_q + 0.5 * there.curvature * best_q) * best_q;
        sums.turnover += abs(by_p * p);
      }
    }
  }

  void write(AcCheck& findings) const {
    for (const Sums& sums : sums_) {
      findings.addition_gain.push_back(total(sums.addition));
      findings.move_cost.push_back(total(sums.move));
      findings.move_turnover.push_back(total(sums.turnover));
    }
  }

 private:
  struct Sums {
    Lanes addition, move, turnover;
  };

  const Operation& operation_;
  std::span<const int> candidates_;
  Tile::Border at_;
  double reach_ = 0.0;
  std::vector<int> nodes_, junctions_;
  std::vector<Sums> sums_;
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
