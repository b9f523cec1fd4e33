"""The best plan of a problem, what is known of the best possible, and the plans that it is compared with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf
from time import monotonic
from typing import NamedTuple

from essplan.execution.options import Options
from essplan.execution.watch import Stop, Watch
from essplan.model.grid.options import ConductorChange
from essplan.model.progress import Progress
from essplan.model.result import Alternatives, Block2, BuiltOption, SiteSet
from essplan.model.storage import Battery
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import cost_scale
from essplan.planning.one_cost.candidate import Candidate, Scope, openings_of
from essplan.planning.one_cost.infeasibility import refuse_breach, refuse_missed_cap
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.pricing import Priced, Pricer
from essplan.planning.one_cost.search.descent import Search
from essplan.planning.one_cost.search.snapshots import CriticalSnapshots
from essplan.planning.one_cost.sizing import Sizing, standing_sizes
from essplan.problem.decisions import Problem, Timetable, added_up

_ESTIMATED = (
    "The choices of {} that were not solved were ruled out by estimates. That is a heuristic: the gap holds "
    "if the estimates do. With prove (--prove), every choice is solved or bounded."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    plan: Plan
    record: Block2
    stop: Stop | None
    lower_bound: float | None = None
    gap: float | None = None
    heuristics: tuple[str, ...] = ()
    options_weighed: int = 0
    alternatives: Alternatives | None = None


class _Rivals(NamedTuple):
    wires_only: Priced | float
    storage_only: Priced | float
    settings_only: Priced | float | None = None


class Planner:
    def __init__(self, problem: Problem, options: Options, watch: Watch) -> None:
        self.problem, self._options, self._watch = problem, options, watch
        self._pricer = Pricer(problem, options, watch, self._checkpoint)
        has_settings = any(
            not isinstance(c, ConductorChange) for option in problem.options for c in option.changes
        )
        self._critical = [
            CriticalSnapshots(case, options.threads, has_settings=has_settings) for case in problem.cases
        ]
        self._whole = Scope(problem)
        self._reported_at, self._costs = monotonic(), list[float]()
        self._plans: dict[Priced, Plan] = {}

    def best_plan(self, starts: Iterable[Candidate] = (), *, with_alternatives: bool = True) -> Outcome:
        """If the watch stops it, the best so far. Raises `InfeasibleError` if it ends with no plan."""
        problem, watch = self.problem, self._watch
        search = self._search(self._whole)
        self._pricer.for_bounds = search.proof.is_affordable
        has_both = bool(self._whole.candidates and problem.options)
        wires, rivals = None, None
        with watch.until_stopped():
            if has_both:  # It is quick, and gives a good plan early.
                wires = self._best_in(self._search(Scope(problem, storage=False)))
            search.run(starts)
        if not search.solved:
            return self._outcome(Plan.idle(self._pricer.sizing(self._whole.held)))
        best = search.finish()
        if not (watch.stop or best.is_feasible):
            refuse_breach(best, is_planned=True)
            refuse_missed_cap(best)
        if with_alternatives and (problem.options or problem.study.flexibility):
            with watch.until_stopped():
                watch.checkpoint()
                before = search.best
                rivals = self._rivals(best, wires)
                if search.best is not before:
                    search.run()
            search.finish()
        finals = [one.final for one in search.solved if one.final and one.final.solution] or [best]
        best = min(finals, key=lambda priced: priced.rank)
        others = [
            one.objective
            for one in rivals or ()
            if isinstance(one, Priced) and one is not best and one.is_feasible
        ]
        self._plans[best] = self._as_evaluated(best, min(others, default=inf))
        return replace(self._judged(search, best), alternatives=rivals and self._alternatives(rivals))

    def evaluate(self, batteries: tuple[Battery, ...], built: Iterable[BuiltOption]) -> Outcome:
        sizing = self._as_built(batteries, self.problem.timetable_of(built))
        plan = Plan.idle(sizing)
        with self._watch.until_stopped():
            priced = self._evaluated(sizing)
            refuse_breach(priced, is_planned=False)
            plan = self._plan(priced)
        return self._outcome(replace(plan, storage=batteries))

    def without_storage(self, built: Iterable[BuiltOption] = (), *, with_contracts: bool) -> Plan | None:
        """With these options and no cap. None if that breaks a limit, or if time runs out."""
        problem, timetable = self.problem, self.problem.timetable_of(built)
        known = self._pricer.priced.get(Candidate(timetable))
        is_same = problem.study.economics.max_dispatch_error_mwh_per_year is None and (
            with_contracts or not problem.study.flexibility
        )
        if known and known.breach:
            return None
        if known and known.objective < inf and is_same:
            priced = self._pricer.finished(known)
            return self._plan(priced) if priced.solution and not priced.breach else None
        with self._watch.until_stopped():
            priced = self._pricer.finish(
                Sizing(problem, timetable, with_contracts=with_contracts, over_cap_ratio=None)
            )
            return None if priced.breach else self._plan(priced)
        return None

    def _as_built(self, batteries: tuple[Battery, ...], timetable: Timetable) -> Sizing:
        problem = self.problem
        return Sizing(
            problem,
            timetable,
            sorted(openings_of(problem, batteries)),
            held=standing_sizes(problem, batteries, range(len(problem.nodes))),
            over_cap_ratio=settings.OVER_CAP_RATIO_AS_BUILT,
        )

    def _evaluated(self, held: Sizing) -> Priced:
        candidate = Candidate(held.timetable, frozenset(held.openings))
        is_plannable = bool(candidate.sites) and self._whole.allows(candidate)
        return self._pricer.evaluated(held, self._pricer.sizing(candidate) if is_plannable else None)

    def _as_evaluated(self, best: Priced, next_best: float) -> Plan:
        """On many scenarios, the choices of direction average out, and the two agree without this."""
        plan, pricer = self._plan(best), self._pricer
        if best.has_directions and plan.storage and pricer.is_small and not self._watch.stop:
            with self._watch.until_stopped():
                again = self._evaluated(self._as_built(plan.storage, best.sizing.timetable))
                dearer = again.objective - best.objective
                if (
                    again.is_feasible
                    and again.objective <= next_best
                    and pricer.gap * best.scale < abs(dearer)
                    and dearer < settings.SAME_AS_EVALUATED * best.scale
                ):
                    return replace(self._plan(again), storage=plan.storage)
        return plan

    def _search(self, scope: Scope, rival: Priced | None = None, pricer: Pricer | None = None) -> Search:
        return Search(pricer or self._pricer, scope, self._critical, self._report, rival)

    def _best_in(self, search: Search) -> Priced:
        search.run()
        best = search.finish() if not search.best.breach else search.best
        self._watch.raise_if_stopped()
        return best

    def _rivals(self, best: Priced, wires: Priced | None) -> _Rivals:
        problem = self.problem
        found = _Rivals(
            self._rival(Scope(problem, storage=False), best, wires),
            self._rival(Scope(problem, options=lambda _: False), best),
        )
        if problem.study.flexibility or any(option.is_setting for option in problem.options):
            scope = Scope(problem, storage=False, options=lambda option: option.is_setting)
            return found._replace(settings_only=self._rival(scope, best))
        return found

    def _rival(self, scope: Scope, best: Priced, found: Priced | None = None) -> Priced | float:
        """The best plan in a scope, or else an estimate of its cost."""
        found = best if scope.allows(best.candidate) else found
        if found is None:
            search = self._search(scope, best)
            search.run()
            if search.unsolved_estimate is not None:
                return search.unsolved_estimate
            found = search.finish()
        if found.misses_cap:  # It is shown all the same, marked as missing the cap.
            uncapped = Pricer(self.problem, self._options, self._watch, self._checkpoint, over_cap_ratio=None)
            found = self._best_in(self._search(scope, best, uncapped))
        self._watch.raise_if_stopped()
        return found

    def _alternatives(self, rivals: _Rivals) -> Alternatives:
        wires_only, storage_only, settings_only = (
            self._plan(one).as_alternative() if isinstance(one, Priced) and not one.breach else None
            for one in rivals
        )
        return Alternatives(
            wires_only=wires_only,
            storage_only=storage_only,
            settings_only=settings_only,
            storage_only_estimate=rivals.storage_only if isinstance(rivals.storage_only, float) else None,
        )

    def _plan(self, priced: Priced) -> Plan:
        if priced not in self._plans:
            self._plans[priced] = (
                Plan.of(priced.sizing, priced.solution)
                if priced.solution
                else Plan.idle(self._pricer.sizing(self._whole.held))
            )
        return self._plans[priced]

    def _judged(self, search: Search, best: Priced) -> Outcome:
        plan, pricer = self._plan(best), self._pricer
        tried = [one for candidate, one in pricer.priced.items() if self._whole.allows(candidate)]
        cost, scale = plan.figures.total_cost, cost_scale(plan.figures)
        bound, untried = search.proof.lower_bound(), search.lowest_untried()
        # A plan that breaks a limit or the cap has no cost to be near.
        lowest = min([untried, *(one.estimate for one in tried if one.is_feasible or one.objective == inf)])
        gap = (
            None
            if lowest == -inf or not best.is_feasible
            else max(search.best.objective - lowest, 0.0) / (scale or 1.0)
        )
        kinds = " and ".join(
            name
            for name, some in (("sites", self._whole.candidates), ("options", self.problem.options))
            if some
        )
        outcome = self._outcome(plan)
        lower_bound = bound if -inf < bound <= cost and best.is_feasible else None
        if lower_bound is not None and not self._watch.stop:
            self._watch.report_progress(Progress("block2", len(tried), lower_bound, cost, scale))
        record = replace(
            outcome.record,
            lower_bound=lower_bound,
            untried_bound=untried if abs(untried) < inf and search.is_proved else None,
            site_sets=tuple(
                _site_set(one)
                for one in sorted(tried, key=lambda one: (one.objective, one.estimate))
                if one.sizing.timetable == best.sizing.timetable
            ),
            bounds=()
            if lower_bound is None
            else tuple((lower_bound, upper) for upper in (*self._costs[:-1], cost)),
        )
        return replace(
            outcome,
            record=record,
            stop=outcome.stop or (Stop.GAP_OPEN if gap is None or gap > pricer.gap else None),
            lower_bound=lower_bound,
            gap=gap,
            heuristics=() if search.is_proved or gap is None or not kinds else (_ESTIMATED.format(kinds),),
            options_weighed=len(
                search.weighed.union(option for one in tried for option, _ in one.sizing.timetable)
            ),
        )

    def _outcome(self, plan: Plan) -> Outcome:
        record = Block2(
            objective=plan.figures.total_cost,
            lower_bound=None,
            iterations=self._pricer.solves,
            storage=added_up(one for one in plan.storage if one.future in (None, plan.cases[-1].days.future)),
            engine=self._options.engine,
            conic_fallbacks=self._pricer.conic_fallbacks,
            site_sets=(),
            untried_bound=None,
            pruning_margin=0.0,
            bounds=(),
        )
        return Outcome(plan=plan, record=record, stop=self._watch.stop)

    def _checkpoint(self) -> None:
        if monotonic() > self._reported_at + settings.PROGRESS_SECONDS:
            self._report()
        self._watch.checkpoint()

    def _report(self) -> None:
        """The best cost so far is that of a plan which keeps the limits and the cap."""
        priced = self._pricer.priced
        best = min(
            (one for one in priced.values() if one.is_feasible), key=lambda one: one.objective, default=None
        )
        if best and best.objective not in self._costs[-1:]:
            self._costs.append(best.objective)
        self._reported_at = monotonic()
        cost, scale = (best.objective, best.scale) if best else (None, None)
        self._watch.report_progress(Progress("block2", len(priced), None, cost, scale))
        self._watch.raise_if_stopped()


def _site_set(priced: Priced) -> SiteSet:
    is_solved = priced.objective < inf
    return SiteSet(
        storage=added_up(priced.sizing.purchases(priced.shared)),
        objective=priced.objective if is_solved else priced.estimate,
        lower_bound=priced.bound if priced.bound > -inf else priced.estimate,
        solved=is_solved,
    )
