// Adds a bus's relief to a step only where it may be used. What that could miss is taken off the bound.
#pragma once

#include "one_cost/step_state.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

class ReliefOffers {
 public:
  ReliefOffers(Operation& operation, const StepState& state, Tile::Border at)
      : operation_(operation),
        state_(state),
        at_(at),
        load_price_(operation.data->load_price),
        export_price_(operation.data->export_price),
        contract_(load_price_.size(), -1),
        is_offered_(load_price_.size()) {
    for (int index = 0; index < operation.border.contracts; ++index) {
      const Contract& contract = operation.fleet->contracts[index];
      load_price_[contract.node] = contract.price;
      contract_[contract.node] = index;
    }
    cheapest_load_ = std::ranges::min(load_price_);
    cheapest_export_ = std::ranges::min(export_price_);
  }

  // What all of a node's relief adds to its consumption, and what that costs.
  Lanes added_p(int node) const {
    return if_greater(state_.p[node], 0.0, is_open(load_price_[node]), is_open(export_price_[node])) *
           -state_.p[node];
  }
  Lanes added_q(int node) const { return if_greater(0.0, added_p(node), -state_.q[node], 0.0); }
  Lanes cost(int node) const {
    const Lanes p = added_p(node);
    return operation_.weight *
           if_greater(p, 0.0, export_price_[node] * p, if_greater(0.0, p, -load_price_[node] * p, 0.0));
  }

  // Returns the most that the reliefs which the last solve lacked could have saved at its prices.
  double run(const Lanes& miss_price) {
    const GridStep& step = operation_.grid[state_.t];
    const double most = settings::highest_marginal_import;
    const Lanes load = operation_.weight * cheapest_load_, exported = operation_.weight * cheapest_export_;
    const Lanes pays = max(most * max(step.over_price, state_.import_price) - load,
                           most * max(step.under_price, -state_.import_price) - exported);
    const Lanes above_peak = above_peak_if_idle();
    if (step.limits.empty() && !any_above(max(pays, above_peak), 0.0)) return 0.0;

    std::ranges::fill(is_offered_, false);
    for (const Relief& relief : step.reliefs) is_offered_[relief.node] = true;
    double missed = 0.0;
    for (int node = 0; node < std::ssize(is_offered_); ++node) {
      if (!is_offered_[node]) missed += offer_if_it_pays(node, miss_price);
    }
    for (std::size_t l = 0; l < step.limits.size(); ++l) {
      const std::vector<Slope>& slopes = state_.tangents[l].slopes;
      const auto effect = [&](int node, const Lanes& p, const Lanes& q) {
        return slopes[node].p * p + slopes[node].q * q;
      };
      const Lanes if_idle = state_.tangents[l].excess - of_devices(effect);
      const Lanes uncovered = offer_most_effective(effect, if_idle, left_to_batteries(slopes));
      operation_.emphasise(state_.t, if_idle, operation_.batteries ? Lanes(0.0) : uncovered);
    }
    offer_most_effective(on_import(), above_peak, 0.0);
    return missed;
  }

 private:
  static double is_open(double price) { return std::isfinite(price); }

  struct OnImport {
    const StepState& state;
    Lanes operator()(int node, const Lanes& p, const Lanes&) const { return state.marginal_import(node) * p; }
  };
  OnImport on_import() const { return {state_}; }

  template <class Effect>
  Lanes of_devices(const Effect& effect) const {
    Lanes sum = 0.0;
    operation_.for_each_device(state_.t, [&](auto... draws) { sum += effect(draws...); });
    return sum;
  }

  // Where every relief is a last resort, the batteries will do all that their ratings allow.
  Lanes left_to_batteries(const std::vector<Slope>& slopes) const {
    Lanes sum = 0.0;
    if (std::min(cheapest_load_, cheapest_export_) < operation_.data->dearest_relief) return sum;
    for (int j = 0; j < operation_.batteries; ++j) {
      const Slope& slope = slopes[operation_.fleet->batteries[j].node];
      sum += at_[operation_.border.power(j)] * root(square(slope.p) + square(slope.q));
    }
    return sum;
  }

  Lanes above_peak_if_idle() const {
    const double level = operation_.fleet->shed_down_to;
    if (!std::isfinite(level)) return -1.0;
    return state_.import - of_devices(on_import()) - std::min(level, at_[operation_.border.peak()]);
  }

  Lanes cost_with_losses(int node) const {
    return cost(node) +
           operation_.weight * operation_.data->loss_price * state_.losses[node].p * added_p(node);
  }

  double offer_if_it_pays(int node, const Lanes& miss_price) {
    const GridStep& step = operation_.grid[state_.t];
    const Lanes p = added_p(node), import = state_.marginal_import(node) * p;
    Lanes saving = -(state_.prices[node].p * p + state_.prices[node].q * added_q(node) + cost(node));
    if (operation_.border.has_error_cap) {  // Do not use the last resort to meet the error cap.
      const double last_resort = operation_.data->load_price[node];
      const Lanes is_last = if_greater(p, 0.0, double(export_price_[node] >= last_resort), 1.0);
      saving -= is_last * max(-import * miss_price, 0.0);
    }
    const Lanes at_most =
        if_greater(p, 0.0, step.under_price, -step.over_price) * import - cost_with_losses(node);
    if (any_above(max(saving, at_most), 0.0)) offer(node);
    return total(max(saving, 0.0));
  }

  // Offers the buses that relieve most for their cost, until they can take away what `helped` leaves of
  // this excess. The first is always offered, since it sets the limit's price. Returns what all leave of it.
  template <class Effect>
  Lanes offer_most_effective(const Effect& effect, const Lanes& excess, const Lanes& helped) {
    if (!any_above(excess, 0.0)) return excess;
    const Lanes counts = if_greater(excess, 0.0, 1.0, 0.0);
    const auto relieved = [&](int node) { return max(-effect(node, added_p(node), added_q(node)), 0.0); };
    order_.clear();
    for (int node = 0; node < std::ssize(is_offered_); ++node) {
      const Lanes gain = relieved(node), helps = if_greater(gain, 0.0, counts, 0.0);
      if (!any_above(helps, 0.0)) continue;
      order_.emplace_back(total(helps * cost_with_losses(node)) / total(helps * gain), node);
    }
    std::ranges::sort(order_);
    const Lanes wanted = max(excess - helped, min(excess, 1e-9));
    Lanes left = settings::relief_ratio * wanted;
    for (const auto& [price, node] : order_) {
      if (!any_above(left, 0.0)) break;
      if (!is_offered_[node]) offer(node);
      if (contract_[node] < 0) left -= relieved(node);
    }
    return left - (settings::relief_ratio - 1) * wanted;
  }

  void offer(int node) {
    is_offered_[node] = true;
    operation_.offer_relief(state_.t, node, contract_[node], added_p(node), added_q(node), cost(node));
  }

  Operation& operation_;
  const StepState& state_;
  Tile::Border at_;
  std::vector<double> load_price_, export_price_;  // [node], of the first kW
  std::vector<int> contract_;                      // [node]; -1 for none
  double cheapest_load_, cheapest_export_;
  std::vector<char> is_offered_;
  std::vector<std::pair<double, int>> order_;
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
