// Runs the AC power flow of an operation, and models the grid afresh around it.
#include <stdexcept>

#include "grid/limit.hpp"
#include "one_cost/tile.hpp"

#include "support/simd_begin.hpp"

#include "grid/gather.simd.hpp"
#include "one_cost/directions.simd.hpp"
#include "one_cost/limit_scan.simd.hpp"
#include "one_cost/linearise.simd.hpp"
#include "one_cost/relief_offers.simd.hpp"
#include "one_cost/site_values.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {
namespace {

std::vector<Reach> reaches(const Operation& operation, Tile::Border at) {
  std::vector<Reach> found;
  for (int j = 0; j < operation.batteries; ++j) {
    found.push_back({operation.fleet->batteries[j].node, at[operation.border.power(j)]});
  }
  return found;
}

class Lineariser {
 public:
  Lineariser(Operation& operation, const Linearisation& request, std::span<const LimitId> critical,
             Tile::Border at, bool is_solved)
      : operation_(operation),
        case_(*operation.data),
        tree_(case_.tree),
        request_(request),
        at_(at),
        is_solved_(is_solved),
        loss_price_(operation.weight * case_.loss_price),
        sweep_(tree_, false),
        adjoint_(sweep_),
        scan_(case_, sweep_, critical, reaches(operation, at)),
        values_(operation, request.candidates, at),
        state_(tree_.size()),
        offers_(operation, state_, at) {
    for (int l = 0; l < tree_.size(); ++l) has_shunts_ |= tree_[l].g_shunt != 0.0;
    found_.earnings.resize(operation.batteries);
  }

  AcCheck run() {
    for (int t = 0; t < case_.steps(); ++t) {
      for (int j = 0; j < operation_.batteries; ++j) take_out_burning(operation_, t, j);
    }
    const double modelled_cost = operation_.cost(at_, true);
    operation_.constant_cost = 0.0;
    for (int& t = state_.t; t < case_.steps(); ++t) {
      step_ = &operation_.grid[t];
      for (int tries = 0; !solve_flows(); ++tries) halve_powers(tries);
      watch_limits();
      find_prices();
      const double missed = offers_.run(miss_price());
      if (is_solved_) found_.missed_saving += missed;
      if (!request_.candidates.empty()) values_.add(t, state_.prices);
      for (int j = 0; j < operation_.batteries; ++j) value_battery(j);
      model_costs_and_import();
      model_limits();
    }
    found_.cost = operation_.cost(at_, true);
    found_.unmodelled_gain += std::max(modelled_cost - found_.cost, 0.0);
    found_.voltage_excess = scan_.voltage_excess;
    found_.loading_excess = scan_.loading_excess;
    values_.write(found_);
    return found_;
  }

 private:
  const Lanes* own(int battery) const {
    return &operation_.x[operation_.battery_variable(state_.t, battery)];
  }
  int node_of(int battery) const { return operation_.fleet->batteries[battery].node; }

  bool solve_flows() {
    Snapshots snapshots;
    for (int lane = 0; lane < lane_count; ++lane) snapshots[lane] = operation_.snapshot(lane, state_.t);
    sweep_.load(case_.prosumption, snapshots);
    state_.p = sweep_.p;
    state_.q = sweep_.q;
    operation_.for_each_device(state_.t, [&](int node, const Lanes& p, const Lanes& q) {
      sweep_.p[node] += p;
      sweep_.q[node] += q;
    });
    state_.import = state_.lost = sweep_.solve_flows();
    if (std::isnan(total(state_.lost))) return false;
    for (const Lanes& power : sweep_.p) state_.import += power;
    if (has_shunts_) state_.import += sweep_.shunt_draw();
    adjoint_.of_losses(state_.losses);
    return true;
  }

  // Limits that are not watched yet can let a battery draw more than the grid could carry at all.
  void halve_powers(int tries) {
    if (tries == settings::most_halvings) throw std::domain_error("a snapshot has no power flow");
    found_.lacked_power_flow = true;
    const Lanes factor = if_greater(abs(state_.lost), -1.0, 1.0, 0.5);
    for (int i = operation_.battery_variable(state_.t, 0); i < operation_.over_variable(state_.t); ++i) {
      operation_.x[i] *= factor;
    }
    for (const Relief& relief : step_->reliefs) operation_.x[relief.share] *= factor;
    sweep_.restart();
  }

