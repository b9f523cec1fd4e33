#include "one_cost/tile.hpp"

#include "support/simd_begin.hpp"

#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

Operation::Operation(const Fleet& devices, const TileScenarios& days)
    : fleet(&devices), data(devices.data), scenarios(&days), border(devices, days.day_type) {
  const int type = days.day_type;
  steps = data->steps();
  batteries = border.batteries;
  step_variables = batteries * battery_variables + 1;
  step_rows = batteries * battery_rows + below_peak + border.has_peak;
  offset_block = &data->offset_block[type * steps];

  grid.resize(steps);
  for (GridStep& step : grid) step.emphasis = 1.0;
  for (int lane = 0; lane < lane_count; ++lane) {
    const int scenario = days.scenario[lane];
    probability[lane] = days.share[lane] * data->probability[scenario];
    hours[lane] = days.share[lane] * data->hours[scenario];
  }
  weight = max(data->weight * hours, settings::least_weight_share * data->usual_weight);
  const double least_price = settings::least_price_share * data->usual_price;
  for (int t = 0; t < steps; ++t) {
    const auto by_lane = [&](const std::vector<double>& values) {
      Lanes found;
      for (int lane = 0; lane < lane_count; ++lane) found[lane] = values[snapshot(lane, t)];
      return found;
    };
    grid[t].plan = by_lane(data->base_plan);
    grid[t].over_price = weight * max(by_lane(data->imbalance_price), least_price);
    grid[t].under_price = weight * max(by_lane(data->surplus_price), least_price);
    grid[t].energy_price = weight * by_lane(data->energy_price);
  }
  breach_price = settings::breach_price_ratio * std::max(largest(weight), data->usual_weight) *
                 std::max(data->dearest_relief, data->usual_price);

  battery_steps.resize(steps * batteries);
  for (const Battery& battery : fleet->batteries) {
    const double one_way = battery.one_way, half_step = 12.0 / steps;
    stored.push_back({half_step * (one_way + 1 / one_way), half_step * (one_way - 1 / one_way)});
  }
  curvature.resize(steps * batteries * batteries);
  constant_cost = 0.0;
  x.resize(steps * step_variables);
  s.linear.resize(steps * step_rows);
  s.cones.resize(steps * batteries);
  z = s;
}

void Operation::continue_from(const Operation& other) {
  for (int t = 0; t < steps; ++t) {
    grid[t].emphasis = other.grid[t].emphasis;
    grid[t].forms = other.grid[t].forms;
    grid[t].limits = other.grid[t].limits;
    grid[t].reliefs = other.grid[t].reliefs;
  }
  battery_steps = other.battery_steps;
  x = other.x;
  s = other.s;
  z = other.z;
}

void Operation::watch(int step, LimitId limit, bool at_bottom) {
  WatchedLimit& added = grid[step].limits.emplace_back();
  added.id = limit;
  added.at_bottom = at_bottom;
  added.form = grid[step].forms;
  grid[step].forms += 1 + added.is_circle();
  added.breach = static_cast<int>(x.size());
  added.row = static_cast<int>(s.linear.size());
  added.cone = static_cast<int>(s.cones.size());
  x.emplace_back();
  s.linear.emplace_back();
  s.cones.emplace_back();
  z.resize_like(s);
  z.linear[added.row] = breach_price;
}

void Operation::offer_relief(int step, int node, int contract, const Lanes& p, const Lanes& q,
                             const Lanes& cost) {
  Relief& added = grid[step].reliefs.emplace_back();
  added.node = node;
  added.share = static_cast<int>(x.size());
  added.row = static_cast<int>(s.linear.size());
  added.p = p;
  added.q = q;
  added.contract = contract;
  x.resize(x.size() + added.rows() / 2);
  s.linear.resize(s.linear.size() + added.rows());
  z.resize_like(s);
  s.linear[added.row + 1] = 1.0;
  z.linear[added.row] = cost;
  if (contract < 0) return;
  const double last_resort = std::min(data->load_price[node], breach_price / largest(weight));
  added.beyond_price = last_resort - fleet->contracts[contract].price;
  z.linear[added.beyond_row()] = weight * added.beyond_price;
}

void Operation::emphasise(int step, const Lanes& excess, const Lanes& past_relief) {
  const Lanes price = if_greater(grid[step].plan, 0.0, data->usual_load_price, data->usual_export_price);
  const Lanes ratio = settings::emphasis_share * if_greater(past_relief, 0.0, breach_price, price * weight) /
                      (data->usual_price * data->usual_weight);
  grid[step].emphasis = max(grid[step].emphasis, if_greater(excess, 0.0, ratio, 1.0));
}

