"""Puts additions into the prosumption, as if their powers had been added to it by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from essplan.model.additions import Addition, profile_days
from essplan.model.arrays import Floats
from essplan.model.growth import Growth, Powers, bus_shape, day_arrays
from essplan.model.history import History, MeterDays
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study


def with_additions(
    study: Study, growth: Growth, additions: Sequence[Addition], today: Powers, arrays: dict[str, Floats]
) -> dict[str, Any]:
    """The fields of `today` that change. `arrays` are its arrays [day, step, column], grown."""
    node_of, is_net = study.grid.network.node_of, isinstance(today, Scenarios)
    buses = list(today.bus)
    kinds = ["net"] * len(buses) if isinstance(today, Scenarios) else list(today.kind)
    names = {node_of[bus]: bus for bus in reversed(buses)}
    columns = {(node_of[buses[at]], kinds[at]): at for at in reversed(range(len(buses)))}
    places = []
    for addition in additions:
        node, kind = node_of[addition.bus], "net" if is_net else addition.kind
        if (node, kind) not in columns:
            columns[node, kind] = len(buses)
            buses.append(names.setdefault(node, addition.bus))
            kinds.append(kind)
        places.append(columns[node, kind])
    more = ((0, 0), (0, 0), (0, len(buses) - len(today.bus)))
    arrays = {key: np.pad(values, more) for key, values in arrays.items()}
    for addition, column in zip(additions, places, strict=True):
        sign = 1.0 if addition.kind == "load" else -1.0
        # A unit's or a meter's powers are positive when it produces, and net power when it consumes.
        p_sign, q_sign = (sign, 1.0) if is_net else (1.0, sign)
        actual, forecast = (addition.peak_kw * shape for shape in _shapes(study, growth, addition, today))
        changes = {
            "p_kw": p_sign * actual,
            "q_kvar": q_sign * addition.kvar_per_kw * actual,
            "forecast_p_kw": p_sign * forecast,
            "forecast_q_kvar": q_sign * addition.kvar_per_kw * forecast,
            "generation_kw": actual * (sign < 0),
            "forecast_generation_kw": forecast * (sign < 0),
        }
        for key, values in arrays.items():
            values[..., column] += changes[key]
    return {**arrays, "bus": tuple(buses), **({} if is_net else {"kind": tuple(kinds)})}


def _shapes(study: Study, growth: Growth, addition: Addition, today: Powers) -> tuple[Floats, Floats]:
    """[day, step]: as it comes, with a peak of 1, and as it is forecast."""
    if addition.like_bus:
        network = study.grid.network
        peak = np.nanmax(bus_shape(network, day_arrays(study.prosumption), addition))
        actual, forecast = (bus_shape(network, today, addition, forecast=one) / peak for one in (False, True))
        return actual, np.where(np.isnan(forecast), actual, forecast)
    shape = np.ones(today.p_kw.shape[:2])
    if addition.profile:
        day_types = tuple(dict.fromkeys(study.prosumption.day_type))
        by_type = profile_days(growth.profiles, addition.profile, day_types, today.p_kw.shape[1])
        shape = by_type[[day_types.index(name) for name in _day_types(study, today)]]
    return shape, shape


def _day_types(study: Study, today: Powers) -> Sequence[str]:
    """[day]. A day that the history leaves out can only serve as a baseline, and takes the next day's."""
    if not isinstance(today, MeterDays):
        return today.day_type
    history = study.prosumption
    assert isinstance(history, History)
    parts = (history, history.held_out or history)
    by_date = {name: label for days in parts for name, label in zip(days.name, days.day_type, strict=True)}
    dates = sorted(by_date)
    following = np.searchsorted(dates, [str(day) for day in today.dates]).clip(max=len(dates) - 1)
    return [by_date[dates[at]] for at in following]