  void watch_limits() {
    const int known = static_cast<int>(step_->limits.size());
    for (const LimitScan::Found& near : scan_.run()) {
      if (near.worst > 0 && !std::ranges::count(found_.broken, near.id)) found_.broken.push_back(near.id);
      if (near.id.kind == LimitId::current) {
        watch_ends(near);
      } else if (!std::ranges::count(step_->limits, near.id, &WatchedLimit::id)) {
        operation_.watch(state_.t, near.id, false);
      }
    }
    if (state_.tangents.size() < step_->limits.size()) state_.tangents.resize(step_->limits.size());
    for (int l = 0; l < std::ssize(step_->limits); ++l) {
      WatchedLimit& limit = step_->limits[l];
      Tangent& tangent = state_.tangents[l];
      take_tangent(limit, tangent);
      // The cone's axes turn with the flow.
      Cone &slack = operation_.s.cones[limit.cone], &dual = operation_.z.cones[limit.cone];
      const Lanes flow = limit.rating + tangent.excess;
      tangent.price = if_greater(slack.a, 0.0, root(square(dual.a) + square(dual.b)), 0.0);
      if (l < known && is_solved_)
        found_.missed_saving += total(tangent.price * max(outside_by(slack) - tangent.excess, 0.0));
      dual = {dual.head, -tangent.price, 0.0};
      slack = l < known && is_solved_ ? Cone{slack.head, root(square(slack.a) + square(slack.b)), 0.0}
                                      : Cone{max(limit.rating, abs(flow)), flow, 0.0};
      const Lanes price = l < known ? tangent.price : operation_.weight * case_.dearest_relief;
      found_.excess_cost += total(price * max(tangent.excess - operation_.x[limit.breach], 0.0));
      found_.relief_cost += total(operation_.breach_price * operation_.x[limit.breach]);
      record(limit, tangent);
    }
  }

  void record(const WatchedLimit& limit, const Tangent& tangent) {
    const double to_own_unit =
        limit.id.kind == LimitId::current ? 1.0 : 1 / voltage_by_kva(case_, limit.id.node);
    const Lanes& breach = operation_.x[limit.breach];
    LimitPrice sum{limit.id, to_own_unit * total(tangent.price), 0.0, 0};
    for (int lane = 0; lane < lane_count; ++lane) {
      const int snapshot = static_cast<int>(operation_.snapshot(lane, state_.t));
      if (breach[lane] > found_.breach.kva) found_.breach = {breach[lane], snapshot, limit.id};
      if (tangent.price[lane] > sum.highest) sum = {sum.id, sum.total, tangent.price[lane], snapshot};
    }
    found_.add(sum);
  }

  // A branch is watched at its fuller end, and at the other once that has passed it.
  void watch_ends(const LimitScan::Found& near) {
    const std::array ends{sweep_.true_end(near.id.node, false), sweep_.true_end(near.id.node, true)};
    const std::array loading{ends[0].apparent() / ends[0].allowed, ends[1].apparent() / ends[1].allowed};
    for (int lane = 0; lane < lane_count; ++lane) {
      if (near.excess[lane] < std::min(near.worst, 0.0)) continue;
      double watched = -1.0;
      for (const WatchedLimit& limit : step_->limits) {
        if (limit.id == near.id) watched = std::max(watched, loading[limit.at_bottom][lane]);
      }
      const bool at_bottom = loading[1][lane] > loading[0][lane];
      const double fullest = loading[at_bottom][lane];
      const bool has_passed =
          fullest > std::max(1.0, watched) + settings::same_loading && watched < 1 + settings::nearly_kept;
      if (watched < 0 || has_passed) operation_.watch(state_.t, near.id, at_bottom);
    }
  }

  void take_tangent(WatchedLimit& limit, Tangent& tangent) {
    const int node = limit.id.node;
    tangent.slopes.resize(tree_.size());
    if (limit.id.kind == LimitId::current) {
      const Limit piece{node, limit.at_bottom ? Limit::bottom_current : Limit::top_current};
      const BranchEnd end = sweep_.true_end(node, limit.at_bottom);
      const Lanes apparent = max(end.apparent(), 1e-100);
      tangent.excess = adjoint_.of_true_limit(piece, tangent.slopes);
      tangent.along_p = end.p / apparent;
      tangent.along_q = end.q / apparent;
      limit.rating = end.allowed;
      return;
    }
    const Limit piece{node, limit.id.kind == LimitId::min_voltage ? Limit::min_voltage : Limit::max_voltage};
    const Lanes to_kva = 1.0 / voltage_by_kva(case_, node);
    tangent.excess = to_kva * adjoint_.of_true_limit(piece, tangent.slopes);
    for (Slope& slope : tangent.slopes)
      slope = {to_kva * slope.p, to_kva * slope.q, to_kva * slope.curvature};
    tangent.along_p = tangent.along_q = 0.0;
    limit.rating = settings::voltage_half_width * to_kva;
  }

