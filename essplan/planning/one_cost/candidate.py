"""The yes-or-no part of a plan. Sizes, contracts and schedules follow from it by a solve."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

from essplan.model.grid.options import Option
from essplan.model.storage import Battery, Site
from essplan.problem.decisions import NOTHING, Problem, Timetable


@dataclass(frozen=True, order=True)
class Opening:
    """A site, and the decision node from which on it may hold a battery."""

    bus: str
    node: int = 0


Sites = frozenset[Opening]


@dataclass(frozen=True)
class Candidate:
    timetable: Timetable = NOTHING
    sites: Sites = frozenset()

    @property
    def order(self) -> tuple[list[tuple[int, int]], list[Opening]]:
        """Breaks ties, so that no answer depends on hashing."""
        return sorted(self.timetable), sorted(self.sites)


def openings_of(problem: Problem, batteries: Iterable[Battery]) -> Sites:
    """The first purchase with any power at each bus, in each future."""
    bought = {Opening(b.bus, n) for b in batteries if b.power_kva for n in problem.nodes_of(b.year, b.future)}
    return frozenset(
        one for one in bought if not any(Opening(one.bus, n) in bought for n in problem.path(one.node)[:-1])
    )


def least_price(terms: Site) -> float:
    """Of a site with its smallest battery."""
    kva, kwh = least_sizes(terms)
    return (
        terms.cost_per_site + terms.cost_per_kva * kva + terms.cost_per_kwh * max(kwh, terms.min_hours * kva)
    )


def least_sizes(terms: Site) -> tuple[float, float]:
    if terms.unit_kva and terms.unit_kwh:
        return terms.unit_counts[0] * terms.unit_kva, terms.unit_counts[0] * terms.unit_kwh
    return terms.min_power_kva, terms.min_energy_kwh


def most_sizes(terms: Site) -> tuple[float, float]:
    if terms.unit_kva and terms.unit_kwh:
        return terms.unit_counts[-1] * terms.unit_kva, terms.unit_counts[-1] * terms.unit_kwh
    return terms.max_power_kva, terms.max_energy_kwh


class Scope:
    """What a search may buy: all that the study allows, or only some kinds of it."""

    def __init__(
        self, problem: Problem, *, storage: bool = True, options: Callable[[Option], bool] = lambda _: True
    ) -> None:
        self.problem, study, step = problem, problem.study, problem.first_step
        self.held = (
            Candidate(problem.timetable_of(step.reinforcements), openings_of(problem, step.storage))
            if step
            else Candidate()
        )
        self.open_nodes = range(step is not None, len(problem.nodes))
        self.options = frozenset(option.index for option in problem.options if options(option))
        self.candidates = [
            bus
            for bus in study.candidates
            if storage
            and study.storage.max_sites != 0
            and least_price(study.storage.at(bus)) <= problem.budget
        ]
        self._buses = frozenset(self.candidates)
        self.allows = cache(self._allows)

    def _allows(self, candidate: Candidate) -> bool:
        held, nodes = self.held, self.open_nodes
        return (
            held.timetable <= candidate.timetable
            and held.sites <= candidate.sites
            and all(
                one in self.options and node in nodes for one, node in candidate.timetable - held.timetable
            )
            and all(one.bus in self._buses and one.node in nodes for one in candidate.sites - held.sites)
            and self._keeps_caps(candidate)
        )

    def _keeps_caps(self, candidate: Candidate) -> bool:
        """max_sites and the budget hold in each future."""
        problem, storage = self.problem, self.problem.study.storage
        if storage.max_sites is None and problem.study.economics.budget is None:
            return True
        prices = problem.option_prices(candidate.timetable)
        for path in map(problem.path, problem.leaves):
            buses = [one.bus for one in candidate.sites if one.node in path]
            least = sum(prices[node] for node in path) + sum(
                least_price(storage.at(bus)) for bus in sorted(buses)
            )
            if least > problem.budget or (storage.max_sites is not None and len(buses) > storage.max_sites):
                return False
        return True
