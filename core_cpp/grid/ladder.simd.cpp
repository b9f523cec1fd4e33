// AC power flow by the ladder method. With V = e + jf, and y the sum of the shunts at a node:
//
//   upwards    I_l = conj(s_l / V_l) + y_l V_l + Σ_children I_m
//   downwards  V_l = V_parent − z_l I_l
//
// repeated until no voltage moves. I_l is the current through the series impedance. A tap multiplies the
// voltage on the way down by its ratio, and the current on the way up.

#include "grid/snapshot_kernels.hpp"

#include "support/simd_begin.hpp"

#include "grid/controls.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

constexpr double settled_change = 1e-10;  // per unit
constexpr int most_sweeps = 500;          // only a feeder close to collapse needs more than 20

class Ladder {
 public:
  explicit Ladder(const Tree& tree)
      : p_(tree.size()),
        q_(p_),
        tree_(tree),
        nodes_(tree.size()),
        inner_(tree.taps().size()),
        controls_(tree) {
    nodes_[0].e = std::sqrt(tree.v_slack());
    restart();
  }

  void load(const Injections& injections, const Snapshots& snapshots) {
    load_injections(injections, snapshots, p_, q_);
    nodes_[0].e = root(slack_voltage(tree_, injections, snapshots));
    controls_.load(injections.inverters, snapshots);
  }

  // 1 in each lane that has settled, NaN in the others.
  Lanes solve() { return controls_.act() ? solve<true>() : solve<false>(); }

  Lanes v(int l) const { return square(nodes_[l].e) + square(nodes_[l].f); }
  Lanes current2(int l) const { return square(nodes_[l].real) + square(nodes_[l].imaginary); }
  Lanes connection_p() const {
    return nodes_[0].e * nodes_[0].real - above().r * current2(tree_.connection());
  }
  Lanes connection_q() const {
    return -(nodes_[0].e * nodes_[0].imaginary) - above().x * current2(tree_.connection());
  }

  Lanes loading2(int l) const {
    const auto& branch = tree_[l];
    if (branch.tapped || tree_.back_rating_share(l) != 1.0)
      return max(end_loading2(l, false), end_loading2(l, true));
    return max(terminal_current2(l, branch.parent, branch.g_top, branch.b_top) * branch.inverse_rating2_top,
               terminal_current2(l, l, -branch.g_bottom, -branch.b_bottom) * branch.inverse_rating2_bottom);
  }

  // What the shunts inside the taps lose.
  Lanes inner_losses() const {
    Lanes losses = 0.0;
    for (const Tap& tap : tree_.taps()) {
      const auto& branch = tree_[tap.node];
      losses += (tap.side == Tap::top ? branch.g_top : branch.g_bottom) * controls_.tap(tap.node).inner;
    }
    return losses;
  }

 private:
  struct Node {
    Lanes e, f, real, imaginary;
  };

  // The voltage between a tap and its pi section, and the tap's ratio.
  struct Inner {
    Lanes e, f, ratio;
  };

  // The impedance of the grid above. Node 0 has none.
  const Tree::Node& above() const { return tree_[tree_.connection()]; }

  static bool all_settled(const Lanes& change) {
    return !any_above(if_greater(settled_change * settled_change, change, 0.0, 1.0), 0.0);
  }

  void restart() {
    const Lanes slack = nodes_[0].e;
    for (auto& node : nodes_) node = {slack, 0.0, 0.0, 0.0};
    for (auto& inner : inner_) inner = {slack, 0.0, 1.0};
    controls_.restart(square(slack));
  }

  template <bool controlled>
  Lanes solve() {
    Lanes change = settle<controlled>();
    if (!all_settled(change)) {
      restart();
      change = settle<controlled>();
    }
    sum_currents<controlled>();
    return if_greater(settled_change * settled_change, change, 1.0, std::nan(""));
  }

