#include <stdexcept>

#include "grid/limit.hpp"
#include "grid/tree.hpp"

#include "support/simd_begin.hpp"

#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

// A sweep gains one to two digits, so the error that is left is smaller still.
constexpr double settled_voltage = 1e-7;
constexpr double settled_bounds = 1e-10;
constexpr int most_sweeps = 200;
constexpr const char* no_controls = "the AR-OPF has no local controls, and no margin by direction";

Lanes larger_square(const Lanes& a, const Lanes& b) { return max(square(a), square(b)); }

}  // namespace

Sweep::Sweep(const Tree& swept, bool without_losses)
    : tree(swept),
      lossless(without_losses),
      p(swept.size()),
      q(p),
      flow(swept.size()),
      lower(flow),
      upper(flow),
      inverse_v(p),
      controls(swept),
      screens_(swept.size()),
      below_a_(p),
      below_b_(p) {
  std::vector<double> path(tree.size());
  for (int l = 1; l < tree.size(); ++l) {
    const auto& node = tree[l];
    const double z = std::sqrt(node.z2);
    path[l] = path[node.parent] + z;
    longest_path_ = std::max(longest_path_, path[l]);
    // Of the rating, the series current and the shunts may take 85%, and thrice the losses below 10%.
    const double inverse_rating = std::sqrt(std::max(node.inverse_rating2_top, node.inverse_rating2_bottom));
    const double shunts = std::hypot(node.g_top, node.b_top) + std::hypot(node.g_bottom, node.b_bottom);
    const double room = std::max(0.85 - shunts * inverse_rating, 1e-9);
    screens_[l] = {z, std::pow(inverse_rating / room, 2), std::pow(30 * inverse_rating, 2)};
  }
  set_slack(tree.v_slack());
  restart();
}

void Sweep::load(const Injections& injections, const Snapshots& snapshots) {
  load_injections(injections, snapshots, p, q);
  set_slack(slack_voltage(tree, injections, snapshots));
  controls.load(injections.inverters, snapshots);
}

void Sweep::set_slack(const Lanes& v) {
  flow[0].v = lower[0].v = v;
  inverse_v[0] = 1.0 / v;
}

void Sweep::hold_ratio(int node, const Lanes& ratio) {
  TapState& tap = controls.tap(node);
  tap.lowest = tap.highest = square(ratio);
}

void Sweep::restart() {
  const Lanes v = flow[0].v, inverse = inverse_v[0];
  for (int l = 1; l < tree.size(); ++l) {
    flow[l].v = lower[l].v = v;
    inverse_v[l] = inverse;
  }
  controls.restart(v);
}

Lanes Sweep::solve_flows() {
  Lanes change = 0.0;
  const double settled = lossless ? settled_bounds : settled_voltage;
  if (lossless && !has_bounds()) throw std::invalid_argument(no_controls);
  for (int sweep = 0; sweep < most_sweeps; ++sweep) {
    change = lossless ? sweep_lower() : controls.act() ? sweep_controlled(sweep) : sweep_true<false>();
    if (!any_above(change, settled)) break;
  }
  Lanes losses = 0.0;
  if (!lossless) {
    for (int l = 0; l < tree.size(); ++l) losses += tree[l].loss_r * flow[l].f + tree[l].loss_g * flow[l].v;
    for (const Tap& tap : tree.taps()) {
      const auto& node = tree[tap.node];
      losses += (tap.side == Tap::top ? node.g_top : node.g_bottom) * controls.tap(tap.node).inner;
    }
  }
  return if_greater(2 * settled, change, losses, std::nan(""));
}

Lanes Sweep::shunt_draw() const {
  Lanes drawn = 0.0;
  if (lossless) return drawn;
  for (int l = 0; l < tree.size(); ++l) {
    if (tree[l].g_shunt != 0.0) drawn += tree[l].g_shunt * flow[l].v;
  }
  return drawn;
}

