#pragma once

#include <vector>

namespace essplan {

// A radial grid in per unit on a base of 1 kVA, so that powers are in kW and kvar.
// Node 0 is the slack bus, nodes are numbered depth first, and branch l joins parent[l] (its top) to
// node l (its bottom) as a pi section. Transformer ratios are folded into each node's voltage base.
// A shunt draws (g - jb) v, where v is the squared voltage. Entry 0 of a branch's array is unused.
struct Network {
  std::vector<int> parent;
  std::vector<double> r, x;
  std::vector<double> g_top, b_top, g_bottom, b_bottom;
  std::vector<double> g_shunt, b_shunt;           // at the node, outside any branch's rating
  std::vector<double> rating_top, rating_bottom;  // kVA at v = 1; infinite if unrated
  std::vector<double> v_min, v_max;               // squared; 0 and infinity if unlimited
  double v_slack = 1.0;                           // squared
  std::vector<int> busless{};  // open ends and points inside a branch, where no load can be shed or added

  int size() const { return static_cast<int>(parent.size()); }

  // Throws std::invalid_argument unless the arrays are equally long and the order is depth first.
  void check() const;
};

}  // namespace essplan
