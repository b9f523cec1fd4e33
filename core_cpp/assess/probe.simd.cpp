// The power at which the first limit is reached, in the true AC flow.
//
// Each limit's usage is the share of its margin that the added power takes. That is close to linear in the
// power, and so is the largest of them, so the secant method needs few flows.
#include "assess/headroom.hpp"
#include "grid/limit.hpp"

#include "support/simd_begin.hpp"

#include "assess/stream.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

using namespace assess;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double precision = 3e-4, least_kw = 1e-6, most_kw = 1e10;
constexpr int secant_rounds = 6, most_rounds = 120;

// Finds where the usage passes 1. A usage of NaN means that there is no flow.
struct Crossing {
  double x, most;
  double low = 0.0, high = infinity, last_x = 0.0, last_usage = 0.0;
  int limit = no_limit;
  bool is_found = false;

  void take(double usage, int name, int round) {
    if (usage <= 1.0 && x >= most) {
      is_found = true;
      return;
    }
    (usage <= 1.0 ? low : high) = x;
    double next = x + (1.0 - usage) * (x - last_x) / (usage - last_usage);
    const bool is_near = std::abs(usage - 1.0) < 10 * precision && std::abs(next - x) <= precision * x;
    if (is_near || !(usage <= 1.0)) limit = std::isnan(usage) ? no_flow : name;
    is_found = is_near || high < least_kw || low >= (1 - precision) * high;
    last_x = x;
    last_usage = usage;
    if (is_found) {
      x = is_near ? std::min(next, most) : low;
      return;
    }
    const bool trusts_secant = round < secant_rounds || round % 2 == 1;
    if (!(trusts_secant && low < next && next < high)) next = high == infinity ? 4 * x : (low + high) / 2;
    x = std::min({next, 4 * x, most});
  }
};

class LaneProbe final : public Probe {
 public:
  LaneProbe(const HeadroomTask& task, const Layout& layout)
      : task_(task),
        layout_(layout),
        tree_(task.tree),
        flows_(task.tree),
        stream_(task.loads),
        margins_(task.tree.size()) {}

  std::array<Bound, width> bounds(int node, Direction direction,
                                  const std::array<Case, width>& cases) override {
    std::array<Crossing, width> crossings;
    for (int lane = 0; lane < width; ++lane) {
      const Case& one = cases[lane];
      steps_[lane] = one.step;
      const double first = std::max(one.most < infinity ? one.most : one.guess, least_kw);
      crossings[lane] = {.x = std::min(first, most_kw), .most = std::min(one.most, most_kw)};
    }
    const Lanes solved = start(node, direction);
    for (int lane = 0; lane < width; ++lane) {
      if (!(solved[lane] > 0)) crossings[lane] = {.x = 0.0, .most = 0.0, .limit = no_flow, .is_found = true};
    }
    for (int round = 0; round < most_rounds && !std::ranges::all_of(crossings, &Crossing::is_found);
         ++round) {
      Lanes x;
      for (int lane = 0; lane < width; ++lane) {
        x[lane] = crossings[lane].is_found ? crossings[lane].low : crossings[lane].x;
      }
      const Largest usage = usage_at(x);
      for (int lane = 0; lane < width; ++lane) {
        if (!crossings[lane].is_found) crossings[lane].take(usage.value[lane], usage.index(lane), round);
      }
    }
    std::array<Bound, width> found;
    for (int lane = 0; lane < width; ++lane) {
      const Crossing& crossing = crossings[lane];
      found[lane] = {crossing.limit == no_limit ? cases[lane].most : crossing.x, crossing.limit};
    }
    drop_what_is_no_margin(found);
    return found;
  }

 private:
  // The state with nothing added, and 1 over each limit's margin, or 0 if it does not count.
  struct Margins {
    Lanes v, loading2, by_fall, by_rise, by_loading2;
  };

