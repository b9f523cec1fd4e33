"""Rounds batteries to whole units."""

from collections.abc import Callable, Iterator
from math import ceil, floor, inf
from typing import Protocol, TypeVar

from essplan.model.arrays import Floats
from essplan.planning.one_cost.candidate import Opening
from essplan.planning.one_cost.sizing import Sizing

Counts = dict[Opening, int]  # the units that stand at a bus in a decision node
Sizes = dict[Opening, tuple[float, float]]


class Outcome(Protocol):
    objective: float

    @property
    def rank(self) -> tuple[bool, float]: ...


OutcomeT = TypeVar("OutcomeT", bound=Outcome)


def best_rounding(sizing: Sizing, shared: Floats, solve: Callable[[Sizes, float], OutcomeT]) -> OutcomeT:
    """Rounds up, and then drops, adds or moves a unit while that pays. `solve` takes a cutoff."""
    units = _Units(sizing, shared)
    counts = units.start()
    best, tried, has_moved = solve(units.sizes(counts), inf), [counts], True
    while has_moved:
        has_moved = False
        for other in units.neighbours(counts):
            if other not in tried:
                tried.append(other)
                found = solve(units.sizes(other), inf if best.rank[0] else best.objective)
                if has_moved := found.rank < best.rank:
                    best, counts = found, other
                    break
    return best


class _Units:
    def __init__(self, sizing: Sizing, shared: Floats) -> None:
        self._sizing, self._problem, self._solved = sizing, sizing.problem, sizing.sizes(shared)
        step = self._problem.first_step
        self._terms = {
            at: self._problem.study.storage.at(at.bus) for at in self._solved if at.node or not step
        }
        self._unit = {at: (terms.unit_kva or 1.0, terms.unit_kwh or 1.0) for at, terms in self._terms.items()}
        self._exact = {at: self._solved[at][0] / kva for at, (kva, _) in self._unit.items()}

    def sizes(self, counts: Counts) -> Sizes:
        return {at: (count * self._unit[at][0], count * self._unit[at][1]) for at, count in counts.items()}

    def start(self) -> Counts:
        def allowed(at: Opening, count: int) -> int:
            counts = self._terms[at].unit_counts
            return min(max(count, counts[0]), counts[-1])

        up = {at: allowed(at, ceil(x - 0.01)) for at, x in self._exact.items()}
        down = {at: allowed(at, floor(x + 1e-6)) for at, x in self._exact.items()}
        return up if self._is_allowed(up) else down

    def neighbours(self, counts: Counts) -> Iterator[Counts]:
        """Those furthest from the sizes that are not whole go first."""
        order = sorted(counts, key=lambda at: self._exact[at] - counts[at])
        fewer = [self._changed(counts, at, -1) for at in order if counts[at] > self._exact[at] - 0.5]
        more = [self._changed(counts, at, 1) for at in reversed(order) if counts[at] < self._exact[at]]
        moved = [
            self._changed(self._changed(counts, at, -1), to, 1)
            for at in order
            for to in reversed(order)
            if at.bus != to.bus and counts[at] > self._exact[at] and counts[to] < self._exact[to]
        ]
        return filter(self._is_allowed, (*fewer, *more, *moved))

    def _changed(self, counts: Counts, at: Opening, change: int) -> Counts:
        """What is built stays, so earlier nodes follow a fall, and later ones a rise."""
        nodes = self._problem.path(at.node) if change < 0 else self._problem.subtree(at.node)
        pick, count = min if change < 0 else max, counts[at] + change
        return {
            one: pick(n, count) if one.bus == at.bus and one.node in nodes else n for one, n in counts.items()
        }

    def _is_allowed(self, counts: Counts) -> bool:
        problem, sizes = self._problem, self._solved | self.sizes(counts)
        if any(count not in self._terms[at].unit_counts for at, count in counts.items()):
            return False
        if any(
            kva < sizes.get(Opening(at.bus, problem.nodes[at.node].parent), (0, 0))[0]
            for at, (kva, _) in sizes.items()
        ):
            return False
        spent = problem.option_prices(self._sizing.timetable)
        for leaf in problem.leaves:
            total = sum(spent[node] for node in problem.path(leaf))
            for at, (kva, kwh) in sizes.items():
                terms = problem.study.storage.at(at.bus)
                total += (at.node == leaf) * (
                    terms.cost_per_site + terms.cost_per_kva * kva + terms.cost_per_kwh * kwh
                )
            if total > problem.budget:
                return False
        return True
