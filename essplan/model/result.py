"""What a plan or an evaluation found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from essplan.model.arrays import Floats
from essplan.model.business_case import BusinessCase, FirstBreach, LimitDay
from essplan.model.checks import Frozen
from essplan.model.display import renderers
from essplan.model.figures import Figures
from essplan.model.flexibility import Contract
from essplan.model.notice import Notice, coded
from essplan.model.outages import OutageCheck
from essplan.model.replay import Replay
from essplan.model.storage import Battery
from essplan.model.study import Model

if TYPE_CHECKING:
    from pandas import DataFrame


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
    """The record of the search over sites and sizes, in either model."""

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
    # One-cost only: `objective` is the true cost, and this is the plan's cost in the convex model, which
    # is what the lower bounds bound.
    convex_objective: float | None = None


@dataclass(frozen=True, kw_only=True)
class BuiltOption:
    """A reinforcement that the plan builds."""

    name: str
    cost: float  # what is paid for it, not discounted, with its share of a trench and of a job's own cost
    year: int = 0
    future: str | None = None  # in which alone it is built; None: in every future


@dataclass(frozen=True, kw_only=True)
class Job:
    """Work that is ordered as one: adjoining sections built in one stage, or any other single option."""

    year: int
    future: str | None = None
    kind: str  # such as "line", "transformer" or "tap"
    place: str  # such as "from bus 4 to bus 9"
    equipment: str  # its type, size or setting
    length_km: float | None = None  # of the route; None unless it is all lines of known length
    cost: float  # that of its options together
    options: tuple[str, ...]  # their names in `Result.reinforcements`


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """The best plan that builds only one kind of thing."""

    storage: tuple[Battery, ...]
    reinforcements: tuple[BuiltOption, ...]
    total_cost: float
    figures: Figures | None = None
    flexibility: tuple[Contract, ...] = ()
    jobs: tuple[Job, ...] = ()
    unmet: tuple[str, ...] = ()  # the study's constraints that it does not meet, in words


@dataclass(frozen=True, kw_only=True)
class Alternatives:
    """None where no such plan meets the study's limits."""

    wires_only: Alternative | None
    storage_only: Alternative | None
    settings_only: Alternative | None = None  # taps, set points, inverter control and contracts
    # Where storage alone loses by so much that it was not solved: a hopeful estimate of its cost.
    storage_only_estimate: float | None = None


@dataclass(frozen=True, kw_only=True)
class FutureOutcome:
    """The plan, should this future come. Costs are present values over the horizon."""

    name: str
    probability: float
    total_cost: float
    best_cost: float | None  # had it been known from the start; None if the run stopped before that search
    regret: float | None  # their difference


@dataclass(frozen=True, kw_only=True)
class FirstStep:
    """What could be done in the first stage, with the later ones planned anew in each future."""

    storage: tuple[Battery, ...]
    reinforcements: tuple[BuiltOption, ...]
    jobs: tuple[Job, ...]
    flexibility: tuple[Contract, ...]
    best_for: tuple[str, ...]  # the futures whose own best plans begin so
    total_costs: Mapping[str, float | None]  # by future; None where the study's constraints cannot be kept
    expected_cost: float | None
    worst_regret: float | None
    has_least_worst_regret: bool


@dataclass(frozen=True, kw_only=True)
class Trigger:
    """The peak at the connection point at which a later purchase falls due."""

    purchase: Literal["reinforcement", "storage", "flexibility"]
    name: str  # of the option, or the bus of the battery or contract
    year: int  # in which the plan buys it
    future: str | None
    kind: Literal["load", "generation"]
    peak_kw: float  # the year's highest import, or highest export; that is negative if there is none
    today_kw: float  # the same peak in year 0
    # What binds from that peak on. None if no limit does: it is bought for what it saves.
    limit: Literal["loading", "min_voltage", "max_voltage"] | None
    place: str | None  # a branch, or "bus NAME"
    additions: tuple[str, ...]  # those that take the peak there