  Lanes start(int node, Direction direction) {
    Sweep& sweep = flows_.sweep;
    stream_.load(steps_, sweep);
    sweep.restart();
    const Lanes solved = flows_.solve();
    node_ = node;
    direction_ = direction;
    base_p_ = sweep.p[node];
    base_v_ = sweep.flow[0].v;
    const BranchEnd head = sweep.true_end(1, false);
    head_p_ = head.p;
    head_q_ = head.q;
    for (int l = 1; l < tree_.size(); ++l) {
      const std::uint8_t* broken = &task_.broken[task_.name(l, low_voltage)];
      const bool is_on_the_way = l <= node && node < layout_.end[l];
      const auto by_margin = [](bool counts, const Lanes& margin, double least) {
        return counts ? 1.0 / max(margin, least) : Lanes(0.0);
      };
      const Lanes v = sweep.flow[l].v, loading2 = sweep.true_loading2(l);
      margins_[l] = {
          v, loading2,
          by_margin(!broken[low_voltage] || direction == load, v - tree_[l].v_min, least_voltage_margin),
          by_margin(!broken[high_voltage] || direction != load, tree_[l].v_max - v, least_voltage_margin),
          by_margin(!broken[rating] || is_on_the_way, 1.0 - loading2, least_loading_margin)};
    }
    return solved;
  }

  Largest usage_at(const Lanes& x) {
    Sweep& sweep = flows_.sweep;
    Largest usage;
    sweep.p[node_] = base_p_ + sign_of(direction_) * x;
    if (!task_.supply.empty()) follow_supply(sign_of(direction_) * x, 0.0);
    Lanes solved = flows_.solve();
    if (!task_.supply.empty()) {
      const BranchEnd head = sweep.true_end(1, false);
      const Lanes more_p = if_greater(solved, 0.0, head.p - head_p_, 0.0);
      const Lanes more_q = if_greater(solved, 0.0, head.q - head_q_, 0.0);
      follow_supply(more_p, more_q);
      solved *= flows_.solve();
      for (int lane = 0; lane < width; ++lane) {
        for (const Supply::Row& row : task_.supply[steps_[lane]].rows[direction_]) {
          const double used = row.by_p * more_p[lane] + row.by_q * more_q[lane];
          if (used > usage.value[lane]) usage.value[lane] = used, usage.tag[lane] = row.limit;
        }
      }
    }
    for (int l = 1; l < tree_.size(); ++l) {
      const Margins& margins = margins_[l];
      const Lanes rise = sweep.flow[l].v - margins.v;
      const int name = task_.name(l, low_voltage);
      offer_solved(usage, -rise * margins.by_fall, name + low_voltage);
      offer_solved(usage, rise * margins.by_rise, name + high_voltage);
      offer_solved(usage, (sweep.true_loading2(l) - margins.loading2) * margins.by_loading2, name + rating);
    }
    usage.value *= solved;
    return usage;
  }

  void follow_supply(const Lanes& more_p, const Lanes& more_q) {
    Lanes v = base_v_;
    for (int lane = 0; lane < width; ++lane) {
      const Supply& supply = task_.supply[steps_[lane]];
      v[lane] -= supply.drop_by_p * more_p[lane] + supply.drop_by_q * more_q[lane];
    }
    flows_.sweep.set_slack(v);
  }

  // A limit with no margin was lent a little. If the first kW already use that up, there is no headroom.
  void drop_what_is_no_margin(std::array<Bound, width>& found) {
    Lanes half = 0.0;
    for (int lane = 0; lane < width; ++lane) {
      if (has_no_margin(found[lane].limit, lane)) half[lane] = found[lane].kw / 2;
    }
    if (!any_above(half, 0.0)) return;
    const Largest usage = usage_at(half);
    for (int lane = 0; lane < width; ++lane) {
      if (half[lane] > 0 && usage.value[lane] > 0.2 && has_no_margin(usage.index(lane), lane))
        found[lane].kw = 0;
    }
  }

  bool has_no_margin(int name, int lane) const {
    if (name < 0) return false;
    const int l = name / limit_kinds - task_.first_name, kind = name % limit_kinds;
    if (l < 1 || l >= tree_.size()) return task_.broken[name];
    const Margins& margins = margins_[l];
    if (kind == rating) return margins.by_loading2[lane] >= 1.0 / least_loading_margin;
    return (kind == low_voltage ? margins.by_fall : margins.by_rise)[lane] >= 1.0 / least_voltage_margin;
  }

  const HeadroomTask& task_;
  const Layout& layout_;
  const Tree& tree_;
  Flows flows_;
  Stream stream_;
  std::vector<Margins> margins_;
  Snapshots steps_{};
  int node_ = 0;
  Direction direction_ = load;
  Lanes base_p_, base_v_, head_p_, head_q_;
};

}  // namespace

std::unique_ptr<Probe> make_probe(const HeadroomTask& task, const Layout& layout) {
  return std::unique_ptr<Probe>(new LaneProbe(task, layout));
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
