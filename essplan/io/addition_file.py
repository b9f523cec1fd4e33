"""The table of additions, and that of their profiles."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from essplan.io.daily import day_cells, groups
from essplan.io.tables import Labels, TableForm, read_table
from essplan.model.additions import Addition
from essplan.model.errors import InputError
from essplan.model.scenarios import step_times

COLUMNS = ("name", "year", "bus", "kind", "kw")
PROFILE_COLUMNS = ("profile", "time", "value")


def read_additions(path: Path, form: TableForm | None = None) -> tuple[list[Addition], list[str]]:
    """Its rows, and warnings about the file."""
    table = read_table(path, COLUMNS, form)
    columns: dict[str, list[Any]] = {key: table.labels(key).tolist() for key in ("name", "bus")}
    columns["kind"] = [kind.lower() for kind in table.labels("kind").tolist()]
    columns |= {key: table.numbers(key).tolist() for key in ("year", "kw")}
    for key in filter(table.has, ("count", "power_factor")):
        columns[key] = table.numbers(key, missing=1.0).tolist()
    for key in filter(table.has, ("like_bus", "profile")):
        columns[key] = [name or None for name in table.labels(key, allow_empty=True).tolist()]
    for key in filter(table.has, ("future", "futures")):
        if "futures" in columns:
            raise InputError(f"{table.path} has the columns future and futures. Keep one.")
        cells = table.labels(key, allow_empty=True).tolist()
        columns["futures"] = [[name for name in re.split("[,;|]", cell) if name.strip()] for cell in cells]
    additions = []
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        try:
            additions.append(Addition(**dict(zip(columns, values, strict=True))))
        except InputError as error:
            raise InputError(f"{table.where(row)}, {error}") from None
    return additions, list(table.warnings)


def read_addition_profiles(
    path: Path, form: TableForm | None = None
) -> tuple[dict[str, dict[str, list[float]]], list[str]]:
    """Each step's value, by profile and day type, and warnings about the file."""
    table = read_table(path, PROFILE_COLUMNS, form)
    every_day = Labels(("",), np.zeros(len(table), np.int32))
    day_types = table.labels("day_type", allow_empty=True) if table.has("day_type") else every_day
    days = groups(table.labels("profile"), day_types)

    def describe(day: int) -> str:
        return f"profile {days.first[day]!r}" + (f", day type {days.second[day]!r}" * bool(days.second[day]))

    cell, steps = day_cells(table, days.codes, describe)
    values = np.full((len(days.first), steps), np.nan)
    values.ravel()[cell] = given = table.numbers("value")
    for row in np.flatnonzero(given < 0):
        table.refuse(
            int(row), "value", "is negative. Give it as positive: the addition's kind sets the sign."
        )
    if (gaps := np.isnan(values)).any():
        day = int(gaps.sum(axis=1).argmax())  # A misspelt name makes a profile with a single row.
        raise InputError(
            f"{table.path}: the value at {step_times(steps)[gaps[day].argmax()]} is missing for "
            f"{describe(day)}. Give a row for each of the day's {steps} steps, or correct a misspelt name."
        )
    table.warn_of_gap_codes("value", given)
    profiles: dict[str, dict[str, list[float]]] = {}
    for name, day_type, day_values in zip(days.first, days.second, values.tolist(), strict=True):
        profiles.setdefault(name, {})[day_type or "default"] = day_values
    return profiles, list(table.warnings)
