"""New loads and generators, each present from a given year."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from math import acos, tan
from typing import Any, TypeVar

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.errors import InputError
from essplan.model.limits import MAX_POWER_KW, MAX_STEPS
from essplan.model.scenarios import KINDS

T = TypeVar("T")

# By name: one value for each step of the day, or such a list for each day type, with an optional "default".
Profiles = Mapping[str, Sequence[float] | Mapping[str, Sequence[float]]]


@dataclass(frozen=True, kw_only=True)
class Addition(Frozen):
    """A load or generator that is present from `year` on, and does not grow.

    It is constant, unless `like_bus` or `profile` gives it a shape, which is scaled to a peak of `kw`.
    """

    name: str
    year: int
    bus: str
    kind: str  # "load", "pv" or "generation"
    kw: float  # of each one
    count: float = 1.0
    power_factor: float = 1.0  # Below 1, reactive power is absorbed, by a generator too.
    like_bus: str | None = None
    profile: str | None = None  # one of `Growth.profiles`
    futures: Sequence[str] = ()  # in which it comes; none: in all

    def __post_init__(self) -> None:
        self._set(name=checks.name(self.name, "An addition's name"))
        place = f"addition {self.name!r}"
        futures = [self.futures] if isinstance(self.futures, str) else self.futures
        self._set(
            year=checks.whole_number(self.year, f"{place}: year"),
            bus=checks.name(self.bus, f"{place}: bus"),
            kind=checks.one_of(self.kind, f"{place}: kind", KINDS),
            kw=checks.number(self.kw, f"{place}: kw", at_least=0, why='For export, set kind = "generation".'),
            count=checks.number(self.count, f"{place}: count", at_least=0),
            power_factor=checks.number(self.power_factor, f"{place}: power_factor", at_least=0.1, at_most=1),
            futures=checks.names(futures, f"futures of {place}"),
        )
        checks.number(self.peak_kw, f"{place}: kw times count", at_most=MAX_POWER_KW)
        for key in ("like_bus", "profile"):
            if (value := getattr(self, key)) is not None:
                self._set(**{key: checks.name(value, f"{place}: {key}")})
        if self.like_bus and self.profile:
            raise InputError(f"{place} has both like_bus and profile. Keep the one that gives its shape.")

    @property
    def peak_kw(self) -> float:
        return self.kw * self.count

    @property
    def kvar_per_kw(self) -> float:
        """Absorbed for each kW drawn or produced."""
        return tan(acos(self.power_factor))


def checked_entries(kind: type[T], given: object, key: str) -> tuple[T, ...]:
    """A list of `kind`, a dataclass. An entry may also be a table of its fields."""
    every = fields(kind)  # type: ignore[arg-type]
    known = [field.name for field in every]
    required = [field.name for field in every if field.default is field.default_factory is MISSING]
    entries = []
    for number, entry in enumerate(checks.sequence(given, key), 1):
        if isinstance(entry, Mapping):
            place = f"{key}, entry {checks.shown(entry.get('name', number))}"
            for name in entry.keys() - known:
                raise InputError(f"{place}: unknown key {name}. {checks.suggestion(name, known)}")
            if missing := [name for name in required if name not in entry]:
                raise InputError(f"{place}: missing key{'s' * (len(missing) > 1)} {', '.join(missing)}.")
            entry = kind(**entry)
        checks.instance(entry, f"Each entry of {key}", kind)
        entries.append(entry)
    return tuple(entries)


def checked_profiles(given: object, key: str) -> Profiles:
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table of names and lists of numbers, not {checks.shown(given)}.")
    profiles: dict[str, Any] = {}
    for name, days in zip(checks.names(list(given), key), given.values(), strict=True):
        place = f"{key}.{name}"
        if isinstance(days, Mapping):
            by_day = zip(checks.names(list(days), place), days.values(), strict=True)
            profiles[name] = FrozenMap({day: _day(values, f"{place}.{day}") for day, values in by_day})
        else:
            profiles[name] = _day(days, place)
    return FrozenMap(profiles)


def profile_days(profiles: Profiles, name: str, day_types: tuple[str, ...], steps: int) -> Floats:
    """[day type, step], with a peak of 1. Longer steps are repeated, and shorter ones averaged."""
    profile, place = profiles[name], f"growth.profiles.{name}"
    by_day = profile if isinstance(profile, Mapping) else {"default": profile}
    for day in by_day.keys() - {*day_types, "default"}:
        raise InputError(
            f"{place} names day type {day!r}, which the prosumption does not have. "
            + checks.suggestion(day, [*day_types, "default"])
        )
    rows = []
    for day in day_types:
        if (values := by_day.get(day, by_day.get("default"))) is None:
            raise InputError(f"{place} has no values for day type {day!r}. Add them, or a 'default'.")
        if len(values) % steps and steps % len(values):
            raise InputError(
                f"{place} has {len(values)} values a day, and the prosumption has {steps} steps. "
                f"Give {steps}, or a number that is a multiple or a divisor of it."
            )
        rows.append(np.repeat(values, max(1, steps // len(values))).reshape(steps, -1).mean(axis=1))
    if not (peak := np.max(rows)):
        raise InputError(f"{place} is all zero, so it cannot be scaled to a peak. Give its values.")
    return np.asarray(np.array(rows) / peak)


def _day(given: object, key: str) -> tuple[float, ...]:
    values = checks.sequence(given, key)
    if not 1 <= len(values) <= MAX_STEPS:
        raise InputError(f"{key} has {len(values):,} values. Give one for each step of a day.")
    why = "The addition's kind gives the sign."
    return tuple(checks.number(value, f"Each value of {key}", at_least=0, why=why) for value in values)
