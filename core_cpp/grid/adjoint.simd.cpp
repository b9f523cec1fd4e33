#include "grid/limit.hpp"
#include "grid/tree.hpp"

#include "support/simd_begin.hpp"

#include "grid/adjoint.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

// The relative error that may be left, as estimated from the last two changes.
constexpr double settled_losses = 1e-5;
constexpr double settled_limits = 1e-8;
constexpr int most_sweeps = 100;

template <class Record>
void clear(std::vector<Record>& records) {
  std::memset(static_cast<void*>(records.data()), 0, records.size() * sizeof(Record));
}

// All but the tolerance are sums of squares.
bool is_settled(const Lanes& change, const Lanes& last_change, const Lanes& size, double tolerance) {
  return !any_above(square(change) - tolerance * tolerance * size * max(change, last_change), 0.0);
}

// Shares the derivative of max(low², high²) between its two arguments.
struct LargerSquare {
  Lanes value, by_low, by_high;

  LargerSquare(const Lanes& low, const Lanes& high)
      : value(max(square(low), square(high))),
        by_low(if_greater(square(high), square(low), 0.0, 2.0 * low)),
        by_high(if_greater(square(high), square(low), 2.0 * high, 0.0)) {}
};

}  // namespace

Adjoint::Adjoint(const Sweep& sweep)
    : sweep_(sweep),
      tree_(sweep.tree),
      true_seed_(tree_.size()),
      lower_seed_(true_seed_),
      upper_seed_(true_seed_),
      multiplier_(true_seed_),
      below_(tree_.size()),
      inner_seed_(tree_.taps().size()),
      feedback_(tree_) {}

void Adjoint::of_losses(std::vector<Slope>& slopes) { of_draw(0.0, slopes); }

void Adjoint::of_grid_draw(std::vector<Slope>& slopes) { of_draw(1.0, slopes); }

void Adjoint::of_draw(double shunt_weight, std::vector<Slope>& slopes) {
  clear(slopes);
  if (sweep_.lossless) return;
  for (int l = 0; l < tree_.size(); ++l) {
    true_seed_[l] = {0.0, 0.0, tree_[l].loss_r, tree_[l].loss_g + shunt_weight * tree_[l].g_shunt};
  }
  for (const Tap& tap : tree_.taps()) {
    const auto& node = tree_[tap.node];
    inner_seed_[tree_.tap_index(tap.node)] = tap.side == Tap::top ? node.g_top : node.g_bottom;
  }
  solve_true(slopes, settled_losses);
}

Lanes Adjoint::of_limits(const std::array<const Limit*, lane_count>& limits, std::vector<Slope>& slopes) {
  clear(slopes);
  for (auto* seeds : {&true_seed_, &lower_seed_, &upper_seed_}) clear(*seeds);
  Lanes excess = 0.0;
  bool currents = false, bounds = sweep_.lossless;
  for (int lane = 0; lane < lane_count; ++lane) {
    if (limits[lane] == nullptr) continue;
    excess[lane] = seed_limit(*limits[lane], lane, slopes);
    currents |= limits[lane]->kind >= Limit::top_current;
    bounds |= limits[lane]->kind != Limit::min_voltage;
  }
  if (currents) solve_upper(slopes);
  if (bounds) solve_lower(slopes);
  if (!sweep_.lossless) solve_true(slopes, settled_limits);
  return excess;
}

Lanes Adjoint::of_true_limit(Limit limit, std::vector<Slope>& slopes) {
  clear(slopes);
  clear_true_seeds();
  const Lanes excess = seed_true_limit(limit, 1.0);
  solve_true(slopes, settled_limits);
  return excess;
}

Lanes Adjoint::of_true_limits(const std::array<Limit, lane_count>& limits, std::vector<Slope>& slopes) {
  clear(slopes);
  clear_true_seeds();
  Lanes excess;
  for (int lane = 0; lane < lane_count; ++lane) {
    Lanes weight = 0.0;
    weight[lane] = 1.0;
    excess[lane] = seed_true_limit(limits[lane], weight)[lane];
  }
  solve_true(slopes, settled_limits);
  return excess;
}

