"""The one reader of tables: CSV as people really save it, Excel and Parquet."""

import os
from collections.abc import Sequence
from pathlib import Path

from essplan.io.files import checked_size
from essplan.io.tables.cells import Labels
from essplan.io.tables.delimited import read_delimited
from essplan.io.tables.excel import read_excel
from essplan.io.tables.form import TableForm
from essplan.io.tables.header_row import HeaderSearch
from essplan.io.tables.headers import Wanted
from essplan.io.tables.margins import leave_out_repeats, trim_margins
from essplan.io.tables.parquet import read_parquet
from essplan.io.tables.stamps import Stamps
from essplan.io.tables.table import Table
from essplan.model.errors import InputError

__all__ = ["HeaderSearch", "Labels", "Stamps", "Table", "TableForm", "find_table", "read_table"]


def read_table(
    path: str | os.PathLike[str], columns: Sequence[Wanted], form: TableForm | None = None
) -> Table:
    """The table whose header holds `columns`; each is a name, or a tuple of names of which one is enough.

    Other columns are kept too. Rows of units and of totals are taken off.
    """
    table = find_table(Path(path), HeaderSearch(columns), form or TableForm())
    trim_margins(table)
    return table


def find_table(path: Path, search: HeaderSearch, form: TableForm) -> Table:
    """All rows below the header that `search` finds. A file's first bytes, not its name, tell its format."""
    checked_size(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    reader = {b"PK\x03\x04": read_excel, b"PAR1": read_parquet}.get(start, read_delimited)
    if form.sheet is not None and reader is not read_excel:
        raise InputError(f"{form.key}.sheet has no effect: {path} is not an Excel workbook. Remove it.")
    sheet = reader(path, search, form)
    table = Table(path, sheet, form)
    leave_out_repeats(table, dict(sheet.too_wide))
    return table
