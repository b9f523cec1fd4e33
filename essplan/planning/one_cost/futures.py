"""A plan for several futures beside its rivals: foresight, other first steps, and fixing everything today."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import isclose
from typing import Any

from essplan.execution.options import Options
from essplan.execution.watch import Watch
from essplan.model.errors import InfeasibleError, InputError
from essplan.model.futures import bought_in
from essplan.model.notice import Notice
from essplan.model.result import Alternative, FirstStep, FutureOutcome
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import cost_scale
from essplan.planning.one_cost.candidate import Candidate, Scope, openings_of
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.planner import Outcome, Planner
from essplan.problem import decisions
from essplan.problem.days import StageDays
from essplan.problem.decisions import Problem
from essplan.problem.feeders import Feeders


@dataclass(eq=False)
class _Row:
    """A first step, and the best course known from it in each future. None: there is no such course."""

    step: Alternative
    courses: dict[str, Alternative | None] = field(default_factory=dict)
    best_for: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Comparison:
    fields: dict[str, Any]  # of the result
    warnings: tuple[Notice, ...]
    better: Alternative | None  # a plan for all futures that beats the one compared by more than the gap


class FutureRivals:
    """Searches each rival once, however many plans it is compared with, and however many futures share it."""

    def __init__(self, feeders: Feeders, options: Options, watch: Watch) -> None:
        self._feeders, self._options, self._watch = feeders, options, watch
        self._found: dict[Hashable, Alternative | None] = {}
        self._are_optimal = True

    def compare(self, plan: Plan, *, is_planned: bool) -> Comparison:
        """If the watch stops it, the fields hold what was known by then."""
        days = [case.days for case in plan.sizing.problem.cases]
        chance = {one.future or "": one.probability for one in days}
        alone = {
            name: [replace(one, probability=1.0) for one in days if one.future == name] for name in chance
        }
        own = {name: self._course(plan, alone[name]) for name in chance}
        rows, best, fixed = [_Row(_first_step(plan.as_alternative()), dict(own))], dict[str, float](), None
        is_whole = False
        with self._watch.until_stopped(), self._watch.repeating_progress():
            for name in chance:
                foreseen = own[name] if len(chance) == 1 and is_planned else None
                foreseen = foreseen or self._search(alone[name]) or own[name]
                best[name] = min(foreseen.total_cost, own[name].total_cost)
                _enter(rows, name, min(own[name], foreseen, key=lambda course: course.total_cost))
            fixed = self._fixed_plan(plan, days, own.values()) if is_planned else None
            for row in rows:
                for name in [name for name in chance if name not in row.courses]:
                    row.courses[name] = self._search(alone[name], row.step)
            is_whole = True
        for row in rows if is_whole else ():  # Any course may beat the best by what the gap left open.
            best |= {name: min(best[name], c.total_cost) for name, c in row.courses.items() if c}
        steps = _ranked(rows, chance, best) if is_whole else ()
        fields = {
            "futures": tuple(
                FutureOutcome(
                    name=name,
                    probability=chance[name],
                    total_cost=own[name].total_cost,
                    best_cost=best.get(name),
                    regret=own[name].total_cost - best[name] if name in best else None,
                )
                for name in chance
            ),
            "first_steps": steps,
            "fixed_plan": fixed,
            "worth_of_waiting": fixed and fixed.total_cost - plan.figures.total_cost,
        }
        rivals = [_joined(row, step) for row, step in zip(rows, steps, strict=False)] + [fixed]
        return Comparison(
            fields, tuple(self._warnings(is_whole)), self._better(plan, rivals) if is_planned else None
        )

    def _course(self, plan: Plan, alone: Sequence[StageDays]) -> Alternative:
        """What the plan does in one future, and what it then costs."""
        problem, name = Problem(self._feeders, alone), alone[0].future
        storage, options = bought_in(plan.storage, name), bought_in(plan.reinforcements, name)
        accounts = zip(plan.cases, plan.accounts, strict=True)
        return Alternative(
            storage=storage,
            reinforcements=options,
            jobs=bought_in(plan.jobs, name),
            flexibility=bought_in(plan.flexibility, name),
            total_cost=problem.storage_cost(storage)
            + problem.option_cost(problem.timetable_of(options))
            + sum(account.figures.total_cost for case, account in accounts if case.days.future == name),
        )

    def _fixed_plan(
        self, plan: Plan, days: Sequence[StageDays], courses: Iterable[Alternative]
    ) -> Alternative | None:
        first, *others = (_in_future(course, None) for course in courses)
        if all(_are_alike(first, other) for other in others):
            return replace(first, total_cost=plan.figures.total_cost, figures=plan.figures)
        return self._search(days, same_in_all=True)

    def _search(
        self,
        days: Sequence[StageDays],
        step: Alternative | None = None,
        *,
        same_in_all: bool = False,
    ) -> Alternative | None:
        """None if the study's constraints cannot be kept. Raises `Stopped` if the run ends first."""
        held = decisions.FirstStep(step.storage, step.reinforcements, step.flexibility) if step else None
        key = tuple((one.scenarios, one.span, one.probability) for one in days), held, same_in_all
        if key not in self._found:
            self._watch.checkpoint()
            problem = Problem(self._feeders, days, first_step=held, same_in_all=same_in_all)
            try:
                outcome = Planner(problem, self._options, self._watch).best_plan(with_alternatives=False)
            except InfeasibleError:
                self._found[key] = None
            else:
                self._watch.raise_if_stopped()
                self._are_optimal &= outcome.stop is None
                self._found[key] = outcome.plan.as_alternative()
        found = self._found[key]
        return found and _in_future(found, None if same_in_all else days[0].future)

    def _better(self, plan: Plan, rivals: Iterable[Alternative | None]) -> Alternative | None:
        margin = (self._options.gap or settings.DEFAULT_GAP) * cost_scale(plan.figures)
        best = min(filter(None, rivals), key=lambda rival: rival.total_cost, default=None)
        return best if best and best.total_cost < plan.figures.total_cost - margin else None

    def _warnings(self, is_whole: bool) -> Iterator[Notice]:
        if not is_whole:
            text = f"The plan was not compared with every other first step, because {self._watch.stop}."
            yield Notice(text, "futures_unfinished")
        elif not self._are_optimal:
            yield Notice(
                "The gap did not close in some of the plans that this one is compared with. So regrets may "
                "be larger than stated, and the worth of waiting smaller.",
                "futures_unfinished",
            )