void Adjoint::clear_true_seeds() {
  clear(true_seed_);
  fill(inner_seed_, 0.0);
}

Lanes Adjoint::seed_true_limit(Limit limit, const Lanes& weight) {
  const int l = limit.node;
  const auto& node = tree_[l];
  Sweep::Flow& seed = true_seed_[l];
  if (limit.kind == Limit::min_voltage) {
    seed.v -= weight;
    return node.v_min - sweep_.flow[l].v;
  }
  if (limit.kind == Limit::max_voltage) {
    seed.v += weight;
    return sweep_.flow[l].v - node.v_max;
  }
  const bool bottom = limit.kind == Limit::bottom_current;
  const int end = bottom ? l : node.parent;
  const BranchEnd at = sweep_.true_end(l, bottom);
  const Lanes apparent = at.apparent();
  const Lanes by_p = if_greater(weight * apparent, 0.0, at.p / apparent, 0.0);
  const Lanes by_q = if_greater(weight * apparent, 0.0, at.q / apparent, 0.0);
  seed.a += by_p;
  seed.b += by_q;
  if (!bottom) seed.f += node.r * by_p + node.x * by_q;
  const auto seed_of = [&](bool inner) -> Lanes& {
    return inner ? inner_seed_[tree_.tap_index(l)] : true_seed_[end].v;
  };
  seed_of(sweep_.is_shunt_behind_tap(l, bottom)) +=
      bottom ? node.b_bottom * by_q - node.g_bottom * by_p : node.g_top * by_p - node.b_top * by_q;
  if ((bottom ? node.inverse_rating2_bottom : node.inverse_rating2_top) > 0.0) {
    const bool inner = sweep_.is_rated_behind_tap(l, bottom);
    const Lanes& v = inner ? sweep_.controls.tap(l).inner : sweep_.flow[end].v;
    seed_of(inner) -= if_greater(weight, 0.0, 0.5 * at.allowed / v, 0.0);
  }
  return apparent - at.allowed;
}

double Adjoint::seed_limit(const Limit& limit, int lane, std::vector<Slope>& slopes) {
  const int l = limit.node;
  const auto& node = tree_[l];
  if (limit.kind == Limit::max_voltage) {
    lower_seed_[l].v[lane] = 1.0;
    return sweep_.lower[l].v[lane] - node.v_max;
  }
  if (limit.kind == Limit::min_voltage) {
    (sweep_.lossless ? lower_seed_ : true_seed_)[l].v[lane] = -1.0;
    return node.v_min - (sweep_.lossless ? sweep_.lower : sweep_.flow)[l].v[lane];
  }
  // |S| − rating √v is convex, and its tangent is exact along the direction of S.
  const bool bottom = limit.kind == Limit::bottom_current;
  const int end = bottom ? l : node.parent;
  const Terminal at = sweep_.terminal(limit, lane);
  const double allowed = std::sqrt(at.v / (bottom ? node.inverse_rating2_bottom : node.inverse_rating2_top));
  const double apparent = std::max(std::sqrt(at.p * at.p + at.q * at.q), 1e-9 * allowed);
  const auto seed_flow = [&](Lanes Sweep::Flow::* axis, bool upper, double share, double shunt,
                             double series) {
    ((upper ? upper_seed_ : lower_seed_)[l].*axis)[lane] = share;
    (!upper && shunt < 0 ? lower_seed_ : true_seed_)[end].v[lane] += (bottom ? -shunt : shunt) * share;
    if (upper && !bottom) upper_seed_[l].f[lane] += series * share;
  };
  seed_flow(&Sweep::Flow::a, limit.upper_p, at.p / apparent, bottom ? node.g_bottom : node.g_top, node.r);
  seed_flow(&Sweep::Flow::b, limit.upper_q, at.q / apparent, bottom ? -node.b_bottom : -node.b_top, node.x);
  true_seed_[end].v[lane] -= 0.5 * allowed / at.v;
  slopes[l].curvature[lane] = 1.0 / std::max(apparent, allowed);
  return apparent - allowed;
}