  template <bool controlled>
  Lanes settle() {
    for (int sweep = 1;; ++sweep) {
      sum_currents<controlled>();
      Lanes change = drop_voltages<controlled>();
      if (controlled && controls_.has_volt_var()) {
        change += square(0.5 * controls_.follow_curve(sweep, [&](int l) { return v(l); }));
      }
      if (sweep == most_sweeps || !any_above(change, settled_change * settled_change)) return change;
    }
  }

  template <bool controlled>
  void sum_currents() {
    for (int l = 0; l < tree_.size(); ++l) {
      Node& node = nodes_[l];
      const Lanes inverse = 1.0 / v(l);
      const Lanes q = controlled ? q_[l] + controls_.inverter_q[l] : q_[l];
      const Lanes g = p_[l] * inverse + tree_[l].cp, minus_b = q * inverse + tree_[l].cq;
      node.real = g * node.e + minus_b * node.f;
      node.imaginary = g * node.f - minus_b * node.e;
    }
    for (int l = tree_.size() - 1; l > 0; --l) {
      if (controlled && tree_[l].tapped) {
        pass_current(l);
        continue;
      }
      nodes_[tree_[l].parent].real += nodes_[l].real;
      nodes_[tree_[l].parent].imaginary += nodes_[l].imaginary;
    }
  }

  void pass_current(int l) {
    const auto& branch = tree_[l];
    const Inner& inner = inner_[tree_.tap_index(l)];
    Node &node = nodes_[l], &parent = nodes_[branch.parent];
    if (tree_.tap(l).side == Tap::top) {
      parent.real += inner.ratio * (node.real + branch.g_top * inner.e - branch.b_top * inner.f);
      parent.imaginary += inner.ratio * (node.imaginary + branch.g_top * inner.f + branch.b_top * inner.e);
      return;
    }
    node.real = inner.ratio * node.real + branch.g_bottom * inner.e - branch.b_bottom * inner.f;
    node.imaginary = inner.ratio * node.imaginary + branch.g_bottom * inner.f + branch.b_bottom * inner.e;
    parent.real += node.real;
    parent.imaginary += node.imaginary;
  }

  // Sets the voltages on both sides of the tap, and returns the sum of their squared changes.
  Lanes pass_voltage(int l) {
    const auto& branch = tree_[l];
    const Tap& given = tree_.tap(l);
    TapState& tap = controls_.tap(l);
    Node& node = nodes_[l];
    const Node& up = nodes_[branch.parent];
    const Lanes drop_e = branch.r * node.real - branch.x * node.imaginary;
    const Lanes drop_f = branch.r * node.imaginary + branch.x * node.real;
    const bool top = given.side == Tap::top;
    if (top) {  // |ratio V_parent − drop|² is the set point.
      const Lanes v_up = v(branch.parent), along = up.e * drop_e + up.f * drop_f;
      const Lanes across = up.e * drop_f - up.f * drop_e;
      tap.move_towards(square((along + root(max(0.0, given.v_set * v_up - square(across)))) / v_up));
    } else {
      tap.move_towards(given.v_set / (square(up.e - drop_e) + square(up.f - drop_f)));
    }
    const Lanes ratio = root(tap.ratio);
    const Inner now =
        top ? Inner{ratio * up.e, ratio * up.f, ratio} : Inner{up.e - drop_e, up.f - drop_f, ratio};
    const Lanes e = top ? now.e - drop_e : ratio * now.e, f = top ? now.f - drop_f : ratio * now.f;
    Inner& inner = inner_[tree_.tap_index(l)];
    const Lanes change =
        square(e - node.e) + square(f - node.f) + square(now.e - inner.e) + square(now.f - inner.f);
    inner = now;
    tap.inner = square(now.e) + square(now.f);
    node.e = e;
    node.f = f;
    return change;
  }

  // Returns the sum of the squared changes.
  template <bool controlled>
  Lanes drop_voltages() {
    Lanes change = 0.0;
    for (int l = 1; l < tree_.size(); ++l) {
      const auto& branch = tree_[l];
      if (controlled && branch.tapped) {
        change += pass_voltage(l);
        continue;
      }
      Node& node = nodes_[l];
      const Lanes e = nodes_[branch.parent].e - (branch.r * node.real - branch.x * node.imaginary);
      const Lanes f = nodes_[branch.parent].f - (branch.r * node.imaginary + branch.x * node.real);
      change += square(e - node.e) + square(f - node.f);
      node.e = e;
      node.f = f;
    }
    return change;
  }

