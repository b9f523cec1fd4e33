"""Excel workbooks."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from essplan.io.files import optional_library, parsing
from essplan.io.tables.cells import Sheet, UnsavedFormula, collect, in_chunks
from essplan.io.tables.form import TableForm
from essplan.io.tables.header_row import HEADER_SEARCH_ROWS, HeaderSearch
from essplan.io.tables.headers import Row
from essplan.model.checks import listed, suggestion
from essplan.model.errors import InputError
from essplan.model.limits import check_memory


class SeveralSheets(InputError):
    names: Sequence[str] = ()  # of those that hold such a table
    others: Sequence[str] = ()  # that are not empty


def read_excel(path: Path, search: HeaderSearch, form: TableForm) -> Sheet:
    openpyxl = optional_library("openpyxl", extra="excel", path=path)
    with parsing(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it leaves out
        archive = ZipFile(file)
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                f"{path} is a ZIP archive but no Excel workbook. Unpack it, or save it as .xlsx."
            )
        unpacked = sum(member.file_size for member in archive.infolist())
        check_memory(f"{path}: reading it", 3 * unpacked, "Save it as Parquet.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(file, read_only=True) if _has_formulas(archive) else None
        # A script that cannot calculate saves zeros, and asks Excel to calculate on opening.
        stale = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name == "xl/workbook.xml"
        )

        def rows_of(title: str) -> Iterator[Row]:
            return _rows(book[title], None if formulas is None else formulas[title], stale)

        tops = {own.title: list(islice(rows_of(own.title), HEADER_SEARCH_ROWS)) for own in book.worksheets}
        title, position = _choose_sheet(path, tops, search, form)
        above, header = tops[title][:position], tops[title][position]
        for cell in header:
            if isinstance(cell, UnsavedFormula):
                raise InputError(f"{path}, row {position + 1}: {str(cell)!r} {cell.PROBLEM}")
        # A column may have cells but no name.
        width = max(map(len, tops[title][position:]))
        # Cells cannot slip sideways here, so those past `width` are notes.
        beside: list[tuple[int, Row]] = []
        rows = islice(rows_of(title), position + 1, None)
        header = [*header, *[None] * (width - len(header))]
        sheet = collect(path, above, header, in_chunks(rows, width, position + 2, beside))
    unread = [f"cells to the right of the table, first in row {beside[0][0]}"] if beside else []
    others = [name for name, top in tops.items() if name != title and any(map(any, top))]
    if others and form.sheet is None:
        unread.append(f"the sheet{'s' * (len(others) > 1)} {listed(others)}")
    return replace(sheet, name=title, unread=tuple(unread), day_zero=book.epoch)


def _has_formulas(archive: ZipFile) -> bool:
    sheets = (name for name in archive.namelist() if re.match(r"xl/worksheets/[^/]+$", name))
    return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets)


def _rows(sheet: Any, formulas: Any, stale: bool) -> Iterator[Row]:
    """`formulas` is the same sheet with formulas in place of their values, if the workbook has any."""
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    rows = sheet.iter_rows(values_only=True)
    if formulas is not None:
        formulas.reset_dimensions()
        pairs = zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
        rows = ([_saved(*cells, stale) for cells in zip(*pair, strict=True)] for pair in pairs)
    for row in rows:
        yield [str(cell) if isinstance(cell, bool) else cell for cell in row]  # True would pass for 1.


def _saved(cell: Any, formula: Any, stale: bool) -> object:
    lacks_value = cell.data_type != "str" if cell.value is None else stale and cell.value == 0
    if formula.data_type == "f" and lacks_value:
        return UnsavedFormula(getattr(formula.value, "text", formula.value))
    return cell.value


def _choose_sheet(
    path: Path, tops: dict[str, list[Row]], search: HeaderSearch, form: TableForm
) -> tuple[str, int]:
    """The title of the sheet that holds the table, and the position of its header."""
    if form.sheet is not None:
        if form.sheet not in tops:
            raise InputError(
                f"{path} has no sheet {form.sheet!r} ({form.key}.sheet). {suggestion(form.sheet, tops)}"
            )
        tops = {form.sheet: tops[form.sheet]}
    found = {title: at for title, rows in tops.items() if (at := search.find(rows)) is not None}
    if not found:
        rows = [row for rows in tops.values() for row in rows]
        for formula in (cell for row in rows for cell in row if isinstance(cell, UnsavedFormula)):
            raise InputError(f"{path}: {str(formula)!r} {formula.PROBLEM}")
        raise search.failure(path, rows)
    if len(found) > 1:
        error = SeveralSheets(
            f"{path}: the sheets {listed(found)} could each be meant. Name one in {form.key}.sheet."
        )
        error.names = list(found)
        error.others = [name for name, top in tops.items() if name not in found and any(map(any, top))]
        raise error
    return found.popitem()