void Operation::barrier_weights(std::vector<Lanes>& linear, std::vector<Lanes>& cones) const {
  linear.resize(s.linear.size());
  cones.resize(s.cones.size());
  fill(linear, 1.0);
  fill(cones, 1.0);
  for (const GridStep& step : grid) {
    for (const WatchedLimit& limit : step.limits) linear[limit.row] = cones[limit.cone] = step.emphasis;
    for (const Relief& relief : step.reliefs) {
      for (int i = 0; i < relief.rows(); ++i) linear[relief.row + i] = step.emphasis;
    }
  }
}

Lanes Operation::import_change(int t, const std::vector<Lanes>& point) const {
  Lanes import = 0.0;
  for (int j = 0; j < batteries; ++j) {
    const Lanes* own = &point[battery_variable(t, j)];
    const BatteryStep& terms = battery_steps[t * batteries + j];
    import += terms.import_p * own[net];
  }
  for (const Relief& relief : grid[t].reliefs) import += relief.import * point[relief.share];
  return import;
}

Flow Operation::flow_change(int t, const WatchedLimit& limit, const std::vector<Lanes>& point) const {
  const auto change = [&](const std::vector<Lanes>& slopes) {
    const Lanes *slope = slopes.data(), *own = &point[battery_variable(t, 0)];
    Lanes sum = 0.0;
    for (int j = 0; j < batteries; ++j, slope += 2, own += battery_variables)
      sum += slope[0] * own[net] + slope[1] * own[reactive];
    for (const Relief& relief : grid[t].reliefs) sum += *slope++ * point[relief.share];
    return sum;
  };
  return {change(limit.along), limit.is_circle() ? change(limit.across) : Lanes(0.0)};
}

Lanes Operation::import_price(int t, const Rows& duals, Tile::Border at) const {
  const Lanes* dual = &duals.linear[import_row(t)];
  Lanes price = dual[under] - grid[t].under_price - cap_price(at);
  if (border.has_peak) price += dual[below_peak];
  return price;
}

void Operation::slacks(const std::vector<Lanes>& point, Tile::Border at, Rows& out) const {
  slack_changes(point, at, out);
  for (int t = 0; t < steps; ++t) {
    Lanes* row = &out.linear[import_row(t)];
    row[under] -= grid[t].import - grid[t].plan;
    if (border.has_peak) row[below_peak] -= grid[t].import;
    for (const WatchedLimit& limit : grid[t].limits) {
      Cone& flow = out.cones[limit.cone];
      flow = flow + Cone{limit.rating, limit.constant.along, limit.constant.across};
    }
    for (const Relief& relief : grid[t].reliefs) out.linear[relief.row + 1] += 1.0;
  }
}

void Operation::slack_changes(const std::vector<Lanes>& point, Tile::Border at, Rows& out) const {
  out.resize_like(s);
  for (int j = 0; j < batteries; ++j) {
    const Battery& battery = fleet->batteries[j];
    const Lanes rating = at[border.power(j)], by_p = stored[j].by_p, by_m = stored[j].by_m;
    const Lanes above = battery.charge_room * at[border.energy(j)];
    const Lanes below = battery.discharge_room * at[border.energy(j)];
    Lanes energy = 0.0;
    for (int t = 0; t < steps; ++t) {
      const Lanes* own = &point[battery_variable(t, j)];
      Lanes* row = &out.linear[battery_row(t, j)];
      energy += by_p * own[net] + by_m * own[gross];
      row[charging] = own[gross] + own[net];
      row[discharging] = own[gross] - own[net];
      row[full] = above - energy;
      row[empty] = below + energy;
      out.cones[t * batteries + j] = {rating, own[gross], own[reactive]};
    }
  }
  for (int t = 0; t < steps; ++t) {
    const Lanes import = import_change(t, point);
    Lanes* row = &out.linear[import_row(t)];
    row[over] = point[over_variable(t)];
    row[under] = row[over] - (import - at[offset(t)]);
    if (border.has_peak) row[below_peak] = at[border.peak()] - import;
    for (const WatchedLimit& limit : grid[t].limits) {
      const Flow flow = flow_change(t, limit, point);
      out.linear[limit.row] = point[limit.breach];
      out.cones[limit.cone] = {point[limit.breach], flow.along, flow.across};
    }
    for (const Relief& relief : grid[t].reliefs) {
      out.linear[relief.row] = point[relief.share];
      out.linear[relief.row + 1] = -point[relief.share];
      if (relief.contract < 0) continue;
      out.linear[relief.beyond_row()] = point[relief.beyond()];
      out.linear[relief.beyond_row() + 1] =
          point[relief.beyond()] + at[border.contract(relief.contract)] - relief.load() * point[relief.share];
    }
  }
}

