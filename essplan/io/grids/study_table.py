"""The [grid] table of a study file, and the prosumption that comes with a grid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from essplan.io.grids import SETTINGS, is_table, read_grid, read_net
from essplan.io.grids.feeder import make_grid
from essplan.io.grids.pandapower_net import pandapower_source
from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.simbench import history_from_simbench
from essplan.io.grids.simbench_package import packaged_net
from essplan.io.tables import TableForm
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.history import History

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
    return make_grid(pandapower_source(packaged_net(tables["grid"]["simbench"]), settings), settings)


def wants_simbench_history(tables: Mapping[str, Any]) -> bool:
    return bool(tables["prosumption"].get("history") == "simbench")


def study_net(file: Path | None, tables: Mapping[str, Any]) -> Net:
    """The net whose profiles the study takes. `file` is where grid.file leads, if the study has that key."""
    if file is None:
        return packaged_net(tables["grid"]["simbench"])
    if (net := read_net(file)) is None or "profiles" not in net.entries:
        raise InputError(
            'prosumption.history = "simbench" needs grid.simbench, or a grid.file that is a SimBench net '
            'with its profiles, saved by pandapower.to_json. For a file of that name, write "./simbench".'
        )
    return net


def read_simbench_history(file: Path | None, tables: Mapping[str, Any], grid: Grid) -> History:
    if tables.get("tables", {}).get("prosumption"):
        raise InputError("[tables.prosumption] has no effect: SimBench's profiles are no table. Remove it.")
    return history_from_simbench(study_net(file, tables), grid, **tables.get("history", {}))


def unused_units(grid: Grid, source: str, tables: Mapping[str, Any]) -> list[str]:
    if source == "profiles" or wants_simbench_history(tables) or not grid.units:
        return []
    return [
        f"The grid's own loads and generators ({len(grid.units)}) do not count: "
        f"prosumption.{source} stands for them all."
    ]
