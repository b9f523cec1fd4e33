"""How the prosumption grows, and the stages in which the horizon is planned."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil

import numpy as np

from essplan.model import checks
from essplan.model.additions import Addition, Profiles, checked_entries, checked_profiles, profile_days
from essplan.model.arrays import Floats
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.errors import InputError
from essplan.model.history import History, MeterDays
from essplan.model.network import Network
from essplan.model.scenarios import Forecast, Scenarios

RATE_KEYS = ("load_per_year", "generation_per_year")
_YEARS_A_STAGE = 5
_MOST_STAGES_FOR_ADDITIONS = 5  # beside those of every fifth year
_SHARE = "It is a share: write 0.03 for 3% a year."

Powers = Scenarios | Forecast | MeterDays  # each with arrays [day, step, column]


@dataclass(frozen=True)
class StageYears:
    """A stage runs from the start of year `start` to that of year `end`. Year 0 is now."""

    start: int
    end: float

    @property
    def last(self) -> int:
        """The year whose prosumption the stage is priced on."""
        return ceil(self.end) - 1


@dataclass(frozen=True, kw_only=True)
class Growth(Frozen):
    """Compound yearly growth, and additions. A rate is one share, or a mapping by bus with a "default"."""

    load_per_year: float | Mapping[str, float] = 0.0
    generation_per_year: float | Mapping[str, float] = 0.0
    # When things may be built. None: every fifth year, and the years of the additions.
    stage_years: Sequence[int] | None = None
    additions: Sequence[Addition] = ()
    profiles: Profiles = field(default_factory=FrozenMap)  # the shapes that additions name

    def __post_init__(self) -> None:
        for key in RATE_KEYS:
            given, place = getattr(self, key), f"growth.{key}"
            self._set(**{key: checks.number_or_table(given, place, at_least=-0.5, at_most=0.5, why=_SHARE)})
        if self.stage_years is not None:
            self._set(stage_years=_checked_years(self.stage_years))
        self._set(
            additions=checked_entries(Addition, self.additions, "growth.additions"),
            profiles=checked_profiles(self.profiles, "growth.profiles"),
        )


def stage_years(
    growth: Growth | None, horizon: float, additions: Iterable[Addition] = ()
) -> tuple[StageYears, ...]:
    """Without growth, the horizon is one stage. `additions` are those of any future."""
    starts = [0] if growth is None else growth.stage_years or _default_starts(horizon, additions)
    if starts[-1] >= horizon:
        raise InputError(
            f"growth.stage_years holds {starts[-1]}, but the horizon ends after economics.years = "
            f"{horizon:g}. Years count from 0: remove that stage, or lengthen the horizon."
        )
    return tuple(map(StageYears, starts, [*starts[1:], horizon]))


def additions_in(growth: Growth, year: int) -> tuple[Addition, ...]:
    """Those that are present in `year`."""
    return tuple(one for one in growth.additions if one.year <= year and one.peak_kw)


def growth_factors(growth: Growth, network: Network, buses: Sequence[str], year: int) -> list[Floats]:
    """By which the load of each of `buses` has grown in `year`, and by which its generation has."""
    return [(1 + np.nan_to_num(yearly_rates(growth, key, network, buses))) ** year for key in RATE_KEYS]


def prosumption_key(growth: Growth, year: int) -> Hashable:
    """Equal for years and futures with the same prosumption. None stands for today's."""
    rates = (year, growth.load_per_year, growth.generation_per_year) if year and grows(growth) else None
    additions = tuple(
        (replace(one, name="any", year=0, futures=()), growth.profiles.get(one.profile or ""))
        for one in additions_in(growth, year)
    )
    return (rates, additions) if rates or additions else None


def years_of_extremes(growth: Growth, stage: StageYears) -> list[int]:
    """The years of a stage in which a loading or a voltage may be at its worst, each prosumption once.

    With one rate, flows are linear in one factor, so the worst lies at an end or beside an addition.
    """
    years = corner_years(growth, stage) if len(_rates(growth)) < 2 else range(stage.start, stage.last + 1)
    return list({prosumption_key(growth, year): year for year in years}.values())


def corner_years(growth: Growth, stage: StageYears) -> list[int]:
    """A stage's first and last year, and those on either side of each addition in it."""
    steps = {stage.start, stage.last + 1, *(one.year for one in growth.additions)}
    return [year for year in range(stage.start, stage.last + 1) if year in steps or year + 1 in steps]


def yearly_rates(growth: Growth, key: str, network: Network, buses: Sequence[str]) -> Floats:
    """The rate `key` at each of `buses`, by whichever name its table calls them; NaN where it has none."""
    rates: float | Mapping[str, float] = getattr(growth, key)
    if not isinstance(rates, Mapping):
        return np.full(len(buses), rates)
    named: dict[int, str] = {}
    for bus in (bus for bus in rates if bus != "default"):
        if bus not in network.node_of:
            raise InputError(
                f"growth.{key} names bus {bus!r}, which the grid does not have. "
                + checks.suggestion(bus, [*network.node_of, "default"])
            )
        if (other := named.setdefault(network.node_of[bus], bus)) != bus:
            raise InputError(f"growth.{key} names one bus twice, as {other!r} and {bus!r}. Keep one.")
    return np.array([rates.get(named.get(network.node_of[bus], "default"), np.nan) for bus in buses])


