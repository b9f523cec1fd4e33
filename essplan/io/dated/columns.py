"""A dated table's columns of time, and the cells of a series with their stamps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from essplan.io.dated.form import TimeForm
from essplan.io.dated.margins import fill_dates_down, take_margins, take_subtotals
from essplan.io.dated.periods import period_stamps, steps_a_day
from essplan.io.dated.time_columns import (
    DayColumns,
    find_date,
    find_day_columns,
    find_time_of_day,
    find_zone,
    mostly,
    shows_date,
)
from essplan.io.dated.times import Times, read_times
from essplan.io.dated.zones import Indices, Seconds
from essplan.io.tables import Table
from essplan.io.tables.cells import UnsavedFormula, is_blank
from essplan.io.tables.clock import DAY
from essplan.io.tables.numbers import is_missing, is_number, unit_in_cell
from essplan.io.tables.units import UNITS
from essplan.model.arrays import Floats


class Cells(NamedTuple):
    """One series. Its arrays have an entry for each cell, in the file's order."""

    name: str  # for messages
    rows: Indices  # of the table
    columns: Indices
    written: Seconds
    offset_minutes: Floats
    values: Floats  # as written; NaN where a cell is empty
    has_whole_days: bool  # Each row of the table is a day.


@dataclass
class Columns:
    roles: dict[int, str] = field(default_factory=dict)  # of those that hold no series
    zone_text: str = ""  # what the study, or else the rows under the header, say of the stamps
    date: int = 0
    days: list[DayColumns] = field(default_factory=list)  # if the table has a row for each day
    below: list[str] = field(default_factory=list)  # what the rows beside the header add to each name
    notes: list[tuple[str, ...]] = field(default_factory=list)  # rows that were taken off

    def having(self, role: str) -> list[int]:
        return sorted(position for position, own in self.roles.items() if own == role)

    def find_times(
        self, table: Table, free: Sequence[int], is_name: Callable[[int], bool] = lambda _: False
    ) -> None:
        """Gives the `free` columns of time their roles, and takes off the rows that have no date.

        A column whose header `is_name` of a series can only be one of a day's steps.
        """
        roles = self.roles

        def unnamed() -> list[int]:
            return [at for at in free if at not in roles and not is_name(at)]

        self.date = find_date(table, roles, unnamed())
        fill_dates_down(table, self.date)
        self.below = take_margins(table, self.date, self.notes, is_year=roles[self.date] == "year")
        self.zone_text = self.zone_text or self.below[self.date]
        roles |= dict.fromkeys(_other_tables(table, self.date), "another table")
        days = find_day_columns(table, [at for at in free if at not in roles])
        days = [day for day in days if holds_numbers(table, day.positions[-1], empty=True)]
        if not any(day.seconds is not None and len(day.positions) > 3 for day in days):
            find_time_of_day(table, roles, unnamed())
        find_zone(table, roles, unnamed())
        for position in self.having("time") + self.having("period"):
            take_subtotals(table, position)
        for position in self.having("end"):
            table.use_column(position)
        self.days = [] if {"timestamp", "time", "period"} & set(roles.values()) else days

    def times(self, table: Table, form: TimeForm) -> Times:
        times = read_times(table, self.roles, self.zone_text, form)
        if not self.days:
            return times
        side = self.days[0].side  # The headers say where in its step a time stands.
        return times._replace(written=times.written // DAY * DAY, side=side, spans=side == "start")


def holds_numbers(table: Table, position: int, *, empty: bool = False) -> bool:
    def is_value(cell: object) -> bool:
        return is_number(cell) or unit_in_cell(cell).lower() in UNITS or isinstance(cell, UnsavedFormula)

    cells = [cell for cell in table.sample(position, 20) if not is_missing(cell)]
    return mostly(cells, is_value) if cells else empty


def _other_tables(table: Table, date: int) -> list[int]:
    """The columns of tables that stand beside this one, with dates of their own."""
    width = len(table.headers)
    dated = [at for at in range(width) if at == date or shows_date(table, at)]
    starts = [
        at
        for before, at in pairwise(dated)
        if any(holds_numbers(table, own) for own in range(before + 1, at))
    ]
    found: list[int] = []
    for own in starmap(range, pairwise([0, *starts, width])):
        if date in own or not any(holds_numbers(table, at) for at in own):
            continue
        first = next(at for at in dated if at in own)
        is_shorter = (
            all(is_blank(table.cells(at, [len(table) - 1])[0]) for at in own)
            and table.rows_where(first, is_blank).mean() > 0.5
        )
        if is_shorter or (
            table.headers[first] == table.headers[date] and table.sample(first, 20) != table.sample(date, 20)
        ):
            found += own
    return found


def cells_of(
    table: Table,
    name: str,
    column: int | DayColumns,
    rows: Indices,
    values: Floats,
    times: Times,
    form: TimeForm,
) -> Cells:
    """From these rows' `values` [row, column]."""
    values = values.ravel()
    if isinstance(column, int):
        return Cells(
            name,
            rows,
            np.full(len(rows), column),
            times.written[rows],
            times.offset_minutes[rows],
            values,
            False,
        )
    count = len(column.positions)
    step, rows = np.tile(np.arange(count), len(rows)), rows.repeat(count)
    columns = np.array(column.positions)[step]
    midnight, offset = times.written[rows], times.offset_minutes[rows]
    if column.seconds is not None:
        return Cells(name, rows, columns, midnight + column.seconds[step], offset, values, True)
    # The columns for a day of 25 hours are empty or zero on the others.
    kept = ~np.isnan(values) & ((step < (steps_a_day(count) or count)) | (values != 0))
    if not kept.any():
        return Cells(name, rows, columns, midnight, offset, np.full(len(rows), np.nan), True)
    zone = times.zone or form.time_zone
    stamps = period_stamps(table, rows[kept], midnight[kept], step[kept], offset[kept], zone, form.key, count)
    return Cells(name, rows[kept], columns[kept], *stamps, values[kept], True)
