// The distinct random variables among the kW and kvar of every bus and step.
//
// Constant ones are left out. Positive multiples of one another, such as a load's kW and kvar, are kept
// once: they have the same normalised CDF error, and ratios r_i add (sum r_i^2) dx^2 to a squared distance.
// Both distances come out as on the whole data, from a fraction of it.
#pragma once

#include <cstddef>
#include <vector>

#include "scenarios/table.hpp"

namespace essplan {

struct Variable {
  bool reactive = false;
  std::size_t column = 0;  // in p or q
  double copies = 1.0;     // how many variables it stands for
  double squares = 1.0;    // the sum of their squared ratios to it
};

// The columns of p and q are [step][bus]. Multiples are sought within each step.
std::vector<Variable> distinct_variables(Table p, Table q, std::size_t buses, int workers);

// Fills values[scenario][variable], each scaled by the root of its `squares`.
void gather_variables(Table p, Table q, const std::vector<Variable>& variables, double* values, int workers);

}  // namespace essplan
