"""A study with changes to its keys, made without reading its files again where that is possible."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from essplan.io.grids.study_table import existing_buses
from essplan.io.study_file import (
    FILE_KEYS,
    build_study,
    futures_naming_files,
    is_file_name,
    study_path,
    with_settings,
)
from essplan.io.study_text import key_parts, read_toml, with_overrides
from essplan.model import checks
from essplan.model.dated_prices import DatedPrices
from essplan.model.errors import InputError
from essplan.model.study import Study
from essplan.sweeps.points import Change

# No file's reader looks at these, but for the buses of storage.existing.
_UNREAD = (
    "storage",
    "economics",
    "dispatch",
    "reinforcement",
    "flexibility",
    "inverters",
    "growth",
    "outages",
    "futures",
    "uncertainty",
    "reduction",
    "model",
)
_SETTINGS = (*_UNREAD, "validation")
_GRID_KEYS = ("nominal_kv", "max_loading_percent", "slack_voltage_pu", "min_voltage_pu", "max_voltage_pu")


def variants(study: Study | str | os.PathLike[str]) -> Callable[[Change], Study]:
    if isinstance(study, Study):
        return lambda change: _changed(study, change)
    checks.instance(study, "study", Study, str, os.PathLike)
    return _FileVariants(study).changed


class _FileVariants:
    """The study file is read once, so that editing it does not reach into a running sweep."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = study_path(path)
        self._tables = read_toml(self._path)
        self._last: tuple[str, Study] | None = None

    def changed(self, change: Change) -> Study:
        reading = ""
        with suppress(InputError):  # The reader below words it, so a row's message is always the same.
            tables = with_overrides(self._tables, change)
            files = {
                (name, key): tables[name][key]
                for key, (name, _) in FILE_KEYS.items()
                if isinstance(tables.get(name), dict) and is_file_name(tables[name].get(key))
            }
            # As text, since true equals 1.
            read = {name: table for name, table in tables.items() if name not in _UNREAD}
            reading = repr([files, read, existing_buses(tables)])
            if self._last is not None and self._last[0] == reading and not futures_naming_files(tables):
                for name, key in files:
                    tables[name][key] = getattr(getattr(self._last[1], name), key)
                return with_settings(self._last[1], {name: tables.get(name) for name in _UNREAD})
        study = build_study(self._path, self._tables, change)
        self._last = reading, study
        return study


def _changed(study: Study, change: Change) -> Study:
    keys = {key: key_parts(key) for key in change}
    fixed_names = [["prosumption", "days_per_year"], *(["grid", key] for key in _GRID_KEYS)]
    for key, parts in keys.items():
        if parts[0] not in _SETTINGS and parts[:2] not in fixed_names:
            choices = ", ".join(
                [
                    *(name if name == "model" else f"{name}.*" for name in _SETTINGS),
                    *map(".".join, fixed_names),
                ]
            )
            raise InputError(
                f"{key} cannot be changed in a Study object, only {choices}. "
                "For other keys, give the study file's path."
            )
    tables: dict[str, Any] = study.settings()
    tables["grid"] = {key: getattr(study.grid, key) for key in _GRID_KEYS}
    if not study.validation._has_efficiency:
        tables["validation"].pop("round_trip_efficiency", None)
    tables["economics"] |= {
        key: own for key, own in vars(study.economics).items() if isinstance(own, DatedPrices)
    }
    if study.growth and not study.growth.stage_years:
        del tables["growth"]["stage_years"]
    tables = with_overrides(tables, change)
    touched = {parts[0] for parts in keys.values()}
    if "grid" in touched:
        if missing := [key for key in _GRID_KEYS if key not in tables["grid"]]:
            raise InputError(f"grid.{missing[0]} cannot be removed from a Study object. Give it a value.")
        study = replace(study, grid=replace(study.grid, **tables["grid"]))
    if "prosumption" in touched:
        study = replace(study, days_per_year=tables["prosumption"].get("days_per_year", {}))
    return with_settings(study, {name: tables.get(name) for name in _SETTINGS if name in touched})
