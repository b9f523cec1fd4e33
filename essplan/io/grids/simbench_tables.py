"""The tables of profiles in a SimBench net, and their place on the local clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan.io.grids.pandapower_tables import Net, split
from essplan.model.arrays import Floats
from essplan.model.errors import InputError

STEP_MINUTES = 15
_SKIPPED_STEPS = 60 // STEP_MINUTES  # when the clocks go forward
_TABLES = ("load", "storage", "renewables", "powerplants")


@dataclass(frozen=True, eq=False)
class ProfileTable:
    times: NDArray[np.datetime64]  # by the local clock, in minutes
    columns: Mapping[str, Floats]

    def on_clock(self, name: str, days: NDArray[np.datetime64]) -> Floats:
        """Factors [day, step]. The skipped hour is filled, the repeated one averaged, a longer gap NaN."""
        size, values = len(days) * 1440 // STEP_MINUTES, self.columns[name]
        slots = (self.times - days[0]).astype(np.int64) // STEP_MINUTES
        given = ~np.isnan(values) & (slots >= 0) & (slots < size)
        counts = np.bincount(slots[given], minlength=size)
        year = np.bincount(slots[given], values[given], size) / np.where(counts, counts, np.nan)
        known = np.flatnonzero(counts)
        for gap in np.flatnonzero(np.diff(known) > 1):
            before, after = known[gap : gap + 2]
            if after - before - 1 <= _SKIPPED_STEPS:
                year[before : after + 1] = np.linspace(year[before], year[after], after - before + 1)
        return year.reshape(len(days), -1)


def profile_tables(net: Net) -> dict[str, ProfileTable]:
    tables = net.record("profiles").values
    if "load" not in tables:
        raise InputError(
            "The net has no profiles. Give one from simbench.get_simbench_net, and keep its entry profiles."
        )
    return {name: _table(tables[name], f"net.profiles[{name!r}]") for name in _TABLES if name in tables}


def _table(table: Any, place: str) -> ProfileTable:
    if isinstance(table, ProfileTable):
        return table
    columns: dict[Any, Any]
    if hasattr(table, "columns"):
        columns = {name: values.to_numpy() for name, values in table.items()}
    else:
        _, names, rows = split(table)
        columns = {name: [row[at] for row in rows] for at, name in enumerate(names)}
    if "time" not in columns:
        raise InputError(f"{place} has no column time. Keep it as SimBench gives it.")
    times, factors = _times(columns.pop("time"), place), {}
    for name, values in columns.items():
        try:
            factors[str(name)] = np.array(values, float)
        except (ValueError, TypeError):
            raise InputError(f"{place}: profile {name!r} holds more than numbers. Correct it.") from None
    return ProfileTable(times, factors)


def _times(stamps: Any, place: str) -> NDArray[np.datetime64]:
    in_iso = [f"{t[6:10]}-{t[3:5]}-{t[:2]}{t[10:]}" if t[2:3] == "." else t for t in map(str, stamps)]
    try:
        times = np.array(in_iso, "datetime64[m]")
        plausible = (times >= np.datetime64("1900")) & (times < np.datetime64("2300"))
        if (plausible & (times.astype(np.int64) % STEP_MINUTES == 0)).all():
            return times
    except ValueError:
        pass
    raise InputError(f"{place}: the column time must hold quarter-hours, written as 31.01.2016 17:45.")
