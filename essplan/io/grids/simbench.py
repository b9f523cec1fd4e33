"""A SimBench net's year of profiles, sized by its own loads and generators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.simbench_tables import STEP_MINUTES, ProfileTable, profile_tables
from essplan.model import checks
from essplan.model.arrays import Floats, Indices
from essplan.model.checks import FrozenMap
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Unit
from essplan.model.grid.profiles import sized_units
from essplan.model.history import DayRules, History
from essplan.model.limits import check_size
from essplan.scenarios.history_arrays import history_from_days

# A name means a profile only within its table: lv_rural1 is one of the renewables and one of the storage.
Key = tuple[str, str]
_CONSTANT: Key = "", ""  # the profile of a power that SimBench does not vary


@dataclass(frozen=True, eq=False)
class UnitProfiles:
    """Unit `u` has `p_kw * factors[active[u]]` and `q_kvar * factors[reactive[u]]`, in its own sign."""

    dates: Sequence[date]
    factors: Floats  # [profile, day, step]: each distinct one once
    units: Sequence[Unit]
    active: Indices
    reactive: Indices


def history_from_simbench(net: Any, grid: Grid, *, step_minutes: int = STEP_MINUTES, **rules: Any) -> History:
    """A study's prosumption from a SimBench net's year of profiles, for a grid made from that net.

    `rules` are the keys of a study's table `history` that are not about reading a file.
    """
    checks.instance(grid, "grid", Grid)
    year = unit_profiles(net if isinstance(net, Net) else Net(net), grid, step_minutes)
    return history_of_units(year, range(len(year.units)), rules)


def history_of_units(year: UnitProfiles, chosen: Sequence[int], rules: Mapping[str, Any]) -> History:
    for key in rules:
        checks.one_of(key, "A setting of SimBench's history", [field.name for field in fields(DayRules)])
    units = [year.units[at] for at in chosen]
    _, days, steps = year.factors.shape
    meters = {meter: index for index, meter in enumerate(dict.fromkeys(map(_meter, units)))}
    check_size("SimBench's profiles", scenarios=days, steps=steps, buses=len(meters))
    p_kw, q_kvar = np.zeros((2, len(meters), days, steps))
    for unit, active, reactive in zip(units, year.active[chosen], year.reactive[chosen], strict=True):
        p_kw[meters[_meter(unit)]] += unit.p_kw * year.factors[active]
        q_kvar[meters[_meter(unit)]] += unit.q_kvar * year.factors[reactive]
    bus, kind = zip(*meters, strict=True)
    p_kw, q_kvar = (np.moveaxis(powers, 0, 2) for powers in (p_kw, q_kvar))
    history = history_from_days(year.dates, p_kw, bus, q_kvar=q_kvar, kind=kind, **rules)
    return replace(history, settings=FrozenMap({"step_minutes": 1440 // steps, **history.settings}))


def unit_profiles(net: Net, grid: Grid, step_minutes: int = STEP_MINUTES) -> UnitProfiles:
    minutes = checks.whole_number(step_minutes, "history.step_minutes", at_least=1)
    if minutes % STEP_MINUTES or 1440 % minutes:
        raise InputError(
            f"history.step_minutes is {minutes}, but SimBench's steps last {STEP_MINUTES} minutes. "
            "Give a multiple of that which divides a day."
        )
    units, tables = sized_units(grid), profile_tables(net)
    place: dict[Key, int] = {}
    chosen = np.array([[place.setdefault(key, len(place)) for key in _keys(unit, tables)] for unit in units])
    if not len(stamped := tables["load"].times.astype("datetime64[D]")):
        raise InputError("The net's profiles have no rows. Keep them as SimBench gives them.")
    days = np.arange(stamped.min(), stamped.max() + 1)
    check_size("SimBench's profiles", scenarios=len(days), steps=1440 // minutes, buses=len(place))
    factors = np.ones((len(place), len(days), 1440 // minutes))
    for (table, name), index in place.items():
        if table:
            factors[index] = tables[table].on_clock(name, days).reshape(*factors.shape[1:], -1).mean(axis=2)
    return UnitProfiles(days.tolist(), factors, units, *chosen.T)


def _meter(unit: Unit) -> tuple[str, str]:
    return unit.bus, "load" if unit.kind == "storage" else unit.kind


def _keys(unit: Unit, tables: Mapping[str, ProfileTable]) -> tuple[Key, Key]:
    """Of its active and reactive power."""
    name = unit.profile
    choices = {
        "load": [(("load", f"{name}_pload"), ("load", f"{name}_qload"))],
        "storage": [(("storage", name), _CONSTANT)],
    }.get(unit.kind, [((table, name), _CONSTANT) for table in ("renewables", "powerplants")])
    for keys in choices:
        if all(not table or (table in tables and column in tables[table].columns) for table, column in keys):
            return keys
    raise InputError(
        f"{unit.name} follows none of the net's profiles. Set its column profile to one of them, "
        "or list it in grid.out_of_service."
    )
