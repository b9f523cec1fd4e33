// Between a step's tangent and its stage of the quadratic programme, whose variables are, in this order:
// each row's violation, the columns, the dispatch error as a share of its allowance, q, and p.
#pragma once

#include "storage/stage.simd.hpp"
#include "storage/tangent.simd.hpp"

namespace essplan::ESSPLAN_ISA {

class StepModel {
 public:
  StepModel() {}

  void write(const Tile& tile, int t, const Tangent& tangent, Stage& stage);

  // Moves the days to the stage's solution. With `steady`, the limits' curvature falls only slowly.
  void read(const Tile& tile, int t, Stage& stage, bool steady) const;

 private:
  void write_bounds(const Tile& tile, Stage& stage) const;
  void write_day(const Tile& tile, int t, const Tangent& tangent, int lane, Stage& stage);

  std::vector<Lanes> norms_;                                 // [row]
  std::vector<std::pair<int, storage::Column>> injections_;  // of one day, each with its variable
};

}  // namespace essplan::ESSPLAN_ISA
