#include "scenarios/distances.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace essplan {
namespace {

constexpr std::size_t rows_per_task = 64;

// Adding this leaves no bits for a fraction, so it rounds, and in a form that vectorises everywhere.
constexpr double rounder = 0x1.8p52;

double longest_row(Table values, int workers) {
  std::vector<double> squares(values.rows);
  parallel_ranges(values.rows, rows_per_task, workers, [&](std::size_t begin, std::size_t end) {
    for (std::size_t row = begin; row < end; ++row) {
      double sum = 0.0;
      for (std::size_t column = 0; column < values.columns; ++column) {
        const double offset = values.row(row)[column] - values.data[column];
        sum += offset * offset;
      }
      squares[row] = sum;
    }
  });
  return squares.empty() ? 0.0 : std::sqrt(std::ranges::max(squares));
}

}  // namespace

double to_lattice(Table values, double* lattice, int workers) {
  const double longest = longest_row(values, workers);
  const double spacing = longest > 0.0 ? longest * 0x1p-25 : 1.0;
  const double scale = 1.0 / spacing;
  parallel_ranges(values.rows, rows_per_task, workers, [&](std::size_t begin, std::size_t end) {
    for (std::size_t row = begin; row < end; ++row) {
      double* out = lattice + row * values.columns;
      for (std::size_t column = 0; column < values.columns; ++column) {
        out[column] = ((values.row(row)[column] - values.data[column]) * scale + rounder) - rounder;
      }
    }
  });
  return spacing;
}

void gram_to_distances(double* gram, std::size_t count, double spacing, int workers) {
  std::vector<double> diagonal(count);
  for (std::size_t i = 0; i < count; ++i) diagonal[i] = gram[i * count + i];
  parallel_ranges(count, rows_per_task, workers, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      double* row = gram + i * count;
      for (std::size_t j = 0; j < count; ++j)
        row[j] = spacing * std::sqrt(diagonal[i] + diagonal[j] - 2.0 * row[j]);
    }
  });
}

}  // namespace essplan
