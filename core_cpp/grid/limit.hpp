#pragma once

namespace essplan {

// One smooth, convex piece of a grid limit. An ampacity cone takes the larger of the lower and the upper
// bound, for P and for Q; each of the four combinations is a piece of its own.
struct Limit {
  enum Kind : char { min_voltage, max_voltage, top_current, bottom_current };

  int node = 0;
  Kind kind = min_voltage;
  bool upper_p = false, upper_q = false;

  bool operator==(const Limit&) const = default;
};

}  // namespace essplan
