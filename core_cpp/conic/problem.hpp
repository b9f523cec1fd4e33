// What the conic form of block 2's subproblem is made from: one independent day for each scenario.
#pragma once

#include <cstdint>
#include <vector>

#include "grid/network.hpp"
#include "grid/prosumption.hpp"
#include "storage/battery.hpp"

namespace essplan::conic {

// The parts of the model that may be left out at one node and step. With all of them it is the printed form.
enum Part : std::uint8_t {
  reactive_unserved = 1,
  lower_voltage_limit = 2,
  upper_voltage_limit = 4,
  current_limit = 8,  // the branch's bound on its current, and its ratings
  all_parts = 15,
};

struct Battery {
  int node = 0;
  double power_kva = 0.0;
  double charge_kwh = 0.0;     // room above the initial state of energy
  double discharge_kwh = 0.0;  // and below it
};

// It owns none of the arrays that it points to.
struct Problem {
  Network network;
  std::vector<double> tightening_r;  // [node], or empty: priced like r, where the losses leave a current free
  Prosumption prosumption;
  std::vector<Battery> batteries;
  double loss_price = 0.0;               // per kWh
  double unserved_price = 0.0;           // per kWh and per kvarh
  const double* target_kw = nullptr;     // [scenario][step]
  const double* allowance_kw = nullptr;  // [scenario][step]; may be infinite
  const std::uint8_t* parts = nullptr;   // [scenario][step][node]; null for all parts
  bool cap_currents = true;              // whether the bounds on currents stay under Units::current_cap

  std::size_t snapshots() const { return prosumption.scenarios * prosumption.steps; }

  // Writes one snapshot's prosumption by node.
  void gather(std::size_t snapshot, double* p, double* q) const;
};

}  // namespace essplan::conic
