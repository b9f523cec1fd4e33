"""The places where batteries may stand, as the master's decisions."""

from collections.abc import Iterable, Sequence

import numpy as np

from essplan.benders.decisions import Decisions, Ratio, Variables
from essplan.model.arrays import Floats, Ints
from essplan.model.horizon import purchase_factors
from essplan.model.storage import Battery
from essplan.model.study import Study


class Sites(Decisions):
    """The new sites at `buses`, followed by one of fixed size for each battery that exists."""

    def __init__(self, study: Study, buses: Sequence[str], usual_size: float = 1.0) -> None:
        existing = study.storage.existing
        self.bus = (*buses, *(battery.bus for battery in existing))
        self.node = study.grid.network.nodes(self.bus)
        terms = [study.storage.at(bus) for bus in self.bus]
        is_new = np.arange(len(self.bus)) < len(buses)
        on_site, on_battery = purchase_factors(study.economics, 0)

        def column(key: str) -> Floats:
            return np.array([getattr(site, key) for site in terms])

        def variables(size: str, price: str) -> Variables:
            fixed = [0.0] * len(buses) + [getattr(battery, size) for battery in existing]
            return Variables(
                site=np.arange(len(self.bus), dtype=np.int32),
                least=np.where(is_new, column(f"min_{size}"), fixed),
                most=np.where(is_new, column(f"max_{size}"), fixed),
                price=column(price) * is_new,
                cost=column(price) * is_new * on_battery,
                usual=usual_size,
            )

        self.min_hours = column("min_hours") * is_new
        self.initial_soe = column("initial_soe")
        self.charge_room = column("max_soe") - self.initial_soe
        self.discharge_room = self.initial_soe - column("min_soe")
        super().__init__(
            {
                "power_kva": variables("power_kva", "cost_per_kva"),
                "energy_kwh": variables("energy_kwh", "cost_per_kwh"),
            },
            [Ratio("energy_kwh", "power_kva", self.min_hours)],
            is_new=is_new,
            site_price=column("cost_per_site") * is_new,
            site_cost=column("cost_per_site") * is_new * on_site,
            max_sites=study.storage.max_sites,
            budget=study.economics.budget,
        )

    def power_and_energy(self, sizes: Floats) -> tuple[Floats, Floats]:
        return sizes[..., self.place["power_kva"]], sizes[..., self.place["energy_kwh"]]

    def new_totals(self, sizes: Floats) -> Floats:
        """The power and the energy of all new sites."""
        return np.array([part.sum() for part in self.power_and_energy(sizes - self.existing)])

    def with_new(self, power_kva: Floats, energy_kwh: Floats) -> Floats:
        """The sizes of what exists, plus these [site]."""
        return self.existing + self.vector(power_kva=power_kva, energy_kwh=energy_kwh)

    def batteries(self, sizes: Floats, sites: Ints | None = None) -> tuple[Battery, ...]:
        """Those built, or those at `sites`."""
        power, energy = self.power_and_energy(sizes)
        chosen = self.built(sizes) if sites is None else sites
        return tuple(Battery(self.bus[site], float(power[site]), float(energy[site])) for site in chosen)

    def sizes_of(self, batteries: Iterable[Battery]) -> Floats:
        """With the batteries that exist. Each of `batteries` must stand at a new site."""
        power, energy = np.zeros((2, self.count))
        for battery in batteries:
            site = self.bus.index(battery.bus)
            power[site], energy[site] = battery.power_kva, battery.energy_kwh
        return self.with_new(power, energy)

    def least_terms(self, prices: Floats, investment: float) -> Floats:
        """Exact for a battery, whose power and energy are tied by `min_hours`."""
        least_kva, least_kwh = self.power_and_energy(self.least)
        most_kva, most_kwh = self.power_and_energy(self.affordable(investment))
        per_kva, per_kwh = self.power_and_energy(prices)
        # The cost is linear between the powers at which `min_hours` meets a limit on the energy.
        hours = np.maximum(self.min_hours, 1e-30)
        top = np.clip(most_kwh / hours, least_kva, most_kva)
        power = np.array([least_kva, np.clip(least_kwh / hours, least_kva, top), top])
        energy = np.where(per_kwh < 0, most_kwh, np.maximum(least_kwh, self.min_hours * power))
        terms = super().least_terms(prices, investment)
        terms[self.place["power_kva"]] = (per_kva * power + per_kwh * energy).min(axis=0)
        terms[self.place["energy_kwh"]] = 0.0
        return terms
