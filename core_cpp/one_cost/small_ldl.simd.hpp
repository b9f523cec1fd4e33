// LDLᵀ without pivoting for small symmetric matrices, whose pivots have known signs.
//
// A `Pattern` gives the number of pivots, and the rows below each in which the factor can have entries.
// The factor holds, pivot by pivot, its inverse and then those entries.
#pragma once

#include "one_cost/cone.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

struct RowRange {
  int begin, end;
};

struct Dense {
  int size, pivots;
  static constexpr int negative_pivots = 0;

  explicit Dense(int n) : size(n), pivots(n) {}
  std::array<RowRange, 1> below(int pivot) const { return {{{pivot + 1, size}}}; }
};

template <class Pattern>
int column_length(const Pattern& pattern, int pivot) {
  int length = 1;
  for (const RowRange rows : pattern.below(pivot)) length += rows.end - rows.begin;
  return length;
}

template <class Pattern>
int factor_length(const Pattern& pattern) {
  int length = 0;
  for (int i = 0; i < pattern.pivots; ++i) length += column_length(pattern, i);
  return length;
}

// Works on the lower triangle of `matrix` [size][size], and leaves the Schur complement in its place.
// The negative pivots come first. `room` holds twice `size` numbers.
template <class Pattern>
void eliminate(Lanes* matrix, const Pattern& pattern, Lanes* factor, Lanes* room) {
  const int n = pattern.size;
  Lanes *const floors = room, *const multipliers = room + n;
  // A pivot that cancellation has wiped out is raised to the size of its rounding error.
  for (int i = 0; i < pattern.pivots; ++i) floors[i] = 1e-15 * matrix[i * n + i];
  for (int i = 0; i < pattern.pivots; ++i) {
    const Lanes& pivot = matrix[i * n + i];
    const Lanes inverse = 1.0 / (i < pattern.negative_pivots ? min(floors[i], pivot) : max(floors[i], pivot));
    *factor++ = inverse;
    const auto below = pattern.below(i);
    for (const RowRange rows : below) {
      for (int row = rows.begin; row < rows.end; ++row) {
        Lanes* entries = matrix + row * n;
        const Lanes lead = entries[i];
        *factor++ = multipliers[row] = lead * inverse;
        for (const RowRange columns : below) {
          for (int column = columns.begin; column < std::min(columns.end, row + 1); ++column)
            entries[column] -= lead * multipliers[column];
        }
      }
    }
  }
}

// v ← L⁻¹ v
template <class Pattern>
void substitute_forward(const Lanes* factor, const Pattern& pattern, Lanes* v) {
  for (int i = 0; i < pattern.pivots; ++i) {
    const Lanes lead = v[i];
    ++factor;
    for (const RowRange rows : pattern.below(i)) {
      for (int row = rows.begin; row < rows.end; ++row) v[row] -= *factor++ * lead;
    }
  }
}

// Finishes a solve after `substitute_forward`, given the unknowns that have no pivot.
template <class Pattern>
void substitute_back(const Lanes* factor_end, const Pattern& pattern, Lanes* v) {
  for (int i = pattern.pivots - 1; i >= 0; --i) {
    const Lanes* factor = factor_end -= column_length(pattern, i);
    Lanes sum = v[i] * *factor++;
    for (const RowRange rows : pattern.below(i)) {
      for (int row = rows.begin; row < rows.end; ++row) sum -= *factor++ * v[row];
    }
    v[i] = sum;
  }
}

inline void solve(const Lanes* factor, int n, Lanes* v) {
  substitute_forward(factor, Dense(n), v);
  substitute_back(factor + n * (n + 1) / 2, Dense(n), v);
}

}  // namespace essplan::one_cost::ESSPLAN_ISA
