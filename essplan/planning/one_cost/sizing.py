"""What all scenarios share in one candidate: sizes, contracts, the peak and the dispatch error allowed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.model.flexibility import Contract
from essplan.model.storage import Battery
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Opening, Sites, least_sizes, most_sizes
from essplan.problem.battery import BatteryDevice
from essplan.problem.case import Case
from essplan.problem.decisions import NOTHING, Problem, Timetable
from essplan.problem.reliefs import ContractOffer

Sizes = Mapping[Opening, tuple[float, float]]  # the kVA and kWh that stand at a bus in a decision node


@dataclass(frozen=True)
class SizedBattery:
    """`power` and `energy` are its places among the shared variables."""

    device: BatteryDevice
    power: int
    energy: int
    is_new: bool


@dataclass(frozen=True)
class SizedContract:
    offer: ContractOffer
    size: int


@dataclass(frozen=True)
class Fleet:
    """What serves one case. The last three are places among the shared variables, or -1."""

    case: Case
    batteries: Sequence[SizedBattery]  # new ones, then those that exist
    contracts: Sequence[SizedContract]
    peak: int  # the highest import in kW
    error: int  # the dispatch error in kWh a year
    error_over_cap: int


class Sizing:
    """Shared variables `z` that cost `fixed_cost + cost @ z` and keep `rows @ z <= limits`.

    Batteries at `openings` are sized, but for the sizes that are `held`. The sites in `optional` are a
    relaxation: they cost nothing to open, and have no least size. An `over_cap_ratio` of None drops the cap.
    """

    def __init__(
        self,
        problem: Problem,
        timetable: Timetable = NOTHING,
        openings: Iterable[Opening] = (),
        *,
        optional: Iterable[Opening] = (),
        held: Sizes | None = None,
        with_contracts: bool = True,
        over_cap_ratio: float | None = settings.OVER_CAP_RATIO,
    ) -> None:
        self.problem, self.timetable, self.openings = problem, timetable, tuple(openings)
        self.cases, self._study = problem.cases_on(timetable), problem.study
        step = problem.first_step
        self._held = {**standing_sizes(problem, step.storage if step else (), [0]), **(held or {})}
        self._variables: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[Mapping[int, float], float]] = []
        self.option_cost = self.fixed_cost = problem.option_cost(timetable)
        self.batteries: list[list[SizedBattery]] = [[] for _ in problem.nodes]  # [decision node]

        for opening in self.openings:
            self._add_site(opening, is_optional=False)
        for opening in optional:
            self._add_site(opening, is_optional=True)
        self._add_budget()
        self._add_existing()
        self.contracts = [
            self._add_contracts(node) if with_contracts else [] for node in range(len(problem.nodes))
        ]
        self.fleets = [
            Fleet(
                case,
                self.batteries[case.decision],
                self.contracts[case.decision],
                self._add_peak(case),
                *self._add_error_cap(case, over_cap_ratio),
            )
            for case in self.cases
        ]

        columns = np.array(self._variables).reshape(-1, 4).T
        self.cost: Floats = columns[0].copy()
        self.start: Floats = columns[1].copy()  # a fixed variable's value, or a guess
        self.highest: Floats = columns[2].copy()
        self.is_fixed: Ints = columns[3].astype(np.int32)
        self.limits: Floats = np.array([limit for _, limit in self._rows])
        self.rows: Floats = np.zeros((len(self._rows), len(self._variables)))
        for row, (entries, _) in zip(self.rows, self._rows, strict=True):
            row[list(entries)] = list(entries.values())

    def has_shape_of(self, other: "Sizing") -> bool:
        def shape(sizing: Sizing) -> object:
            return sizing.rows.shape, [
                (len(f.batteries), len(f.contracts), f.peak, f.error) for f in sizing.fleets
            ]

        return shape(self) == shape(other)

    def sizes(self, shared: Floats) -> dict[Opening, tuple[float, float]]:
        """Of the new batteries."""
        return {
            Opening(one.device.bus, node): (float(shared[one.power]), float(shared[one.energy]))
            for node, batteries in enumerate(self.batteries)
            for one in batteries
            if one.is_new
        }

    def storage_cost(self, shared: Floats) -> float:
        places = [
            place for batteries in self.batteries for one in batteries for place in (one.power, one.energy)
        ]
        return self.fixed_cost - self.option_cost + float(self.cost[places] @ shared[places])

    def used_sites(self, shared: Floats) -> Sites:
        """Each site that gets a battery, with the nodes at which it first does."""
        least = settings.NEGLIGIBLE_SIZE * min(case.usual_kw for case in self.cases)
        used = {at for at, (kva, _) in self.sizes(shared).items() if kva > least or at in self._held}
        return frozenset(at for at in used if Opening(at.bus, self.problem.nodes[at.node].parent) not in used)

    def purchases(self, shared: Floats) -> tuple[Battery, ...]:
        """An enlargement within the solver's tolerance is made with the purchase before it."""
        nodes, bought = self.problem.nodes, {}
        standing: dict[Opening, Floats] = {}
        last: dict[Opening, Opening] = {}
        for at, solved in self.sizes(shared).items():
            terms, parent = self._study.storage.at(at.bus), Opening(at.bus, nodes[at.node].parent)
            before, most = standing.get(parent, np.zeros(2)), np.array(most_sizes(terms))
            sizes = np.array(solved)
            if at not in self._held:
                sizes = np.clip(sizes, np.maximum(before, least_sizes(terms)), most)
                if self._study.economics.budget is None:
                    sizes = np.where(sizes > (1 - settings.AT_LIMIT) * most, most, sizes)
            if parent in last and (sizes - before <= settings.NEGLIGIBLE_SIZE * sizes).all():
                last[at] = first = last[parent]
                for other in (other for other in last if last[other] == first):
                    standing[other] = np.maximum(sizes, before)
            else:
                last[at], standing[at] = at, sizes
        for at in dict.fromkeys(last.values()):
            added = standing[at] - standing.get(Opening(at.bus, nodes[at.node].parent), 0.0)
            kva, kwh = np.where(added > settings.AT_LIMIT * standing[at], added, 0.0).tolist()
            bought[at] = Battery(at.bus, kva, kwh, nodes[at.node].year, nodes[at.node].future)
        order = {bus: place for place, bus in enumerate(self._study.candidates)}
        return tuple(bought[at] for at in sorted(bought, key=lambda at: (at.node, order.get(at.bus, -1))))

    def _variable(self, cost: float, start: float, highest: float, *, is_fixed: bool = False) -> int:
        self._variables.append((cost, start, highest, is_fixed))
        return len(self._variables) - 1

    def _keep(self, entries: Mapping[int, float], limit: float) -> None:
        if any(weight and not self._variables[variable][3] for variable, weight in entries.items()):
            self._rows.append((entries, limit))

    def _add_site(self, opening: Opening, *, is_optional: bool) -> None:
        problem, device = self.problem, BatteryDevice.at(self._study, opening.bus)
        terms, usual_kw = device.terms, max(case.usual_kw for case in self.cases)
        prices, most = (terms.cost_per_kva, terms.cost_per_kwh), most_sizes(terms)
        self.fixed_cost += 0.0 if is_optional else terms.cost_per_site * problem.nodes[opening.node].on_site
        hours = terms.unit_kwh / terms.unit_kva if terms.unit_kva and terms.unit_kwh else None
        places: dict[int, list[int]] = {}
        floors = {problem.nodes[opening.node].parent: (0.0, 0.0) if is_optional else least_sizes(terms)}
        for node in problem.subtree(opening.node):
            parent, held = problem.nodes[node].parent, self._held.get(Opening(opening.bus, node))
            least = floors[node] = held or floors[parent]
            kva = float(np.clip(usual_kw, least[0], max(most[0] / 2, least[0])))
            kwh = float(
                np.clip((hours or max(3.0, 2 * terms.min_hours)) * kva, least[1], max(most[1] / 2, least[1]))
            )
            power, energy = places[node] = [
                self._variable(
                    problem.holding_factor(node) * price, start, top, is_fixed=bool(held) or low >= top
                )
                for price, start, low, top in zip(prices, held or (kva, kwh), least, most, strict=True)
            ]
            self.batteries[node].append(SizedBattery(device, power, energy, is_new=True))
            self._keep(
                {power: (1 - settings.UNIT_BAND) * hours if hours else terms.min_hours, energy: -1.0}, 0.0
            )
            if hours:
                self._keep({power: -(1 + settings.UNIT_BAND) * hours, energy: 1.0}, 0.0)
            for side, place in enumerate(places[node]):
                if parent in places:
                    self._keep({places[parent][side]: 1.0, place: -1.0}, 0.0)
                else:
                    self._keep({place: -1.0}, -least[side])
                if node in problem.leaves:
                    self._keep({place: 1.0}, most[side])

    def _add_budget(self) -> None:
        problem = self.problem
        if self._study.economics.budget is None:
            return
        spent = problem.option_prices(self.timetable)
        for leaf in problem.leaves:
            path, prices = problem.path(leaf), dict[int, float]()
            for one in self.batteries[leaf]:
                prices |= {
                    one.power: one.device.terms.cost_per_kva,
                    one.energy: one.device.terms.cost_per_kwh,
                }
            sites = sum(
                self._study.storage.at(one.bus).cost_per_site for one in self.openings if one.node in path
            )
            self._keep(prices, problem.budget - sites - sum(spent[node] for node in path))

    def _add_existing(self) -> None:
        for battery in self._study.storage.existing:
            power, energy = (
                self._variable(0.0, x, x, is_fixed=True) for x in (battery.power_kva, battery.energy_kwh)
            )
            for batteries in self.batteries:
                batteries.append(
                    SizedBattery(BatteryDevice.at(self._study, battery.bus), power, energy, is_new=False)
                )

    def _add_contracts(self, node: int) -> list[SizedContract]:
        cases, step = [case for case in self.cases if case.decision == node], self.problem.first_step
        held: Sequence[Contract] | None = step.flexibility if step and not node else None
        weight, found = sum(case.weight for case in cases), []
        for offer in cases[0].prices.reliefs.contracts:
            cost, most = weight * offer.fee_per_kw_year, offer.most_kw
            if held is None:
                size = self._variable(cost, min(most / 2, cases[0].usual_kw), most)
                self._keep({size: -1.0}, 0.0)
                self._keep({size: 1.0}, most)
                found.append(SizedContract(offer, size))
            elif kw := sum(one.kw for one in held if cases[0].network.node_of[one.bus] == offer.node):
                found.append(SizedContract(offer, self._variable(cost, kw, kw, is_fixed=True)))
        return found

    def _most_import_kw(self, case: Case) -> float:
        ratings = sum(max(self._variables[one.power][1:3]) for one in self.batteries[case.decision])
        return 2 * (case.largest_kw + ratings) + case.usual_kw  # Losses do not double it.

    def _add_peak(self, case: Case) -> int:
        if not (price := case.prices.peak_per_kw_year):
            return -1
        start = max(float(case.without_storage.connection_kw.max()), 0.0) + case.usual_kw
        peak = self._variable(price * case.weight, start, self._most_import_kw(case))
        self._keep({peak: -1.0}, 0.0)
        return peak

    def _add_error_cap(self, case: Case, ratio: float | None) -> tuple[int, int]:
        if (cap := self._study.economics.max_dispatch_error_mwh_per_year) is None or ratio is None:
            return -1, -1
        price = ratio * case.dearest_relief
        # The dear part starts at the worth of one step's usual power, as each row of a scenario does.
        first_kwh = float(case.hours.mean()) * case.usual_kw * case.prices.losses / price
        most_kwh = 1000 * cap + case.per_year(np.abs(case.without_storage.connection_kw - case.base_plan_kw))
        error = self._variable(0.0, 1000 * cap, most_kwh)
        over = self._variable(price * case.weight, first_kwh, most_kwh)
        self._keep({error: 1.0, over: -1.0}, 1000 * cap)
        self._keep({over: -1.0}, 0.0)
        return error, over


def standing_sizes(problem: Problem, batteries: Sequence[Battery], nodes: Iterable[int]) -> Sizes:
    return {
        Opening(one.bus, node): (one.power_kva, one.energy_kwh)
        for node in nodes
        for one in problem.standing_storage(batteries, node)
        if one.power_kva
    }
