"""What a replay found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from essplan.model.figures import Figures


@dataclass(frozen=True, kw_only=True)
class Violation:
    """One limit of the grid that the replay broke. Shares are of a year's steps and days."""

    kind: Literal["undervoltage", "overvoltage", "overload"]
    element: str  # "bus 4", or a branch such as "line 20-4"
    limit: float  # per unit for a voltage, percent for a loading
    worst: float  # in the same unit
    share_of_steps: float
    share_of_days: float


@dataclass(frozen=True, kw_only=True)
class ConsecutiveDays(Figures):
    """The same days in a row: each starts where the last ended, its plan offset to win the charge back."""

    share_of_days_on_plan: float
    share_of_days_within_limits: float
    plan_offset_mwh_per_year: float  # both directions count


@dataclass(frozen=True, kw_only=True)
class ReplayedDays:
    """Some of a history's days: the mean of them, and of the years. Costs are not discounted."""

    days: int
    operating_cost_per_day: float  # without the peak charge and the contracts' fees
    dispatch_error_mwh_per_day: float
    unserved_mwh_per_day: float
    curtailed_mwh_per_day: float
    share_of_days_on_plan: float
    share_of_days_within_limits: float


@dataclass(frozen=True, kw_only=True)
class Replay(Figures):
    """Two-block days each start at `initial_soe`, and one-cost days in a row. Broken limits are counted."""

    intervals: Mapping[str, tuple[float, float]]  # 95%, by the name of the figure; extremes have none
    share_of_days_on_plan: float
    share_of_days_within_limits: float = 1.0
    days: int = 0  # how many were replayed, each counted once
    violations: tuple[Violation, ...] = ()  # the most frequent first
    # Drawn from the grid, and returned to it, to bring the batteries back to `initial_soe`: after each
    # two-block day, and after each sequence of one-cost days.
    restoring_charge_mwh_per_year: float = 0.0
    restoring_discharge_mwh_per_year: float = 0.0
    consecutive: ConsecutiveDays | None = None  # None without a battery
    tap_operations_per_year: Mapping[str, float] = field(default_factory=dict)  # by the regulator's branch
    # Only where a history is replayed whole: the days that no stage planned on, if any, and the others.
    unseen: ReplayedDays | None = None
    planned_on: ReplayedDays | None = None
