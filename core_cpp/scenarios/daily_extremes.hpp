#pragma once

#include <vector>

#include "grid/injections.hpp"
#include "grid/tree.hpp"
#include "support/isa.hpp"

namespace essplan {

// By AC power flow, [day][five values]: the highest loading (1 at the rating, and infinite if a step has no
// solution); in per unit the lowest and the highest voltage of the nodes that are buses, and the least
// distance to a voltage limit, which is negative beyond it; and the highest import.
ESSPLAN_FOR_EACH_ISA(std::vector<double> daily_extremes(const Tree& tree, const std::vector<int>& is_bus,
                                                        const Injections& days, int workers))

}  // namespace essplan
