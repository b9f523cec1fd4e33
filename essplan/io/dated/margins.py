"""The rows of a dated table that hold no readings: further rows of the header, totals and notes."""

from collections.abc import Sequence

import numpy as np

from essplan.io.tables import Table
from essplan.io.tables.cells import UnsavedFormula, as_text, is_blank
from essplan.io.tables.clock import shows_time
from essplan.io.tables.margins import is_summary
from essplan.io.tables.numbers import is_missing, is_number
from essplan.io.tables.stamps import glance
from essplan.io.tables.units import split_unit

MOST_YEARS = 30  # from the middle of the history


def fill_dates_down(table: Table, date: int) -> None:
    """A report may give the date only beside each day's first time."""
    blank = table.rows_where(date, is_blank)
    if 2 * blank.sum() > len(table) and date + 1 < len(table.headers):
        table.fill_down(date, blank & table.rows_where(date + 1, shows_time))


def take_subtotals(table: Table, time: int) -> None:
    table.leave_out(table.rows_where(time, is_summary), "totals")


def take_margins(table: Table, date: int, notes: list[tuple[str, ...]], *, is_year: bool) -> list[str]:
    """Takes off the rows with no date, and adds those of text to `notes`.

    Returns what the rows beside the header add to each column's name.
    """

    def lacks_date(cell: object) -> bool:
        return not (
            as_text(cell)[:1].isdigit() or isinstance(cell, UnsavedFormula) or (not is_year and glance(cell))
        )

    undated = table.rows_where(date, lacks_date)
    width, dated = len(table.headers), np.flatnonzero(~undated)
    extra = []
    if table.title and len(row := table.title[-1]) == width and _holds_units(row, date):
        extra.append(row)
        table.use_title_row(len(table.title) - 1)
    if undated.any() and len(dated):
        rows = np.flatnonzero(undated).tolist()
        cells = zip(*(table.cells(position, rows) for position in range(width)), strict=True)
        understood = np.zeros(len(table), bool)
        for number, own in zip(rows, cells, strict=True):
            texts, has_numbers = tuple(map(as_text, own)), any(map(is_number, own))
            if number < dated[0] and not has_numbers:
                extra.append(texts)
                understood[number] = True
            elif has_numbers and dated[0] < number < dated[-1] and not any(map(is_summary, own)):
                undated[number] = False  # Readings with no date are refused.
            elif not has_numbers:
                notes.append(texts)
        table.leave_out(understood, None)
        table.leave_out(undated[~understood], "totals or notes")
    return [" ".join(row[position] for row in extra).strip() for position in range(width)]


def _holds_units(row: tuple[str, ...], date: int) -> bool:
    parts = [split_unit(text) for position, text in enumerate(row) if text and position != date]
    return len(parts) > 1 and all(unit and not rest for rest, unit in parts)


def take_empty_misdated(table: Table, date: int, readings: Sequence[int]) -> None:
    """A row with no reading does no harm, whatever its stamp."""
    rows = np.flatnonzero(table.rows_where(readings[0], is_missing)).tolist()
    for position in readings[1:]:
        rows = [row for row, cell in zip(rows, table.cells(position, rows), strict=True) if is_missing(cell)]
    years = [clock.year for cell in table.sample(date, 50) if (clock := glance(cell))]
    if not rows or not years:
        return
    cells, usual = table.cells(date, rows), np.median(years)
    odd = {cell for cell in set(cells) if not (clock := glance(cell)) or abs(clock.year - usual) > MOST_YEARS}
    misdated = np.zeros(len(table), bool)
    misdated[rows] = [cell in odd for cell in cells]
    table.leave_out(misdated, "empty")
