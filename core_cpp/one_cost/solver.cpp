#include "one_cost/solver.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

#include "support/parallel.hpp"

namespace essplan::one_cost {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

void add_limits(std::vector<LimitId>& sorted, const std::vector<LimitId>& more) {
  for (const LimitId limit : more) {
    const auto place = std::ranges::lower_bound(sorted, limit);
    if (place == sorted.end() || *place != limit) sorted.insert(place, limit);
  }
}

}  // namespace

Solver::Solver(std::vector<Fleet> fleets, SharedVariables shared, int workers, const Solver* similar)
    : fleets_(std::move(fleets)), border_(fleets_, std::move(shared)), critical_(fleets_.size()) {
  std::vector<const TileScenarios*> scenarios;
  std::size_t work = 0;
  for (std::size_t index = 0; index < fleets_.size(); ++index) {
    for (const TileScenarios& tile : fleets_[index].data->tiles) {
      scenarios.push_back(&tile);
      work += fleets_[index].data->steps() * std::max<std::size_t>(fleets_[index].batteries.size(), 1);
    }
  }
  for (const Border::DayType& day : border_.day_types()) day_type_of_.resize(day.end_tile, &day);
  tiles_.resize(scenarios.size());
  terms_.resize(scenarios.size());
  workers_ = std::clamp<int>(std::min(work / settings::least_steps_a_thread, tiles_.size()), 1,
                             std::max(workers, 1));
  for (int worker = 0; worker < workers_; ++worker) scratch_.push_back(ESSPLAN_DISPATCH(make_scratch)());

  if (similar) {
    border_.continue_from(similar->border_);
    critical_ = similar->critical_;
  }
  const auto make = ESSPLAN_DISPATCH(make_tile);
  parallel_for(tiles_.size(), workers_, [&](std::size_t tile, int) {
    const Fleet& fleet = fleets_[day_type_of_[tile]->fleet];
    tiles_[tile] =
        similar ? similar->tiles_[tile]->copy_for(fleet, *scenarios[tile]) : make(fleet, *scenarios[tile]);
  });
}

template <class Task>
void Solver::for_each_tile(const Task& task) {
  const Step owed = std::exchange(owed_, {});
  parallel_for(tiles_.size(), workers_, [&](std::size_t tile, int worker) {
    if (owed.primal > 0)
      tiles_[tile]->advance(owed.primal, owed.dual, day_type_of_[tile]->change, *scratch_[worker]);
    task(tile, *day_type_of_[tile], *scratch_[worker]);
  });
}

std::vector<AcCheck> Solver::linearise(const Linearisation& request) {
  for (const Fleet& fleet : fleets_) {
    for (const int node : request.candidates) {
      if (node < 0 || node >= fleet.data->tree.size()) throw std::invalid_argument("a candidate is no node");
    }
  }
  std::vector<AcCheck> by_tile(tiles_.size()), by_case(fleets_.size());
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch&) {
    by_tile[tile] = tiles_[tile]->linearise(request, critical_[day.fleet], day.values);
  });
  for (std::size_t tile = 0; tile < tiles_.size(); ++tile) {
    by_case[day_type_of_[tile]->fleet].add(by_tile[tile]);
    add_limits(critical_[day_type_of_[tile]->fleet], by_tile[tile].broken);
  }
  return by_case;
}

void Solver::choose_directions(Directions choice) {
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch&) {
    tiles_[tile]->choose_directions(day.values, choice);
  });
}

void Solver::restart(double kept) {
  double mu = 0.0;
  for (const Fleet& fleet : fleets_) {
    mu += fleet.data->usual_weight * fleet.data->usual_price * fleet.data->usual_kw / fleets_.size();
  }
  mu *= start_scale_;
  border_.restart(kept, mu);
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch& scratch) {
    tiles_[tile]->restart(kept, mu, day.centre, day.values, scratch);
  });
  barrier_weight_ = border_.rows();
  for (const auto& tile : tiles_) barrier_weight_ += tile->barrier_weight();
}

Solver::Step Solver::take_direction(bool is_corrector, double lagging_share) {
  const StepTerms own = border_.direction(terms_);
  std::vector<StepTerms> lanes(tiles_.size() * tile_width);
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch& scratch) {
    std::ranges::copy(tiles_[tile]->direction(day.change, is_corrector, scratch), &lanes[tile * tile_width]);
  });
  const double fraction = is_corrector ? settings::step_fraction : 1.0;
  const auto longest = [&](double inverse) { return fraction / std::max(inverse, fraction); };
  const auto step_of = [&](double StepTerms::* inverse) {
    std::vector<std::pair<double, double>> order;
    double left = 0.0;
    for (const StepTerms& lane : lanes) {
      order.emplace_back(std::isnan(lane.*inverse) ? infinity : lane.*inverse, lane.sz);
      left += lagging_share * lane.sz;
    }
    std::ranges::stable_sort(order, std::greater{}, &std::pair<double, double>::first);
    auto first = order.begin();
    while (first + 1 != order.end() && (left -= first->second) > 0) ++first;
    return longest(std::max(first->first, own.*inverse));
  };
  Step step{step_of(&StepTerms::inverse_primal), step_of(&StepTerms::inverse_dual), own.sz, 0.0};
  step.gap_after = own.sz_after(step.primal, step.dual);
  for (const StepTerms& lane : lanes) {
    step.gap_before += lane.sz;
    step.gap_after += lane.sz_after(std::min(step.primal, longest(lane.inverse_primal)),
                                    std::min(step.dual, longest(lane.inverse_dual)));
  }
  return step;
}

