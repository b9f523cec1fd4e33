// Affine expressions, so that the model can be written as its equations.
#pragma once

#include <vector>

namespace essplan::conic {

struct Term {
  int index;
  double factor;
};

// Parameters are the numbers that differ between snapshots with one matrix.
struct Affine {
  double constant = 0.0;
  std::vector<Term> variables, parameters;

  Affine(double value = 0.0) : constant(value) {}

  static Affine parameter(int index) {
    Affine result;
    result.parameters.push_back({index, 1.0});
    return result;
  }

  // For an expression without parameters.
  double at(const double* x) const {
    double value = constant;
    for (const Term& term : variables) value += term.factor * x[term.index];
    return value;
  }

  Affine& operator+=(const Affine& other) {
    constant += other.constant;
    variables.insert(variables.end(), other.variables.begin(), other.variables.end());
    parameters.insert(parameters.end(), other.parameters.begin(), other.parameters.end());
    return *this;
  }
};

inline Affine operator*(double factor, Affine expression) {
  if (factor == 0.0) return {};
  expression.constant *= factor;
  for (Term& term : expression.variables) term.factor *= factor;
  for (Term& term : expression.parameters) term.factor *= factor;
  return expression;
}

inline Affine operator+(Affine left, const Affine& right) { return left += right; }
inline Affine operator-(Affine left, const Affine& right) { return left += -1.0 * right; }

}  // namespace essplan::conic
