"""Finding a table's header row: by the columns that it names, or by the dates that stand below it."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, starmap, takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

from essplan.io.tables import words
from essplan.io.tables.cells import as_text, is_blank
from essplan.io.tables.clock import shows_time
from essplan.io.tables.headers import (
    OTHER_UNITS,
    Row,
    Wanted,
    is_unit_row,
    missing_columns,
    squeezed,
    with_unit,
)
from essplan.io.tables.numbers import is_number
from essplan.io.tables.stamps import glance, is_plain_number
from essplan.io.tables.units import split_unit
from essplan.model.checks import listed
from essplan.model.errors import InputError

HEADER_SEARCH_ROWS = 100
_EDGE_COLUMNS = 20  # at each side of a table, among which the time is sought
_LEAST_RUN = 3  # rows with a date, which a title seldom has
_MOST_HEADER_ROWS = 5


class HeaderSearch(NamedTuple):
    """The header is the first row that names all `wanted` columns.

    Failing that, in a table that may be `dated`, it stands above the first run of rows with a date.
    """

    wanted: Sequence[Wanted] = ()
    dated: bool = False

    def find(self, rows: Sequence[Row]) -> int | None:
        """Its position among a file's first rows."""
        if self.wanted and (index := _naming(rows, self.wanted)) is not None:
            return index
        if not self.dated:
            return None
        if (found := _first_dated_row(rows)) is not None:
            return None if _is_dated_across(rows[found[0]]) else _header_above(rows, *found)
        # The date may be in parts, or else the header lets a message quote the cell that is wrong.
        for index, row in enumerate(rows[:-1]):
            texts = [as_text(cell) for cell in row if not is_blank(cell)]
            named = any(words.plain(text) in ("timestamp", "datetime", "date time") for text in texts)
            in_parts = all(any(map(words.CALENDAR[part].are_in, texts)) for part in ("month", "day"))
            if len(texts) > 1 and (named or in_parts):
                return index
        return None

    def failure(self, path: Path, rows: Sequence[Row]) -> InputError:
        """The error for rows among which there is none."""
        if self.dated and (found := _first_dated_row(rows)) is not None:
            if _is_dated_across(rows[found[0]]):
                return InputError(
                    f"{path}: its dates run along row {found[0] + 1}. Transpose the table, so that they run "
                    "down."
                )
            return InputError(
                f"{path}: its readings begin in row {found[0] + 1}, and no row above names their columns. "
                f"{_first_row(rows)} Add a header."
            )
        if self.wanted:
            return _lacking(path, rows, self.wanted)
        if sum(bool(_width(row)) for row in rows) == 1:
            return InputError(f"{path} has a header but no rows.")
        return InputError(
            f"{path}: no column holds dates in its first {HEADER_SEARCH_ROWS} rows. {_first_row(rows)} "
            "Give each row a timestamp, such as 2024-03-31 07:15, or a date."
        )


def _naming(rows: Sequence[Row], wanted: Sequence[Wanted]) -> int | None:
    """One cell alone is a title."""
    for index, (row, below) in enumerate(zip_longest(rows, rows[1:], fillvalue=())):
        if is_unit_row(below):
            row = list(starmap(with_unit, zip_longest(row, below)))
        if sum(bool(squeezed(cell)) for cell in row) > 1 and not missing_columns(row, wanted):
            return index
    return None


def _lacking(path: Path, rows: Sequence[Row], wanted: Sequence[Wanted]) -> InputError:
    """Says what the likeliest header row lacks."""
    best = min(rows, key=lambda row: len(missing_columns(row, wanted)), default=())
    missing = missing_columns(best, wanted)
    if len(missing) in (0, len(wanted)):
        return InputError(
            f"{path} has no header row with the columns {', '.join(missing_columns((), wanted))} in its "
            f"first {HEADER_SEARCH_ROWS} rows. {_first_row(rows)} Add such a row, or rename the columns."
        )
    found = [str(cell).strip() for cell in best if squeezed(cell)]
    spare = [cell for cell in found if len(missing_columns([cell], wanted)) == len(wanted)]
    remedy = _renaming(missing[0], spare)
    return InputError(
        f"{path} has no column {listed(missing)}; its header holds {listed(found, 12)}. {remedy}"
    )


