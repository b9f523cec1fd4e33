"""A pandapower net's tables as plain rows, from the object or from its JSON.

pandapower's own reader imports and calls whatever a file names, so the JSON is taken apart here instead.
"""

import json
from collections.abc import Mapping
from typing import Any

from essplan.io.grids.source import Row
from essplan.model import checks
from essplan.model.errors import InputError


class Net:
    def __init__(self, entries: object) -> None:
        if not isinstance(entries, Mapping) or not all(key in entries for key in ("bus", "line", "ext_grid")):
            raise InputError(f"Expected a pandapower net, not {type(entries).__name__}.")
        self.entries = entries
        self.own = Row("The net", {key: _decoded(entries.get(key)) for key in ("f_hz", "sn_mva")})
        self.options = Row("user_pf_options", _decoded(entries.get("user_pf_options")) or {})

    def rows(self, table: str) -> dict[str, Row]:
        """By index."""
        index, columns, data = split(self.entries.get(table))
        ids = checks.names(index, f"the index of net.{table}")
        checks.distinct(ids, f"The index of net.{table}")
        return {
            key: Row(f"{table} {key}", dict(zip(columns, values, strict=True)))
            for key, values in zip(ids, data, strict=True)
        }

    def in_service(self, table: str) -> dict[str, Row]:
        return {key: row for key, row in self.rows(table).items() if row.get("in_service", True)}


def is_saved_net(document: Mapping[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or ("bus" in document and "ext_grid" in document)


def saved_net(document: Mapping[str, Any]) -> Net:
    return Net(_decoded(document))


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
