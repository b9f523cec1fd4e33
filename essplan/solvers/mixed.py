"""Builds a mixed-integer programme from variables and rows that are added in any order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from essplan.model.arrays import Floats, Ints
from essplan.solvers.linear import LinearProblem, LinearSolver, SparseRows

Term = tuple[ArrayLike, ArrayLike]  # variables, and their coefficients


@dataclass(frozen=True, eq=False)
class MixedOptimum:
    x: Floats
    objective: float
    bound: float


class MixedProgramme:
    """Minimises `cost · x` over variables from `low` to `high`. The three lists may be changed in place."""

    def __init__(self) -> None:
        self.cost: list[float] = []
        self.low: list[float] = []
        self.high: list[float] = []
        self._is_whole: list[bool] = []
        self._rows: list[tuple[Ints, Floats]] = []
        self._floors: list[float] = []

    def variables(self, cost: ArrayLike, high: ArrayLike = np.inf, *, whole: bool = False) -> Ints:
        """One for each entry of `cost`, and in its shape."""
        costs, first = np.asarray(cost, dtype=float), len(self.cost)
        self.cost += costs.ravel().tolist()
        self.low += [0.0] * costs.size
        self.high += np.broadcast_to(high, costs.shape).astype(float).ravel().tolist()
        self._is_whole += [whole] * costs.size
        return np.arange(first, len(self.cost), dtype=np.int32).reshape(costs.shape)

    def variable(self, cost: float = 0.0, high: float = np.inf) -> int:
        return int(self.variables(cost, high))

    def at_least(self, floor: float, *terms: Term) -> None:
        """The coefficients of a variable that comes twice add up."""
        columns = [np.asarray(variables, dtype=np.int32).ravel() for variables, _ in terms]
        values = np.empty(sum(map(len, columns)))
        end = 0
        for own, (_, weights) in zip(columns, terms, strict=True):
            values[end : (end := end + len(own))] = np.ravel(weights)
        self._rows.append((np.concatenate(columns), values))
        self._floors.append(floor)

    def solve(
        self,
        solver: LinearSolver,
        gap: float,
        is_stopped: Callable[[], bool],
        *,
        relaxed: bool = False,
        start: Floats | None = None,
    ) -> MixedOptimum | None:
        """To within `gap` of the least cost. None if no point is feasible."""
        if not (self.cost and self._rows):  # No limit binds, or nothing on offer can help.
            x = np.where(np.array(self.cost) < 0, self.high, self.low)
            cost = float((x * self.cost).sum())
            return MixedOptimum(x, cost, cost) if max(self._floors, default=0.0) <= 0 else None
        is_whole = np.array(self._is_whole) & (not relaxed)
        order = np.argsort(is_whole, kind="stable")
        place = np.argsort(order).astype(np.int32)
        problem = LinearProblem(len(order))
        problem.cost, problem.low, problem.high = (
            np.array(x)[order] for x in (self.cost, self.low, self.high)
        )
        problem.integers, problem.gap, problem.is_stopped = int(is_whole.sum()), gap, is_stopped
        problem.start = None if start is None else start[order]
        columns, values = (np.concatenate(parts) for parts in zip(*self._rows, strict=True))
        row = np.repeat(np.arange(len(self._rows)), [len(own) for own, _ in self._rows])
        entries, entry = np.unique(row * len(order) + columns, return_inverse=True)
        (row, columns), values = np.divmod(entries, len(order)), np.bincount(entry, values)
        kept = values != 0
        counts = np.bincount(row[kept], minlength=len(self._rows)).astype(np.int32)
        problem.blocks, problem.floors = (
            [SparseRows(counts, place[columns[kept]], values[kept])],
            np.array(self._floors),
        )
        if (optimum := solver(problem)) is None:
            return None
        return MixedOptimum(optimum.x[place], float((problem.cost * optimum.x).sum()), optimum.bound)