// f̄ depends only on itself and on what lies below it, so one pass downwards is exact.
void Adjoint::solve_upper(std::vector<Slope>& slopes) {
  multiplier_[0].a = multiplier_[0].b = 0.0;
  for (int l = 1; l < tree_.size(); ++l) {
    const auto& node = tree_[l];
    const auto &low = sweep_.lower[l], &high = sweep_.upper[l], &above = multiplier_[node.parent];
    const Lanes top_a = high.a + node.r * high.f, top_b = high.b + node.x * high.f;
    const Lanes &inverse_top = sweep_.inverse_v[node.parent], &inverse_bottom = sweep_.inverse_v[l];
    const Lanes top = if_greater(
        (LargerSquare(low.a, top_a).value + LargerSquare(low.b, top_b).value) * inverse_top,
        (LargerSquare(low.a, high.a).value + LargerSquare(low.b, high.b).value) * inverse_bottom, 1.0, 0.0);
    const LargerSquare a(low.a, if_greater(top, 0.5, top_a, high.a));
    const LargerSquare b(low.b, if_greater(top, 0.5, top_b, high.b));
    const Lanes inverse = if_greater(top, 0.5, inverse_top, inverse_bottom);
    const Lanes by_itself = top * inverse * (node.r * a.by_high + node.x * b.by_high);
    const Lanes weight =
        inverse * (upper_seed_[l].f + node.r * above.a + node.x * above.b) / (1.0 - by_itself);
    Sweep::Flow& here = multiplier_[l];
    here.a = upper_seed_[l].a + above.a + weight * a.by_high;
    here.b = upper_seed_[l].b + above.b + weight * b.by_high;
    lower_seed_[l].a += weight * a.by_low;
    lower_seed_[l].b += weight * b.by_low;
    true_seed_[node.parent].v -= top * weight * high.f;
    true_seed_[l].v += node.cp * here.a + node.cq * here.b - (1.0 - top) * weight * high.f;
    slopes[l].p += here.a;
    slopes[l].q += here.b;
    slopes[l].curvature += 2.0 * weight;
  }
}

void Adjoint::solve_lower(std::vector<Slope>& slopes) {
  clear(multiplier_);
  const bool lossless = sweep_.lossless;
  Lanes last_change = 0.0;
  for (int sweep = 0; sweep < most_sweeps; ++sweep) {
    for (int l = tree_.size() - 1; l > 0; --l) {
      const auto& node = tree_[l];
      Sweep::Flow& here = multiplier_[l];
      here.v = lower_seed_[l].v + (lossless ? node.cp : node.cp_source) * here.a +
               (lossless ? node.cq : node.cq_source) * here.b + below_[l];
      below_[l] = 0.0;
      below_[node.parent] += here.v;
    }
    below_[0] = 0.0;
    Lanes change = 0.0, size = 0.0;
    for (int l = 1; l < tree_.size(); ++l) {
      const auto& node = tree_[l];
      Sweep::Flow& here = multiplier_[l];
      const Lanes a = lower_seed_[l].a - 2 * node.r * here.v + multiplier_[node.parent].a;
      const Lanes b = lower_seed_[l].b - 2 * node.x * here.v + multiplier_[node.parent].b;
      change += square(a - here.a) + square(b - here.b);
      size += square(a) + square(b);
      here.a = a;
      here.b = b;
    }
    if (is_settled(change, last_change, size, lossless ? 1e-11 : settled_limits)) break;
    last_change = change;
  }
  for (int l = 1; l < tree_.size(); ++l) {
    const auto& node = tree_[l];
    const Sweep::Flow& here = multiplier_[l];
    true_seed_[l].v += (node.cp - node.cp_source) * here.a + (node.cq - node.cq_source) * here.b;
    slopes[l].p += here.a;
    slopes[l].q += here.b;
  }
}

