"""A grid from a table of lines."""

import re
from collections.abc import Iterator, Mapping
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

from essplan.io.grids.overrides import Switching, TapSettings
from essplan.io.tables import Table, TableForm, read_table
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid, Line
from essplan.model.limits import MAX_BUSES
from essplan.model.reinforcement import TAP_KEYS

_COLUMNS = ("from_bus", "to_bus", "r_ohm", "x_ohm", "b_us", "max_a")
_OVERRIDES = ("open", "taps", "regulators")
_REQUIRED = ("nominal_kv", "slack_bus", "min_voltage_pu", "max_voltage_pu")


def read_lines_table(path: Path, settings: Mapping[str, Any], form: TableForm | None) -> Grid:
    for key in settings:
        if key not in (*_REQUIRED, "slack_voltage_pu", "max_loading_percent", *_OVERRIDES):
            raise InputError(f"grid.{key} has no effect on a table of lines. Remove it.")
    try:
        table = read_table(path, _COLUMNS, form)
    except InputError as error:
        if not re.search(r"(per.|/ ?)km", str(error), re.IGNORECASE):
            raise
        raise InputError(
            f"{error} Values are those of the whole line, so multiply those per km by the length. "
            "If this is a pandapower net, save it with pandapower.to_json."
        ) from None
    if missing := [f"grid.{key}" for key in _REQUIRED if key not in settings]:
        raise InputError(f"Missing {', '.join(missing)}, which a table of lines does not hold.")
    if len(table) > 2 * MAX_BUSES:
        raise InputError(f"{len(table):,} lines are past the limit of {MAX_BUSES:,} buses. Plan one feeder.")
    lines = _lines(table)
    doubts = list(_doubts(table, lines))
    switching, taps = Switching(settings), TapSettings(settings)
    settings = {key: value for key, value in settings.items() if key not in _OVERRIDES}
    settings["spares"] = [line for line in lines if switching.state(line.name) is False]
    lines = [taps.applied(line) for line in lines if switching.state(line.name) is None]
    switching.refuse_unknown()
    taps.refuse_unknown()
    return Grid(lines=lines, notes=[*table.warnings, *(f"{path}: {doubt}" for doubt in doubts)], **settings)


def _lines(table: Table) -> list[Line]:
    columns = [
        table.labels("from_bus").tolist(),
        table.labels("to_bus").tolist(),
        table.numbers("r_ohm").tolist(),
        table.numbers("x_ohm").tolist(),
        table.numbers("b_us", missing=0.0).tolist(),
        table.numbers("max_a", missing=inf, infinite=True).tolist(),
    ]
    g_us, km = (
        table.numbers(key, missing=0.0).tolist() if table.has(key) else [0.0] * len(table)
        for key in ("g_us", "length_km")
    )
    taps = {key: table.numbers(key, missing=nan).tolist() for key in TAP_KEYS if table.has(key)}
    lines = []
    for row, values in enumerate(zip(*columns, strict=True)):
        tap: dict[str, Any] = {key: cells[row] for key, cells in taps.items() if not isnan(cells[row])}
        try:
            lines.append(Line(*values, g_us=g_us[row], length_km=km[row] or None, **tap))
        except InputError as error:
            raise InputError(f"{table.where(row)}, {error}") from None
    return lines


def _doubts(table: Table, lines: list[Line]) -> Iterator[str]:
    first: dict[frozenset[str], int] = {}
    for row, line in enumerate(lines):
        if (earlier := first.setdefault(frozenset((line.from_bus, line.to_bus)), row)) != row:
            yield (
                f"rows {table.row_number(earlier)} and {table.row_number(row)} both join bus {line.from_bus} "
                f"to bus {line.to_bus}. They count as lines in parallel."
            )
    if unrated := [line.name for line in lines if line.max_a == inf]:
        yield f"no rating limits {checks.listed(unrated, 4)}."
