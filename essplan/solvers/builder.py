"""Builds a conic problem from vectors of affine expressions, in the caller's own units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from essplan.model.arrays import Bools, Floats, Ints
from essplan.model.conic_problem import ConicProblem

Numbers = Floats | float


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector `matrix @ x + constant`. The matrix has no columns for variables that were added later."""

    matrix: "sparse.csr_array[np.float64]"
    constant: Floats

    __array_ufunc__ = None  # NumPy then leaves `array * affine` to this class.

    def __add__(self, other: "Affine | Numbers") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(width) + other.widened(width), self.constant + other.constant)

    def __sub__(self, other: "Affine | Numbers") -> "Affine":
        return self + -1.0 * other

    def __rmul__(self, factors: Numbers) -> "Affine":
        own, by_row = self.matrix, np.broadcast_to(factors, self.constant.shape)
        data = own.data * by_row.repeat(np.diff(own.indptr))
        matrix = sparse.csr_array((data, own.indices, own.indptr), shape=own.shape)
        return Affine(matrix, by_row * self.constant)

    def __getitem__(self, rows: Ints | Bools) -> "Affine":
        return Affine(self.matrix[rows], self.constant[rows])

    def mapped(self, matrix: Any) -> "Affine":
        """`matrix @ self`, for a sparse or a dense matrix."""
        mapping = sparse.csr_array(matrix)
        return Affine(mapping @ self.matrix, np.asarray(mapping @ self.constant))

    def summed(self, group: Ints, groups: int) -> "Affine":
        """The sum of the entries in each group."""
        count = len(group)
        return self.mapped(
            sparse.csr_array((np.ones(count), (group, np.arange(count))), shape=(groups, count))
        )

    def dot(self, weights: Numbers) -> "Affine":
        return self.mapped(np.broadcast_to(weights, self.constant.shape)[None])

    def at(self, x: Floats) -> Floats:
        return np.asarray(self.widened(len(x)) @ x + self.constant)

    def widened(self, width: int) -> "sparse.csr_array[np.float64]":
        own = self.matrix
        return sparse.csr_array((own.data, own.indices, own.indptr), shape=(own.shape[0], width))


def zeros(count: int) -> Affine:
    return Affine(sparse.csr_array((count, 0)), np.zeros(count))


def stacked(parts: Sequence[Affine]) -> Affine:
    width = max(part.matrix.shape[1] for part in parts)
    matrix = sparse.vstack([part.widened(width) for part in parts], format="csr")
    return Affine(matrix, np.concatenate([part.constant for part in parts]))


class ConicBuilder:
    """A `unit` is the usual size of a variable or a row. The solver sees each divided by its unit."""

    def __init__(self) -> None:
        self._columns = 0
        self._zero: list[Affine] = []
        self._nonnegative: list[Affine] = []
        self._cones: list[Affine] = []
        self._cone_sizes: list[Ints] = []

    def variables(self, units: Floats) -> Affine:
        """One for each unit. Where the unit is zero, the entry is the constant zero."""
        rows, first = np.flatnonzero(units), self._columns
        self._columns += len(rows)
        places = (rows, np.arange(first, self._columns))
        matrix = sparse.csr_array((units[rows], places), shape=(len(units), self._columns))
        return Affine(matrix, np.zeros(len(units)))

    def nonnegative_variables(self, units: Floats) -> Affine:
        variables, free = self.variables(units), units > 0
        self.nonnegative(variables[free], units[free])
        return variables

    def zero(self, rows: Affine, unit: Numbers) -> None:
        self._zero.append(1 / unit * rows)

    def nonnegative(self, rows: Affine, unit: Numbers) -> None:
        self._nonnegative.append(1 / unit * rows)

    def cones(self, length: Affine, sides: Sequence[Affine], unit: float) -> None:
        """Each entry of `length` is at least the Euclidean length of that entry of all `sides`."""
        size, count = 1 + len(sides), len(length.constant)
        by_cone = np.arange(size * count, dtype=np.int32).reshape(size, count).T.ravel()
        self._cones.append(1 / unit * stacked([length, *sides])[by_cone])
        self._cone_sizes.append(np.full(count, size, dtype=np.int32))

    def minimising(self, cost: Affine, unit: float) -> ConicProblem:
        rows = stacked([*self._zero, *self._nonnegative, *self._cones])
        matrix = sparse.csc_matrix(-rows.widened(self._columns))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return ConicProblem(
            c=cost.widened(self._columns).toarray()[0] / unit,
            A=matrix,
            b=rows.constant,
            zero_rows=sum(len(part.constant) for part in self._zero),
            nonnegative_rows=sum(len(part.constant) for part in self._nonnegative),
            cone_sizes=np.concatenate([np.zeros(0, np.int32), *self._cone_sizes]),
            offset=float(cost.constant[0]) / unit,
            cost_unit=unit,
        )
