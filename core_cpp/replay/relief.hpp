// The cheapest way to keep the limits in one step: a linear programme that alternates with the AC power flow.
//
// It chooses among the batteries' bids, their reactive power, a miss of the plan, shedding and curtailment.
// Each round adds a tangent for each limit that the power flow finds broken, and moves the earlier ones to
// where the power flow puts them. So the answer holds in AC, though the slopes are those of a lossless grid.
#pragma once

#include <span>
#include <vector>

#include "replay/bids.hpp"
#include "replay/linear_grid.hpp"
#include "replay/problem.hpp"
#include "replay/small_program.hpp"

namespace essplan::replay {

// The order in which a controller tries things where the prices do not say.
struct Penalties {
  double reactive;   // for each kvar away from the usual
  double violation;  // for each kVA past a limit
};

class Relief {
 public:
  struct Step {
    double plan_kw;
    Prices prices;
    const Terms& terms;
    Penalties penalties;
    const Bids& bids;
    bool may_set_q;
    std::span<const Power> sheddable;  // [node]: the net consumption; empty if nothing may be cut
  };

  Relief(const LinearGrid& grid, const Fleet& fleet) : grid_(grid), fleet_(fleet) {}

  void begin(const Step& step, std::span<const Power> start);

  // `state` is the power flow at `power` and `cut`. Returns false, and leaves them, once they have settled.
  //
  // Inexact slopes can make the answer swing between two points for ever. So `in_haste` it settles for the
  // first that keeps the limits, and backs away from a limit by as much as it has just passed it.
  bool improve(const GridState& state, bool in_haste);

  std::vector<Power> power;  // [battery]
  std::vector<Power> cut;    // [node]: added to its consumption

 private:
  // What one unit of a column adds to a node's consumption.
  struct Action {
    int node, battery;  // The battery is -1 for shedding and curtailment.
    Power draw;
    bool serves_peak = true;
  };

  struct Row {
    enum Kind { plan, peak, limit, battery_rating };

    Kind kind;
    Tangent tangent{};   // for a battery's rating, the node is the battery
    int violation = -1;  // the column by which the row may be missed
    double backing = 0;  // kVA
  };

  void add_action(const Action& action, double cost, double most, double now);
  void add_row(const Row& row);
  bool add_broken_limits(const GridState& state, bool backs_away);
  bool add_broken_ratings();
  double coefficient(const Row& row, const Action& action) const;
  double excess(const Row& row, const GridState& state) const;
  void apply();

  const LinearGrid& grid_;
  const Fleet& fleet_;
  SmallProgram program_;
  std::vector<Action> actions_;  // the programme's first columns
  std::vector<double> applied_;  // [action]
  std::vector<Row> rows_;
  std::vector<double> matrix_;  // [row][action]
  std::vector<Power> origin_;   // [battery]: its power with no action taken
  std::vector<Tangent> broken_;
  std::vector<double> scratch_;
  double plan_kw_ = 0, peak_kw_ = 0, surplus_price_ = 0, violation_price_ = 0;
};

}  // namespace essplan::replay
