"""A result as a folder: result.json, with its tables beside it."""

import json
import os
import zlib
from contextlib import ExitStack
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from essplan.io.result_json import DamagedField, from_json, read_fields, to_json
from essplan.io.result_tables import TABLE_FIELDS, TABLES, read_table_fields, table_chunks
from essplan.io.writing import atomic_file
from essplan.model.checks import instance
from essplan.model.errors import InputError
from essplan.model.result import Result, Schedules

FORMAT = 1
RESULT = "result.json"
REPORT = "report.html"
REPORT_MARK = b'<meta name="generator" content="essplan">'
REMEDY = "Restore the folder from a copy, or run the study again."


def save_result(result: Result, directory: str | PathLike[str]) -> None:
    """Write result.json and its tables into `directory`, in place of any earlier result and report."""
    instance(result, "The first argument of save_result", Result)
    directory = Path(directory)
    for path in (directory / name for name in (RESULT, *TABLES)):
        if os.path.isdir(path):
            raise InputError(f"{path} cannot be written: it is a folder. Choose another place.")
    # No file takes its place until all are written, and result.json does so last.
    with ExitStack() as files:
        index = files.enter_context(atomic_file(directory / RESULT))
        checksums = dict.fromkeys(TABLES, 0)
        for name in TABLES:
            table = files.enter_context(atomic_file(directory / name))
            for chunk in table_chunks(name, result.schedules):
                table.write(chunk)
                checksums[name] = _checksum(chunk, checksums[name])
            table.flush()
        index.write(json.dumps(_document(result, checksums), indent=1, allow_nan=False).encode() + b"\n")
        index.flush()
        _remove_old_report(directory)


def load_result(directory: str | PathLike[str]) -> Result:
    """Read back what `save_result` wrote. `directory` may also be the path of its result.json."""
    path = result_path(directory)
    document = _read_document(path)
    try:
        arguments = read_fields(Result, document, "", skip=("schedules",))
        result = Result(**arguments, schedules=_read_schedules(path.parent, document))
        _check_consistent(result)
    except DamagedField as error:
        raise InputError(f"{path} is damaged: {error}. {REMEDY}") from None
    return result


def result_path(directory: str | PathLike[str]) -> Path:
    return Path(directory) if os.path.isfile(directory) else Path(directory) / RESULT


def _document(result: Result, checksums: dict[str, int]) -> dict[str, Any]:
    schedules = result.schedules
    document = {"format": FORMAT, **{field.name: getattr(result, field.name) for field in fields(result)}}
    document["schedules"] = {
        "steps": schedules.plan_kw.shape[1],
        **{
            field.name: getattr(schedules, field.name)
            for field in fields(schedules)
            if field.name not in TABLE_FIELDS
        },
    }
    return {key: to_json(value) for key, value in {**document, "checksums": checksums}.items()}


def _checksum(data: bytes, start: int = 0) -> int:
    """Blind to line ends, which version control and file transfers change."""
    return zlib.crc32(data.replace(b"\r", b""), start)


def _remove_old_report(directory: Path) -> None:
    """A page that essplan did not write is the user's own, and stays."""
    report = directory / REPORT
    try:
        if report.is_file() and REPORT_MARK in report.read_bytes():
            report.unlink()
    except OSError as error:
        raise InputError(
            f"The old {report} cannot be removed: {error.strerror}. Choose another folder."
        ) from None


def _read_bytes(path: Path, remedy: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}") from None


def _read_document(path: Path) -> dict[str, Any]:
    remedy = "Give the folder that `essplan plan` or `essplan evaluate` wrote."
    data = _read_bytes(path, remedy)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {REMEDY}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this essplan reads up to {FORMAT}. Upgrade essplan."
        )
    if version != FORMAT:
        raise InputError(f'{path} is not a result of essplan: it has no "format": {FORMAT}. {remedy}')
    return dict(document)


def _read_schedules(directory: Path, document: dict[str, Any]) -> Schedules:
    arguments = read_fields(Schedules, document.get("schedules"), "schedules", skip=TABLE_FIELDS)
    checksums = from_json(dict[str, int], document.get("checksums"), "checksums")
    sizes = {
        "day": len(arguments["day_types"]),
        "scenario": len(arguments["scenario"]),
        "step": from_json(int, document["schedules"].get("steps"), "schedules.steps"),
        "battery": len(arguments["batteries"]),
    }
    for name in TABLES:
        path = directory / name
        data = _read_bytes(path, REMEDY).removeprefix(b"\xef\xbb\xbf")
        if _checksum(data) != checksums.get(name):
            raise InputError(f"{path} was changed after it was saved, or belongs to another run. {REMEDY}")
        try:
            arguments |= read_table_fields(name, data, sizes)
        except ValueError:
            raise DamagedField(f"its schedules do not fit the rows of {name}") from None
    return Schedules(**arguments)


def _check_consistent(result: Result) -> None:
    """Lists that go together must agree, since the figures index one by another."""
    grid, schedules = result.grid, result.schedules
    lengths = {f"grid.{field.name}": (getattr(grid, field.name), grid.bus) for field in fields(grid)}
    lengths["schedules.day_type"] = (schedules.day_type, schedules.scenario)
    lengths["schedules.probability"] = (schedules.probability, schedules.scenario)
    for name, (entries, names) in lengths.items():
        if len(entries) != len(names):
            raise DamagedField(f"{name} has {len(entries)} entries, not {len(names)}")
    if not all(0 <= parent < bus for bus, parent in enumerate(grid.parent) if bus):
        raise DamagedField("grid.parent does not describe a tree")
    if set(schedules.day_type) != set(schedules.day_types):
        raise DamagedField("schedules.day_type and schedules.day_types name different day types")
