"""A table's cells, held as each column's distinct values and a code for each row.

Long tables repeat their names and times, so each is stored and parsed only once.
"""

import pickle
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, compress, count, islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from essplan.io.tables.headers import Row
from essplan.model.arrays import Bools, Ints
from essplan.model.errors import InputError

_CHUNK_CELLS = 4000  # Few enough to stay in the cache, and to be freed before a garbage collection sees them.
_LOOSE_VALUES = 400_000  # held as Python objects while a table is read, over all its columns
_MOST_TOO_WIDE = 100_000

EXCEL_DAY_ZERO = datetime(1899, 12, 30)

Chunk = Sequence[Sequence[Any]]  # some rows, as [column][row]


class Labels(NamedTuple):
    """A column of names: row `i` holds `names[codes[i]]`. Names are in the order of their first row."""

    names: tuple[str, ...]
    codes: Ints

    def tolist(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]


class UnsavedFormula(str):
    """The text of a formula whose value the workbook does not hold."""

    PROBLEM = "is a formula with no saved value. Open the workbook in a spreadsheet program, and save it."


class Packed:
    """Values that are unpacked only while they are used: a number as an object takes ten times its text."""

    def __init__(self, values: Iterable[Any] = ()) -> None:
        self._parts: list[bytes] = []
        self._count = 0
        self.extend(list(values))

    def extend(self, values: list[Any]) -> None:
        self._parts.append(pickle.dumps(values))
        self._count += len(values)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(map(pickle.loads, self._parts))


class Column(NamedTuple):
    values: Packed  # text; from Excel and Parquet also numbers, dates and times. Some may repeat.
    codes: Ints

    def cells(self, rows: slice | Sequence[int]) -> list[Any]:
        codes = self.codes[rows if isinstance(rows, slice) else list(rows)].tolist()
        values = list(islice(self.values, max(codes, default=0) + 1))
        return [values[code] for code in codes]


@dataclass(frozen=True, eq=False)
class Sheet:
    above: tuple[tuple[str, ...], ...]  # the rows before the header
    headers: tuple[str, ...]
    columns: list[Column]
    row_numbers: Ints  # as a spreadsheet shows them
    unread: tuple[str, ...] = ()  # what else the file holds, in words
    name: str = ""  # in its workbook
    delimiter: str | None = None
    guessed_encoding: str | None = None
    day_zero: datetime = EXCEL_DAY_ZERO  # from which day numbers count
    too_wide: tuple[tuple[int, Row], ...] = ()  # rows with more cells than the header, and their numbers


class BadCell(Exception):
    """The value at `index` of a column's distinct values cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        self.index, self.problem = index, problem


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def as_text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


class _Collector:
    """Numbers a column's distinct values, unless they turn out to be many and to repeat seldom."""

    def __init__(self, most_loose: int) -> None:
        self._values, self._codes, self._most_loose = Packed(), array("i"), most_loose
        self._index: dict[Any, int] | None = defaultdict(count().__next__)

    def add(self, cells: Sequence[Any]) -> None:
        if self._index is None:
            self._codes.frombytes(
                np.arange(len(self._values), len(self._values) + len(cells), dtype=np.intc).tobytes()
            )
            self._values.extend(list(cells))
            return
        self._codes.extend(map(self._index.__getitem__, cells))
        if len(self._index) > self._most_loose:
            self._values.extend(list(self._index))
            self._index.clear()  # Its count goes on.
            if 2 * len(self._values) > len(self._codes):
                self._index = None

    def column(self) -> Column:
        self._values.extend(list(self._index or ()))
        return Column(self._values, np.asarray(self._codes, np.int32))


def collect(path: Path, above: Sequence[Row], header: Row, chunks: Iterable[Chunk]) -> Sheet:
    """The sheet of the rows in `chunks`, which follow `header`."""
    collectors = [_Collector(_LOOSE_VALUES // len(header)) for _ in header]
    for chunk in chunks:
        for collector, cells in zip(collectors, chunk, strict=True):
            collector.add(cells)
    return make_sheet(path, above, header, [collector.column() for collector in collectors], len(above) + 2)


def in_chunks(
    rows: Iterable[Row], width: int, first_number: int, too_wide: list[tuple[int, Row]]
) -> Iterator[Chunk]:
    """Short rows are filled up with empty cells. Long ones are cut, and noted in `too_wide`."""
    rows = iter(rows)
    while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 100))):
        if max(map(len, chunk)) > width and len(too_wide) < _MOST_TOO_WIDE:
            numbered = enumerate(chunk, first_number)
            too_wide += [(number, row) for number, row in numbered if not all(map(is_blank, row[width:]))]
        columns = list(zip_longest(*chunk, fillvalue=""))[:width]
        yield columns + [("",) * len(chunk)] * (width - len(columns))
        first_number += len(chunk)


def make_sheet(
    path: Path, above: Sequence[Row], header: Row, columns: Sequence[Column], first_number: int
) -> Sheet:
    """A sheet without its empty rows."""
    empty: Bools = np.ones(len(columns[0].codes), bool)
    for values, codes in columns:
        if empty.any():
            empty &= np.fromiter(map(is_blank, values), bool, len(values))[codes]
    if empty.all():
        raise InputError(f"{path} has a header but no rows.")
    if empty.any():
        columns = [without_rows(column, empty) for column in columns]
    *title, headers = (tuple(map(as_text, row)) for row in (*above, header))
    return Sheet(
        tuple(title), headers, list(columns), (np.flatnonzero(~empty) + first_number).astype(np.int32)
    )


def without_rows(column: Column, rows: Bools) -> Column:
    codes = column.codes[~rows]
    used = np.bincount(codes, minlength=len(column.values)) > 0
    values = Packed(compress(column.values, used.tolist()))
    return Column(values, (np.cumsum(used, dtype=np.int32) - np.int32(1))[codes])
