"""The meter, and its bus, that some readings of an export belong to."""

import re
from typing import NamedTuple

from essplan.io.history.layout import Layout, Source, file_names
from essplan.io.history.meter_table import MeterTable, Place
from essplan.io.history.words import Flow, is_total
from essplan.io.tables import Table
from essplan.model.checks import listed


class Meter(NamedTuple):
    bus: str
    kind: str
    name: str  # "" for the only one of its kind at its bus
    is_file: bool = False  # It has no name but its file's.

    def __str__(self) -> str:
        own = f"meter {self.name} at " if self.name else f"the {self.kind} at " if self.kind != "load" else ""
        return f"{own}bus {self.bus}"


class Placer:
    def __init__(self, table: Table, layout: Layout, meters: MeterTable) -> None:
        self._table, self._layout, self._meters = table, layout, meters
        self._totals: dict[str, None] = {}
        self._taken_for_buses = False
        path = table.file
        self._file_names = file_names(table)
        if table.sheet_name and meters.lists(table.sheet_name):
            self._file_names.insert(0, table.sheet_name)
        # A short number in a title or in a file's name may be anything.
        texts = [*(cell for row in table.title for cell in row), path.stem]
        within = (part for text in texts for part in (text, *re.split(r"[\s_:;,=\"]+", text)))
        self._title_names = [name for name in within if len(name) > 4 and meters.lists(name)][:1]

    def place(
        self, source: Source, buses: list[str], ids: list[str], kinds: list[str], flow: Flow | None
    ) -> tuple[Meter, float] | None:
        """The meter and its factor. None if it is left out, or if it has no bus yet."""
        names = [source.meter] if source.meter else ids
        shown = (names or buses or self._title_names or self._file_names)[0]
        if (names or buses) and is_total(shown) and not any(map(self._meters.knows, (shown, *buses))):
            self._totals[shown] = None
            return None
        place = self._find(source, buses, names)
        if place is None:
            self._meters.unplaced.setdefault(buses[0] if buses else shown, self._table.file)
        if place is None or not place.bus:
            return None
        kind = place.kind or next(iter(kinds), "load")
        if flow in ("pv", "generation") and kind == "load":
            kind = flow
        if not (names or buses):
            return Meter(place.bus, kind, shown, is_file=not self._title_names), place.factor
        own = [name for name in (*buses, source.meter) if name and name != place.bus] + ids
        return Meter(place.bus, kind, " ".join(own)), place.factor

    def _find(self, source: Source, buses: list[str], names: list[str]) -> Place | None:
        meters = self._meters
        if buses and buses[0] in meters.buses and not any(map(meters.lists, (*names, *buses))):
            return Place(buses[0])
        if source.meter in meters.buses and not meters.lists(source.meter or ""):
            return meters.find(names) or Place(source.meter or "")
        in_wide_table = source.meter and len({one.meter for one in self._layout.sources}) > 1
        of_file = [] if buses or in_wide_table else [*self._title_names, *self._file_names]
        if place := meters.find([*names, *buses, *of_file]):
            return place
        if not buses and not meters.is_given and (bus := (names or self._file_names[1:])[0]) in meters.buses:
            self._taken_for_buses = bool(names)
            return Place(bus)
        return None

    def finish(self) -> None:
        table = self._table
        if self._totals:
            table.report_unread(f"the readings of {listed(self._totals)}, taken for totals")
        if self._taken_for_buses:
            table.warn(
                f"{table.path}: meters are taken to be named for their buses. If not, set history.meters."
            )
        for index, row in enumerate(table.title):
            if any(name in cell for name in self._title_names for cell in row):
                table.use_title_row(index)
