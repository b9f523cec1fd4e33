#include "replay/simulator.hpp"

#include <deque>

#include "grid/limit.hpp"
#include "replay/relief.hpp"

#include "support/simd_begin.hpp"

#include "replay/feeder.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

using replay::Power;

// The powers change the losses, and so what the plan needs. A round leaves a few percent of its change.
constexpr double settled_kw = 5e-3;
constexpr int most_plan_rounds = 12;
constexpr int most_relief_rounds = 60;
constexpr int patient_rounds = 20;  // of a priced relief

// A plan may use a limit to the full, and the priced controller sheds what its margin takes of that.
constexpr replay::Margins priced_margins{.voltage = 1e-6, .loading = 1e-5};
constexpr replay::Margins unpriced_margins{.voltage = 1e-5, .loading = 1e-4};
// While other lanes are relieved, further sweeps move a lane that rests on a limit by less than this.
constexpr double flow_accuracy = 1e-6;

// Without prices the order is: reactive power, a shift between batteries, a miss of the plan. A battery
// that relieves a limit by under a twentieth of its power does not leave the plan for it.
constexpr replay::Penalties unpriced_penalties{.reactive = 1e-3, .violation = 20.0};
constexpr double shift_penalty = 0.1;
constexpr replay::Prices unpriced{.shortfall = 1.0, .surplus = 1.0, .energy = 0.0};
const replay::Terms no_terms;

replay::Penalties penalties_beside(const replay::Terms& terms) {
  return {.reactive = 1e-5 * terms.highest_price,
          .violation = 1e3 * terms.highest_price + 10 * terms.over_peak};
}

// One sequence's side of the controller.
struct Day {
  std::vector<double> energy_kwh;  // [battery]
  std::vector<Power> power;
  replay::Bids bids;
  replay::Relief relief;
  bool is_relieved = false;        // in this step
  std::vector<double> error_kw{};  // [earlier step], for a user's controller
};