def check_rates(growth: Growth, network: Network, source: Scenarios | Forecast) -> None:
    """Each bus with a load needs a rate for loads, and each with generation one for that."""
    units = units_by_kind(source)
    for key, is_load in zip(RATE_KEYS, (True, False), strict=True):
        if units is not None:
            buses = [
                bus for bus, kind in zip(units.bus, units.kind, strict=True) if (kind == "load") == is_load
            ]
        elif (generation_kw := getattr(source, "generation_kw", None)) is not None:
            extreme = (source.p_kw + generation_kw if is_load else generation_kw).max(axis=(0, 1))
            buses = [bus for bus, power in zip(source.bus, extreme, strict=True) if power > 1e-9]
        else:
            extreme = source.p_kw.max(axis=(0, 1)) if is_load else -source.p_kw.min(axis=(0, 1))
            buses = [bus for bus, power in zip(source.bus, extreme, strict=True) if power > 0]
        for index in np.flatnonzero(np.isnan(yearly_rates(growth, key, network, buses))):
            raise InputError(f"growth.{key} has no value for bus {buses[index]}. Add it, or a 'default'.")


def check_additions(growth: Growth, network: Network, source: Scenarios | Forecast, horizon: float) -> None:
    day_types, steps = tuple(dict.fromkeys(source.day_type)), source.p_kw.shape[1]
    for one in growth.additions:
        place = f"Addition {one.name!r}"
        if one.year >= horizon:
            raise InputError(
                f"{place} comes in year {one.year}, but the horizon ends after economics.years = "
                f"{horizon:g}. Years count from 0, which is now: correct the year, or lengthen the horizon."
            )
        for bus in filter(None, (one.bus, one.like_bus)):
            if bus not in network.node_of:
                raise InputError(
                    f"{place} names bus {bus!r}, which the grid does not have. "
                    + checks.suggestion(bus, network.node_of)
                )
        if one.profile and one.profile not in growth.profiles:
            remedy = checks.suggestion(one.profile, growth.profiles) if growth.profiles else "Give it there."
            raise InputError(f"{place} names profile {one.profile!r}, which growth.profiles lacks. {remedy}")
    for name in {one.profile: None for one in growth.additions if one.profile}:
        profile_days(growth.profiles, name, day_types, steps)
    for one in {(one.like_bus, one.kind): one for one in growth.additions if one.like_bus}.values():
        if not (bus_shape(network, day_arrays(source), one) > 0).any():
            raise InputError(
                f"Addition {one.name!r} takes the shape of bus {one.like_bus}, whose "
                f"{'load' if one.kind == 'load' else 'generation'} is all zero. Name another bus, or give a "
                "profile."
            )


def day_arrays(source: Scenarios | Forecast) -> Powers:
    """What grows: a history's meters if it has them, and else the source itself."""
    return (source._meters if isinstance(source, History) else None) or source


def bus_shape(network: Network, powers: Powers, addition: Addition, *, forecast: bool = False) -> Floats:
    """[day, step]: the load, or the generation, at the bus whose shape `addition` takes."""
    is_load, own = (
        addition.kind == "load",
        network.nodes(powers.bus) == network.node_of[addition.like_bus or ""],
    )
    p_kw = getattr(powers, "forecast_p_kw", None) if forecast else None
    p_kw = powers.p_kw if p_kw is None else p_kw
    if not isinstance(powers, Scenarios) and (isinstance(powers, Forecast) or set(powers.kind) != {"load"}):
        kw = p_kw[..., own & ((np.array(powers.kind) == "load") == is_load)].sum(axis=2)
    elif (generation_kw := getattr(powers, "generation_kw", None)) is not None:
        kw = generation_kw[..., own].sum(axis=2) + p_kw[..., own].sum(axis=2) * is_load
    else:
        kw = p_kw[..., own].sum(axis=2) * (1 if is_load else -1)
    return np.asarray(np.maximum(kw, 0.0))


def units_by_kind(source: Scenarios | Forecast) -> Forecast | MeterDays | None:
    """What tells load from generation; None where only net power is known."""
    if isinstance(source, Forecast):
        return source
    meters = source._meters if isinstance(source, History) else None
    return meters if meters and set(meters.kind) != {"load"} else None


def growth_by_sign(growths: Iterable[Growth], source: Scenarios | Forecast) -> Iterator[str]:
    is_net = units_by_kind(source) is None and getattr(source, "generation_kw", None) is None
    if is_net and any(map(grows, growths)):
        yield (
            "The prosumption holds only net power, so consumption grows as load and export as generation. "
            "Where a bus has both, a forecast or a history with a column kind would grow them apart."
        )


def grows(growth: Growth) -> bool:
    """At a rate, additions aside."""
    return bool(_rates(growth))


def _rates(growth: Growth) -> set[float]:
    tables = [getattr(growth, key) for key in RATE_KEYS]
    return {rate for one in tables for rate in (one.values() if isinstance(one, Mapping) else [one])} - {0}


def _default_starts(horizon: float, additions: Iterable[Addition]) -> list[int]:
    """Every fifth year, and the years in which most power is added."""
    regular, added_kw = range(0, ceil(horizon), _YEARS_A_STAGE), Counter[int]()
    for one in sorted(additions, key=lambda one: one.year):
        if one.year not in regular and one.peak_kw:
            added_kw[one.year] += one.peak_kw  # type: ignore[assignment]
    return sorted([*regular, *(year for year, _ in added_kw.most_common(_MOST_STAGES_FOR_ADDITIONS))])


def _checked_years(given: object) -> tuple[int, ...]:
    key = "growth.stage_years"
    years = [checks.whole_number(year, f"Each entry of {key}") for year in checks.sequence(given, key)]
    if years[:1] != [0]:
        raise InputError(f"{key} is {years}, but must begin with 0. Years count from now, as in [0, 5, 10].")
    for earlier, later in pairwise(years):
        if later <= earlier:
            raise InputError(f"{key} has {later} after {earlier}. List each year once, in rising order.")
    return tuple(years)
