"""Which bus each meter stands at."""

import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from essplan.io.forecast_file import read_kinds
from essplan.io.history.form import ask
from essplan.io.tables import TableForm, read_table
from essplan.io.tables.cells import is_blank
from essplan.io.tables.numbers import is_missing
from essplan.model.checks import listed, suggestion
from essplan.model.errors import InputError

COLUMNS = ("meter", "bus")


class Place(NamedTuple):
    bus: str  # "" leaves the meter out
    kind: str | None = None
    factor: float = 1.0


class MeterTable:
    """A meter is listed by its number, its column's header or its file's name. * stands for any text."""

    def __init__(
        self, places: Mapping[str, Place], buses: Collection[str], notes: Sequence[str] = ()
    ) -> None:
        self.buses, self.is_given, self._notes = buses, bool(places), notes
        self._places = {_key(name): place for name, place in places.items()}
        self.unplaced: dict[str, Path] = {}  # the meters and files that were found with no bus
        self._unused = {_key(name): name for name in places}
        for name, place in places.items():
            if place.bus and place.bus not in buses:
                raise InputError(
                    f"history.meters puts {name!r} at bus {place.bus!r}, which the grid does not have. "
                    + suggestion(place.bus, buses)
                )

    def lists(self, name: str) -> bool:
        return _key(name) in self._places

    def knows(self, name: str) -> bool:
        return name in self.buses or self.lists(name)

    def fitting(self, names: Sequence[str]) -> str | None:
        """The first name that is listed; or else the first pattern that fits one."""
        exact = (_key(name) for name in names if self.lists(name))
        patterns = (
            key
            for key in self._places
            if "*" in key and any(fnmatchcase(name, key.replace("[", "[[]")) for name in names)
        )
        return next(exact, None) or next(patterns, None)

    def leaves_out(self, name: str) -> bool:
        return (key := self.fitting([name])) is not None and not self._places[key].bus

    def find(self, names: Sequence[str]) -> Place | None:
        key = self.fitting(names)
        if key is None:
            return None
        self._unused.pop(key, None)
        return self._places[key]

    def check_placed(self) -> None:
        """Once all files are read, so that one message has all the keys."""
        for name, path in self.unplaced.items():
            problem = (
                "does not say which bus its readings are for."
                if name == path.name
                else f"names unknown bus or meter {name!r}, which neither the grid nor history.meters has. "
                + suggestion(name, self.buses)
            )
            raise InputError(
                f'{path} {problem} For many meters, write history.meters = "FILE", a table with the columns '
                "meter and bus. If a name is that of a column that is no meter, say what it holds in "
                "history.columns."
                + ask("meters", self.unplaced, 'its bus, or "" to leave the readings out', "BUS")
            )

    def warnings(self) -> list[str]:
        """To be taken once all files are read."""
        unused = listed(self._unused.values())
        return [*self._notes, *([f"history.meters lists {unused}, with no readings."] if unused else [])]


def read_meter_table(source: Path | Mapping[str, str], form: TableForm, buses: Collection[str]) -> MeterTable:
    if isinstance(source, Mapping):
        return MeterTable({name: Place(bus) for name, bus in source.items()}, buses)
    table = read_table(source, COLUMNS, form)
    names, at = table.labels("meter").tolist(), table.labels("bus", allow_empty=True).tolist()
    kinds = read_kinds(table, allow_empty=True).tolist() if table.has("kind") else [""] * len(table)
    factors = table.numbers("factor", missing=1.0) if table.has("factor") else np.ones(len(table))
    for unclear in np.flatnonzero(table.rows_where("factor", _says_missing)) if table.has("factor") else ():
        table.refuse(int(unclear), "factor", "is not a number. Give the factor, or empty the cell for 1.")
    places: dict[str, Place] = {}
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if re.fullmatch(r"\d[.,]\d+e\+\d+", name.lower()):
            table.refuse(
                row, "meter", "was rounded by a spreadsheet. Format the column as text, and fill it anew."
            )
        if first.setdefault(_key(name), row) != row:
            table.refuse(row, "meter", f"repeats row {table.row_number(first[_key(name)])}. Keep one.")
        if at[row] and at[row] not in buses:
            table.refuse(row, "bus", f"is not a bus of the grid. {suggestion(at[row], buses)}")
        if not 0 < abs(factors[row]) <= 1e6:
            table.refuse(
                row, "factor", "is no meter's factor. Give a ratio such as 40, or -1 to turn the sign."
            )
        places[name] = Place(at[row], kinds[row] or None, float(factors[row]))
    return MeterTable(places, buses, table.warnings)


def _says_missing(cell: object) -> bool:
    return is_missing(cell) and not is_blank(cell)


def _key(name: str) -> str:
    """A spreadsheet drops a number's leading zeros, and may part its thousands."""
    if re.fullmatch(r"\d{1,3}([ ,.'])\d{3}(\1\d{3}){2,}", name):
        name = re.sub(r"\D", "", name)
    return str(int(name)) if name.isascii() and name.isdigit() and len(name) < 100 else name
