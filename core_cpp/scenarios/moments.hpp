// What variance matching needs to know of a full set, from one pass over it.
#pragma once

#include <span>
#include <vector>

#include "scenarios/table.hpp"

namespace essplan {

// Each is laid out [step][bus].
struct Moments {
  std::vector<double> mean, variance, low, high;
  std::vector<double> covariance;  // with the step's total error
};

// The columns of `values` are [step][bus]. Those of `total_error` are steps, and have a mean of zero.
Moments moments(Table values, Table total_error, std::span<const double> probability, int workers);

}  // namespace essplan
