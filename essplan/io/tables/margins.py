"""Rows that belong to a table's layout and not to its data: units below the header, totals at the end."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from essplan.io.tables.cells import Sheet, is_blank, without_rows
from essplan.io.tables.headers import squeezed
from essplan.model.errors import InputError

_POWER = r"[km]?(?:w|var|va)h?"
_UNIT = rf"{_POWER}|k?a|[μum]?s|ohms?|ω"
_SAME = {"ω": "ohm", "ohms": "ohm", "μs": "us"}
_NO_UNIT = r"|h|hhmm(?:ss)?|pu|text"
_TOTAL = r"(?:grand)?totals?|totale|sum|summe|somme|suma|gesamt"


def without_margins(path: Path, sheet: Sheet) -> tuple[Sheet, list[str]]:
    """The sheet's data, and warnings about what was left out."""
    margin = np.zeros(len(sheet.row_numbers), bool)
    warnings = []
    if len(margin) > 1 and _holds_units(path, sheet):
        margin[0] = True
    if len(margin) > 1 + margin[0] and _holds_totals(sheet):
        margin[-1] = True
        warnings.append(f"{path}, row {sheet.row_numbers[-1]} was taken for a row of totals, and left out.")
    if margin.any():
        columns = [without_rows(column, margin) for column in sheet.columns]
        sheet = replace(sheet, columns=columns, row_numbers=sheet.row_numbers[~margin])
    return sheet, warnings


def _holds_units(path: Path, sheet: Sheet) -> bool:
    """Only a header gives a column's unit, so a row of units must agree with it."""
    cells = [values[codes[0]] for values, codes in sheet.columns]
    if not all(re.fullmatch(f"{_UNIT}|{_NO_UNIT}", squeezed(cell)) for cell in cells):
        return False
    for header, cell in zip(sheet.headers, cells, strict=True):
        if not _agrees(squeezed(cell), squeezed(header)):
            raise InputError(
                f"{path}, row {sheet.row_numbers[0]} gives the unit {cell!r}, which the name of its column "
                f"{header!r} does not end in. Units are read from the header: put the right one there, "
                "and remove this row."
            )
    return True


def _agrees(unit: str, header: str) -> bool:
    if not re.fullmatch(_UNIT, unit):
        return True
    named = re.search(f"(?:{_POWER if re.fullmatch(_POWER, unit) else _UNIT})$", header)
    meant = named[0] if named else "kw"  # A column that is named for a bus holds kW.
    return _SAME.get(unit, unit) == _SAME.get(meant, meant)


def _holds_totals(sheet: Sheet) -> bool:
    """The word, and a gap that the row above does not have: a bus may be called Total too."""
    above, last = ([values[codes[row]] for values, codes in sheet.columns] for row in (-2, -1))
    word = squeezed(next(cell for cell in last if not is_blank(cell)))
    has_gap = any(is_blank(cell) and not is_blank(upper) for upper, cell in zip(above, last, strict=True))
    return has_gap and word not in map(squeezed, above) and bool(re.fullmatch(_TOTAL, word))
