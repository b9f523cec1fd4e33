// The active and the reactive side of a network, in one form: a series loss z f, and shunts that draw c v.
#pragma once

#include <array>
#include <vector>

#include "grid/network.hpp"

namespace essplan::conic {

// In a lower-bound flow, a shunt that draws takes the true voltage v and one that feeds the upper bound.
struct Shunt {
  double draws = 0.0;  // the sum of the positive c
  double feeds = 0.0;  // and of the negative

  void add(double c) { (c > 0.0 ? draws : feeds) += c; }
  bool empty() const { return draws == 0.0 && feeds == 0.0; }

  template <class T>
  T exact(const T& v) const {
    return (draws + feeds) * v;
  }
  template <class T>
  T least(const T& v, const T& v_bar) const {
    return draws * v + feeds * v_bar;
  }
};

struct Side {
  std::vector<double> z;           // r or x
  std::vector<Shunt> top, bottom;  // of each branch
  std::vector<Shunt> node;         // all that meet at a node, the ends of branches included
};

// The active side (c = g), then the reactive (c = -b).
inline std::array<Side, 2> sides_of(const Network& network) {
  const auto side = [&](const auto& z, double sign, const auto& top, const auto& bottom, const auto& own) {
    const std::vector<Shunt> none(z.size());
    Side result{z, none, none, none};
    for (int l = 0; l < network.size(); ++l) {
      result.node[l].add(sign * own[l]);
      if (l == 0) continue;
      result.top[l].add(sign * top[l]);
      result.bottom[l].add(sign * bottom[l]);
      result.node[network.parent[l]].add(sign * top[l]);
      result.node[l].add(sign * bottom[l]);
    }
    return result;
  };
  return {side(network.r, 1.0, network.g_top, network.g_bottom, network.g_shunt),
          side(network.x, -1.0, network.b_top, network.b_bottom, network.b_shunt)};
}

}  // namespace essplan::conic
