// The vector kernels behind power_flow.hpp and branch_flow.hpp. Each does the snapshots [first, end).
#pragma once

#include <cstddef>

#include "grid/branch_flow.hpp"
#include "grid/power_flow.hpp"
#include "grid/tree.hpp"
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

}  // namespace essplan
