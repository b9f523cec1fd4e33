"""The columns of an export that hold readings.

One counts only if its unit, its code, its words or the study say that it is electric power, and which way
that flows. Others are left out, which the table then tells, or are asked about.
"""

import re
from collections import Counter

from essplan.io.dated.columns import holds_numbers
from essplan.io.history import words
from essplan.io.history.form import ANY_FLOW, ask
from essplan.io.history.layout import Layout, Source, file_names
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.words import Label, read_label
from essplan.io.tables import Table
from essplan.io.tables.headers import squeezed
from essplan.io.tables.numbers import unit_in_cell
from essplan.io.tables.units import UNITS, split_unit
from essplan.io.tables.words import BUS, CALENDAR, METER, TIME, plain
from essplan.model.checks import listed
from essplan.model.errors import InputError

_OWN_READINGS = re.compile(r"(forecast)?(p|q|energy)[km]?(w|var)h?")


class ReadingColumns:
    def __init__(self, table: Table, layout: Layout, meters: MeterTable) -> None:
        self._table, self._layout, self._meters = table, layout, meters
        self._names, self._channels = table.header_names(), words.channel_letters(table.headers)
        self._file_key = meters.fitting(file_names(table))

    def meter(self, position: int) -> str | None:
        """The bus or the listed meter that its header names; or a listed one in the title, right above it."""
        meters, header = self._meters, self._names[position]
        if self._layout.having("bus"):
            return None
        above = (row[position] for row in self._table.title if len(row) == len(self._names) > 2)
        names = words.names_within(header)
        if (self._file_key or words.REGISTER.are_in(header)) and not BUS.are_in(header):
            names = names[:2] + list(filter(meters.lists, names))  # "Import 2" is then no bus, but a tariff.
        return next(filter(meters.knows, names), None) or next(filter(meters.lists, above), None)

    def label(self, position: int, text: str) -> Label:
        table = self._table
        label, more = read_label(text, self._channels), read_label(self._layout.below[position])
        in_cells = (UNITS.get(unit_in_cell(cell).lower()) for cell in table.sample(position, 20))
        unit = more.unit or next(filter(None, in_cells), None)
        if label.unit and unit and label.unit != unit:
            raise InputError(
                f"{table.path}: the column {table.column_name(position)} is in {label.unit.name} by its "
                f"header, but in {unit.name} by its cells. Keep one."
            )
        is_other = words.is_other_unit(self._layout.below[position]) or words.OTHER_MEDIUM.are_in(more.rest)
        return label._replace(
            flow=label.flow or more.flow,
            quantity=label.quantity or more.quantity,
            unit=label.unit or unit,
            is_other=label.is_other or is_other or bool(unit and unit.power == "VA"),
        )

    def sources(self, free: list[int]) -> list[Source]:
        """Those named for a bus or a meter; or else for what they measure; or else the only one."""
        table, layout = self._table, self._layout
        is_long = bool(layout.having("bus") or layout.having("meter"))
        named, described, unknown = [], [], []
        for position in free:
            header, meter = self._names[position], self.meter(position)
            if meter is not None and (not is_long or meter == split_unit(header)[0]):
                label = self.label(position, header.replace(meter, " ", 1))
                if not label.is_other:
                    named.append(Source(position, label._replace(rest=""), meter))
                continue
            label = self.label(position, header)
            counts_rows = position in (0, len(self._names) - 1) and re.fullmatch(r"|Unnamed: 0|index", header)
            is_calendar = any(names.pattern.fullmatch(plain(header)) for names in (*CALENDAR.values(), TIME))
            # A pattern such as "Water works*" shows that the word is only a name.
            if words.OTHER_MEDIUM.are_in(self._key(position) or "") and label.unit:
                label = label._replace(is_other=words.OTHER.are_in(header))
            if label.is_other or not holds_numbers(table, position):
                continue
            if label.flow or label.unit or words.VALUE.are_in(header) or words.ELECTRICITY.are_in(header):
                is_own = bool(_OWN_READINGS.fullmatch(squeezed(header)))
                described.append(Source(position, label, has_own_name=is_own))
            elif not (counts_rows or is_calendar or words.is_total(header) or label.quantity):
                unknown.append(Source(position, label))
        if named or (not is_long and self._are_meters(described + unknown)):
            return named + self._as_meters(described + unknown, named)
        active = sorted(one.position for one in described + unknown if not one.label.quantity)
        layout.unset["columns"] = dict.fromkeys(map(table.key_of, active))
        if described or layout.sources or (layout.voltages and not self._file_key and not is_long):
            # Beside import alone, another column may be the export. Its readings will show that.
            may_export = {one.label.flow for one in described} == {"import"} and not layout.sources
            return self._of_one_meter(described) + [one for one in unknown if may_export and one.label.rest]
        if len(unknown) > 1:
            if all(one.label.part and not one.label.rest for one in unknown):
                return unknown
            raise self._question(unknown)
        for one in unknown:
            table.warn(
                f"{table.path}: the column {table.column_name(one.position)} is read as consumption, as it "
                "is the only one. If it is not, name it in history.columns."
            )
        return [one._replace(meter=None if is_long else self._names[one.position] or None) for one in unknown]

    def _name(self, position: int) -> str:
        return split_unit(self._names[position])[0] or self._names[position]

    def _key(self, position: int) -> str | None:
        return self._meters.fitting([self._name(position)])

    def _are_meters(self, sources: list[Source]) -> bool:
        """Whether the headers hold several names, or one that history.meters has a pattern for."""
        unsaid = [one for one in sources if one.label.rest and not one.label.flow]
        if any(self._key(one.position) not in (None, "*", self._file_key) for one in unsaid):
            return True
        has_import = any(one.label.flow == "import" for one in sources)
        names = {one.label.rest for one in (unsaid if has_import else sources) if one.label.rest}
        return bool(unsaid) and len(names) > 1 and not (self._layout.sources and self._file_key)

    def _as_meters(self, sources: list[Source], named: list[Source]) -> list[Source]:
        """Each other column of a wide table is a meter too, which history.meters must place."""
        sources = [one for one in sources if not words.is_total(self._names[one.position])]
        shapes = [re.sub(r"\d+|\b[a-z]$", "#", plain(self._name(one.position))) for one in sources + named]
        shape_counts, rests = Counter(shapes), Counter(one.label.rest for one in sources)
        has_units = any(one.label.unit for one in sources)

        def is_clear(one: Source, shape: str) -> bool:
            name, key, label = self._name(one.position), self._key(one.position), one.label
            if not name or key is None or self._meters.leaves_out(name):
                return bool(name)
            is_numbered = (
                "#" in shape
                and shape_counts[shape] > 1
                and (read_label(shape).rest or not name[:2].isalpha() or label.flow)
            )
            is_meter = key != "*" or is_numbered or METER.are_in(name) or re.search(r"\d{4}", name)
            has_sign = label.flow not in words.FEED_IN or (label.rest and rests[label.rest] > 1)
            return bool(is_meter and has_sign and (label.unit or is_numbered or not has_units))

        if unclear := [one for one, shape in zip(sources, shapes, strict=False) if not is_clear(one, shape)]:
            unclear = [one for one in sources if one in unclear or self._key(one.position) == "*"]
            raise self._question(unclear, " If they are meters, you may list each in history.meters instead.")
        return [one._replace(meter=self._name(one.position)) for one in sources]

    def _of_one_meter(self, sources: list[Source]) -> list[Source]:
        """Beside columns with a unit, one that has none and unknown words is left out, unless it feeds in."""
        rests = {one.label.rest for one in sources if one.label.unit} or {one.label.rest for one in sources}
        labels = {one.position: one.label for one in sources}
        for position in words.signed_by_name(labels):
            self._table.warn(
                f"{self._table.path}: the column {self._table.column_name(position)} is taken for "
                f"{labels[position].flow}, by its header. If that is only a name, say so in history.columns."
            )
        return [one for one in sources if one.label.rest in ("", *rests) or one.label.flow in words.FEED_IN]

    def _question(self, sources: list[Source], more: str = "") -> InputError:
        keys = [self._table.key_of(one.position) for one in sources]
        return InputError(
            f"{self._table.path}: it is not clear whether the column {listed(keys)} holds electric power "
            f"that counts, or which way it flows.{more}" + ask("columns", keys, ANY_FLOW)
        )
