// What a linearisation knows of the step in hand.
#pragma once

#include "grid/adjoint.simd.hpp"
#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// A watched limit at the present operation, in kVA.
struct Tangent {
  std::vector<Slope> slopes;  // [node]
  Lanes excess, price;
  Lanes along_p, along_q;  // the direction of the flow
};

struct StepState {
  explicit StepState(int nodes) : p(nodes), q(nodes), losses(nodes), prices(nodes) {}

  Lanes marginal_import(int node) const { return 1.0 + losses[node].p; }

  int t = 0;
  std::vector<Lanes> p, q;  // [node]: the prosumption
  Lanes import, lost;
  Lanes import_price;
  // [node]. Their curvatures are summed over the node's whole path.
  std::vector<Slope> losses, prices;
  std::vector<Tangent> tangents;  // [watched limit], and perhaps more
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
