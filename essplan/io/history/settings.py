"""The study's keys as each export is read, and a check that each of them had an effect."""

from collections.abc import Sequence
from pathlib import Path

from essplan.io.history.form import MeterForm
from essplan.io.history.layout import Layout, Source
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.placing import Meter
from essplan.io.history.words import Label, read_label
from essplan.io.tables import Table
from essplan.io.tables.units import UNITS, Unit, units_stated
from essplan.model.checks import suggestion
from essplan.model.errors import InputError

_ASK_UNIT = 'Set history.unit, as in "kW" for mean power or "kWh" for the energy of each step.'


class Settings:
    def __init__(self, form: MeterForm, meters: MeterTable, slack: tuple[str, float]) -> None:
        self.form, self.meters = form, meters
        self.slack = slack  # that bus and its nominal kV
        self._unit = UNITS[form.unit.lower()] if form.unit else None
        self._in_given_unit: set[Path] = set()  # files
        self._in_other_unit: dict[Path, str] = {}  # each with the error, should history.unit be meant for it
        self._seen: dict[str, dict[str, None]] = {"columns": {}, "registers": {}}
        self._used: dict[str, set[str]] = {"columns": set(), "registers": set()}

    def saw_columns(self, table: Table, layout: Layout) -> None:
        self._seen["columns"] |= dict.fromkeys(filter(None, table.headers))
        self._used["columns"] |= layout.keys_used

    def register(self, texts: Sequence[str], channels: str) -> Label | None:
        """What a register counts, by its whole name or that in one column. None: it is to be ignored."""
        self._seen["registers"] |= dict.fromkeys(filter(None, texts))
        label, keys = read_label(texts[0], channels), self.form.registers or {}
        for key in filter(keys.__contains__, texts):
            self._used["registers"].add(key)
            if keys[key] == "ignore":
                return None
            given = read_label(keys[key])
            return given._replace(flow=given.flow or "net", unit=given.unit or label.unit, part=texts[0])
        return label

    def units_of(
        self, table: Table, layout: Layout, readings: Sequence[tuple[Source, Label]], meter: Meter
    ) -> list[tuple[Unit, bool]]:
        """The unit of each of a meter's series, and whether it is only assumed."""
        active = {label.unit for _, label in readings if label.unit and not label.quantity}
        found = []
        for source, label in readings:
            unit, is_assumed = label.unit, False
            if unit is not None and not label.quantity:
                self._compare(table, source, unit)
            elif unit is None and len(active) == 1:
                (unit,) = active
            elif unit is None and not (unit := self._unit_of_file(table, layout)):
                unit, is_assumed = self._assumed(table, layout, source, meter), True
            found.append((unit, is_assumed))
        return found

    def _compare(self, table: Table, source: Source, unit: Unit) -> None:
        if unit == self._unit:
            self._in_given_unit.add(table.path)
        elif self._unit is not None:
            self._in_other_unit[table.path] = (
                f"{table.path} gives the column {table.column_name(source.position)} in {unit.name}, but "
                f"history.unit is {self.form.unit!r}. Keep one."
            )

    def _unit_of_file(self, table: Table, layout: Layout) -> Unit | None:
        """From its title or its notes, or else from the study."""
        stated = {
            unit: index
            for index, row in enumerate((*table.title, *layout.notes))
            for unit in units_stated(row)
            if unit.power == "W"
        }
        names = " and ".join(unit.name for unit in stated)
        if stated and self._unit is not None and self._unit not in stated:
            raise InputError(
                f"{table.path} gives the unit {names} in its title, but history.unit is {self.form.unit!r}. "
                "Keep one."
            )
        if len(stated) > 1 and self._unit is None:
            raise InputError(f"{table.path} names the units {names} in its title. {_ASK_UNIT}")
        for index in stated.values():
            if index < len(table.title):
                table.use_title_row(index)
        self._in_given_unit.add(table.path)
        return self._unit or next(iter(stated), None)

    def _assumed(self, table: Table, layout: Layout, source: Source, meter: Meter) -> Unit:
        """Only a table that is laid out by bus is in kW unless it says otherwise."""
        if source.meter != meter.bus and not (source.day and layout.having("bus")):
            what = "its readings" if source.day else f"the column {table.column_name(source.position)}"
            raise InputError(f"{table.path} gives no unit for {what}. {_ASK_UNIT}")
        return UNITS["kw"]

    def check_effect(self) -> None:
        """Once all files are read."""
        for name, used in self._used.items():
            for key in getattr(self.form, name) or ():
                if key not in used:
                    remedy = suggestion(key, self._seen[name]) if self._seen[name] else "Remove it."
                    raise InputError(f"history.{name} names {key!r}, which no export has. {remedy}")
        for path, message in self._in_other_unit.items():
            if path in self._in_given_unit or not self._in_given_unit:
                raise InputError(message)
