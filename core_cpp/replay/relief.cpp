#include "replay/relief.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace essplan::replay {
namespace {

constexpr double settled_kw = 1e-3;
constexpr double settled_while_broken_kw = 1e-7;
constexpr double least_sheddable_kw = 1e-6;
constexpr double rating_margin = 1e-4;  // Tangents lie this far inside a battery's circle, so that a few do.
constexpr std::size_t most_rows = 400;

}  // namespace

void Relief::begin(const Step& step, std::span<const Power> start) {
  const Prices& prices = step.prices;
  plan_kw_ = step.plan_kw, peak_kw_ = step.terms.peak_kw;
  surplus_price_ = prices.surplus, violation_price_ = step.penalties.violation;
  program_.clear();
  actions_.clear();
  applied_.clear();
  rows_.clear();
  matrix_.clear();
  power.assign(start.begin(), start.end());
  cut.assign(grid_.tree.size(), {});
  origin_ = power;

  scratch_.resize(power.size());
  for (std::size_t b = 0; b < power.size(); ++b) {
    origin_[b].p = step.bids.least_kw[b];
    scratch_[b] = std::max(power[b].p - origin_[b].p, 0.0);
  }
  for (const Bid& bid : step.bids.list) {
    const double taken = std::min(scratch_[bid.battery], bid.kw);
    scratch_[bid.battery] -= taken;
    add_action({fleet_.batteries[bid.battery].node, bid.battery, {1, 0}}, bid.price, bid.kw, taken);
  }
  for (int b = 0; step.may_set_q && b < std::ssize(power); ++b) {
    const Battery& battery = fleet_.batteries[b];
    for (const double sign : {1.0, -1.0}) {
      add_action({battery.node, b, {0, sign}}, step.penalties.reactive, battery.max_kw - sign * power[b].q,
                 0);
    }
  }
  for (int node = 0; node < std::ssize(step.sheddable); ++node) {
    const auto [p, q] = step.sheddable[node];
    const NodeRelief& relief = step.terms.reliefs[node];
    const auto offer = [&](const Power& draw, double price, double kw, bool serves_peak) {
      if (kw > least_sheddable_kw && price < unlimited)
        add_action({node, -1, draw, serves_peak}, price, kw, 0);
    };
    if (p > 0) {
      const double contracted = std::min(relief.contract_kw, p);
      offer({-1, -q / p}, relief.contract, contracted, true);
      offer({-1, -q / p}, relief.shedding, p - contracted, step.terms.sheds_for_peak);
    }
    offer({1, 0}, relief.curtailment, -p, true);
  }
  add_row({Row::plan, {}, program_.add_column(prices.shortfall + prices.surplus, unlimited)});
  if (peak_kw_ < unlimited) add_row({Row::peak, {}, program_.add_column(step.terms.over_peak, unlimited)});
}

bool Relief::improve(const GridState& state, bool in_haste) {
  const bool breaks_limit = add_broken_limits(state, in_haste), breaks_rating = add_broken_ratings();
  if (in_haste && !breaks_limit && !breaks_rating) return false;
  for (int i = 0; i < std::ssize(rows_); ++i) {
    const auto row = matrix_.begin() + i * std::ssize(actions_);
    program_.set_bound(i,
                       std::inner_product(applied_.begin(), applied_.end(), row, -excess(rows_[i], state)));
  }
  if (!program_.solve()) return false;  // What then stays broken is counted.
  double moved = 0.0;
  for (std::size_t j = 0; j < applied_.size(); ++j) {
    moved = std::max(moved, std::abs(program_.x()[j] - applied_[j]));
  }
  if (moved < (breaks_limit || breaks_rating ? settled_while_broken_kw : settled_kw)) return false;
  apply();
  return true;
}

// Every kW drawn saves the surplus price. Over the plan, that row's violation takes the saving back.
void Relief::add_action(const Action& action, double cost, double most, double now) {
  program_.add_column(cost - surplus_price_ * action.draw.p, std::max(most, 0.0));
  actions_.push_back(action);
  applied_.push_back(now);
}

void Relief::add_row(const Row& row) {
  scratch_.assign(program_.columns(), 0.0);
  for (std::size_t j = 0; j < actions_.size(); ++j) scratch_[j] = coefficient(row, actions_[j]);
  matrix_.insert(matrix_.end(), scratch_.begin(), scratch_.begin() + std::ssize(actions_));
  if (row.violation >= 0) scratch_[row.violation] = -1.0;
  program_.add_row(scratch_);
  rows_.push_back(row);
}

bool Relief::add_broken_limits(const GridState& state, bool backs_away) {
  grid_.find_broken(state, broken_);
  for (const Tangent& tangent : broken_) {
    int violation = -1;
    bool known = rows_.size() >= most_rows;
    for (const Row& row : rows_) {
      if (row.kind != Row::limit || !row.tangent.has_limit_of(tangent)) continue;
      violation = row.violation;
      known |= grid_.are_close(row.tangent, tangent);
    }
    for (Row& row : rows_) {
      if (!backs_away || !known || row.kind != Row::limit || !row.tangent.has_limit_of(tangent)) continue;
      if (program_.x()[violation] == 0) row.backing += grid_.excess(tangent, state);
    }
    if (known) continue;
    add_row(
        {Row::limit, tangent, violation < 0 ? program_.add_column(violation_price_, unlimited) : violation});
  }
  return !broken_.empty();
}

bool Relief::add_broken_ratings() {
  bool found = false;
  for (int b = 0; fleet_.circular && b < std::ssize(power); ++b) {
    const auto [p, q] = power[b];
    const double kva = std::sqrt(p * p + q * q);
    if (kva <= fleet_.batteries[b].max_kw * (1 + rounding)) continue;
    add_row({Row::battery_rating, {Tangent::top, b, {p / kva, q / kva}}});
    found = true;
  }
  return found;
}

double Relief::coefficient(const Row& row, const Action& action) const {
  if (row.kind == Row::plan) return action.draw.p;
  if (row.kind == Row::peak) return action.serves_peak ? action.draw.p : 0.0;
  if (row.kind == Row::battery_rating && action.battery != row.tangent.node) return 0.0;
  const Power effect =
      row.kind == Row::limit ? grid_.effect(row.tangent, action.node) : row.tangent.direction;
  return effect.p * action.draw.p + effect.q * action.draw.q;
}

double Relief::excess(const Row& row, const GridState& state) const {
  if (row.kind == Row::plan) return state.connection_kw - plan_kw_;
  if (row.kind == Row::peak) return state.connection_kw - peak_kw_;
  if (row.kind == Row::limit) return grid_.excess(row.tangent, state) + row.backing;
  const int b = row.tangent.node;
  const auto [along_p, along_q] = row.tangent.direction;
  return along_p * power[b].p + along_q * power[b].q - (1 - rating_margin) * fleet_.batteries[b].max_kw;
}

void Relief::apply() {
  power = origin_;
  std::ranges::fill(cut, Power{});
  for (std::size_t j = 0; j < actions_.size(); ++j) {
    const Action& action = actions_[j];
    Power& changed = action.battery < 0 ? cut[action.node] : power[action.battery];
    applied_[j] = program_.x()[j];
    changed.p += applied_[j] * action.draw.p;
    changed.q += applied_[j] * action.draw.q;
  }
}

}  // namespace essplan::replay
