"""Linear and mixed-integer programmes, solved by MOSEK in place of HiGHS."""

from time import monotonic
from typing import Any

import mosek
import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import OutOfTime, SolverError
from essplan.solvers.linear import LinearOptimum, LinearProblem
from essplan.solvers.mosek_adapter import optimize

_FEASIBILITY = ("basis_tol_x", "basis_tol_s", "mio_tol_feas", "mio_tol_abs_relax_int")
_GAPS = ("mio_tol_rel_gap", "mio_tol_abs_gap")


def solve_with_mosek(problem: LinearProblem) -> LinearOptimum | None:
    """The optimum, or None if there is no feasible point."""
    kind = mosek.soltype.itg if problem.integers else mosek.soltype.bas
    # The cost is bounded below, which settles "infeasible or unbounded".
    infeasible = (mosek.prosta.prim_infeas, mosek.prosta.prim_infeas_or_unbounded)
    status, deadline = "no solution", monotonic() + problem.time_limit_s
    with mosek.Task() as task:
        _load(task, problem)
        for tolerance in (1e-8, 1e-6):
            for name in _FEASIBILITY:
                task.putdouparam(getattr(mosek.dparam, name), tolerance)
            optimize(task)
            if not task.solutiondef(kind):
                continue
            if task.getprosta(kind) in infeasible:
                return None
            status = task.getsolsta(kind)
            if status in (mosek.solsta.optimal, mosek.solsta.integer_optimal):
                return _read(task, kind)
    if monotonic() >= deadline:
        raise OutOfTime
    raise SolverError(
        f'MOSEK ended a master problem as "{status}". '
        "Check the study for sizes or prices that are far out of scale."
    )


def _load(task: Any, problem: LinearProblem) -> None:
    rows, columns = len(problem.floors), len(problem.cost)
    task.appendvars(columns)
    task.appendcons(rows)
    task.putobjsense(mosek.objsense.minimize)
    task.putcslice(0, columns, problem.cost)
    task.putvarboundslice(0, columns, _keys(problem.low, problem.high), problem.low, problem.high)
    ceilings = np.full(rows, np.inf)
    task.putconboundslice(0, rows, _keys(problem.floors, ceilings), problem.floors, ceilings)
    entries = problem.rows()
    task.putaijlist(
        np.repeat(np.arange(rows), entries.counts).tolist(), entries.columns.tolist(), entries.values
    )
    if problem.integers and np.isfinite(problem.time_limit_s):
        task.putdouparam(mosek.dparam.optimizer_max_time, problem.time_limit_s)
    for whole in range(columns - problem.integers, columns):
        task.putvartype(whole, mosek.variabletype.type_int)
    task.putintparam(mosek.iparam.num_threads, 1)
    if not problem.integers:
        task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.free_simplex)
    for name in _GAPS:
        task.putdouparam(getattr(mosek.dparam, name), 1e-8)
    if problem.gap:
        task.putdouparam(mosek.dparam.mio_tol_abs_gap, problem.gap)


def _keys(low: Floats, high: Floats) -> list[Any]:
    key = mosek.boundkey
    by_finite = {(False, False): key.fr, (True, False): key.lo, (False, True): key.up, (True, True): key.ra}
    return [
        key.fx if least == most else by_finite[least > -np.inf, most < np.inf]
        for least, most in zip(low.tolist(), high.tolist(), strict=True)
    ]


def _read(task: Any, kind: Any) -> LinearOptimum:
    x, bound = np.array(task.getxx(kind)), task.getprimalobj(kind)
    if kind == mosek.soltype.bas:
        return LinearOptimum(x, bound, np.array(task.gety(kind)))
    # There is no bound if presolve alone found the optimum.
    if task.getintinf(mosek.iinfitem.mio_obj_bound_defined) > 0:
        bound = task.getdouinf(mosek.dinfitem.mio_obj_bound)
    return LinearOptimum(x, bound, np.zeros(task.getnumcon()))


def check_licence() -> None:
    """Raises what a solve would, if MOSEK cannot run here."""
    problem = LinearProblem(1)
    problem.add_rows(np.zeros(1, dtype=np.int32), np.ones(1), 1.0)
    solve_with_mosek(problem)
