"""The one reader of tables: CSV as people really save it, Excel and Parquet."""

import os
from collections.abc import Sequence
from pathlib import Path

from essplan.io.files import checked_size
from essplan.io.tables.cells import Labels
from essplan.io.tables.clock import Stamps
from essplan.io.tables.delimited import read_delimited
from essplan.io.tables.form import TableForm
from essplan.io.tables.headers import Wanted
from essplan.io.tables.table import Table
from essplan.io.tables.typed import read_excel, read_parquet
from essplan.model.errors import InputError

__all__ = ["Labels", "Stamps", "Table", "TableForm", "read_table"]


def read_table(
    path: str | os.PathLike[str], columns: Sequence[Wanted], form: TableForm | None = None
) -> Table:
    """The table whose header holds `columns`; each is a name, or a tuple of names of which one is enough.

    Other columns are kept too. The file's first bytes, not its name, tell its format.
    """
    path, form = Path(path), form or TableForm()
    checked_size(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    reader = {b"PK\x03\x04": read_excel, b"PAR1": read_parquet}.get(start, read_delimited)
    return Table(path, reader(path, columns, form), form)
