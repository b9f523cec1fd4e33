#pragma once

#include <cstddef>
#include <vector>

namespace essplan {

// A view of net consumption in kW and kvar, laid out [scenario][step][column]. It owns no powers.
struct Prosumption {
  const double* p = nullptr;
  const double* q = nullptr;
  std::size_t scenarios = 0;
  std::size_t steps = 0;
  std::vector<int> node;  // of each column; columns at one node add up

  std::size_t offset(std::size_t scenario, std::size_t step) const {
    return (scenario * steps + step) * node.size();
  }
  double step_hours() const { return 24.0 / static_cast<double>(steps); }
};

}  // namespace essplan
