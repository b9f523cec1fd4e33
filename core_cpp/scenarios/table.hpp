// What the scenario algorithms share: a view of a matrix, and work split into ranges.
#pragma once

#include <algorithm>
#include <cstddef>

#include "support/parallel.hpp"

namespace essplan {

// A view of a row-major matrix with one row for each scenario.
struct Table {
  const double* data = nullptr;
  std::size_t rows = 0;
  std::size_t columns = 0;

  const double* row(std::size_t index) const { return data + index * columns; }
};

// Runs task(begin, end) on ranges of at most `length` that cover [0, count), the same for any `workers`.
template <class Task>
void parallel_ranges(std::size_t count, std::size_t length, int workers, const Task& task) {
  parallel_for((count + length - 1) / length, workers,
               [&](std::size_t index, int) { task(index * length, std::min(count, (index + 1) * length)); });
}

}  // namespace essplan
