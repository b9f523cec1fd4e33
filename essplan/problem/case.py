"""A case: a grid with its local controls, the days that it must carry, and what they weigh."""

from copy import copy
from functools import cached_property

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.model.horizon import annuity
from essplan.problem.days import StageDays
from essplan.problem.feeders import Feeder, when
from essplan.problem.prices import Prices

# Where no relief has a price, one that is this many times that of losses gives a broken limit its scale.
_PRICE_RATIO_WITHOUT_RELIEF = 100.0


class Case:
    """`decision` is the decision node whose purchases serve it. Each case has a tree of its own."""

    def __init__(self, days: StageDays, today: Feeder, decision: int = 0) -> None:
        study, scenarios = days.study, days.scenarios
        self.days, self.study, self.scenarios, self.decision = days, study, scenarios, decision
        self.annuity = annuity(study.economics, days.span.end) - annuity(study.economics, days.span.start)
        self.weight = days.probability * self.annuity  # the expected present value of 1 a year
        self.steps, self.step_hours = scenarios.p_kw.shape[1], scenarios.step_hours
        number = {name: index for index, name in enumerate(dict.fromkeys(scenarios.day_type))}
        self.day_types = tuple(number)
        self.day_type: Ints = np.array([number[name] for name in scenarios.day_type], np.int32)
        count = np.array([study.days_per_year[name] for name in self.day_types])
        self.days_a_year: Floats = count[self.day_type] * scenarios.probability  # [scenario]
        self.hours: Floats = self.days_a_year * self.step_hours  # of a year, that one step stands for
        self.prices = Prices.of(study, scenarios)
        self._today = today
        self._stand_on(today)

    def on(self, feeder: Feeder) -> "Case":
        """The same days and prices on a reinforced grid."""
        if feeder is self._today:
            return self
        other = copy(self)
        other.offset_block, other.usual_kw = self.offset_block, self.usual_kw
        other._stand_on(feeder)
        return other

    def _stand_on(self, feeder: Feeder) -> None:
        self.feeder, self.network, self.prosumption = feeder, feeder.network, feeder.prosumption
        self.without_storage, self.base_plan_kw = feeder.flow, feeder.base_plan_kw

    @cached_property
    def offset_block(self) -> Ints:
        """[day type, step]: which of its day type's offsets a step has. The numbers rise from 0."""
        economics, asked = self.study.economics, self.study.dispatch.offset
        has_tariffs = economics.energy_prices is not None or economics.peak_per_kw_year > 0
        hourly = np.full(len(self.day_types), asked == "hourly" or (asked == "auto" and has_tariffs))
        if asked == "auto" and not has_tariffs:
            hourly[self.day_type[self._today.extremes.breaks_a_limit]] = True
        hour = np.arange(self.steps) * min(self.steps, 24) // self.steps
        return np.outer(hourly, hour).astype(np.int32)

    @cached_property
    def usual_kw(self) -> float:
        """The size of the powers that storage deals with here. It scales tolerances and starting points."""
        import_kw = self._today.flow.connection_kw
        error_kw = np.abs(import_kw - self._today.base_plan_kw).mean()
        return float(max(2 * error_kw, 0.05 * np.abs(import_kw).max(), 1e-3))

    @property
    def largest_kw(self) -> float:
        return self._today.largest_kw

    @property
    def dearest_relief(self) -> float:
        """Per kWh, and finite."""
        prices = np.append(self.prices.reliefs.load_price, self.prices.reliefs.export_price)
        least = 0.0 if np.isfinite(prices).all() else _PRICE_RATIO_WITHOUT_RELIEF * self.prices.losses
        return float(prices[np.isfinite(prices)].max(initial=least))

    @property
    def loss_cost(self) -> float:
        """The expected present cost of the losses without storage."""
        return self.weight * self.prices.losses * self.per_year(self.without_storage.losses_kw)

    def mean(self, values: Floats) -> Floats:
        """[day type, step]: the expectation of [scenario, step]."""
        sums = np.zeros((len(self.day_types), self.steps))
        np.add.at(sums, self.day_type, self.scenarios.probability[:, None] * values)
        return sums

    def per_year(self, values: Floats) -> float:
        """The sum over a year's hours of [scenario, step]: kWh from kW, or money from money an hour."""
        return float((self.hours * values.sum(axis=1)).sum())

    def when(self, scenario: int, step: int) -> str:
        return when(self.days, scenario, step)
