"""The one search. It solves a candidate only if an estimate says that it could beat the best so far.

Estimates come from the master programme, for any change at once, and from a solved plan's prices, for a
change of one site or one option. Where that is affordable, a proof then solves or bounds all that is left.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from math import inf

from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Candidate, Opening, Scope
from essplan.planning.one_cost.pricing import Priced, Pricer
from essplan.planning.one_cost.search.master import Master, Proposal
from essplan.planning.one_cost.search.option_moves import option_moves
from essplan.planning.one_cost.search.proof import Proof
from essplan.planning.one_cost.search.site_moves import SiteMoves
from essplan.planning.one_cost.search.snapshots import CriticalSnapshots
from essplan.problem.decisions import Timetable


class Search:
    """`rival` is a plan outside the scope. The more this one loses to it, the less closely it is searched."""

    def __init__(
        self,
        pricer: Pricer,
        scope: Scope,
        critical: Sequence[CriticalSnapshots],
        on_priced: Callable[[], None],
        rival: Priced | None = None,
    ) -> None:
        self._pricer, self.scope, self._critical = pricer, scope, critical
        self._on_priced, self._rival = on_priced, rival
        self.proof = Proof(pricer, scope)
        self._site_moves: dict[Timetable, SiteMoves] = {}
        self._lowest: dict[str, float] = {}  # of each source's estimates that were not followed
        self.weighed: set[int] = set()  # the options that the master programme had
        self._most_useful: str | None = None  # the site that can do most for a limit
        self.has_ended = False
        self.unsolved_estimate: float | None = None  # of its best plan, if that was not worth solving

    @property
    def solved(self) -> list[Priced]:
        """The best first."""
        found = (
            one for c, one in self._pricer.priced.items() if one.objective < inf and self.scope.allows(c)
        )
        return sorted(found, key=lambda priced: priced.rank)

    @property
    def best(self) -> Priced:
        return self.solved[0]

    @property
    def is_proved(self) -> bool:
        return self.proof.is_complete(self._target(), self._cutoff())

    def lowest_untried(self) -> float:
        """Of the candidates that were not solved: a bound if `is_proved`, and else perhaps an estimate."""
        if self.is_proved or not self.has_ended:
            return self.proof.lowest_untried()
        return max(self.proof.lowest_untried(), min(self._lowest.values(), default=inf))

    def run(self, starts: Iterable[Candidate] = ()) -> None:
        self.has_ended = False
        for start in (self.scope.held, *filter(self.scope.allows, starts)):
            self._price(start)
        self._descend()
        before = self.best
        if before.is_feasible or self._pricer.can_spare():
            self._prove()
            self._try_doubtful_moves()
        if self.best is not before and not self.is_proved:
            self._descend()
        self.has_ended = True

    def finish(self) -> Priced:
        """The best plan, once it and its close rivals are solved to the end."""
        pricer, finished, gain = self._pricer, list[Priced](), 0.0
        for priced in self.solved[: settings.KERNELS_KEPT]:
            if finished and not (
                priced.is_feasible
                and not pricer.watch.stop
                and priced.objective - 2 * gain
                < finished[0].objective - settings.SOLVE_SHARE * self._tolerance()
                and pricer.can_spare()
            ):
                break
            finished.append(pricer.finished(priced))
            gain = max(gain, priced.objective - finished[-1].objective)
            finished.sort(key=lambda one: one.rank)
        return finished[0]

    def _tolerance(self) -> float:
        best, pricer = self.best, self._pricer
        loses_by = best.objective - self._rival.objective if self._rival and not pricer.can_spare() else 0.0
        return max(pricer.gap * best.scale, settings.LOSER_SHARE * loses_by)

    def _target(self) -> float:
        """A candidate that cannot cost less than this need not be solved."""
        return self.best.objective - settings.WORTH_SOLVING * self._tolerance()

    def _cutoff(self) -> float:
        return self.best.objective

    def _price(self, candidate: Candidate, cutoff: float = inf) -> Priced | None:
        """A site at which next to nothing is built is closed at once."""
        pricer, is_new = self._pricer, not self._pricer.is_known(candidate, cutoff)
        rivals = [] if pricer.is_small else [*self.solved[:1], *filter(None, [self._rival])]
        priced = pricer.price(
            candidate, cutoff, min((one.objective for one in rivals if one.is_feasible), default=inf)
        )
        if priced is None or not is_new:
            return priced
        self.proof.learn(priced)
        pricer.keep_kernels([*self.solved[: settings.KERNELS_KEPT], priced])
        self._on_priced()
        if priced.objective < inf and (used := priced.sizing.used_sites(priced.shared)) != candidate.sites:
            saved = (
                priced.sizing.fixed_cost - pricer.sizing(trimmed := replace(candidate, sites=used)).fixed_cost
            )
            if priced.objective - saved < self._cutoff() + self._tolerance() or cutoff == inf:
                return self._price(trimmed)
        return priced

    def _descend(self) -> None:
        while True:
            self._follow_master()
            if self.unsolved_estimate is not None:
                return
            before, with_storage = self.best, self._best_with_storage()
            self._move_sites()
            self._move_options()
            after = self.best
            # What a battery earns may now let it take an option's place.
            if after.sizing.timetable and self._best_with_storage() is not with_storage:
                continue
            is_alike = (before.sizing.timetable, len(before.sizing.openings)) == (
                after.sizing.timetable,
                len(after.sizing.openings),
            )
            if after is before or (is_alike and not self.scope.options):
                return

    def _best_with_storage(self) -> Priced | None:
        return next((one for one in self.solved if one.sizing.openings), None)

    def _follow_master(self) -> None:
        """A proposal that fails is the next one's starting point, since the model is exact there."""
        at, failures = self.best, 0
        while failures < settings.MOST_FAILED_PROPOSALS:
            best, self._lowest["master"] = self.best, inf
            if not (self.scope.options or (self.scope.candidates and self._is_constrained(at))):
                return
            master = Master(self._pricer, self.scope, self._critical, at)
            self.weighed.update(option.index for option in master.weighed)
            self._most_useful = max(master.useful_kva, key=master.useful_kva.__getitem__, default=None)
            proposal = master.propose(best)
            if (
                proposal is None
                or proposal.candidate == best.candidate
                or not self.scope.allows(proposal.candidate)
            ):
                self._lowest["master"] = best.objective - (
                    proposal.estimate - proposal.lowest if proposal else 0.0
                )
                return
            self._lowest["master"] = proposal.lowest
            may_cure = proposal.keeps_limits and best.breach is not None
            if proposal.lowest >= self._target() and not may_cure:
                return
            if self._is_hopeless(proposal):
                self.unsolved_estimate = proposal.estimate
                return
            # On the same grid, a failure would show nothing new.
            is_same_grid = proposal.candidate.timetable == best.sizing.timetable and bool(
                best.sizing.openings
            )
            at = self._price(proposal.candidate, self._cutoff() if is_same_grid else inf) or best
            if at.objective == inf:
                self._lowest["master"] = inf
                return
            was_right = abs(at.objective - proposal.estimate) <= settings.SOLVE_SHARE * self._tolerance()
            if self.best is at and was_right and proposal.lowest >= self._target():
                return
            failures = failures + 1 if self.best is best else 0

    def _is_hopeless(self, proposal: Proposal) -> bool:
        rival, sites = self._rival, len({one.bus for one in proposal.candidate.sites})
        if rival is None or not sites or self._pricer.must_prove or self.best.sizing.openings:
            return False
        loses = proposal.estimate > rival.objective + settings.HOPELESS_SHARE * rival.scale
        return loses and self._pricer.work_of(sites) > settings.SPARE_WORK / 2

    def _is_constrained(self, at: Priced) -> bool:
        for case, critical in zip(at.sizing.cases, self._critical, strict=True):
            critical.learn(case)
        return any(limit.largest > 0 for critical in self._critical for limit in critical.limits.values())

    def _move_sites(self) -> None:
        pricer, timetable = self._pricer, self.best.sizing.timetable
        # Where only limits matter, the master programme sees all of a battery's use.
        if not self.scope.candidates or pricer.samples_easy_days:
            return
        # It may pay by a limit and by its earnings together, which neither kind of estimate sees yet.
        if self._most_useful and pricer.problem.storage_can_earn and not self.best.sizing.openings:
            sites = frozenset(Opening(self._most_useful, node) for node in self.scope.open_nodes[:1])
            if self.scope.allows(candidate := Candidate(timetable, sites)):
                self._price(candidate, self._cutoff())
        if timetable not in self._site_moves:
            adds_sites = pricer.problem.storage_can_earn or pricer.can_spare(
                pricer.work_of(1) * len(self.scope.candidates)
            )
            self._site_moves[timetable] = SiteMoves(pricer, self.scope, timetable, adds_sites=adds_sites)
        moves = self._site_moves[timetable]
        while found := moves.most_promising(self.best, settings.WORTH_SOLVING * self._tolerance()):
            self._price(found[0], max(found[1], self._cutoff()))
        self._lowest["sites"] = moves.lowest_estimate(self.best)

    def _move_options(self) -> None:
        """The master programme has judged these, but not how they change what batteries can do."""
        pricer, best = self._pricer, self.best
        work = pricer.work_of(len(best.sizing.openings))
        is_small = pricer.can_spare(
            work * len(self.scope.options) * (len(pricer.problem.nodes) + len(best.sizing.timetable))
        )
        if not self.scope.options or not (is_small or best.sizing.openings):
            return
        moves = option_moves(best, self.scope, self._critical, swaps=is_small)
        hopeful = [
            one
            for one in sorted(moves, key=lambda one: (moves[one], one.order))
            if moves[one] < self._target()
        ]
        for candidate in [one for one in hopeful if not pricer.is_known(one, self._cutoff())][
            : None if is_small else settings.MOST_OPTION_MOVES
        ]:
            self._price(candidate, self._cutoff())
            if self.best is not best:
                return

    def _try_doubtful_moves(self) -> None:
        """Spare work that cannot complete a proof goes to moves of sites that seem to lose a little."""
        pricer, moves = self._pricer, self._site_moves.get(self.best.sizing.timetable)
        while moves and not self.is_proved and pricer.is_small:
            found = moves.most_promising(self.best, -settings.DOUBTFUL_SHARE * self.best.scale)
            work = len(self.scope.candidates) * pricer.work_of(len(self.best.sizing.openings) + 1)
            if not (found and pricer.can_spare(work)):
                return
            self._price(found[0], max(found[1], self._cutoff()))

    def _prove(self) -> None:
        while candidate := self.proof.next_candidate(self._target(), self._cutoff()):
            self._price(candidate, self._cutoff())
