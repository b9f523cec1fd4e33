#include "storage/pooled.hpp"

#include <algorithm>
#include <cmath>

namespace essplan::storage {

PooledDay absorb(const PooledBattery& battery, std::span<const double> target_kw, std::span<double> p_kw) {
  const std::size_t steps = target_kw.size();
  const double hours = 24.0 / static_cast<double>(steps), power = battery.power_kw;
  double to_full = battery.charge_room_kwh / hours, to_empty = battery.discharge_room_kwh / hours;
  for (std::size_t t = 0; t < steps; ++t) {
    p_kw[t] = std::max(std::min(std::clamp(target_kw[t], -power, power), to_full), -to_empty);
    to_full -= p_kw[t];
    to_empty += p_kw[t];
  }
  PooledDay day;
  double m = 0.0;
  for (std::size_t t = steps; t-- > 0;) {
    const double error = target_kw[t] - p_kw[t];
    if (error == 0.0) continue;
    const double sign = error > 0.0 ? 1.0 : -1.0, slope = sign * m - 1.0;
    day.leftover_kwh += hours * std::abs(error);
    if (std::abs(p_kw[t]) >= power) {
      day.by_power += hours * slope;
    } else {
      (error > 0.0 ? day.by_charge_room : day.by_discharge_room) += slope;
      m = sign;
    }
  }
  return day;
}

}  // namespace essplan::storage
