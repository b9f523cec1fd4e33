"""How far an answer is from optimal, measured apart from the solver that gave it."""

from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.conic_problem import ConicProblem


@dataclass(frozen=True)
class Residuals:
    primal: float  # the worst row's distance from its cone, relative to the row's constant if that is large
    dual: float  # the same for the dual
    cost: float  # the gap, plus what each side's residuals are worth at the other's values


def residuals(problem: ConicProblem, x: Floats, z: Floats) -> Residuals:
    slack = problem.b - problem.A @ x
    outside = _distance_outside(problem, slack)
    outside[: problem.zero_rows] = slack[: problem.zero_rows]
    reduced_cost = problem.A.T @ z + problem.c
    dual_errors = np.concatenate([reduced_cost, _distance_outside(problem, z)])
    dual_size = max(1.0, np.abs(problem.c).max(), np.abs(z).max())
    return Residuals(
        primal=float(np.max(np.abs(outside) / np.maximum(1.0, np.abs(problem.b)))),
        dual=float(np.abs(dual_errors).max() / dual_size),
        cost=abs(dot(problem.c, x) + dot(problem.b, z)) + abs(dot(z, outside)) + abs(dot(x, reduced_cost)),
    )


def proves_infeasible(problem: ConicProblem, z: Floats) -> bool:
    """Farkas: `b'z < 0` and `A'z = 0` with `z` in the dual cone, closely enough to rule out moderate `x`."""
    error = max(np.abs(np.asarray(problem.A.T @ z)).max(), _distance_outside(problem, z).max())
    return bool(dot(problem.b, z) < -1e4 * error)


def dot(left: Floats, right: Floats) -> float:
    """Not through the BLAS, whose threads would compete with ours and change the rounding."""
    return float((left * right).sum())


def _distance_outside(problem: ConicProblem, values: Floats) -> Floats:
    """What must be added to each nonnegative row, and to the first row of each cone, to bring it inside."""
    first_cone = problem.zero_rows + problem.nonnegative_rows
    distance = np.zeros_like(values)
    distance[problem.zero_rows : first_cone] = -values[problem.zero_rows : first_cone]
    if len(problem.cone_sizes):
        heads = first_cone + np.cumsum(problem.cone_sizes) - problem.cone_sizes
        squares = values**2
        squares[heads] = 0.0
        distance[heads] = np.sqrt(np.add.reduceat(squares, heads)) - values[heads]
    return np.maximum(distance, 0.0)
