"""The one-cost model's conic engine: the reference for the compiled solver, and its fallback."""

from dataclasses import dataclass, replace

import numpy as np

from essplan.execution.options import Options
from essplan.execution.watch import Watch
from essplan.model.arrays import Floats
from essplan.model.errors import OutOfTime, SolverError
from essplan.model.limits import check_memory
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.conic_form import ConicForm
from essplan.planning.one_cost.conic_grid import LinearGrid
from essplan.planning.one_cost.conic_rounds import KINDS, Rounds
from essplan.planning.one_cost.operation import Breach, Solution
from essplan.planning.one_cost.sizing import Sizing
from essplan.solvers import conic as solvers
from essplan.solvers.builder import stacked

# Of a snapshot's usual power at the price of losses. In a larger unit Clarabel's duals are often too rough.
_COST_UNIT = 0.01
_BYTES_PER_DEVICE_AND_SNAPSHOT, _BYTES_PER_NODE_AND_SNAPSHOT = 10_000, 400


@dataclass(frozen=True, eq=False)
class _Answer:
    form: ConicForm
    x: Floats
    cost: float  # as the model has it, without the penalty for a breach
    bound: float
    breaches: bool


def solve_conic(sizing: Sizing, options: Options, watch: Watch) -> Solution:
    """An operation that keeps the true limits, unless none can, and in which no battery burns energy."""
    return _Engine(sizing, options, watch).run()


class _Engine:
    def __init__(self, sizing: Sizing, options: Options, watch: Watch) -> None:
        self._sizing, self._solver, self._watch = sizing, options.solver or "clarabel", watch
        gap = options.gap or settings.DEFAULT_GAP
        self._tolerance = min(settings.SOLVE_SHARE * gap, settings.LOOSEST_FINAL)
        self._check_size([0] * len(sizing.fleets))
        self._rounds = Rounds(sizing, self._tolerance, options.threads)
        self._grids = [LinearGrid(point) for point in self._rounds.points]

    def run(self) -> Solution:
        rounds, breaches, is_final = self._rounds, False, False
        while not is_final:
            answer = self._solve(breaches, is_relaxed=False)
            rounds.move_to(answer.form, answer.x)
            breaches, lacked = answer.breaches, [grid.extend() for grid in self._grids]
            broken = [point.breaks_a_limit & (not breaches) for point in rounds.points]
            is_final = rounds.is_final(answer.cost, broken, may_end=not any(lacked))
        # Linearised at the final operation, the relaxation holds that operation at its true cost.
        solution = replace(rounds.solution, bound=self._solve(breaches, is_relaxed=True).bound)
        return self._with_breach(solution) if any(p.breaks_a_limit.any() for p in rounds.points) else solution

    def _solve(self, breached: bool, *, is_relaxed: bool) -> _Answer:
        """A price on breaking a limit makes the problem harder to solve, so it is set only if need be."""
        self._check_size([int(grid.offered.sum()) for grid in self._grids])
        for is_elastic in (False, True)[breached:]:
            self._watch.checkpoint()
            if answer := self._attempt(is_elastic, is_relaxed):
                return answer
        raise SolverError("No sizes at these sites keep both their own limits and the budget.")

    def _attempt(self, is_elastic: bool, is_relaxed: bool) -> _Answer | None:
        first, rounds = self._sizing.cases[0], self._rounds
        form = ConicForm(self._sizing, [grid.offered for grid in self._grids], rounds.solution.shared)
        cost, breaches, prices = form.cost, [], []
        for grid, case in zip(self._grids, form.cases, strict=True):
            loss_cost, breach = grid.add_to(form.builder, case, is_elastic=is_elastic, is_relaxed=is_relaxed)
            cost += loss_cost
            breaches.append(breach)
            prices.append(grid.breach_price[np.nonzero(grid.watched)[0]])
            if not is_relaxed:
                weights = case.weight * grid.point.wrong_way_price.swapaxes(1, 2)
                cost += stacked([case.charge, case.discharge]).dot(weights.ravel())
        objective = cost + stacked(breaches).dot(np.concatenate(prices))
        unit = _COST_UNIT * first.weight * first.hours.mean() * first.prices.losses * first.usual_kw
        problem = form.builder.minimising(objective if is_relaxed else objective + form.floor_cost, unit)
        slack_cost, seconds = 0.1 * self._tolerance * rounds.scale, self._watch.seconds_to_finish()
        try:
            optimum = solvers.solve_conic(problem, self._solver, slack_cost=slack_cost, seconds=seconds)
        except OutOfTime:
            self._watch.checkpoint()
            raise
        if optimum is None:
            return None
        is_past = stacked(breaches).at(optimum.x) > settings.NEGLIGIBLE_BREACH * first.usual_kw
        bound = optimum.bound - slack_cost  # The solver's answer is checked to no more than that.
        return _Answer(form, optimum.x, float(cost.at(optimum.x)[0]), bound, bool(is_past.any()))

    def _with_breach(self, solution: Solution) -> Solution:
        past_kva = [np.maximum(grid.point.excess, 0.0) * grid.kva for grid in self._grids]
        penalty = sum(
            grid.breach_price @ kva.sum(axis=(1, 2)) for grid, kva in zip(self._grids, past_kva, strict=True)
        )
        case = int(np.argmax([kva.max() for kva in past_kva]))
        snapshot, limit, node = map(int, np.unravel_index(past_kva[case].argmax(), past_kva[case].shape))
        breach = Breach(case=case, snapshot=snapshot, kind=KINDS[limit], node=node)
        return replace(solution, objective=solution.objective + float(penalty), breach=breach)

    def _check_size(self, reliefs: list[int]) -> None:
        snapshots = needed = 0
        for fleet, offered in zip(self._sizing.fleets, reliefs, strict=True):
            count, nodes = fleet.case.base_plan_kw.size, len(fleet.case.network.parent)
            devices = count * (1 + len(fleet.batteries)) + offered
            needed += _BYTES_PER_DEVICE_AND_SNAPSHOT * devices + _BYTES_PER_NODE_AND_SNAPSHOT * count * nodes
            snapshots += count
        check_memory(
            f"The conic engine, with {snapshots:,} snapshots of {nodes:,} buses,",
            needed,
            "Keep fewer scenarios with reduction.count.",
        )
