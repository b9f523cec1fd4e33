"""A result's schedules as CSV tables, and back."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np

from essplan.io.writing import csv_line, unguarded
from essplan.model.arrays import Floats
from essplan.model.result import Schedules, Unserved
from essplan.model.scenarios import step_times

CHUNK_ROWS = 8192
LDER = "lder.csv"
LDER_HEADER = b"day_type,scenario,time,leftover_kw,lder"
UNSERVED = "unserved.csv"
UNSERVED_COLUMNS = tuple(field.name for field in fields(Unserved))
FLEXIBILITY = "flexibility.csv"
FLEXIBILITY_HEADER = ",".join(UNSERVED_COLUMNS).encode()
# Tables with a row for each entry of a field of `Schedules`.
ENTRY_TABLES = {UNSERVED: "unserved", FLEXIBILITY: "turned_down"}


@dataclass(frozen=True)
class ArrayTable:
    """Arrays of one shape, with a row for each element."""

    axes: tuple[str, ...]
    columns: tuple[str, ...]  # fields of `Schedules`; one that is None is left out


ARRAY_TABLES = {
    "dispatch_plans.csv": ArrayTable(
        ("day", "step"), ("plan_kw", "plan_without_storage_kw", "block1_plan_kw", "offset_kw")
    ),
    LDER: ArrayTable(("scenario", "step"), ("leftover_kw", "lder")),
    "connection.csv": ArrayTable(
        ("scenario", "step"),
        (
            "connection_kw",
            "connection_without_storage_kw",
            "scenario_plan_kw",
            "scenario_plan_without_storage_kw",
        ),
    ),
    "schedules.csv": ArrayTable(("scenario", "step", "battery"), ("p_kw", "q_kvar", "energy_kwh")),
}
AXIS_COLUMNS = {
    "day": ("day_type",),
    "scenario": ("day_type", "scenario"),
    "step": ("time",),
    "battery": ("battery", "bus"),
}
TABLES = (*ARRAY_TABLES, *ENTRY_TABLES)
TABLE_FIELDS = (
    *(column for table in ARRAY_TABLES.values() for column in table.columns),
    *ENTRY_TABLES.values(),
)


def table_names(model: str) -> list[str]:
    return [name for name in TABLES if name != (FLEXIBILITY if model == "two_block" else LDER)]


def table_chunks(name: str, stages: Sequence[Schedules]) -> Iterator[bytes]:
    """The stages follow each other, told apart by the first columns, `year` and `future`."""
    first = stages[0]
    stage_columns = [key for key in ("year", "future") if any(getattr(s, key) is not None for s in stages)]
    if name in ENTRY_TABLES:
        yield csv_line([*stage_columns, *UNSERVED_COLUMNS]).encode()
        for schedules in stages:
            yield _entry_rows(_stage_cells(schedules, stage_columns), getattr(schedules, ENTRY_TABLES[name]))
        return
    table = ARRAY_TABLES[name]
    columns = [column for column in table.columns if getattr(first, column) is not None]
    yield csv_line([*stage_columns, *_key_columns(table), *columns]).encode()
    for schedules in stages:
        stage = [[cell.encode()] for cell in _stage_cells(schedules, stage_columns)]
        keys = map(b",".join, product(*stage, *(_axis_labels(axis, schedules) for axis in table.axes)))
        arrays = [np.ravel(getattr(schedules, column)) for column in columns]
        for start in range(0, len(arrays[0]), CHUNK_ROWS):
            cells = [_cells(array[start : start + CHUNK_ROWS]) for array in arrays]
            rows = zip(islice(keys, CHUNK_ROWS), *cells, strict=True)
            yield b"\n".join(map(b",".join, rows)) + b"\n"


def read_table_fields(name: str, data: bytes, stages: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each stage's `Schedules` fields in one table. `stages` give `year`, `future` and each axis's size."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if name in ENTRY_TABLES:
        entries: dict[tuple[str, str], list[Unserved]] = {
            (str(stage["year"]), stage["future"] or ""): [] for stage in stages
        }
        for row in csv.DictReader(lines):
            entries[row.get("year", "None"), unguarded(row.get("future", ""))].append(_unserved(row))
        return [{ENTRY_TABLES[name]: tuple(found)} for found in entries.values()]
    table, header = ARRAY_TABLES[name], next(csv.reader(lines), [])
    columns = [column for column in table.columns if column in header]
    shapes = [[stage[axis] for axis in table.axes] for stage in stages]
    ends = np.cumsum([prod(shape) for shape in shapes])
    values = np.empty((0, len(columns)))
    has_gaps = any(gap in data for gap in (b",,", b",\n", b",\r"))
    if ends[-1]:
        values = np.loadtxt(
            lines,
            delimiter=",",
            quotechar='"',
            comments=None,
            usecols=[header.index(column) for column in columns],
            converters=(lambda cell: float(cell or "nan")) if has_gaps else None,
            ndmin=2,
        )
    return [
        {column: rows[:, at].reshape(shape).copy() for at, column in enumerate(columns)}
        for rows, shape in zip(np.split(values, ends[:-1]), shapes, strict=True)
    ]


def _stage_cells(schedules: Schedules, columns: Sequence[str]) -> list[str]:
    values = (getattr(schedules, column) for column in columns)
    return ["" if value is None else csv_line([value])[:-1] for value in values]


def _entry_rows(stage_cells: Sequence[str], entries: Sequence[Unserved]) -> bytes:
    stage = "".join(f"{cell}," for cell in stage_cells)
    cell = cache(lambda text: csv_line([text])[:-1])
    return "".join(
        f"{stage}{cell(one.day_type)},{cell(one.scenario)},{one.time},{cell(one.bus)},{one.p_kw},{one.q_kvar}\n"
        for one in entries
    ).encode()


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
