"""Tables whose cells have types of their own: Excel and Parquet."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from essplan.io.files import optional_library, parsing
from essplan.io.tables.cells import Column, Sheet, collect, in_chunks, make_sheet
from essplan.io.tables.form import TableForm
from essplan.io.tables.headers import HEADER_SEARCH_ROWS, Row, Wanted, find_header, no_header
from essplan.model.checks import listed, suggestion
from essplan.model.errors import InputError
from essplan.model.limits import check_memory


def read_excel(path: Path, wanted: Sequence[Wanted], form: TableForm) -> Sheet:
    openpyxl = optional_library("openpyxl", extra="excel", path=path)
    with parsing(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it leaves out
        unpacked = sum(member.file_size for member in ZipFile(file).infolist())
        check_memory(f"{path}: reading it", 3 * unpacked, "Save it as Parquet.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        title, position = _choose_sheet(path, sheets, wanted, form)
        rows = islice(_rows(sheets[title]), position, None)
        header = next(rows)
        # Cells cannot slip sideways here, so those to the right of the header are only notes.
        chunks = in_chunks(path, (row[: len(header)] for row in rows), len(header), position + 2)
        return collect(path, header, chunks, position + 2)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    for row in sheet.iter_rows(values_only=True):
        yield [str(cell) if isinstance(cell, bool) else cell for cell in row]  # True would pass for 1.


def _choose_sheet(
    path: Path, sheets: dict[str, Any], wanted: Sequence[Wanted], form: TableForm
) -> tuple[str, int]:
    """The title of the sheet that holds the table, and the position of its header."""
    if form.sheet is not None and form.sheet not in sheets:
        raise InputError(
            f"{path} has no sheet {form.sheet!r} ({form.key}.sheet). {suggestion(form.sheet, sheets)}"
        )
    titles = list(sheets) if form.sheet is None else [form.sheet]
    tops = {title: list(islice(_rows(sheets[title]), HEADER_SEARCH_ROWS)) for title in titles}
    found = {title: at for title, rows in tops.items() if (at := find_header(rows, wanted)) is not None}
    if not found:
        raise no_header(path, [row for rows in tops.values() for row in rows], wanted)
    if len(found) > 1:
        raise InputError(
            f"{path}: the sheets {listed(found)} could each be meant. Name one in {form.key}.sheet."
        )
    return found.popitem()


def read_parquet(path: Path, wanted: Sequence[Wanted], form: TableForm) -> Sheet:
    if form.sheet is not None:
        raise InputError(f"{form.key}.sheet has no effect: {path} is not an Excel workbook. Remove it.")
    parquet = optional_library("pyarrow.parquet", extra="parquet", path=path)
    with parsing(path, "Parquet"), parquet.ParquetFile(path) as file:
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        if find_header([header], wanted) is None:
            raise no_header(path, [header], wanted)
        check_memory(f"{path}: reading it", 24 * file.metadata.num_rows * len(header), "Use fewer rows.")
        columns = [_column(file.read([name]).column(0)) for name in header]
    return make_sheet(path, header, columns, 1)


def _column(cells: Any) -> Column:
    import pyarrow

    if pyarrow.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pyarrow.types.is_boolean(cells.type) or pyarrow.types.is_null(cells.type):
        cells = cells.cast(pyarrow.string())
    encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    return Column(encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int32))
