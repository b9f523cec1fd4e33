// The variables that tiles share, and their part of an interior-point iteration.
//
// A day type's offsets and end prices meet only that day type's tiles, so they are eliminated first. What
// is left is dense, and as small as the shared variables and the cases' error prices.
#pragma once

#include <span>
#include <vector>

#include "one_cost/partial_ldl.hpp"
#include "one_cost/tile.hpp"

namespace essplan::one_cost {

class Border {
 public:
  // One day type of one case.
  struct DayType {
    BorderLayout layout;
    int fleet, type, first_tile, end_tile;
    std::vector<int> shared;                     // for each entry before the offsets, its place in `values_`
    std::vector<double> values, change, centre;  // in the order of `layout`; the last is `restart`'s
    PartialLdl system{};

    int shared_count() const { return layout.offset(0); }
  };

  // Tiles are numbered through all the cases. The fleets must outlive the border.
  Border(std::span<const Fleet> fleets, SharedVariables shared);

  // Throws std::invalid_argument unless the other has the same shape.
  void continue_from(const Border& other);

  std::span<const DayType> day_types() const { return day_types_; }
  std::vector<double> shared_values() const { return {values_.begin(), values_.begin() + variables_}; }
  double shared_cost() const;
  int rows() const { return rows_; }

  void restart(double kept, double mu);

  void factor(std::span<const BorderTerms> tiles);
  void aim_at_zero();
  void aim_at(double mu);  // less the second-order term of the last direction
  StepTerms direction(std::span<const BorderTerms> tiles);
  void advance(double primal_step, double dual_step);

  // Adds the border's part to the tiles' certificate.
  void certify(std::span<const BorderTerms> tiles, Certificate& sum) const;

 private:
  double entry(int row, int variable) const { return shared_.rows[row * variables_ + variable]; }
  double slack(int row, const std::vector<double>& values) const;
  std::vector<double> own_gradient(const std::vector<double>& duals) const;
  void spread_shared();

  std::span<const Fleet> fleets_;
  SharedVariables shared_;
  int variables_, rows_;
  std::vector<DayType> day_types_;
  std::vector<double> values_, change_;        // the shared variables, then each case's error price
  std::vector<double> s_, z_, ds_, dz_, aim_;  // of the shared rows
  PartialLdl system_;
};

}  // namespace essplan::one_cost