// Eight sequences of days.
class Tile {
 public:
  Tile(const replay::Replay& given, const replay::LinearGrid& grid, std::size_t first, replay::Trace& trace)
      : given_(given),
        policy_(given.policy),
        terms_(policy_ ? policy_->terms : no_terms),
        batteries_(given.fleet.batteries),
        count_(batteries_.size()),
        steps_(given.days.drawn.prosumption.steps),
        first_(first),
        hours_(given.days.drawn.prosumption.step_hours()),
        feeder_(given.tree, given.days.drawn, given.regulators),
        trace_(trace) {
    feeder_.take_days(first * given.length, given.length);
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      const double* start_kwh = given.start_kwh + (first + lane) * count_;
      days_.push_back({{start_kwh, start_kwh + count_}, std::vector<Power>(count_), {}, {grid, given.fleet}});
      for (std::size_t i = 0, count = given.regulators.size(); i < count; ++i) {
        feeder_.taps.place(i, lane, given.start_position[(first + lane) * count + i]);
      }
    }
    for (const replay::NodeRelief& relief : terms_.reliefs) {
      load_price_ = std::min({load_price_, relief.shedding, relief.contract});
      export_price_ = std::min(export_price_, relief.curtailment);
    }
  }

  int lanes() const { return feeder_.lanes; }

  // Each sequence goes on to its day at `position`, if it has one.
  void begin_day(std::size_t position) {
    feeder_.take_days(first_ * given_.length + position, given_.length);
    step_ = 0;
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      std::ranges::copy(days_[lane].energy_kwh, trace_.energy_kwh.begin() + energy_at(lane));
      days_[lane].error_kw.clear();
      for (std::size_t b = 0; policy_ && b < count_; ++b) plan_to_restore(lane, b);
    }
  }

  void load(int step) {
    step_ = step;
    feeder_.load(step);
  }

  void follow_plan() {
    for (int lane = 0; policy_ && count_ > 0 && lane < feeder_.lanes; ++lane) {
      const std::size_t table = policy_->table[feeder_.day(lane)];
      const double* value = policy_->energy_value + (table * steps_ + step_) * count_ * replay::energy_cells;
      days_[lane].bids.set_priced(given_.fleet, value, prices(lane).energy, days_[lane].energy_kwh, hours_);
    }
    for (int round = 0; round < most_plan_rounds; ++round) {
      double moved = 0.0;
      for (int lane = 0; lane < feeder_.lanes; ++lane) moved = std::max(moved, choose_powers(lane));
      if (round > 0 && moved == 0) break;
      feeder_.solve();
      if (round > 0 && moved < settled_kw) break;
    }
  }

  // Appends this tile's days.
  void measure_idle(replay::Observation& seen) {
    feeder_.solve();
    note_collapse();
    const std::size_t nodes = given_.tree.size(), before = seen.days;
    if (before == 0) seen.first_day = static_cast<int>(feeder_.day(0));
    seen.days += feeder_.lanes;
    seen.voltage_pu.resize(seen.days * nodes);
    seen.loading_percent.resize(seen.days * nodes);
    for (int l = 0; l < given_.tree.size(); ++l) {
      const Lanes voltage = root(feeder_.sweep.flow[l].v) * given_.tree.voltage_scale(l);
      const Lanes loading = l ? 100.0 * root(feeder_.sweep.true_loading2(l)) : Lanes(0.0);
      for (int lane = 0; lane < feeder_.lanes; ++lane) {
        seen.voltage_pu[(before + lane) * nodes + l] = voltage[lane];
        seen.loading_percent[(before + lane) * nodes + l] = loading[lane];
      }
    }
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      Day& day = days_[lane];
      for (std::size_t step = 0, at = now(lane) - step_; step < steps_; ++step, ++at) {
        seen.plan_kw.push_back(trace_.plan_kw[at]);
        seen.energy_price.push_back(policy_ ? 1000 * policy_->prices[at].energy : 0.0);
      }
      seen.past_error_kw.insert(seen.past_error_kw.end(), day.error_kw.begin(), day.error_kw.end());
      seen.error_kw.push_back(day.error_kw.emplace_back(plan_kw(lane) - feeder_.connection_kw[lane]));
      for (std::size_t b = 0; b < count_; ++b) {
        seen.energy_kwh.push_back(day.energy_kwh[b]);
        seen.min_p_kw.push_back(-replay::reach_kw(batteries_[b], false, day.energy_kwh[b], hours_));
        seen.max_p_kw.push_back(replay::reach_kw(batteries_[b], true, day.energy_kwh[b], hours_));
      }
    }
  }

  // The powers are [lane][battery]. What a battery cannot do is cut off.
  void obey(const double* p_kw, const double* q_kvar) {
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      Day& day = days_[lane];
      for (std::size_t b = 0; b < count_; ++b) {
        const replay::Battery& battery = batteries_[b];
        day.power[b] = {std::clamp(*p_kw++, -replay::reach_kw(battery, false, day.energy_kwh[b], hours_),
                                   replay::reach_kw(battery, true, day.energy_kwh[b], hours_)),
                        std::clamp(*q_kvar++, -battery.max_kw, battery.max_kw)};
        keep_rating(battery, day.power[b]);
      }
      place_batteries(lane);
    }
    feeder_.solve();
  }

  // Keeps the limits as far as the controller can, and records the step.
  void finish() {
    if (note_collapse()) return;
    Lanes excess = watch_limits();
    bool any_relieved = false;
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      const bool broken = excess[lane] > replay::rounding;
      const bool can_act = policy_ || (count_ > 0 && !given_.controller.call);
      days_[lane].is_relieved = can_act && (broken || cutting_may_pay(lane));
      if (broken && can_act && !given_.controller.call) trace_.held_by_limits[feeder_.day(lane)] = 1;
      any_relieved |= days_[lane].is_relieved;
    }
    if (any_relieved) {
      relieve();
      if (note_collapse()) return;
      excess = watch_limits();
    }
    if (any_above(excess, tolerance())) count_violations();
    for (int lane = 0; lane < feeder_.lanes; ++lane) record(lane);
  }

 private:
  std::size_t now(int lane) const { return feeder_.day(lane) * steps_ + step_; }
  std::size_t energy_at(int lane) const { return (now(lane) + feeder_.day(lane)) * count_; }
  double tolerance() const { return policy_ ? flow_accuracy : replay::rounding; }
  double plan_kw(int lane) const { return trace_.plan_kw[now(lane)]; }
  const replay::Prices& prices(int lane) const { return policy_ ? policy_->prices[now(lane)] : unpriced; }

  // The day's plan wins the charge back from midnight on, with power that the battery usually has to spare.
  void plan_to_restore(int lane, std::size_t b) {
    const replay::Battery& battery = batteries_[b];
    const double missing_kwh = battery.initial_kwh - days_[lane].energy_kwh[b];
    const double sign = missing_kwh > 0 ? 1.0 : -1.0;
    double left_kw = missing_kwh / battery.stored_kw(sign) / hours_;
    const double even_kw = left_kw / static_cast<double>(steps_);
    for (std::size_t at = now(lane); at < now(lane) + steps_ && left_kw > 0; ++at) {
      const double spare_kw = std::max(battery.max_kw - sign * policy_->usual_p[at * count_ + b], 0.0);
      const double kw = policy_->restores_evenly
                            ? even_kw
                            : std::min({left_kw, spare_kw, policy_->restoring_share * battery.max_kw});
      trace_.plan_kw[at] += sign * kw;
      left_kw -= kw;
    }
  }

  // Returns the largest change.
  double choose_powers(int lane) {
    Day& day = days_[lane];
    const double due_kw = plan_kw(lane) - feeder_.load_kw[lane] - feeder_.grid_draw_kw[lane];
    scratch_ = day.power;
    if (policy_) {
      day.bids.accept(due_kw, prices(lane), day.power);
    } else {
      replay::share(given_.fleet, due_kw, day.energy_kwh, hours_, day.power);
    }
    double moved = 0.0;
    for (std::size_t b = 0; b < count_; ++b) {
      day.power[b].q = policy_ ? policy_->usual_q[now(lane) * count_ + b] : 0.0;
      keep_rating(batteries_[b], day.power[b]);
      moved = std::max(moved, std::abs(day.power[b].p - scratch_[b].p));
    }
    place_batteries(lane);
    return moved;
  }

  // Active power comes first.
  void keep_rating(const replay::Battery& battery, Power& power) const {
    const double spare2 = std::max(battery.max_kw * battery.max_kw - power.p * power.p, 0.0);
    if (given_.fleet.circular && power.q * power.q > spare2)
      power.q = std::copysign(std::sqrt(spare2), power.q);
  }

  void place_batteries(int lane) {
    for (const auto& battery : batteries_) feeder_.reset(lane, battery.node);
    for (std::size_t b = 0; b < count_; ++b) feeder_.add(lane, batteries_[b].node, days_[lane].power[b]);
  }

  void place_relief(int lane) {
    Day& day = days_[lane];
    for (int l = 0; l < given_.tree.size(); ++l) {
      feeder_.reset(lane, l);
      feeder_.add(lane, l, day.relief.cut[l]);
    }
    for (std::size_t b = 0; b < count_; ++b) feeder_.add(lane, batteries_[b].node, day.power[b]);
  }

  bool cutting_may_pay(int lane) const {
    if (!policy_) return false;
    const double import_kw = feeder_.connection_kw[lane], miss_kw = import_kw - plan_kw(lane);
    return import_kw > terms_.peak_kw + settled_kw ||
           (miss_kw > settled_kw && load_price_ < prices(lane).shortfall) ||
           (miss_kw < -settled_kw && export_price_ < prices(lane).surplus);
  }

  void relieve() {
    std::array<bool, lane_count> open{};
    for (int lane = 0; lane < feeder_.lanes; ++lane) {
      if ((open[lane] = days_[lane].is_relieved)) begin_relief(lane);
    }
    for (int round = 1; round <= most_relief_rounds; ++round) {
      bool moved = false;
      for (int lane = 0; lane < feeder_.lanes; ++lane) {
        if (!open[lane]) continue;
        Day& day = days_[lane];
        feeder_.read(lane, state_);
        open[lane] = day.relief.improve(state_, policy_ && round > patient_rounds);
        day.power = day.relief.power;
        if (!open[lane] || round == most_relief_rounds) {
          for (std::size_t b = 0; b < count_; ++b) keep_rating(batteries_[b], day.power[b]);
        }
        place_relief(lane);
        moved = true;
      }
      if (!moved) break;
      feeder_.solve();
      if (note_collapse()) break;
    }
  }

  void begin_relief(int lane) {
    Day& day = days_[lane];
    if (given_.controller.call) {
      day.bids.set_fixed(day.power);
    } else if (!policy_) {
      day.bids.set_around(given_.fleet, day.power, shift_penalty, day.energy_kwh, hours_);
    }
    scratch_.clear();
    if (policy_) feeder_.read_loads(lane, scratch_);
    day.relief.begin({.plan_kw = plan_kw(lane),
                      .prices = prices(lane),
                      .terms = terms_,
                      .penalties = policy_ ? penalties_beside(terms_) : unpriced_penalties,
                      .bids = day.bids,
                      .may_set_q = !given_.controller.call,
                      .sheddable = scratch_},
                     day.power);
  }

  bool note_collapse() {
    for (int lane = 0; lane < feeder_.lanes && trace_.collapsed_day < 0; ++lane) {
      if (!std::isnan(feeder_.losses_kw[lane])) continue;
      trace_.collapsed_day = static_cast<int>(feeder_.day(lane));
      trace_.collapsed_step = step_;
    }
    return trace_.collapsed_day >= 0;
  }

  // Notes the extremes, and returns how far the worst limit is exceeded.
  Lanes watch_limits() {
    Lanes excess = 0.0;
    lowest_ = replay::unlimited, highest_ = 0.0, loading2_ = 0.0;
    for (int l = 0; l < given_.tree.size(); ++l) {
      const Lanes& v = feeder_.sweep.flow[l].v;
      if (const double scale = given_.tree.voltage_scale(l); given_.is_bus[l]) {
        lowest_ = min(lowest_, scale * scale * v);
        highest_ = max(highest_, scale * scale * v);
      }
      if (l == 0) continue;
      excess = max(excess, max(given_.tree[l].v_min - v, v - given_.tree[l].v_max));
      loading2_ = max(loading2_, feeder_.sweep.true_loading2(l));
    }
    return max(excess, loading2_ - 1.0);
  }

  void count_violations() {
    const int nodes = given_.tree.size();
    for (int l = 1; l < nodes; ++l) {
      const Lanes& v = feeder_.sweep.flow[l].v;
      const Lanes overload = root(feeder_.sweep.true_loading2(l)) - 1.0;
      const Lanes excess[] = {given_.tree[l].v_min - v, v - given_.tree[l].v_max, overload};
      for (int limit = 0; limit < 3; ++limit) {
        for (int lane = 0; lane < feeder_.lanes; ++lane) {
          if (excess[limit][lane] <= tolerance()) continue;
          const std::size_t row = limit * nodes + l;
          ++trace_.broken_steps[feeder_.day(lane) * 3 * nodes + row];
          trace_.excess[row] = std::max(trace_.excess[row], excess[limit][lane]);
        }
      }
    }
  }

  void record(int lane) {
    Day& day = days_[lane];
    trace_.connection_kw[now(lane)] = feeder_.connection_kw[lane];
    trace_.losses_kw[now(lane)] = feeder_.losses_kw[lane];
    for (std::size_t b = 0; b < count_; ++b) {
      trace_.p_kw[now(lane) * count_ + b] = day.power[b].p;
      trace_.q_kvar[now(lane) * count_ + b] = day.power[b].q;
      day.energy_kwh[b] += hours_ * batteries_[b].stored_kw(day.power[b].p);
      trace_.energy_kwh[energy_at(lane) + count_ + b] = day.energy_kwh[b];
    }
    for (std::size_t i = 0, count = given_.regulators.size(); i < count; ++i) {
      trace_.tap_operations[feeder_.day(lane) * count + i] += feeder_.taps.keep(i, lane);
      trace_.tap_position[feeder_.day(lane) * count + i] = feeder_.taps.position(i, lane);
    }
    double* extremes = &trace_.extremes[3 * feeder_.day(lane)];
    extremes[0] = step_ ? std::min(extremes[0], lowest_[lane]) : lowest_[lane];
    extremes[1] = std::max(extremes[1], highest_[lane]);
    extremes[2] = std::max(extremes[2], loading2_[lane]);
    for (int l = 0; day.is_relieved && l < given_.tree.size(); ++l) {
      if (const auto [p, q] = day.relief.cut[l]; p != 0) trace_.relief.push_back({now(lane), l, p, q});
    }
  }

  const replay::Replay& given_;
  const replay::Policy* policy_;
  const replay::Terms& terms_;
  const std::vector<replay::Battery>& batteries_;
  const std::size_t count_, steps_, first_;
  const double hours_;
  double load_price_ = replay::unlimited, export_price_ = replay::unlimited;  // the cheapest anywhere
  Feeder feeder_;
  replay::Trace& trace_;
  std::vector<Day> days_;
  int step_ = 0;
  Lanes lowest_ = 0.0, highest_ = 0.0, loading2_ = 0.0;  // squared, as the limits were last watched
  std::vector<Power> scratch_;
  replay::GridState state_;
};

