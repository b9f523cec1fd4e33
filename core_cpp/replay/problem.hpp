// What a replay is given, and what it records. Consumption and charging are positive; prices are per kWh.
#pragma once

#include <cmath>
#include <functional>
#include <limits>
#include <vector>

#include "grid/injections.hpp"
#include "grid/tree.hpp"

namespace essplan::replay {

constexpr double unlimited = std::numeric_limits<double>::infinity();

struct Battery {
  int node;
  double max_kw;  // and kvar, in either direction
  double min_kwh, max_kwh, initial_kwh;
  double efficiency;  // one way
  double wear;        // the price of discharge

  double stored_kw(double p) const { return p > 0 ? p * efficiency : p / efficiency; }
};

struct Fleet {
  std::vector<Battery> batteries;
  bool circular;  // p² + q² ≤ max_kw², besides each being within max_kw
};

// One that moves by whole positions.
struct Regulator {
  int node;
  double set_point_pu, band_pu;  // The band is the full width.
  std::vector<double> ratios;    // rising
};

// Of one step.
struct Prices {
  double shortfall, surplus;  // of import over the plan, and under it
  double energy;              // of the batteries' net power
};

// What may be turned down at a node. A price is infinite where that is not allowed.
struct NodeRelief {
  double shedding, curtailment;
  double contract, contract_kw;  // load that is turned down before any is shed
};

// What holds in every step of a priced replay.
struct Terms {
  std::vector<NodeRelief> reliefs;  // [node]
  double highest_price = 0;         // of all that is priced, to scale what has no price
  double peak_kw = unlimited;       // the import to stay under
  double over_peak = 0;             // the price of more
  bool sheds_for_peak = false;
};

// A battery's range of energy is covered by this many equal cells. Two of them meet at its initial energy.
constexpr int energy_cells = 64;

struct Cells {
  explicit Cells(const Battery& battery)
      : kwh((battery.max_kwh - battery.min_kwh) / (energy_cells - 1)),
        origin_kwh(battery.initial_kwh - kwh * std::ceil((battery.initial_kwh - battery.min_kwh) / kwh)) {}

  double position(double energy_kwh) const { return (energy_kwh - origin_kwh) / kwh; }

  double kwh, origin_kwh;
};

// What the priced controller knows a day ahead.
struct Policy {
  Terms terms;
  const Prices* prices;             // [day][step]
  const double *usual_p, *usual_q;  // [day][step][battery]: the mean of the planning days
  const double* energy_value;       // [table][step][battery][cell]: the worth of a kWh held after the step
  const int* table;                 // [day]
  double restoring_share;           // of a battery's power, with which a day's plan wins back its charge
  bool restores_evenly;             // by one offset for the whole day
};

struct Days {
  Injections drawn;
  const double* plan_kw;  // [day][step]
};

// Limits are undervoltage, overvoltage and overload.
struct Trace {
  std::vector<double> plan_kw, connection_kw, losses_kw;  // [day][step]
  std::vector<double> p_kw, q_kvar;                       // [day][step][battery]
  std::vector<double> energy_kwh;   // [day][step + 1][battery]: before each step, and at the end
  std::vector<Adjustment> relief;   // what was shed, turned down or curtailed
  std::vector<double> extremes;     // [day][lowest voltage, highest voltage, highest loading], squared
  std::vector<int> held_by_limits;  // [day]: whether the built-in controller had to act on a limit
  std::vector<int> broken_steps;    // [day][limit][node]
  std::vector<double> excess;       // [limit][node]: the worst, of squared voltage or of loading over 1
  std::vector<int> tap_operations, tap_position;  // [day][regulator]; the position is that at the end
  int collapsed_day = -1, collapsed_step = -1;    // where the power flow had no solution; the run ends there
};

// One step of several days of one type with idle batteries, as a user's controller sees it.
struct Observation {
  int first_day = 0, days = 0, step = 0;
  std::vector<double> plan_kw, energy_price;           // [day][step]
  std::vector<double> error_kw;                        // [day]
  std::vector<double> past_error_kw;                   // [day][earlier step]
  std::vector<double> voltage_pu, loading_percent;     // [day][node]
  std::vector<double> energy_kwh, min_p_kw, max_p_kw;  // [day][battery]

  void restart(int next_step) {
    days = 0, step = next_step;
    for (auto* values :
         {&plan_kw, &energy_price, &error_kw, &past_error_kw, &energy_kwh, &min_p_kw, &max_p_kw}) {
      values->clear();
    }
  }
};

struct OwnController {
  // Writes kW and kvar as [day][battery]. It may spoil the observation.
  std::function<void(Observation&, double* p_kw, double* q_kvar)> call;
  bool takes_all_days = false;  // at once, or else eight at a time
};

// Each `length` days are one sequence, in which a day starts as the one before ended.
struct Replay {
  const Tree& tree;
  const std::vector<int>& is_bus;  // [node]: whether its voltage is reported
  const Fleet& fleet;
  const std::vector<Regulator>& regulators;  // parents first
  const Policy* policy;             // Without one, the batteries only follow the plan, and nothing is shed.
  const OwnController& controller;  // if set, in place of the built-in one
  const Days& days;
  std::size_t length;
  const double* start_kwh;    // [sequence][battery]
  const int* start_position;  // [sequence][regulator]; negative where it is not known
};

}  // namespace essplan::replay
