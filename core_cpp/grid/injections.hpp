#pragma once

#include <cstddef>
#include <vector>

#include "grid/prosumption.hpp"

namespace essplan {

// Consumption added at one node in one snapshot. Snapshots count steps through all scenarios.
struct Adjustment {
  std::size_t snapshot;
  int node;
  double p, q;
};

// Everything that the nodes draw, without a copy of the prosumption.
struct Injections {
  Prosumption prosumption;
  Prosumption storage;                  // as many snapshots as the prosumption, or no columns
  std::vector<Adjustment> adjustments;  // in order of snapshot

  std::size_t snapshots() const { return prosumption.scenarios * prosumption.steps; }
};

}  // namespace essplan
