// Checks an operation against the AC grid, and models the grid afresh around it.
#pragma once

#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// `is_solved` says whether the operation has duals yet.
AcCheck linearise_operation(Operation& operation, const Linearisation& request,
                            std::span<const LimitId> critical, Tile::Border at, bool is_solved);

}  // namespace essplan::one_cost::ESSPLAN_ISA
