"""A study's tables as JSON holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

from essplan.model.dated_prices import DatedPrices
from essplan.model.grid import Grid
from essplan.model.growth import (
    StageYears,
)
from essplan.model.history import History
from essplan.model.two_block_scope import ONE_COST_KEYS

if TYPE_CHECKING:
    from essplan.model.study import Study


def study_settings(study: "Study", stages: Sequence[StageYears]) -> dict[str, Any]:
    tables: dict[str, Any] = {"model": study.model} | plain_settings(study.sources)
    tables["grid"] = tables.get("grid", {}) | _grid_settings(study.grid)
    tables["prosumption"] = tables.get("prosumption", {}) | {"days_per_year": dict(study.days_per_year)}
    if isinstance(study.prosumption, History):
        tables["history"] = plain_settings(study.prosumption.settings)
    for key in (
        "uncertainty",
        "reduction",
        "inverters",
        "outages",
        "storage",
        "economics",
        "dispatch",
        "validation",
    ):
        if (table := getattr(study, key)) is not None:
            tables[key] = plain_settings(table)
    if study.reinforcement is not None:
        tables["reinforcement"] = plain_settings(study.reinforcement)
    if study.growth is not None:
        starts = [stage.start for stage in stages]
        tables["growth"] = plain_settings(study.growth) | {"stage_years": starts}
        for key in ("additions", "profiles"):
            if not tables["growth"][key]:
                del tables["growth"][key]
    if study.futures:
        tables["futures"] = plain_settings(study.futures)
    for battery in tables["storage"]["existing"]:
        del battery["year"]
    if not study.storage.candidates:
        del tables["storage"]
    if study.flexibility:
        tables["flexibility"] = plain_settings(study.flexibility)
    if study.model == "two_block":
        del tables["dispatch"]
        for name, key in (dotted.split(".") for dotted in ONE_COST_KEYS):
            tables.get(name, {}).pop(key, None)
    elif not study.validation._has_efficiency:
        del tables["validation"]["round_trip_efficiency"]
    return tables


def _grid_settings(grid: Grid) -> dict[str, Any]:
    keys = ("nominal_kv", "slack_bus", "slack_voltage_pu", "min_voltage_pu", "max_voltage_pu")
    settings = {key: value for key in keys if isinstance(value := getattr(grid, key), str | int | float)}
    settings["slack_voltage_pu"] = plain_settings(grid.slack_voltage_pu)
    if grid.max_loading_percent != 100:
        settings["max_loading_percent"] = plain_settings(grid.max_loading_percent)
    return settings


def plain_settings(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, DatedPrices):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain_settings(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [plain_settings(item) for item in value]
    if isinstance(value, float):  # A default may be of a subclass.
        return float(value)
    return value if isinstance(value, str | int) else str(value)
