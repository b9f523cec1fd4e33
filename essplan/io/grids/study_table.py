"""The [grid] table of a study file, and the prosumption that comes with a grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from essplan.io.grids import SETTINGS, is_table, read_grid, read_net
from essplan.io.grids.feeder import make_grid
from essplan.io.grids.pandapower_net import pandapower_source
from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.simbench import history_from_simbench
from essplan.io.grids.simbench_package import packaged_net
from essplan.io.tables import TableForm
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.profiles import operated_storage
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
    grid = _read(file, tables, settings, form)
    if not (_follows_profiles(tables) and (operated := operated_storage(grid, existing_buses(tables)))):
        return grid
    settings["out_of_service"] = [*settings.get("out_of_service", ()), *operated]
    grid = _read(file, tables, settings, form)
    note = (
        f"storage.existing names the bus of {checks.listed(operated, 4)}, so the plan operates that battery, "
        "and its profile is left out of the prosumption."
    )
    return replace(grid, notes=[*grid.notes, note])


def existing_buses(tables: Mapping[str, Any]) -> list[Any]:
    """Those that storage.existing names, as far as it can be read."""
    storage = tables.get("storage")
    entries = storage.get("existing") if isinstance(storage, Mapping) else None
    return [
        entry.get("bus") if isinstance(entry, Mapping) else getattr(entry, "bus", None)
        for entry in (entries if isinstance(entries, list | tuple) else ())
    ]


def _follows_profiles(tables: Mapping[str, Any]) -> bool:
    return "profiles" in tables["prosumption"] or wants_simbench_history(tables)


def _read(file: Path | None, tables: Mapping[str, Any], settings: Mapping[str, Any], form: TableForm) -> Grid:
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
    if _follows_profiles(tables) or not grid.units:
        return []
    return [
        f"The grid's own loads and generators ({len(grid.units)}) do not count: "
        f"prosumption.{source} stands for them all."
    ]
