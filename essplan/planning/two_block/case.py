"""A study and one set of scenarios, as the arrays that both blocks work on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from essplan.benders.sites import Sites
from essplan.engines.subproblem import Subproblem
from essplan.model.arrays import Floats
from essplan.model.horizon import annuity
from essplan.model.relief_prices import one_price
from essplan.model.scenarios import Scenarios, step_times
from essplan.model.study import Study
from essplan.powerflow.flows import Injections
from essplan.scenarios.base_plan import forecast_losses_kw, forecast_shift_kw, forecast_total_kw

_MOST_SINGLE_CUTS = 32  # Up to this many scenarios get a cut each; beyond, day types do.


class Case:
    def __init__(self, study: Study, scenarios: Scenarios, buses: Sequence[str]) -> None:
        economics, network = study.economics, study.grid.network
        self.study, self.scenarios, self.network = study, scenarios, network
        self.step_hours = scenarios.step_hours
        self.day_types = tuple(dict.fromkeys(scenarios.day_type))
        position = {day_type: index for index, day_type in enumerate(self.day_types)}
        self.day_type = np.array([position[day_type] for day_type in scenarios.day_type])
        self.annuity = annuity(economics)

        by_type = [(study.days_per_year[day], economics.imbalance_price(day)) for day in self.day_types]
        days, price = np.array(by_type)[self.day_type].T
        self.days: Floats = days * scenarios.probability  # [scenario], in a year
        self.imbalance_price: Floats = price / 1000  # [scenario], per kWh
        count = len(self.days)
        self._cut_group = np.arange(count) if count <= _MOST_SINGLE_CUTS else self.day_type
        self._by_group = np.argsort(self._cut_group, kind="stable")
        self._group_starts = np.flatnonzero(np.diff(self._cut_group[self._by_group], prepend=-1))

        self.prosumption = Injections(scenarios.p_kw, scenarios.q_kvar, network.nodes(scenarios.bus))
        self.total_kw: Floats = np.einsum("stb->st", scenarios.p_kw)
        self.error_kw = self.deviation(self.total_kw - forecast_total_kw(scenarios))  # Δ
        self.peak_kw = max(float(np.abs(self.total_kw).max()), 1e-3)
        # What is left of equal scenarios is rounding, and no error to buy a battery for.
        self.error_kw[np.abs(self.error_kw) < 1e-12 * self.peak_kw] = 0.0
        self.size_unit = max(float(np.abs(self.error_kw).max()), 0.05 * self.peak_kw)
        self.sites = Sites(study, buses, self.size_unit)
        self.subproblem = Subproblem(
            network=network,
            p_kw=scenarios.p_kw,
            q_kvar=scenarios.q_kvar,
            column_node=self.prosumption.column_node,
            site_node=self.sites.node,
            charge_room=self.sites.charge_room,
            discharge_room=self.sites.discharge_room,
            loss_price=economics.losses_per_mwh / 1000,
            unserved_price=one_price(economics.unserved_per_mwh) / 1000,
        )

    def mean(self, values: Floats) -> Floats:
        """The expectation of [scenario, step] over each day type."""
        probability = self.scenarios.probability
        return np.array([np.einsum("s,st->t", probability[rows], values[rows]) for rows in self._members])

    def deviation(self, values: Floats) -> Floats:
        """The day type's mean less each scenario's value."""
        result: Floats = self.mean(values)[self.day_type] - values
        return result

    def loss_deviation(self, losses_kw: Floats) -> Floats:
        """γ: the losses in each scenario's plan, less its own."""
        return self.deviation(losses_kw - self._forecast_losses_kw)

    def own_plans(self, plan_kw: Floats) -> Floats | None:
        """From each day type's mean plan to [scenario, step], if the days have forecasts of their own."""
        shift_kw = self._forecast_shift_kw
        return None if shift_kw is None else plan_kw[self.day_type] + shift_kw

    def by_cut(self, values: Floats) -> Floats:
        """Sums [scenario, ...] within the groups that share a cut."""
        return np.add.reduceat(values[self._by_group], self._group_starts, axis=0)

    def by_scenario(self, values: Floats) -> Floats:
        """Hands each scenario its cut group's value."""
        return values[self._cut_group]

    def mwh_per_year(self, power_kw: Floats) -> float:
        return float((self.days * power_kw.sum(axis=1)).sum() * self.step_hours / 1000)

    def imbalance_cost(self, error_kw: Floats) -> float:
        return 1000 * self.annuity * self.mwh_per_year(np.abs(error_kw) * self.imbalance_price[:, None])

    def when(self, scenario: int, step: int) -> str:
        time = step_times(self.total_kw.shape[1])[step]
        days = self.scenarios
        return f"day type {days.day_type[scenario]}, scenario {days.name[scenario]}, at {time}"

    @cached_property
    def _forecast_losses_kw(self) -> Floats:
        return forecast_losses_kw(self.network, self.scenarios)

    @cached_property
    def _forecast_shift_kw(self) -> Floats | None:
        return forecast_shift_kw(self.network, self.scenarios)

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.day_type == index) for index in range(len(self.day_types))]
