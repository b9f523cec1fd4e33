"""The one-cost model's steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import monotonic

from essplan.execution.watch import Stop
from essplan.model.arrays import Ints
from essplan.model.offers.built import built_study
from essplan.model.progress import Progress
from essplan.model.result import Alternative, Result
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Candidate, openings_of
from essplan.planning.one_cost.description import findings
from essplan.planning.one_cost.full_set import limit_breakers
from essplan.planning.one_cost.futures import Comparison, FutureRivals, after_first_step, as_candidate
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.planner import Outcome, Planner
from essplan.planning.protocol import Task
from essplan.problem.days import StageDays
from essplan.problem.decisions import FirstStep, Problem
from essplan.problem.feeders import Feeders


@dataclass(frozen=True, eq=False)
class Solved:
    planner: Planner
    outcome: Outcome

    @property
    def stop(self) -> Stop | None:
        return self.outcome.stop


class OneCostModel:
    def __init__(self, task: Task) -> None:
        self._task, self._options, self._watch = task, task.options, task.watch
        self._feeders = Feeders(task.study, task.options.threads)
        self._last: Plan | Alternative | None = None
        self._rivals = FutureRivals(self._feeders, task.options, task.watch)
        self._followed: list[Alternative] = []
        if task.options.solver == "mosek":  # It may get no work, and must not seem to have done it.
            from essplan.solvers.mosek_linear import check_licence

            check_licence()

    def solve(self, stages: Sequence[StageDays]) -> Solved:
        with self._watch.timing("block2"):
            self._watch.report_progress(Progress("block2"))
            began = monotonic()
            problem = Problem(self._feeders, stages, first_step=self._first_step())
            self._watch.keep_back(settings.POWER_FLOWS_TO_FINISH * (monotonic() - began))
            planner = Planner(problem, self._options, self._watch)
            if problem.first_step:
                return Solved(planner, after_first_step(planner, problem.first_step))
            if self._task.batteries is not None:
                return Solved(planner, planner.evaluate(self._task.batteries, self._task.reinforcements))
            outcome = planner.best_plan(
                self._starts(problem), with_alternatives=self._task.needs_alternatives
            )
        self._last = outcome.plan
        return Solved(planner, outcome)

    def limit_breakers(self, solution: Solved, stage: int, full: Scenarios) -> Ints:
        return limit_breakers(solution.outcome.plan, stage, full, self._options, self._watch)

    def can_improve(self, solution: Solved) -> bool:
        better = self._comparison(solution).better
        if better is None or better in self._followed:
            return False
        self._followed.append(better)
        self._last = better
        return True

    def assess(self, solution: Solved) -> Result:
        planner, outcome, plan = solution.planner, solution.outcome, solution.outcome.plan
        with self._watch.timing("block2"):
            is_idle = not (
                plan.storage or plan.reinforcements or self._task.study.flexibility or outcome.stop
            )
            nothing = plan if is_idle else planner.without_storage(with_contracts=False)
            rival = self._rival(solution, nothing)
        outcome = replace(outcome, stop=outcome.stop or self._watch.stop)
        found = findings(outcome, nothing, rival, is_planned=self._task.batteries is None)
        compared = self._comparison(solution)
        found["warnings"] += compared.warnings
        return self._task.result(**found, **compared.fields)

    def as_built(self, solution: Solved) -> list[Study]:
        sizing = solution.outcome.plan.sizing
        standing = sizing.problem.standing(sizing.timetable)
        return [built_study(case.study, standing[case.decision]) for case in sizing.cases]

    def _first_step(self) -> FirstStep | None:
        """With futures, an evaluation that names only what is bought now has the rest planned."""
        batteries, options = self._task.batteries, self._task.reinforcements
        if (
            batteries is None
            or not self._task.study.futures
            or any(one.year for one in batteries)
            or any(one.year for one in options)
        ):
            return None
        return FirstStep(batteries, options)

    def _comparison(self, solution: Solved) -> Comparison:
        if not self._task.study.futures:
            return Comparison({}, (), None)
        with self._watch.timing("block2"):
            return self._rivals.compare(solution.outcome.plan, is_planned=self._task.batteries is None)

    def _starts(self, problem: Problem) -> list[Candidate]:
        """The plan on fewer scenarios, a better one that a comparison found, or that of a similar study."""
        if self._last:
            return [as_candidate(problem, self._last)]
        return [Candidate(sites=openings_of(problem, self._task.start.block2))] if self._task.start else []

    def _rival(self, solution: Solved, nothing: Plan | None) -> Alternative | None:
        """What the operator would do without the storage. An evaluation keeps its options."""
        plan, alternatives = solution.outcome.plan, solution.outcome.alternatives
        if alternatives:
            return (
                alternatives.wires_only
                if alternatives.wires_only and not alternatives.wires_only.unmet
                else None
            )
        if not plan.storage or solution.stop:
            return None
        if plan.reinforcements or self._task.study.flexibility:
            nothing = solution.planner.without_storage(plan.reinforcements, with_contracts=True)
        return nothing.as_alternative() if nothing else None
