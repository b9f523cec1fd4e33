"""When things may be bought: a tree of decision nodes, with the cases that each one serves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from essplan.model.flexibility import Contract
from essplan.model.growth import StageYears
from essplan.model.horizon import purchase_factor, purchase_factors
from essplan.model.offers.purchases import purchases
from essplan.model.offers.standing import Standing, after
from essplan.model.result import BuiltOption, Job
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study, study_options
from essplan.problem.case import Case
from essplan.problem.days import StageDays
from essplan.problem.feeders import Feeders

# The options built, each as its place among the study's options and its decision node.
Timetable = frozenset[tuple[int, int]]
NOTHING: Timetable = frozenset()


@dataclass(frozen=True)
class DecisionNode:
    """Node 0 is now. The three factors are the expected present cost of each 1 spent here."""

    year: int
    parent: int  # -1 for node 0
    future: str | None  # None: in every future
    probability: float
    on_site: float
    on_battery: float
    on_option: float


@dataclass(frozen=True)
class FirstStep:
    """All that is bought and contracted now."""

    storage: tuple[Battery, ...] = ()
    reinforcements: tuple[BuiltOption, ...] = ()
    flexibility: tuple[Contract, ...] | None = None  # None leaves the contracts open


class Problem:
    """Stages make a chain of nodes, and futures a fork after node 0, unless all are to buy the same."""

    def __init__(
        self,
        feeders: Feeders,
        days: Sequence[StageDays],
        *,
        first_step: FirstStep | None = None,
        same_in_all: bool = False,
    ) -> None:
        self.feeders, self.study, self.first_step = feeders, feeders.study, first_step
        self.options = study_options(self.study)
        self.budget = inf if (budget := self.study.economics.budget) is None else budget
        keys = [(one.years.start, None if same_in_all or not one.years.start else one.future) for one in days]
        place = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        self.nodes: list[DecisionNode] = []
        for year, future in place:
            earlier = [index for index, node in enumerate(self.nodes) if node.future in (None, future)]
            chances = {
                one.future: one.probability
                for one, key in zip(days, keys, strict=True)
                if key == (year, future)
            }
            self.nodes.append(self._node(year, max(earlier, default=-1), future, sum(chances.values())))
        self.cases = [
            Case(one, feeders.of(one, Standing()), place[key]) for one, key in zip(days, keys, strict=True)
        ]
        self.leaves = [index for index in range(len(self.nodes)) if not self.children(index)]
        self._built_cases: dict[tuple[int, Standing], Case] = {}

    @classmethod
    def of(cls, study: Study, scenarios: Scenarios, workers: int = 1) -> "Problem":
        """With one case, for the whole horizon."""
        years = StageYears(0, study.economics.years)
        return cls(Feeders(study, workers), [StageDays(years, study, scenarios, years)])

    def _node(self, year: int, parent: int, future: str | None, chance: float) -> DecisionNode:
        economics, offer = self.study.economics, self.study.reinforcement
        on_site, on_battery = purchase_factors(economics, year)
        on_option = purchase_factor(economics, year, offer.life_years if offer else None)
        return DecisionNode(
            year, parent, future, chance, chance * on_site, chance * on_battery, chance * on_option
        )

    @cached_property
    def storage_can_earn(self) -> bool:
        """Whether a battery has any use but to keep the limits and to lower the losses."""
        prices = [case.prices for case in self.cases]
        return self.study.economics.max_dispatch_error_mwh_per_year is not None or any(
            one.imbalance.any()
            or one.surplus.any()
            or one.peak_per_kw_year
            or one.energy.min() < max(one.energy.max(), 0)
            for one in prices
        )

    @cached_property
    def only_limits_matter(self) -> bool:
        """Then nothing has work on a day that breaks no limit, but for a battery's small saving in losses."""
        prices = self.cases[0].prices
        cheapest = min(kind.price.min() for kind in prices.reliefs.kinds)
        return not self.storage_can_earn and cheapest >= prices.losses

    def children(self, node: int) -> list[int]:
        return [index for index, one in enumerate(self.nodes) if one.parent == node]

    def path(self, node: int) -> list[int]:
        """From node 0 to this one."""
        return [] if node < 0 else [*self.path(self.nodes[node].parent), node]

    def subtree(self, node: int) -> list[int]:
        """This node and all that follow it, parents first."""
        return [index for index in range(len(self.nodes)) if node in self.path(index)]

    def holding_factor(self, node: int) -> float:
        """What a battery costs for standing in this node: it is bought here, and need not be bought later."""
        return self.nodes[node].on_battery - sum(
            self.nodes[later].on_battery for later in self.children(node)
        )

    def nodes_of(self, year: int, future: str | None) -> list[int]:
        """Where a purchase is made. One that names no future is made in each."""
        return [
            index
            for index, node in enumerate(self.nodes)
            if node.year == year and (future is None or node.future in (None, future))
        ]

    def timetable_of(self, built: Iterable[BuiltOption]) -> Timetable:
        place = {option.name: option.index for option in self.options}
        return frozenset(
            (place[one.name], node) for one in built for node in self.nodes_of(one.year, one.future)
        )

    def standing(self, timetable: Timetable) -> list[Standing]:
        """[node]"""
        found: list[Standing] = []
        for index, node in enumerate(self.nodes):
            built = [self.options[option] for option, at in timetable if at == index]
            found.append(after(found[node.parent] if index else Standing(), built))
        return found

    def cases_on(self, timetable: Timetable) -> list[Case]:
        """On the grids as built."""
        standing, found = self.standing(timetable), []
        for index, case in enumerate(self.cases):
            if (key := (index, standing[case.decision])) not in self._built_cases:
                self._built_cases[key] = case.on(self.feeders.of(case.days, key[1]))
            found.append(self._built_cases[key])
        return found

    def purchases(self, timetable: Timetable) -> list[tuple[tuple[BuiltOption, ...], tuple[Job, ...]]]:
        """[node]: the options with their prices, and the jobs that they make."""
        standing = [*self.standing(timetable), Standing()]
        return [
            purchases(
                self.study,
                standing[node.parent],
                [self.options[option] for option, at in timetable if at == index],
                node.year,
                node.future,
            )
            for index, node in enumerate(self.nodes)
        ]

    def option_prices(self, timetable: Timetable) -> list[float]:
        """[node]: what is paid there, not discounted."""
        if not timetable:
            return [0.0] * len(self.nodes)
        return [sum(one.cost for one in built) for built, _ in self.purchases(timetable)]

    def option_cost(self, timetable: Timetable) -> float:
        """The expected present cost."""
        return sum(
            n.on_option * price for n, price in zip(self.nodes, self.option_prices(timetable), strict=True)
        )

    def storage_cost(self, batteries: Iterable[Battery]) -> float:
        """The expected present cost. A site is paid for with the first purchase at its bus."""
        total, opened = 0.0, set()
        for bought in sorted(batteries, key=lambda battery: battery.year):
            terms = self.study.storage.at(bought.bus)
            cells = terms.cost_per_kva * bought.power_kva + terms.cost_per_kwh * bought.energy_kwh
            for index in (
                self.nodes_of(bought.year, bought.future) if bought.power_kva or bought.energy_kwh else ()
            ):
                is_open = any((bought.bus, earlier) in opened for earlier in self.path(index))
                total += self.nodes[index].on_battery * cells
                total += 0.0 if is_open else self.nodes[index].on_site * terms.cost_per_site
                opened.add((bought.bus, index))
        return total

    def standing_storage(self, batteries: Iterable[Battery], node: int) -> tuple[Battery, ...]:
        """One battery a bus: all that has been bought there on the way to this node."""
        path = set(self.path(node))
        return added_up(one for one in batteries if path.intersection(self.nodes_of(one.year, one.future)))


def added_up(batteries: Iterable[Battery]) -> tuple[Battery, ...]:
    totals: dict[str, Battery] = {}
    for bought in batteries:
        old = totals.get(bought.bus, Battery(bought.bus, 0, 0))
        totals[bought.bus] = replace(
            old, power_kva=old.power_kva + bought.power_kva, energy_kwh=old.energy_kwh + bought.energy_kwh
        )
    return tuple(totals.values())
