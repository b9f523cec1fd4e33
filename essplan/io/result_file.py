"""A result as a folder: result.json, with its tables beside it."""

import json
import os
import zlib
from contextlib import ExitStack
from dataclasses import dataclass, fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from essplan.io.geojson import GEOJSON, GEOJSON_MARK
from essplan.io.result_json import DamagedField, from_json, read_fields, to_json
from essplan.io.result_migration import with_code, with_newer_figures
from essplan.io.result_overviews import SAVED_OVERVIEWS, geojson
from essplan.io.result_tables import (
    FLEXIBILITY,
    FLEXIBILITY_HEADER,
    LDER,
    LDER_HEADER,
    TABLE_FIELDS,
    read_table_fields,
    table_chunks,
    table_names,
)
from essplan.io.result_workbook import WORKBOOK, WORKBOOK_MARK, require_excel, write_workbook
from essplan.io.writing import atomic_file, csv_chunks
from essplan.model.checks import instance
from essplan.model.errors import InputError
from essplan.model.notice import Notice
from essplan.model.result import GridState, Result, Schedules

FORMAT = 1
RESULT = "result.json"
REPORT = "report.html"
REPORT_MARK = b'<meta name="generator" content="essplan">'
REMEDY = "Restore the folder from a copy, or run the study again."
# What tells essplan's own file from one of the user's that has the same plain name.
_OVERVIEW_MARKS = {
    "works": b"length_km,power_kva,energy_kwh,price,probability,cost",
    "buses": b"min_voltage_before_pu,min_voltage_after_pu",
    "branches": b"max_loading_before_percent,max_loading_after_percent",
}


@dataclass(frozen=True)
class _WarningCode:
    code: str
    element: str | None


def save_result(result: Result, directory: str | PathLike[str], *, excel: bool = False) -> None:
    """Write result.json and its tables into `directory`, in place of any earlier result and report.

    With `excel`, all tables also go into one workbook, result.xlsx.
    """
    instance(result, "The first argument of save_result", Result)
    directory, tables = Path(directory), table_names(result.model)
    for path in (directory / name for name in (RESULT, *tables)):
        if os.path.isdir(path):
            raise InputError(f"{path} cannot be written: it is a folder. Choose another place.")
    if excel:
        require_excel()
    # No file takes its place until all are written, and result.json does so last.
    with ExitStack() as files:
        index = files.enter_context(atomic_file(directory / RESULT))
        checksums = dict.fromkeys(tables, 0)
        for name in tables:
            table = files.enter_context(atomic_file(directory / name))
            for chunk in table_chunks(name, result.stage_schedules):
                table.write(chunk)
                checksums[name] = _checksum(chunk, checksums[name])
            table.flush()
        *overviews, workbook = overview_paths(directory, excel=True)
        for path, columns in zip(overviews, SAVED_OVERVIEWS.values(), strict=True):
            (table := files.enter_context(atomic_file(path))).writelines(csv_chunks(columns(result)))
            table.flush()
        map_path = _free_path(directory / GEOJSON, GEOJSON_MARK)
        if features := geojson(result):
            (table := files.enter_context(atomic_file(map_path))).write(features.encode())
            table.flush()
        if excel:
            write_workbook(result, table := files.enter_context(atomic_file(workbook)))
            table.flush()
        index.write(json.dumps(_document(result, checksums), indent=1, allow_nan=False).encode() + b"\n")
        index.flush()
        _remove_own(directory / REPORT, REPORT_MARK)
        if not features:
            _remove_own(map_path, GEOJSON_MARK)
        if not excel:
            _remove_own(workbook, WORKBOOK_MARK)
        if LDER not in tables:
            _remove_own(directory / LDER, LDER_HEADER)
        if FLEXIBILITY not in tables:
            _remove_own(directory / FLEXIBILITY, FLEXIBILITY_HEADER)


def load_result(directory: str | PathLike[str]) -> Result:
    """Read back what `save_result` wrote. `directory` may also be the path of its result.json."""
    path = result_path(directory)
    document = _read_document(path)
    try:
        arguments = read_fields(Result, document, "", skip=("schedules", "earlier_schedules", "warnings"))
        arguments["warnings"] = _read_warnings(document)
        *earlier, last = _read_schedules(path.parent, document, arguments.get("model", Result.model))
        _check_consistent(arguments["grid"], [*earlier, last])
        result = Result(**arguments, schedules=last, earlier_schedules=tuple(earlier))
        _check_limit_day(result)
    except DamagedField as error:
        raise InputError(f"{path} is damaged: {error}. {REMEDY}") from None
    return result if "model" in document else with_newer_figures(result)


def result_path(directory: str | PathLike[str]) -> Path:
    return Path(directory) if os.path.isfile(directory) else Path(directory) / RESULT


def _document(result: Result, checksums: dict[str, int]) -> dict[str, Any]:
    parts = {"format": FORMAT, **{field.name: getattr(result, field.name) for field in fields(result)}}
    *parts["earlier_schedules"], parts["schedules"] = map(_row_labels, result.stage_schedules)
    parts["warning_codes"] = [{"code": one.code, "element": one.element} for one in result.warnings]
    document: dict[str, Any] = to_json(parts | {"checksums": checksums})
    others = [one for one in (document["alternatives"] or {}).values() if isinstance(one, dict)]
    for plan in (document, *others, *filter(None, [document["fixed_plan"]]), *document["first_steps"]):
        for purchase in plan["storage"]:
            purchase.setdefault("year", 0)
            if result.model == "one_cost":
                purchase.setdefault("future", None)
    return document


def _row_labels(schedules: Schedules) -> dict[str, Any]:
    names = [field.name for field in fields(schedules) if field.name not in TABLE_FIELDS]
    return {"steps": schedules.plan_kw.shape[1], **{name: getattr(schedules, name) for name in names}}


