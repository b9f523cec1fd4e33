"""What the CVXPY forms of both models share: the sites, their sizes and the investment.

The solver's own variables are scaled to the feeder. `named` holds them in the user's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import cvxpy as cp
import numpy as np

from essplan.export.cvxpy_grid import Expression
from essplan.model import horizon
from essplan.model.arrays import Floats
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study

# Of the base: in the base itself, entries a tolerance below zero would pay for real ones.
UNSERVED_UNIT = 1e-3


class SiteModel(ABC):
    """`sites` are those to build at, or None to leave the choice."""

    def __init__(self, study: Study, scenarios: Scenarios, sites: Sequence[str] | None) -> None:
        self._study, self._scenarios, self._network = study, scenarios, study.grid.network
        self._shape = scenarios.p_kw.shape[:2]
        self._snapshots = self._shape[0] * self._shape[1]
        self._base = float(np.hypot(scenarios.p_kw, scenarios.q_kvar).sum(axis=2).max()) or 1.0
        days = np.array([study.days_per_year[day] for day in scenarios.day_type])
        self._mwh_per_year = days * scenarios.probability * scenarios.step_hours / 1000  # of 1 kW for a step
        self._constraints: list[Expression] = []
        # CVXPY has no empty variables, so with no site to build at one candidate stays, unbuilt.
        self._new = study.candidates if sites is None else tuple(sites) or study.candidates[:1]
        self.bus = (*self._new, *(battery.bus for battery in study.storage.existing))
        self.named: dict[str, Expression] = {}
        self.cost_unit = 1.0
        self._add_sizes(None if sites is None else np.full(len(self._new), float(len(sites) > 0)))

    @abstractmethod
    def solves(self) -> Iterator[None]:
        """Yields for each solve that is needed, and moves the problem's parameters in between."""

    def _add_sizes(self, given: Floats | None) -> None:
        storage, economics, count = self._study.storage, self._study.economics, len(self._new)
        built = cp.Variable(count, boolean=True, name="built") if given is None else cp.Constant(given)
        power, energy = self._variable("power", (count,)), self._variable("energy", (count,))

        def at_new(key: str) -> Floats:
            return self._by_site(key)[:count]

        for size, key in ((power, "power_kva"), (energy, "energy_kwh")):
            low, high = (cp.multiply(at_new(f"{end}_{key}") / self._base, built) for end in ("min", "max"))
            self._constraints += [low <= size, size <= high]
            existing = [[getattr(battery, key)] for battery in storage.existing]
            self.named[key] = cp.hstack([self._base * size, *map(np.array, existing)])
        self._constraints.append(cp.multiply(at_new("min_hours"), power) <= energy)
        sites = at_new("cost_per_site") @ built
        batteries = self._base * (at_new("cost_per_kva") @ power + at_new("cost_per_kwh") @ energy)
        if storage.max_sites is not None:
            self._constraints.append(cp.sum(built) <= storage.max_sites)
        if economics.budget is not None:
            self._constraints.append((sites + batteries - economics.budget) / max(economics.budget, 1.0) <= 0)
        self.named["built"] = built
        on_site, on_battery = horizon.purchase_factors(economics, 0)
        self.named["investment_cost"] = on_site * sites + on_battery * batteries

    def _sizes_by_snapshot(self) -> tuple[Expression, Expression]:
        power, energy = (
            np.ones((self._snapshots, 1)) @ cp.reshape(self.named[key] / self._base, (1, -1), order="C")
            for key in ("power_kva", "energy_kwh")
        )
        return power, energy

    def _by_day(self, snapshots: Expression) -> Expression:
        return cp.reshape(snapshots, self._shape, order="C")

    def _by_site(self, key: str) -> Floats:
        return np.array([getattr(self._study.storage.at(bus), key) for bus in self.bus])

    def _variable(self, name: str, shape: tuple[int, ...]) -> Expression:
        return cp.Variable(shape, name=f"scaled_{name}")
