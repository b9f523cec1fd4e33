// The convex problem of running the batteries through eight scenarios, and the rules of a battery.
//
// In each step a battery has a net power p, a gross power m = charge + discharge, and a reactive power q.
// Its energy e, counted from the day's start, rises by stored_by_p · p + stored_by_m · m. The rows are
//
//   m + p ≥ 0     m − p ≥ 0     charge_room · C − e ≥ 0     discharge_room · C + e ≥ 0     R ≥ |(m, q)|
//
// The import is linear in the powers and in what is shed. With miss = import − base plan − offset,
//
//   over ≥ 0      under = over − miss ≥ 0       peak − import ≥ 0
//
// The losses are a quadratic in the batteries' powers. The grid's limits and the buses that may shed are
// added to a step only when a linearisation finds that it needs them, so most steps have no grid at all.
#pragma once

#include "one_cost/cone.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

static_assert(tile_width == lane_count);

inline double total(const Lanes& values) {
  double sum = 0.0;
  for (int lane = 0; lane < lane_count; ++lane) sum += values[lane];
  return sum;
}

// NaN if any lane is.
inline double largest(const Lanes& values) {
  double most = values[0];
  for (int lane = 1; lane < lane_count; ++lane) {
    if (values[lane] > most || values[lane] != values[lane]) most = values[lane];
  }
  return most;
}

// Places within a battery's variables, and within its linear rows.
enum BatteryVariable { net, gross, reactive, battery_variables };
enum BatteryRow { charging, discharging, full, empty, battery_rows };
// Places within the rows that follow those of a step's batteries.
enum ImportRow { over, under, below_peak };

// A value for each row: slacks, or duals.
struct Rows {
  std::vector<Lanes> linear;
  std::vector<Cone> cones;

  void resize_like(const Rows& other) {
    linear.resize(other.linear.size());
    cones.resize(other.cones.size());
  }
};

struct BatteryStep {
  Lanes import_p;
  Lanes cost_p, cost_q;
  Lanes charge_price, discharge_price;  // of the direction not taken; no part of the true cost
  // From the last linearisation, for the choice of direction: the solve's net power, the smaller of its
  // charge and its discharge, and the most that a kW of that can gain.
  Lanes solved_p, both_ways, burning_gain;
};

// The power through a branch, along and across its direction at the last linearisation.
struct Flow {
  Lanes along, across;
};

// rating + breach ≥ |flow|. A voltage limit is a flow with nothing across. The breach is dear, and is there
// so that every problem has a solution.
struct WatchedLimit {
  LimitId id;
  bool at_bottom;  // Each end of a branch is a cone of its own.
  int breach, row, cone, form;
  Lanes rating;
  Flow constant;
  std::vector<Lanes> along, across;  // slopes by each battery's p and q, then by each of the step's reliefs

  bool is_circle() const { return id.kind == LimitId::current; }
};

// The share, from 0 to 1, of a bus's net load or net export that is turned down.
struct Relief {
  int node;
  int share, row;  // The next row is its upper bound.
  Lanes p, q;      // added to consumption by the whole of it
  Lanes import, cost, curvature;
  // Under a contract, the load turned down beyond its size is one more variable, at the higher price:
  //   beyond ≥ 0     beyond + size − share · load ≥ 0
  int contract;  // -1 for none
  double beyond_price;

  int beyond() const { return share + 1; }
  int beyond_row() const { return row + 2; }
  int rows() const { return contract < 0 ? 2 : 4; }
  Lanes load() const { return max(-p, 0.0); }
};

struct GridStep {
  Lanes import, plan;  // the first with all variables at 0; the second before its offset
  Lanes over_price, under_price, energy_price;  // of a kW for the step
  Lanes emphasis;                               // see `emphasise`
  int forms = 1;  // linear forms in the powers: the import, and each limit's one or two
  std::vector<WatchedLimit> limits;
  std::vector<Relief> reliefs;
};

struct Operation {
  Operation(const Fleet& fleet, const TileScenarios& scenarios);

