// Sizes and runs the batteries of one set of sites, over all scenarios at once.
//
// Call `linearise` and `solve` in turn: the first models the grid around the present operation, and the
// second is one interior-point run on that model. Scenarios meet only in a few variables, so an iteration
// factors each tile of scenarios on its own and closes a small border (Birge and Qi 1988).
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "one_cost/border.hpp"
#include "one_cost/tile.hpp"

namespace essplan::one_cost {

struct SolveRequest {
  double tolerance;  // on the gap, as a share of the scale
  double
      least_scale;  // The scale is the largest of this, the objective's size and the shared variables' cost.
  double cutoff;    // A bound above this ends the solve.
  double kept;      // the weight of the last solution in the starting point; the rest is central
  std::function<void()> checkpoint;  // is called once an iteration, and may throw
};

struct SolveOutcome {
  enum Status { optimal, above_cutoff, stalled };

  Status status;
  double objective, bound;
  int iterations;
};

class Solver {
 public:
  // The cases must outlive the solver. If `similar` is given, the first solve may start from its solution;
  // it must have the same days, and as many batteries and shared variables.
  Solver(std::vector<Fleet> fleets, SharedVariables shared, int workers, const Solver* similar = nullptr);
  Solver(const Solver&) = delete;

  std::vector<AcCheck> linearise(const Linearisation& request);  // [case]
  void choose_directions(Directions choice);                     // after `linearise`; see directions.simd.hpp
  SolveOutcome solve(const SolveRequest& request);

  std::vector<double> shared_values() const { return border_.shared_values(); }
  std::vector<double> offsets(int index) const;  // [day type][step]
  Schedule schedule(int index) const;

 private:
  struct Step {
    double primal = 0.0, dual = 0.0;
    double gap_before = 0.0, gap_after = 0.0;
  };

  template <class Task>
  void for_each_tile(const Task& task);
  void restart(double kept);
  Step iterate(double least_gap);
  Step take_direction(bool is_corrector, double lagging_share);
  Certificate certify();

  std::vector<Fleet> fleets_;
  Border border_;
  int workers_ = 1;
  std::vector<std::vector<LimitId>> critical_;  // [case], sorted: those that have been broken
  std::vector<std::unique_ptr<Tile>> tiles_;
  std::vector<const Border::DayType*> day_type_of_;  // [tile]
  std::vector<BorderTerms> terms_;                   // [tile]
  std::vector<std::unique_ptr<Scratch>> scratch_;    // [worker]
  double barrier_weight_ = 0.0;
  bool may_lag_ = true;
  double start_scale_ = 1.0;  // multiplies the starting point's products s·z
  Step owed_;  // The tiles take a step in their next pass, when their numbers are in the cache anyway.
};

}  // namespace essplan::one_cost
