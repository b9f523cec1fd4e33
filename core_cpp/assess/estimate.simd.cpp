// Every node's headroom in every step, from the flow's linearisation, in one pass up the tree and one down.
//
// Up: how each subtree's draw follows the voltage above it, and how far that may fall or rise before a
// limit in the subtree breaks. Down: the limits that power added at a node meets on its way to the supply.
// The names a, b, f and v are those of grid/sweep.simd.hpp.
#include "assess/headroom.hpp"
#include "grid/limit.hpp"

#include "support/simd_begin.hpp"

#include "assess/stream.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

using namespace assess;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr std::size_t steps_buffered = 256;

// How far a node's voltage may move one way: the least that any limit at or behind it allows, and the next.
struct Window {
  Lanes least, limit, next, next_limit;

  void clear() {
    least = next = infinity;
    limit = next_limit = no_limit;
  }
  void offer(const Lanes& room, const Lanes& name) {
    next_limit = if_greater(least, room, limit, if_greater(next, room, name, next_limit));
    next = min(next, max(least, room));
    limit = if_greater(least, room, name, limit);
    least = min(least, room);
  }
};

// A node with all behind it.
struct Subtree {
  Lanes p_by_v, q_by_v;
  Window windows[2];  // [direction]: load makes the voltage fall

  void clear() {
    p_by_v = q_by_v = 0.0;
    for (Window& window : windows) window.clear();
  }
};

// A branch, linearised. Power (δp, δq) that is added at its bottom draws (pp δp + pq δq, qp δp + qq δq)
// at its top, and δv = gain δv_up − drop_p δp − drop_q δq.
struct Response {
  Lanes pp, pq, qp, qq, gain, drop_p, drop_q;
  Lanes p_by_above, q_by_above;
  Lanes free_gain, free_drop;  // as if no regulator moved
  Lanes reserve[2];            // [direction]: the change of voltage that a regulator can still take up
  Lanes loading2;
};

// by_p δp + by_q δq ≤ 1
struct Row {
  Lanes by_p, by_q, limit;

  void tighten(const Row& other, double sign) {
    const Lanes own = sign * by_p, others = sign * other.by_p;
    by_q = if_greater(others, own, other.by_q, by_q);
    limit = if_greater(others, own, other.limit, limit);
    by_p = if_greater(others, own, other.by_p, by_p);
  }
};

// The rest of the grid, as power that is added at a node sees it.
struct Reach {
  Lanes drop_p, drop_q, free_drop, reserve[2];
  Row rows[2][2];  // [direction][voltage or rating]
};

class Estimator {
 public:
  Estimator(const HeadroomTask& task, const Layout& layout)
      : flows(task.tree),
        task_(task),
        layout_(layout),
        tree_(task.tree),
        sweep_(flows.sweep),
        depths_(std::ranges::max(layout.depth) + 1),
        subtrees_(layout.own.size() + depths_),
        responses_(layout.own.size()),
        heads_(task.detached.size()),
        reaches_(depths_) {
    for (Subtree& subtree : subtrees_) subtree.clear();
  }

  void pass_up() {
    for (std::size_t place = 0; place < layout_.own.size(); ++place) subtrees_[place].clear();
    auto head = std::ssize(heads_);
    Response passing;
    for (int l = tree_.size() - 1; l > 0; --l) {
      const int place = layout_.place[l];
      const bool is_head = head > 0 && task_.detached[head - 1] == l;
      linearise(l, place >= 0 ? responses_[place] : is_head ? heads_[--head] : passing);
      if (place < 0) subtree(l).clear();
    }
  }

