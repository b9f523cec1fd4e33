#include "scenarios/moments.hpp"

#include <algorithm>

namespace essplan {
namespace {

constexpr std::size_t steps_per_task = 12;

// Sums are of offsets from the first scenario: a constant then has exactly no variance.
void accumulate(const double* __restrict value, const double* __restrict origin, std::size_t count,
                double weight, double error, double* __restrict sum, double* __restrict square,
                double* __restrict product, double* __restrict low, double* __restrict high) {
  for (std::size_t i = 0; i < count; ++i) {
    const double offset = value[i] - origin[i];
    const double weighted = weight * offset;
    sum[i] += weighted;
    square[i] += weighted * offset;
    product[i] += weighted * error;
    low[i] = std::min(low[i], value[i]);
    high[i] = std::max(high[i], value[i]);
  }
}

}  // namespace

Moments moments(Table values, Table total_error, std::span<const double> probability, int workers) {
  const std::vector<double> zeros(values.columns), origin(values.row(0), values.row(1));
  Moments found{.mean = zeros, .variance = zeros, .low = origin, .high = origin, .covariance = zeros};
  if (values.columns == 0) return found;
  const std::size_t buses = values.columns / total_error.columns;
  parallel_ranges(total_error.columns, steps_per_task, workers, [&](std::size_t begin, std::size_t end) {
    for (std::size_t s = 0; s < values.rows; ++s) {
      for (std::size_t t = begin; t < end; ++t) {
        const std::size_t at = t * buses;
        accumulate(values.row(s) + at, &origin[at], buses, probability[s], total_error.row(s)[t],
                   &found.mean[at], &found.variance[at], &found.covariance[at], &found.low[at],
                   &found.high[at]);
      }
    }
  });
  for (std::size_t i = 0; i < values.columns; ++i) {
    found.variance[i] = std::max(0.0, found.variance[i] - found.mean[i] * found.mean[i]);
    found.mean[i] += origin[i];
  }
  return found;
}

}  // namespace essplan
