// Picks the few limits that stand for all that are broken, or within a battery's reach, in one step.
#pragma once

#include "grid/sweep.simd.hpp"
#include "one_cost/operation.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// A battery, as the scan sees it.
struct Reach {
  int node;
  double kva;
};

// The squared voltage that one kVA drawn at a node can move there. It lets voltages be measured in kVA.
inline double voltage_by_kva(const Case& data, int node) {
  return 2 * std::max(data.path_impedance[node], 1e-12);
}

class LimitScan {
 public:
  struct Found {
    LimitId id;
    Lanes excess;  // in kVA
    double worst, margin;
  };

  LimitScan(const Case& data, Sweep& sweep, std::span<const LimitId> critical, std::vector<Reach> batteries);

  // Call once the sweep has its flows.
  const std::vector<Found>& run();

  double voltage_excess = 0.0, loading_excess = 0.0;  // the worst so far

 private:
  double reach_of(LimitId limit) const;
  Lanes excess_of(LimitId limit) const;
  void consider(LimitId limit);
  bool relieves(LimitId leader, LimitId other) const;

  const Case& case_;
  Sweep& sweep_;
  std::span<const LimitId> critical_;
  std::vector<Reach> batteries_;
  std::vector<double> margins_;  // [critical]
  std::vector<Found> near_, leaders_;
};

}  // namespace essplan::one_cost::ESSPLAN_ISA
