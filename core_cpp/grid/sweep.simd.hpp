// The AR-OPF at given injections, for eight snapshots at once.
//
// Let a + jb be the power that leaves branch l's series impedance, and c v what node l's shunts draw.
//
//   true    a = p + cp v + Σ_children (a + r f)      f = (a² + b²) / v      v = v_up − 2(r a + x b) − |z|² f
//   lower   â = p + cp v + cp_source (v̄ − v) + Σ â                         v̄ = v̄_up − 2(r â + x b̂)
//   upper   ā = p + cp v + Σ (ā + r f̄)
//           f̄ = max[(max(â², ā²) + max(b̂², b̄²)) / v, (max(â², (ā + r f̄)²) + max(b̂², (b̄ + x f̄)²)) / v_up]
//
// and likewise for b, with q, cq and x. The relaxation is exact, so its optimum has the least solution of
// these equations, and sweeping them finds that. Block 1's lossless model is the `lower` line with v = v̄.
//
// The true flows also follow the local controls. A tap parts one end of the pi section from its node, and
// that end has a voltage of its own. The bounds hold only without controls.
#pragma once

#include "grid/controls.simd.hpp"

namespace essplan::ESSPLAN_ISA {

// The worst limit of each kind, by how far it is exceeded: in squared voltage, or as squared loading − 1.
struct WorstLimits {
  Largest under, over, current;  // tags: the node; for currents, twice the node, plus 1 at the bottom

  WorstLimits() {}
};

struct Terminal {
  double p, q, v;
};

// One end of a branch: the power that passes it, away from the slack bus, and the kVA permitted there now.
struct BranchEnd {
  Lanes p, q, allowed;  // infinite if unrated

  Lanes apparent() const { return root(square(p) + square(q)); }
  Lanes excess() const { return apparent() - allowed; }
};

class Sweep {
 public:
  struct Flow {
    Lanes a, b, f, v;
  };

  Sweep(const Tree& tree, bool lossless);

  // Sets p and q, the voltage above and the inverters. What the inverters absorb is kept out of q.
  void load(const Injections& injections, const Snapshots& snapshots);

  // Squared. It holds until the next load.
  void set_slack(const Lanes& v);

  // Keeps a tapped node's ratio, by which it multiplies the voltage, where it is put.
  void hold_ratio(int node, const Lanes& ratio);
  Lanes ratio(int node) const { return tree[node].tapped ? root(controls.tap(node).ratio) : Lanes(1.0); }

  bool has_bounds() const { return !controls.act() && !tree.has_controls(); }

  // Forgets the voltages of the last snapshots, from which the next ones would start.
  void restart();

  // Solves the true flows for p and q. Returns the losses: NaN in a lane with no solution.
  Lanes solve_flows();

  // What the nodes' own shunts consume. It is imported, like the losses, but is no loss.
  Lanes shunt_draw() const;

  // A quick test on the true flows: true only if no bound can be near a limit, in any lane.
  bool is_clear_of_limits();

  // Solves the bounds. Unless `exactly` is set, one sweep is enough where it finds no limit near.
  WorstLimits solve_bounds(bool exactly);

  // The piece that is largest at the branch end which `tag` names, as in WorstLimits.
  Limit current_limit(int tag, int lane) const;
  Terminal terminal(const Limit& limit, int lane) const;

  BranchEnd true_end(int node, bool bottom) const;

  // Whether a tap lies between this end's shunt and its node; and between its rated current and the node.
  bool is_shunt_behind_tap(int node, bool bottom) const {
    return tree[node].tapped && (tree.tap(node).side != Tap::top) == bottom;
  }
  bool is_rated_behind_tap(int node, bool bottom) const {
    return bottom && tree[node].tapped && tree.tap(node).side == Tap::after_line;
  }

  // The squared loading of a branch's fuller end.
  Lanes true_loading2(int node) const;
  Lanes bound_loading2(int node, bool bottom) const;

  // Whether a limit that is exceeded by this much, which may be negative, is worth watching.
  static bool is_near(Limit::Kind kind, double excess) {
    return excess > (kind == Limit::min_voltage || kind == Limit::max_voltage ? near_voltage : -0.05);
  }

  const Tree& tree;
  const bool lossless;
  std::vector<Lanes> p, q;
  std::vector<Flow> flow, lower, upper;  // lower has no f, and upper no v
  std::vector<Lanes> inverse_v;          // at the bottom of the series impedance, so before any tap there
  Controls controls;

 private:
  static constexpr double near_voltage = -2e-4;

  template <bool controlled>
  Lanes sweep_true();
  Lanes sweep_controlled(int sweep);
  Lanes pass_tap(int node, const Lanes& drop);
  Lanes sweep_lower();
  Lanes sweep_upper();
  WorstLimits worst_limits() const;

  // A branch is clear of its rating if f · by_current + (the losses below it)² / v · by_losses ≤ 1.
  struct Screen {
    double z, by_current, by_losses;
  };

  std::vector<Screen> screens_;
  double longest_path_ = 0.0;             // the largest sum of |z| from the root
  std::vector<Lanes> below_a_, below_b_;  // sums over children; zero between sweeps
};

}  // namespace essplan::ESSPLAN_ISA