def _first_row(rows: Sequence[Row]) -> str:
    """A sentence that quotes the first row of several cells."""
    filled = [cells for row in rows if (cells := [str(cell).strip() for cell in row if squeezed(cell)])]
    return (
        f"It begins with {listed(min(filled, key=lambda cells: len(cells) < 2))}."
        if filled
        else "It is blank."
    )


def _renaming(name: str, spare_headers: Sequence[str]) -> str:
    from difflib import get_close_matches

    stem, _, unit = name.rpartition("_")
    for header in spare_headers:
        if unit in OTHER_UNITS and squeezed(header) == squeezed(stem):
            choices = listed(f"{stem}_{other}" for other in OTHER_UNITS[unit])
            return f"{header!r} names no unit. Rename it to one of {choices}."
    close = get_close_matches(name, spare_headers, n=1)
    return f"If {close[0]!r} holds {name}, rename it." if close else "Add or rename a column."


def _first_dated_row(rows: Sequence[Row]) -> tuple[int, int, int] | None:
    """Its position, the column of its date, and the number of columns that such rows fill."""
    dated = {
        (index, column): is_plain_number(cell)
        for index, row in enumerate(rows)
        for column, cell in enumerate(row)
        if len(row) > 1 and not _EDGE_COLUMNS <= column < len(row) - _EDGE_COLUMNS and glance(cell)
    }
    score: Counter[int] = Counter()
    for (_, column), is_numeric in dated.items():
        score[column] += 1 if is_numeric else 3  # A meter's number may look like Unix time.
    if not score:
        return None
    column = score.most_common(1)[0][0]
    for index, row in enumerate(rows):  # The date may stand only beside each day's first time.
        if (index - 1, column) in dated and len(row) > column + 1 and is_blank(row[column]):
            dated |= {(index, column): False} if shows_time(row[column + 1]) else {}
    filled = [index for index, row in enumerate(rows) if not all(map(is_blank, row))]
    runs = [list(run) for has_date, run in groupby(filled, lambda at: (at, column) in dated) if has_date]

    def holds_readings(run: list[int]) -> bool:
        others = (cell for index in run for at, cell in enumerate(rows[index]) if at != column)
        return len(run) >= _LEAST_RUN and any(map(is_number, others))

    run = next(filter(holds_readings, runs), max(reversed(runs), key=len))
    widths = sorted(_width(rows[index]) for index in run)
    return run[0], column, widths[len(widths) // 2]


def _header_above(rows: Sequence[Row], first: int, column: int, width: int) -> int | None:
    """The nearest row that is wide enough, unless that only adds units or further names to one above it."""
    wide = [
        index
        for index in reversed(range(first))
        if len(row := rows[index]) > column and 2 * _width(row) > max(width, 2) and not glance(row[column])
    ]

    def rank(index: int) -> tuple[bool, bool]:
        texts = list(map(as_text, rows[index]))
        time = texts.pop(column)
        only_units = not any(split_unit(text.strip("-"))[0] for text in texts)
        only_words = not time and not any(
            word[0].isdigit() for word in words.plain(" ".join(texts)).split()
        )  # such as Import and Export
        names_time = width > 2 and words.TIME.are_in(time) and not any(map(_is_date, texts))
        return only_units or only_words, not names_time

    # A title is mostly narrower than the header, stands apart, or holds dates.
    above = takewhile(
        lambda at: not any(_is_date(as_text(cell)) for cell in rows[at]), wide[1:_MOST_HEADER_ROWS]
    )
    joined = [
        index
        for index in (*wide[:1], *above)
        if _width(rows[index]) >= _width(rows[wide[0]]) and all(map(_width, rows[index : wide[0]]))
    ]
    return min(joined, key=rank, default=None)


def _is_dated_across(row: Row) -> bool:
    return len(row) > 7 and all(_is_date(as_text(cell)) for cell in row[-6:-1])


def _is_date(text: str) -> bool:
    return not is_plain_number(text) and glance(text) is not None


def _width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if not is_blank(cell)), default=0)
