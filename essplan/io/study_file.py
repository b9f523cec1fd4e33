"""The study file: its tables, and the files that they name."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from essplan.io.addition_file import read_addition_profiles, read_additions
from essplan.io.files import named_path, naming
from essplan.io.forecast_file import read_forecast
from essplan.io.grids.bus_names import named_as_in_table
from essplan.io.grids.profiles import read_profiles
from essplan.io.grids.study_table import (
    GRID_KEYS,
    read_simbench_history,
    read_study_grid,
    unused_units,
    wants_simbench_history,
)
from essplan.io.history.files import export_files
from essplan.io.history.form import HISTORY_KEYS, history_settings
from essplan.io.price_file import PRICE_KEYS, PriceForm, read_prices
from essplan.io.scenario_file import is_archive, read_scenarios
from essplan.io.study_text import read_toml, with_overrides
from essplan.io.tables import TableForm
from essplan.io.tables.numbers import is_number
from essplan.io.upgrade_file import read_upgrades
from essplan.model import checks
from essplan.model.dated_prices import DatedPrices
from essplan.model.economics import DAY_TYPE_KEYS, Economics
from essplan.model.errors import InputError
from essplan.model.flexibility import FlexibilityOffer
from essplan.model.futures import Future, checked_futures
from essplan.model.grid import Grid
from essplan.model.growth import Growth
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.outages import EmergencyLimits
from essplan.model.reinforcement import LIST_KEYS, Reinforcement
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import Battery, Storage, no_storage
from essplan.model.study import Dispatch, Study, Validation

FORMAT = 1

_SimbenchReader = Callable[[Path | None, Mapping[str, Any], Grid], History]

_SETTINGS: dict[str, Any] = {
    "uncertainty": Uncertainty,
    "reduction": Reduction,
    "storage": Storage,
    "economics": Economics,
    "dispatch": Dispatch,
    "reinforcement": Reinforcement,
    "flexibility": FlexibilityOffer,
    "inverters": Inverters,
    "growth": Growth,
    "futures": Future,
    "outages": EmergencyLimits,
    "validation": Validation,
}
_SOURCES = ("forecast", "scenarios", "history", "profiles")
_FORM_KEYS = ("encoding", "decimal", "day_first", "sheet")
_KEYS: dict[str, tuple[str, ...]] = {
    "grid": GRID_KEYS,
    "prosumption": (*_SOURCES, "days_per_year"),
    "history": HISTORY_KEYS,
    "tables": (
        *_FORM_KEYS,
        "grid",
        "prosumption",
        "meters",
        *DAY_TYPE_KEYS,
        "options",
        "additions",
        "profiles",
    ),
    **{name: tuple(field.name for field in fields(kind)) for name, kind in _SETTINGS.items()},
}
# The keys that name a file or hold its content themselves, each with its table and the file's reader.
FILE_KEYS: dict[str, tuple[str, Callable[..., tuple[Any, list[str]]]]] = {
    "energy_prices": ("economics", read_prices),
    "imbalance_per_mwh": ("economics", read_prices),
    "surplus_per_mwh": ("economics", read_prices),
    "options": ("reinforcement", read_upgrades),
    "additions": ("growth", read_additions),
    "profiles": ("growth", read_addition_profiles),
}
_REQUIRED = ("grid", "prosumption", "economics")


def load_study(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study file and the files that it names.

    `overrides` maps dotted keys, such as "economics.years", to values that replace the file's.
    None removes a key.
    """
    path = study_path(path)
    return build_study(path, read_toml(path), overrides or {})