  // The price of consumption at a node, were no limit binding.
  Slope market_price(int node) const {
    const Slope& losses = state_.losses[node];
    return {state_.import_price * state_.marginal_import(node) + loss_price_ * losses.p,
            loss_price_ * losses.q, loss_price_ * losses.curvature};
  }

  void find_prices() {
    state_.import_price = is_solved_ ? operation_.import_price(state_.t, operation_.z, at_) : Lanes(0.0);
    for (int l = 0; l < tree_.size(); ++l) {
      Slope price = market_price(l);
      for (std::size_t i = 0; i < step_->limits.size(); ++i) {
        const Tangent& tangent = state_.tangents[i];
        price.p += tangent.price * tangent.slopes[l].p;
        price.q += tangent.price * tangent.slopes[l].q;
        price.curvature += tangent.price * tangent.slopes[l].curvature;
      }
      const auto along_path = [&](const std::vector<Slope>& sums, const Lanes& curvature) {
        return l == 0 ? Lanes(0.0) : max(curvature, 0.0) + sums[tree_[l].parent].curvature;
      };
      price.curvature = along_path(state_.prices, price.curvature);
      state_.losses[l].curvature = along_path(state_.losses, state_.losses[l].curvature);
      state_.prices[l] = price;
    }
  }

  // The import's price without that of the peak.
  Lanes miss_price() const {
    if (!operation_.border.has_peak || !is_solved_) return state_.import_price;
    return state_.import_price - operation_.z.linear[operation_.import_row(state_.t) + below_peak];
  }

  void value_battery(int j) {
    const int node = node_of(j);
    const Slope market = market_price(node);
    const Lanes &p = own(j)[net], wear = operation_.weight * operation_.fleet->batteries[j].wear_price;
    found_.earnings[j] -=
        total((market.p + step_->energy_price) * p + market.q * own(j)[reactive] + wear * max(-p, 0.0));

    // Burning that keeps a limit only breaks even. Without it, the limit's price may rise to that of relief.
    BatteryStep& terms = operation_.battery_step(state_.t, j);
    Lanes keeps_limit = -1.0;
    for (std::size_t l = 0; l < step_->limits.size(); ++l) {
      keeps_limit = max(keeps_limit, min(state_.tangents[l].excess, terms.solved_p - p));
    }
    const Lanes for_limit = if_greater(keeps_limit, settings::feasible_share * case_.usual_kw,
                                       operation_.weight * case_.usual_export_price, 0.0);
    const Lanes for_surplus = (step_->under_price + operation_.cap_price(at_)) * state_.marginal_import(node);
    const Lanes worth =
        max(max(for_surplus - loss_price_ * state_.losses[node].p, for_limit), -state_.prices[node].p);
    terms.burning_gain = burning_gain(operation_, j, worth - step_->energy_price);
    found_.burning_gain += total(terms.burning_gain * terms.both_ways);
  }

  // Undamped, this is the losses' own curvature, and the model stays a relaxation. Damping adds that of the
  // limits and the import at their present prices, which keeps the rounds from going back and forth.
  Lanes curvature(int node) const {
    if (request_.damping == 0.0) return loss_price_ * state_.losses[node].curvature;
    return (1 + request_.damping) * priced_curvature(node);
  }

  Lanes priced_curvature(int node) const {
    return state_.prices[node].curvature + abs(state_.import_price) * state_.losses[node].curvature;
  }

  // The most that the floor under the price of a miss can add.
  Lanes floor_cost(const Lanes& miss) const {
    double reach = case_.usual_kw;
    for (int j = 0; j < operation_.batteries; ++j) reach += 2 * at_[operation_.border.power(j)];
    return operation_.weight * settings::least_price_share * case_.usual_price * (miss + reach);
  }

  // The model's import does not answer to reactive power. The true one does, by the losses, and where a
  // surplus costs more than they do, raising them would pay. This is that gain, to second order.
  Lanes gain_by_losses() const {
    const Lanes price = state_.import_price + loss_price_;
    const auto room = [&](int j) {
      return root(max(square(at_[operation_.border.power(j)]) - square(own(j)[net]), 0.0)) +
             abs(own(j)[reactive]);
    };
    Lanes gain = 0.0;
    for (int j = 0; j < operation_.batteries; ++j) {
      const Slope& losses = state_.losses[node_of(j)];
      Lanes pull = 0.0;
      for (int i = 0; i < operation_.batteries; ++i) {
        pull += state_.losses[tree_.junction(node_of(j), node_of(i))].curvature * room(i);
      }
      const Lanes slope = abs(state_.import_price * losses.q), curvature = max(price, 0.0) * losses.curvature;
      const Lanes moved = min(slope / max(curvature, 1e-100), room(j));
      gain += (slope - 0.5 * curvature * moved) * moved + 0.5 * max(-price, 0.0) * pull * room(j);
    }
    return gain;
  }

