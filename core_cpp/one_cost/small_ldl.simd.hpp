// LDLᵀ without pivoting for small symmetric matrices, whose pivots have known signs.
#pragma once

#include "one_cost/cone.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {

// The numbers that `count` pivots of an n × n matrix leave: for each, its inverse and the multipliers below.
constexpr int factor_length(int n, int count) { return count * n - count * (count - 1) / 2; }

// Eliminates the first `count` unknowns of the lower triangle of `matrix` [n][n], and leaves the Schur
// complement in its place. The first `negative` pivots are negative. `floors` is room for `count` numbers.
inline void eliminate(Lanes* matrix, int n, int count, int negative, Lanes* factor, Lanes* floors) {
  // A pivot that cancellation has wiped out is raised to the size of its rounding error.
  for (int i = 0; i < count; ++i) floors[i] = 1e-15 * matrix[i * n + i];
  for (int i = 0; i < count; factor += n - i, ++i) {
    const Lanes& pivot = matrix[i * n + i];
    const Lanes inverse = 1.0 / (i < negative ? min(floors[i], pivot) : max(floors[i], pivot));
    factor[0] = inverse;
    for (int row = i + 1; row < n; ++row) {
      Lanes* entries = matrix + row * n;
      const Lanes lead = entries[i];
      factor[row - i] = lead * inverse;
      if (!any_above(abs(lead), 0.0)) continue;  // Most rows of a step with many batteries and limits.
      for (int column = i + 1; column <= row; ++column) entries[column] -= lead * factor[column - i];
    }
  }
}

// v ← L⁻¹ v
inline void substitute_forward(const Lanes* factor, int n, int count, Lanes* v) {
  for (int i = 0; i < count; factor += n - i, ++i) {
    const Lanes lead = v[i];
    for (int row = i + 1; row < n; ++row) v[row] -= factor[row - i] * lead;
  }
}

// Finishes a solve after `substitute_forward`, given the unknowns from `count` on.
inline void substitute_back(const Lanes* factor, int n, int count, Lanes* v) {
  factor += factor_length(n, count);
  for (int i = count - 1; i >= 0; --i) {
    factor -= n - i;
    Lanes sum = v[i] * factor[0];
    for (int row = i + 1; row < n; ++row) sum -= factor[row - i] * v[row];
    v[i] = sum;
  }
}

inline void solve(const Lanes* factor, int n, Lanes* v) {
  substitute_forward(factor, n, n, v);
  substitute_back(factor, n, n, v);
}

}  // namespace essplan::one_cost::ESSPLAN_ISA
