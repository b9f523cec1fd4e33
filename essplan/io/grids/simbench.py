"""SimBench's grids, which come with its package as pandapower nets, and its year of profiles."""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from essplan.io.files import optional_library
from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.checks import FrozenMap
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Unit
from essplan.model.grid.profiles import sized_units
from essplan.model.history import DayRules, History
from essplan.model.limits import check_size
from essplan.scenarios.history_arrays import history_from_days

_STEP_MINUTES = 15
_STEPS = 1440 // _STEP_MINUTES
_CONSTANT = "", ""  # the profile of a power that SimBench does not vary
# A name means a profile only within its table: lv_rural1 is one of the renewables and one of the storage.
_TABLES = {"load": "load", "storage": "storage", "renewables": "generation", "powerplants": "generation"}

Key = tuple[str, str]  # what follows the profile, and its name


def simbench_net(code: object) -> Any:
    """Shared between callers, as it takes seconds to load: do not change it."""
    checks.instance(code, "grid.simbench", str)
    return _loaded(code)


@lru_cache(maxsize=1)
def _loaded(code: str) -> Any:
    simbench = optional_library("simbench", extra="simbench", path=f"The SimBench grid {code}")
    checks.one_of(code, "grid.simbench", simbench.collect_all_simbench_codes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its own use of pandas
        net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"  # The package leaves it empty, which switches the taps off.
    return net


def history_from_simbench(
    net: Any, grid: Grid, *, step_minutes: int = _STEP_MINUTES, **rules: Any
) -> History:
    """A study's prosumption from a SimBench net's year of profiles, for a grid made from that net.

    `rules` are the keys of a study's table `history` that are not about reading a file.
    """
    checks.instance(grid, "grid", Grid)
    for key in rules:
        checks.one_of(key, "A setting of SimBench's history", [field.name for field in fields(DayRules)])
    minutes = checks.whole_number(step_minutes, "history.step_minutes", at_least=1)
    if minutes % _STEP_MINUTES or 1440 % minutes:
        raise InputError(
            f"history.step_minutes is {minutes}, but SimBench's steps last {_STEP_MINUTES} minutes. "
            "Give a multiple of that which divides a day."
        )
    units = sized_units(grid)
    dates, factors = _profiles(net, 1440 // minutes)
    meters = {meter: index for index, meter in enumerate(dict.fromkeys(map(_meter, units)))}
    check_size("SimBench's profiles", scenarios=len(dates), steps=1440 // minutes, buses=len(meters))
    p_kw, q_kvar = np.zeros((2, len(meters), *factors[_CONSTANT].shape))
    for unit in units:
        active, reactive = _profile_names(unit, factors)
        p_kw[meters[_meter(unit)]] += unit.p_kw * factors[active]
        q_kvar[meters[_meter(unit)]] += unit.q_kvar * factors[reactive]
    bus, kind = zip(*meters, strict=True)
    p_kw, q_kvar = (np.moveaxis(powers, 0, 2) for powers in (p_kw, q_kvar))
    history = history_from_days(dates, p_kw, bus, q_kvar=q_kvar, kind=kind, **rules)
    return replace(history, settings=FrozenMap({"step_minutes": minutes, **history.settings}))


def _meter(unit: Unit) -> tuple[str, str]:
    return unit.bus, "load" if unit.kind == "storage" else unit.kind


def _profile_names(unit: Unit, factors: Mapping[Key, Floats]) -> tuple[Key, Key]:
    """Of its active and reactive power."""
    name = unit.profile
    if unit.kind == "load":
        active, reactive = ("load", f"{name}_pload"), ("load", f"{name}_qload")
    else:
        active, reactive = ("storage" if unit.kind == "storage" else "generation", name), _CONSTANT
    if not name or active not in factors or reactive not in factors:
        raise InputError(
            f"{unit.name} follows none of the net's profiles. Set its column profile to one of them, "
            "or list it in grid.out_of_service."
        )
    return active, reactive


def _profiles(net: Any, steps: int) -> tuple[list[date], dict[Key, Floats]]:
    """Factors [day, step], by the local clock: the skipped hour is filled, and the repeated one averaged."""
    import pandas as pd

    tables = net.get("profiles") if isinstance(net, Mapping) else None
    if not isinstance(tables, Mapping) or "load" not in tables:
        raise InputError("The net has no profiles. Give one from simbench.get_simbench_net.")
    stamps = pd.to_datetime(tables["load"]["time"], format="%d.%m.%Y %H:%M")
    known = [name for name in _TABLES if name in tables]
    columns = pd.concat(
        [tables[name].drop(columns="time") for name in known], axis=1, keys=[_TABLES[name] for name in known]
    )
    days = pd.date_range(stamps.min().normalize(), stamps.max().normalize())
    clock = pd.date_range(days[0], periods=len(days) * _STEPS, freq=f"{_STEP_MINUTES}min")
    year = columns.groupby(stamps).mean().reindex(clock).interpolate(limit=4, limit_area="inside")
    factors = {
        (kind, str(name)): values.to_numpy(float).reshape(len(days), steps, -1).mean(axis=2)
        for (kind, name), values in year.items()
    }
    return list(days.date), factors | {_CONSTANT: np.ones((len(days), steps))}
