"""The batteries that stand in a stage, with their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.model.storage import SQUARE_RATING_SHARE, Battery
from essplan.model.study import Study
from essplan.problem.battery import BatteryDevice, stored_kw

RESTORING_SHARE = 0.25  # of the power; the rest stays free for the errors of those hours


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """Arrays are [battery]."""

    devices: Sequence[BatteryDevice]
    max_kw: Floats  # and kvar, in either direction
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: Floats
    circular: bool  # p² + q² ≤ max_kw², or else each is within max_kw on its own

    @classmethod
    def of(cls, study: Study, batteries: Sequence[Battery]) -> "Fleet":
        devices = [BatteryDevice.at(study, battery.bus) for battery in batteries]
        sites = [
            replace(one.terms, round_trip_efficiency=study.replay_efficiency(one.bus)) for one in devices
        ]
        capacity = np.array([battery.energy_kwh for battery in batteries], dtype=float)
        circular = study.model == "one_cost"
        share = 1.0 if circular else SQUARE_RATING_SHARE
        return cls(
            devices=[replace(one, terms=site) for one, site in zip(devices, sites, strict=True)],
            max_kw=share * np.array([battery.power_kva for battery in batteries]),
            min_kwh=capacity * [site.min_soe for site in sites],
            max_kwh=capacity * [site.max_soe for site in sites],
            initial_kwh=capacity * [site.initial_soe for site in sites],
            circular=circular,
        )

    def __len__(self) -> int:
        return len(self.devices)

    @property
    def node(self) -> Ints:
        return np.array([one.node for one in self.devices], np.int32)

    @property
    def efficiency(self) -> Floats:
        """One way."""
        return np.array([one.one_way for one in self.devices])

    @property
    def wear_per_kwh(self) -> Floats:
        return np.array([one.wear_price for one in self.devices])

    def restoring_kwh(self, energy_kwh: Floats) -> Floats:
        """[day, battery]: what each must draw from the grid to return to its initial energy."""
        return -stored_kw(self.devices, energy_kwh - self.initial_kwh)

    def plan_offset_kw(self, energy_kwh: Floats, steps: int) -> Floats:
        """[day, step]: from midnight, a share of the fleet's power until the charge is won back."""
        hours = 24 / steps
        reach = RESTORING_SHARE * self.max_kw.sum() * hours * np.arange(steps + 1)
        restored = np.clip(self.restoring_kwh(energy_kwh).sum(axis=1)[:, None], -reach, reach)
        return np.asarray(np.diff(restored, axis=1) / hours)
