"""Observed days, the rules that turn them into scenarios, and what comes of them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from typing import Any, Literal

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.checks import Frozen, whole_number
from essplan.model.errors import InputError
from essplan.model.history_edits import FORECAST_OF, followed_days, followed_forecasts, keeps_readings
from essplan.model.scenarios import Scenarios

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True, eq=False, kw_only=True)
class MeterDays:
    """What the meters read, by the local clock. PV and generation are positive when producing."""

    dates: tuple[date, ...]  # rising
    p_kw: Floats  # [day, step, meter]; NaN where a reading is missing
    q_kvar: Floats | None  # None if no meter reads it: see `reactive`
    kvar_per_kw: Floats | float = 0.0  # [meter]: what each then draws while it consumes
    forecast_p_kw: Floats | None  # all NaN for a meter that has none
    bus: tuple[str, ...]  # [meter]
    kind: tuple[str, ...]
    day_type: tuple[str, ...] | None  # [day]: the user's own labels; "" where there is none
    slack_voltage_pu: Floats | None = None  # [day, step]: the voltage above, if it was measured
    # In seconds: when the local clock changes, and its offset before each change and after the last.
    utc_offsets: tuple[Any, Any] | None = None

    def reactive(self, days: Sequence[int]) -> Floats:
        """kvar [day, step, meter]"""
        if self.q_kvar is None:
            return np.asarray(self.kvar_per_kw * np.maximum(self.p_kw[days], 0.0))
        return self.q_kvar[days]

    @property
    def sign(self) -> Floats:
        """[meter]: from its readings to consumption."""
        return np.where(np.array(self.kind) == "load", 1.0, -1.0)


@dataclass(frozen=True, kw_only=True)
class DayRules(Frozen):
    """None stands for the default of a setting that only some histories have a use for."""

    day_types: Literal["seasons", "labels", "clusters"] | None = None
    clusters: int | None = None
    weekend: tuple[str, ...] | None = None
    holidays: tuple[date, ...] | None = None
    baseline_days: int | None = None
    baseline_lag_days: int | None = None
    held_out_share: float = 0.25

    def __post_init__(self) -> None:
        if self.day_types is not None:
            checks.one_of(self.day_types, "history.day_types", ("seasons", "labels", "clusters"))
        for key in ("clusters", "baseline_days", "baseline_lag_days"):
            if (value := getattr(self, key)) is not None:
                self._set(**{key: whole_number(value, f"history.{key}", at_least=1, at_most=366)})
        if self.weekend is not None:
            names = checks.names(self.weekend, "history.weekend")
            self._set(weekend=tuple(checks.one_of(n.lower(), "history.weekend", WEEKDAYS) for n in names))
        if self.holidays is not None:
            self._set(holidays=checked_dates(self.holidays, "history.holidays"))
        share, why = self.held_out_share, "It is a share: write 0.25 for one week in four."
        self._set(
            held_out_share=checks.number(share, "history.held_out_share", at_least=0, at_most=0.75, why=why)
        )


@dataclass(frozen=True, kw_only=True)
class FittedUncertainty:
    """The settings of `Uncertainty` that give the observed errors. None where the history cannot tell."""

    load_sigma: float | None
    pv_sigma: float | None
    generation_sigma: float | None
    bus_correlation: float | None
    correlation_hours: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class History(Scenarios):
    """The observed days to plan on, named by date: each as it was read, with its own forecast."""

    held_out: Scenarios | None  # the same, for the replay
    days_per_year: Mapping[str, float]
    fitted: FittedUncertainty
    left_out: Mapping[str, tuple[date, ...]]  # by the reason
    settings: Mapping[str, Any]  # those that had an effect, with defaults filled in
    facts: tuple[str, ...]  # how the readings were understood
    warnings: tuple[str, ...]
    # What it was built from, so that it can be built again from other readings.
    _meters: MeterDays | None = field(default=None, repr=False)
    _rules: DayRules | None = field(default=None, repr=False)
    # Itself as it was made. `replace` hands that on, which shows what was edited. None: this is no edit.
    _unedited: "History | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (old := self._unedited) is not None:
            self._follow_edit(old)
        super().__post_init__()
        made = copy(self)
        made._set(_meters=None, _unedited=None)
        self._set(_unedited=made)

    def _follow_edit(self, old: "History") -> None:
        arrays = [field.name for field in fields(Scenarios)]
        if all(getattr(self, key) is getattr(old, key) for key in (*arrays, "held_out")):
            return
        self._set(_meters=None, _rules=None)  # They would bring the readings back as they were.
        new = Scenarios(self.p_kw, self.q_kvar, self.bus, self.day_type, self.probability, self.name)
        forecasts = _followed_forecasts(old, self, new)
        self._set(**forecasts)
        is_changed, notes = not keeps_readings(old, new), []
        if forecasts and is_changed:
            notes.append("its forecasts were not, so they are scaled and shifted as the readings were")
        if (held_out := self.held_out) is not None and old.held_out is not None:
            if held_out is not old.held_out:
                own = _followed_forecasts(old.held_out, held_out, held_out)
                self._set(held_out=replace(held_out, **own) if own else held_out)
            elif is_changed:
                followed = followed_days(old, new, held_out)
                fits = (held_out.bus, held_out.p_kw.shape[1]) == (new.bus, new.p_kw.shape[1])
                self._set(held_out=followed or (held_out if fits else None))
                outcome = (
                    "changed in the same way" if followed else "used as they were" if fits else "left out"
                )
                notes.append(f"its held-out days were not, and are {outcome}")
        if notes:
            warning = f"The history's readings were edited, but {'; and '.join(notes)}."
            self._set(warnings=tuple(dict.fromkeys((*self.warnings, warning))))


def _followed_forecasts(old: Scenarios, given: Scenarios, new: Scenarios) -> dict[str, Any]:
    """Where `given` has other readings than `old`, but its forecasts. `new` is `given`, checked."""
    keys = [
        key
        for key, forecast in FORECAST_OF.items()
        if getattr(given, key) is not getattr(old, key)
        and getattr(given, forecast) is getattr(old, forecast) is not None
    ]
    return followed_forecasts(old, new, keys)


def checked_dates(values: object, key: str) -> tuple[date, ...]:
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        values = values.astype("datetime64[s]")  # Finer units would turn into plain numbers.
    return tuple(_date(value, key) for value in checks.sequence(values, key))


def _date(value: object, key: str) -> date:
    try:
        moment = datetime.fromisoformat(str(value))
        if not (moment.hour or moment.minute or moment.second):
            return moment.date()
    except ValueError:
        pass
    raise InputError(f"{key} holds {checks.shown(value)}, which is not a date. Write it as 2024-12-25.")


def date_ranges(dates: tuple[date, ...], most: int | None = None) -> str:
    """Rising dates in words, with each run of them as "first to last"."""
    runs: list[list[date]] = []
    for day in dates:
        if runs and (day - runs[-1][-1]).days == 1:
            runs[-1].append(day)
        else:
            runs.append([day])
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:most]]
    rest = sum(map(len, runs[len(words) :]))
    return ", ".join(words) + (f" and {rest} more" if rest else "")
