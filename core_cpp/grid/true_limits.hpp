// The grid's limits on the true flows: how far each is passed, and how that moves with consumption.
#pragma once

#include <cstddef>
#include <vector>

#include "grid/injections.hpp"
#include "grid/network.hpp"

namespace essplan {

// Voltages are squared. A current's excess is in kVA, at the end of the branch where it is larger.
enum class LimitKind { min_voltage, max_voltage, current };
constexpr int limit_kinds = 3;

// Negative where a limit is kept, −∞ where there is none, and NaN in a snapshot with no solution.
struct LimitExcess {
  std::vector<double> excess;  // [snapshot][kind][node]
  std::vector<double> losses;  // [snapshot]
};

LimitExcess limit_excess(const Network& network, const Injections& injections, int workers);

struct LimitAt {
  std::size_t snapshot;
  int node;
  LimitKind kind;
};

struct LimitSlopes {
  std::vector<double> by_p, by_q;  // [limit][node]
};

LimitSlopes limit_slopes(const Network& network, const Injections& injections,
                         const std::vector<LimitAt>& limits);

}  // namespace essplan