@dataclass(frozen=True, kw_only=True)
class Exactness:
    max_voltage_error_pu: float
    max_power_error_kw: float


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """The plan against building nothing."""

    purchase_cost: float
    yearly_saving: float
    net_present_value: float
    payback_years: float | None  # None: not within the horizon
    break_even_imbalance_per_mwh: float | None  # the lowest price at which one new battery pays


@dataclass(frozen=True, kw_only=True)
class Unserved:
    """Load that the plan sheds (positive) or generation that it curtails (negative) in one step."""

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
    block1_plan_kw: Floats | None = None  # None in the one-cost model, like `leftover_kw` and `lder`
    connection_kw: Floats  # [scenario, step], by AC power flow
    connection_without_storage_kw: Floats
    leftover_kw: Floats | None = None  # [scenario, step]: block 1's ε
    lder: Floats | None = None  # [scenario, step]: θ; NaN where there was no error to cover
    batteries: tuple[Battery, ...]  # those built, then those that existed
    p_kw: Floats  # [scenario, step, battery]; charging is positive
    q_kvar: Floats
    energy_kwh: Floats  # after the step
    unserved: tuple[Unserved, ...]
    turned_down: tuple[Unserved, ...] = ()  # load, under contracts for flexibility
    offset_kw: Floats | None = None  # [day type, step]: the optimised part of a one-cost plan
    # [scenario, step]: a history's days each have a plan of their own, and `plan_kw` is their mean.
    scenario_plan_kw: Floats | None = None
    scenario_plan_without_storage_kw: Floats | None = None
    year: int | None = None  # the first that these days stand for; None in a study without stages
    end_year: float | None = None  # at whose start they cease to; None in results of earlier versions too
    prosumption_year: int | None = None  # whose prosumption they have
    future: str | None = None  # None in a study without futures
    future_probability: float = 1.0
    days_per_year: tuple[float, ...] = ()  # [day type]; the first release saved them only in `settings`

    def plans_by_scenario(self, *, with_storage: bool = True) -> Floats:
        """[scenario, step]: the plan in kW that each scenario is held to."""
        own = self.scenario_plan_kw if with_storage else self.scenario_plan_without_storage_kw
        if own is not None:
            return own
        by_day_type = self.plan_kw if with_storage else self.plan_without_storage_kw
        return by_day_type[[self.day_types.index(name) for name in self.day_type]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Extremes:
    """By bus, and by the branch that feeds it."""

    min_voltage_pu: Floats
    max_voltage_pu: Floats
    max_loading_percent: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Headroom:
    """By bus: the most constant power that it alone can add on the days planned on, within the limits."""

    load_kw: Floats
    generation_kw: Floats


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
    # These are empty where the result has none.
    name: tuple[str, ...] = ()  # in the grid's file, of a bus that goes by its id; else ""
    reinforced: tuple[bool, ...] = ()
    coordinates: tuple[tuple[float, float], ...] = ()  # x and y, as the grid gives them
    # The position of each battery's bus that the study calls by another name than `bus` does.
    sites_by_alias: Mapping[str, int] = field(default_factory=dict)
    headroom_before: Headroom | None = None
    headroom_after: Headroom | None = None  # with the batteries run as planned
    # Only of a one-cost plan that sheds or curtails:
    uncut: Extremes | None = None  # if it did neither
    export_mwh_per_year: Floats | None = None  # before curtailing

    @property
    def is_over_limits_without_storage(self) -> bool:
        low = self.min_voltage_without_storage_pu < self.lower_limit_pu - 1e-6
        high = self.max_voltage_without_storage_pu > self.upper_limit_pu + 1e-6
        return bool((low | high | (self.max_loading_without_storage_percent > 100.01)).any())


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
class Result(Frozen):
    """In the two-block model, `storage`, `gap`, `lower_bound` and `first_year_over_limits` are derived."""

    model: Model = "two_block"
    status: Literal["optimal", "unfinished"]
    kind: Literal["plan", "evaluation"]
    storage: tuple[Battery, ...] = ()  # each purchase, with its year
    reinforcements: tuple[BuiltOption, ...] = ()
    jobs: tuple[Job, ...] = ()  # the same reinforcements, as they would be ordered
    flexibility: tuple[Contract, ...] = ()  # each stage's contracts
    lower_bound: float | None = None  # a total cost that no plan of the study can beat
    gap: float | None = None  # None: the search has no bound
    heuristics: tuple[str, ...] = ()  # what the search took on trust, in words
    first_year_over_limits: int | None = None  # with nothing built
    first_breach: FirstBreach | None = None  # what breaks in that year
    limit_day: LimitDay | None = None
    business_case: BusinessCase | None = None  # One-cost only.
    block1: Block1 | None  # None in the one-cost model, like `block1_allocation`
    block2: Block2
    without_storage: Figures
    do_nothing: Figures | None = None  # One-cost only: keeps the limits by shedding and curtailing.
    block1_allocation: Figures | None
    with_storage: Figures
    alternatives: Alternatives | None = None  # None unless reinforcement is on offer
    futures: tuple[FutureOutcome, ...] = ()
    first_steps: tuple[FirstStep, ...] = ()  # the plan's own, then the others that some future would choose
    fixed_plan: Alternative | None = None  # the best that buys the same in every future
    worth_of_waiting: float | None = None  # that plan's expected cost, less this one's
    triggers: tuple[Trigger, ...] = ()  # of each purchase after the first stage
    outages: OutageCheck | None = None  # None where the grid has no ring
    validation: Replay | None
    exactness: Exactness
    appraisal: Appraisal
    schedules: Schedules  # of the last stage, in the last future
    earlier_schedules: tuple[Schedules, ...] = ()  # of all others: by future, then by year
    grid: GridState
    size_curve: tuple[SizePoint, ...]
    reduction: tuple[ReductionRecord, ...]
    warnings: tuple[Notice, ...]
    input_notes: tuple[str, ...] = ()  # those of `warnings` that are about the study as it was read
    seconds: Mapping[str, float]
    settings: Mapping[str, Any]  # the study's tables, as JSON holds them
    seed: int | None
    versions: Mapping[str, str]

    def __post_init__(self) -> None:
        self._set(warnings=coded(self.warnings))
        if self.model != "two_block":
            return
        cost, bound = self.block2.objective, self.block2.lower_bound
        self._set(
            storage=self.block2.storage,
            lower_bound=bound,
            gap=None if bound is None else max(0.0, 1 - bound / cost) if cost > 0 else 0.0,
            first_year_over_limits=0 if self.grid.is_over_limits_without_storage else None,
        )

    @property
    def stage_schedules(self) -> tuple[Schedules, ...]:
        return (*self.earlier_schedules, self.schedules)

    @property
    def search(self) -> Block2:
        """The record of the search; the same as `block2`."""
        return self.block2

    @property
    def replay(self) -> Replay | None:
        """The same as `validation`."""
        return self.validation

    @property
    def planned(self) -> Figures:
        """The plan's own figures; the same as `with_storage`."""
        return self.with_storage

    def table(self, name: str) -> "DataFrame":
        """One of the tables "works", "buses", "branches", "figures", "cash_flow", "violations",
        "warnings", "schedules", "connection", "dispatch_plans", "unserved", and "flexibility" or "lder".
        """
        table: DataFrame = renderers["table"](self, name)
        return table

    def __repr__(self) -> str:
        cost = f"{self.with_storage.total_cost:,.0f}"
        return f"<Result: {self.status} {self.kind}, total cost {cost}, storage {list(self.storage)}>"

    def __str__(self) -> str:
        return str(renderers["text"](self))

    def _repr_html_(self) -> str:
        return str(renderers["html"](self))
