"""The grid as it is: a row for each feeder, bus and branch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from essplan.areas.source import Area
from essplan.areas.state import State
from essplan.assessment.headroom import CURTAILED_PV, FIRM_PV, GENERATION, LOAD, Headroom, headroom
from essplan.assessment.survey import HIGH_VOLTAGE, LOADING, LOW_VOLTAGE
from essplan.model.area import Columns, columns_of
from essplan.model.arrays import Floats, Indices
from essplan.model.futures import Outlook
from essplan.model.growth import StageYears, prosumption_key, years_of_extremes
from essplan.model.notice import Notice
from essplan.model.study import study_outlooks

Say = Callable[[str], object]
Row = dict[str, Any]

NO_FLOW = "no power flow"


@dataclass(frozen=True)
class Breach:
    year: int
    future: str | None  # None if that year's prosumption is the same in all
    limits: str
    hours: float


@dataclass(frozen=True, eq=False)
class Assessment:
    today: State
    breaches: dict[int, Breach]  # by feeder: its first
    feeders: dict[int, Row]  # the most urgent first
    tables: dict[str, Columns]  # the others
    warnings: tuple[Notice, ...]


def assess_area(area: Area, workers: int, say: Say, *, watch: bool = False) -> Assessment:
    study, network = area.study, area.network
    say(f"power flow of {len(study.grid.buses):,} buses in {len(area.days.hours):,} steps")
    _, outlook = next(area.years())
    units = area.units_in(0, outlook.growth)
    today = State.of(area, network, area.loads(units, study.inverters, workers), workers, watch=watch)
    say("headroom")
    shapes = partial(area.pv_shapes, units)
    room = headroom(
        network, today.loads, workers, today.found, heads=area.feeders.head.tolist(), shapes=shapes
    )
    breaches = _first_breaches(area, today, workers, say)
    rows = {
        feeder: _feeder_row(area, today, feeder, breaches.get(feeder))
        for feeder in area.feeders.real.tolist()
    }

    return Assessment(
        today,
        breaches,
        {feeder: rows[feeder] for feeder in sorted(rows, key=lambda feeder: urgency(rows[feeder]))},
        {"buses": _buses(area, today, room), "branches": _branches(area, today)},
        (*area.warnings, *unsolved_warnings(area, today)),
    )


def urgency(row: Row) -> tuple[float, ...]:
    """A feeder's place in the ranking. One that has no power flow at all comes first in its year."""
    year, loadings = (
        row["first_year_over_limits"],
        (row["transformer_loading_percent"], row["max_line_loading_percent"]),
    )
    if year is None:
        return np.inf, -max(loading or 0 for loading in loadings)
    return (
        year,
        row["limits_broken"] != NO_FLOW,
        -row["hours_in_first_year"],
        -max(one or 0 for one in loadings),
    )


def extremes(area: Area, state: State, feeder: int) -> Row:
    nodes = area.feeders.nodes[feeder]
    nodes = nodes[~state.is_set_aside[nodes] & (nodes > state.network.connection)]
    is_transformer, extreme = area.feeders.is_transformer[nodes], state.found.extreme[nodes]
    at_buses = extreme[state.network.is_bus[nodes]]
    return {
        "transformer_loading_percent": _highest(extreme[is_transformer, LOADING]),
        "max_line_loading_percent": _highest(extreme[~is_transformer, LOADING]),
        "min_voltage_pu": (lowest := _highest(-at_buses[:, LOW_VOLTAGE])) and -lowest,
        "max_voltage_pu": _highest(at_buses[:, HIGH_VOLTAGE]),
    }


def unsolved_warnings(area: Area, state: State) -> Iterator[Notice]:
    for feeder in np.flatnonzero(state.hours_unsolved):
        name, is_aside = area.feeders.name[feeder], state.is_set_aside[area.feeders.head[feeder]]
        effect = (
            "The other feeders' figures are without its load" if is_aside else "The figures leave them out"
        )
        text = (
            f"The feeder of {name} has no power flow in {state.hours_unsolved[feeder]:,.4g} hours a year, "
            f"as it cannot carry its power at any voltage. {effect}. Check its powers and impedances."
        )
        yield Notice(text, "no_power_flow", name)


def _highest(values: Floats) -> float | None:
    return float(np.nanmax(values)) if np.isfinite(values).any() else None


def _first_breaches(area: Area, today: State, workers: int, say: Say) -> dict[int, Breach]:
    """The years of extremes tell which feeders ever break a limit. The others are run only to date that."""
    outlooks, horizon = study_outlooks(area.study), StageYears(0, area.horizon)
    found: dict[object, dict[int, tuple[str, float]]] = {}

    def broken(year: int, outlook: Outlook) -> dict[int, tuple[str, float]]:
        if (key := prosumption_key(outlook.growth, year)) not in found:
            state = today
            if found:
                say(f"power flow of year {year}" + (f", {outlook.name}" if outlook.name else ""))
                loads = area.loads(area.units_in(year, outlook.growth), area.study.inverters, workers)
                state = State.of(area, area.network, loads, workers)
            over = np.flatnonzero(state.hours_over).tolist()
            found[key] = {at: (_broken_limits(area, state, at), float(state.hours_over[at])) for at in over}
        return found[key]

    ever = set(broken(0, outlooks[0]))
    for outlook in outlooks if area.horizon > 1 else ():
        for year in years_of_extremes(outlook.growth, horizon):
            ever |= set(broken(year, outlook) if len(ever) < len(area.feeders.real) else ())
    first: dict[int, Breach] = {}
    for year, outlook in area.years():
        if ever <= first.keys():
            break
        is_shared = len({prosumption_key(other.growth, year) for other in outlooks}) == 1
        for feeder, (limits, hours) in broken(year, outlook).items():
            first.setdefault(feeder, Breach(year, None if is_shared else outlook.name, limits, hours))
    return first


