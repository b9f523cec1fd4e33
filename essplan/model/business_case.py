"""Why anything must be built, and what storage is worth beside reinforcement."""

from dataclasses import dataclass
from typing import Literal

from essplan.model.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class FirstBreach:
    """Of the limits that break first with nothing built, the one that is broken for longest."""

    year: int
    limit: Literal["loading", "min_voltage", "max_voltage"]
    place: str  # a branch, or "bus NAME"
    value: float  # at its worst: percent of the rating, or per unit
    allowed: float
    hours_per_year: float  # expected
    limits_broken: int  # in that year, this one included
    future: str | None = None  # in which it happens first; None: alike in all


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitDay:
    """The first breach's loading or voltage through its hardest day in one stage."""

    stage: int  # a position in `stage_schedules`
    scenario: int  # a row of those schedules
    before: Floats  # [step]: with nothing built, shed or curtailed
    after: Floats


@dataclass(frozen=True, kw_only=True)
class Deferral:
    """An option that the best plan without storage builds."""

    name: str
    year_without_storage: int
    year: int | None  # in which this plan reinforces the same branch; None: not within the horizon
    built_as: str | None  # the option with which it does
    years: float  # by which storage defers it, counted up to the horizon's end
    future: str | None = None  # None: alike in all


@dataclass(frozen=True, kw_only=True)
class CashFlow:
    """What is paid in one year; with futures, what is expected. Only `present_value` is discounted."""

    year: int
    storage: float  # bought or replaced
    reinforcement: float
    upkeep: float
    operation: float  # all other cost terms
    residual_value: float  # the credit for unused life, in the last year
    present_value: float  # of the four payments, less the credit
    do_nothing: float | None  # `operation` with nothing built


@dataclass(frozen=True, kw_only=True)
class BusinessCase:
    options_on_offer: int
    options_weighed: int  # those that can matter
    deferrals: tuple[Deferral, ...]
    cash_flow: tuple[CashFlow, ...]
    # Level yearly amounts, from the first battery's year on. None without new storage.
    storage_cost_per_year: float | None  # of owning it
    most_to_pay_per_year: float | None  # to another owner, before the best plan without storage is cheaper
    flexibility_worth_per_kw_year: float | None = None  # the most that a kW which can be turned down saves