  // Calls at_node(place, direction, voltage row, rating row, usage) and at_head(index, reach, response).
  template <class AtNode, class AtHead>
  void pass_down(const Snapshots& steps, const AtNode& at_node, const AtHead& at_head) {
    reaches_[0] = supply(steps);
    std::size_t head = 0;
    for (int l = 1; l < tree_.size();) {
      const int place = layout_.place[l];
      Reach& reach = reaches_[layout_.depth[l]];
      reach = reaches_[layout_.depth[l] - 1];
      add_side_limits(l, reach);
      if (place < 0) {
        at_head(head, reach, heads_[head]);
        ++head;
        l = layout_.end[l];
        continue;
      }
      const Lanes drop_before_tap = descend(responses_[place], reach);
      for (const int direction : {load, generation}) {
        const double sign = sign_of(direction);
        const Window& window = subtrees_[place].windows[direction];
        const Row rated = rating_row(l, sign, reach, drop_before_tap);
        const Row own = voltage_row(reach, direction, window.least, window.limit);
        auto& rows = reach.rows[direction];
        rows[1].tighten(rated, sign);
        const Lanes usage = max(max(sign * rows[0].by_p, sign * rows[1].by_p), sign * own.by_p);
        at_node(place, direction, sign * own.by_p, sign * rated.by_p, usage);
      }
      ++l;
    }
  }

  Flows flows;

 private:
  // Inside a detached feeder, nodes of one depth take turns.
  Subtree& subtree(int l) {
    return subtrees_[layout_.place[l] >= 0 ? layout_.place[l] : layout_.own.size() + layout_.depth[l]];
  }
  double name(int l, LimitKind kind) const { return task_.name(l, kind); }
  bool has_tap_below(int l) const { return tree_[l].tapped && tree_.tap(l).side != Tap::top; }

  void linearise(int l, Response& out) {
    const auto& node = tree_[l];
    const Sweep::Flow& flow = sweep_.flow[l];
    Subtree &here = subtree(l), &above = subtree(node.parent);
    here.p_by_v += node.cp;
    here.q_by_v += node.cq;
    if (sweep_.controls.has_volt_var()) here.q_by_v += sweep_.controls.volt_var_slope(l, flow.v);
    here.windows[load].offer(max(flow.v - node.v_min, least_voltage_margin), name(l, low_voltage));
    here.windows[generation].offer(max(node.v_max - flow.v, least_voltage_margin), name(l, high_voltage));

    // With w the voltage at the bottom of the series impedance: δv = after δw, and δw takes `before` of
    // δv_up, and `kept` of the branch's own drop.
    Lanes ratio = 1.0, before = 1.0, kept = 1.0, after = 1.0;
    out.reserve[load] = out.reserve[generation] = 0.0;
    if (node.tapped) {
      const TapState& tap = sweep_.controls.tap(l);
      ratio = tap.ratio;
      (has_tap_below(l) ? after : before) = tap.is_fixed * ratio;
      if (!has_tap_below(l)) kept = tap.is_fixed;
      out.reserve[load] = flow.v * (1.0 - ratio / tap.highest);
      out.reserve[generation] = flow.v * (ratio / tap.lowest - 1.0);
    }
    const Lanes f_by_a = 2.0 * flow.a * sweep_.inverse_v[l], f_by_b = 2.0 * flow.b * sweep_.inverse_v[l];
    const Lanes a_by_w = after * here.p_by_v, b_by_w = after * here.q_by_v;
    const Lanes f_by_w = f_by_a * a_by_w + f_by_b * b_by_w - flow.f * sweep_.inverse_v[l];
    const Lanes p_by_w = a_by_w + node.r * f_by_w, q_by_w = b_by_w + node.x * f_by_w;
    const Lanes damping = 1.0 / (1.0 + 2 * node.r * a_by_w + 2 * node.x * b_by_w + node.z2 * f_by_w);
    const Lanes by_a = (2 * node.r + node.z2 * f_by_a) * damping;
    const Lanes w_by_p = kept * by_a, w_by_q = kept * (2 * node.x + node.z2 * f_by_b) * damping;
    const Lanes w_by_above = before * damping;
    out.pp = 1.0 + node.r * f_by_a - p_by_w * w_by_p;
    out.pq = node.r * f_by_b - p_by_w * w_by_q;
    out.qp = node.x * f_by_a - q_by_w * w_by_p;
    out.qq = 1.0 + node.x * f_by_b - q_by_w * w_by_q;
    out.gain = after * w_by_above;
    out.drop_p = after * w_by_p;
    out.drop_q = after * w_by_q;
    out.free_gain = ratio * damping;
    out.free_drop = by_a;
    above.p_by_v += out.p_by_above = p_by_w * w_by_above;
    above.q_by_v += out.q_by_above = q_by_w * w_by_above;
    out.loading2 = sweep_.true_loading2(l);

    // A change of voltage also changes the branch's current.
    Lanes room = infinity, slope = 0.0;
    if (!task_.broken[task_.name(l, rating)]) {
      slope = out.loading2 * f_by_w * w_by_above;
      room = max(1.0 - out.loading2, least_loading_margin) * flow.f / abs(slope);
    }
    const Lanes inverse_gain = 1.0 / out.free_gain;
    for (const int direction : {load, generation}) {
      const Window& window = here.windows[direction];
      const Lanes behind = (window.least + out.reserve[direction]) * inverse_gain;
      const Lanes own = if_greater(0.0, sign_of(direction) * slope, room, infinity);
      above.windows[direction].offer(min(own, behind),
                                     if_greater(behind, own, name(l, rating), window.limit));
    }
  }

