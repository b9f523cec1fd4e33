// The grid's limits as linear functions of the nodes' consumption, by lossless DistFlow.
#pragma once

#include <vector>

#include "grid/tree.hpp"

namespace essplan::replay {

// A limit counts as broken beyond this, so that a bus may rest exactly on one.
constexpr double rounding = 1e-9;

struct Power {
  double p, q;
};

// One snapshot's AC power flow.
struct GridState {
  struct Node {
    double v;                            // squared
    Power top, bottom;                   // what flows down through the two ends of its branch
    double top_rating2, bottom_rating2;  // in kVA, squared, at the present voltages
  };

  std::vector<Node> nodes;
  double connection_kw;
};

// A voltage limit, or one tangent to the circle of a branch end's rating.
struct Tangent {
  enum Kind { undervoltage, overvoltage, top, bottom };

  Kind kind;
  int node;
  Power direction{};  // of the flow, for a rating

  bool has_limit_of(const Tangent& other) const { return kind == other.kind && node == other.node; }
};

// How far inside a limit the controller aims.
struct Margins {
  double voltage;  // squared per unit
  double loading;
};

// Each limit is scaled so that a kVA at its own node moves it by at most 1.
class LinearGrid {
 public:
  LinearGrid(const Tree& tree, const Margins& margins);

  // Whether the margin covers what lies between the two.
  bool are_close(const Tangent& a, const Tangent& b) const;

  // The limits to act on: each overloaded branch, and each voltage that is worse than its neighbours'.
  void find_broken(const GridState& state, std::vector<Tangent>& broken) const;

  // How far the state is past a line drawn just inside the limit, in kVA.
  double excess(const Tangent& limit, const GridState& state) const;

  // What a kW and a kvar consumed at `node` add to that.
  Power effect(const Tangent& limit, int node) const;

  double rating_kva(Tangent::Kind end, int node, const GridState& state) const;

  const Tree& tree;

 private:
  struct Path {
    double r, x, z;
  };

  Margins margins_;
  std::vector<Path> paths_;  // from the root to each node
};

}  // namespace essplan::replay
