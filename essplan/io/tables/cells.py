"""A table's cells, held as each column's distinct values and a code for each row.

Long tables repeat their names and times, so each is stored and parsed only once.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from essplan.io.tables.headers import Row
from essplan.model.arrays import Bools, Ints
from essplan.model.errors import InputError

_CHUNK_CELLS = 4000  # Few enough to stay in the cache, and to be freed before a garbage collection sees them.

Chunk = Sequence[Sequence[Any]]  # some rows, as [column][row]


class Labels(NamedTuple):
    """A column of names: row `i` holds `names[codes[i]]`. Names are in the order of their first row."""

    names: tuple[str, ...]
    codes: Ints

    def tolist(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]


class Column(NamedTuple):
    values: list[Any]  # text; from Excel and Parquet also numbers, dates and times
    codes: Ints


@dataclass(frozen=True, eq=False)
class Sheet:
    headers: tuple[str, ...]
    columns: list[Column]
    row_numbers: Ints  # as a spreadsheet shows them
    delimiter: str | None = None
    guessed_encoding: str | None = None


class BadCell(Exception):
    """The value at `index` of a column's distinct values cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def collect(path: Path, header: Row, chunks: Iterable[Chunk], first_number: int) -> Sheet:
    """The sheet of the rows in `chunks`, which follow `header` and start at row `first_number`."""
    indexes: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in header]
    codes: list[list[Ints]] = [[np.empty(0, np.int32)] for _ in header]
    for chunk in chunks:
        for cells, index, parts in zip(chunk, indexes, codes, strict=True):
            parts.append(np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)))
    pairs = zip(indexes, codes, strict=True)
    return make_sheet(
        path, header, [Column(list(index), np.concatenate(parts)) for index, parts in pairs], first_number
    )


def in_chunks(path: Path, rows: Iterable[Row], width: int, first_number: int) -> Iterator[Chunk]:
    """Short rows are filled up with empty cells."""
    rows = iter(rows)
    while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 100))):
        if max(map(len, chunk)) > width:
            _check_overhang(path, chunk, width, first_number)
        columns = list(zip_longest(*chunk, fillvalue=""))[:width]
        yield columns + [("",) * len(chunk)] * (width - len(columns))
        first_number += len(chunk)


def make_sheet(path: Path, header: Row, columns: Sequence[Column], first_number: int) -> Sheet:
    """A sheet without its empty rows."""
    empty: Bools = np.ones(len(columns[0].codes), bool)
    for values, codes in columns:
        if empty.any():
            empty &= np.fromiter(map(is_blank, values), bool, len(values))[codes]
    if empty.all():
        raise InputError(f"{path} has a header but no rows.")
    if empty.any():
        columns = [without_rows(column, empty) for column in columns]
    headers = tuple("" if cell is None else str(cell).strip() for cell in header)
    return Sheet(headers, list(columns), (np.flatnonzero(~empty) + first_number).astype(np.int32))


def without_rows(column: Column, rows: Bools) -> Column:
    codes = column.codes[~rows]
    used = np.bincount(codes, minlength=len(column.values)) > 0
    values = [value for value, keep in zip(column.values, used.tolist(), strict=True) if keep]
    return Column(values, (np.cumsum(used, dtype=np.int32) - np.int32(1))[codes])


def _check_overhang(path: Path, rows: Sequence[Row], width: int, first_number: int) -> None:
    for number, row in enumerate(rows, first_number):
        if not all(map(is_blank, row[width:])):
            raise InputError(
                f"{path}, row {number} has {len(row)} cells, but the header has {width}. Name each column, "
                "and put quotes round any name or number that holds the separator."
            )
