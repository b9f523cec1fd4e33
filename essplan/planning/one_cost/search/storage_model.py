"""The master programme's batteries: sites, sizes, what they can do for a limit, and what else they earn."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.planning.one_cost.candidate import Opening, least_sizes, most_sizes
from essplan.planning.one_cost.search.snapshots import LOAD
from essplan.planning.one_cost.sizing import standing_sizes
from essplan.problem.battery import BatteryDevice
from essplan.problem.decisions import Problem
from essplan.solvers.mixed import MixedProgramme

_TANGENTS = np.linspace(0, np.pi / 2, 5)  # to the circle of a rating


@dataclass(frozen=True)
class Earnings:
    """A solved plan's batteries earned `total`, and would earn `marginal` more for as much again."""

    price: Floats  # [node]: of the batteries that stood
    total: float
    marginal: Floats  # [node]


class StorageModel:
    """`useful_kva` holds the sites on offer, each with a rating beyond which it can do no more."""

    def __init__(self, programme: MixedProgramme, problem: Problem, useful_kva: Mapping[str, float]) -> None:
        self._programme, self._problem, study = programme, problem, problem.study
        self.opened: dict[Opening, int] = {}
        self.devices: list[BatteryDevice] = []
        self._sizes: list[Ints] = []  # [device][node, kVA or kWh]
        self._price: list[dict[int, float]] = [{} for _ in problem.nodes]  # of the sizes in each node
        self._site_price: dict[int, float] = {}
        step = problem.first_step
        self._held = standing_sizes(problem, step.storage if step else (), [0])
        for bus, kva in useful_kva.items():
            self._add_site(BatteryDevice.at(study, bus), kva)
        for battery in study.storage.existing:
            self.devices.append(BatteryDevice.at(study, battery.bus))
            sizes = programme.variables([0.0, 0.0], [battery.power_kva, battery.energy_kwh])
            self._sizes.append(np.tile(sizes, (len(problem.nodes), 1)))
        if study.storage.max_sites is not None and self.opened:
            for leaf in problem.leaves:
                programme.at_least(-study.storage.max_sites, (self._opened_by(leaf), -1))

    def paid_by(self, leaf: int) -> dict[int, float]:
        """Each variable's price on the way to this node."""
        return self._price[leaf] | {x: self._site_price[x] for x in self._opened_by(leaf)}

    def powers(self, node: int, side: int, window_hours: Floats) -> tuple[Ints, Ints]:
        """The kW [device, window] that each battery can keep up for so long, and its kvar [device]."""
        programme = self._programme
        p_kw = programme.variables(np.zeros((len(self.devices), len(window_hours))))
        q_kvar = programme.variables(np.zeros(len(self.devices)))
        for device, sizes, p, q in zip(self.devices, self._sizes, p_kw, q_kvar, strict=True):
            kva, kwh = sizes[node]
            room = (device.charge_room + device.discharge_room) * device.one_way ** (
                1 if side == LOAD else -1
            )
            for angle in _TANGENTS:
                programme.at_least(0, ([kva, p[0], q], np.round([1, -np.cos(angle), -np.sin(angle)], 12)))
            for window, hours in enumerate(window_hours):
                programme.at_least(0, ([kwh, p[window]], [room, -hours]))
                if window:
                    programme.at_least(0, ([p[0], p[window]], [1, -1]))
        return p_kw, q_kvar

    def add_earnings(self, known: Iterable[Earnings]) -> list[int]:
        """They are concave in the batteries' cost, so each plan gives a tangent. No site gives 0."""
        programme, earned = self._programme, []
        known = [one for one in known if one.total > 0 and self.opened]
        for node in range(len(self._problem.nodes)) if known else ():
            own = [one for one in known if one.price[node] > 0]
            if not own:
                continue
            earned.append(programme.variable(-1.0))
            sizes, prices, most = list(self._price[node]), np.array(list(self._price[node].values())), np.inf
            for one in own:
                marginal = np.maximum(one.marginal, 0.0)
                weights = marginal + 1e-9 * (one.price > 0)
                level = max(one.total - marginal.sum(), 0.0) * weights[node] / weights.sum()
                slope = min(marginal[node], one.total * weights[node] / weights.sum()) / one.price[node]
                slope = min(slope, self._problem.holding_factor(node))  # Else it would have been larger.
                programme.at_least(-level, (earned[-1], -1), (sizes, slope * prices))
                most = min(most, level + slope * sum(prices * [programme.high[x] for x in sizes]))
            programme.at_least(0, (earned[-1], -1), (self._opened_by(node), most))
        return earned

    def _opened_by(self, node: int, bus: str | None = None) -> list[int]:
        path = self._problem.path(node)
        return [x for at, x in self.opened.items() if at.node in path and bus in (None, at.bus)]

    def _add_site(self, device: BatteryDevice, useful_kva: float) -> None:
        programme, problem, terms = self._programme, self._problem, device.terms
        prices, least = np.array([terms.cost_per_kva, terms.cost_per_kwh]), least_sizes(terms)
        held = self._held.get(Opening(device.bus))
        most = np.minimum(
            most_sizes(terms), np.maximum(least, useful_kva * np.array([1, max(24, terms.min_hours)]))
        )
        most = np.maximum(most, held or 0)
        sizes = programme.variables(
            [problem.holding_factor(node) * prices for node in range(len(problem.nodes))], most
        )
        for node, decision in enumerate(problem.nodes):
            opened = int(programme.variables(decision.on_site * terms.cost_per_site, 1, whole=True))
            self.opened[Opening(device.bus, node)], self._site_price[opened] = opened, terms.cost_per_site
            is_open = self._opened_by(node, device.bus)
            self._price[node] |= dict(zip(sizes[node].tolist(), prices.tolist(), strict=True))
            programme.at_least(-1, (is_open, -1))
            if held and not node:
                for size, value in zip(sizes[0], held, strict=True):
                    programme.low[size] = programme.high[size] = value
                continue
            programme.at_least(0, (sizes[node], [-terms.min_hours, 1]))
            if terms.unit_kva and terms.unit_kwh:
                for sign in (1, -1):
                    programme.at_least(0, (sizes[node], [sign * terms.unit_kwh / terms.unit_kva, -sign]))
            for side, size in enumerate(sizes[node]):
                programme.at_least(0, (is_open, most[side]), (size, -1))
                programme.at_least(0, (size, 1), (is_open, -least[side]))
                if node:
                    programme.at_least(0, ([size, sizes[decision.parent, side]], [1, -1]))
        self.devices.append(device)
        self._sizes.append(sizes)
