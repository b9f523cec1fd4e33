#pragma once

#include <vector>

namespace essplan {

// Some scenarios, each with the probability that it stands for.
struct Selection {
  std::vector<int> scenario;
  std::vector<double> probability;
};

}  // namespace essplan