  void model_costs_and_import() {
    const int batteries = operation_.batteries, t = state_.t;
    Lanes constant = loss_price_ * state_.lost;
    for (int j = 0; j < batteries; ++j) {
      const int node = node_of(j);
      Lanes pull_p = 0.0, pull_q = 0.0;
      for (int i = 0; i < batteries; ++i) {
        const Lanes shared = curvature(tree_.junction(node, node_of(i)));
        operation_.curvature[(t * batteries + j) * batteries + i] = shared;
        pull_p += shared * own(i)[net];
        pull_q += shared * own(i)[reactive];
      }
      BatteryStep& terms = operation_.battery_step(t, j);
      const Lanes by_p = loss_price_ * state_.losses[node].p, by_q = loss_price_ * state_.losses[node].q;
      terms.cost_p = step_->energy_price + by_p - pull_p;
      terms.cost_q = by_q - pull_q;
      terms.import_p = state_.marginal_import(node);
      constant += (0.5 * pull_p - by_p) * own(j)[net] + (0.5 * pull_q - by_q) * own(j)[reactive];
    }
    for (Relief& relief : step_->reliefs) {
      const Lanes& share = operation_.x[relief.share];
      const Slope& losses = state_.losses[relief.node];
      const Lanes by_share = loss_price_ * (losses.p * relief.p + losses.q * relief.q);
      relief.curvature =
          request_.damping * priced_curvature(relief.node) * (square(relief.p) + square(relief.q));
      relief.cost = offers_.cost(relief.node) + by_share - relief.curvature * share;
      found_.relief_cost += total(offers_.cost(relief.node) * share + operation_.beyond_cost(relief, at_));
      relief.import = state_.marginal_import(relief.node) * relief.p;
      constant += (0.5 * relief.curvature * share - by_share) * share;
    }
    operation_.constant_cost += constant;
    step_->import = state_.import - operation_.import_change(t, operation_.x);
    const Lanes miss = abs(state_.import - step_->plan - at_[operation_.offset(t)]);
    found_.unmodelled_gain +=
        total(floor_cost(miss) + gain_by_losses() + settings::loss_accuracy * loss_price_ * state_.lost);
    found_.peak_kw = std::max(found_.peak_kw, largest(state_.import));
    found_.error_kwh += total(operation_.hours * miss);
  }

  void model_limits() {
    for (std::size_t l = 0; l < step_->limits.size(); ++l) {
      WatchedLimit& limit = step_->limits[l];
      const Tangent& tangent = state_.tangents[l];
      const auto add_slope = [&](int node, const Lanes& p, const Lanes& q) {
        limit.along.push_back(tangent.slopes[node].p * p + tangent.slopes[node].q * q);
        if (!limit.is_circle()) return;
        const double is_below = tree_.junction(node, limit.id.node) == limit.id.node;
        limit.across.push_back(is_below * (tangent.along_p * q - tangent.along_q * p));
      };
      for (auto* slopes : {&limit.along, &limit.across}) slopes->clear();
      const std::size_t count = 2 * operation_.batteries + step_->reliefs.size();
      limit.along.reserve(count);
      limit.across.reserve(count * limit.is_circle());
      for (int j = 0; j < operation_.batteries; ++j) {
        add_slope(node_of(j), 1.0, 0.0);
        add_slope(node_of(j), 0.0, 1.0);
      }
      for (const Relief& relief : step_->reliefs) add_slope(relief.node, relief.p, relief.q);
      const Flow moved = operation_.flow_change(state_.t, limit, operation_.x);
      limit.constant = {limit.rating + tangent.excess - moved.along, -moved.across};
    }
  }

  Operation& operation_;
  const Case& case_;
  const Tree& tree_;
  const Linearisation& request_;
  Tile::Border at_;
  bool is_solved_, has_shunts_ = false;
  Lanes loss_price_;
  Sweep sweep_;
  Adjoint adjoint_;
  LimitScan scan_;
  SiteValues values_;
  StepState state_;
  ReliefOffers offers_;
  GridStep* step_ = nullptr;
  AcCheck found_;
};

}  // namespace

AcCheck linearise_operation(Operation& operation, const Linearisation& request,
                            std::span<const LimitId> critical, Tile::Border at, bool is_solved) {
  return Lineariser(operation, request, critical, at, is_solved).run();
}

}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"
