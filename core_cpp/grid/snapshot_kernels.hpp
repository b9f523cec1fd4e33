// The vector kernels behind power_flow.hpp, branch_flow.hpp and true_limits.hpp.
#pragma once

#include <cstddef>

#include "grid/branch_flow.hpp"
#include "grid/power_flow.hpp"
#include "grid/tree.hpp"
#include "grid/true_limits.hpp"
#include "support/isa.hpp"

namespace essplan {

struct SnapshotRange {
  const Tree& tree;
  const Injections& injections;
  std::size_t first, end;
};

struct Extremes {
  std::vector<double> min_v, max_v, max_loading2;
};

ESSPLAN_FOR_EACH_ISA(void ladder_range(const SnapshotRange& range, PowerFlow& out, Extremes& extremes))
ESSPLAN_FOR_EACH_ISA(void branch_flow_range(const SnapshotRange& range, BranchFlow& out))
ESSPLAN_FOR_EACH_ISA(void lossless_range(const SnapshotRange& range, VoltageExcess& out))
ESSPLAN_FOR_EACH_ISA(void limit_excess_range(const SnapshotRange& range, LimitExcess& out))
ESSPLAN_FOR_EACH_ISA(void find_limit_slopes(const Tree& tree, const Injections& injections,
                                            const std::vector<LimitAt>& limits, LimitSlopes& out))

}  // namespace essplan
