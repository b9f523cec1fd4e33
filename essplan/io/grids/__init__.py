"""Grids from a table of lines and from other tools."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from essplan.io.files import checked_size, naming, optional_library, parsing, unicode_encoding
from essplan.io.grids.feeder import Settings, make_grid
from essplan.io.grids.lines_table import read_lines_table
from essplan.io.grids.matpower import matpower_source, read_mat
from essplan.io.grids.matpower_text import parse_case
from essplan.io.grids.pandapower_net import pandapower_source
from essplan.io.grids.pandapower_tables import Net, is_saved_net, saved_net, workbook_net
from essplan.io.grids.power_grid_model import power_grid_model_source, saved_input
from essplan.io.grids.source import Source
from essplan.io.tables import TableForm
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid

SETTINGS = (*Settings.__annotations__, "frequency_hz")

_DEFAULT_HZ = 50.0
_MOST_BYTES = 10**9
_KINDS = {".json": "a grid in JSON", ".m": "a MATPOWER case", ".mat": "a MATLAB file", ".msgpack": "msgpack"}
_ROUTE = (
    "Convert it to a balanced equivalent with pandapower.converter.{}, save that with pandapower.to_json, "
    "and name the JSON as grid.file."
)
_TO_CONVERT = {
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"),
        "A pickle can run code, so it is not read. Save the net with pandapower.to_json.",
    ),
    **dict.fromkeys((".db", ".sqlite"), "A database is not read. Save the net with pandapower.to_json."),
    ".dss": "An OpenDSS model is a script, so it is not run. " + _ROUTE.format("opendss.from_opendss"),
    **dict.fromkeys(
        (".xml", ".rdf", ".zip"),
        "This is no table of lines. Is it a CIM or CGMES model? " + _ROUTE.format("cim.from_cim"),
    ),
}


def load_grid(
    path: str | os.PathLike[str], *, frequency_hz: float | None = None, **settings: Unpack[Settings]
) -> Grid:
    """Read a table of lines, or a file of pandapower, MATPOWER or power-grid-model.

    The settings are the keys of a study's [grid] table. They override what the file holds.
    """
    checks.instance(path, "The grid's file", str, os.PathLike)
    return read_grid(Path(path), {**settings, "frequency_hz": frequency_hz})


def from_pandapower(net: Any, **settings: Unpack[Settings]) -> Grid:
    """The grid of a pandapower net, which is left unchanged. Buses go by their index, by default."""
    return make_grid(pandapower_source(Net(net), settings), settings)


def from_power_grid_model(
    input_data: Mapping[Any, Any], *, frequency_hz: float = _DEFAULT_HZ, **settings: Unpack[Settings]
) -> Grid:
    """The grid of power-grid-model's input data, by rows or by columns. Buses are named by their id."""
    return make_grid(power_grid_model_source(input_data, frequency_hz, settings), settings)


def read_grid(path: Path, settings: Mapping[str, Any], form: TableForm | None = None) -> Grid:
    settings = {key: value for key, value in settings.items() if value is not None}
    suffix = path.suffix.lower()
    with naming(path):
        for key in settings:
            checks.one_of(key, "A setting of the grid", SETTINGS)
        if suffix in _TO_CONVERT:
            raise InputError(_TO_CONVERT[suffix])
        if is_table(path):
            if suffix != ".xlsx" or (form and form.sheet) or (net := workbook_net(path)) is None:
                return read_lines_table(path, settings, form)
            source = pandapower_source(net, settings)
        else:
            checked_size(path, most_bytes=_MOST_BYTES)
            with parsing(path, _KINDS[suffix]):
                source = _source(path, settings, form.encoding if form else None)
        if "frequency_hz" in settings:
            raise InputError("grid.frequency_hz has an effect only on power-grid-model's input. Remove it.")
        return make_grid(source, settings)


def read_net(path: Path) -> Net | None:
    """The pandapower net in a file that `read_grid` has taken, or None if that is no JSON of a net."""
    if path.suffix.lower() != ".json":
        return None
    with parsing(path, _KINDS[".json"]):
        document = json.loads(path.read_text(unicode_encoding(path) or "cp1252", errors="replace"))
        return saved_net(document) if is_saved_net(document) else None


def is_table(path: Path) -> bool:
    return path.suffix.lower() not in _KINDS


def _source(path: Path, settings: dict[str, Any], code_page: str | None) -> Source:
    """Takes `frequency_hz` out of the settings if it uses it."""
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return matpower_source(read_mat(path), settings)
    if suffix == ".msgpack":
        library = optional_library("power_grid_model.utils", extra="power-grid-model", path=path)
        data = library.msgpack_deserialize(path.read_bytes())
        return power_grid_model_source(data, settings.pop("frequency_hz", _DEFAULT_HZ), settings)
    encoding = unicode_encoding(path) or code_page
    source = _text_source(path.read_text(encoding or "cp1252", errors="replace"), suffix, settings)
    if not encoding and (names := [name for name in source.aliases if not name.isascii()]):
        source.notes.append(
            f"{path} is not Unicode, and is read as cp1252. If the bus name {checks.listed(names, 3)} looks "
            "wrong, save it as UTF-8 or set tables.grid.encoding."
        )
    return source


def _text_source(text: str, suffix: str, settings: dict[str, Any]) -> Source:
    if suffix == ".m":
        return matpower_source(parse_case(text), settings)
    document = json.loads(text)
    if isinstance(document, dict) and is_saved_net(document):
        return pandapower_source(saved_net(document), settings)
    if isinstance(document, dict) and document.keys() & {"data", "node"}:
        return power_grid_model_source(
            saved_input(document), settings.pop("frequency_hz", _DEFAULT_HZ), settings
        )
    raise InputError("This JSON is neither a pandapower net nor power-grid-model's input. Give one of them.")
