// Sequential quadratic programming on eight days: sweep, certify, solve the quadratic model, and repeat.
#include "storage/days.hpp"
#include "storage/price_taker.hpp"

#include "support/simd_begin.hpp"

#include "storage/certificate.simd.hpp"
#include "storage/interior_point.simd.hpp"
#include "storage/step_model.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

using storage::Day;

constexpr int bold_rounds = 6;
constexpr int most_rounds = 50;
// A small δ loses digits to rounding and a large one slows the last steps, so a stubborn day tries both.
constexpr std::array deltas{1e-7, 1e-7, 1e-7, 1e-7, 1e-6, 1e-8, 3e-7};
constexpr double least_gap = 1e-9;  // of the tile's unit: what double precision can certify

double power_unit(const Tile& tile) {
  double unit = 1e-6;
  for (int k = 0; k < tile.batteries(); ++k) unit += tile.power_limit(k);
  const Prosumption& source = tile.problem.prosumption;
  double need = 0.0;
  for (const int lane : tile.open) {
    for (int t = 0; t < tile.steps(); ++t) {
      need = std::max(need, std::abs(tile.target(lane, t)));
      if (t % 8 != 0) continue;
      const std::size_t first = source.offset(tile.first + lane, t);
      double load = 0.0;
      for (std::size_t i = first; i < first + source.node.size(); ++i)
        load += std::abs(source.p[i]) + std::abs(source.q[i]);
      need = std::max(need, 0.1 * load);
    }
  }
  // A battery far larger than any use for it must not blunt the tolerances.
  return std::clamp(unit, need, 10 * need + 1e-6);
}

// Keeps what the day needed last time, if it had the same sites.
void start_day(const Tile& tile, int lane) {
  Day& day = tile.days[lane];
  const int batteries = tile.batteries();
  if (!day.steps.empty() && day.sites == tile.sites) {
    for (int t = 0; t < tile.steps(); ++t) {
      std::erase_if(day.steps[t].columns, [](const storage::Column& column) { return column.amount == 0.0; });
    }
    return;
  }
  day.sites = tile.sites;
  day.steps.resize(tile.steps());
  day.p.assign(tile.steps() * batteries, 0.0);
  day.q = day.p;
  double power = 0.0;
  for (int k = 0; k < batteries; ++k) power += tile.power_limit(k);
  for (int t = 0; t < tile.steps(); ++t) {
    day.steps[t].columns.clear();
    day.steps[t].rows.clear();
    day.steps[t].price = 0.0;
    for (int k = 0; k < batteries; ++k) {
      day.p[t * batteries + k] = tile.power_limit(k) * std::clamp(tile.target(lane, t) / power, -1.0, 1.0);
    }
  }
}

class Solver final : public storage::TileSolver {
 public:
  explicit Solver(const storage::Problem& problem)
      : problem_(problem),
        tangent_(problem),
        certificate_(problem),
        models_(problem.prosumption.steps),
        stages_(problem.prosumption.steps) {}

  void solve(const storage::Request& request, std::size_t first, std::span<Day> days,
             storage::Operation& out) override {
    Tile tile{problem_, request, first, days, request.sites_in_use(), {}};
    for (int lane = 0; lane < std::ssize(days); ++lane) {
      if (request.wanted[first + lane]) tile.open.push_back(lane);
    }
    tile.power_unit = power_unit(tile);
    for (const int lane : tile.open) start_day(tile, lane);
    column_gain_ = request.relative_gap;
    for (int round = 0; round < most_rounds && !tile.open.empty(); ++round) {
      linearise(tile);
      std::erase_if(tile.open, [&](int lane) {
        return is_lost(tile, lane) || (round > 0 && finish(tile, lane, round, out));
      });
      if (!tile.open.empty()) improve(tile, round);
    }
    for (const int lane : tile.open) days[lane] = {};
  }

 private:
  void linearise(const Tile& tile) {
    tangent_.restart();
    certificate_.restart();
    for (int t = 0; t < tile.steps(); ++t) {
      tangent_.take(tile, t, column_gain_);
      certificate_.add_step(tile, t, tangent_);
      models_[t].write(tile, t, tangent_, stages_[t]);
    }
  }

  bool is_lost(const Tile& tile, int lane) const {
    if (std::isfinite(certificate_.cost(lane))) return false;
    tile.days[lane] = {};
    return true;
  }

  double allowed_gap(const Tile& tile, int lane) const {
    return tile.request.relative_gap * certificate_.cost(lane) + tile.request.slack_cost / tile.cost_unit() +
           least_gap * tile.power_unit;
  }

  bool finish(const Tile& tile, int lane, int round, storage::Operation& out) {
    if (!certificate_.is_feasible(tile, lane)) return false;
    const double bound = certificate_.bound(tile, lane);
    // No other engine takes a lossless day. Its bound holds however loose, and block 1 judges the whole gap.
    const double leniency = problem_.lossless ? std::pow(10.0, round / 10) : 1.0;
    if (!(std::abs(certificate_.cost(lane) - bound) <= leniency * allowed_gap(tile, lane))) return false;
    certificate_.write(tile, lane, bound, out);
    return true;
  }

  void improve(const Tile& tile, int round) {
    Lanes tolerance = std::numeric_limits<double>::infinity();
    for (const int lane : tile.open) {
      const double gap = allowed_gap(tile, lane);
      tolerance[lane] = (round < bold_rounds ? 0.2 : 0.02) * gap / tile.power_unit;
      column_gain_[lane] = 0.2 * gap / (certificate_.cost(lane) + gap);
    }
    interior_point_.solve(stages_, tolerance, deltas[round % deltas.size()]);
    for (int t = 0; t < tile.steps(); ++t) models_[t].read(tile, t, stages_[t], round >= bold_rounds);
  }

  const storage::Problem& problem_;
  Tangent tangent_;
  Certificate certificate_;
  InteriorPoint interior_point_;
  std::vector<StepModel> models_;
  std::vector<Stage> stages_;
  Lanes column_gain_;
};

}  // namespace

std::unique_ptr<storage::TileSolver> make_tile_solver(const storage::Problem& problem) {
  return std::unique_ptr<storage::TileSolver>(new Solver(problem));
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
