"""An area from a study file. SimBench's year stays as units and profiles, which take far less memory."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from essplan.areas.days import Days
from essplan.areas.source import Area
from essplan.areas.units import LOAD, Units
from essplan.io.files import naming
from essplan.io.grids.simbench import UnitProfiles, history_of_units, unit_profiles
from essplan.io.grids.simbench_tables import STEP_MINUTES
from essplan.io.grids.study_table import study_net
from essplan.io.study_file import build_study, check_layout, study_path
from essplan.io.study_text import read_toml, with_overrides
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.growth import RATE_KEYS, yearly_rates
from essplan.model.history import History
from essplan.model.limits import MAX_BUSES
from essplan.model.notice import Notice
from essplan.model.scenarios import KINDS, Forecast, Uncertainty
from essplan.model.study import Study, study_outlooks
from essplan.model.study_settings import plain_settings

DEFAULT_YEARS = 20
MAX_BUS_STEPS = 4 * 10**9  # 100,000 buses in a year of quarter-hours
_NOT_ASSESSED = (
    "storage",
    "economics",
    "dispatch",
    "reinforcement",
    "flexibility",
    "reduction",
    "validation",
)
_ANY_PRICES = {"imbalance_per_mwh": 0, "losses_per_mwh": 100, "unserved_per_mwh": 10_000}
_AS_FORECAST = Uncertainty(load_sigma=0, pv_sigma=0, bus_correlation=0, correlation_hours=0, scenarios=1)
# These warnings would judge the whole area by a sample of its units.
_NOT_OF_A_SAMPLE = ("unlikely", "growth_by_sign")

Source = Study | str | os.PathLike[str]


class _AreaStudy(Study):
    """Each feeder is searched alone, so only its own candidates count towards the limit."""

    _most_candidates: ClassVar[int] = MAX_BUSES


def read_area(source: Source, overrides: Mapping[str, Any], workers: int, *, to_plan: bool) -> Area:
    checks.instance(source, "study", Study, str, os.PathLike)
    if isinstance(source, Study):
        if overrides:
            raise InputError(
                "overrides change a study file, not a Study. Give the file's path, or remove them."
            )
        area = Area.of(source, workers)
    else:
        area = _from_file(study_path(source), overrides, workers, to_plan)
    if to_plan and area.study.model != "one_cost":
        raise InputError(
            'An area is planned in the one-cost model. Put model = "one_cost" at the top of the study.'
        )
    _check_size(len(area.network.bus), len(area.days.name) * area.days.steps)
    return area


def _from_file(path: Path, overrides: Mapping[str, Any], workers: int, to_plan: bool) -> Area:
    tables, notes, profiles = read_toml(path), list[Notice](), list[UnitProfiles]()
    with naming(path):
        tables = {"model": "one_cost"} | with_overrides(tables, overrides)
        check_layout({"economics": {}} | tables)
    if not to_plan:
        years = tables.get("economics", {}).get("years")
        if years is None and tables.keys() & {"growth", "futures"}:
            text = f"The study has no economics.years, so growth is followed for {DEFAULT_YEARS} years."
            notes.append(Notice(text, "input", "economics.years"))
        tables = {name: table for name, table in tables.items() if name not in _NOT_ASSESSED}
        tables["model"] = "one_cost"  # which has the local controls
        tables["economics"] = _ANY_PRICES | {"years": DEFAULT_YEARS if years is None else years}
        tables["tables"] = {
            key: value
            for key, value in tables.get("tables", {}).items()
            if not key.endswith(("_mwh", "_prices", "options"))
        }

    def sample_of_simbench(file: Path | None, read: Mapping[str, Any], grid: Grid) -> History:
        rules = dict(read.get("history", {}))
        profiles.append(
            year := unit_profiles(study_net(file, read), grid, rules.pop("step_minutes", STEP_MINUTES))
        )
        return history_of_units(year, _sample(year, grid, read), rules)

    def study_of(**fields: Any) -> Study:
        if isinstance(fields["prosumption"], Forecast) and not to_plan:
            fields.setdefault("uncertainty", _AS_FORECAST)
        return _AreaStudy(**fields)

    study = build_study(path, tables, {}, study_of=study_of, read_simbench=sample_of_simbench)
    with naming(path):
        area = _of_profiles(study, profiles[0]) if profiles else Area.of(study, workers)
    dropped = _NOT_OF_A_SAMPLE if profiles else ()
    kept = (one for one in area.warnings if one.code not in dropped)
    return replace(area, warnings=(*kept, *notes))


def _sample(year: UnitProfiles, grid: Grid, tables: Mapping[str, Any]) -> list[int]:
    """Enough units to check the study by: one of each kind, and those at the buses that it names."""
    node_of, growths = (
        grid.network.node_of,
        plain_settings([tables.get("growth", {}), tables.get("futures", [])]),
    )
    named = [*_texts(growths, "like_bus"), *_texts(plain_settings(tables.get("inverters", {})))]
    nodes = {node_of[bus] for bus in named if bus in node_of}
    first = {unit.kind: at for at, unit in reversed(list(enumerate(year.units)))}
    return sorted(
        {*first.values(), *(at for at, unit in enumerate(year.units) if node_of[unit.bus] in nodes)}
    )


def _texts(value: Any, key: str | None = None) -> Iterator[str]:
    """All keys in nested tables; or, of one key, all its values."""
    for name, inner in (
        value.items() if isinstance(value, dict) else enumerate(value if isinstance(value, list) else [])
    ):
        if key is None or name == key:
            yield str(name if key is None else inner)
        yield from _texts(inner, key)


def _of_profiles(study: Study, year: UnitProfiles) -> Area:
    assert isinstance(study.prosumption, History)
    network = study.grid.network
    kinds = np.array([KINDS.index("load" if unit.kind == "storage" else unit.kind) for unit in year.units])
    sign, buses = np.where(kinds == LOAD, 1.0, -1.0), np.array([unit.bus for unit in year.units])
    for outlook in study_outlooks(study):
        for key, own in zip(RATE_KEYS, (buses[kinds == LOAD], buses[kinds != LOAD]), strict=True):
            for bus in own[np.isnan(yearly_rates(outlook.growth, key, network, own.tolist()))]:
                raise InputError(f"growth.{key} has no value for bus {bus}. Add it, or a 'default'.")
    units = Units(
        tables=(year.factors.reshape(len(year.factors), -1).T,),
        node=network.nodes(buses.tolist()),
        kind=kinds,
        p_profile=year.active,
        p_size=sign * [unit.p_kw for unit in year.units],
        q_profile=year.reactive,
        q_size=sign * [unit.q_kvar for unit in year.units],
        forecast_profile=np.full(len(kinds), -1),
    )
    days = Days.of_dates(list(year.dates), study.prosumption, study.days_per_year)
    return Area(
        study=study, days=days, units=units, knows_generation=True, is_sampled=True, warnings=study.warnings
    )


def _check_size(buses: int, steps: int) -> None:
    if buses * steps > MAX_BUS_STEPS:
        raise InputError(
            f"{buses:,} buses in {steps:,} steps are past the limit of {MAX_BUS_STEPS:,} for the two "
            "multiplied. Give each substation a study of its own, or use longer steps."
        )