def build_study(
    path: Path,
    tables: Mapping[str, Any],
    overrides: Mapping[str, Any],
    *,
    study_of: Callable[..., Study] = Study,
    read_simbench: _SimbenchReader = read_simbench_history,
) -> Study:
    """The study of these tables, which were read from `path`. An area makes and samples its own."""
    with naming(path):
        tables = with_overrides(tables, overrides)
        check_layout(tables)
        folder = path.parent
        files = {key: (_setting_file(folder, tables, key), _form(tables, key)) for key in FILE_KEYS}
    sources: dict[str, Any] = {
        name: tables[name] for name in ("grid", "prosumption", "tables") if name in tables
    }
    file_warnings: list[str] = []
    for key, (file, form) in files.items():
        if file is not None:
            name, read = FILE_KEYS[key]
            sources.setdefault(name, {})[key] = tables[name][key]
            if name != "economics":
                tables[name][key], noticed = read(file, form)
                file_warnings += noticed
    for growth, key, file in _files_of_futures(path, tables):
        sources.setdefault("files_of_futures", []).append(growth[key])
        growth[key], noticed = FILE_KEYS[key][1](file, files[key][1])
        file_warnings += noticed
    with naming(path):
        # Prices by date are read last, as they keep the history's clock.
        price_forms = {key: _price_form(tables, key) for key in sources.get("economics", ())}
        early = [name for name in _SETTINGS if name in tables and not (name == "economics" and price_forms)]
        settings = {name: _settings(name, tables[name]) for name in early}
        grid_file = _file(folder, tables, "grid", "file") if "file" in tables["grid"] else None
        source = _source(tables["prosumption"])
        if "history" in tables and source != "history":
            raise InputError("The table history has an effect only with prosumption.history. Remove it.")
        read_prosumption = _prosumption_reader(folder, source, tables | sources, read_simbench)
        grid_form = _form(tables, "grid")
    grid = read_study_grid(grid_file, tables, grid_form)
    prosumption, warnings = read_prosumption(grid)
    for key, price_form in price_forms.items():
        history = prosumption if isinstance(prosumption, History) else None
        tables["economics"][key], noticed = FILE_KEYS[key][1](*files[key], price_form, history)
        file_warnings += noticed
    if price_forms:
        with naming(path):
            settings["economics"] = _settings("economics", tables["economics"])
    by_name = {**tables, "grid": {**tables["grid"], "buses_by": "name"}}
    grid = named_as_in_table(grid, prosumption.bus, lambda: read_study_grid(grid_file, by_name, grid_form))
    try:
        return study_of(
            model=tables.get("model", Study.model),
            grid=grid,
            prosumption=prosumption,
            days_per_year=tables["prosumption"].get("days_per_year", {}),
            notes=(
                *warnings,
                *file_warnings,
                *unused_units(grid, source, tables),
                *_idle_validation(tables, source),
            ),
            sources=sources,
            **settings,
        )
    except InputError as error:
        # A name that does not match may be one that a reader had doubts about.
        doubts = prosumption.warnings if isinstance(prosumption, History) else warnings
        raise InputError(" ".join([f"{path}: {error}", *doubts, *file_warnings])) from None


def with_settings(study: Study, tables: Mapping[str, Any]) -> Study:
    """`study` with these tables of settings in place of its own. None stands for a table that is absent."""
    settings: dict[str, Any] = {}
    for name, table in tables.items():
        if name == "model":
            settings[name] = Study.model if table is None else table
        elif table is not None:
            _check_table(table, name)
            settings[name] = _settings(name, table)
        elif name in _REQUIRED:
            raise InputError(f"The table [{name}] cannot be removed.")
        elif name in ("storage", "flexibility", "futures"):
            settings[name] = no_storage() if name == "storage" else ()
        else:
            settings[name] = _SETTINGS[name]() if name in ("dispatch", "validation") else None
    return replace(study, **settings)


def study_path(path: str | os.PathLike[str]) -> Path:
    """A folder stands for the study.toml in it."""
    return Path(path, "study.toml") if os.path.isdir(path) else Path(path)


def named_files(path: str | os.PathLike[str], study: Study) -> list[Path]:
    """The files that were read for `study`, which was loaded from `path`."""
    path, keys = (
        study_path(path),
        [("grid", "file"), *(("prosumption", key) for key in _SOURCES if key != "history")],
    )
    named = [_file(path.parent, study.sources, name, key) for name, key in keys if key in study.sources[name]]
    if "history" in study.sources["prosumption"]:
        exports, meters, _ = _history_files(path.parent, study.settings())
        named += [*exports, *filter(None, [meters])]
    named += filter(None, (_setting_file(path.parent, study.sources, key) for key in FILE_KEYS))
    named += (named_path(path.parent, one, "futures") for one in study.sources.get("files_of_futures", ()))
    return [file for file in (path, *named) if os.path.isfile(file)]


