"""Everything that a plan depends on."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

from essplan.model import checks, study_checks
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.economics import Economics
from essplan.model.flexibility import FlexibilityOffer
from essplan.model.futures import Future, Outlook, checked_futures, outlooks
from essplan.model.grid import Grid, with_taps_held
from essplan.model.grid.options import Option
from essplan.model.grid.profiles import counted_twice
from essplan.model.growth import (
    Growth,
    StageYears,
    growth_by_sign,
    stage_years,
)
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.limits import MAX_CANDIDATES, MAX_SCENARIOS
from essplan.model.notice import Notice, coded
from essplan.model.offers import options_on_offer
from essplan.model.offers.own_rows import weaker_branches
from essplan.model.outages import EmergencyLimits
from essplan.model.plausibility import unlikely_values, unlikely_year
from essplan.model.reinforcement import Reinforcement
from essplan.model.relief_prices import NodePrices, node_prices
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import Storage, no_storage
from essplan.model.study_settings import study_settings
from essplan.model.two_block_scope import check_two_block_controls, check_two_block_tables, held_taps

Model = Literal["two_block", "one_cost"]


class _Unset(float):
    """A default that reads as a number, yet can be told from the same number given on purpose."""


@dataclass(frozen=True, kw_only=True)
class Dispatch(Frozen):
    """The form of the day-ahead plan."""

    offset: Literal["auto", "constant", "hourly"] = "auto"

    def __post_init__(self) -> None:
        checks.one_of(self.offset, "dispatch.offset", ("auto", "constant", "hourly"))


@dataclass(frozen=True, kw_only=True)
class Validation(Frozen):
    """The replay of the plan on days that it has not seen."""

    scenarios: int = 1000  # of each day type; 0 turns the replay off
    round_trip_efficiency: float = _Unset(1.0)  # Unless it is given, the storage's own holds.

    def __post_init__(self) -> None:
        self._set(
            scenarios=checks.whole_number(self.scenarios, "validation.scenarios", at_most=MAX_SCENARIOS)
        )
        if self._has_efficiency:
            key, share = "validation.round_trip_efficiency", "It is a share: write 0.9 for 90%."
            efficiency = checks.number(self.round_trip_efficiency, key, above=0, at_most=1, why=share)
            self._set(round_trip_efficiency=efficiency)

    @property
    def _has_efficiency(self) -> bool:
        return not isinstance(self.round_trip_efficiency, _Unset)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Frozen):
    """A feeder, its prosumption, the storage on offer and the prices, checked against each other."""

    model: Model = "two_block"
    grid: Grid
    prosumption: Scenarios | Forecast
    days_per_year: Mapping[str, float] = field(default_factory=FrozenMap)  # A history brings its own.
    storage: Storage = field(default_factory=no_storage)  # The two-block model needs it.
    economics: Economics
    dispatch: Dispatch = field(default_factory=Dispatch)
    reinforcement: Reinforcement | None = None
    flexibility: Sequence[FlexibilityOffer] = ()
    inverters: Inverters | None = None
    growth: Growth | None = None
    futures: Sequence[Future] = ()
    outages: EmergencyLimits | None = None
    uncertainty: Uncertainty | None = None
    reduction: Reduction | None = None
    validation: Validation = field(default_factory=Validation)
    notes: tuple[str, ...] = ()  # what the readers noticed
    sources: Mapping[str, Any] = field(default_factory=FrozenMap)  # a study file's tables that name files
    _most_candidates: ClassVar[int] = MAX_CANDIDATES

    def __post_init__(self) -> None:
        self._check_types()
        is_two_block = checks.one_of(self.model, "model", ("two_block", "one_cost")) == "two_block"
        if is_two_block:
            check_two_block_tables(self)
        self._set(grid=with_taps_held(self.grid, is_two_block))
        study_checks.check_controls(self)
        if is_two_block:
            check_two_block_controls(self)
        self._set(
            days_per_year=checks.numbers_by_name(
                self.days_per_year, "prosumption.days_per_year", above=0, at_most=366
            ),
            notes=tuple(self.notes),
            sources=FrozenMap(self.sources),
        )
        if isinstance(self.prosumption, History) and not self.days_per_year:
            self._set(days_per_year=self.prosumption.days_per_year)
        study_checks.check_buses(self, self.prosumption.bus, "The prosumption")
        study_checks.check_day_types(self)
        study_checks.check_uncertainty(self)
        study_checks.check_storage(self)
        study_checks.check_flexibility(self)
        study_checks.check_relief_prices(self)
        if self.futures and self.growth is None:
            self._set(growth=Growth())
        self._set(_outlooks=outlooks(self.growth, self.futures))
        if self.growth is not None:
            study_checks.check_growth(self, study_outlooks(self))
            study_checks.check_stages(self, study_outlooks(self), study_stages(self))
        if reads_generation(self):
            study_checks.check_inverters(self, study_outlooks(self))
        if self.reinforcement is not None:
            ends = [bus for row in self.reinforcement.options for bus in (row.from_bus, row.to_bus)]
            study_checks.check_naming(self, ends, "reinforcement.options")
        self._set(_options=options_on_offer(self.grid, self.reinforcement))

    @property
    def candidates(self) -> tuple[str, ...]:
        """The buses at which storage may be built. "all" leaves out the slack bus."""
        return self.grid.buses[1:] if self.storage.candidates == "all" else tuple(self.storage.candidates)

    def replay_efficiency(self, bus: str) -> float:
        """The round-trip efficiency with which a battery at `bus` is replayed."""
        source = self.validation if self.validation._has_efficiency else self.storage.at(bus)
        return source.round_trip_efficiency

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """What the readers noticed, and values that are allowed but unlikely."""
        sites = [self.storage.at(bus) for bus in self.candidates]
        return (
            *coded(self.grid.warnings, "grid_input"),
            *coded(counted_twice(self.grid, (unit.bus for unit in self.storage.existing)), "grid_input"),
            *(held_taps(self.grid) if self.model == "two_block" else ()),
            *coded(self.notes, "input"),
            *coded(self.prosumption.warnings if isinstance(self.prosumption, History) else (), "history"),
            *coded(unlikely_values(self.grid.network, self.prosumption, sites, self.economics), "unlikely"),
            *coded(unlikely_year(self.days_per_year), "unlikely"),
            *coded(
                growth_by_sign((one.growth for one in study_outlooks(self)), self.prosumption),
                "growth_by_sign",
            ),
            *weaker_branches(self.grid, study_options(self)),
        )

    def settings(self) -> dict[str, Any]:
        """The study's tables as JSON holds them, with defaults filled in and without any array."""
        return study_settings(self, study_stages(self))

    def _check_types(self) -> None:
        checks.instance(self.grid, "grid", Grid)
        checks.instance(self.prosumption, "prosumption", Scenarios, Forecast)
        checks.instance(self.storage, "storage", Storage)
        checks.instance(self.economics, "economics", Economics)
        checks.instance(self.dispatch, "dispatch", Dispatch)
        checks.instance(self.validation, "validation", Validation)
        if self.outages is not None:
            checks.instance(self.outages, "outages", EmergencyLimits)
        self._set(flexibility=checks.sequence(self.flexibility, "flexibility"))
        for offer in self.flexibility:
            checks.instance(offer, "Each entry of flexibility", FlexibilityOffer)
        self._set(futures=checked_futures(self.futures))
        for kind in (Uncertainty, Reduction, Reinforcement, Growth, Inverters):
            if (table := getattr(self, key := kind.__name__.lower())) is not None:
                checks.instance(table, key, kind)


