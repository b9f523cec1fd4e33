// Tap changers as they really move: by whole positions, and only when the voltage leaves the dead band.
// Include after simd_begin.hpp.
#pragma once

#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {

class Taps {
 public:
  Taps(std::span<const replay::Regulator> regulators, Sweep& sweep)
      : regulators_(regulators), sweep_(sweep), lanes_(regulators.size()) {
    for (std::size_t i = 0; i < regulators.size(); ++i) {
      for (int lane = 0; lane < lane_count; ++lane) place(i, lane, -1);
    }
  }

  // At the start of a sequence. With a negative position, it finds its own, and that is not counted.
  void place(std::size_t i, int lane, int position) {
    const int middle = static_cast<int>(regulators_[i].ratios.size() / 2);
    lanes_[i][lane] = {.before = position < 0 ? middle : position, .is_counted = position >= 0};
    lanes_[i][lane].now = lanes_[i][lane].before;
  }

  // The losses, once the taps have answered to the present powers. They start from where the last step left
  // them, so that a controller's trials leave no trace.
  Lanes solve(int lanes) {
    for (auto& tap : lanes_) {
      for (State& state : tap) state.now = state.before, state.direction = 0, state.has_stopped = false;
    }
    for (;;) {
      for (std::size_t i = 0; i < regulators_.size(); ++i) {
        Lanes ratio;
        for (int lane = 0; lane < lane_count; ++lane)
          ratio[lane] = regulators_[i].ratios[lanes_[i][lane].now];
        sweep_.hold_ratio(regulators_[i].node, ratio);
      }
      const Lanes losses = sweep_.solve_flows();
      bool moved = false;
      for (int lane = 0; lane < lanes; ++lane) {
        // The one nearest to the source acts first, as its delay is set the shortest.
        std::size_t i = 0;
        while (i < regulators_.size() && !step(i, lane)) ++i;
        if (i == regulators_.size()) continue;
        moved = true;
        while (++i < regulators_.size()) lanes_[i][lane].direction = 0, lanes_[i][lane].has_stopped = false;
      }
      if (!moved) return losses;
    }
  }

  // Ends the step, and returns how many positions the tap has moved in it.
  int keep(std::size_t i, int lane) {
    State& state = lanes_[i][lane];
    const int operations = state.is_counted ? std::abs(state.now - state.before) : 0;
    state.before = state.now, state.is_counted = true;
    return operations;
  }

  int position(std::size_t i, int lane) const { return lanes_[i][lane].now; }

 private:
  struct State {
    int before = 0, now = 0;
    bool is_counted = false;
    int direction = 0;  // of the last move
    double last_miss = 0;
    bool has_stopped = false;
  };

  // Where one position jumps across the whole band, it stays at the nearer of the two.
  bool step(std::size_t i, int lane) {
    const replay::Regulator& regulator = regulators_[i];
    State& state = lanes_[i][lane];
    const double pu =
        std::sqrt(sweep_.flow[regulator.node].v[lane]) * sweep_.tree.voltage_scale(regulator.node);
    const double miss = std::abs(pu - regulator.set_point_pu);
    const int direction = pu < regulator.set_point_pu ? 1 : -1, next = state.now + direction;
    if (state.has_stopped || !(miss > regulator.band_pu / 2)) return false;
    if (next < 0 || next >= std::ssize(regulator.ratios)) return false;
    state.has_stopped = direction == -state.direction;
    if (state.has_stopped && miss <= state.last_miss) return false;
    state.now = next, state.direction = direction, state.last_miss = miss;
    return true;
  }

  std::span<const replay::Regulator> regulators_;  // parents first
  Sweep& sweep_;
  std::vector<std::array<State, lane_count>> lanes_;  // [regulator][lane]
};

}  // namespace essplan::ESSPLAN_ISA