def check_layout(tables: Mapping[str, Any]) -> None:
    if (version := checks.whole_number(tables.get("format", FORMAT), "format")) != FORMAT:
        raise InputError(f"format is {version}, but this version of essplan reads only format = {FORMAT}.")
    _check_keys(tables, "", ("format", "model", *_KEYS))
    for name in _KEYS:
        if name in tables:
            _check_table(tables[name], name)
    if missing := [name for name in _REQUIRED if name not in tables]:
        raise InputError(f"The table [{missing[0]}] is missing. `essplan init DIR` writes a complete study.")


def _check_table(table: object, name: str) -> None:
    if name == "futures":
        return  # They are checked as they are made.
    if name != "flexibility":
        _check_keys(table, name, _KEYS[name])
    elif not isinstance(table, list | tuple):
        raise InputError(
            "flexibility is a list of offers. Begin each with [[flexibility]], in double brackets."
        )


def _check_keys(table: object, name: str, known: Collection[str]) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of keys, not {checks.shown(table)}.")
    for key in table:
        if key not in known:
            homes = [f"[{home}]" for home, keys in _KEYS.items() if key in keys and home != "futures"]
            remedy = f"It belongs under {' or '.join(homes)}." if homes else checks.suggestion(key, known)
            if key in ("format", "model"):
                remedy = "It belongs at the top of the file, before the first table."
            raise InputError(f"Unknown key {f'{name}.{key}'.lstrip('.')}. {remedy}")


def _settings(name: str, table: Any) -> Any:
    if name == "futures":
        return checked_futures(table)
    if name == "flexibility":
        return _entries(FlexibilityOffer, name, table)
    if name == "storage" and "existing" in table:
        table = {**table, "existing": _entries(Battery, "storage.existing", table["existing"])}
    if name == "reinforcement":
        given = {key: kind for key, kind in LIST_KEYS.items() if key in table}
        table = {**table, **{key: _entries(kind, f"{name}.{key}", table[key]) for key, kind in given.items()}}
    if name == "reduction" and table.get("method") == "none" and "match_variance" in table:
        raise InputError('reduction.match_variance has no effect with reduction.method = "none". Remove it.')
    return _build(_SETTINGS[name], name, table)


def _entries(kind: type[Any], name: str, given: object) -> tuple[Any, ...]:
    return tuple(e if isinstance(e, kind) else _build(kind, name, e) for e in checks.sequence(given, name))


def _build(kind: type[Any], name: str, table: Mapping[str, Any]) -> Any:
    _check_keys(table, name, [field.name for field in fields(kind)])
    required = [field.name for field in fields(kind) if field.default is field.default_factory is MISSING]
    if missing := [f"{name}.{key}" for key in required if key not in table]:
        raise InputError(f"Missing key{'s' * (len(missing) > 1)}: {', '.join(missing)}.")
    return kind(**table)


def _source(prosumption: Mapping[str, Any]) -> str:
    given = [key for key in _SOURCES if key in prosumption]
    if len(given) != 1:
        found = f"it has {' and '.join(given)}" if given else "it has none"
        raise InputError(f"[prosumption] needs exactly one of the keys {', '.join(_SOURCES)}; {found}.")
    return given[0]


def _file(folder: Path, tables: Mapping[str, Any], name: str, key: str) -> Path:
    if key not in tables[name]:
        raise InputError(f"Missing key: {name}.{key}.")
    return named_path(folder, tables[name][key], f"{name}.{key}")


def _history_files(folder: Path, tables: Mapping[str, Any]) -> tuple[list[Path], Path | None, list[str]]:
    """The exports, the table of meters if it is a file, and warnings about files that are passed over."""
    keys = [("grid", "file"), ("history", "meters"), *((name, key) for key, (name, _) in FILE_KEYS.items())]
    others = {
        key: _file(folder, tables, name, key)
        for name, key in keys
        if is_file_name(tables.get(name, {}).get(key))
    }
    exports, warnings = export_files(folder, tables["prosumption"]["history"], others.values())
    return exports, others.get("meters"), warnings


def _setting_file(folder: Path, tables: Mapping[str, Any], key: str) -> Path | None:
    """None if the study lacks this one of `FILE_KEYS`, or lists the content itself."""
    name, listing = (
        FILE_KEYS[key][0],
        list | tuple if key in ("options", "additions") else Mapping | DatedPrices,
    )
    value = tables.get(name, {}).get(key)
    if is_file_name(value) if key.endswith("_per_mwh") else not isinstance(value, listing | type(None)):
        return _file(folder, tables, name, key)
    if tables.get("tables", {}).get(key) and not any(own == key for _, own in futures_naming_files(tables)):
        raise InputError(f"[tables.{key}] has no effect: {name}.{key} names no file. Remove it.")
    return None


