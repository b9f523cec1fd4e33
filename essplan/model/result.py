"""What a plan or an evaluation found."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from essplan.model.arrays import Floats
from essplan.model.figures import Figures
from essplan.model.replay import Replay
from essplan.model.storage import Battery


@dataclass(frozen=True, kw_only=True)
class Block1:
    objective: float
    storage: tuple[Battery, ...]
    leftover_mwh_per_year: float


@dataclass(frozen=True, kw_only=True)
class SiteSet:
    """A set of sites that block 2 tried."""

    storage: tuple[Battery, ...]  # the best sizes tried
    objective: float  # at those sizes
    lower_bound: float  # on any sizes at these sites
    solved: bool  # False: left as soon as its bound showed that it loses


@dataclass(frozen=True, kw_only=True)
class Block2:
    objective: float
    lower_bound: float | None  # None in an evaluation, which searches nothing
    iterations: int
    storage: tuple[Battery, ...]
    engine: str
    conic_fallbacks: int  # scenario solves that the reduced engine handed over
    site_sets: tuple[SiteSet, ...]  # cheapest first
    untried_bound: float | None  # on all other sets, after the margin; None if there are none
    pruning_margin: float  # what the heuristic allowance for their loss deviations took off that bound
    bounds: tuple[tuple[float, float], ...]  # lower and upper, after each iteration


@dataclass(frozen=True, kw_only=True)
class Exactness:
    max_voltage_error_pu: float
    max_power_error_kw: float


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """The final storage against none."""

    purchase_cost: float
    yearly_saving: float
    net_present_value: float
    payback_years: float | None  # None: not within the horizon
    break_even_imbalance_per_mwh: float | None  # the lowest price at which any storage pays


@dataclass(frozen=True, kw_only=True)
class Unserved:
    """Load that the plan sheds (positive) or has to add (negative) in one step."""

    day_type: str
    scenario: str
    time: str
    bus: str
    p_kw: float
    q_kvar: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedules:
    """The days planned on, step by step, and how the final storage runs in them."""

    day_types: tuple[str, ...]
    day_type: tuple[str, ...]  # [scenario]
    scenario: tuple[str, ...]  # [scenario]
    probability: Floats  # [scenario]
    plan_kw: Floats  # [day type, step]
    plan_without_storage_kw: Floats
    block1_plan_kw: Floats
    connection_kw: Floats  # [scenario, step], by AC power flow
    connection_without_storage_kw: Floats
    leftover_kw: Floats  # [scenario, step]: block 1's ε
    lder: Floats  # [scenario, step]: θ; NaN where there was no error to cover
    batteries: tuple[Battery, ...]  # those built, then those that existed
    p_kw: Floats  # [scenario, step, battery]; charging is positive
    q_kvar: Floats
    energy_kwh: Floats  # after the step
    unserved: tuple[Unserved, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class GridState:
    """Each bus and the branch that feeds it, with extremes over all scenarios and steps."""

    bus: tuple[str, ...]  # the slack bus first, and parents before children
    parent: tuple[int, ...]  # positions in `bus`; -1 for the slack bus
    branch: tuple[str, ...]
    candidate: tuple[bool, ...]
    lower_limit_pu: Floats
    upper_limit_pu: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    max_loading_percent: Floats
    min_voltage_without_storage_pu: Floats
    max_voltage_without_storage_pu: Floats
    max_loading_without_storage_percent: Floats


@dataclass(frozen=True, kw_only=True)
class SizePoint:
    """Block 1's costs, grid aside, with the final storage scaled to this total size."""

    power_kva: float
    energy_kwh: float
    investment_cost: float
    imbalance_cost: float


@dataclass(frozen=True, kw_only=True)
class ReductionRecord:
    day_type: str
    full_count: int
    count: int
    distances: tuple[tuple[int, float], ...]  # each count tried, with its CDF distance
    added_for_limits: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    status: Literal["optimal", "unfinished"]
    kind: Literal["plan", "evaluation"]
    block1: Block1
    block2: Block2
    without_storage: Figures
    block1_allocation: Figures
    with_storage: Figures
    validation: Replay | None
    exactness: Exactness
    appraisal: Appraisal
    schedules: Schedules
    grid: GridState
    size_curve: tuple[SizePoint, ...]
    reduction: tuple[ReductionRecord, ...]
    warnings: tuple[str, ...]
    seconds: Mapping[str, float]
    settings: Mapping[str, Any]  # the study's tables, as JSON holds them
    seed: int | None
    versions: Mapping[str, str]

    def __repr__(self) -> str:
        cost = f"{self.with_storage.total_cost:,.0f}"
        return f"<Result: {self.status} {self.kind}, total cost {cost}, storage {list(self.block2.storage)}>"

    # How `print` and notebooks show a result. The report is looked up late, as model/ imports nothing else.
    def __str__(self) -> str:
        return str(import_module("essplan.report.summary").summary(self))

    def _repr_html_(self) -> str:
        return str(import_module("essplan.report.page").notebook_html(self))
