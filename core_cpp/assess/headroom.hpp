// Hosting capacity: the most power that one node alone can add, in every step, within the limits.
//
// 1. One pass over the year linearises each step's flow, and so estimates every node's headroom in it.
// 2. The true AC flow finds the headroom in the steps that those estimates rank hardest.
//
// A small feeder on a stiff supply is detached: the pass leaves it a linear model of all the rest, and it
// is then a task of its own. So the work grows with the count of feeders, and not with its square.
//
// A limit that is already broken in some step counts only where the new power adds to it: a rating between
// the node and the supply, a low voltage for load, a high one for generation. It must get no worse.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "assess/survey.hpp"

namespace essplan::assess {

enum Direction { load, generation };
inline double sign_of(int direction) { return direction == load ? 1.0 : -1.0; }

// A limit is named by 3 · node + its kind, where the node is numbered as in the whole area.
enum LimitKind { low_voltage, high_voltage, rating, limit_kinds };
constexpr int no_limit = -1, no_flow = -2;

// The least margin that a limit is taken to have, well above the flow's rounding. Both are squared.
constexpr double least_voltage_margin = 1e-6, least_loading_margin = 1e-4;

// What a detached feeder sees in one step, for a change in what it draws.
struct Supply {
  // by_p ΔP + by_q ΔQ ≤ 1
  struct Row {
    float by_p, by_q, limit;
  };

  float v, drop_by_p, drop_by_q;  // squared voltage
  Row rows[2][2];                 // [direction][voltage or rating]
};
constexpr std::size_t supply_floats = sizeof(Supply) / sizeof(float);

struct HeadroomTask {
  const Tree& tree;
  const Loads& loads;
  int first_name;                        // node l ≥ 1 is node first_name + l of the whole area
  std::span<const std::uint8_t> broken;  // by name
  std::span<const Supply> supply;        // [step]; empty unless this task was detached
  std::vector<int> detached;             // heads of the feeders that are left to other tasks
  SeriesStore& supplies;                 // gets a row for each
  std::vector<Profile> shapes;           // of PV, each with a peak of 1
  std::vector<int> shape_of;             // [node]; −1 for none
  double curtailed_share;

  int name(int node, LimitKind kind) const { return limit_kinds * (first_name + node) + kind; }
};

constexpr double not_known = std::numeric_limits<double>::quiet_NaN();

struct Bound {
  double kw = not_known;
  int limit = no_limit;
};

struct Headroom {
  Bound constant[2], firm_pv;  // [direction]
  double curtailed_pv_kw = not_known;
};

// [node]: NaN at the root, where there is no bus, and in a detached feeder.
std::vector<Headroom> headroom(const HeadroomTask& task, int workers);

// What follows is shared by the parts of the kernel.

// Of the nodes that stay in the task, in their order.
struct Layout {
  std::vector<int> own;    // their nodes
  std::vector<int> place;  // [node]: in `own`; −1 in a detached feeder
  std::vector<int> end;    // [node]: the first node after those behind it
  std::vector<int> depth;
};

// The step in which a node's own limits have the least room: [load, generation or PV][voltage or rating].
using Tightest = std::array<std::array<Peak, 2>, 3>;

struct Estimates {
  SeriesStore usage;                 // [2 · place + direction][step]: 1 over the headroom
  std::vector<std::uint8_t> regime;  // [step]: alike where the local controls are in a like state
};
constexpr int regimes = 18;

// The true AC flow, in eight steps at once.
class Probe {
 public:
  static constexpr int width = 8;

  struct Case {
    std::size_t step;
    double guess, most;  // kW; `most` may be infinite
  };

  virtual ~Probe() = default;

  // The headroom in each step; or `most`, with no limit named, where that much can be added.
  virtual std::array<Bound, width> bounds(int node, Direction direction,
                                          const std::array<Case, width>& cases) = 0;
};

}  // namespace essplan::assess

namespace essplan {
ESSPLAN_FOR_EACH_ISA(std::vector<assess::Tightest> estimate_block(const assess::HeadroomTask&,
                                                                  const assess::Layout&, assess::Block,
                                                                  assess::Estimates&))
ESSPLAN_FOR_EACH_ISA(std::unique_ptr<assess::Probe> make_probe(const assess::HeadroomTask&,
                                                               const assess::Layout&))
}  // namespace essplan
