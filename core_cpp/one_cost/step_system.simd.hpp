// The parts of one step's Newton system. newton.simd.hpp has the method.
#pragma once

#include "one_cost/operation.simd.hpp"
#include "one_cost/small_ldl.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// Places in a step's dense system, and the pattern of its factor.
struct StepLayout {
  int batteries, forms, negative_pivots, pivots, local, offset, size;

  StepLayout(const Operation& operation, int step)
      : batteries(operation.batteries),
        forms(operation.grid[step].forms),
        negative_pivots(forms),
        pivots(forms + 2 * batteries),
        local(pivots + batteries),
        offset(local + operation.border.energy(0)),
        size(offset + 1) {}

  static constexpr int import = 0;
  int p(int battery) const { return forms + 2 * battery; }
  int stored(int battery) const { return pivots + battery; }

  // A battery's ν and R enter only with its own p and q.
  std::array<RowRange, 3> below(int pivot) const {
    const int entered = pivot < forms ? 0 : (pivot - forms) / 2 + 1;
    return {{{pivot + 1, pivots + entered}, {local, local + entered}, {local + batteries, size}}};
  }
};

// What is left of the import's rows once `over` is eliminated.
struct ImportWeights {
  Lanes by_over, under_share, miss, peak, error, by_sum;

  ImportWeights(const Operation& operation, const Lanes* weight) {
    by_over = 1.0 / (weight[over] + weight[under]);
    under_share = weight[under] * by_over;
    miss = weight[over] * under_share;
    peak = operation.border.has_peak ? weight[below_peak] : Lanes(0.0);
    error = operation.hours * (2.0 * under_share - 1.0);
    by_sum = 1.0 / (miss + peak);
  }
};

// What is left of a limit's rows once its breach is eliminated.
struct FlowWeights {
  Lanes by_breach;
  Flow coupling;               // of the breach
  Lanes along, mixed, across;  // the inverse of the flow's 2 × 2 weight

  FlowWeights(const ConeScaling& scaling, const Lanes& breach_weight) {
    const Cone& w = scaling.w;
    const Lanes head = 2.0 * square(w.head) - 1.0, tail = square(w.a) + square(w.b);
    by_breach = 1.0 / (scaling.weight * head + breach_weight);
    coupling = {2.0 * scaling.weight * w.head * w.a, 2.0 * scaling.weight * w.head * w.b};
    // The weight is scaling.weight · (I + c · tail tailᵀ). Its inverse is taken along and across the tail.
    const Lanes lengthwise = (scaling.weight + breach_weight * head) * by_breach;
    const Lanes by_weight = 1.0 / scaling.weight, by_tail = 1.0 / max(tail, 1e-200);
    const Lanes stiff = by_weight / lengthwise, aa = square(w.a) * by_tail, bb = square(w.b) * by_tail;
    along = if_greater(tail, 1e-200, stiff * aa + by_weight * bb, by_weight);
    across = if_greater(tail, 1e-200, stiff * bb + by_weight * aa, by_weight);
    mixed = (stiff - by_weight) * w.a * w.b * by_tail;
  }
};

// What is left of a relief's rows once the load beyond its contract is eliminated.
struct ReliefWeights {
  Lanes inverse;                                   // of the share's pivot
  Lanes by_beyond, size_share, coupling, on_size;  // only with a contract

  ReliefWeights(const Relief& relief, const std::vector<Lanes>& weights) {
    const Lanes own = weights[relief.row] + weights[relief.row + 1] + relief.curvature +
                      settings::least_pivot_share * abs(relief.cost);
    if (relief.contract < 0) {
      inverse = 1.0 / own;
      by_beyond = size_share = coupling = on_size = 0.0;
      return;
    }
    const Lanes* weight = &weights[relief.beyond_row()];
    by_beyond = 1.0 / (weight[0] + weight[1]);
    size_share = weight[1] * by_beyond;
    const Lanes joint = weight[0] * size_share;
    coupling = -joint * relief.load();
    inverse = 1.0 / (own - coupling * relief.load());
    on_size = joint * own * inverse;
  }
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