  Reach supply(const Snapshots& steps) const {
    Reach reach{};
    for (int lane = 0; lane < lane_count && !task_.supply.empty(); ++lane) {
      const Supply& given = task_.supply[steps[lane]];
      reach.drop_p[lane] = reach.free_drop[lane] = given.drop_by_p;
      reach.drop_q[lane] = given.drop_by_q;
      for (int row = 0; row < 4; ++row) {
        reach.rows[row / 2][row % 2].by_p[lane] = given.rows[row / 2][row % 2].by_p;
        reach.rows[row / 2][row % 2].by_q[lane] = given.rows[row / 2][row % 2].by_q;
        reach.rows[row / 2][row % 2].limit[lane] = given.rows[row / 2][row % 2].limit;
      }
    }
    return reach;
  }

  // A limit must hold both while the regulators keep their set points, and once they have run out of range.
  static Row voltage_row(const Reach& reach, int direction, const Lanes& room, const Lanes& limit) {
    const Lanes by_room = sign_of(direction) / room;
    const Lanes held = reach.drop_p * abs(by_room),
                free = reach.free_drop / (room + reach.reserve[direction]);
    return {sign_of(direction) * max(held, free), reach.drop_q * by_room, limit};
  }

  // Those at the parent and behind its other branches.
  void add_side_limits(int l, Reach& reach) {
    for (const int direction : {load, generation}) {
      const Window& window = subtree(tree_[l].parent).windows[direction];
      const Lanes from_first = window.limit - (name(l, low_voltage) - 0.5);
      const Lanes is_behind = from_first * (name(layout_.end[l], low_voltage) - 0.5 - window.limit);
      const Row side = voltage_row(reach, direction, if_greater(is_behind, 0.0, window.next, window.least),
                                   if_greater(is_behind, 0.0, window.next_limit, window.limit));
      reach.rows[direction][0].tighten(side, sign_of(direction));
    }
  }

  // From the parent's reach to the node's. Returns the drop for each kW as if the branch had no tap.
  static Lanes descend(const Response& branch, Reach& reach) {
    const auto through = [&](Lanes& by_p, Lanes& by_q) {
      const Lanes at_top = by_p;
      by_p = at_top * branch.pp + by_q * branch.qp;
      by_q = at_top * branch.pq + by_q * branch.qq;
    };
    for (int direction = 0; direction < 2; ++direction) {
      for (Row& row : reach.rows[direction]) through(row.by_p, row.by_q);
      reach.reserve[direction] = branch.free_gain * reach.reserve[direction] + branch.reserve[direction];
    }
    through(reach.drop_p, reach.drop_q);
    const Lanes untapped = reach.drop_p + branch.free_drop;
    reach.drop_p = branch.gain * reach.drop_p + branch.drop_p;
    reach.drop_q = branch.gain * reach.drop_q + branch.drop_q;
    reach.free_drop = branch.free_gain * reach.free_drop * branch.pp + branch.free_drop;
    return untapped;
  }

