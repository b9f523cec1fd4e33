// One ideal battery against a day's errors, with no grid.
//
// Taking as much of each error as the battery can leaves the least error in all, and leaves it as late as
// possible. The slopes come from m, the error that one more kWh in store will cause: it is +1 before a step
// that ends full, −1 before one that ends empty, and 0 after the last of them. That m solves the dual
// problem, so the slopes give a valid cut even where the leftover has a kink.
#pragma once

#include <span>

namespace essplan::storage {

struct PooledBattery {
  double power_kw, charge_room_kwh, discharge_room_kwh;
};

struct PooledDay {
  double leftover_kwh = 0.0;
  double by_power = 0.0, by_charge_room = 0.0, by_discharge_room = 0.0;
};

// Writes what the battery draws into `p_kw`, which is as long as `target_kw`.
PooledDay absorb(const PooledBattery& battery, std::span<const double> target_kw, std::span<double> p_kw);

}  // namespace essplan::storage
