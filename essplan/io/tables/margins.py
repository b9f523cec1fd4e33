"""Rows that belong to a table's layout and not to its data: units below the header, totals at the end."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count

import numpy as np

from essplan.io.tables.cells import BadCell, as_text, is_blank
from essplan.io.tables.headers import POWER_UNIT, UNIT, Row, is_unit_row, squeezed, with_unit
from essplan.io.tables.numbers import is_number, parse_numbers, proven_mark
from essplan.io.tables.table import Table
from essplan.model.errors import InputError

_SAME = {"ω": "ohm", "ohms": "ohm", "μs": "us"}
_SUMMARY = re.compile(
    r"\W*(?:(?:grand|sub|zwischen|daily|monthly|tages) ?)?"
    r"(?:tota(?:ls?|le|al|ux)|sum(?:m[ae]|a)?|som(?:m[ae])?|gesamt\w*|razem|average|mean|mittel\w*|moyenne"
    r"|(?:max|min)(?:imum)?)\b",
    re.IGNORECASE,
)
_MOST_SUMMARY_ROWS = 6


def is_summary(cell: object) -> bool:
    """Whether it begins with a word such as Total or Maximum."""
    return bool(_SUMMARY.match(as_text(cell).replace("_", " ")))


def trim_margins(table: Table) -> None:
    _take_unit_row(table)
    _check_unit_column(table)
    data_rows = len(table)
    while data_rows > max(1, len(table) - _MOST_SUMMARY_ROWS) and _is_footer(table, data_rows - 1):
        data_rows -= 1
    table.leave_out(np.arange(len(table)) >= data_rows, "totals or notes")


def leave_out_repeats(table: Table, too_wide: Mapping[int, Row]) -> None:
    """The header and its title may come again, as where files were joined. Only a title may be too wide."""
    repeats = np.full(len(table), any(table.headers))
    for position, header in enumerate(table.headers):
        if header and repeats.any():
            repeats &= table.rows_where(position, {header, f"\ufeff{header}"}.__contains__)
    near = [
        row for at in np.flatnonzero(repeats).tolist() for row in range(max(at - len(table.title), 0), at)
    ]
    columns = (table.cells(position, near) for position in range(len(table.headers)))
    cells = dict(zip(map(table.row_number, near), zip(*columns, strict=True), strict=True)) | dict(too_wide)
    titles = []
    for header_number in map(table.row_number, np.flatnonzero(repeats).tolist()):
        for number, first in zip(count(header_number - 1, -1), reversed(table.title)):
            texts = tuple(map(as_text, cells.get(number, ())))
            if any(map(is_number, texts)) and texts[:1] != first[:1] and number not in too_wide:
                break
            titles.append(number)
            table.later_titles.setdefault(header_number, []).insert(0, texts)
    for number in sorted(too_wide.keys() - titles):
        remedy = "Name each column, and put quotes round any name or number that holds the separator."
        if not any(map(is_number, too_wide[number])):
            remedy = "If another table begins there, save that as a second file."
        raise InputError(
            f"{table.path}, row {number} has {len(too_wide[number])} cells, but the header has "
            f"{len(table.headers)}. {remedy}"
        )
    table.leave_out(
        repeats | table.number_is_in(titles), "the title and header again" if titles else "the header again"
    )


def _take_unit_row(table: Table) -> None:
    """A row of units must agree with the headers that name one."""
    cells = table.row(0)
    if len(table) == 1 or not is_unit_row(cells):
        return
    table.rename([str(with_unit(*pair)) for pair in zip(table.headers, cells, strict=True)])
    for header, cell in zip(table.headers, cells, strict=True):
        if not _agrees(squeezed(cell), squeezed(header)):
            raise InputError(
                f"{table.where(0)} gives the unit {cell!r}, which the name of its column {header!r} does not "
                "end in. Put the right unit in the header, and remove this row."
            )
    table.leave_out(np.arange(len(table)) == 0, None)


def _check_unit_column(table: Table) -> None:
    if not table.has("unit"):
        return
    named = [header for header in map(squeezed, table.headers) if re.search(f"{POWER_UNIT}$", header)]

    def disagrees(cell: object) -> bool:
        unit = squeezed(cell)
        return bool(named and re.fullmatch(POWER_UNIT, unit)) and not any(_agrees(unit, one) for one in named)

    for row in np.flatnonzero(table.rows_where("unit", disagrees)):
        table.refuse(
            int(row), "unit", "is not the unit in the header. Convert the row, or correct the header."
        )


def _agrees(unit: str, header: str) -> bool:
    unit = unit[-3:] if unit.endswith(("kwh", "mwh")) else unit  # as in EUR/MWh
    if not re.fullmatch(UNIT, unit):
        return True
    named = re.search(f"(?:{POWER_UNIT if re.fullmatch(POWER_UNIT, unit) else UNIT})$", header)
    return named is not None and _SAME.get(unit, unit) == _SAME.get(named[0], named[0])


def _is_footer(table: Table, row: int) -> bool:
    """A comment; or a word such as Total, with a gap or a sum, as a bus may be called that too."""
    first, cells = table.row(0), table.row(row)
    filled = [position for position, cell in enumerate(cells) if not is_blank(cell)]
    word = cells[filled[0]]
    if len(filled) == 1 < len(cells) - 1 and re.match(r"#|```|\S+ \S+ \S", as_text(word)):
        return True
    has_gap = any(is_blank(cell) and not is_blank(top) for top, cell in zip(first, cells, strict=True))
    is_name = table.rows_where(filled[0], lambda cell: cell == word).sum() > 1
    return is_summary(word) and not is_name and (has_gap or _adds_up(table, row))


def _adds_up(table: Table, row: int) -> bool:
    """Whether the row's last number is the sum of two or more above it."""
    position = max((at for at, cell in enumerate(table.row(row)) if is_number(cell)), default=None)
    cells = [] if position is None else table.cells(position, slice(row + 1))
    if len(cells) < 3 or not all(map(is_number, cells)):
        return False
    mark = proven_mark(cells) or "."
    with suppress(BadCell):
        *parts, total = parse_numbers(cells, mark, percent=True)
        return bool(np.isclose(sum(parts), total, rtol=1e-4))
    return False
