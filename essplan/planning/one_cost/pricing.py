"""Solves candidates with the chosen engine, and remembers what each cost."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

import numpy as np

from essplan.execution.options import Options
from essplan.execution.watch import Stop, Stopped, Watch
from essplan.model.arrays import Floats
from essplan.model.errors import SolverError
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import relief_cost
from essplan.planning.one_cost.candidate import Candidate, Opening
from essplan.planning.one_cost.days_solved import LANES, hard_hours, is_mostly_hard, sampled_hours
from essplan.planning.one_cost.kernel import Ending, Kernel, Margins
from essplan.planning.one_cost.operation import Breach, Solution
from essplan.planning.one_cost.sizing import Sizing
from essplan.planning.one_cost.whole_units import best_rounding
from essplan.problem.decisions import Problem
from essplan.problem.feeders import NoPowerFlow


@dataclass(eq=False, kw_only=True)
class Priced:
    sizing: Sizing
    shared: Floats
    objective: float  # the true cost, with any penalties; inf if the solve was left at its cutoff
    estimate: float  # of the least that the candidate can cost
    bound: float  # on that; -inf if none is known
    scale: float
    relief_cost: float  # the part of the objective that reliefs and breaches have
    breach: Breach | None = None
    has_own_bound: bool = False  # from the linearisation at its final operation
    has_directions: bool = False  # Its operation is then one of several that are nearly as good.
    margins: Margins | None = None  # The conic engine gives none.
    kernel: Kernel | None = field(default=None, repr=False)
    solution: Solution | None = field(default=None, repr=False)  # if it was solved to the end
    final: "Priced | None" = field(default=None, repr=False)  # see `Pricer.finished`

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.sizing.timetable, frozenset(self.sizing.openings))

    @property
    def misses_cap(self) -> bool:
        return any(
            self.shared[fleet.error_over_cap]
            > settings.CAP_TOLERANCE * max(self.shared[fleet.error], fleet.case.usual_kw)
            for fleet in self.sizing.fleets
            if fleet.error >= 0
        )

    @property
    def is_feasible(self) -> bool:
        return self.objective < inf and self.breach is None and not self.misses_cap

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.is_feasible, self.objective


class Pricer:
    """`report` is called now and then, and raises `Stopped` if the search is to end."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        watch: Watch,
        report: Callable[[], None] | None = None,
        *,
        over_cap_ratio: float | None = settings.OVER_CAP_RATIO,
    ) -> None:
        self.problem, self.options, self.watch = problem, options, watch
        self.checkpoint, self.over_cap_ratio = report or watch.checkpoint, over_cap_ratio
        self.gap = options.gap or settings.DEFAULT_GAP
        self._nodes = problem.study.grid.network.nodes(problem.study.candidates)
        self.priced: dict[Candidate, Priced] = {}
        self.impossible: set[Candidate] = set()  # They have no power flow, or keep no limit.
        self.must_prove = options.prove or options.engine == "conic"  # Its solves give no estimates.
        self.for_bounds = False
        self.solves = self.iterations = self.conic_fallbacks = 0
        self.work = 0.0  # see `work_of`
        lanes = [
            np.ceil(np.bincount(case.day_type) / LANES).sum() * LANES * case.steps for case in problem.cases
        ]
        self._snapshots = float(sum(lanes))
        self.is_small = self.work_of(1) * settings.MOST_TURNS <= settings.SPARE_WORK
        self.samples_easy_days = problem.only_limits_matter and not (self.is_small or self.must_prove)

    def work_of(self, sites: int, iterations: int = settings.USUAL_ITERATIONS) -> float:
        """About the microseconds of a solve with so many new batteries, on one core."""
        count, nodes = (
            sites + len(self.problem.study.storage.existing),
            len(self.problem.cases[0].network.parent),
        )
        an_iteration = 0.1 + 0.25 * count + 0.04 * count**2 + 0.006 * count**3
        return 2000 + self._snapshots * (iterations * an_iteration + 0.1 * nodes)

    def can_spare(self, work: float = 0.0) -> bool:
        return self.must_prove or self.work + work <= settings.SPARE_WORK

    @property
    def _settles_each(self) -> bool:
        """With few steps, first directions can be far off. So only a relaxation rules a candidate out."""
        return self.for_bounds or (self.is_small and self.can_spare())

    def is_known(self, candidate: Candidate, cutoff: float) -> bool:
        """Whether it has been solved, or was left at a cutoff as high."""
        known = self.priced.get(candidate)
        return candidate in self.impossible or (
            known is not None and (known.objective < inf or known.estimate >= cutoff)
        )

    def price(self, candidate: Candidate, cutoff: float = inf, rival: float = inf) -> Priced | None:
        """Solves it to the end, unless it is seen to cost more than `cutoff`."""
        if not self.is_known(candidate, cutoff):
            try:
                sizing, similar = self._sizing_and_start(candidate)
            except NoPowerFlow:
                self.impossible.add(candidate)
                return None
            try:
                self.priced[candidate] = self._in_whole_units(self.solve(sizing, cutoff, similar, rival))
            except SolverError:
                # Far past any limit that can be kept, the prices are out of every solver's range.
                if not self.priced or not all(
                    one.breach or one.objective == inf for one in self.priced.values()
                ):
                    raise
                self.impossible.add(candidate)
        return self.priced.get(candidate)

    def keep_kernels(self, wanted: Iterable[Priced]) -> None:
        """Frees the memory of all others, but for doing nothing, which is finished last."""
        for priced in set(self.priced.values()).difference(wanted):
            priced.kernel = priced.kernel if priced.candidate == Candidate() else None

    def sizing(self, candidate: Candidate, order: Iterable[Opening] | None = None) -> Sizing:
        order = sorted(candidate.sites) if order is None else order
        return Sizing(self.problem, candidate.timetable, order, over_cap_ratio=self.over_cap_ratio)

    def solve(
        self, sizing: Sizing, cutoff: float = inf, similar: Kernel | None = None, rival: float = inf
    ) -> Priced:
        if self.options.engine == "reduced":
            if breached := self._breached_on_a_sample(sizing):
                return breached
            kernel = self._kernel(sizing, similar)
            with self._counting(kernel):
                tolerance = settings.SOLVE_SHARE * self.gap
                ending = kernel.run(
                    tolerance, self.checkpoint, cutoff=cutoff, rival=rival, burning_gap=self._burning_gap()
                )
            if ending is not Ending.FAILED:
                found = _from_kernel(kernel, is_solved=ending is Ending.SOLVED)
                if (
                    found.kernel
                    and kernel.has_directions
                    and sizing.openings
                    and (self._shakes(sizing) or (self.is_small and self.can_spare()))
                ):
                    return replace(
                        self.finish(sizing, kernel, with_bound=self.for_bounds), margins=found.margins
                    )
                return found
        return self._conic(sizing, self.watch)

    def finished(self, priced: Priced) -> Priced:
        """Without its unused sites, and with an operation that keeps every limit in the AC power flow.

        It may go on a little after a stop. If that is too short, the plan stays as the search left it.
        """
        if priced.final is not None:
            return priced.final
        kernel, sizing, used = priced.kernel, priced.sizing, priced.sizing.used_sites(priced.shared)
        priced.final = replace(priced, kernel=None, solution=kernel.solution() if kernel else priced.solution)
        if used == priced.candidate.sites and priced.solution is not None:
            return priced.final
        # The final solve bounds the same candidate, unless sites were closed or its sizes are held.
        is_same = used == priced.candidate.sites and not (used and self.problem.study.storage.unit_kva)
        if used != priced.candidate.sites:
            kernel, sizing = None, self.sizing(Candidate(sizing.timetable, used))
        priced.kernel = None
        with self.watch.until_stopped():
            priced.final = self.finish(sizing, kernel, with_bound=self.for_bounds and is_same)
            if priced.final.has_own_bound:
                priced.bound, priced.has_own_bound = priced.final.bound, True
        return priced.final

    def evaluated(self, held: Sizing, free: Sizing | None) -> Priced:
        """Sizes that were planned fit the directions that planning took, so that is a second start."""
        shakes = settings.MOST_SHAKES * bool(self._shakes(held))  # One candidate can afford them all.
        found = self.finish(held, shakes=shakes)
        if free and found.has_directions and self.is_small:
            kernel = self._kernel(free, is_final=True)
            with self._counting(kernel):
                tolerance = settings.SOLVE_SHARE * self.gap
                is_solved = kernel.run(tolerance, self._in_grace, burning_gap=None) is Ending.SOLVED
                is_solved = is_solved and bool(
                    kernel.finish(tolerance, self._in_grace, settings.MOST_TURNS, 0)
                )
            if is_solved:
                other = self.finish(held, self._kernel(held, kernel, is_final=True), shakes=shakes)
                return min(found, other, key=lambda priced: priced.objective)
        return found

    def is_stopped(self) -> bool:
        try:
            self.checkpoint()
        except Stopped:
            return True
        return False

    def finish(
        self, sizing: Sizing, kernel: Kernel | None = None, *, with_bound: bool = False, shakes: int = 0
    ) -> Priced:
        if self.options.engine == "reduced":
            if kernel is None or (self.samples_easy_days and any(sizing.batteries)):
                kernel = self._kernel(sizing, is_final=True)
            affordable = int(settings.SPARE_WORK / self.work_of(_most_sites(sizing)))
            # A battery that works only for limits has no trade to find by turning.
            turns = 0 if self.samples_easy_days else min(max(affordable - 1, 0), settings.MOST_TURNS)
            with self._counting(kernel):
                tolerance = min(settings.SOLVE_SHARE * self.gap, settings.LOOSEST_FINAL)
                if solution := kernel.finish(
                    tolerance, self._in_grace, turns, shakes or self._shakes(sizing)
                ):
                    found = replace(
                        _from_kernel(kernel, is_solved=True),
                        shared=solution.shared,
                        objective=solution.objective,
                        breach=solution.breach,
                        has_directions=kernel.has_directions,
                        kernel=None,
                        solution=solution,
                    )
                    if with_bound:
                        found.bound = kernel.relax(settings.SOLVE_SHARE * self.gap, self._in_grace)
                        found.has_own_bound = found.bound > -inf
                    return found
        left = self.watch.seconds_to_finish()
        return self._conic(sizing, Watch(time_limit_s=None if left == inf else left))

    def _kernel(self, sizing: Sizing, similar: Kernel | None = None, *, is_final: bool = False) -> Kernel:
        kernel = partial(
            Kernel, sizing, self.options.threads, self._nodes[: 0 if is_final else None], similar
        )
        if self.problem.only_limits_matter and not any(sizing.batteries):
            return kernel(hours_of=hard_hours)
        return kernel(hours_of=sampled_hours) if self.samples_easy_days and not is_final else kernel()

    def _breached_on_a_sample(self, sizing: Sizing) -> Priced | None:
        """With no battery the days are independent, so a limit that a few cannot keep cannot be kept."""
        if any(sizing.batteries) or not (self.samples_easy_days and any(map(is_mostly_hard, sizing.cases))):
            return None
        kernel = Kernel(sizing, self.options.threads, self._nodes, hours_of=sampled_hours)
        with self._counting(kernel):
            ending = kernel.run(settings.ROUGH_SHARE, self.checkpoint)
        if ending is not Ending.SOLVED or not kernel.breach():
            return None
        return replace(_from_kernel(kernel, is_solved=True), kernel=None)

    def _shakes(self, sizing: Sizing) -> int:
        choices = sum(fleet.case.base_plan_kw.size * len(fleet.batteries) for fleet in sizing.fleets)
        return min(settings.SHAKEN_STEPS // max(choices, 1) ** 2, settings.MOST_SHAKES)

    def _burning_gap(self) -> float | None:
        if self._settles_each:
            return None
        best = min(self.priced.values(), key=lambda one: one.rank, default=None)
        if best is None or best.kernel is None or not best.kernel.has_directions:
            return 0.0
        return settings.BURNING_SHARE * max(best.objective - best.kernel.relaxed_cost, 0.0)

    @contextmanager
    def _counting(self, kernel: Kernel) -> Iterator[None]:
        solves, iterations = kernel.solves, kernel.iterations
        yield
        self.solves += kernel.solves - solves
        self.iterations += kernel.iterations - iterations
        self.work += self.work_of(_most_sites(kernel.sizing), kernel.iterations - iterations)

    def _in_grace(self) -> None:
        """A final solve shows progress too, but goes on after a stop."""
        if self.watch.seconds_left:
            with suppress(Stopped):
                self.checkpoint()
        if not self.watch.seconds_to_finish():
            self.watch.stop = self.watch.stop or Stop.TIME_LIMIT
            raise Stopped

    def _conic(self, sizing: Sizing, watch: Watch) -> Priced:
        from essplan.planning.one_cost.conic import solve_conic

        self.solves += 1
        self.conic_fallbacks += self.options.engine == "reduced"
        try:
            found = solve_conic(sizing, self.options, watch)
        finally:
            self.watch.stop = self.watch.stop or watch.stop
        investment = sizing.option_cost + sizing.storage_cost(found.shared)
        return Priced(
            sizing=sizing,
            shared=found.shared,
            objective=found.objective,
            estimate=found.objective,
            bound=found.bound,
            has_own_bound=True,
            scale=investment + abs(found.objective - investment),
            relief_cost=relief_cost(sizing, found),
            breach=found.breach,
            solution=found,
        )

    def _in_whole_units(self, relaxed: Priced) -> Priced:
        """The best sizes that single units more or fewer lead to. The bound is that of any sizes."""
        if (
            relaxed.objective == inf
            or not relaxed.sizing.openings
            or self.problem.study.storage.unit_kva is None
        ):
            return relaxed
        old, ratio = relaxed.sizing, self.over_cap_ratio

        def solved(sizes: dict[Opening, tuple[float, float]], limit: float) -> Priced:
            return self.solve(
                Sizing(self.problem, old.timetable, old.openings, held=sizes, over_cap_ratio=ratio), limit
            )

        best = best_rounding(old, relaxed.shared, solved)
        return replace(best, bound=relaxed.bound, margins=relaxed.margins)

    def _sizing_and_start(self, wanted: Candidate) -> tuple[Sizing, Kernel | None]:
        """A solve starts from that of the same sites on another grid, or with one site elsewhere."""
        kept = (
            one
            for one in self.priced.values()
            if one.kernel and not (self._settles_each and one.kernel.has_directions)
        )
        for priced in sorted(kept, key=lambda one: one.objective) if wanted.sites else ():
            old = priced.candidate
            moved = sorted(wanted.sites - old.sites)
            changes = len({one.bus for one in moved}) + (old.timetable != wanted.timetable)
            if changes == 1 and len(old.sites) == len(wanted.sites):
                order = [one if one in wanted.sites else moved.pop(0) for one in priced.sizing.openings]
                if (sizing := self.sizing(wanted, order)).has_shape_of(priced.sizing):
                    return sizing, priced.kernel
        return self.sizing(wanted), None


def _most_sites(sizing: Sizing) -> int:
    return max(sum(one.is_new for one in batteries) for batteries in sizing.batteries)


def _from_kernel(kernel: Kernel, *, is_solved: bool) -> Priced:
    return Priced(
        sizing=kernel.sizing,
        shared=kernel.shared(),
        objective=kernel.objective if is_solved else inf,
        estimate=kernel.estimate,
        bound=kernel.bound,
        scale=kernel.scale,
        breach=kernel.breach() if is_solved else None,
        relief_cost=kernel.relief_cost,
        margins=kernel.margins(),
        kernel=kernel if is_solved else None,
    )
