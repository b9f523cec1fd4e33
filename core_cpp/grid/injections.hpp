#pragma once

#include <array>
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

// The reactive power that inverters absorb, on top of the prosumption's own. It owns no powers.
struct InverterControl {
  std::vector<int> node;               // of each column
  const double* fixed_q = nullptr;     // [snapshot][column], if any follows its active power
  const double* volt_var_q = nullptr;  // likewise, what each absorbs at the top of the curve
  std::array<double, 4> curve{};       // in per unit: −1 up to the first, 0 between the next two, then +1
};

// Everything that the nodes draw, without a copy of the prosumption.
struct Injections {
  Prosumption prosumption;
  Prosumption storage;                  // as many snapshots as the prosumption, or no columns
  std::vector<Adjustment> adjustments;  // in order of snapshot
  InverterControl inverters{};
  const double* slack_pu = nullptr;  // [snapshot], in place of the network's

  std::size_t snapshots() const { return prosumption.scenarios * prosumption.steps; }
};

}  // namespace essplan
