"""A result's schedules as CSV tables, and back."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np

from essplan.io.writing import csv_line, unguarded
from essplan.model.arrays import Floats
from essplan.model.result import Schedules, Unserved
from essplan.model.scenarios import step_times

CHUNK_ROWS = 8192
UNSERVED = "unserved.csv"
UNSERVED_COLUMNS = tuple(field.name for field in fields(Unserved))


@dataclass(frozen=True)
class ArrayTable:
    """Arrays of one shape, with a row for each element."""

    axes: tuple[str, ...]
    columns: tuple[str, ...]  # fields of `Schedules`


ARRAY_TABLES = {
    "dispatch_plans.csv": ArrayTable(
        ("day", "step"), ("plan_kw", "plan_without_storage_kw", "block1_plan_kw")
    ),
    "lder.csv": ArrayTable(("scenario", "step"), ("leftover_kw", "lder")),
    "connection.csv": ArrayTable(("scenario", "step"), ("connection_kw", "connection_without_storage_kw")),
    "schedules.csv": ArrayTable(("scenario", "step", "battery"), ("p_kw", "q_kvar", "energy_kwh")),
}
AXIS_COLUMNS = {
    "day": ("day_type",),
    "scenario": ("day_type", "scenario"),
    "step": ("time",),
    "battery": ("battery", "bus"),
}
TABLES = (*ARRAY_TABLES, UNSERVED)
TABLE_FIELDS = (*(column for table in ARRAY_TABLES.values() for column in table.columns), "unserved")


def table_chunks(name: str, schedules: Schedules) -> Iterator[bytes]:
    if name == UNSERVED:
        yield csv_line(UNSERVED_COLUMNS).encode()
        cell = cache(lambda text: csv_line([text])[:-1])
        yield "".join(
            f"{cell(one.day_type)},{cell(one.scenario)},{one.time},{cell(one.bus)},{one.p_kw},{one.q_kvar}\n"
            for one in schedules.unserved
        ).encode()
        return
    table = ARRAY_TABLES[name]
    yield csv_line([*_key_columns(table), *table.columns]).encode()
    keys = map(b",".join, product(*(_axis_labels(axis, schedules) for axis in table.axes)))
    arrays = [np.ravel(getattr(schedules, column)) for column in table.columns]
    for start in range(0, len(arrays[0]), CHUNK_ROWS):
        cells = [_cells(array[start : start + CHUNK_ROWS]) for array in arrays]
        rows = zip(islice(keys, CHUNK_ROWS), *cells, strict=True)
        yield b"\n".join(map(b",".join, rows)) + b"\n"


def read_table_fields(name: str, data: bytes, sizes: Mapping[str, int]) -> dict[str, Any]:
    """The fields of `Schedules` in one table. `sizes` gives the length of each axis."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if name == UNSERVED:
        return {"unserved": tuple(map(_unserved, csv.DictReader(lines)))}
    table, header = ARRAY_TABLES[name], next(csv.reader(lines), [])
    shape = [sizes[axis] for axis in table.axes]
    values = np.empty((0, len(table.columns)))
    has_gaps = any(gap in data for gap in (b",,", b",\n", b",\r"))
    if all(shape):
        values = np.loadtxt(
            lines,
            delimiter=",",
            quotechar='"',
            comments=None,
            usecols=[header.index(column) for column in table.columns],
            converters=(lambda cell: float(cell or "nan")) if has_gaps else None,
            ndmin=2,
        )
    return {column: values[:, at].reshape(shape).copy() for at, column in enumerate(table.columns)}


def _key_columns(table: ArrayTable) -> list[str]:
    return [column for axis in table.axes for column in AXIS_COLUMNS[axis]]


def _axis_labels(axis: str, schedules: Schedules) -> list[bytes]:
    labels: Sequence[Sequence[object]]
    if axis == "day":
        labels = [(name,) for name in schedules.day_types]
    elif axis == "scenario":
        labels = list(zip(schedules.day_type, schedules.scenario, strict=True))
    elif axis == "step":
        labels = [(time,) for time in step_times(schedules.plan_kw.shape[1])]
    else:
        labels = [(at, battery.bus) for at, battery in enumerate(schedules.batteries, 1)]
    return [csv_line(label)[:-1].encode() for label in labels]


def _cells(values: Floats) -> list[bytes]:
    """The shortest digits that read back exactly, as `repr` gives them, but several times as fast."""
    from msgspec.json import encode

    cells = encode((values + 0.0).tolist())[1:-1].replace(b"null", b"").split(b",")
    for at in np.flatnonzero(np.isinf(values)):
        cells[at] = str(values[at]).encode()
    return cells


def _unserved(row: dict[str, str]) -> Unserved:
    names = {column: unguarded(row[column]) for column in ("day_type", "scenario", "time", "bus")}
    return Unserved(**names, p_kw=float(row["p_kw"]), q_kvar=float(row["q_kvar"]))