  Lanes terminal_current2(int l, int end, double g, double b) const {
    const Node& at = nodes_[end];
    return square(nodes_[l].real + g * at.e - b * at.f) + square(nodes_[l].imaginary + g * at.f + b * at.e);
  }

  // Of one end, with any tap and the margin for the power's direction.
  Lanes end_loading2(int l, bool bottom) const {
    const auto& branch = tree_[l];
    const Node& end = nodes_[bottom ? l : branch.parent];
    const bool is_inner = branch.tapped && (tree_.tap(l).side != Tap::top) == bottom;
    const Inner at = is_inner ? inner_[tree_.tap_index(l)] : Inner{end.e, end.f, 1.0};
    const double g = bottom ? -branch.g_bottom : branch.g_top, b = bottom ? -branch.b_bottom : branch.b_top;
    const Lanes real = nodes_[l].real + g * at.e - b * at.f;
    const Lanes imaginary = nodes_[l].imaginary + g * at.f + b * at.e;
    Lanes loading2 = (square(real) + square(imaginary)) *
                     (bottom ? branch.inverse_rating2_bottom : branch.inverse_rating2_top);
    if (is_inner && tree_.tap(l).side == Tap::top) loading2 *= square(at.ratio);
    if (is_inner && tree_.tap(l).side == Tap::bottom) loading2 = loading2 / square(at.ratio);
    const double back = tree_.back_rating_share(l);
    return if_greater(0.0, at.e * real + at.f * imaginary, loading2 * (1.0 / (back * back)), loading2);
  }

  std::vector<Lanes> p_, q_;
  const Tree& tree_;
  std::vector<Node> nodes_;
  std::vector<Inner> inner_;
  Controls controls_;
};

}  // namespace

void ladder_range(const SnapshotRange& range, PowerFlow& out, Extremes& extremes) {
  const Tree& tree = range.tree;
  Ladder ladder(tree);
  std::vector<Lanes> min_v(tree.size()), max_v(tree.size()), max_loading2(tree.size());
  fill(min_v, std::numeric_limits<double>::infinity());
  for (std::size_t first = range.first; first < range.end; first += lane_count) {
    const Snapshots snapshots = consecutive(first, range.end);
    ladder.load(range.injections, snapshots);
    const Lanes valid = ladder.solve();
    Lanes losses = ladder.inner_losses(), shunt_draw = 0.0;
    for (int l = 0; l < tree.size(); ++l) {
      const Lanes v = ladder.v(l) * valid;
      losses += tree[l].loss_r * ladder.current2(l) + tree[l].loss_g * v;
      shunt_draw += tree[l].g_shunt * v;
      min_v[l] = min(v, min_v[l]);
      max_v[l] = max(v, max_v[l]);
      max_loading2[l] = max(ladder.loading2(l) * valid, max_loading2[l]);
      if (!out.v.empty()) scatter(v, out.v.data(), snapshots, tree.size(), l);
    }
    scatter(losses, out.losses.data(), snapshots, 1, 0);
    scatter(shunt_draw, out.shunt_draw.data(), snapshots, 1, 0);
    scatter(ladder.connection_p() * valid, out.connection_p.data(), snapshots, 1, 0);
    scatter(ladder.connection_q() * valid, out.connection_q.data(), snapshots, 1, 0);
  }
  for (int l = 0; l < tree.size(); ++l) {
    for (int lane = 0; lane < lane_count; ++lane) {
      extremes.min_v[l] = std::min(extremes.min_v[l], min_v[l][lane]);
      extremes.max_v[l] = std::max(extremes.max_v[l], max_v[l][lane]);
      extremes.max_loading2[l] = std::max(extremes.max_loading2[l], max_loading2[l][lane]);
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