double Operation::cost(Tile::Border at, bool is_true) const {
  Lanes sum = constant_cost;
  for (int t = 0; t < steps; ++t) {
    for (int j = 0; j < batteries; ++j) {
      const Lanes* own = &x[battery_variable(t, j)];
      const BatteryStep& terms = battery_steps[t * batteries + j];
      const Lanes charge = 0.5 * (own[gross] + own[net]), discharge = 0.5 * (own[gross] - own[net]);
      sum += terms.cost_p * own[net] + terms.cost_q * own[reactive] +
             weight * fleet->batteries[j].wear_price * discharge;
      if (!is_true) sum += terms.charge_price * charge + terms.discharge_price * discharge;
      for (int i = 0; i < batteries; ++i) {
        const Lanes* other = &x[battery_variable(t, i)];
        sum += 0.5 * curvature_of(t, j, i) * (own[net] * other[net] + own[reactive] * other[reactive]);
      }
    }
    const Lanes miss = import_at(t, x) - grid[t].plan - at[offset(t)];
    const Lanes above = is_true ? max(miss, 0.0) : x[over_variable(t)];
    sum += grid[t].over_price * above + grid[t].under_price * (above - miss);
    for (const WatchedLimit& limit : grid[t].limits) sum += breach_price * x[limit.breach];
    for (const Relief& relief : grid[t].reliefs) {
      sum += (relief.cost + 0.5 * relief.curvature * x[relief.share]) * x[relief.share];
      if (relief.contract < 0) continue;
      sum += is_true ? beyond_cost(relief, at) : weight * relief.beyond_price * x[relief.beyond()];
    }
  }
  return total(sum);
}

void Operation::gradient(const Rows& duals, Tile::Border at, std::vector<Lanes>& by_x,
                         std::vector<Lanes>& by_border) const {
  by_x.resize(x.size());
  by_border.resize(border.size());
  fill(by_border, 0.0);
  for (int j = 0; j < batteries; ++j) {
    const Lanes by_p = stored[j].by_p, by_m = stored[j].by_m;
    const Lanes wear_price = weight * fleet->batteries[j].wear_price;
    Lanes energy_price = at[border.end_price(j)] * probability;
    Lanes energy = 0.0, by_rating = 0.0, by_full = 0.0, by_empty = 0.0;
    for (int t = steps - 1; t >= 0; --t) {
      const Lanes *own = &x[battery_variable(t, j)], *dual = &duals.linear[battery_row(t, j)];
      const Cone& circle = duals.cones[t * batteries + j];
      const BatteryStep& terms = battery_steps[t * batteries + j];
      energy_price += z.linear[battery_row(t, j) + full] - z.linear[battery_row(t, j) + empty];
      const Lanes by_charge = 0.5 * terms.charge_price - dual[charging];
      const Lanes by_discharge = 0.5 * (wear_price + terms.discharge_price) - dual[discharging];
      Lanes in_p = terms.cost_p + by_charge - by_discharge + by_p * energy_price;
      Lanes in_q = terms.cost_q - circle.b;
      for (int i = 0; i < batteries; ++i) {
        in_p += curvature_of(t, j, i) * x[battery_variable(t, i) + net];
        in_q += curvature_of(t, j, i) * x[battery_variable(t, i) + reactive];
      }
      Lanes* out = &by_x[battery_variable(t, j)];
      out[net] = in_p;
      out[gross] = by_charge + by_discharge + by_m * energy_price - circle.a;
      out[reactive] = in_q;
      energy += by_p * own[net] + by_m * own[gross];
      by_rating -= circle.head;
      by_full -= dual[full];
      by_empty -= dual[empty];
    }
    const Battery& battery = fleet->batteries[j];
    by_border[border.power(j)] = by_rating;
    by_border[border.energy(j)] = battery.charge_room * by_full + battery.discharge_room * by_empty;
    by_border[border.end_price(j)] = probability * energy;
  }
  const Lanes error_price = cap_price(at);
  for (int t = 0; t < steps; ++t) {
    const Lanes* dual = &duals.linear[import_row(t)];
    const Lanes price = import_price(t, duals, at), &over_price = grid[t].over_price,
                &under_price = grid[t].under_price;
    by_x[over_variable(t)] = over_price + under_price + 2.0 * error_price - dual[over] - dual[under];
    by_border[offset(t)] += under_price + error_price - dual[under];
    if (border.has_peak) by_border[border.peak()] -= dual[below_peak];
    if (border.has_error_cap) {
      const Lanes miss = import_at(t, x) - grid[t].plan - at[offset(t)];
      by_border[border.error_price()] += hours * (2.0 * x[over_variable(t)] - miss);
    }
    for (int j = 0; j < batteries; ++j) {
      by_x[battery_variable(t, j) + net] += price * battery_steps[t * batteries + j].import_p;
    }
    for (const Relief& relief : grid[t].reliefs) {
      by_x[relief.share] = relief.cost + relief.curvature * x[relief.share] + price * relief.import -
                           duals.linear[relief.row] + duals.linear[relief.row + 1];
      if (relief.contract < 0) continue;
      const Lanes* beyond = &duals.linear[relief.beyond_row()];
      by_x[relief.share] += relief.load() * beyond[1];
      by_x[relief.beyond()] = weight * relief.beyond_price - beyond[0] - beyond[1];
      by_border[border.contract(relief.contract)] -= beyond[1];
    }
    for (const WatchedLimit& limit : grid[t].limits) {
      const Cone& circle = duals.cones[limit.cone];
      by_x[limit.breach] = breach_price - duals.linear[limit.row] - circle.head;
      const auto pull = [&](const std::vector<Lanes>& slopes, const Lanes& price_of_flow) {
        const Lanes* slope = slopes.data();
        for (int j = 0; j < batteries; ++j) {
          by_x[battery_variable(t, j) + net] -= *slope++ * price_of_flow;
          by_x[battery_variable(t, j) + reactive] -= *slope++ * price_of_flow;
        }
        for (const Relief& relief : grid[t].reliefs) by_x[relief.share] -= *slope++ * price_of_flow;
      };
      pull(limit.along, circle.a);
      if (limit.is_circle()) pull(limit.across, circle.b);
    }
  }
}

