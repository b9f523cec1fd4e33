"""Prosumption as scenarios or as a forecast, and the settings that turn one into the other."""

from dataclasses import dataclass
from typing import Literal

from essplan.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Whole days of net consumption. The probabilities of each day type add up to 1."""

    p_kw: Floats  # [scenario, step, bus]
    q_kvar: Floats
    bus: tuple[str, ...]
    day_type: tuple[str, ...]  # [scenario]
    probability: Floats  # [scenario]
    name: tuple[str, ...] = ()  # [scenario]; by default 1, 2, ... within each day type

    @property
    def step_hours(self) -> float:
        return 24.0 / int(self.p_kw.shape[1])


@dataclass(frozen=True, eq=False)
class Forecast:
    """One day for each day type and unit. PV and generation are positive when producing."""

    p_kw: Floats  # [day type, step, unit]
    q_kvar: Floats
    bus: tuple[str, ...]  # [unit]
    kind: tuple[str, ...]  # [unit]: "load", "pv" or "generation"
    day_type: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """How far the truth strays from a forecast."""

    load_sigma: float
    pv_sigma: float
    generation_sigma: float = 0.0
    bus_correlation: float
    correlation_hours: float
    scenarios: int = 1000
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """How many scenarios to plan on, and which. With neither `tolerance` nor `count`, the tolerance is 0.035."""

    method: Literal["kmedoids", "sorted_groups", "none"] = "kmedoids"
    tolerance: float | None = None
    count: int | None = None
    match_variance: bool = True
