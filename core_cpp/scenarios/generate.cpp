#include "scenarios/generate.hpp"

#include <algorithm>
#include <cmath>
#include <span>

#include "scenarios/table.hpp"

namespace essplan {
namespace {

constexpr std::size_t scenarios_per_task = 64;

void draw_process(const ErrorModel& errors, std::size_t scenario, std::uint64_t stream, std::span<double> z) {
  draw_normals(errors.key, scenario, stream, z);
  const double innovation = std::sqrt(1.0 - errors.persistence * errors.persistence);
  for (std::size_t t = 1; t < z.size(); ++t) z[t] = errors.persistence * z[t - 1] + innovation * z[t];
}

// Fills factor[step][source].
void draw_factors(const ErrorModel& errors, std::size_t scenario, std::size_t steps,
                  std::span<double> factor) {
  std::vector<double> shared(steps), own(steps);
  draw_process(errors, scenario, errors.shared_stream, shared);
  const std::size_t sources = errors.sources.size();
  for (std::size_t index = 0; index < sources; ++index) {
    const ErrorSource& source = errors.sources[index];
    if (source.own != 0.0) draw_process(errors, scenario, source.stream, own);
    for (std::size_t t = 0; t < steps; ++t) {
      factor[t * sources + index] = std::max(0.0, 1.0 + source.shared * shared[t] + source.own * own[t]);
    }
  }
}

void apply_factors(const DayForecast& forecast, std::span<const double> factor, double* p, double* q) {
  const std::size_t units = forecast.column.size();
  const std::size_t sources = factor.size() / forecast.steps;
  std::fill_n(p, forecast.steps * forecast.columns, 0.0);
  std::fill_n(q, forecast.steps * forecast.columns, 0.0);
  for (std::size_t t = 0; t < forecast.steps; ++t) {
    for (std::size_t unit = 0; unit < units; ++unit) {
      const double scale = factor[t * sources + forecast.source[unit]];
      const std::size_t place = t * forecast.columns + forecast.column[unit];
      p[place] += scale * forecast.p[t * units + unit];
      q[place] += scale * forecast.q[t * units + unit];
    }
  }
}

}  // namespace

void generate(const DayForecast& forecast, const ErrorModel& errors, std::size_t scenarios, double* p,
              double* q, int workers) {
  const std::size_t day = forecast.steps * forecast.columns;
  if (day == 0) return;
  parallel_ranges(scenarios, scenarios_per_task, workers, [&](std::size_t begin, std::size_t end) {
    std::vector<double> factor(forecast.steps * errors.sources.size());
    for (std::size_t scenario = begin; scenario < end; ++scenario) {
      draw_factors(errors, scenario, forecast.steps, factor);
      apply_factors(forecast, factor, p + scenario * day, q + scenario * day);
    }
  });
}

}  // namespace essplan