def after_first_step(planner: Planner, step: decisions.FirstStep) -> Outcome:
    """The evaluation of a first step, which the planner's problem holds, with the rest planned."""
    study = planner.problem.study
    price = sum(one.cost for one in step.reinforcements) + sum(
        terms.cost_per_site + terms.cost_per_kva * one.power_kva + terms.cost_per_kwh * one.energy_kwh
        for one in step.storage
        for terms in [study.storage.at(one.bus)]
    )
    scope = Scope(planner.problem)
    if price > planner.problem.budget or not scope.allows(scope.held):
        raise InputError(
            f"This first step costs {price:,.0f} and has {len(step.storage)} new batteries, which is past "
            "economics.budget or storage.max_sites. The later stages are planned within them: raise them, "
            "or choose a smaller step."
        )
    try:
        outcome = planner.best_plan(with_alternatives=False)
    except InfeasibleError as error:
        raise InfeasibleError(f"With this first step held: {error}") from None
    plan = replace(outcome.plan, storage=(*step.storage, *(one for one in outcome.plan.storage if one.year)))
    # A bound on the plans that begin so is none on all plans of the study.
    record = replace(outcome.record, lower_bound=None, untried_bound=None, bounds=(), site_sets=())
    return replace(outcome, plan=plan, lower_bound=None, record=record)


def as_candidate(problem: Problem, plan: Plan | Alternative) -> Candidate:
    return Candidate(problem.timetable_of(plan.reinforcements), openings_of(problem, plan.storage))


def _enter(rows: list[_Row], future: str, course: Alternative) -> None:
    """Notes a future's own best course under its first step."""
    step = _first_step(course)
    row = next((row for row in rows if _are_alike(row.step, step)), None)
    if row is None:
        rows.append(row := _Row(step))
    row.courses.setdefault(future, course)
    row.best_for.append(future)


def _ranked(rows: Sequence[_Row], chance: dict[str, float], best: dict[str, float]) -> tuple[FirstStep, ...]:
    steps = []
    for row in rows:
        costs = {name: course.total_cost for name, course in row.courses.items() if course}
        serves_all = len(costs) == len(chance)
        steps.append(
            FirstStep(
                storage=row.step.storage,
                reinforcements=row.step.reinforcements,
                jobs=row.step.jobs,
                flexibility=row.step.flexibility,
                best_for=tuple(row.best_for),
                total_costs={name: costs.get(name) for name in chance},
                expected_cost=sum(chance[name] * costs[name] for name in chance) if serves_all else None,
                worst_regret=max(costs[name] - best[name] for name in chance) if serves_all else None,
                has_least_worst_regret=False,
            )
        )
    _, safest = min((step.worst_regret, at) for at, step in enumerate(steps) if step.worst_regret is not None)
    steps[safest] = replace(steps[safest], has_least_worst_regret=True)
    return tuple(steps)


def _joined(row: _Row, step: FirstStep) -> Alternative | None:
    """The row's courses, as one plan for all futures."""
    if step.expected_cost is None:
        return None
    courses = [course for course in row.courses.values() if course]
    return Alternative(
        storage=(*step.storage, *(one for c in courses for one in c.storage if one.year)),
        reinforcements=(
            *step.reinforcements,
            *(one for c in courses for one in c.reinforcements if one.year),
        ),
        total_cost=step.expected_cost,
    )


_PURCHASES = ("storage", "reinforcements", "jobs", "flexibility")


def _first_step(plan: Alternative) -> Alternative:
    now: dict[str, Any] = {
        key: tuple(one for one in getattr(plan, key) if not one.year) for key in _PURCHASES
    }
    return Alternative(**now, total_cost=0.0)


def _in_future(plan: Alternative, future: str | None) -> Alternative:
    """With all later purchases made in that future."""
    purchases: dict[str, Any] = {
        key: tuple(replace(one, future=future) if one.year else one for one in getattr(plan, key))
        for key in _PURCHASES
    }
    return replace(plan, **purchases)


def _are_alike(one: Alternative, other: Alternative) -> bool:
    ours, theirs = _sizes(one), _sizes(other)
    return ours.keys() == theirs.keys() and all(
        isclose(size, theirs[key], rel_tol=settings.SAME_SIZE) for key, size in ours.items()
    )


def _sizes(plan: Alternative) -> dict[tuple[str, str, int], float]:
    return {
        **{("option", one.name, one.year): 1.0 for one in plan.reinforcements},
        **{("kVA", one.bus, one.year): one.power_kva for one in plan.storage},
        **{("kWh", one.bus, one.year): one.energy_kwh for one in plan.storage},
        **{("contract", one.bus, one.year): one.kw for one in plan.flexibility},
    }