  // Through the point at which active power alone fills the branch, since its flow may turn round first.
  Row rating_row(int l, double sign, const Reach& reach, const Lanes& drop_before_tap) {
    const auto& node = tree_[l];
    const double top = node.inverse_rating2_top, bottom = node.inverse_rating2_bottom;
    if (top == 0.0 && bottom == 0.0) return {0.0, 0.0, no_limit};
    Lanes most_f = 1.0 / std::max(top, bottom);
    if (node.tapped && tree_.tap(l).side != Tap::after_line) {
      const Lanes& ratio = sweep_.controls.tap(l).ratio;
      most_f = 1.0 / (has_tap_below(l) ? max(top, bottom / ratio) : max(top * ratio, bottom));
    }
    const Sweep::Flow& flow = sweep_.flow[l];
    const Subtree& here = subtree(l);
    const double back = tree_.back_rating_share(l) * tree_.back_rating_share(l),
                 ahead = sign < 0 ? back : 1.0;
    const Lanes used = responses_[layout_.place[l]].loading2 * if_greater(0.0, flow.a, back, 1.0);
    const Lanes w = has_tap_below(l) ? sweep_.controls.tap(l).inner : flow.v;
    const Lanes room = max(ahead - used, least_loading_margin) * most_f * w;
    const Lanes da = 1.0 - here.p_by_v * reach.drop_p, db = -here.q_by_v * reach.drop_p;
    const Lanes drop = has_tap_below(l) ? drop_before_tap : reach.drop_p;
    // curve x² + slope x = room
    const Lanes curve = square(da) + square(db),
                slope = 2.0 * (flow.a * da + flow.b * db) + ahead * most_f * drop;
    const Lanes slope_there = sign * root(square(slope) + 4.0 * curve * room);
    const Lanes x = (slope_there - slope) / (2.0 * curve);
    const Lanes by_q = 2.0 * (flow.b + db * x) * (1.0 - here.q_by_v * reach.drop_q) +
                       (ahead * most_f - 2.0 * (flow.a + da * x) * here.p_by_v) * reach.drop_q;
    const Lanes scale = 1.0 / (x * slope_there);
    return {slope_there * scale, by_q * scale, name(l, rating)};
  }

  const HeadroomTask& task_;
  const Layout& layout_;
  const Tree& tree_;
  const Sweep& sweep_;
  const int depths_;
  std::vector<Subtree> subtrees_;
  std::vector<Response> responses_, heads_;
  std::vector<Reach> reaches_;  // [depth]
};

// The reach counts on the feeder's own response to the voltage, which its true flow will hold already.
Supply supply_of(const Reach& reach, const Response& head, const Lanes& v, int lane) {
  const double p_by_v = head.p_by_above[lane], q_by_v = head.q_by_above[lane];
  const double scale = 1.0 / (1.0 - reach.drop_p[lane] * p_by_v - reach.drop_q[lane] * q_by_v);
  const double drop_p = scale * reach.drop_p[lane], drop_q = scale * reach.drop_q[lane];
  Supply supply{float(v[lane]), float(drop_p), float(drop_q), {}};
  for (int index = 0; index < 4; ++index) {
    const Row& row = reach.rows[index / 2][index % 2];
    const double by_v = row.by_p[lane] * p_by_v + row.by_q[lane] * q_by_v;
    supply.rows[index / 2][index % 2] = {float(row.by_p[lane] + by_v * drop_p),
                                         float(row.by_q[lane] + by_v * drop_q), float(row.limit[lane])};
  }
  return supply;
}

