"""The rules of a battery, for every engine, the ledger and the replay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.storage import Site
from essplan.model.study import Study


@dataclass(frozen=True)
class BatteryDevice:
    """A battery at a bus, whatever its size."""

    bus: str
    node: int
    terms: Site

    @classmethod
    def at(cls, study: Study, bus: str) -> "BatteryDevice":
        return cls(bus, study.grid.network.node_of[bus], study.storage.at(bus))

    @property
    def one_way(self) -> float:
        """The share of a charge that is stored, and of the energy taken out that is delivered."""
        return float(self.terms.round_trip_efficiency**0.5)

    @property
    def charge_room(self) -> float:
        """The share of the capacity above the day's start."""
        return self.terms.max_soe - self.terms.initial_soe

    @property
    def discharge_room(self) -> float:
        return self.terms.initial_soe - self.terms.min_soe

    @property
    def wear_price(self) -> float:
        """Per kWh discharged."""
        return self.terms.wear_per_mwh / 1000


def stored_kw(batteries: Sequence[BatteryDevice], p_kw: Floats) -> Floats:
    """What of the power [..., battery] reaches the cells, or leaves them."""
    one_way = np.array([battery.one_way for battery in batteries])
    return np.asarray(np.where(p_kw > 0, p_kw * one_way, p_kw / one_way))
