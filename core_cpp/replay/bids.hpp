// What each battery asks for its power in one step, and the powers that follow where no limit binds.
#pragma once

#include <span>
#include <vector>

#include "replay/linear_grid.hpp"
#include "replay/problem.hpp"

namespace essplan::replay {

// A battery may draw `kw` more, at this cost a kWh.
struct Bid {
  double price, kw;
  int battery;
};

// Each battery starts at its strongest discharge, and its bids lead from there to its strongest charge.
struct Bids {
  std::vector<double> least_kw;  // [battery]
  std::vector<Bid> list;         // the cheapest first

  // From the worth of stored energy, [battery][cell].
  void set_priced(const Fleet& fleet, const double* energy_value, double energy_price,
                  std::span<const double> energy_kwh, double hours);

  // Each battery would rather stay at `power`, and asks `price` to leave it either way.
  void set_around(const Fleet& fleet, std::span<const Power> power, double price,
                  std::span<const double> energy_kwh, double hours);

  void set_fixed(std::span<const Power> power);

  // The cheapest active powers when the plan wants the batteries to draw `due_kw` in all.
  void accept(double due_kw, const Prices& prices, std::span<Power> power) const;
};

// What the rating and the stored energy allow in one step, as a positive power.
double reach_kw(const Battery& battery, bool charging, double energy_kwh, double hours);

// Covers `due_kw` in proportion to the energy that each battery can still take or give.
void share(const Fleet& fleet, double due_kw, std::span<const double> energy_kwh, double hours,
           std::span<Power> power);

}  // namespace essplan::replay
