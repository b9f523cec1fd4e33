#include "replay/linear_grid.hpp"

#include <algorithm>
#include <cmath>

namespace essplan::replay {
namespace {

double dot(const Power& a, const Power& b) { return a.p * b.p + a.q * b.q; }

}  // namespace

bool LinearGrid::are_close(const Tangent& a, const Tangent& b) const {
  return a.has_limit_of(b) &&
         (a.kind < Tangent::top || dot(a.direction, b.direction) > 1 - margins_.loading / 2);
}

LinearGrid::LinearGrid(const Tree& swept, const Margins& margins)
    : tree(swept), margins_(margins), paths_(swept.size(), {0.0, 0.0, 1.0}) {
  for (int l = 1; l < tree.size(); ++l) {
    const double r = paths_[tree[l].parent].r + tree[l].r, x = paths_[tree[l].parent].x + tree[l].x;
    paths_[l] = {r, x, std::max(std::hypot(r, x), 1e-15)};
  }
}

void LinearGrid::find_broken(const GridState& state, std::vector<Tangent>& broken) const {
  const auto beyond = [&](Tangent::Kind kind, int l) {
    const double v = state.nodes[l].v;
    return kind == Tangent::undervoltage ? tree[l].v_min - v : v - tree[l].v_max;
  };
  broken.clear();
  for (int l = 1; l < tree.size(); ++l) {
    const int up = tree[l].parent;
    for (const auto kind : {Tangent::undervoltage, Tangent::overvoltage}) {
      if (beyond(kind, l) <= rounding || (up > 0 && beyond(kind, l) <= beyond(kind, up))) continue;
      std::erase_if(broken, [&](const Tangent& other) { return other.has_limit_of({kind, up}); });
      broken.push_back({kind, l});
    }
    const auto& here = state.nodes[l];
    const double at_top = dot(here.top, here.top) / here.top_rating2;
    const double at_bottom = dot(here.bottom, here.bottom) / here.bottom_rating2;
    if (std::max(at_top, at_bottom) <= 1 + rounding) continue;
    const Power& flow = at_top > at_bottom ? here.top : here.bottom;
    const double size = std::sqrt(dot(flow, flow));
    broken.push_back(
        {at_top > at_bottom ? Tangent::top : Tangent::bottom, l, {flow.p / size, flow.q / size}});
  }
}

double LinearGrid::excess(const Tangent& limit, const GridState& state) const {
  const int l = limit.node;
  const auto& here = state.nodes[l];
  if (limit.kind >= Tangent::top) {
    const double aim = (1 - margins_.loading) * rating_kva(limit.kind, l, state);
    return dot(limit.direction, limit.kind == Tangent::top ? here.top : here.bottom) - aim;
  }
  const double beyond = limit.kind == Tangent::undervoltage ? tree[l].v_min - here.v : here.v - tree[l].v_max;
  return (beyond + margins_.voltage) / (2 * paths_[l].z);
}

Power LinearGrid::effect(const Tangent& limit, int node) const {
  const int junction = tree.junction(limit.node, node);
  if (limit.kind >= Tangent::top) return junction == limit.node ? limit.direction : Power{};
  const double scale = (limit.kind == Tangent::undervoltage ? 1 : -1) / paths_[limit.node].z;
  return {scale * paths_[junction].r, scale * paths_[junction].x};
}

double LinearGrid::rating_kva(Tangent::Kind end, int l, const GridState& state) const {
  return std::sqrt(end == Tangent::top ? state.nodes[l].top_rating2 : state.nodes[l].bottom_rating2);
}

}  // namespace essplan::replay
