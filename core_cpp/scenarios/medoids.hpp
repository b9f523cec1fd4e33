// Weighted k-medoids by FasterPAM (Schubert and Rousseeuw, "Fast and eager k-medoids clustering", 2021).
//
// The cost is sum_o w(o) d1(o), where d1(o) <= d2(o) are point o's distances to its two nearest medoids.
// Swapping medoid m for candidate c changes it by gain(c) + loss(m, c):
//     gain(c)    = sum over all o           of w(o) min(d(o, c) - d1(o), 0)
//     loss(m, c) = sum over o nearest to m  of w(o) (clamp(d(o, c), d1(o), d2(o)) - d1(o))
// Candidates are visited in turn, and the first swap that pays is made at once.
//
// The published algorithm forms these sums anew for each candidate. Here they are kept, and a change of
// medoids revises only the terms of the points whose d1 or d2 moved: about 2n/k of them. That makes
// going from k to k + 1 medoids cheap, which the search for a count does many times.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "scenarios/selection.hpp"
#include "scenarios/table.hpp"
#include "support/isa.hpp"

namespace essplan {

// One point's term in the sums.
struct SwapTerm {
  double weight, d1, d2;
};

// Adds the term to gain[c] and loss[c] for each of the `count` candidates.
ESSPLAN_FOR_EACH_ISA(void add_swap_term(SwapTerm term, const double* distance, std::size_t count,
                                        double* gain, double* loss))

class Medoids {
 public:
  // The distances are symmetric, and must outlive this object, as must the weights. `start` is not empty.
  Medoids(Table distances, std::span<const double> weights, const std::vector<int>& start);

  // Adds the medoid that lowers the cost most. False if none lowers it: all points are covered.
  bool add_best();
  // Swaps until no swap pays.
  void swap_to_local_optimum();

  std::size_t size() const { return medoid_.size(); }
  double cost() const;
  // The medoids, each with its cluster's weight.
  Selection selection() const;

 private:
  struct Neighbours {
    std::size_t first, second;  // positions in medoid_
    double d1, d2;
    void offer(std::size_t position, double distance);
  };

  Neighbours neighbours_of(std::size_t point) const;
  void add_term(std::size_t point, double sign);
  void place(std::size_t position, int point);
  std::vector<double> least_losses() const;

  Table distances_;
  std::span<const double> weights_;
  std::vector<int> medoid_;
  std::vector<Neighbours> near_;
  std::vector<double> gain_;
  std::vector<std::vector<double>> loss_;
  double noise_ = 0.0;  // a smaller change of cost may be rounding in the kept sums
};

// The best single medoid.
Medoids first_medoid(Table distances, std::span<const double> weights);

// The best of `medoids` and of as many medoids found from each of `starts` random starts.
Medoids best_of_restarts(Medoids medoids, Table distances, std::span<const double> weights, int starts);

}  // namespace essplan
