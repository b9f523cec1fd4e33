#include "grid/tree.hpp"

#include <algorithm>
#include <bit>

namespace essplan {
namespace {

void add_shunt(Tree::Node& node, double g, double b) {
  node.cp += g;
  node.cq -= b;
  node.cp_source += std::min(g, 0.0);
  node.cq_source += std::min(-b, 0.0);
}

}  // namespace

Tree::Tree(const Network& network)
    : nodes_(network.parent.size()),
      v_slack_(network.v_slack),
      connection_(network.connection),
      has_controls_(network.has_controls()),
      taps_(network.taps),
      tap_index_(size()),
      back_rating_share_(network.back_rating_share),
      voltage_scale_(network.voltage_scale) {
  network.check();
  back_rating_share_.resize(size(), 1.0);
  voltage_scale_.resize(size(), 1.0);
  for (int index = 0; index < std::ssize(taps_); ++index) {
    nodes_[taps_[index].node].tapped = true;
    tap_index_[taps_[index].node] = index;
  }
  for (int l = 0; l < size(); ++l) {
    Node& node = nodes_[l];
    add_shunt(node, network.g_shunt[l], network.b_shunt[l]);
    node.g_shunt = network.g_shunt[l];
    if (l == 0) continue;
    node.parent = network.parent[l];
    node.r = network.r[l];
    node.x = network.x[l];
    node.z2 = node.r * node.r + node.x * node.x;
    node.g_top = network.g_top[l];
    node.b_top = network.b_top[l];
    node.g_bottom = network.g_bottom[l];
    node.b_bottom = network.b_bottom[l];
    node.inverse_rating2_top = 1.0 / (network.rating_top[l] * network.rating_top[l]);
    node.inverse_rating2_bottom = 1.0 / (network.rating_bottom[l] * network.rating_bottom[l]);
    node.v_min = network.v_min[l];
    node.v_max = network.v_max[l];
    node.loss_r = l > connection_ ? node.r : 0.0;
    if (!node.tapped || tap(l).side == Tap::top) {
      add_shunt(node, node.g_bottom, node.b_bottom);
      node.loss_g += node.g_bottom;
    }
    if (!node.tapped || tap(l).side != Tap::top) {
      add_shunt(nodes_[node.parent], node.g_top, node.b_top);
      nodes_[node.parent].loss_g += node.g_top;
    }
  }
  for (const int node : network.busless) nodes_[node].busless = true;
  least_parent_.push_back(network.parent);
  for (int span = 1; 2 * span <= size(); span *= 2) {
    std::vector<int> wider(size() - 2 * span + 1);
    const auto& narrower = least_parent_.back();
    for (std::size_t i = 0; i < wider.size(); ++i) wider[i] = std::min(narrower[i], narrower[i + span]);
    least_parent_.push_back(std::move(wider));
  }
}

// In depth-first order, the junction is the least parent of the nodes after a, up to b.
int Tree::junction(int a, int b) const {
  if (a == b) return a;
  if (a > b) std::swap(a, b);
  const int level = std::bit_width(static_cast<unsigned>(b - a)) - 1;
  return std::min(least_parent_[level][a + 1], least_parent_[level][b + 1 - (1 << level)]);
}

}  // namespace essplan