// The bounds differ from the true flows by the losses below, which also raise v̄ along the path.
bool Sweep::is_clear_of_limits() {
  if (lossless || !has_bounds()) return false;
  Lanes load = 0.0, under = -1.0, over = -1.0;
  for (int l = tree.size() - 1; l > 0; --l) {
    const Screen& screen = screens_[l];
    const Lanes lost = screen.z * flow[l].f + below_a_[l];
    below_a_[l] = 0.0;
    below_a_[tree[l].parent] += lost;
    load = max(load, screen.by_current * flow[l].f + screen.by_losses * square(lost) * inverse_v[l]);
    under = max(under, tree[l].v_min - flow[l].v);
    over = max(over, flow[l].v - tree[l].v_max);
  }
  const Lanes rise = 4 * longest_path_ * below_a_[0];
  below_a_[0] = 0.0;
  return !any_above(load, 1.0) && !any_above(max(under, over + rise), near_voltage) && !any_above(rise, 0.01);
}

WorstLimits Sweep::solve_bounds(bool exactly) {
  if (!has_bounds()) throw std::invalid_argument(no_controls);
  if (lossless) return worst_limits();
  for (int l = 1; l < tree.size(); ++l) {
    lower[l].v = flow[l].v;
    upper[l].f = flow[l].f;
  }
  const Lanes first_change = sweep_lower();
  sweep_upper();
  if (!exactly) {
    // While v̄ is this close to v, later sweeps move the bounds far less than the first did.
    const WorstLimits worst = worst_limits();
    bool near = any_above(first_change, 5e-3);
    for (int lane = 0; lane < lane_count; ++lane) {
      near |= is_near(Limit::min_voltage, worst.under.value[lane]) ||
              is_near(Limit::max_voltage, worst.over.value[lane] + first_change[lane]) ||
              is_near(Limit::top_current, worst.current.value[lane]);
    }
    if (!near) return worst;
  }
  for (int sweep = 0; sweep < most_sweeps && any_above(sweep_lower(), settled_bounds);) ++sweep;
  for (int sweep = 0; sweep < most_sweeps && any_above(sweep_upper(), settled_bounds);) ++sweep;
  return worst_limits();
}

Lanes Sweep::sweep_controlled(int sweep) {
  const Lanes change = sweep_true<true>();
  if (!controls.has_volt_var()) return change;
  return max(controls.follow_curve(sweep, [&](int l) { return flow[l].v; }), change);
}

template <bool controlled>
Lanes Sweep::sweep_true() {
  for (int l = tree.size() - 1; l > 0; --l) {
    const auto& node = tree[l];
    Lanes a = p[l] + node.cp * flow[l].v + below_a_[l];
    Lanes b = q[l] + node.cq * flow[l].v + below_b_[l];
    if (controlled) b += controls.inverter_q[l];
    if (controlled && node.tapped) {
      const Lanes& inner = controls.tap(l).inner;
      const bool top = tree.tap(l).side == Tap::top;
      (top ? below_a_[node.parent] : a) += (top ? node.g_top : node.g_bottom) * inner;
      (top ? below_b_[node.parent] : b) -= (top ? node.b_top : node.b_bottom) * inner;
    }
    const Lanes f = (square(a) + square(b)) * inverse_v[l];
    below_a_[l] = below_b_[l] = 0.0;
    below_a_[node.parent] += a + node.r * f;
    below_b_[node.parent] += b + node.x * f;
    flow[l].a = a;
    flow[l].b = b;
    flow[l].f = f;
  }
  below_a_[0] = below_b_[0] = 0.0;
  Lanes change = 0.0;
  for (int l = 1; l < tree.size(); ++l) {
    const auto& node = tree[l];
    Flow& here = flow[l];
    const Lanes drop = 2 * node.r * here.a + 2 * node.x * here.b + node.z2 * here.f;
    if (controlled && node.tapped) {
      change = max(change, pass_tap(l, drop));
      continue;
    }
    const Lanes v = flow[node.parent].v - drop;
    change = max(change, abs(v - here.v));
    here.v = v;
    inverse_v[l] = 1.0 / v;
  }
  return change;
}