void Operation::centre(double mu, Tile::Border at, std::vector<Lanes>& point, Rows& slack) const {
  const double usual_kw = data->usual_kw;
  point.resize(x.size());
  fill(point, 0.0);
  const Lanes error_price = cap_price(at);
  for (int t = 0; t < steps; ++t) {
    for (int j = 0; j < batteries; ++j) {
      const double gross_kw = 0.5 * at[border.power(j)];
      point[battery_variable(t, j) + gross] = gross_kw;
      point[battery_variable(t, j) + net] = -gross_kw * stored[j].by_m / stored[j].by_p;  // stores nothing
    }
    for (const WatchedLimit& limit : grid[t].limits)
      point[limit.breach] = mu * grid[t].emphasis / breach_price;
    for (const Relief& relief : grid[t].reliefs) {
      point[relief.share] = mu / (2 * mu + abs(relief.cost) / grid[t].emphasis);
      if (relief.contract < 0) continue;
      const Lanes past_size = relief.load() * point[relief.share] - at[border.contract(relief.contract)];
      point[relief.beyond()] = max(past_size, 0.0) + mu * grid[t].emphasis / (weight * relief.beyond_price);
    }
    // Where the two rows' duals add up to the prices of a miss.
    const Lanes miss = import_at(t, point) - grid[t].plan - at[offset(t)];
    const Lanes width =
        min(mu / (grid[t].over_price + grid[t].under_price + 2.0 * error_price), 100 * usual_kw);
    point[over_variable(t)] = 0.5 * miss + width + root(0.25 * square(miss) + square(width));
  }
  slacks(point, at, slack);
  for (int t = 0; t < steps; ++t) {
    for (int j = 0; j < batteries; ++j) {
      const Lanes room = 0.1 * std::max(at[border.energy(j)], at[border.power(j)]);
      for (const int row : {full, empty}) {
        slack.linear[battery_row(t, j) + row] = max(slack.linear[battery_row(t, j) + row], room);
      }
    }
    if (border.has_peak) {
      slack.linear[import_row(t) + below_peak] = max(slack.linear[import_row(t) + below_peak], usual_kw);
    }
    for (const WatchedLimit& limit : grid[t].limits) {
      Cone& flow = slack.cones[limit.cone];
      flow.head = max(flow.head, root(square(flow.a) + square(flow.b)) + min(limit.rating, usual_kw));
    }
  }
}

}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"
