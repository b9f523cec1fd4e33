"""The years that share one grid and one set of scenarios, with their prices as arrays."""

from functools import cached_property

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.model.errors import InputError
from essplan.model.horizon import annuity
from essplan.model.network import Network
from essplan.model.relief_prices import one_price
from essplan.model.scenarios import Scenarios, step_times
from essplan.model.study import Study
from essplan.powerflow.flows import Injections, PowerFlow, solve_power_flow
from essplan.powerflow.screening import scenarios_over_limits
from essplan.scenarios.base_plan import base_plan_kw


class Stage:
    """Prices are per kWh. `today` is the grid before any reinforcement, on which "auto" offsets depend."""

    def __init__(
        self,
        study: Study,
        scenarios: Scenarios,
        *,
        start_year: int = 0,
        end_year: float | None = None,
        today: Network | None = None,
        workers: int = 1,
        without_storage: PowerFlow | None = None,
    ) -> None:
        economics = study.economics
        self.study, self.scenarios, self.network = study, scenarios, study.grid.network
        self.start_year, self._today, self._workers = start_year, today or self.network, workers
        self._end_year = end_year
        self.annuity = annuity(economics, end_year) - annuity(economics, start_year)
        self.steps, self.step_hours = scenarios.p_kw.shape[1], scenarios.step_hours
        self.day_types = tuple(dict.fromkeys(scenarios.day_type))
        self.day_type: Ints = np.array([self.day_types.index(day) for day in scenarios.day_type], np.int32)
        days = np.array([study.days_per_year[day] for day in self.day_types])
        # [scenario]: the hours of a year that one of its steps stands for
        self.hours: Floats = days[self.day_type] * scenarios.probability * self.step_hours

        self.imbalance_price = np.array([economics.imbalance_price(day) for day in self.day_types]) / 1000
        self.surplus_price = np.array([economics.surplus_price(day) for day in self.day_types]) / 1000
        self.energy_price = np.array([economics.energy_price(d, self.steps) for d in self.day_types]) / 1000
        self.loss_price = economics.losses_per_mwh / 1000
        self.unserved_price = one_price(economics.unserved_per_mwh) / 1000
        self.curtailment_price = one_price(economics.curtailment_price) / 1000

        self.prosumption = Injections(scenarios.p_kw, scenarios.q_kvar, self.network.nodes(scenarios.bus))
        self.without_storage = without_storage or self._flow_without_storage()
        # [scenario, step]: the dispatch plan before its offset
        self.base_plan_kw = base_plan_kw(self.network, scenarios, self.without_storage.connection_kw, workers)

    def for_study(self, study: Study) -> "Stage":
        """The same years and scenarios, on another grid or at other prices."""
        return Stage(
            study,
            self.scenarios,
            start_year=self.start_year,
            end_year=self._end_year,
            today=self._today,
            workers=self._workers,
            without_storage=self.without_storage if study.grid.network is self.network else None,
        )

    @cached_property
    def offset_block(self) -> Ints:
        """[day type, step]: which of its day type's offsets a step has. The numbers rise from 0."""
        economics, asked = self.study.economics, self.study.dispatch.offset
        has_tariffs = economics.energy_prices is not None or economics.peak_per_kw_year > 0
        hourly = np.full(len(self.day_types), asked == "hourly" or (asked == "auto" and has_tariffs))
        if asked == "auto" and not has_tariffs:
            hourly[self.day_type[scenarios_over_limits(self._today, self.prosumption, self._workers)]] = True
        hour = np.arange(self.steps) * min(self.steps, 24) // self.steps
        return np.outer(hourly, hour).astype(np.int32)

    @cached_property
    def usual_kw(self) -> float:
        """The size of the powers that storage deals with here. It scales tolerances and starting points."""
        import_kw = self.without_storage.connection_kw
        error_kw = np.abs(import_kw - self.base_plan_kw).mean()
        return float(max(2 * error_kw, 0.05 * np.abs(import_kw).max(), 1e-3))

    def mean(self, values: Floats) -> Floats:
        """[day type, step]: the expectation of [scenario, step]."""
        sums = np.zeros((len(self.day_types), self.steps))
        np.add.at(sums, self.day_type, self.scenarios.probability[:, None] * values)
        return sums

    def per_year(self, values: Floats) -> float:
        """The sum over a year's hours of [scenario, step]: kWh from kW, or money from money an hour."""
        return float((self.hours * values.sum(axis=1)).sum())

    def when(self, scenario: int, step: int) -> str:
        days, year = self.scenarios, f", in the stage from year {self.start_year}" if self.start_year else ""
        time = step_times(self.steps)[step]
        return f"day type {days.day_type[scenario]}, scenario {days.name[scenario]}, at {time}{year}"

    def _flow_without_storage(self) -> PowerFlow:
        flow = solve_power_flow(self.network, self.prosumption, workers=self._workers)
        for scenario, step in np.argwhere(np.isnan(flow.losses_kw))[:1]:
            raise InputError(
                f"The AC power flow has no solution on {self.when(scenario, step)}: the feeder cannot carry "
                f"its prosumption, which totals {self.scenarios.p_kw[scenario, step].sum():,.0f} kW. Check "
                "the units of the powers, the impedances and grid.nominal_kv."
            )
        return flow
