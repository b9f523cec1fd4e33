// Euclidean distances from a Gram matrix G = X X', which the caller leaves to BLAS:
//     d(i, j)^2 = G(i, i) + G(j, j) - 2 G(i, j).
//
// BLAS adds in an order that depends on its threads and on the processor. So X is first put on a lattice:
// whole numbers, with no row longer than 2^25. By Cauchy-Schwarz every partial sum is then a whole number
// under 2^53, and the product is exact in any order. Each coordinate moves by at most 2^-26 of that length.
#pragma once

#include <cstddef>

#include "scenarios/table.hpp"

namespace essplan {

// Fills `lattice` with the rows of `values` less the first, in whole multiples of the returned spacing.
double to_lattice(Table values, double* lattice, int workers);

// Overwrites a count x count Gram matrix of lattice points with their distances.
void gram_to_distances(double* gram, std::size_t count, double spacing, int workers);

}  // namespace essplan
