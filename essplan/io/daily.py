"""Long tables of whole days: from a row for each step to arrays [day, step, column]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from essplan.io.tables import Labels, Table
from essplan.model.arrays import Bools, Floats, Indices, Ints
from essplan.model.errors import InputError
from essplan.model.limits import MAX_POWER_KW, check_size
from essplan.model.scenarios import clock_time, step_times

_DAY = 86400


class Groups(NamedTuple):
    """The distinct pairs of two columns of names, in the order of their first row."""

    first: tuple[str, ...]
    second: tuple[str, ...]
    first_row: Ints  # [group]
    codes: Ints  # [row]


class DailyPowers(NamedTuple):
    p_kw: Floats  # [day, step, column]
    q_kvar: Floats
    given: Bools  # [day, column]: False where the table has no rows, and the power is zero


def groups(first: Labels, second: Labels) -> Groups:
    keys = first.codes.astype(np.int64) * len(second.names) + second.codes
    _, first_row, codes = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first_row)
    rows = first_row[order].astype(np.int32)
    return Groups(
        tuple(first.names[code] for code in first.codes[rows]),
        tuple(second.names[code] for code in second.codes[rows]),
        rows,
        np.argsort(order).astype(np.int32)[codes],
    )


def arrange(
    table: Table,
    day: Ints,
    column: Ints,
    describe: Callable[[int, int], str],
    keys: tuple[str, str] = ("p_kw", "q_kvar"),
) -> DailyPowers:
    """Place each row's powers. A column of a day has a row for every step, or none at all."""
    step, steps = read_steps(table)
    days, columns = int(day.max()) + 1, int(column.max()) + 1
    check_size(str(table.path), scenarios=days, steps=steps, buses=columns)
    cell = (day.astype(np.int64) * steps + step) * columns + column
    filled = np.zeros((days, steps, columns), bool)
    filled.ravel()[cell] = True
    if np.count_nonzero(filled) < len(table):
        time = step_times(steps)
        _refuse_repeats(
            table,
            cell,
            lambda row: f"{describe(day[row], column[row])} at {time[step[row]]}",
            "Keep one, or add them up.",
        )
    given = np.asarray(filled.any(axis=1))
    if np.count_nonzero(given) * steps > len(table):
        raise _missing_step(table, filled, (day, column), describe)
    p_kw, q_kvar = np.zeros(filled.shape), np.zeros(filled.shape)
    for key, array in zip(keys, (p_kw, q_kvar), strict=True):
        values = table.numbers(key)
        for row in np.flatnonzero(abs(values) > MAX_POWER_KW):
            table.refuse(int(row), key, "is more than any grid carries. Check the value and its unit.")
        table.warn_of_gap_codes(key, values)
        array.ravel()[cell] = values
        array.flags.writeable = False
    return DailyPowers(p_kw, q_kvar, given)


def day_cells(table: Table, day: Ints, describe: Callable[[int], str]) -> tuple[Indices, int]:
    """Each row's place in a flat array [day, step], which no other row has; and the steps of a day."""
    step, steps = read_steps(table)
    cell, time = day.astype(np.int64) * steps + step, step_times(steps)
    _refuse_repeats(table, cell, lambda row: f"{describe(day[row])} at {time[step[row]]}", "Keep one.")
    return cell, steps


def _missing_step(
    table: Table, filled: Bools, rows: tuple[Ints, Ints], describe: Callable[[int, int], str]
) -> InputError:
    """Tells of the column with the fewest rows, since a misspelt name makes one with a single row."""
    steps, counts = filled.shape[1], filled.sum(axis=1)
    day, column = map(int, np.unravel_index(np.where(counts, counts, steps).argmin(), counts.shape))
    time = step_times(steps)[filled[day, :, column].argmin()]
    missing = np.count_nonzero(counts) * steps - len(table)
    remedy = f"Give a row for each of the day's {steps} steps, with zeros where nothing flows."
    if counts[day, column] == 1 < steps - 1:
        row = table.row_number(int(np.argmax((rows[0] == day) & (rows[1] == column))))
        remedy += f" Only row {row} has these names: is one misspelt?"
    return InputError(
        f"{table.path}: the step at {time} is missing for {describe(day, column)}"
        f"{f' ({missing:,} rows are missing in all)' if missing > 1 else ''}. {remedy}"
    )


def read_steps(table: Table) -> tuple[Ints, int]:
    """Each row's step, and the number of steps a day. A step is the commonest gap between times."""
    seconds = table.times("time")
    if seconds.max() == _DAY:
        table.refuse(int(seconds.argmax()), "time", "ends the day. Give the start of each step, from 00:00.")
    times = np.flatnonzero(np.bincount(seconds))
    if np.array_equal(times, np.round(np.arange(len(times)) * _DAY / len(times))):
        return np.searchsorted(times, seconds).astype(np.int32), len(times)
    length = int(np.bincount(np.diff(times)).argmax()) if len(times) > 1 else _DAY
    if _DAY % length:
        raise InputError(
            f"{table.path}: its times are {length / 60:g} minutes apart, which does not divide a day. "
            "Use a step such as 15, 30 or 60 minutes."
        )
    for row in np.flatnonzero(seconds % length):
        problem = (
            f"is not the start of a step: they are {clock_time(length)} long, and the first is at 00:00."
        )
        table.refuse(int(row), "time", problem)
    return seconds // np.int32(length), _DAY // length


def _refuse_repeats(table: Table, cell: Indices, describe: Callable[[int], str], remedy: str) -> None:
    _, first_row, group = np.unique(cell, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first_row[group] != np.arange(len(cell)))[:1].tolist():
        raise InputError(
            f"{table.where(row)} repeats row {table.row_number(int(first_row[group[row]]))}: both are for "
            f"{describe(row)}. {remedy}"
        )
