"""Block 2: the storage that makes investment, losses and unserved load least, under block 1's leftover.

Each choice of sites has its own γ, so each is sized with its own cuts. Those cuts also bound the choices not
yet tried, but only up to the effect of their unknown γ. A margin covers that: twice the largest effect that
exchanging γ between the choices tried so far has on a bound. The margin is a heuristic; the rest is proved.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.progress import Progress
from essplan.model.result import SiteSet
from essplan.planning.master import Cut, Master, rank
from essplan.planning.sites import Choice
from essplan.planning.sizing import GAP, Sizing
from essplan.planning.split import improve_split
from essplan.planning.trials import Operator, Trial
from essplan.planning.watch import Stopped, Watch

_MOST_CHOICES = 1000  # beyond the single sites
_CONTENDER = 1.1  # Only a choice that costs at most this multiple of the best informs the margin.
_TIE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    best: Trial
    lower_bound: float
    site_sets: tuple[SiteSet, ...]
    untried_bound: float | None
    margin: float
    bounds: tuple[tuple[float, float], ...]
    unfinished: str | None  # why


def search_sites(
    operator: Operator,
    master: Master,
    watch: Watch,
    first: Trial,
    gamma_without_kw: Floats,
    start: Floats | None = None,
) -> Search:
    """Starts from the trial `first`, and then from the sizes `start` if they are given."""
    search = _Search(operator, master, watch, first, gamma_without_kw)
    try:
        search.run(start)
    except Stopped:
        pass
    except KeyboardInterrupt:
        watch.interrupt()
    return search.outcome()


class _Margin:
    def __init__(self, gamma_kw: Floats) -> None:
        self._gammas = [gamma_kw.astype(np.float32)]
        self._slopes: list[np.ndarray] = []
        self._objectives: list[float] = []
        self._effects: list[list[float]] = []  # [choice][γ]; a choice's own γ is the one after its index

    def add(self, sizing: Sizing) -> None:
        self._gammas.append(sizing.gamma_kw.astype(np.float32))
        self._slopes.append(sizing.by_gamma())
        self._objectives.append(sizing.objective)
        self._effects.append([])
        for slope, effects, objective in zip(self._slopes, self._effects, self._objectives, strict=True):
            if objective <= _CONTENDER * min(self._objectives):
                effects += [
                    float(np.einsum("st,st->", slope, gamma)) for gamma in self._gammas[len(effects) :]
                ]

    @property
    def size(self) -> float:
        falls = [
            effects[index + 1] - min(effects)
            for index, effects in enumerate(self._effects)
            if self._objectives[index] <= _CONTENDER * min(self._objectives)
        ]
        return 2 * max(falls, default=0.0)


class _Search:
    def __init__(
        self, operator: Operator, master: Master, watch: Watch, first: Trial, gamma_kw: Floats
    ) -> None:
        self._operator, self._master, self._sites, self._watch = operator, master, master.sites, watch
        self._best = self._current = Sizing(operator, master, self._sites.choice_of(first.sizes), first)
        self._margin = _Margin(gamma_kw)
        self._tried: dict[Choice, SiteSet] = {}
        self._passed: dict[Choice, float] = {}  # bounded by the pool alone, before the margin
        self._pool: list[Cut] = []  # every cut, at the γ of its own choice
        self._proofs: list[Cut] = []  # sums of those, for the MILP
        self._bounds: list[tuple[float, float]] = []
        self._floor = 0.0  # on the current choice, from the pool
        self._rest: float | None = 0.0  # on choices neither tried nor passed, before the margin
        self._unfinished: str | None = None

    def run(self, start: Floats | None) -> None:
        self._report()
        if start is not None and self._sites.choice_of(start) == self._current.choice:
            self._move_to(start)
        self._size(np.inf)
        for choice in self._candidates(start):
            self._watch.check()
            if len(self._tried) + len(self._passed) > _MOST_CHOICES + len(self._sites.choices):
                self._unfinished = (
                    f"more than {_MOST_CHOICES} sets of sites come close. List fewer candidates"
                )
                return
            if choice not in self._tried and len(choice) <= self._sites.max_sites:
                self._consider(choice)
        self._current = self._best
        self._best = self._current = improve_split(self._best, self._master, self._report)
        self._record(self._best)

    def outcome(self) -> Search:
        if self._current.choice not in self._tried:
            self._record(self._current)
            if self._current.objective < self._best.objective:
                self._best = self._current
        if self._watch.reason is not None:
            self._propose()
        others = [*self._passed.values(), *([] if self._rest is None else [self._rest])]
        untried = max(min(others) - self._margin.size, 0.0) if others else None
        lower = min(entry.lower_bound for entry in self._tried.values())
        lower = lower if untried is None else min(lower, untried)
        history = [*self._bounds, (lower, self._best.objective)]
        # A bound was provisional while other choices were still to come.
        lowers = list(accumulate((low for low, _ in reversed(history)), min))[::-1]
        return Search(
            best=self._best.centre,
            lower_bound=lower,
            site_sets=tuple(sorted(self._tried.values(), key=lambda entry: entry.objective)),
            untried_bound=untried,
            margin=self._margin.size if others else 0.0,
            bounds=tuple(zip(lowers, (high for _, high in history), strict=True)),
            unfinished=self._watch.reason or self._unfinished,
        )

    @property
    def _cutoff(self) -> float:
        """What a bound from the pool must reach to rule a choice out."""
        return self._best.objective * (1 - GAP) + self._margin.size

    def _candidates(self, start: Floats | None) -> Iterator[Choice]:
        if start is not None:
            yield self._sites.choice_of(start)
        yield from ((site,) for site in self._sites.choices)
        while True:
            proposed = self._propose()
            # The margin may have grown since a choice was passed.
            reopened = [choice for choice, bound in self._passed.items() if bound < self._cutoff]
            if proposed is None and not reopened:
                return
            yield from reopened if proposed is None else [proposed]

    def _propose(self) -> Choice | None:
        ceiling = 2 * self._cutoff
        proposal = self._master.propose(self._proofs, (), [*self._tried, *self._passed], ceiling)
        everything = len(self._tried) + len(self._passed) == 2 ** len(self._sites.choices)
        self._rest = None if everything else ceiling if proposal is None else min(proposal[0], ceiling)
        return proposal[1] if proposal is not None and proposal[0] < self._cutoff else None

    def _consider(self, choice: Choice) -> None:
        lowest = self._master.lowest(choice, self._pool)
        if lowest is None or lowest.bound >= self._cutoff:
            self._passed[choice] = np.inf if lowest is None else lowest.bound
            self._proofs += [] if lowest is None else [lowest.proof(self._pool)]
            return
        self._floor = lowest.bound - self._margin.size
        sizes = self._master.nearest(choice, self._first_guess(choice))
        first = self._operator.run(lowest.sizes if sizes is None else sizes, self._best.gamma_kw, 1e-3)
        self._current = Sizing(self._operator, self._master, choice, first, self._best.binding_cuts)
        self._passed.pop(choice, None)
        self._report()
        self._size(self._best.objective)

    def _first_guess(self, choice: Choice) -> Floats:
        """The best totals so far. Sites that the best choice has keep most of their share."""
        sites, best = self._sites, self._best.centre.sizes
        new = [site for site in sites.open(choice) if site < sites.new_count]
        totals = sites.new_totals(best)
        share = best[new] / (totals[0] or 1.0)
        fresh = share == 0
        share[fresh] = max(1 - share.sum(), 0.2) / max(fresh.sum(), 1)
        guess = sites.existing.reshape(2, -1).copy()
        guess[:, new] = np.outer(totals, share / share.sum())
        return guess.ravel()

    def _move_to(self, sizes: Floats) -> None:
        allowed = self._master.nearest(self._current.choice, sizes)
        if allowed is not None:
            self._best = self._current = self._current.restarted(allowed)

    def _size(self, cutoff: float) -> None:
        sizing = self._current
        if not sizing.run(cutoff, self._report):
            self._unfinished = "the sizes or the loss deviations at one set of sites did not settle"
        head_start = _TIE * self._best.objective * np.sign(rank(self._best.choice) - rank(sizing.choice))
        if sizing.solved and sizing.objective < self._best.objective + head_start:
            self._best = sizing
        self._operator.usual_cost = self._best.objective
        self._record(sizing)

    def _record(self, sizing: Sizing) -> None:
        is_new = sizing.choice not in self._tried
        self._tried[sizing.choice] = SiteSet(
            storage=self._sites.batteries(sizing.centre.sizes),
            objective=sizing.objective,
            lower_bound=sizing.bound,
            solved=sizing.solved,
        )
        if is_new:
            self._margin.add(sizing)
            self._pool += sizing.own_cuts
            self._proofs.append(sizing.lowest.proof(sizing.cuts))
            if sizing is self._best:
                self._proofs += [cut.total() for cut in sizing.own_cuts[-20:]]

    def _report(self) -> None:
        upper = self._best.objective
        lower = min(
            [max(self._current.bound, self._floor), *(entry.lower_bound for entry in self._tried.values())]
        )
        self._bounds.append((min(lower, upper), upper))
        self._watch.tell(Progress("block2", self._operator.solves, *self._bounds[-1]))
        self._watch.check()
