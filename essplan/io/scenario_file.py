"""Scenarios as a long table or as a NumPy archive."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from essplan.io.daily import Groups, arrange, groups
from essplan.io.files import checked_size, naming, parsing
from essplan.io.tables import Table, TableForm, read_table
from essplan.io.writing import atomic_file, write_csv
from essplan.model.arrays import Floats
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.limits import check_memory, check_size
from essplan.model.scenarios import GENERATION, Scenarios, step_times

COLUMNS = ("day_type", "scenario", "probability", "time", "bus", "p_kw", "q_kvar")
_ARRAYS = ("p_kw", "q_kvar", "bus", "day_type", "probability")
_POWERS = ("forecast_p_kw", "forecast_q_kvar", *GENERATION)
_VOLTAGE = "slack_voltage_pu"  # one for each step, where the powers have one for each bus
_OPTIONAL = (*_POWERS, _VOLTAGE)
_CHUNK_BYTES = 2**18
# NumPy reads an array's header with Python's parser, which can fail in two threads at once in Python 3.11.
_PARSING = Lock()


def read_scenarios(path: Path, form: TableForm | None = None) -> tuple[Scenarios, list[str]]:
    """The scenarios, and warnings about their file."""
    with naming(path):
        if is_archive(path):
            return _read_archive(path), []
        return _read_long_table(read_table(path, COLUMNS, form))


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def check_suffix(path: Path) -> None:
    if not is_archive(path) and path.suffix.lower() != ".csv":
        raise InputError(
            f"{path}: scenarios are written as .npz or .csv. End the file's name with one of them."
        )


def save_scenarios(scenarios: Scenarios, path: str | os.PathLike[str]) -> None:
    """Write a .npz or .csv file that a study can name as `prosumption.scenarios`."""
    path = Path(path)
    check_suffix(path)
    optional = {key: values for key in _OPTIONAL if (values := getattr(scenarios, key)) is not None}
    if is_archive(path):
        with atomic_file(path) as file:
            np.savez(file, **{key: getattr(scenarios, key) for key in (*_ARRAYS, "name")}, **optional)
        return
    count, steps, buses = scenarios.p_kw.shape
    check_memory(f"{path}: writing it", (56 + 8 * len(optional)) * scenarios.p_kw.size, "Write a .npz file.")
    columns = (
        np.repeat(np.array(scenarios.day_type, object), steps * buses),
        np.repeat(np.array(scenarios.name, object), steps * buses),
        np.repeat(scenarios.probability, steps * buses),
        np.tile(np.repeat(np.array(step_times(steps), object), buses), count),
        np.tile(np.array(scenarios.bus, object), count * steps),
        scenarios.p_kw.ravel(),
        scenarios.q_kvar.ravel(),
        *(values.repeat(buses if key == _VOLTAGE else 1) for key, values in optional.items()),
    )
    write_csv(path, dict(zip((*COLUMNS, *optional), columns, strict=True)))


def _read_long_table(table: Table) -> tuple[Scenarios, list[str]]:
    scenarios = groups(table.labels("day_type"), table.labels("scenario"))
    buses = table.labels("bus")

    def describe(day: int, bus: int) -> str:
        return (
            f"bus {buses.names[bus]} in day type {scenarios.first[day]!r}, scenario {scenarios.second[day]}"
        )

    probability = _probabilities(table, scenarios)
    days = arrange(table, scenarios.codes, buses.codes, describe)
    day_types, day_type = np.unique(scenarios.first, return_inverse=True)
    usual = np.zeros((len(day_types), len(buses.names)), bool)
    np.logical_or.at(usual, day_type, days.given)
    for day, bus in np.argwhere(usual[day_type] & ~days.given)[:1]:
        table.warn(
            f"{table.path} has no rows for {describe(day, bus)}, unlike other scenarios, "
            "so it draws nothing then."
        )
    optional = {
        key: arrange(table, scenarios.codes, buses.codes, describe, (key, key)).p_kw
        for key in _POWERS
        if table.has(key)
    }
    if table.has(_VOLTAGE):
        voltages = arrange(table, scenarios.codes, buses.codes, describe, (_VOLTAGE, _VOLTAGE)).p_kw
        optional[_VOLTAGE] = highest = voltages.max(axis=2)
        for day, step, bus in np.argwhere((voltages != highest[..., None]) & days.given[:, None])[:1]:
            raise InputError(
                f"{_VOLTAGE} is {voltages[day, step, bus]:g} for {describe(day, bus)} at "
                f"{step_times(highest.shape[1])[step]}, but {highest[day, step]:g} for another bus. "
                "It is the slack bus's voltage, so give the same in each row of a step."
            )
    read = Scenarios(
        days.p_kw, days.q_kvar, buses.names, scenarios.first, probability, scenarios.second, **optional
    )
    return read, list(table.warnings)


def _probabilities(table: Table, scenarios: Groups) -> Floats:
    by_row = table.numbers("probability")
    probability = by_row[scenarios.first_row]
    for row in np.flatnonzero(abs(by_row - probability[scenarios.codes]) > 1e-9):
        first = int(scenarios.first_row[scenarios.codes[row]])
        problem = (
            f"differs from the {by_row[first]:g} in row {table.row_number(first)}, of the same scenario."
        )
        table.refuse(int(row), "probability", problem)
    return probability


def _read_archive(path: Path) -> Scenarios:
    checked_size(path)
    with parsing(path, "a NumPy .npz archive"), ZipFile(path) as archive:
        present = [name.removesuffix(".npy") for name in archive.namelist()]
        if missing := [key for key in _ARRAYS if key not in present]:
            raise InputError(
                f"{path} lacks the array {listed(missing)}. It holds {listed(present) or 'nothing'}."
            )
        keys = [key for key in (*_ARRAYS, "name", *_OPTIONAL) if key in present]
        with ThreadPoolExecutor(2) as pool:  # Unpacking p_kw and q_kvar is most of the time to load a study.
            arrays = dict(zip(keys, pool.map(partial(_read_array, path), keys), strict=True))
    return Scenarios(**arrays)


def _read_array(path: Path, key: str) -> Any:
    with ZipFile(path) as archive, archive.open(f"{key}.npy") as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        with _PARSING:
            shape, by_column, dtype = read_header(file)
        if dtype.hasobject and shape == () and key in _OPTIONAL:
            return None  # as np.savez writes the None of scenarios that lack it
        if dtype.hasobject:
            raise InputError(
                f"{key} is a pickle of Python objects, which is never loaded. "
                f"Save it as numbers or text, as with np.asarray({key}, dtype=str)."
            )
        if len(shape) == 3:
            check_size(key, scenarios=shape[0], steps=shape[1], buses=shape[2])
        check_memory(f"{key} of shape {shape}", prod(shape) * dtype.itemsize, "Use fewer scenarios.")
        values = memoryview(bytearray(prod(shape) * dtype.itemsize))
        for start in range(0, len(values), _CHUNK_BYTES):
            chunk = values[start : start + _CHUNK_BYTES]
            if len(unpacked := file.read(len(chunk))) < len(chunk):
                raise EOFError(f"{key} is cut short")
            chunk[:] = unpacked
    array: Any = np.ndarray(shape, dtype, values, order="F" if by_column else "C")
    return np.char.decode(array, "utf-8") if dtype.kind == "S" else array
