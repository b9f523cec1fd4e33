// Scenarios around one day's forecast.
//
// Each unit is multiplied by the factor of its source of error,
//     max(0, 1 + shared * z_shared[t] + own * z_own[t]),
// where every z is a stationary AR(1) process of unit variance:
//     z[0] = n[0],   z[t] = persistence * z[t-1] + sqrt(1 - persistence^2) * n[t].
// Loads with standard deviation sigma and correlation rho have shared = sigma sqrt(rho) and
// own = sigma sqrt(1 - rho).
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "scenarios/random.hpp"

namespace essplan {

struct ErrorSource {
  double shared = 0.0;
  double own = 0.0;
  std::uint64_t stream = 0;  // of z_own
};

struct ErrorModel {
  PhiloxKey key{};
  double persistence = 0.0;
  std::uint64_t shared_stream = 0;
  std::vector<ErrorSource> sources;
};

// A view of each unit's forecast as consumption, laid out [step][unit].
struct DayForecast {
  const double* p = nullptr;
  const double* q = nullptr;
  std::size_t steps = 0;
  std::size_t columns = 0;
  std::vector<int> column;  // of each unit, in the scenarios
  std::vector<int> source;  // of each unit
};

// Fills p and q, laid out [scenario][step][column].
void generate(const DayForecast& forecast, const ErrorModel& errors, std::size_t scenarios, double* p,
              double* q, int workers);

}  // namespace essplan
