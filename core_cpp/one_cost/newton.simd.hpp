// Solves a tile's Newton system, and leaves a small dense system on the border.
//
// A step's own variables are eliminated first. Those that meet one or two rows (m, over, breach and the
// reliefs) go in closed form. The rest go by a dense LDLᵀ, in the order
//
//   multipliers of the import and of the flows, p and q of each battery | ν, R, contracts, peak, error price,
//   offset
//
// where ν prices the energy that the step stores. That leaves  stored = b + E · border − W ν.
//
// The steps are then joined through the energy e. Its two rows act as a measurement of e with variance
// D = 1 / (their weights), so the Riccati recursion takes the form of a Kalman filter. That form only adds
// positive terms, and so stays accurate while the weights span many orders of magnitude.
#pragma once

#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

struct NewtonScratch {
  std::vector<Lanes> matrix, vector, column;
  std::vector<Lanes> covariance, mean, innovation, schur;
  std::vector<Lanes> prices;  // ν, as [step][battery]
};

class Newton {
 public:
  // Scales the rows by the operation's s and z, and factors. Gives the lower triangle of the border's
  // Hessian.
  void factor(const Operation& operation, std::vector<double>& hessian, NewtonScratch& scratch);

  // Takes the gradient that `duals` gave, and adds to `by_border` what eliminating the tile adds to it.
  void reduce(const Operation& operation, const Rows& duals, std::vector<Lanes>& by_x,
              std::vector<Lanes>& by_border, NewtonScratch& scratch);

  // Turns the gradient that was reduced into the change of x that goes with this change of the border.
  void expand(const Operation& operation, Tile::Border change, std::vector<Lanes>& by_x,
              NewtonScratch& scratch) const;

  std::vector<Lanes> weights;  // z / s of the linear rows
  std::vector<ConeScaling> scalings;

 private:
  struct Gross {  // m's inverse pivot, and its couplings
    Lanes inverse, p, q, rating;
  };
  struct Energy {
    Lanes variance, target_by_capacity, pull;
  };
  struct Places {  // where a step's numbers start
    int factor, reduced;
  };

  void make_room(const Operation& operation, NewtonScratch& scratch) const;
  void factor_step(const Operation& operation, int step, NewtonScratch& scratch);
  void count_from_duals(const Operation& operation, int step, const Rows& duals, std::vector<Lanes>& by_x,
                        NewtonScratch& scratch) const;
  void filter_step(const Operation& operation, int step, NewtonScratch& scratch);
  // Gives ν, and leaves the change of the day's last energy in scratch.mean.
  void solve_energies(const Operation& operation, Tile::Border change, NewtonScratch& scratch) const;

  int widest_ = 0;  // of the steps' dense systems
  std::vector<Places> places_;
  std::vector<Gross> gross_;        // [step][battery]
  std::vector<Lanes> factors_;      // by pivot: its inverse, then the multipliers below it
  std::vector<Lanes> by_border_;    // E, as [step][battery][R, contracts, peak, error price, offset]
  std::vector<Energy> energies_;    // [step][battery]
  std::vector<Lanes> innovations_;  // [step]: the factors of the filter's covariance plus D
  std::vector<Lanes> last_covariance_;
  std::vector<Lanes> reduced_;  // each step's gradient after elimination, up to and including b
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