// Sets the voltages on both sides of the tap, and returns their change.
Lanes Sweep::pass_tap(int l, const Lanes& drop) {
  const Tap& given = tree.tap(l);
  TapState& tap = controls.tap(l);
  const Lanes& above = flow[tree[l].parent].v;
  const bool top = given.side == Tap::top;
  tap.move_towards(top ? (given.v_set + drop) / above : given.v_set / (above - drop));
  const Lanes inner = top ? tap.ratio * above : above - drop;
  const Lanes v = top ? inner - drop : tap.ratio * inner;
  const Lanes change = max(abs(inner - tap.inner), abs(v - flow[l].v));
  tap.inner = inner;
  flow[l].v = v;
  inverse_v[l] = 1.0 / (top ? v : inner);
  return change;
}

Lanes Sweep::sweep_lower() {
  const auto& actual = lossless ? lower : flow;
  for (int l = tree.size() - 1; l > 0; --l) {
    const auto& node = tree[l];
    const Lanes rise = lower[l].v - actual[l].v;
    lower[l].a = p[l] + node.cp * actual[l].v + node.cp_source * rise + below_a_[l];
    lower[l].b = q[l] + node.cq * actual[l].v + node.cq_source * rise + below_b_[l];
    below_a_[l] = below_b_[l] = 0.0;
    below_a_[node.parent] += lower[l].a;
    below_b_[node.parent] += lower[l].b;
  }
  below_a_[0] = below_b_[0] = 0.0;
  Lanes change = 0.0;
  for (int l = 1; l < tree.size(); ++l) {
    const auto& node = tree[l];
    const Lanes v = lower[node.parent].v - (2 * node.r * lower[l].a + 2 * node.x * lower[l].b);
    change = max(change, abs(v - lower[l].v));
    lower[l].v = v;
  }
  return change;
}

// Returns the largest change of a branch's apparent losses, as a share of the power at the root.
Lanes Sweep::sweep_upper() {
  Lanes change = 0.0;
  for (int l = tree.size() - 1; l > 0; --l) {
    const auto& node = tree[l];
    const Flow& low = lower[l];
    Flow& high = upper[l];
    high.a = p[l] + node.cp * flow[l].v + below_a_[l];
    high.b = q[l] + node.cq * flow[l].v + below_b_[l];
    const Lanes at_bottom = larger_square(low.a, high.a) + larger_square(low.b, high.b);
    const Lanes at_top =
        larger_square(low.a, high.a + node.r * high.f) + larger_square(low.b, high.b + node.x * high.f);
    const Lanes f = max(at_bottom * inverse_v[l], at_top * inverse_v[node.parent]);
    change = max(change, abs(f - high.f) * (std::abs(node.r) + std::abs(node.x)));
    high.f = f;
    below_a_[l] = below_b_[l] = 0.0;
    below_a_[node.parent] += high.a + node.r * f;
    below_b_[node.parent] += high.b + node.x * f;
  }
  const Lanes size = abs(below_a_[0]) + abs(below_b_[0]) + 1.0;
  below_a_[0] = below_b_[0] = 0.0;
  return change / size;
}

Lanes Sweep::bound_loading2(int l, bool bottom) const {
  const auto& node = tree[l];
  const int end = bottom ? l : node.parent;
  const double g = bottom ? node.g_bottom : node.g_top, b = bottom ? node.b_bottom : node.b_top;
  const double sign = bottom ? -1.0 : 1.0;
  const Lanes &v = flow[end].v, &v_bound = lower[end].v;
  const Lanes low_p = lower[l].a + sign * g * (g < 0 ? v_bound : v);
  const Lanes low_q = lower[l].b - sign * b * (b > 0 ? v_bound : v);
  const Lanes high_p = upper[l].a + sign * g * v + (bottom ? 0.0 : node.r) * upper[l].f;
  const Lanes high_q = upper[l].b - sign * b * v + (bottom ? 0.0 : node.x) * upper[l].f;
  return (larger_square(low_p, high_p) + larger_square(low_q, high_q)) * inverse_v[end] *
         (bottom ? node.inverse_rating2_bottom : node.inverse_rating2_top);
}

