"""What may be built where, and at what price."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

# One value for all sites, or a value by bus, where the key "default" serves the buses not named.
BySite = float | Mapping[str, float]


@dataclass(frozen=True)
class Battery:
    bus: str
    power_kva: float
    energy_kwh: float


@dataclass(frozen=True, kw_only=True)
class Storage:
    candidates: tuple[str, ...] | Literal["all"]
    max_power_kva: BySite
    max_energy_kwh: BySite
    min_power_kva: BySite = 0.0
    min_energy_kwh: BySite = 0.0
    min_hours: BySite
    min_soe: BySite
    max_soe: BySite
    initial_soe: BySite
    cost_per_site: BySite
    cost_per_kva: BySite
    cost_per_kwh: BySite
    max_sites: int | None = None  # new sites
    existing: tuple[Battery, ...] = ()  # in place already, and free
