"""The one-cost model, or either block, as a CVXPY problem, to add constraints to and hand to any solver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from essplan.execution.watch import Watch
from essplan.export.conic_export import by_snapshot
from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.errors import InfeasibleError, InputError, SolverError
from essplan.model.growth import StageYears
from essplan.model.limits import check_memory
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study
from essplan.planning.arguments import require_model
from essplan.planning.two_block.block1 import allocate
from essplan.planning.two_block.case import Case
from essplan.problem.days import StageDays
from essplan.problem.decisions import Problem
from essplan.problem.feeders import Feeders
from essplan.scenarios.prepare import ScenarioSets, prepare_scenarios

if TYPE_CHECKING:
    from essplan.export.cvxpy_one_cost import OneCostModel
    from essplan.export.cvxpy_sites import SiteModel

# What CVXPY needs to compile each.
_BYTES_PER_NODE_AND_SNAPSHOT = {"cvxpy_block1": 4_000, "cvxpy_block2": 30_000, "cvxpy_one_cost": 30_000}
_OPTIONS: dict[str, dict[str, Any]] = {
    "HIGHS": {"mip_rel_gap": 1e-6, "mip_feasibility_tolerance": 1e-8},
    "CLARABEL": {
        "equilibrate_enable": False,  # The problem comes scaled.
        "iterative_refinement_enable": False,  # It takes over half the time and changes no step.
        "tol_gap_abs": 1e-6,
        "tol_gap_rel": 1e-6,
        "tol_feas": 1e-7,
    },
}


@dataclass(frozen=True, eq=False, kw_only=True)
class CvxpyBlock:
    """A block's `cvxpy.Problem`, and its variables by name."""

    problem: Any
    cost_unit: float  # the money that one unit of the problem's objective stands for
    variables: Mapping[str, Any]
    bus: tuple[str, ...]  # [site]: the new sites, then the existing ones
    scenarios: Scenarios
    _solves: Callable[[], Iterator[None]] = field(repr=False)

    def subject_to(self, *constraints: Any) -> "CvxpyBlock":
        """The block with more constraints. It shares its variables, and so their values, with this one."""
        import cvxpy as cp

        for constraint in constraints:
            checks.instance(constraint, "Each argument of subject_to", cp.Constraint)
        problem = cp.Problem(self.problem.objective, [*self.problem.constraints, *constraints])
        return replace(self, problem=problem)

    def solve(self, solver: str | None = None, *, accept_inaccurate: bool = False, **options: Any) -> float:
        """The optimal cost. As in `plan`, it solves again until the losses are those of the answer.

        `options` go to `cvxpy.Problem.solve`. A solver that stops short of its tolerances can be far off,
        so that is an error unless `accept_inaccurate`.
        """
        solver = solver or self._default_solver()
        # A warm start would keep the options of an earlier call.
        options = {"ignore_dpp": True, "warm_start": False} | _OPTIONS.get(solver.upper(), {}) | options
        for _ in self._solves():
            self._solve_once(solver, options, accept_inaccurate)
        return float(self.variables["investment_cost"].value + self.variables["operating_cost"].value)

    def batteries(self) -> tuple[Battery, ...]:
        """The new batteries of the last solve."""
        built, power, energy = (self.variables[key].value for key in ("built", "power_kva", "energy_kwh"))
        if power is None:
            raise InputError("The block has no solution yet. Call solve() first.")
        return tuple(
            Battery(self.bus[site], max(power[site], 0.0), max(energy[site], 0.0))
            for site in np.flatnonzero(built > 0.5)
        )

    def _solve_once(self, solver: str, options: dict[str, Any], accept_inaccurate: bool) -> None:
        import cvxpy as cp

        try:
            self.problem.solve(solver, **options)
        except cp.SolverError as error:
            raise SolverError(f"CVXPY could not solve the block with {solver}: {error}") from error
        status = self.problem.status
        if status == cp.INFEASIBLE:
            raise InfeasibleError(f"{solver} finds that nothing meets the block's constraints.")
        if status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and accept_inaccurate):
            self._check_sites_are_paid()
            return
        remedy = ", or pass accept_inaccurate=True" if status == cp.OPTIMAL_INACCURATE else ""
        raise SolverError(f"{solver} ended as {status}. Try another solver or other tolerances{remedy}.")

    def _check_sites_are_paid(self) -> None:
        """Under a huge cap, a `built` that the solver takes for zero still lets a battery in."""
        built, power, energy = (self.variables[key].value for key in ("built", "power_kva", "energy_kwh"))
        noise = 1e-4 * max(np.abs(self.scenarios.p_kw).sum(axis=2).max(), 1.0)
        for site in np.flatnonzero(built < 0.5):
            if max(power[site], energy[site]) > noise:
                raise SolverError(
                    f"The solver put {power[site]:.4g} kVA and {energy[site]:.4g} kWh at bus "
                    f"{self.bus[site]} without paying for the site. Lower storage.max_power_kva and "
                    "storage.max_energy_kwh to sizes that could be built."
                )

    def _default_solver(self) -> str:
        if "losses_kw" not in self.variables:
            return "HIGHS"
        if self.problem.is_mixed_integer():
            raise InputError(
                "With free sites this is a mixed-integer conic problem. Name a solver for those, "
                'such as "SCIP", "MOSEK" or "GUROBI", or give the sites.'
            )
        return "CLARABEL"