// By the share of volt-var that is switched on, and by whether a regulator is at the end of its range.
Lanes regime_of(const Sweep& sweep, const Stream& stream) {
  Lanes at_end = 0.0;
  for (const TapState& tap : sweep.controls.taps) {
    at_end = max(at_end, if_greater(tap.highest, tap.lowest, tap.is_fixed, 0.0));
  }
  Lanes regime = at_end;
  for (int lane = 0; lane < lane_count; ++lane) {
    regime[lane] += 2 * std::ceil((regimes / 2 - 1) * stream.volt_var_share()[lane] - 1e-9);
  }
  return regime;
}

}  // namespace

std::vector<Tightest> estimate_block(const HeadroomTask& task, const Layout& layout, Block block,
                                     Estimates& out) {
  Estimator estimator(task, layout);
  const Sweep& sweep = estimator.flows.sweep;
  Stream stream(task.loads);
  std::vector<Largest> tightest(6 * layout.own.size());
  std::vector<Lanes> shapes(task.shapes.size());
  std::vector<float> usage(2 * layout.own.size() * steps_buffered);
  std::vector<Supply> supplies(task.detached.size() * steps_buffered);
  for (std::size_t start = block.first; start < block.end; start += steps_buffered) {
    const std::size_t end = std::min(start + steps_buffered, block.end);
    for (std::size_t first = start; first < end; first += lane_count) {
      const Snapshots steps = consecutive(first, end);
      stream.load(steps, estimator.flows.sweep);
      const Lanes solved = estimator.flows.solve(), regime = regime_of(sweep, stream);
      for (int lane = 0; lane < lane_count; ++lane) {
        out.regime[steps[lane]] = static_cast<std::uint8_t>(regime[lane]);
        for (std::size_t at = 0; at < shapes.size(); ++at) shapes[at][lane] = task.shapes[at][steps[lane]];
      }
      const auto at_node = [&](int place, int direction, const Lanes& voltage, const Lanes& rated,
                               const Lanes& all) {
        const Lanes used = if_greater(solved, 0.0, all, infinity);
        float* row = &usage[(2 * place + direction) * steps_buffered + first - start];
        for (int lane = 0; lane < lane_count; ++lane) row[lane] = static_cast<float>(used[lane]);
        Largest* own = &tightest[6 * place];
        const auto tag = static_cast<double>(first);
        offer_solved(own[2 * direction], voltage, tag);
        offer_solved(own[2 * direction + 1], rated, tag);
        if (const int shape = task.shape_of[layout.own[place]]; direction == generation && shape >= 0) {
          offer_solved(own[4], voltage * shapes[shape], tag);
          offer_solved(own[5], rated * shapes[shape], tag);
        }
      };
      const auto at_head = [&](std::size_t head, const Reach& reach, const Response& response) {
        const Lanes v = sweep.flow[task.tree[task.detached[head]].parent].v * solved;
        for (int lane = 0; lane < lane_count; ++lane) {
          supplies[head * steps_buffered + first - start + lane] = supply_of(reach, response, v, lane);
        }
      };
      estimator.pass_up();
      estimator.pass_down(steps, at_node, at_head);
    }
    for (std::size_t row = 0; row < 2 * layout.own.size(); ++row) {
      out.usage.write(row, start, {&usage[row * steps_buffered], end - start});
    }
    for (std::size_t head = 0; head < task.detached.size(); ++head) {
      const float* values = &supplies[head * steps_buffered].v;
      task.supplies.write(head, start * supply_floats, {values, (end - start) * supply_floats});
    }
  }
  std::vector<Tightest> found(layout.own.size());
  for (std::size_t at = 0; at < tightest.size(); ++at) {
    found[at / 6][at % 6 / 2][at % 2] = peak_of(tightest[at], block.end);
  }
  return found;
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
