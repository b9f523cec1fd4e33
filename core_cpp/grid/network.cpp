#include "grid/network.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

namespace essplan {

void Network::check() const {
  if (parent.empty()) throw std::invalid_argument("a network needs at least its slack bus");
  for (const auto* values : {&r, &x, &g_top, &b_top, &g_bottom, &b_bottom, &g_shunt, &b_shunt, &rating_top,
                             &rating_bottom, &v_min, &v_max}) {
    if (values->size() != parent.size()) {
      throw std::invalid_argument("a network of " + std::to_string(parent.size()) +
                                  " nodes has an array of " + std::to_string(values->size()));
    }
  }
  for (const auto* values : {&back_rating_share, &voltage_scale}) {
    if (!values->empty() && values->size() != parent.size()) {
      throw std::invalid_argument("a network of " + std::to_string(parent.size()) +
                                  " nodes has an array of " + std::to_string(values->size()));
    }
  }
  int last = connection;
  for (const Tap& tap : taps) {
    if (tap.node <= last || tap.node >= size() || !(0 < tap.ratio_min && tap.ratio_min <= tap.ratio_max) ||
        !(tap.v_set > 0)) {
      throw std::invalid_argument("the tap at node " + std::to_string(tap.node) +
                                  " is out of place, or lacks a range or a set point");
    }
    last = tap.node;
  }
  for (const int node : busless) {
    if (node < 1 || node >= size()) {
      throw std::invalid_argument("a network of " + std::to_string(size()) + " nodes has the busless node " +
                                  std::to_string(node));
    }
  }
  if (connection != 0 && (connection != 1 || std::ranges::count(parent, 0) != 1)) {
    throw std::invalid_argument("the connection point must be node 0 or its only child, not node " +
                                std::to_string(connection));
  }
  std::vector<int> path{0};
  for (int node = 1; node < size(); ++node) {
    while (!path.empty() && path.back() != parent[node]) path.pop_back();
    if (path.empty()) {
      throw std::invalid_argument("node " + std::to_string(node) + " with parent " +
                                  std::to_string(parent[node]) + " is not in depth-first order");
    }
    path.push_back(node);
  }
}

}  // namespace essplan
