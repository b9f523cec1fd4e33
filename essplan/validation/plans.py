"""The day-ahead plans of days that were not planned on."""

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.network import Network
from essplan.model.result import Schedules
from essplan.model.scenarios import Scenarios
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.base_plan import day_type_mean, forecast_import_kw


class Plans:
    """A day with its own forecast gets that forecast's import, plus its type's mean error and offset."""

    def __init__(
        self, network: Network, controls: LocalControls, schedules: Schedules, planned: Scenarios
    ) -> None:
        self._network, self._controls = network, controls
        self._planned, self._planned_kw = planned, forecast_import_kw(network, planned, controls=controls)
        self._shared_kw = dict(zip(schedules.day_types, schedules.plan_kw, strict=True))
        if self._planned_kw is not None:
            means = dict(zip(planned.day_type, day_type_mean(planned, self._planned_kw), strict=True))
            self._shared_kw = {name: plan_kw - means[name] for name, plan_kw in self._shared_kw.items()}

    def of(self, days: Scenarios) -> Floats:
        """kW [day, step]."""
        shared_kw = np.array([self._shared_kw[day_type] for day_type in days.day_type])
        forecast_kw = self._planned_kw
        if days is not self._planned:
            forecast_kw = forecast_import_kw(self._network, days, controls=self._controls)
        return shared_kw if forecast_kw is None else shared_kw + forecast_kw
