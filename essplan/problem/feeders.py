"""Some days on one grid, with nothing but its local controls acting. Each is worked out once."""

from collections import defaultdict
from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.grid.options import InverterChange
from essplan.model.network import Network
from essplan.model.offers.built import built_inverters, built_network
from essplan.model.offers.standing import Standing
from essplan.model.scenarios import Scenarios, step_times
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import Injections, PowerFlow, solve_power_flow
from essplan.problem.days import StageDays
from essplan.scenarios.base_plan import base_plan_kw
from essplan.scenarios.near_limits import DailyExtremes

_NETWORKS_KEPT = 1024  # Each case of a master programme tries the same ones.


@dataclass(frozen=True, eq=False)
class Feeder:
    network: Network
    scenarios: Scenarios
    prosumption: Injections
    flow: PowerFlow
    base_plan_kw: Floats  # [scenario, step]: the dispatch plan before its offset
    workers: int

    @cached_property
    def extremes(self) -> DailyExtremes:
        return DailyExtremes.of(self.network, self.prosumption, self.workers)

    @cached_property
    def largest_kw(self) -> float:
        """No relief can move the import by more."""
        p_kw = self.prosumption.p_kw
        return float(np.maximum(p_kw.max(axis=(0, 1)), -p_kw.min(axis=(0, 1))).sum())


class Feeders:
    """Problems of one study may share this, whatever their futures' probabilities."""

    def __init__(self, study: Study, workers: int) -> None:
        self.study, self.workers = study, workers
        self._known: dict[tuple[Scenarios, Standing], Feeder] = {}
        self._injections: dict[tuple[Scenarios, object], tuple[LocalControls, Injections]] = {}
        self._network = lru_cache(_NETWORKS_KEPT)(partial(built_network, study))
        # What the search has found of a few snapshots on each grid, by the snapshots.
        self.probed: dict[Hashable, dict[Standing, tuple[Floats, float]]] = defaultdict(dict)

    def grid(self, days: StageDays, standing: Standing) -> tuple[Network, Injections]:
        """With no power flow yet."""
        return self._network(standing), self._controlled(days, standing)[1]

    def _controlled(self, days: StageDays, standing: Standing) -> tuple[LocalControls, Injections]:
        key = (
            days.scenarios,
            tuple(change for change in standing.changes if isinstance(change, InverterChange)),
        )
        if key not in self._injections:
            study = copy(self.study)
            study._set(inverters=built_inverters(self.study, standing))
            controls = LocalControls.of(study, days.full or days.scenarios)
            self._injections[key] = controls, controls.injections(days.scenarios)
        return self._injections[key]

    def of(self, days: StageDays, standing: Standing) -> Feeder:
        scenarios = days.scenarios
        if (scenarios, standing) not in self._known:
            network, prosumption = self.grid(days, standing)
            flow = solve_power_flow(network, prosumption, workers=self.workers)
            for scenario, step in np.argwhere(np.isnan(flow.losses_kw))[:1]:
                raise NoPowerFlow(
                    f"The AC power flow has no solution on {when(days, scenario, step)}: the feeder cannot "
                    f"carry its prosumption, which totals {scenarios.p_kw[scenario, step].sum():,.0f} kW. "
                    "Check the units of the powers, the impedances and grid.nominal_kv."
                )
            plan_kw = base_plan_kw(
                network, scenarios, flow.connection_kw, self.workers, self._controlled(days, standing)[0]
            )
            self._known[scenarios, standing] = Feeder(
                network, scenarios, prosumption, flow, plan_kw, self.workers
            )
        return self._known[scenarios, standing]


class NoPowerFlow(InputError):
    """A search passes over options that lead to this."""


def when(days: StageDays, scenario: int, step: int) -> str:
    own = days.scenarios
    year = f", in the stage from year {days.years.start}" if days.years.start else ""
    future = f", in the future {days.future!r}" if days.future else ""
    time = step_times(own.p_kw.shape[1])[step]
    return f"day type {own.day_type[scenario]}, scenario {own.name[scenario]}, at {time}{year}{future}"
