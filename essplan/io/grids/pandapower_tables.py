"""A pandapower net's tables as plain rows, from the object, its JSON or its workbook.

pandapower's own reader imports and calls whatever a file names, so the JSON is taken apart here instead.
"""

import json
import re
import zlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from essplan.io.files import optional_library, parsing
from essplan.io.grids.source import Row
from essplan.model import checks
from essplan.model.errors import InputError

Edits = dict[str, Mapping[str, Any] | None]  # by row, such as "trafo 3": other values, or None to drop it


class Net:
    def __init__(self, entries: object, edits: Edits | None = None) -> None:
        if not isinstance(entries, Mapping) or not all(key in entries for key in ("bus", "line", "ext_grid")):
            raise InputError(f"Expected a pandapower net, not {type(entries).__name__}.")
        self.entries, self.edits = entries, edits or {}
        self.own = Row("The net", {key: _decoded(entries.get(key)) for key in ("f_hz", "version")})
        self.options = self.record("user_pf_options")

    def rows(self, table: str) -> dict[str, Row]:
        """By index."""
        index, columns, data = split(self.entries.get(table))
        ids = checks.names(index, f"the index of net.{table}")
        checks.distinct(ids, f"The index of net.{table}")
        return {
            key: Row(f"{table} {key}", {**dict(zip(columns, values, strict=True)), **edit})
            for key, values in zip(ids, data, strict=True)
            if (edit := self.edits.get(f"{table} {key}", {})) is not None
        }

    @cached_property
    def controllers(self) -> list[tuple[str, Row]]:
        """The class's name and the attributes of each that is in service."""
        found = []
        for row in self.in_service("controller").values():
            saved = row.get("object")
            if isinstance(saved, str) and saved.startswith("{"):  # in a workbook
                saved = json.loads(saved)
            if isinstance(saved, Mapping):
                kind, attributes = str(saved.get("_class")), _decoded(saved)
            else:
                kind, attributes = type(saved).__name__, getattr(saved, "__dict__", {})
            is_read = kind.endswith("TapControl") and isinstance(attributes, Mapping)
            found.append((kind, Row(row.name, _plain(attributes) if is_read else {})))
        return found

    def table_names(self) -> list[str]:
        """All but the results, and what is pandapower's own business."""
        return [
            name
            for name, entry in self.entries.items()
            if not str(name).startswith(("res_", "_"))
            and (
                entry.get("_class") == "DataFrame"
                if isinstance(entry, Mapping)
                else hasattr(entry, "columns")
            )
        ]

    def record(self, name: str) -> Row:
        """An entry that is a dict."""
        values = _decoded(self.entries.get(name))
        return Row(name, values if isinstance(values, Mapping) else {})

    def in_service(self, table: str) -> dict[str, Row]:
        return {key: row for key, row in self.rows(table).items() if row.get("in_service", True)}


def is_saved_net(document: Mapping[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or ("bus" in document and "ext_grid" in document)


def saved_net(document: Mapping[str, Any]) -> Net:
    return Net(_decoded(document))


def workbook_net(path: Path) -> Net | None:
    """The net that pandapower's `to_excel` wrote, or None for any other workbook."""
    try:
        with ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            names = set(re.findall(rb'sheet [^>]*?name="([^"]*)"', index.read(2**20)))
    except (OSError, KeyError, BadZipFile, zlib.error, EOFError, RuntimeError):
        return None  # The reader of tables says what is wrong with it.
    if not names >= {b"bus", b"parameters"}:
        return None
    import pandas as pd

    optional_library("openpyxl", extra="excel", path=path)
    with parsing(path, "a pandapower net"):
        sheets: dict[str, Any] = pd.read_excel(
            path, sheet_name=None, index_col=0, keep_default_na=False, na_values=""
        )
        own, options = (
            sheets.pop(name, pd.DataFrame([{}])).iloc[0].to_dict()
            for name in ("parameters", "user_pf_options")
        )
    return Net({"line": None, "ext_grid": None, **sheets, **own, "user_pf_options": options})


def split(table: Any) -> tuple[list[Any], list[str], list[list[Any]]]:
    """The index, columns and rows of a DataFrame, or of its JSON."""
    if table is None:
        return [], [], []
    if not isinstance(table, Mapping):
        if not hasattr(table, "columns"):
            raise InputError(f"Each table of a net must be a DataFrame, not {type(table).__name__}.")
        cells = table.to_numpy(object, copy=True)
        cells[table.isna().to_numpy(bool)] = None
        return table.index.tolist(), list(table.columns), cells.tolist()
    content = _decoded(table)
    if content.keys() >= {"index", "columns", "data"}:
        return content["index"], content["columns"], content["data"]
    index = list(next(iter(content.values()), ()))
    return index, list(content), [[column[key] for column in content.values()] for key in index]


def _decoded(value: Any) -> Any:
    """What a saved object holds. Its class is never looked up."""
    if not isinstance(value, Mapping) or "_object" not in value:
        return value
    return json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]


def _plain(value: Any) -> Any:
    """With lists and numbers in place of NumPy's, saved or not."""
    if isinstance(value, Mapping) and "_object" in value:
        return _plain(value["_object"])
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value