// Mehrotra's predictor and corrector. Near `least_gap` it works off the residuals, which needs accurate
// directions, and so a point that is no nearer to the boundary than it must be.
Solver::Step Solver::iterate(double least_gap) {
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch& scratch) {
    tiles_[tile]->predict(day.values, terms_[tile], scratch);
  });
  border_.factor(terms_);
  const double lagging_share = may_lag_ ? settings::lagging_share : 0.0;
  border_.aim_at_zero();
  const Step predicted = take_direction(false, lagging_share);

  const double left = predicted.gap_after / predicted.gap_before;
  const double gap = std::clamp(left * left * left, 0.0, settings::most_centring) * predicted.gap_before;
  const double mu = std::max(gap, least_gap) / barrier_weight_;
  border_.aim_at(mu);
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch& scratch) {
    tiles_[tile]->correct(day.values, mu, terms_[tile], scratch);
  });
  const bool is_ending = predicted.gap_before < 5 * least_gap;
  Step step = take_direction(true, is_ending ? 0.0 : lagging_share);
  // Unequal steps leave a dual residual, in proportion to the cost's curvature.
  if (is_ending) step.primal = step.dual = std::min(step.primal, step.dual);
  if (std::isfinite(step.gap_after)) {
    border_.advance(step.primal, step.dual);
    owed_ = step;
  }
  return step;
}

Certificate Solver::certify() {
  std::vector<Certificate> parts(tiles_.size());
  for_each_tile([&](std::size_t tile, const Border::DayType& day, Scratch& scratch) {
    parts[tile] = tiles_[tile]->certify(day.values, terms_[tile], scratch);
  });
  Certificate sum;
  for (const Certificate& part : parts) {
    sum = {sum.cost + part.cost, sum.lagrangian + part.lagrangian,
           sum.dual_residual_bound + part.dual_residual_bound, std::max(sum.residual, part.residual)};
  }
  border_.certify(terms_, sum);
  return sum;
}

SolveOutcome Solver::solve(const SolveRequest& request) {
  restart(request.kept);
  // A rough solve need not be as feasible as a final one.
  const double feasible =
      std::max(settings::feasible_share, request.tolerance * std::min(10 * request.tolerance, 1.0)) *
      fleets_.back().data->usual_kw;
  SolveOutcome outcome{SolveOutcome::stalled, infinity, -infinity, 0};
  double next_check = infinity;  // the gap at which a certificate is worth its pass
  double least_gap = 0.0;
  const int most_short = request.kept > 0 ? settings::most_short_steps_warm : settings::most_short_steps;
  for (int short_steps = 0; outcome.iterations < settings::most_iterations && short_steps < most_short;) {
    if (request.checkpoint) request.checkpoint();
    const Step step = iterate(least_gap);
    const double gap = step.gap_after;
    ++outcome.iterations;
    if (!std::isfinite(gap)) break;
    may_lag_ &= outcome.iterations < settings::most_iterations / 3;
    short_steps = std::min(step.primal, step.dual) < settings::short_step ? short_steps + 1 : 0;
    if (gap >= next_check) continue;

    const Certificate found = certify();
    const double aim =
        request.tolerance * std::max({request.least_scale, std::abs(found.cost), border_.shared_cost()});
    outcome.objective = found.cost;
    outcome.bound = std::max(outcome.bound, found.lagrangian - found.dual_residual_bound);
    if (outcome.bound > request.cutoff) outcome.status = SolveOutcome::above_cutoff;
    if (found.residual <= feasible && found.cost - outcome.bound <= aim)
      outcome.status = SolveOutcome::optimal;
    if (outcome.status != SolveOutcome::stalled) break;
    least_gap = settings::least_gap_share * aim;
    next_check = std::max({aim, 1e-2 * gap, std::min(0.5 * gap, found.cost - request.cutoff)});
  }
  // Where nothing can keep a limit, prices end up far above those that the start assumes.
  if (outcome.status == SolveOutcome::stalled && request.kept == 0 &&
      start_scale_ < settings::largest_start_scale) {
    if (!std::exchange(may_lag_, false)) start_scale_ *= settings::start_scale_step;
    const int spent = outcome.iterations;
    outcome = solve(request);
    outcome.iterations += spent;
  }
  return outcome;
}

std::vector<double> Solver::offsets(int index) const {
  const Case& data = *fleets_.at(index).data;
  std::vector<double> values(data.offset_block.size());
  for (const Border::DayType& day : border_.day_types()) {
    for (int t = 0; day.fleet == index && t < data.steps(); ++t) {
      const int place = day.type * data.steps() + t;
      values[place] = day.values[day.layout.offset(data.offset_block[place])];
    }
  }
  return values;
}

Schedule Solver::schedule(int index) const {
  const Fleet& fleet = fleets_.at(index);
  const std::size_t snapshots = fleet.data->base_plan.size();
  const std::vector<double> powers(snapshots * fleet.batteries.size());
  Schedule schedule{powers, powers, std::vector<double>(snapshots), {}};
  for (std::size_t tile = 0; tile < tiles_.size(); ++tile) {
    if (day_type_of_[tile]->fleet == index) tiles_[tile]->write(schedule);
  }
  return schedule;
}

}  // namespace essplan::one_cost
