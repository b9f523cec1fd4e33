"""Linear and mixed-integer programmes, solved by HiGHS."""

from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import SolverError

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-8,
    "mip_abs_gap": 1e-8,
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


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearProblem:
    """Minimise cost · x, with rows · x ≥ floors and low ≤ x ≤ high. The last `integers` entries are whole.

    The cost must be bounded below.
    """

    cost: Floats
    rows: Floats
    floors: Floats
    low: Floats
    high: Floats
    integers: int = 0


@dataclass(frozen=True, eq=False)
class LinearOptimum:
    x: Floats
    bound: float  # proved; the optimum itself if nothing is integer
    duals: Floats  # [row], not negative; meaningless with integers


def highs_version() -> str:
    import highspy

    return f"{highspy.HIGHS_VERSION_MAJOR}.{highspy.HIGHS_VERSION_MINOR}.{highspy.HIGHS_VERSION_PATCH}"


def solve_linear(problem: LinearProblem) -> LinearOptimum | None:
    """The optimum, or None if there is no feasible point."""
    import highspy

    row, column = np.nonzero(problem.rows)
    row_count, size = problem.rows.shape
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = size, row_count
    model.col_cost_, model.col_lower_, model.col_upper_ = problem.cost, problem.low, problem.high
    model.row_lower_, model.row_upper_ = problem.floors, np.full(row_count, np.inf)
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = np.searchsorted(row, np.arange(row_count + 1)).tolist()
    matrix.index_, matrix.value_ = column.tolist(), problem.rows[row, column].tolist()
    if problem.integers:
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kContinuous] * (size - problem.integers) + [
            kinds.kInteger
        ] * problem.integers

    for attempt in _ATTEMPTS:
        highs = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
        for name, value in (_OPTIONS | attempt).items():
            highs.setOptionValue(name, value)
        if highs.passModel(model) != highspy.HighsStatus.kError:
            highs.run()
        status = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
            return None
        if status == highspy.HighsModelStatus.kOptimal:
            solution, info = highs.getSolution(), highs.getInfo()
            bound = info.mip_dual_bound if problem.integers else info.objective_function_value
            return LinearOptimum(np.array(solution.col_value), bound, np.array(solution.row_dual))
    raise SolverError(
        f'HiGHS ended a master problem as "{highs.modelStatusToString(status)}". '
        "Check the study for sizes or prices that are far out of scale."
    )
