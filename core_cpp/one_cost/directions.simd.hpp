// Keeps a battery from charging and discharging at once, which would burn energy.
//
// The convex problem allows both, so it bounds the true cost. To reach a true operation, each step gets a
// direction, and the other direction gets a price that outweighs any gain from burning. That price is zero
// at the present operation and positive elsewhere, so the true cost falls from one solve to the next.
#pragma once

#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// Gives a battery the one-way power that stores what its charge and discharge stored together.
inline void take_out_burning(Operation& operation, int step, int battery) {
  Lanes* powers = &operation.x[operation.battery_variable(step, battery)];
  BatteryStep& terms = operation.battery_step(step, battery);
  terms.solved_p = powers[net];
  terms.both_ways = max(0.5 * (powers[gross] - abs(powers[net])), 0.0);
  const auto [by_p, by_m] = operation.stored[battery];
  if (by_m == 0.0) return;
  const Lanes stored = by_p * powers[net] + by_m * powers[gross];
  powers[net] = stored * if_greater(stored, 0.0, 1 / (by_p + by_m), 1 / (by_p - by_m));
  powers[gross] = abs(powers[net]);
}

// What a kW of discharge gains, with the charge that makes up for it, where consumption earns `worth`.
inline Lanes burning_gain(const Operation& operation, int battery, const Lanes& worth) {
  const Battery& terms = operation.fleet->batteries[battery];
  return max((1 / (terms.one_way * terms.one_way) - 1) * worth - operation.weight * terms.wear_price, 0.0);
}

// The row's dual takes up half of the change, so that the next solve starts near its answer.
inline void change_price(Operation& operation, int row, Lanes& price, const Lanes& changed) {
  Lanes& dual = operation.z.linear[row];
  const Lanes moved = max(dual + 0.5 * (changed - price), 0.1 * dual);
  dual = moved;
  price = changed;
}

inline void set_prices(Operation& operation, int step, int battery, const Lanes& way, const Lanes& price) {
  BatteryStep& terms = operation.battery_step(step, battery);
  const int row = operation.battery_row(step, battery);
  change_price(operation, row + discharging, terms.discharge_price, if_greater(way, 0.0, price, 0.0));
  change_price(operation, row + charging, terms.charge_price, if_greater(way, 0.0, 0.0, price));
}

// A step keeps the direction in which its energy moves. Where the relaxation burnt energy, a real battery
// comes nearest by alternating, so such steps discharge in the share in which they did (sum-up rounding).
inline void choose_directions(Operation& operation, Tile::Border at, Directions choice) {
  for (int j = 0; j < operation.batteries; ++j) {
    const double idle = settings::idle_share * at[operation.border.power(j)];
    Lanes owed = 0.0;
    for (int t = 0; t < operation.steps; ++t) {
      const BatteryStep& terms = operation.battery_step(t, j);
      const Lanes before = max(terms.charge_price, terms.discharge_price);
      const Lanes burns = if_greater(terms.both_ways, idle, 1.0, 0.0),
                  is_first = if_greater(before, 0.0, 0.0, burns);
      const Lanes price = max(settings::wrong_way_margin * terms.burning_gain,
                              if_greater(burns, 0.0, settings::wrong_way_growth * before, before));
      const Lanes& p = operation.x[operation.battery_variable(t, j) + net];
      const double turned = (t + (choice == Directions::turn_odd)) % 2 - 0.5;
      Lanes way = if_greater(abs(p), idle, p, choice == Directions::follow ? terms.solved_p : Lanes(turned));

      const Lanes discharge = terms.both_ways + max(-terms.solved_p, 0.0);
      owed += if_greater(is_first, 0.0, discharge / (2.0 * terms.both_ways + abs(terms.solved_p)), 0.0);
      way = if_greater(is_first, 0.0, 0.5 - owed, way);
      owed -= if_greater(way, 0.0, 0.0, is_first);
      for (int lane = 0; choice == Directions::shake && lane < lane_count; ++lane) {
        const auto& scenario = operation.scenarios->scenario;
        if (lane > 0 && scenario[lane] == scenario[lane - 1]) {
          way[lane] = way[lane - 1];
        } else if (operation.lots() < settings::shaken_share * operation.lots.max()) {
          way[lane] = -way[lane];
        }
      }
      set_prices(operation, t, j, way, choice == Directions::free ? Lanes(0.0) : price);
    }
  }
}

}  // namespace essplan::one_cost::ESSPLAN_ISA
