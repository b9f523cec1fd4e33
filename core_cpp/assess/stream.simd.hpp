// Puts eight steps of the loads into a sweep.
#pragma once

#include "grid/sweep.simd.hpp"

namespace essplan::ESSPLAN_ISA {

class Stream {
 public:
  explicit Stream(const assess::Loads& loads)
      : loads_(loads), factors_(loads.profiles.size()), generation_(loads.inverters.size()) {}

  // The nodes' active power alone.
  void load_active(const Snapshots& steps, std::vector<Lanes>& p) {
    for (std::size_t index = 0; index < factors_.size(); ++index) {
      for (int lane = 0; lane < lane_count; ++lane)
        factors_[index][lane] = loads_.profiles[index][steps[lane]];
    }
    add_up(loads_.p, p);
  }

  void load(const Snapshots& steps, Sweep& sweep) {
    load_active(steps, sweep.p);
    add_up(loads_.q, sweep.q);
    for (int lane = 0; lane < lane_count; ++lane) {
      for (const auto& entry :
           std::ranges::equal_range(loads_.adjustments, steps[lane], {}, &Adjustment::snapshot)) {
        sweep.p[entry.node][lane] += entry.p;
        sweep.q[entry.node][lane] += entry.q;
      }
    }
    if (!loads_.slack_pu.empty()) sweep.set_slack(square(gather(loads_.slack_pu.data(), steps, 1, 0)));
    if (!loads_.inverters.empty()) load_inverters(sweep);
  }

  // Each lane's hours. Lanes past the end repeat a step, and count for none.
  Lanes hours(const Snapshots& steps) const {
    Lanes hours = gather(loads_.hours.data(), steps, 1, 0);
    for (int lane = 1; lane < lane_count; ++lane) hours[lane] *= steps[lane] != steps[lane - 1];
    return hours;
  }

  // Of the volt-var inverters' ratings, what the last load switched on.
  const Lanes& volt_var_share() const { return volt_var_share_; }

 private:
  void add_up(const std::vector<assess::Term>& terms, std::vector<Lanes>& sums) const {
    fill(sums, 0.0);
    for (const auto& term : terms) sums[term.target] += term.size * factors_[term.profile];
  }

  // The rules of powerflow/controls.py, on sums that exist only here.
  void load_inverters(Sweep& sweep) {
    add_up(loads_.generation, generation_);
    for (auto* by_node : {&fixed_q_, &volt_var_q_}) {
      by_node->resize(sweep.p.size());
      fill(*by_node, 0.0);
    }
    Lanes switched_on = 0.0;
    double installed = 0.0;
    for (std::size_t index = 0; index < generation_.size(); ++index) {
      const auto& inverter = loads_.inverters[index];
      const Lanes made = min(generation_[index], inverter.most_kw), share = made / inverter.rated_kw;
      sweep.p[inverter.node] += generation_[index] - made;
      if (inverter.control == assess::Inverter::cos_phi) {
        const Lanes factor = 1.0 - (1.0 - inverter.power_factor) * min(max(2.0 * share - 1.0, 0.0), 1.0);
        fixed_q_[inverter.node] += made * root(1.0 - square(factor)) / factor;
      } else if (inverter.control == assess::Inverter::volt_var) {
        const double factor = inverter.power_factor;
        const double kvar = inverter.rated_kw * std::sqrt(1 - factor * factor) / factor;
        const Lanes available = if_greater(0.2 - 1e-12, share, 0.0, kvar);
        volt_var_q_[inverter.node] += available;
        switched_on += available;
        installed += kvar;
      }
    }
    if (installed > 0) volt_var_share_ = switched_on / installed;
    sweep.controls.set_inverters(fixed_q_, volt_var_q_, loads_.curve);
  }

  const assess::Loads& loads_;
  std::vector<Lanes> factors_, generation_, fixed_q_, volt_var_q_;
  Lanes volt_var_share_ = 0.0;
};

// Flows that each start from the one before, unless that had no solution.
class Flows {
 public:
  explicit Flows(const Tree& tree) : sweep(tree, false) {}

  // Returns 1 in each lane that has a solution, and NaN in the others.
  Lanes solve() {
    if (has_failed_) sweep.restart();
    const Lanes solved = sweep.solve_flows() * 0.0 + 1.0;
    has_failed_ = any_above(if_greater(solved, 0.0, 0.0, 1.0), 0.0);
    return solved;
  }

  Sweep sweep;

 private:
  bool has_failed_ = false;
};

// The peak of values that were offered with the first step of their eight as a tag.
inline assess::Peak peak_of(const Largest& largest, std::size_t end) {
  assess::Peak peak;
  for (int lane = 0; lane < lane_count; ++lane) {
    peak.offer({largest.value[lane], std::min(static_cast<std::size_t>(largest.tag[lane]) + lane, end - 1)});
  }
  return peak;
}

// Like `Largest::offer`, but a NaN is passed over.
inline void offer_solved(Largest& largest, const Lanes& value, double tag) {
  largest.tag = if_greater(value, largest.value, tag, largest.tag);
  largest.value = if_greater(value, largest.value, value, largest.value);
}

}  // namespace essplan::ESSPLAN_ISA
