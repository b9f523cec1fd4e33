// The paper's Algorithm 2: raise the count until the CDF distance is under the tolerance.
// The distance does not fall steadily, so every count is tried.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "scenarios/cdf_distance.hpp"
#include "scenarios/selection.hpp"
#include "scenarios/table.hpp"

namespace essplan {

// Gives a reduced set of at most this many scenarios. Counts never fall from one call to the next.
using Selector = std::function<Selection(std::size_t)>;

// The selectors keep views of their arguments. `poll` is called now and then, and may throw to stop the work.
Selector medoid_selector(Table distances, std::span<const double> probability, std::function<void()> poll);

// Cuts the scenarios, taken in `order`, into groups of equal probability, and keeps the middle one of each.
Selector group_selector(std::span<const int> order, std::span<const double> probability,
                        std::function<void()> poll);

struct CountSearch {
  Selection selection;                                    // at the last count tried
  std::vector<std::pair<std::size_t, double>> distances;  // at each
};

CountSearch search_count(const Selector& select, CdfDistance& distance, std::size_t least, std::size_t most,
                         double tolerance);

}  // namespace essplan
