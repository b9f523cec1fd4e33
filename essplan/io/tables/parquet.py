"""Parquet files."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from essplan.io.files import optional_library, parsing
from essplan.io.tables.cells import Column, Packed, Sheet, make_sheet
from essplan.io.tables.form import TableForm
from essplan.io.tables.header_row import HEADER_SEARCH_ROWS, HeaderSearch
from essplan.model.checks import listed
from essplan.model.limits import check_memory


def read_parquet(path: Path, search: HeaderSearch, form: TableForm) -> Sheet:
    parquet = optional_library("pyarrow.parquet", extra="parquet", path=path)
    with parsing(path, "Parquet"), parquet.ParquetFile(path) as file:
        fields = list(file.schema_arrow)
        nested = [
            field.name for field in fields if getattr(field.type, "storage_type", field.type).num_fields
        ]
        names = [field.name for field in fields if field.name not in nested]
        check_memory(f"{path}: reading it", 24 * file.metadata.num_rows * len(names), "Use fewer rows.")
        columns = [_column(file.read([name]).column(0)) for name in names]
        for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
            # pandas keeps an index that counts only in the metadata.
            if isinstance(index, dict) and index["name"] is not None and str(index["name"]) not in names:
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == file.metadata.num_rows:
                    names.append(str(index["name"]))
                    columns.append(Column(Packed(numbers), np.arange(len(numbers), dtype=np.int32)))
        if len({len(column.codes) for column in columns}) > 1:
            raise ValueError("its columns differ in length")
    header = [re.sub(r"^__index_level_\d+__$", "", name) for name in names]  # pandas' index with no name
    tops = (column.cells(slice(HEADER_SEARCH_ROWS)) for column in columns)
    rows = [header, *zip(*tops, strict=True)]
    if search.find(rows) is None:
        raise search.failure(path, rows)
    unread = (f"the nested columns {listed(nested)}",) if nested else ()
    return replace(make_sheet(path, (), header, columns, 1), unread=unread)


def _column(cells: Any) -> Column:
    import pyarrow

    cells, types = cells.combine_chunks(), pyarrow.types
    if types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if isinstance(cells.type, pyarrow.BaseExtensionType):  # such as UUIDs
        cells = pyarrow.array([None if cell is None else str(cell) for cell in cells.to_pylist()], "string")
    if types.is_boolean(cells.type) or types.is_null(cells.type) or "binary" in str(cells.type):
        with suppress(pyarrow.ArrowInvalid):  # Some programs do not mark their text as text.
            cells = cells.cast(pyarrow.string())
    if types.is_floating(cells.type):
        values, codes = np.unique(cells.to_numpy(zero_copy_only=False).astype(float), return_inverse=True)
        return Column(
            Packed([None if value != value else value for value in values.tolist()]), codes.astype(np.int32)
        )
    encoded = cells.dictionary_encode(null_encoding="encode")
    try:
        distinct = encoded.dictionary.to_pylist()
    except (OverflowError, ValueError):
        distinct = list(map(_value, encoded.dictionary))
    return Column(Packed(distinct), encoded.indices.to_numpy().astype(np.int32))


def _value(cell: Any) -> object:
    """A time that Python cannot hold, such as an open end in the year 9999, matters only if it is read."""
    try:
        return cell.as_py()
    except (OverflowError, ValueError):
        return f"{cell.type} out of range"