def cvxpy_block1(study: Study) -> CvxpyBlock:
    """Block 1 as one mixed-integer linear problem over the study's planning scenarios."""
    study, sets = _prepared(study, "two_block", "cvxpy_block1")
    from essplan.export.cvxpy_models import BlockModel

    model = BlockModel(study, sets.planning, None)
    return _block(model, model.block1(), sets.planning)


def cvxpy_block2(
    study: Study, sites: Sequence[str] | None = None, *, leftover_kw: Floats | None = None
) -> CvxpyBlock:
    """Block 2 as one conic problem that builds at `sites`, or with None a mixed-integer one that chooses.

    `leftover_kw` [scenario, step] is the dispatch error allowed; by default, the one that `plan` allows.
    """
    study, sets = _prepared(study, "two_block", "cvxpy_block2")
    scenarios = sets.planning
    from essplan.export.cvxpy_models import BlockModel

    model = BlockModel(study, scenarios, None if sites is None else _checked_sites(study, sites))
    if leftover_kw is None:
        leftover_kw = _block1_leftover(study, scenarios)
    leftover_kw = by_snapshot(leftover_kw, "leftover_kw", scenarios)
    return _block(model, model.block2(leftover_kw), scenarios)


def cvxpy_one_cost(study: Study, sites: Sequence[str] | None = None) -> CvxpyBlock:
    """The one-cost model as one conic problem that builds at `sites`, or with None a mixed-integer one."""
    study, sets = _prepared(study, "one_cost", "cvxpy_one_cost")
    for table in ("reinforcement", "growth", "futures"):
        if getattr(study, table):
            raise InputError(
                f"cvxpy_one_cost has one grid and one stage. Remove the table {table}, or use plan()."
            )
    from essplan.export.cvxpy_one_cost import OneCostModel

    years = StageYears(0, study.economics.years)
    problem = Problem(Feeders(study, 1), [StageDays(years, study, sets.planning, years, full=sets.full)])
    model = OneCostModel(problem, None if sites is None else _checked_sites(study, sites))
    return _block(model, model.build(), sets.planning)


def _prepared(study: Study, model: str, call: str) -> tuple[Study, ScenarioSets]:
    require_model(study, model, call)
    if find_spec("cvxpy") is None:
        raise InputError('CVXPY is not installed. Install it with: pip install "essplan[cvxpy]"')
    sets = prepare_scenarios(study)
    scenarios = sets.planning
    snapshots, nodes = scenarios.p_kw[..., 0].size, len(study.grid.network.parent)
    check_memory(
        f"{call}, with {snapshots:,} snapshots of {nodes:,} buses,",
        _BYTES_PER_NODE_AND_SNAPSHOT[call] * snapshots * nodes,
        "Keep fewer scenarios with reduction.count, or use plan().",
    )
    return sets.applied_to(study), sets


def _block1_leftover(study: Study, scenarios: Scenarios) -> Floats:
    watch = Watch()
    allocation = allocate(Case(study, scenarios, study.candidates), watch)
    if watch.stop:  # Block 1 answers Ctrl-C with its best so far.
        raise KeyboardInterrupt
    return allocation.leftover_kw


def _checked_sites(study: Study, sites: Sequence[str]) -> list[str]:
    node_of = study.grid.network.node_of
    candidate_at = {node_of[bus]: bus for bus in study.candidates}
    found = []
    for bus in checks.names(sites, "sites"):
        if node_of.get(bus) not in candidate_at:
            raise InputError(
                f"sites names bus {bus!r}, which is not among storage.candidates. "
                + checks.suggestion(bus, study.candidates)
            )
        found.append(candidate_at[node_of[bus]])
    checks.distinct(found, "sites")
    return found


def _block(model: "SiteModel | OneCostModel", problem: Any, scenarios: Scenarios) -> CvxpyBlock:
    return CvxpyBlock(
        problem=problem,
        cost_unit=model.cost_unit,
        variables=checks.FrozenMap(model.named),
        bus=model.bus,
        scenarios=scenarios,
        _solves=model.solves,
    )
