"""Linear and mixed-integer programmes, solved by HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from essplan.model.arrays import Floats, Indices, Ints
from essplan.model.errors import OutOfTime, SolverError

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 1e-8,
}
# For a programme that is solved once, to a gap. Restarts and these heuristics tripled the time on real grids.
_ROUGH = {
    "mip_feasibility_tolerance": 1e-6,
    "primal_feasibility_tolerance": 1e-7,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Tried in turn. The programmes are small, so presolve seldom pays.
_ATTEMPTS: tuple[dict[str, str | float], ...] = (
    {"presolve": "off"},
    {"presolve": "on"},
    {
        "primal_feasibility_tolerance": 1e-6,
        "dual_feasibility_tolerance": 1e-7,
        "mip_feasibility_tolerance": 1e-6,
    },
)


@dataclass(frozen=True, eq=False)
class SparseRows:
    counts: Ints  # [row]: how many of the entries are its own
    columns: Ints
    values: Floats


class LinearProblem:
    """Minimise cost · x, with rows · x ≥ floors and low ≤ x ≤ high. The last `integers` entries are whole.

    Between solves, rows may be added and the arrays changed. The cost must be bounded below.
    """

    def __init__(self, size: int) -> None:
        self.cost, self.low, self.high = np.zeros(size), np.zeros(size), np.full(size, np.inf)
        self.floors = np.empty(0)
        self.integers = 0
        self.time_limit_s = np.inf  # for a mixed-integer solve
        self.gap = 0.0  # at which a mixed-integer solve may end, in the unit of the cost
        self.is_stopped: Callable[[], bool] | None = None  # polled in a mixed-integer solve
        self.start: Floats | None = None  # a point that a mixed-integer solve may begin with
        self.blocks: list[SparseRows] = []
        self.loaded: _Loaded | None = None  # HiGHS's copy, which keeps the last basis

    def add_rows(self, columns: Indices, values: Floats, floors: ArrayLike) -> Ints:
        """`values` [row, entry] stand in `columns`, which the rows may share. Returns the rows' numbers."""
        values = np.atleast_2d(values)
        kept, first = values != 0, len(self.floors)
        columns = np.broadcast_to(columns, values.shape)[kept].astype(np.int32)
        self.blocks.append(SparseRows(kept.sum(axis=1), columns, values[kept]))
        self.floors = np.append(self.floors, np.full(len(values), floors, dtype=float))
        return np.arange(first, len(self.floors), dtype=np.int32)

    def rows(self, first_block: int = 0) -> SparseRows:
        blocks = [vars(block).values() for block in self.blocks[first_block:]]
        return SparseRows(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


@dataclass(frozen=True, eq=False)
class LinearOptimum:
    x: Floats
    bound: float  # proved; the optimum itself if nothing is integer
    duals: Floats  # [row], not negative; meaningless with integers


LinearSolver = Callable[[LinearProblem], LinearOptimum | None]


def highs_version() -> str:
    import highspy

    return f"{highspy.HIGHS_VERSION_MAJOR}.{highspy.HIGHS_VERSION_MINOR}.{highspy.HIGHS_VERSION_PATCH}"


def solve_linear(problem: LinearProblem) -> LinearOptimum | None:
    """The optimum, or None if there is no feasible point."""
    import highspy

    ended = highspy.HighsModelStatus
    warm = [problem.loaded] if problem.loaded else []
    rough = [_ROUGH | {"mip_abs_gap": problem.gap}] if problem.gap else []
    attempts: list[Any] = [*rough, *_ATTEMPTS]
    for loaded in chain(warm, (_Loaded(problem, _OPTIONS | attempt) for attempt in attempts)):
        highs, status = loaded.highs, loaded.run(problem)
        if status in (ended.kTimeLimit, ended.kInterrupt):
            raise OutOfTime
        # A start from the last basis can lose its way, so only a fresh one may say that nothing is feasible.
        if status in (ended.kInfeasible, ended.kUnboundedOrInfeasible) and loaded not in warm:
            return None
        if status == ended.kOptimal:
            problem.loaded, solution, info = loaded, highs.getSolution(), highs.getInfo()
            bound = info.mip_dual_bound if problem.integers else info.objective_function_value
            return LinearOptimum(np.array(solution.col_value), bound, np.array(solution.row_dual))
    raise SolverError(
        f'HiGHS ended a master problem as "{highs.modelStatusToString(status)}". '
        "Check the study for sizes or prices that are far out of scale."
    )


class _Loaded:
    def __init__(self, problem: LinearProblem, options: dict[str, Any]) -> None:
        import highspy

        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        size, whole = len(problem.cost), problem.integers
        self._columns, self._floors, self._blocks = np.arange(size, dtype=np.int32), np.empty(0), 0
        self.highs.addVars(size, problem.low, problem.high)
        if whole:
            self.highs.changeColsIntegrality(whole, self._columns[-whole:], np.ones(whole, dtype=np.uint8))
            self.highs.setOptionValue("time_limit", problem.time_limit_s)
            if is_stopped := problem.is_stopped:
                self.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(is_stopped()))

    def run(self, problem: LinearProblem) -> Any:
        """Takes over what has changed in the problem, solves it, and returns the status."""
        import highspy

        highs, size, held = self.highs, len(problem.cost), len(self._floors)
        calls = [
            highs.changeColsCost(size, self._columns, problem.cost),
            highs.changeColsBounds(size, self._columns, problem.low, problem.high),
        ]
        for row in np.flatnonzero(problem.floors[:held] != self._floors).tolist():
            calls.append(highs.changeRowBounds(row, problem.floors[row], np.inf))
        if len(floors := problem.floors[held:]):
            rows, ceilings = problem.rows(self._blocks), np.full(len(floors), np.inf)
            starts = (rows.counts.cumsum() - rows.counts).astype(np.int32)
            calls.append(
                highs.addRows(
                    len(floors), floors, ceilings, len(rows.values), starts, rows.columns, rows.values
                )
            )
        self._floors, self._blocks = problem.floors.copy(), len(problem.blocks)
        if highspy.HighsStatus.kError in calls:
            return highspy.HighsModelStatus.kModelError
        if problem.start is not None:
            highs.setSolution(size, self._columns, problem.start)
        highs.run()
        return highs.getModelStatus()
