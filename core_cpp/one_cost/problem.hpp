// The data of the one-cost model for one grid and one set of sites. Powers are in kW, prices in money a kWh.
#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <limits>
#include <vector>

#include "grid/injections.hpp"
#include "grid/network.hpp"
#include "grid/tree.hpp"

namespace essplan::one_cost {

constexpr int tile_width = 8;

// The days that stand for some years of one future, on one grid.
struct CaseData {
  Network network;
  Injections prosumption;
  std::vector<int> day_type;      // [scenario]
  std::vector<double> hours;      // [scenario]: of a year, that one step stands for; 0 leaves the day out
  std::vector<double> base_plan;  // [scenario][step]: the dispatch plan before its offset
  std::vector<int> offset_block;  // [day type][step], rising from 0
  std::vector<double> imbalance_price, surplus_price, energy_price;  // [scenario][step]
  std::vector<double> load_price, export_price;  // [node]: of turning it down; infinite where that is barred
  double loss_price;
  double dearest_relief;  // finite; it scales the price of breaking a limit
  double weight;          // the expected present value of 1 in each of the case's years
  double largest_kw;      // of the sums of the nodes' absolute powers
  double usual_kw;        // scales starting points and tolerances
};

struct LimitId {
  enum Kind { min_voltage, max_voltage, current };

  int node;
  Kind kind;

  auto operator<=>(const LimitId&) const = default;
};

// Scenarios of one day type that are solved together, one to a vector lane. Where they do not fill the
// lanes, the last is repeated, and its copies share its weight.
struct TileScenarios {
  int day_type;
  std::array<int, tile_width> scenario;
  std::array<double, tile_width> share;
};

// A case, with all that does not depend on the devices.
struct Case : CaseData {
  explicit Case(CaseData data);

  int steps() const { return static_cast<int>(prosumption.prosumption.steps); }
  int day_types() const { return static_cast<int>(offset_block.size()) / steps(); }
  int offsets(int type) const { return offset_block[(type + 1) * steps() - 1] + 1; }

  Tree tree;
  std::vector<double> probability;          // [scenario], within its day type
  std::vector<double> path_impedance;       // [node]: the sum of |z| from the root
  std::vector<double> regulated_impedance;  // [node]: the same from the nearest regulator above it
  std::vector<TileScenarios> tiles;
  double usual_weight;                          // the mean present value of one snapshot's hours
  double usual_price;                           // of the prices that a battery answers to
  double usual_load_price, usual_export_price;  // of relief; finite
};

// A battery in one case.
struct Battery {
  int node;
  double one_way;                      // the share of a charge that is stored
  double charge_room, discharge_room;  // shares of the capacity above and below the day's start
  double wear_price;
  int power, energy;  // places of its sizes among the shared variables
};

// A cheaper price for turning a node's load down, up to a size in kW.
struct Contract {
  int node;
  double price;
  int size;  // its place among the shared variables
};

// What stands in a case. `peak` and `error` are places among the shared variables, or -1.
struct Fleet {
  const Case* data;
  std::vector<Battery> batteries;
  std::vector<Contract> contracts;
  int peak = -1;   // at least every import
  int error = -1;  // equal to a year's dispatch error in kWh
  // Where the peak is dearer than relief: the import down to which that pays without storage.
  double shed_down_to = std::numeric_limits<double>::infinity();
};

// The variables z that cases share. They cost cost · z, and keep rows · z ≤ limits.
struct SharedVariables {
  std::vector<double> cost, start;
  std::vector<double> highest;  // Some optimum lies between 0 and these, which a proof of the bound needs.
  std::vector<int> is_fixed;
  std::vector<double> rows, limits;  // [row][variable] and [row]
};

// The order in which a tile sees the variables that it shares with others. These form the border of the
// Newton matrix. The last two kinds belong to its day type alone.
struct BorderLayout {
  int batteries, contracts, has_peak, has_error_cap, offsets;

  BorderLayout(const Fleet& fleet, int day_type)
      : batteries(static_cast<int>(fleet.batteries.size())),
        contracts(static_cast<int>(fleet.contracts.size())),
        has_peak(fleet.peak >= 0),
        has_error_cap(fleet.error >= 0),
        offsets(fleet.data->offsets(day_type)) {}

  int power(int battery) const { return battery; }
  int contract(int index) const { return batteries + index; }
  int peak() const { return contract(contracts); }
  int error_price() const { return peak() + has_peak; }
  int energy(int battery) const { return error_price() + has_error_cap + battery; }
  int offset(int block) const { return energy(batteries) + block; }
  int end_price(int battery) const { return offset(offsets) + battery; }  // holds the mean day's end
  int size() const { return end_price(batteries); }
};

}  // namespace essplan::one_cost
