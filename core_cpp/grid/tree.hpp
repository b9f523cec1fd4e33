#pragma once

#include <vector>

#include "grid/injections.hpp"
#include "grid/network.hpp"

namespace essplan {

// A network's constants, arranged for sweeping.
class Tree {
 public:
  // A node and the branch above it. All shunts that touch the node draw (cp + j cq) v together.
  // cp_source and cq_source are the parts of that which feed the grid, such as a cable's charging.
  // The node adds loss_r f + loss_g v to the losses, and its own shunts consume g_shunt v.
  // A shunt that a tap parts from its node is left out of these sums.
  struct Node {
    int parent;
    bool busless, tapped;
    double r, x, z2;
    double cp, cq, cp_source, cq_source;
    double loss_r, loss_g, g_shunt;
    double g_top, b_top, g_bottom, b_bottom;
    double inverse_rating2_top, inverse_rating2_bottom;
    double v_min, v_max;
  };

  explicit Tree(const Network& network);

  int size() const { return static_cast<int>(nodes_.size()); }
  const Node& operator[](int node) const { return nodes_[node]; }
  double v_slack() const { return v_slack_; }
  int connection() const { return connection_; }

  bool has_controls() const { return has_controls_; }
  const std::vector<Tap>& taps() const { return taps_; }
  int tap_index(int node) const { return tap_index_[node]; }  // only where the node is `tapped`
  const Tap& tap(int node) const { return taps_[tap_index_[node]]; }
  double back_rating_share(int node) const { return back_rating_share_[node]; }
  double voltage_scale(int node) const { return voltage_scale_[node]; }

  // The node at which the paths from a and b to the root meet, in constant time.
  int junction(int a, int b) const;

 private:
  std::vector<Node> nodes_;
  double v_slack_;
  int connection_;
  bool has_controls_;
  std::vector<Tap> taps_;
  std::vector<int> tap_index_;
  std::vector<double> back_rating_share_, voltage_scale_;
  std::vector<std::vector<int>> least_parent_;  // [k][i]: among the 2^k nodes from i on
};

}  // namespace essplan
