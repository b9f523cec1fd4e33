#include "scenarios/search.hpp"

#include "scenarios/medoids.hpp"

namespace essplan {
namespace {

// Swaps can stop at a local optimum. In a small set that matters most, and more starts cost next to nothing.
constexpr std::size_t small_set = 32;
constexpr int restarts_in_small_set = 32;

}  // namespace

Selector medoid_selector(Table distances, std::span<const double> probability, std::function<void()> poll) {
  const int restarts = distances.rows <= small_set ? restarts_in_small_set : 0;
  return [=, medoids = first_medoid(distances, probability)](std::size_t count) mutable {
    while (medoids.size() < count && medoids.add_best()) {
      poll();
      medoids.swap_to_local_optimum();
      medoids = best_of_restarts(std::move(medoids), distances, probability, restarts);
    }
    return medoids.selection();
  };
}

Selector group_selector(std::span<const int> order, std::span<const double> probability,
                        std::function<void()> poll) {
  return [=](std::size_t count) {
    poll();
    Selection chosen;
    const double share = 1.0 / static_cast<double>(count);
    std::size_t place = 0;
    double reached = probability[order[0]];
    for (std::size_t group = 0; group < count; ++group) {
      const double middle = (static_cast<double>(group) + 0.5) * share;
      while (reached <= middle + 1e-12 && place + 1 < order.size()) reached += probability[order[++place]];
      // A likely scenario can be the middle of several groups.
      if (chosen.scenario.empty() || chosen.scenario.back() != order[place]) {
        chosen.scenario.push_back(order[place]);
        chosen.probability.push_back(0.0);
      }
      chosen.probability.back() += share;
    }
    return chosen;
  };
}

CountSearch search_count(const Selector& select, CdfDistance& distance, std::size_t least, std::size_t most,
                         double tolerance) {
  CountSearch search;
  for (std::size_t count = least; count <= most; ++count) {
    search.selection = select(count);
    search.distances.emplace_back(count, distance(search.selection));
    if (search.distances.back().second < tolerance) break;
  }
  return search;
}

}  // namespace essplan
