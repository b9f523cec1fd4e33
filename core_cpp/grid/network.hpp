#pragma once

#include <vector>

namespace essplan {

// An ideal transformer at one end of a branch, which multiplies the voltage by a ratio on the way down.
// A regulator takes the ratio that holds its node at the set point, as far as its range allows.
struct Tap {
  // A winding is tapped inside the rated terminals. A line's tap follows the line's rated end.
  enum Side { top, bottom, after_line };

  int node = 0;
  Side side = after_line;
  double ratio_min = 1.0, ratio_max = 1.0;  // equal at a fixed tap
  double v_set = 1.0;                       // squared
};

// A radial grid in per unit on a base of 1 kVA, so that powers are in kW and kvar.
// Node 0 is the slack bus, nodes are numbered depth first, and branch l joins parent[l] (its top) to
// node l (its bottom) as a pi section. Transformer ratios are folded into each node's voltage base.
// A shunt draws (g - jb) v, where v is the squared voltage. Entry 0 of a branch's array is unused.
//
//   losses = Σ_branches (r f + g_top v_top + g_bottom v_bottom),   f: the squared series current
//   import = the nodes' net consumption + losses + Σ_nodes g_shunt v
//
// If `connection` is 1, branch 1 is the impedance of the grid above. It moves the voltages, but what it
// dissipates is neither lost nor imported. One leg of a star of three windings may have a negative r or x.
struct Network {
  std::vector<int> parent;
  std::vector<double> r, x;
  std::vector<double> g_top, b_top, g_bottom, b_bottom;
  std::vector<double> g_shunt, b_shunt;           // at the node, outside any branch's rating
  std::vector<double> rating_top, rating_bottom;  // kVA at v = 1; infinite if unrated
  std::vector<double> v_min, v_max;               // squared; 0 and infinity if unlimited
  double v_slack = 1.0;                           // squared
  std::vector<int> busless{};  // open ends and points inside a branch, where no load can be shed or added
  int connection = 0;          // the node at which the import is metered
  std::vector<Tap> taps{};     // in order of node
  std::vector<double> back_rating_share{};  // of the ratings, while power flows to the slack bus; empty if 1
  std::vector<double> voltage_scale{};      // a bus's voltage in per unit over √v; empty if 1

  int size() const { return static_cast<int>(parent.size()); }

  // Whether it has what the AR-OPF cannot state.
  bool has_controls() const { return !taps.empty() || !back_rating_share.empty(); }

  // Throws std::invalid_argument unless the arrays are equally long and the order is depth first.
  void check() const;
};

}  // namespace essplan
