"""The [grid] table of a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from essplan.io.grids import SETTINGS, from_pandapower, is_table, read_grid
from essplan.io.grids.simbench import simbench_net
from essplan.io.tables import TableForm
from essplan.model.errors import InputError
from essplan.model.grid import Grid

GRID_KEYS = ("file", "simbench", *SETTINGS)


def read_study_grid(file: Path | None, tables: Mapping[str, Any], form: TableForm) -> Grid:
    """`file` is where grid.file leads, if the study has that key."""
    settings = {key: value for key, value in tables["grid"].items() if key in SETTINGS}
    if (file is None) == ("simbench" not in tables["grid"]):
        raise InputError("[grid] needs exactly one of the keys file and simbench.")
    if (file is None or not is_table(file)) and tables.get("tables", {}).get("grid", {}).keys() - {
        "encoding"
    }:
        raise InputError("[tables.grid] has no effect: the grid is not a table. Remove it.")
    if file is not None:
        return read_grid(file, settings, form)
    return from_pandapower(simbench_net(tables["grid"]["simbench"]), **settings)


def unused_units(grid: Grid, source: str) -> list[str]:
    if source == "profiles" or not grid.units:
        return []
    return [
        f"The grid's own loads and generators ({len(grid.units)}) do not count: "
        f"prosumption.{source} stands for them all."
    ]