  int battery_variable(int step, int battery) const {
    return step * step_variables + battery * battery_variables;
  }
  BatteryStep& battery_step(int step, int battery) { return battery_steps[step * batteries + battery]; }
  std::size_t snapshot(int lane, int step) const {
    return std::size_t(scenarios->scenario[lane]) * steps + step;
  }
  int over_variable(int step) const { return battery_variable(step, batteries); }
  int battery_row(int step, int battery) const { return step * step_rows + battery * battery_rows; }
  int import_row(int step) const { return battery_row(step, batteries); }
  int offset(int step) const { return border.offset(offset_block[step]); }
  // The Hessian of the cost is the same in p and in q, and joins no p to a q.
  const Lanes& curvature_of(int step, int i, int j) const {
    return curvature[(step * batteries + i) * batteries + j];
  }

  // Calls `visit` with the node of each battery and relief, and with what it adds to consumption now.
  template <class Visit>
  void for_each_device(int step, const Visit& visit) const {
    for (int j = 0; j < batteries; ++j) {
      const Lanes* own = &x[battery_variable(step, j)];
      visit(fleet->batteries[j].node, own[net], own[reactive]);
    }
    for (const Relief& relief : grid[step].reliefs)
      visit(relief.node, relief.p * x[relief.share], relief.q * x[relief.share]);
  }

  // Takes over the iterate, directions, limits and reliefs of a like operation. Linearise it next.
  void continue_from(const Operation& other);
  void watch(int step, LimitId limit, bool at_bottom);
  void offer_relief(int step, int node, int contract, const Lanes& p, const Lanes& q, const Lanes& cost);
  // Where a limit is broken unless something acts, prices are far above the usual ones. The rows there get
  // as much more weight in the barrier, or their duals would take dozens of iterations to grow.
  void emphasise(int step, const Lanes& excess, const Lanes& past_relief);
  void barrier_weights(std::vector<Lanes>& linear, std::vector<Lanes>& cones) const;

  Lanes import_change(int step, const std::vector<Lanes>& point) const;
  Lanes import_at(int step, const std::vector<Lanes>& point) const {
    return grid[step].import + import_change(step, point);
  }
  Flow flow_change(int step, const WatchedLimit& limit, const std::vector<Lanes>& point) const;
  // What a cap on the dispatch error adds to the price of a kW's miss.
  Lanes cap_price(Tile::Border at) const {
    return border.has_error_cap ? at[border.error_price()] * hours : Lanes(0.0);
  }
  // What the load that a relief turns down beyond its contract adds to its cost.
  Lanes beyond_cost(const Relief& relief, Tile::Border at) const {
    if (relief.contract < 0) return 0.0;
    const Lanes beyond = relief.load() * x[relief.share] - at[border.contract(relief.contract)];
    return weight * relief.beyond_price * max(beyond, 0.0);
  }
  // What one more kW of import would cost, by the duals.
  Lanes import_price(int step, const Rows& duals, Tile::Border at) const;

  void slacks(const std::vector<Lanes>& point, Tile::Border at, Rows& out) const;
  void slack_changes(const std::vector<Lanes>& change, Tile::Border border_change, Rows& out) const;
  // Of x. With `is_true`, the miss and the load beyond a contract are the least that they can be, and no
  // direction has a price.
  double cost(Tile::Border at, bool is_true) const;
  // The Lagrangian's gradient at x with these duals. The energy rows act on the powers with the duals z.
  void gradient(const Rows& duals, Tile::Border at, std::vector<Lanes>& by_x,
                std::vector<Lanes>& by_border) const;
  // A point far from all bounds, whose products s·z are `mu`.
  void centre(double mu, Tile::Border at, std::vector<Lanes>& point, Rows& slack) const;

  const Fleet* fleet;
  const Case* data;
  const TileScenarios* scenarios;
  BorderLayout border;
  int steps, batteries, step_variables, step_rows;
  const int* offset_block;

  Lanes probability, hours, weight;  // The weight is the present value of the hours.
  double breach_price;
  struct Storing {
    double by_p, by_m;
  };
  std::vector<Storing> stored;  // [battery]

  std::vector<BatteryStep> battery_steps;  // [step][battery]
  std::vector<Lanes> curvature;
  std::vector<GridStep> grid;
  Lanes constant_cost;
  std::minstd_rand lots;  // for shaking the directions

  std::vector<Lanes> x;
  Rows s, z;
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
