#pragma once

#include <vector>

#include "grid/injections.hpp"
#include "grid/network.hpp"

namespace essplan {

// The AR-OPF's variables at given injections, each [snapshot][node]. Under local controls, the bounds are
// the true values.
struct BranchFlow {
  std::vector<double> v;              // squared
  std::vector<double> v_bound;        // v̄; this and the loadings only if asked for
  std::vector<double> loading;        // of the fuller end, 1 at the rating
  std::vector<double> loading_bound;  // as the ampacity cones see it
};

BranchFlow branch_flow(const Network& network, const Injections& injections, bool with_bounds, int workers);

// How far block 1's lossless squared voltages lie outside their limits at the worst node, [snapshot].
struct VoltageExcess {
  std::vector<double> under, over;
  std::vector<int> under_node, over_node;
};

VoltageExcess lossless_voltage_excess(const Network& network, const Injections& injections, int workers);

}  // namespace essplan
