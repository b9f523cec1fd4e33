// The AC power flow of one step of eight days, kept warm from step to step. Include after simd_begin.hpp.
#pragma once

#include "replay/taps.simd.hpp"

namespace essplan::ESSPLAN_ISA {

class Feeder {
 public:
  Feeder(const Tree& swept, const Injections& drawn, std::span<const replay::Regulator> regulators = {})
      : tree(swept),
        sweep(swept, false),
        taps(regulators, sweep),
        load_p(swept.size()),
        load_q(load_p),
        load_kw(0.0),
        losses_kw(0.0),
        grid_draw_kw(0.0),
        connection_kw(0.0),
        drawn_(drawn),
        days_(drawn.prosumption) {}
  Feeder(const Feeder&) = delete;  // The taps hold on to its sweep.

  // Takes each `stride`-th day from `first` on. Where there are under eight, the other lanes draw nothing.
  void take_days(std::size_t first, std::size_t stride) {
    first_ = first, stride_ = stride;
    for (lanes = 0; lanes < lane_count && day(lanes) < days_.scenarios;) ++lanes;
  }

  std::size_t day(int lane) const { return first_ + lane * stride_; }

  // The step's prosumption, with nothing added.
  void load(std::size_t step) {
    fill(load_p, 0.0);
    fill(load_q, 0.0);
    for (int lane = 0; lane < lanes; ++lane) {
      const std::size_t at = days_.offset(day(lane), step);
      for (std::size_t column = 0; column < days_.node.size(); ++column) {
        load_p[days_.node[column]][lane] += days_.p[at + column];
        load_q[days_.node[column]][lane] += days_.q[at + column];
      }
    }
    Snapshots snapshots;
    for (int lane = 0; lane < lane_count; ++lane)
      snapshots[lane] = day(lane < lanes ? lane : 0) * days_.steps + step;
    sweep.set_slack(slack_voltage(tree, drawn_, snapshots));
    sweep.controls.load(drawn_.inverters, snapshots);
    load_kw = 0.0;
    for (int l = 0; l < tree.size(); ++l) {
      load_kw += sweep.p[l] = load_p[l];
      sweep.q[l] = load_q[l];
    }
  }

  // Takes back what was added at the node.
  void reset(int lane, int node) {
    sweep.p[node][lane] = load_p[node][lane];
    sweep.q[node][lane] = load_q[node][lane];
  }

  void add(int lane, int node, const replay::Power& power) {
    sweep.p[node][lane] += power.p;
    sweep.q[node][lane] += power.q;
  }

  // A lane without a solution gets NaN losses.
  void solve() {
    losses_kw = taps.solve(lanes);
    connection_kw = grid_draw_kw = losses_kw + sweep.shunt_draw();
    for (const Lanes& p : sweep.p) connection_kw += p;
  }

  void read(int lane, replay::GridState& state) const {
    state.connection_kw = connection_kw[lane];
    state.nodes.resize(tree.size());
    state.nodes[0].v = sweep.flow[0].v[lane];
    for (int l = 1; l < tree.size(); ++l) {
      if (tree.has_controls()) {
        const BranchEnd top = sweep.true_end(l, false), bottom = sweep.true_end(l, true);
        state.nodes[l] = {sweep.flow[l].v[lane],
                          {top.p[lane], top.q[lane]},
                          {bottom.p[lane], bottom.q[lane]},
                          top.allowed[lane] * top.allowed[lane],
                          bottom.allowed[lane] * bottom.allowed[lane]};
        continue;
      }
      const auto& node = tree[l];
      const auto& flow = sweep.flow[l];
      const double a = flow.a[lane], b = flow.b[lane], f = flow.f[lane], v = flow.v[lane];
      const double above = state.nodes[node.parent].v;
      state.nodes[l] = {v,
                        {a + node.r * f + node.g_top * above, b + node.x * f - node.b_top * above},
                        {a - node.g_bottom * v, b + node.b_bottom * v},
                        above / node.inverse_rating2_top,
                        v / node.inverse_rating2_bottom};
    }
  }

  void read_loads(int lane, std::vector<replay::Power>& loads) const {
    loads.resize(tree.size());
    for (int l = 0; l < tree.size(); ++l) loads[l] = {load_p[l][lane], load_q[l][lane]};
  }

  const Tree& tree;
  int lanes = 0;
  Sweep sweep;
  Taps taps;
  std::vector<Lanes> load_p, load_q;  // [node]
  Lanes load_kw, losses_kw, grid_draw_kw, connection_kw;

 private:
  const Injections& drawn_;
  const Prosumption& days_;
  std::size_t first_ = 0, stride_ = 1;
};

}  // namespace essplan::ESSPLAN_ISA