def is_file_name(value: object) -> bool:
    """A number in quotes is none."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and not is_number(value))


def futures_naming_files(tables: Mapping[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each future's table of growth that names a file, with the key that does."""
    futures = tables["futures"] if isinstance(tables.get("futures"), list) else []
    growths = [future.get("growth") for future in futures if isinstance(future, dict)]
    return [
        (growth, key)
        for growth in growths
        for key in ("additions", "profiles")
        if isinstance(growth, dict) and isinstance(growth.get(key), str | os.PathLike)
    ]


def _files_of_futures(path: Path, tables: Mapping[str, Any]) -> list[tuple[dict[str, Any], str, Path]]:
    with naming(path):
        return [
            (growth, key, named_path(path.parent, growth[key], f"A future's growth.{key}"))
            for growth, key in futures_naming_files(tables)
        ]


def _form(tables: Mapping[str, Any], name: str) -> TableForm:
    """What [tables] says of all files, and [tables.NAME] of this one."""
    common = tables.get("tables", {})
    own = common.get(name, {})
    _check_keys(own, f"tables.{name}", (*_FORM_KEYS, *(PRICE_KEYS if name in DAY_TYPE_KEYS else ())))
    own = {key: own[key] for key in _FORM_KEYS if key in own}
    shared = {key: common[key] for key in _FORM_KEYS if key in common}
    TableForm(**shared)
    return TableForm(**(shared | own), key=f"tables.{name}")


def _price_form(tables: Mapping[str, Any], name: str) -> PriceForm:
    own = tables.get("tables", {}).get(name, {})
    currency = str(tables["economics"].get("currency", ""))
    return PriceForm(name=name, currency=currency, **{key: own[key] for key in PRICE_KEYS if key in own})


def _prosumption_reader(
    folder: Path, source: str, tables: Mapping[str, Any], read_simbench: _SimbenchReader
) -> Callable[[Grid], tuple[Scenarios | Forecast, list[str]]]:
    """Its keys are checked now. Its files are read once the grid is known, and may give warnings."""
    form, meters_form = _form(tables, "prosumption"), _form(tables, "meters")
    exports, meters_file, passed_over = (
        _history_files(folder, tables) if source == "history" else ([], None, [])
    )
    if meters_file is None and tables.get("tables", {}).get("meters"):
        raise InputError("[tables.meters] has no effect: history.meters names no file. Remove it.")
    reading, rules = history_settings(tables.get("history", {}))
    if wants_simbench_history(tables):
        net_file = _file(folder, tables, "grid", "file") if "file" in tables["grid"] else None
        if tables.get("tables") and not (
            net_file or any(_setting_file(folder, tables, k) for k in FILE_KEYS)
        ):
            raise InputError("[tables] has no effect: the study reads no table. Remove it.")
        return lambda grid: (read_simbench(net_file, tables, grid), [])
    if source == "history":
        from essplan.io.history.export import read_history
        from essplan.io.history.meter_table import read_meter_table

        def read(grid: Grid) -> tuple[History, list[str]]:
            inline = reading.meters if isinstance(reading.meters, Mapping) else {}
            meters = read_meter_table(meters_file or inline, meters_form, grid.network.node_of)
            return read_history(exports, form, reading, meters, rules, grid), passed_over

        return read
    path = _file(folder, tables, "prosumption", source)
    if source == "profiles":
        return lambda grid: read_profiles(path, form, grid)
    if source == "forecast":
        return lambda grid: read_forecast(path, form)
    if is_archive(path) and tables.get("tables", {}).get("prosumption"):
        raise InputError(f"[tables.prosumption] has no effect: {path} is not a table. Remove it.")
    return lambda grid: read_scenarios(path, form)


def _idle_validation(tables: Mapping[str, Any], source: str) -> list[str]:
    asked = tables.get("validation", {})
    if source == "scenarios" and asked and asked.get("scenarios") != 0:
        return ["[validation] has no effect: given scenarios leave no fresh days to replay."]
    return []
