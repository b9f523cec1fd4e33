"""All of a result's tables as one Excel workbook."""

import re
from importlib.util import find_spec
from math import isfinite
from typing import IO, Any

from essplan.model.errors import InputError
from essplan.model.result import Result

WORKBOOK = "result.xlsx"
WORKBOOK_MARK = b"The tables of a result of essplan"  # the archive's comment, which Excel drops when it saves
MOST_ROWS = 1_048_575  # of a sheet, under its header
# What XML cannot hold, and text that would be read as such a letter's escape.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def require_excel() -> None:
    if find_spec("openpyxl") is None:
        raise InputError("An Excel workbook needs the package openpyxl. Install it: pip install openpyxl")


def write_workbook(result: Result, file: IO[bytes]) -> None:
    """A sheet for each table that has rows. One that is too long goes on in further sheets."""
    from zipfile import ZIP_DEFLATED, ZipFile

    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    from essplan.io.result_frames import frame, frame_names

    book = Workbook(write_only=True)
    book.properties.creator = "essplan"
    for name in frame_names(result):
        table = frame(result, name)
        for part, start in enumerate(range(0, max(len(table), name == "works"), MOST_ROWS), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            sheet.freeze_panes = "A2"
            for at, column in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(at)].width = max(12, len(column) + 2)
            sheet.append(list(table.columns))
            for row in table[start : start + MOST_ROWS].itertuples(index=False, name=None):
                sheet.append([_cell(sheet, value) for value in row])
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        archive.comment = WORKBOOK_MARK
        ExcelWriter(book, archive).write_data()


def _cell(sheet: Any, value: object) -> object:
    if isinstance(value, float) and not isfinite(value):
        return None if value != value else str(value)
    if not isinstance(value, str):
        return value
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
    if not text.startswith(("=", "#")):
        return text or None
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # and no formula or error
    return cell
