// The least upper bounds that the AR-OPF's equations (snapshot.hpp) allow at a given operating point.
// If they keep a limit, a solution found without that limit is a solution with it.
#pragma once

#include <array>
#include <vector>

#include "grid/network.hpp"

namespace essplan::conic {

// Each is [snapshot][node], and infinite where the equations have no solution.
struct LeastBounds {
  std::vector<double> v_bar;
  std::vector<double> f_bar;
  std::vector<double> loading;  // the bound on the current over the rating, at the worse end
};

// From the active and reactive consumption and the true squared voltages, each [snapshot][node].
LeastBounds least_bounds(const Network& network, const std::array<std::vector<double>, 2>& consumption,
                         const std::vector<double>& v);

}  // namespace essplan::conic
