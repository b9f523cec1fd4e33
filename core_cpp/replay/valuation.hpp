// The worth of stored energy, as a hydro plant values its water: what one more kWh saves in the rest of the
// day, on average over the planning days. It is high before a peak of load, and negative before a surplus.
//
// Each battery is valued alone, while the others run as planned. A step's cost g is convex and piecewise
// linear in the energy d that it stores, so V(E) = min_d g(d) + V_next(E + d) is too, and its pieces are
// those of the two, merged by slope.
#pragma once

#include <span>
#include <vector>

#include "replay/linear_grid.hpp"
#include "replay/problem.hpp"

namespace essplan::replay {

// What it costs to end a day away from the initial energy.
struct Midnight {
  double refill_price;  // of energy early in the next day
  double surcharge;     // on each kWh, either way
};

// What the planning days of one type ask of the batteries, whatever the prices.
class Valuation {
 public:
  Valuation(Fleet fleet, Terms terms, std::vector<double> probability, std::size_t steps);

  // `state` has the batteries at `battery_kw` and nothing cut. `loads` is each node's net consumption.
  void observe(std::size_t day, std::size_t step, const LinearGrid& grid, const GridState& state,
               std::span<const Power> loads, double plan_kw, const double* battery_kw);

  // [step][battery][cell], as `Policy` holds them.
  std::vector<double> energy_values(std::span<const Prices> prices, const Midnight& midnight) const;

  std::size_t steps() const { return steps_; }
  std::size_t batteries() const { return fleet_.batteries.size(); }

 private:
  // From `kw` on, away from the limit's safe side, each kW of the battery needs `cut` kW of relief.
  struct Relieved {
    double kw, cut, price;  // the price is per kW of the battery
  };

  struct Step {
    bool is_known = false;  // not where only shedding gives the power flow a solution
    double on_plan_kw = 0, at_peak_kw = 0;
    double shedding = unlimited, curtailment = unlimited;  // the cheapest anywhere
    std::vector<Relieved> rising, falling;                 // as the battery's power does
  };

  struct Piece {
    double slope, kwh;
  };
  using Pieces = std::vector<Piece>;  // of a convex function of energy, by rising slope

  std::vector<Relieved> merit_order(double sign, const Battery& battery, double battery_kw,
                                    const LinearGrid& grid, const GridState& state,
                                    std::span<const Power> loads) const;
  void add_cost(const Battery& battery, const Step& step, const Prices& prices, double sign,
                Pieces& cost) const;
  double balancing_worth(std::size_t battery, std::span<const Prices> prices, double refill_price) const;

  Fleet fleet_;
  Terms terms_;
  std::vector<double> probability_;  // [day]
  std::size_t steps_;
  double hours_;
  std::vector<Step> known_;  // [battery][day][step]
};

}  // namespace essplan::replay
