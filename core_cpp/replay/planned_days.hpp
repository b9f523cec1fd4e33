// Shows a valuation the AC power flow of each step of the planning days.
#pragma once

#include "replay/valuation.hpp"
#include "support/isa.hpp"

namespace essplan {

// `planned.drawn.storage` holds how the plan runs the batteries.
ESSPLAN_FOR_EACH_ISA(void observe_days(const Tree& tree, const replay::Days& planned,
                                       replay::Valuation& valuation))

}  // namespace essplan
