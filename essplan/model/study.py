"""Everything that a plan depends on."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from essplan.model import checks
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.dated_prices import DatedPrices, prices_on
from essplan.model.economics import DAY_TYPE_KEYS, Economics
from essplan.model.errors import InputError
from essplan.model.flexibility import FlexibilityOffer
from essplan.model.futures import Future, Outlook, checked_futures, outlooks
from essplan.model.generation import check_inverter_buses, generating_buses
from essplan.model.grid import Grid, check_margins, check_regulators, regulated_branches, with_taps_held
from essplan.model.grid.naming import refuse_mixture
from essplan.model.grid.options import Option
from essplan.model.grid.profiles import counted_twice
from essplan.model.growth import (
    RATE_KEYS,
    Growth,
    StageYears,
    check_additions,
    check_rates,
    growth_by_sign,
    prosumption_key,
    stage_years,
)
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.limits import MAX_CANDIDATES, MAX_FUTURE_STAGES, MAX_SCENARIOS, check_memory, check_size
from essplan.model.notice import Notice, coded
from essplan.model.offers import options_on_offer
from essplan.model.offers.own_rows import weaker_branches
from essplan.model.outages import EmergencyLimits
from essplan.model.plausibility import unlikely_values, unlikely_year
from essplan.model.reinforcement import Reinforcement
from essplan.model.relief_prices import RELIEF_KEYS, NodePrices, node_prices
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import SITE_KEYS, Storage, no_storage

Model = Literal["two_block", "one_cost"]

# What the two-block model cannot honour, with a second remedy where there is one.
_ONE_COST_KEYS = {
    "storage.round_trip_efficiency": " validation.round_trip_efficiency sets it for the replay alone.",
    "storage.wear_per_mwh": "",
    "storage.unit_kva": "",
    "storage.unit_kwh": "",
    "economics.surplus_per_mwh": "",
    "economics.curtailment_per_mwh": "",
    "economics.energy_prices": "",
    "economics.peak_per_kw_year": "",
    "dispatch.offset": "",
}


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
        self._check_model()
        self._check_controls()
        self._set(
            days_per_year=checks.numbers_by_name(
                self.days_per_year, "prosumption.days_per_year", above=0, at_most=366
            ),
            notes=tuple(self.notes),
            sources=FrozenMap(self.sources),
        )
        if isinstance(self.prosumption, History) and not self.days_per_year:
            self._set(days_per_year=self.prosumption.days_per_year)
        self._check_buses(self.prosumption.bus, "The prosumption")
        self._check_day_types(tuple(dict.fromkeys(self.prosumption.day_type)))
        self._check_uncertainty()
        self._check_storage()
        self._check_flexibility()
        self._check_relief_prices()
        self._check_growth()
        self._check_inverters()
        if self.reinforcement is not None:
            ends = [bus for row in self.reinforcement.options for bus in (row.from_bus, row.to_bus)]
            self._check_naming(ends, "reinforcement.options")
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
            *self._held_taps(),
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
        tables: dict[str, Any] = {"model": self.model} | plain_settings(self.sources)
        tables["grid"] = tables.get("grid", {}) | _grid_settings(self.grid)
        tables["prosumption"] = tables.get("prosumption", {}) | {"days_per_year": dict(self.days_per_year)}
        if isinstance(self.prosumption, History):
            tables["history"] = plain_settings(self.prosumption.settings)
        for key in (
            "uncertainty",
            "reduction",
            "inverters",
            "outages",
            "storage",
            "economics",
            "dispatch",
            "validation",
        ):
            if (table := getattr(self, key)) is not None:
                tables[key] = plain_settings(table)
        if self.reinforcement is not None:
            tables["reinforcement"] = plain_settings(self.reinforcement)
        if self.growth is not None:
            starts = [stage.start for stage in study_stages(self)]
            tables["growth"] = plain_settings(self.growth) | {"stage_years": starts}
            for key in ("additions", "profiles"):
                if not tables["growth"][key]:
                    del tables["growth"][key]
        if self.futures:
            tables["futures"] = plain_settings(self.futures)
        for battery in tables["storage"]["existing"]:
            del battery["year"]
        if not self.storage.candidates:
            del tables["storage"]
        if self.flexibility:
            tables["flexibility"] = plain_settings(self.flexibility)
        if self.model == "two_block":
            del tables["dispatch"]
            for name, key in (dotted.split(".") for dotted in _ONE_COST_KEYS):
                tables.get(name, {}).pop(key, None)
        elif not self.validation._has_efficiency:
            del tables["validation"]["round_trip_efficiency"]
        return tables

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

    def _check_model(self) -> None:
        if checks.one_of(self.model, "model", ("two_block", "one_cost")) == "one_cost":
            return
        if not self.storage.candidates:
            raise InputError(
                'The table [storage] is missing. Only a study with model = "one_cost" can do without it. '
                "`essplan init DIR` writes a complete study."
            )
        if not isinstance(self.economics.unserved_per_mwh, float):
            raise InputError(
                "economics.unserved_per_mwh is one number in the two-block model. For prices by bus or "
                '"never", put model = "one_cost" at the top of the study.'
            )
        for name in ("reinforcement", "flexibility", "futures", "growth"):
            if getattr(self, name):
                raise InputError(
                    f'The table {name} has no effect in the two-block model. Put model = "one_cost" at the '
                    "top of the study, or remove the table."
                )
        if isinstance(self.economics.imbalance_per_mwh, DatedPrices):
            raise InputError(
                'economics.imbalance_per_mwh cannot be dated in the two-block model. Put model = "one_cost" '
                "at the top of the study, or give one price."
            )
        for dotted, other_remedy in _ONE_COST_KEYS.items():
            name, key = dotted.split(".")
            table = getattr(self, name)
            if getattr(table, key) != getattr(type(table), key):
                raise InputError(
                    f'{dotted} has no effect in the two-block model. Put model = "one_cost" at the top of '
                    f"the study, or remove the key.{other_remedy}"
                )

    def _check_controls(self) -> None:
        self._set(grid=with_taps_held(self.grid, self.model == "two_block"))
        check_regulators(self.grid)
        check_margins(self.grid)
        moves = isinstance(self.grid.slack_voltage_pu, Mapping)
        is_measured = getattr(self.prosumption, "slack_voltage_pu", None) is not None
        if moves and is_measured:
            raise InputError(
                "grid.slack_voltage_pu has no effect: the prosumption gives the measured voltage. Keep one."
            )
        in_use = {
            "A grid.slack_voltage_pu that moves": moves,
            "The prosumption's measured slack_voltage_pu": is_measured,
            "The table inverters": self.inverters is not None,
            "grid.max_loading_percent": self.grid.max_loading_percent != 100,
        }
        for what in (what for what, used in in_use.items() if used and self.model == "two_block"):
            raise InputError(
                f'{what} is not part of the two-block model. Put model = "one_cost" at the top of the study, '
                "or remove it."
            )

    def _check_inverters(self) -> None:
        if reads_generation(self):
            owner = "[inverters]" if self.inverters else "reinforcement.inverter_control"
            additions = (one for outlook in study_outlooks(self) for one in outlook.growth.additions)
            buses = generating_buses(self.prosumption, additions, owner)
            check_inverter_buses(self.inverters or Inverters(), self.grid.network, buses)
        if (
            self.inverters
            and self.reinforcement
            and self.inverters.control == self.reinforcement.inverter_control
        ):
            raise InputError(
                "reinforcement.inverter_control has no effect: the inverters have that control already, by "
                "inverters.control. Remove one of the two."
            )

    def _held_taps(self) -> Iterator[Notice]:
        for name in regulated_branches(self.grid) if self.model == "two_block" else ():
            text = (
                f"The regulator of {name} is read as a fixed tap, at its present position. "
                'Only a study with model = "one_cost" lets it regulate.'
            )
            yield Notice(text, "regulator_held", name)

    def _check_naming(self, buses: Iterable[str], owner: str) -> None:
        refuse_mixture(buses, self.grid.ambiguous_names, self.grid.aliases, owner)

    def _check_buses(self, buses: Sequence[str], owner: str) -> None:
        known = self.grid.network.node_of
        self._check_naming(buses, owner)
        if unknown := [bus for bus in dict.fromkeys(buses) if bus not in known]:
            raise InputError(
                f"{owner} names unknown bus {checks.listed(unknown)}, which the grid does not have. "
                + checks.suggestion(unknown[0], known)
                + ' Or write "all".' * (owner == "storage.candidates")
            )

    def _check_day_types(self, day_types: tuple[str, ...]) -> None:
        names = {"prosumption.days_per_year": list(self.days_per_year)}
        for key in DAY_TYPE_KEYS:
            if isinstance(prices := getattr(self.economics, key), Mapping):
                names[f"economics.{key}"] = [day for day in prices if day != "default"]
        for key, named in names.items():
            if unknown := [day for day in named if day not in day_types]:
                raise InputError(
                    f"{key} names day type {checks.listed(unknown)}, which the prosumption does not have. "
                    + checks.suggestion(unknown[0], day_types)
                )
        if missing := [day for day in day_types if day not in self.days_per_year]:
            raise InputError(
                f"prosumption.days_per_year lacks day type {checks.listed(missing)}. "
                "Give each day type the number of days a year that it stands for."
            )
        self._check_prices(day_types)

    def _check_prices(self, day_types: tuple[str, ...]) -> None:
        economics, source, steps = self.economics, self.prosumption, self.prosumption.p_kw.shape[1]
        days = source.name if isinstance(source, Scenarios) else ("",)  # A forecast has no dates.
        if isinstance(source, History) and source.held_out:
            days += source.held_out.name
        of_day_type: dict[str, Callable[[str], object]] = {
            "imbalance_per_mwh": economics.imbalance_price,
            "surplus_per_mwh": economics.surplus_price,
            "energy_prices": lambda day_type: economics.energy_price(day_type, steps),
        }
        for key, price_of in of_day_type.items():
            if isinstance(prices := getattr(economics, key), DatedPrices):
                prices_on(prices, days, steps, f"economics.{key}")
            elif prices is not None:
                for day_type in day_types:
                    price_of(day_type)

    def _check_uncertainty(self) -> None:
        if not isinstance(self.prosumption, Forecast):
            if self.uncertainty is not None:
                raise InputError("The table uncertainty has an effect only on a forecast. Remove it.")
            return
        if self.uncertainty is None:
            raise InputError(
                "A forecast needs the table uncertainty, with load_sigma, pv_sigma, bus_correlation "
                "and correlation_hours."
            )
        day_types, steps, _ = self.prosumption.p_kw.shape
        buses = len(set(self.prosumption.bus))
        check_size(
            "uncertainty.scenarios",
            scenarios=day_types * self.uncertainty.scenarios,
            steps=steps,
            buses=buses,
        )
        # Fresh days are drawn one day type at a time.
        check_size("validation.scenarios", scenarios=self.validation.scenarios, steps=steps, buses=buses)

    def _check_storage(self) -> None:
        if len(self.candidates) > self._most_candidates:
            raise InputError(
                f"storage.candidates holds {len(self.candidates):,} buses, and at most {MAX_CANDIDATES:,} "
                "can be searched. List the buses at which storage could really stand."
            )
        existing = [battery.bus for battery in self.storage.existing]
        for key, buses in (("storage.candidates", self.candidates), ("storage.existing", existing)):
            self._check_buses(buses, key)
            self._check_distinct_nodes(buses, key)
        sites = dict.fromkeys([*self.candidates, *existing])
        for key in SITE_KEYS:
            value = getattr(self.storage, key)
            for bus in value if isinstance(value, Mapping) else ():
                if bus not in sites and bus != "default":
                    raise InputError(
                        f"storage.{key}.{bus} has no effect: {bus!r} is not among storage.candidates. "
                        + checks.suggestion(bus, [*sites, "default"])
                    )
        for bus in sites:
            self.storage.at(bus)

    def _check_flexibility(self) -> None:
        buses = [offer.bus for offer in self.flexibility]
        self._check_buses(buses, "flexibility")
        self._check_distinct_nodes(buses, "flexibility")

    def _check_relief_prices(self) -> None:
        for key in RELIEF_KEYS:
            if isinstance(prices := getattr(self.economics, key), Mapping):
                buses = [bus for bus in prices if bus != "default"]
                self._check_buses(buses, f"economics.{key}")
                self._check_distinct_nodes(buses, f"economics.{key}")
        if isinstance(prices := self.economics.unserved_per_mwh, Mapping) and "default" not in prices:
            node_of = self.grid.network.node_of
            priced = {node_of[bus] for bus in prices}
            if missing := [bus for bus in self.grid.buses[1:] if node_of[bus] not in priced]:
                raise InputError(
                    f"economics.unserved_per_mwh has no price for bus {checks.listed(missing)}. "
                    "Add a 'default'."
                )

    def _check_growth(self) -> None:
        if self.futures and self.growth is None:
            self._set(growth=Growth())
        self._set(_outlooks=outlooks(self.growth, self.futures))
        if self.growth is None:
            return
        network, own = self.grid.network, {future.name: future.growth for future in self.futures}
        for outlook in study_outlooks(self):
            growth = outlook.growth
            try:
                for key in RATE_KEYS:
                    if isinstance(rates := getattr(growth, key), Mapping):
                        self._check_naming(rates, f"growth.{key}")
                check_rates(growth, network, self.prosumption)
                self._check_naming([one.bus for one in growth.additions], "growth.additions")
                check_additions(growth, network, self.prosumption, self.economics.years)
            except InputError as error:
                place = f"In future {outlook.name!r}: " if own.get(outlook.name or "") else ""
                raise InputError(f"{place}{error}") from None
        self._check_stages()

    def _check_stages(self) -> None:
        stages, futures = study_stages(self), len(self.futures)
        if futures and len(stages) == 1:
            raise InputError(
                "Futures need at least two stages, and this study has one: all that is bought in the first "
                "stage is the same in every future. Add a later year to growth.stage_years."
            )
        remedy = "Give fewer futures, or fewer growth.stage_years."
        if futures * len(stages) > MAX_FUTURE_STAGES:
            raise InputError(
                f"{futures} futures of {len(stages)} stages make {futures * len(stages)} cases, and at most "
                f"{MAX_FUTURE_STAGES} can be planned. {remedy}"
            )
        sets = len({prosumption_key(one.growth, s.last) for one in study_outlooks(self) for s in stages})
        days, steps, _ = self.prosumption.p_kw.shape
        days *= self.uncertainty.scenarios if self.uncertainty else 1
        buses = len(set(self.prosumption.bus))
        check_memory(
            f"{sets} stages{' of all futures' * bool(futures)}, each with {days:,} scenarios of {steps:,} "
            f"steps at {buses:,} buses,",
            16 * sets * days * steps * buses,
            f"Use fewer scenarios, longer steps, or fewer stages{' or futures' * bool(futures)}.",
        )

    def _check_distinct_nodes(self, buses: Iterable[str], key: str) -> None:
        seen: dict[int, str] = {}
        for bus in buses:
            node = self.grid.network.node_of[bus]
            if node in seen:
                raise InputError(f"{key} names one bus twice, as {seen[node]!r} and {bus!r}. Keep one.")
            seen[node] = bus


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
    changed._check_day_types(tuple(dict.fromkeys(prosumption.day_type)))
    return changed


def _grid_settings(grid: Grid) -> dict[str, Any]:
    keys = ("nominal_kv", "slack_bus", "slack_voltage_pu", "min_voltage_pu", "max_voltage_pu")
    settings = {key: value for key in keys if isinstance(value := getattr(grid, key), str | int | float)}
    settings["slack_voltage_pu"] = plain_settings(grid.slack_voltage_pu)
    if grid.max_loading_percent != 100:
        settings["max_loading_percent"] = plain_settings(grid.max_loading_percent)
    return settings


def plain_settings(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, DatedPrices):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain_settings(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [plain_settings(item) for item in value]
    if isinstance(value, _Unset):
        return float(value)
    return value if isinstance(value, str | int | float) else str(value)
