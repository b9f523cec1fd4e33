#include "conic/price_taker.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>
#include <map>
#include <numbers>
#include <vector>

namespace essplan::conic {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

// A convex piecewise-linear function, up to a constant.
class Convex {
 public:
  void add_distance(double from, double weight) {
    kinks_[from] += 2.0 * weight;
    fall_ += weight;
    rise_ += weight;
  }
  // Each limits the slope at one end, and returns the point where the limit starts to hold.
  double limit_fall(double limit) { return flatten(fall_, limit, true); }
  double limit_rise(double limit) { return flatten(rise_, limit, false); }

 private:
  double flatten(double& slope, double limit, bool left) {
    double point = left ? -infinity : infinity;
    while (slope > limit && !kinks_.empty()) {
      const auto kink = left ? kinks_.begin() : std::prev(kinks_.end());
      point = kink->first;
      if (kink->second > slope - limit) {
        kink->second -= slope - limit;
        slope = limit;
      } else {
        slope -= kink->second;
        kinks_.erase(kink);
      }
    }
    return point;
  }

  std::map<double, double> kinks_;  // where the slope grows, and by how much
  double fall_ = 0.0, rise_ = 0.0;  // the steepness far to the left and far to the right
};

}  // namespace

SizeSlopes size_slopes(const PriceTaker& battery, std::span<const double> active_price,
                       std::span<const double> reactive_price, double step_hours) {
  const std::size_t steps = active_price.size();
  std::vector<double> lowest(steps), highest(steps);
  Convex so_far;
  for (std::size_t t = 0; t < steps; ++t) {
    so_far.add_distance(active_price[t] / step_hours, step_hours * battery.power_kva / std::numbers::sqrt2);
    lowest[t] = so_far.limit_fall(battery.discharge_room * battery.energy_kwh);
    highest[t] = so_far.limit_rise(battery.charge_room * battery.energy_kwh);
  }
  SizeSlopes slopes;
  double next = 0.0;
  for (std::size_t t = steps; t-- > 0;) {
    const double w = std::min(std::max(next, lowest[t]), highest[t]);
    const double margin = std::abs(active_price[t] - step_hours * w) + std::abs(reactive_price[t]);
    slopes.power -= margin / std::numbers::sqrt2;
    slopes.energy -= w < next ? battery.charge_room * (next - w) : battery.discharge_room * (w - next);
    next = w;
  }
  return slopes;
}

}  // namespace essplan::conic
