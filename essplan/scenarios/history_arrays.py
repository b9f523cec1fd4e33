"""A history from arrays, with no file."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from essplan.model import checks
from essplan.model.arrays import Floats, read_only
from essplan.model.errors import InputError
from essplan.model.history import DayRules, History, MeterDays, checked_dates
from essplan.model.limits import MAX_POWER_KW, check_size
from essplan.model.scenarios import KINDS
from essplan.scenarios.history import build_history


def history_from_days(
    dates: Iterable[object],
    p_kw: ArrayLike,
    bus: Iterable[object],
    *,
    q_kvar: ArrayLike | None = None,
    forecast_p_kw: ArrayLike | None = None,
    kind: Iterable[str] | None = None,
    day_type: Iterable[str] | None = None,
    slack_voltage_pu: ArrayLike | None = None,
    **rules: Any,
) -> History:
    """A study's prosumption from whole observed days [day, step, meter]. A day with a NaN is left out.

    `bus` and `kind` have an entry for each meter, `dates` and `day_type` one for each day. `rules` are the
    keys of a study's table `history` that are not about reading a file. `slack_voltage_pu` [day, step] is
    the measured voltage above.
    """
    for key in rules:
        checks.one_of(key, "A keyword of history_from_days", [field.name for field in fields(DayRules)])
    active = _powers(p_kw, "p_kw", None)
    days, steps, meters = active.shape
    check_size("p_kw", scenarios=days, steps=steps, buses=meters)
    kinds = ("load",) * meters if kind is None else checks.names(kind, "kind")
    found = MeterDays(
        dates=checked_dates(dates, "dates"),
        p_kw=active,
        q_kvar=np.zeros_like(active) if q_kvar is None else _powers(q_kvar, "q_kvar", active),
        forecast_p_kw=None if forecast_p_kw is None else _powers(forecast_p_kw, "forecast_p_kw", active),
        bus=checks.names(bus, "bus"),
        kind=tuple(checks.one_of(name, "kind", KINDS) for name in kinds),
        day_type=None if day_type is None else checks.names(day_type, "day_type"),
        slack_voltage_pu=None if slack_voltage_pu is None else _voltages(slack_voltage_pu, (days, steps)),
    )
    for keys, count, axis in ((("dates", "day_type"), days, "days"), (("bus", "kind"), meters, "meters")):
        for key in keys:
            if (labels := getattr(found, key)) is not None and len(labels) != count:
                raise InputError(f"{key} has {len(labels)} entries, but p_kw has {count} {axis}.")
    for before, after in zip(found.dates, found.dates[1:], strict=False):
        if after <= before:
            raise InputError(f"dates must rise, but {after} follows {before}. Sort the days.")
    return build_history(found, DayRules(**rules))


def _voltages(values: ArrayLike, shape: tuple[int, int]) -> Floats:
    voltages = read_only(values, "slack_voltage_pu", ("day", "step"))
    if voltages.shape != shape:
        raise InputError(f"p_kw has {shape} days and steps, but slack_voltage_pu has shape {voltages.shape}.")
    return voltages


def _powers(values: ArrayLike, key: str, p_kw: Floats | None) -> Floats:
    powers = read_only(values, key, ("day", "step", "meter"))
    if p_kw is not None and powers.shape != p_kw.shape:
        raise InputError(f"p_kw has shape {p_kw.shape}, but {key} has shape {powers.shape}.")
    for place in np.argwhere(abs(powers) > MAX_POWER_KW)[:1].tolist():
        raise InputError(
            f"{key}{place} is {powers[tuple(place)]:g}. "
            f"Give a number of at most {MAX_POWER_KW:g}, or NaN for a missing reading."
        )
    return powers
