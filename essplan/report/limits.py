"""Which limits a state of the grid breaks."""

from typing import NamedTuple

import numpy as np

from essplan.model.arrays import Bools
from essplan.model.result import Extremes, GridState
from essplan.report import names
from essplan.report.wording import level, limit_pu, number

# A plan that rests on a limit may pass it by the solver's tolerance.
OVERLOADED_PERCENT, PAST_PU = 100.05, 1e-4


class Broken(NamedTuple):
    """One kind of limit, and the place that is furthest past it."""

    kind: str  # "line", "transformer", "too low" or "too high"
    places: int
    at: int
    value: float
    limit: float

    @property
    def is_loading(self) -> bool:
        return self.kind in ("line", "transformer")


def before(grid: GridState) -> Extremes:
    return Extremes(
        min_voltage_pu=grid.min_voltage_without_storage_pu,
        max_voltage_pu=grid.max_voltage_without_storage_pu,
        max_loading_percent=grid.max_loading_without_storage_percent,
    )


def after(grid: GridState) -> Extremes:
    return Extremes(
        min_voltage_pu=grid.min_voltage_pu,
        max_voltage_pu=grid.max_voltage_pu,
        max_loading_percent=grid.max_loading_percent,
    )


def outside_band(grid: GridState, state: Extremes) -> tuple[Bools, Bools]:
    """The buses whose voltage is too low, and too high."""
    return (
        state.min_voltage_pu < grid.lower_limit_pu - PAST_PU,
        state.max_voltage_pu > grid.upper_limit_pu + PAST_PU,
    )


def broken(grid: GridState, state: Extremes) -> list[Broken]:
    loading, (low, high) = np.nan_to_num(state.max_loading_percent), outside_band(grid, state)
    is_transformer = np.array([names.is_transformer(branch) for branch in grid.branch])
    over, rating = loading > OVERLOADED_PERCENT, np.full(len(loading), 100.0)
    kinds = {
        "transformer": (over & is_transformer, loading, rating),
        "line": (over & ~is_transformer, loading, rating),
        "too high": (high, state.max_voltage_pu, grid.upper_limit_pu),
        "too low": (low, state.min_voltage_pu, grid.lower_limit_pu),
    }
    found = []
    for kind, (is_past, values, limits) in kinds.items():
        if len(places := np.flatnonzero(is_past)):
            at = int(places[np.abs(values[places] - limits[places]).argmax()])
            found.append(Broken(kind, len(places), at, float(values[at]), float(limits[at])))
    return found


def reaches(value: float, limit: float, *, is_loading: bool) -> str:
    shown = level(value, limit, is_loading=is_loading)
    if is_loading:
        return f"reaches {shown} of its rating"
    return f"{'falls' if value < limit else 'rises'} to {shown}, against a limit of {limit_pu(limit)}"


def in_words(grid: GridState, one: Broken) -> str:
    shown = level(one.value, one.limit, is_loading=one.is_loading)
    if one.is_loading:
        place = names.branch(grid, one.at)
        if one.places == 1:
            return f"{place} {reaches(one.value, one.limit, is_loading=True)}"
        return f"{number(one.places)} {one.kind}s are overloaded, up to {shown} on {place}"
    place = names.bus(grid, grid.bus[one.at])
    if one.places == 1:
        return f"the voltage at {place} {reaches(one.value, one.limit, is_loading=False)}"
    way = "up" if one.kind == "too high" else "down"
    return f"the voltage is {one.kind} at {number(one.places)} buses, {way} to {shown} at {place}"


def all_in_words(grid: GridState, found: list[Broken]) -> str:
    *first, last = (in_words(grid, one) for one in found)
    return "; ".join([*first, f"and {last}"]) if first else last