def _checksum(data: bytes, start: int = 0) -> int:
    """Blind to line ends, which version control and file transfers change."""
    return zlib.crc32(data.replace(b"\r", b""), start)


def overview_paths(directory: Path, *, excel: bool) -> list[Path]:
    """Where `save_result` puts the tables that sum a result up."""
    paths = [_free_path(directory / f"{name}.csv", mark) for name, mark in _OVERVIEW_MARKS.items()]
    return paths + [_free_path(directory / WORKBOOK, WORKBOOK_MARK)] * excel


def _free_path(path: Path, mark: bytes) -> Path:
    """`path`, or a name beside it such as buses.essplan.csv if the user's own file is there."""
    try:
        is_free = not os.path.lexists(path) or (path.is_file() and mark in path.read_bytes())
    except OSError:
        is_free = False
    return path if is_free else path.with_suffix(f".essplan{path.suffix}")


def _remove_own(path: Path, mark: bytes) -> None:
    """A file that essplan did not write is the user's own, and stays."""
    try:
        if path.is_file() and mark in path.read_bytes():
            path.unlink()
    except OSError as error:
        raise InputError(
            f"The old {path} cannot be removed: {error.strerror}. Choose another folder."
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


def _read_warnings(document: dict[str, Any]) -> tuple[Notice, ...]:
    """The texts stand apart from their codes, which earlier releases did not save."""
    if "warnings" not in document:
        raise DamagedField("warnings is missing")
    texts = from_json(tuple[str, ...], document["warnings"], "warnings")
    if "warning_codes" not in document:
        return tuple(map(with_code, texts))
    codes = from_json(tuple[_WarningCode, ...], document["warning_codes"], "warning_codes")
    if len(codes) != len(texts):
        raise DamagedField(f"warning_codes has {len(codes)} entries, not {len(texts)}")
    return tuple(Notice(text, one.code, one.element) for text, one in zip(texts, codes, strict=True))


def _read_schedules(directory: Path, document: dict[str, Any], model: str) -> list[Schedules]:
    """Of each stage."""
    earlier = from_json(tuple[Any, ...], document.get("earlier_schedules", []), "earlier_schedules")
    checksums = from_json(dict[str, int], document.get("checksums"), "checksums")
    stages, sizes = [], []
    saved: list[Any] = [*earlier, document.get("schedules")]
    for place, labels in zip(_stage_places(len(saved)), saved, strict=True):
        stages.append(stage := read_fields(Schedules, labels, place, skip=TABLE_FIELDS))
        sizes.append(
            {
                "year": stage.get("year"),
                "future": stage.get("future"),
                "day": len(stage["day_types"]),
                "scenario": len(stage["scenario"]),
                "step": from_json(int, labels.get("steps"), f"{place}.steps"),
                "battery": len(stage["batteries"]),
            }
        )
    for name in table_names(model):
        if name == FLEXIBILITY and name not in checksums:  # It was saved before there were contracts.
            continue
        path = directory / name
        data = _read_bytes(path, REMEDY).removeprefix(b"\xef\xbb\xbf")
        if _checksum(data) != checksums.get(name):
            raise InputError(f"{path} was changed after it was saved, or belongs to another run. {REMEDY}")
        try:
            for stage, found in zip(stages, read_table_fields(name, data, sizes), strict=True):
                stage |= found
        except (ValueError, KeyError):
            raise DamagedField(f"its schedules do not fit the rows of {name}") from None
    return [Schedules(**stage) for stage in stages]


def _stage_places(count: int) -> list[str]:
    return [*(f"earlier_schedules[{at}]" for at in range(count - 1)), "schedules"]


def _check_consistent(grid: GridState, stages: list[Schedules]) -> None:
    """Lists that go together must agree, since the figures index one by another."""
    given = [field.name for field in fields(grid) if field.default != () or getattr(grid, field.name)]
    lists = {f"grid.{name}": getattr(grid, name) for name in given if name != "sites_by_alias"}
    for name, part in list(lists.items()):
        if is_dataclass(part):
            lists |= {f"{name}.{key}": value for key, value in vars(lists.pop(name)).items()}
    lengths = {name: (entries, grid.bus) for name, entries in lists.items() if entries is not None}
    for place, schedules in zip(_stage_places(len(stages)), stages, strict=True):
        lengths[f"{place}.day_type"] = (schedules.day_type, schedules.scenario)
        lengths[f"{place}.probability"] = (schedules.probability, schedules.scenario)
        if schedules.days_per_year:
            lengths[f"{place}.days_per_year"] = (schedules.days_per_year, schedules.day_types)
    for name, (entries, names) in lengths.items():
        if len(entries) != len(names):
            raise DamagedField(f"{name} has {len(entries)} entries, not {len(names)}")
    if not all(0 <= parent < bus for bus, parent in enumerate(grid.parent) if bus):
        raise DamagedField("grid.parent does not describe a tree")
    if not all(0 <= at < len(grid.bus) for at in grid.sites_by_alias.values()):
        raise DamagedField("grid.sites_by_alias names a position that grid.bus lacks")
    if any(set(schedules.day_type) != set(schedules.day_types) for schedules in stages):
        raise DamagedField("schedules.day_type and schedules.day_types name different day types")


def _check_limit_day(result: Result) -> None:
    if (day := result.limit_day) is not None:
        stage = dict(enumerate(result.stage_schedules)).get(day.stage)
        rows, steps = stage.connection_kw.shape if stage else (0, 0)
        if not (0 <= day.scenario < rows and day.before.shape == day.after.shape == (steps,)):
            raise DamagedField("limit_day is no day of the schedules")
