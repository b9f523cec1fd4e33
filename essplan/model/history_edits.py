"""What follows when a program changes a history's readings and nothing else.

Its forecasts and its held-out days describe the same feeder, so they must change in the same way.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.scenarios import Scenarios

FORECAST_OF = {"p_kw": "forecast_p_kw", "q_kvar": "forecast_q_kvar"}


class _Edit(NamedTuple):
    """The nearest to an edit: a factor [step, bus], and a shift [step, bus] for each day type."""

    factor: Floats
    shift: dict[str, Floats]
    is_exact: bool

    def of(self, values: Floats, days: Scenarios) -> Floats:
        return self.factor * values + np.stack([self.shift[name] for name in days.day_type])


def followed_forecasts(old: Scenarios, new: Scenarios, keys: list[str]) -> dict[str, Floats]:
    """The forecasts of `new` for these readings. A day or bus that `old` lacks gets its day type's mean."""
    return {
        FORECAST_OF[key]: _edit(old, new, key).of(_placed(old, FORECAST_OF[key], new, new), new)
        for key in keys
    }


def followed_days(old: Scenarios, new: Scenarios, others: Scenarios) -> Scenarios | None:
    """`others`, edited as `old` was to give `new`. None if that edit is no factor and shift."""
    edits = {key: _edit(old, new, key) for key in FORECAST_OF}
    if not (all(edit.is_exact for edit in edits.values()) and set(others.day_type) <= set(new.day_type)):
        return None
    arrays: dict[str, Any] = {
        key: edit.of(_placed(others, key, others, new), others)
        for reading, edit in edits.items()
        for key in (reading, FORECAST_OF[reading])
        if getattr(others, key) is not None
    }
    return replace(others, bus=new.bus, **arrays)


def keeps_readings(old: Scenarios, new: Scenarios) -> bool:
    """Whether the days of `new` are some of those of `old`."""
    return new.bus == old.bus and all(
        np.array_equal(_placed(old, key, new, new), getattr(new, key)) for key in FORECAST_OF
    )


def _edit(old: Scenarios, new: Scenarios, key: str) -> _Edit:
    before, after = _placed(old, key, new, new), getattr(new, key)
    names, day_type = np.unique(new.day_type, return_inverse=True)
    means = [
        np.stack([own[day_type == at].mean(axis=0) for at in range(len(names))]) for own in (before, after)
    ]
    x, y = before - means[0][day_type], after - means[1][day_type]
    squares = (x**2).sum(axis=0)
    varies = squares > 1e-20 * (before**2).sum(axis=0)
    factor = np.divide((x * y).sum(axis=0), squares, out=np.ones_like(squares), where=varies)
    is_exact = bool(abs(y - factor * x).max() <= 1e-6 * abs(after).max())
    return _Edit(factor, dict(zip(names.tolist(), means[1] - factor * means[0], strict=True)), is_exact)


def _placed(source: Scenarios, key: str, days: Scenarios, like: Scenarios) -> Floats:
    """An array of `source` for the dates of `days` and the steps and buses of `like`; 0 where it has none."""
    values, placed = getattr(source, key), np.zeros((len(days.name), *like.p_kw.shape[1:]))
    if values.shape[1] == placed.shape[1]:
        rows, own_rows = _matches(days.name, source.name)
        buses, own_buses = _matches(like.bus, source.bus)
        steps = range(values.shape[1])
        placed[np.ix_(rows, steps, buses)] = values[np.ix_(own_rows, steps, own_buses)]
    return placed


def _matches(names: tuple[str, ...], known: tuple[str, ...]) -> tuple[list[int], list[int]]:
    """The positions in each of the names that both have."""
    if names == known:
        return list(range(len(names))), list(range(len(names)))
    position = {name: at for at, name in enumerate(known)}
    found = [at for at, name in enumerate(names) if name in position]
    return found, [position[names[at]] for at in found]