void Adjoint::solve_true(std::vector<Slope>& slopes, double tolerance) {
  clear(multiplier_);
  if (sweep_.controls.has_volt_var()) {
    volt_var_.assign(tree_.size(), 0.0);
    volt_var_slope_.resize(tree_.size());
    residual_.resize(tree_.size());
    feedback_.factorise(sweep_.controls.taps, true, [&](int l) {
      return volt_var_slope_[l] = sweep_.controls.volt_var_slope(l, sweep_.flow[l].v);
    });
  }
  sweep_.controls.act() ? sweep_true<true>(slopes, tolerance) : sweep_true<false>(slopes, tolerance);
  for (int l = 1; l < tree_.size(); ++l) {
    slopes[l].p += multiplier_[l].a;
    slopes[l].q += multiplier_[l].b;
    slopes[l].curvature += 2.0 * multiplier_[l].f;
  }
}

// multiplier_.f holds f's multiplier over v, and multiplier_.v that of the voltage's drop along the branch.
template <bool controlled>
void Adjoint::sweep_true(const std::vector<Slope>& slopes, double tolerance) {
  const bool volt_var = controlled && sweep_.controls.has_volt_var();
  Lanes last_change = 0.0;
  for (int sweep = 0; sweep < most_sweeps; ++sweep) {
    for (int l = tree_.size() - 1; l > 0; --l) {
      const auto& node = tree_[l];
      Sweep::Flow& here = multiplier_[l];
      here.v = true_seed_[l].v + node.cp * here.a + node.cq * here.b - here.f * sweep_.flow[l].f + below_[l];
      if (volt_var) here.v += volt_var_[l];
      below_[l] = 0.0;
      below_[node.parent] += controlled && node.tapped ? pass_tap(l) : here.v;
    }
    below_[0] = 0.0;
    Lanes change = 0.0, size = 0.0;
    for (int l = 1; l < tree_.size(); ++l) {
      const auto& node = tree_[l];
      const Sweep::Flow& above = multiplier_[node.parent];
      Sweep::Flow& here = multiplier_[l];
      here.f =
          (true_seed_[l].f - node.z2 * here.v + node.r * above.a + node.x * above.b) * sweep_.inverse_v[l];
      const Lanes a = true_seed_[l].a + above.a + 2.0 * (here.f * sweep_.flow[l].a - node.r * here.v);
      const Lanes b = true_seed_[l].b + above.b + 2.0 * (here.f * sweep_.flow[l].b - node.x * here.v);
      change += square(a - here.a) + square(b - here.b);
      size += square(a + slopes[l].p) + square(b + slopes[l].q);
      here.a = a;
      here.b = b;
    }
    if (is_settled(change, last_change, size, tolerance)) break;
    last_change = change;
    if (volt_var) follow_volt_var();
  }
}

// Turns the multiplier of the node's voltage into that of the drop. Returns the parent's share.
Lanes Adjoint::pass_tap(int l) {
  const auto& node = tree_[l];
  const TapState& tap = sweep_.controls.tap(l);
  const Lanes &seed = inner_seed_[tree_.tap_index(l)], passed = tap.passed();
  Sweep::Flow& here = multiplier_[l];
  if (tree_.tap(l).side == Tap::top) {
    const Sweep::Flow& above = multiplier_[node.parent];
    const Lanes inner = seed + node.g_top * above.a - node.b_top * above.b, own = here.v;
    here.v = if_greater(tap.is_fixed, 0.5, own, -inner);
    return passed * (own + inner);
  }
  const Lanes by_current = here.f * sweep_.flow[l].f;  // f is reckoned at the inner voltage
  here.v =
      seed + node.g_bottom * here.a - node.b_bottom * here.b - by_current + passed * (here.v + by_current);
  return here.v;
}

void Adjoint::follow_volt_var() {
  for (int l = 1; l < tree_.size(); ++l) residual_[l] = volt_var_slope_[l] * multiplier_[l].b - volt_var_[l];
  feedback_.solve(residual_, [&](int l, const Lanes& step) { volt_var_[l] += step; });
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
