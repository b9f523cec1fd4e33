"""The tables that sum a result up for people and for other tools. `load_result` needs none of them."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from essplan.io.geojson import grid_geojson
from essplan.io.result_works import works
from essplan.io.writing import Cells
from essplan.model.business_case import CashFlow
from essplan.model.figures import Figures
from essplan.model.replay import Violation
from essplan.model.result import Alternative, GridState, Result

Columns = dict[str, Cells]


def works_columns(result: Result) -> Columns:
    """`cost` is the price times the probability that it is paid, so it adds up to `purchase_cost`."""
    found = works(result)
    chances = {days.future: days.future_probability for days in result.stage_schedules} | {None: 1.0}
    keys = ("year", "future", "kind", "place", "equipment", "length_km", "power_kva", "energy_kwh", "price")
    return {key: [getattr(one, key) for one in found] for key in keys} | {
        "probability": [chances[one.future] for one in found],
        "cost": [one.price * chances[one.future] for one in found],
        "options": ["; ".join(one.options) for one in found],
    }


def bus_columns(result: Result) -> Columns:
    grid = result.grid
    columns: Columns = {
        "bus": grid.bus,
        "name": grid.name or [""] * len(grid.bus),
        "lower_limit_pu": grid.lower_limit_pu,
        "upper_limit_pu": grid.upper_limit_pu,
        "min_voltage_before_pu": grid.min_voltage_without_storage_pu,
        "min_voltage_after_pu": grid.min_voltage_pu,
        "max_voltage_before_pu": grid.max_voltage_without_storage_pu,
        "max_voltage_after_pu": grid.max_voltage_pu,
    }
    for kind in ("load", "generation"):
        for when, room in (("before", grid.headroom_before), ("after", grid.headroom_after)):
            columns[f"{kind}_headroom_{when}_kw"] = getattr(room, f"{kind}_kw", _unknown(grid))
    return columns


def branch_columns(result: Result) -> Columns:
    grid = result.grid
    before, after = grid.max_loading_without_storage_percent[1:], grid.max_loading_percent[1:]
    return {
        "branch": grid.branch[1:],
        "from_bus": [grid.bus[at] for at in grid.parent[1:]],
        "to_bus": grid.bus[1:],
        "max_loading_before_percent": before,
        "max_loading_after_percent": after,
        "max_loading_uncut_percent": grid.uncut.max_loading_percent[1:] if grid.uncut else _unknown(grid)[1:],
        "headroom_before_percent": 100 - before,
        "headroom_after_percent": 100 - after,
        "reinforced": grid.reinforced[1:] or [False] * len(before),
    }


def geojson(result: Result) -> str | None:
    """None unless the grid has longitudes and latitudes."""
    grid, buses, branches = result.grid, bus_columns(result), branch_columns(result)
    if not grid.coordinates:
        return None
    position = {bus: at for at, bus in enumerate(grid.bus)} | dict(grid.sites_by_alias)
    for key in ("power_kva", "energy_kwh"):  # Of the futures, the largest counts.
        sizes = np.zeros(len(grid.bus))
        for days in result.stage_schedules:
            places = [position[one.bus] for one in days.batteries]
            in_stage = (
                np.bincount(places, [getattr(one, key) for one in days.batteries], len(sizes))
                if places
                else 0
            )
            sizes = np.maximum(sizes, in_stage)
        buses[f"storage_{key}"] = sizes
    points = dict(zip(grid.bus, grid.coordinates, strict=True))
    return grid_geojson(points, buses, branches, zip(branches["from_bus"], branches["to_bus"], strict=True))


def _unknown(grid: GridState) -> Cells:
    return np.full(len(grid.bus), np.nan)


def _figures(result: Result) -> Columns:
    others = vars(result.alternatives) if result.alternatives else {}
    rows = {
        "planned": result.with_storage,
        "replay": result.validation,
        "without_storage": result.without_storage,
        "do_nothing": result.do_nothing,
    } | {name: plan.figures for name, plan in others.items() if isinstance(plan, Alternative)}
    known = {name: figures for name, figures in rows.items() if figures}
    return {"of": list(known)} | _records(Figures, known.values())


def _warnings(result: Result) -> Columns:
    return {
        "code": [one.code for one in result.warnings],
        "element": [one.element for one in result.warnings],
        "text": [str(one) for one in result.warnings],
    }


def _records(kind: Any, records: Iterable[Any]) -> Columns:
    rows = list(records)
    return {field.name: [getattr(row, field.name) for row in rows] for field in fields(kind)}


SAVED_OVERVIEWS: dict[str, Callable[[Result], Columns]] = {
    "works": works_columns,
    "buses": bus_columns,
    "branches": branch_columns,
}
OVERVIEWS: dict[str, Callable[[Result], Columns]] = SAVED_OVERVIEWS | {
    "figures": _figures,
    "cash_flow": lambda result: _records(
        CashFlow, result.business_case.cash_flow if result.business_case else ()
    ),
    "violations": lambda result: _records(
        Violation, result.validation.violations if result.validation else ()
    ),
    "warnings": _warnings,
}