def reads_generation(study: Study) -> bool:
    """Whether its days must tell generation from load, for inverters' rules that it has or may buy."""
    return bool(study.inverters or getattr(study.reinforcement, "inverter_control", None))


def study_options(study: Study) -> tuple[Option, ...]:
    """Every reinforcement option on offer, whether or not it can matter."""
    options: tuple[Option, ...] = vars(study)["_options"]
    return options


def relief_prices(study: Study) -> NodePrices:
    """Of shedding and of curtailing, per MWh at each node of the network."""
    economics = study.economics
    return node_prices(study.grid.network, economics.unserved_per_mwh, economics.curtailment_per_mwh)


def study_stages(study: Study) -> tuple[StageYears, ...]:
    additions = dict.fromkeys(one for outlook in study_outlooks(study) for one in outlook.growth.additions)
    return stage_years(study.growth, study.economics.years, additions)


def study_outlooks(study: Study) -> tuple[Outlook, ...]:
    """Each future's probability and growth. A study without futures has one, with no name."""
    found: tuple[Outlook, ...] = vars(study)["_outlooks"]
    return found


def study_outlook(study: Study, future: str | None) -> Outlook:
    return {outlook.name: outlook for outlook in study_outlooks(study)}[future]


def with_prosumption(
    study: Study, prosumption: Scenarios | Forecast, days_per_year: Mapping[str, float], **others: Any
) -> Study:
    """The study without growth, on a prosumption that was made from its own.

    Only the day types are checked again, since listing the options on offer takes longer than growing does.
    """
    changed = copy(study)
    vars(changed).pop("warnings", None)
    changed._set(prosumption=prosumption, days_per_year=FrozenMap(days_per_year), **others)
    changed._set(growth=None, futures=(), _outlooks=outlooks(None, ()))
    study_checks.check_day_types(changed)
    return changed