void allocate(const replay::Replay& given, replay::Trace& trace) {
  const std::size_t days = given.days.drawn.prosumption.scenarios, snapshots = given.days.drawn.snapshots();
  const std::size_t batteries = given.fleet.batteries.size(), nodes = given.tree.size();
  trace.plan_kw.assign(given.days.plan_kw, given.days.plan_kw + snapshots);
  for (auto* values : {&trace.connection_kw, &trace.losses_kw}) values->resize(snapshots);
  for (auto* values : {&trace.p_kw, &trace.q_kvar}) values->resize(snapshots * batteries);
  trace.energy_kwh.resize((snapshots + days) * batteries);
  trace.extremes.resize(3 * days);
  trace.held_by_limits.resize(days);
  trace.broken_steps.resize(days * 3 * nodes);
  trace.excess.resize(3 * nodes);
  for (auto* values : {&trace.tap_operations, &trace.tap_position})
    values->resize(days * given.regulators.size());
}

// The tiles go through each step together, so that a user's controller can be handed all their days.
void run_together(const replay::Replay& given, std::deque<Tile>& tiles, const replay::Trace& trace) {
  const std::size_t count = given.fleet.batteries.size();
  replay::Observation seen;
  std::vector<double> p_kw(tiles.size() * lane_count * count), q_kvar(p_kw);
  for (std::size_t position = 0; position < given.length; ++position) {
    for (Tile& tile : tiles) tile.begin_day(position);
    while (!tiles.empty() && tiles.back().lanes() == 0) tiles.pop_back();
    for (int step = 0; !tiles.empty() && step < static_cast<int>(given.days.drawn.prosumption.steps);
         ++step) {
      for (Tile& tile : tiles) tile.load(step);
      if (given.controller.call) {
        seen.restart(step);
        for (Tile& tile : tiles) tile.measure_idle(seen);
        if (trace.collapsed_day >= 0) return;
        given.controller.call(seen, p_kw.data(), q_kvar.data());
        for (std::size_t i = 0; i < tiles.size(); ++i) {
          tiles[i].obey(&p_kw[i * lane_count * count], &q_kvar[i * lane_count * count]);
        }
      } else {
        for (Tile& tile : tiles) tile.follow_plan();
      }
      for (Tile& tile : tiles) tile.finish();
      if (trace.collapsed_day >= 0) return;
    }
  }
}

}  // namespace

void simulate(const replay::Replay& given, replay::Trace& trace) {
  allocate(given, trace);
  const replay::LinearGrid grid(given.tree, given.policy ? priced_margins : unpriced_margins);
  const std::size_t days = given.days.drawn.prosumption.scenarios;
  std::deque<Tile> tiles;
  for (std::size_t first = 0; first * given.length < days && trace.collapsed_day < 0; first += lane_count) {
    tiles.emplace_back(given, grid, first, trace);
    if (given.controller.takes_all_days && (first + lane_count) * given.length < days) continue;
    run_together(given, tiles, trace);
    tiles.clear();
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
