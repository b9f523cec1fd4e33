// How far a reduced set's marginal distributions lie from the full set's:
//
//     distance = mean over levels a of sqrt( mean over variables h of e(h, a)^2 ),
//     e(h, a)  = (Q'(h, a) - Q(h, a)) / max(|Q(h, a)|, standard deviation of h).
//
// Q and Q' are the quantiles of the full and the reduced set: the least value at which the cumulative
// probability reaches a. Constant variables are left out.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "scenarios/selection.hpp"
#include "scenarios/table.hpp"

namespace essplan {

class CdfDistance {
 public:
  static constexpr std::array levels{0.05, 0.275, 0.5, 0.725, 0.95};
  using AtLevels = std::array<double, levels.size()>;
  struct Entry {
    double value;
    int scenario;
  };

  // Column h of `full` counts copies[h] times. Reduced sets are rows of `pool`, which must outlive this
  // object.
  CdfDistance(Table full, std::span<const double> probability, std::span<const double> copies, Table pool,
              int workers);

  // Each variable's values stay sorted between calls, so a set much like the last costs one pass over it.
  double operator()(const Selection& reduced);

 private:
  struct Marginal {
    AtLevels quantile{};
    AtLevels weight{};  // copies / denominator^2
    double copies = 0.0;
    std::vector<Entry> sorted;
  };

  Table pool_;
  int workers_;
  std::vector<Marginal> marginals_;
  std::vector<char> held_;  // by row of the pool: it is in `sorted`
  double variables_ = 0.0;
};

}  // namespace essplan