BranchEnd Sweep::true_end(int l, bool bottom) const {
  const auto& node = tree[l];
  const Flow& here = flow[l];
  const Lanes& at_node = flow[bottom ? l : node.parent].v;
  const Lanes& v = is_shunt_behind_tap(l, bottom) ? controls.tap(l).inner : at_node;
  const Lanes active = bottom ? here.a - node.g_bottom * v : here.a + node.r * here.f + node.g_top * v;
  const Lanes reactive = bottom ? here.b + node.b_bottom * v : here.b + node.x * here.f - node.b_top * v;
  const double rating2 = 1.0 / (bottom ? node.inverse_rating2_bottom : node.inverse_rating2_top);
  const Lanes allowed = root((is_rated_behind_tap(l, bottom) ? v : at_node) * rating2);
  return {active, reactive, if_greater(0.0, active, tree.back_rating_share(l) * allowed, allowed)};
}

Lanes Sweep::true_loading2(int l) const {
  if (tree[l].tapped || tree[tree[l].parent].tapped || tree.back_rating_share(l) != 1.0) {
    const BranchEnd top = true_end(l, false), bottom = true_end(l, true);
    return square(max(top.apparent() / top.allowed, bottom.apparent() / bottom.allowed));
  }
  const auto& node = tree[l];
  const Flow& here = flow[l];
  const Lanes& above = flow[node.parent].v;
  const Lanes top = square(here.a + node.r * here.f + node.g_top * above) +
                    square(here.b + node.x * here.f - node.b_top * above);
  const Lanes bottom = square(here.a - node.g_bottom * here.v) + square(here.b + node.b_bottom * here.v);
  return max(top * inverse_v[node.parent] * node.inverse_rating2_top,
             bottom * inverse_v[l] * node.inverse_rating2_bottom);
}

WorstLimits Sweep::worst_limits() const {
  WorstLimits worst;
  for (int l = 1; l < tree.size(); ++l) {
    worst.under.offer(tree[l].v_min - (lossless ? lower : flow)[l].v, l);
    worst.over.offer(lower[l].v - tree[l].v_max, l);
    if (lossless) continue;
    worst.current.offer(bound_loading2(l, false) - 1.0, 2 * l);
    worst.current.offer(bound_loading2(l, true) - 1.0, 2 * l + 1);
  }
  return worst;
}

Terminal Sweep::terminal(const Limit& limit, int lane) const {
  const int l = limit.node;
  const auto& node = tree[l];
  const bool bottom = limit.kind == Limit::bottom_current;
  const int end = bottom ? l : node.parent;
  const double g = bottom ? node.g_bottom : node.g_top, b = bottom ? node.b_bottom : node.b_top;
  const double sign = bottom ? -1.0 : 1.0;
  const double v = flow[end].v[lane], v_bound = lower[end].v[lane], f = bottom ? 0.0 : upper[l].f[lane];
  return {limit.upper_p ? upper[l].a[lane] + sign * g * v + node.r * f
                        : lower[l].a[lane] + sign * g * (g < 0 ? v_bound : v),
          limit.upper_q ? upper[l].b[lane] - sign * b * v + node.x * f
                        : lower[l].b[lane] - sign * b * (b > 0 ? v_bound : v),
          v};
}

Limit Sweep::current_limit(int tag, int lane) const {
  const auto kind = tag % 2 == 1 ? Limit::bottom_current : Limit::top_current;
  const Terminal low = terminal({tag / 2, kind, false, false}, lane);
  const Terminal high = terminal({tag / 2, kind, true, true}, lane);
  return {tag / 2, kind, std::abs(high.p) > std::abs(low.p), std::abs(high.q) > std::abs(low.q)};
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