def _broken_limits(area: Area, state: State, feeder: int) -> str:
    if state.hours_unsolved[feeder]:
        return NO_FLOW
    nodes = area.feeders.nodes[feeder]
    is_broken, is_transformer = state.found.is_broken[nodes], area.feeders.is_transformer[nodes]
    kinds = {
        "transformer overload": is_broken[is_transformer, LOADING],
        "line overload": is_broken[~is_transformer, LOADING],
        "low voltage": is_broken[:, LOW_VOLTAGE],
        "high voltage": is_broken[:, HIGH_VOLTAGE],
    }
    return ", ".join(name for name, places in kinds.items() if places.any())


def _feeder_row(area: Area, today: State, feeder: int, breach: Breach | None) -> Row:
    feeders, nodes = area.feeders, area.feeders.nodes[feeder]
    above = feeders.above[feeder]
    return {
        "feeder": feeders.name[feeder],
        **extremes(area, today, feeder),
        "hours_over_limits": float(today.hours_over[feeder]),
        "first_year_over_limits": breach and breach.year,
        "hours_in_first_year": breach and breach.hours,
        "future": breach and breach.future,
        "limits_broken": breach and breach.limits,
        "losses_mwh_per_year": None
        if today.is_set_aside[nodes[0]]
        else today.found.losses_kwh[nodes].sum().item() / 1000,
        "buses": int(area.network.is_bus[nodes].sum()),
        "supplied_by": feeders.name[above] if above in feeders.real else None,
    }


def _cells(values: Floats, state: State, nodes: Indices) -> list[float | None]:
    return [
        None if np.isnan(one) else one for one in np.where(state.is_set_aside, np.nan, values)[nodes].tolist()
    ]


def _buses(area: Area, today: State, room: Headroom) -> Columns:
    """Buses that a closed switch joins each have a row, with the same figures."""
    grid, network, found, feeders = area.study.grid, area.network, today.found, area.feeders
    own = [bus for bus, node in network.node_of.items() if bus not in grid.aliases and network.is_bus[node]]
    own.sort(key=network.node_of.__getitem__)
    nodes, names = network.nodes(own), {bus: name for name, bus in grid.aliases.items()}
    cells, (low, high) = partial(_cells, state=today, nodes=nodes), network.kept_limits_pu
    feeder_of = np.maximum(feeders.of_node[nodes], feeders.real[0])
    table: Columns = {
        "bus": own,
        "feeder": [feeders.name[at] for at in feeder_of],
        "min_voltage_pu": cells(found.extreme[:, LOW_VOLTAGE]),
        "max_voltage_pu": cells(found.extreme[:, HIGH_VOLTAGE]),
        "hours_over_limits": cells(found.hours_over[:, :LOADING].sum(axis=1)),
    }
    for name, use in (("load", LOAD), ("generation", GENERATION), ("pv", FIRM_PV)):
        limits = room.limits(network, use)
        table[f"{name}_headroom_kw"] = cells(room.kw[:, use])
        table[f"{name}_limit"] = [
            None if today.is_set_aside[node] else limits[node] or None for node in nodes
        ]
    points = [grid.coordinates.get(bus, (None, None)) for bus in own]
    return table | {
        "curtailed_pv_headroom_kw": cells(room.kw[:, CURTAILED_PV]),
        "lower_limit_pu": cells(np.where(low > 0, low, np.nan)),
        "upper_limit_pu": cells(np.where(np.isfinite(high), high, np.nan)),
        "name": [names.get(bus) for bus in own],
        "x": [point[0] for point in points],
        "y": [point[1] for point in points],
    }


def _branches(area: Area, today: State) -> Columns:
    """Parallel units share a row. So do the two sections that some transformers are modelled by."""
    network, found, rows = area.network, today.found, dict[str, Row]()
    times = area.days.times(found.step[:, LOADING].tolist())
    loadings = _cells(found.extreme[:, LOADING], today, np.arange(len(times)))
    for node in range(1 + network.connection, len(times)):
        name, top = network.branch[node], network.bus[network.parent[node]]
        row = rows.setdefault(
            name, {"branch": name, "feeder": area.feeders.name[area.feeders.of_node[node]], "from_bus": top}
        )
        row["to_bus"] = network.bus[node] if network.is_bus[node] else None
        if (loading := loadings[node]) is not None:
            row["losses_mwh_per_year"] = (
                row.get("losses_mwh_per_year", 0.0) + found.losses_kwh[node].item() / 1000
            )
            is_rated = min(network.rating_top[node], network.rating_bottom[node]) < np.inf
            if is_rated and loading > row.get("max_loading_percent", -1):
                hours = found.hours_over[node, LOADING].item()
                row |= {"max_loading_percent": loading, "time": times[node], "hours_over_limits": hours}
    columns = "max_loading_percent", "time", "hours_over_limits", "losses_mwh_per_year", "from_bus", "to_bus"
    return columns_of(list(rows.values()), ("branch", "feeder", *columns))
