"""Which observed days break a limit of the grid, or come near one."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from essplan import _core
from essplan.model.arrays import Bools, Floats
from essplan.model.network import Network
from essplan.powerflow.flows import Injections

NEAR_LOADING_PERCENT = 80.0
NEAR_VOLTAGE_PU = 0.01


@dataclass(frozen=True, eq=False)
class DailyExtremes:
    """Each [day], with nothing built."""

    loading_percent: Floats  # infinite where a step has no power flow
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    voltage_margin_pu: Floats  # to the nearest limit; negative beyond it
    import_kw: Floats

    @classmethod
    def of(cls, network: Network, days: Injections, workers: int = 1) -> "DailyExtremes":
        loading, *others = _core.scenarios.daily_extremes(network, days, workers).T
        return cls(100 * loading, *others)

    @classmethod
    def joined(cls, parts: Iterable["DailyExtremes"]) -> "DailyExtremes":
        return cls(*np.concatenate([astuple(part) for part in parts], axis=1))

    @property
    def breaks_a_limit(self) -> Bools:
        return (self.loading_percent > 100) | (self.voltage_margin_pu < 0)

    @property
    def nears_a_limit(self) -> Bools:
        return (self.loading_percent > NEAR_LOADING_PERCENT) | (self.voltage_margin_pu < NEAR_VOLTAGE_PU)


def critical_days(network: Network, days: Injections) -> Bools:
    """Those that break a limit, and those with the extremes of loading, voltage and import."""
    found = DailyExtremes.of(network, days)
    critical = found.breaks_a_limit
    for values in (found.loading_percent, -found.min_voltage_pu, found.max_voltage_pu, found.import_kw):
        if values.max() > values.min():
            critical[values.argmax()] = True
    return critical
