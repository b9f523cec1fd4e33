"""What each column of a meter export holds: as the study says, or else by its header and its contents."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from essplan.io.dated.columns import Columns, holds_numbers
from essplan.io.dated.margins import take_empty_misdated
from essplan.io.dated.time_columns import SAMPLE, DayColumns, mostly
from essplan.io.history import words
from essplan.io.history.form import ANY_FLOW, MeterForm, ask, column_meaning
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.words import Label, read_label
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text, is_blank
from essplan.io.tables.headers import squeezed
from essplan.io.tables.numbers import is_missing, unit_in_cell
from essplan.io.tables.stamps import glance
from essplan.io.tables.units import UNITS, split_unit
from essplan.io.tables.words import BUS, CALENDAR, METER, TIME, names_things, plain
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.scenarios import KINDS

NAMING_ROLES = ("bus", "kind", "meter", "register", "channels")
_OWN_NAMES = {
    "bus": "bus",
    "meter": "meter",
    "kind": "kind",
    "daytype": "day_type",
    "nmiconfiguration": "channels",
}
_OWN_READINGS = re.compile(r"(forecast)?(p|q|energy)[km]?(w|var)h?")
_MOST_REGISTERS = 24


class Source(NamedTuple):
    """A column of readings, or those of a day's steps."""

    position: int
    label: Label
    meter: str | None = None  # that its header names
    day: DayColumns | None = None
    is_set: bool = False  # by the study
    has_own_name: bool = False  # such as p_kw, which goes before other columns that may hold the same

    @property
    def positions(self) -> tuple[int, ...]:
        return self.day.positions if self.day else (self.position,)


@dataclass
class Layout(Columns):
    sources: list[Source] = field(default_factory=list)
    voltages: dict[int, str] = field(
        default_factory=dict
    )  # the columns of the voltage above, and their units
    # The keys of all columns and registers that may hold a meter's power, and that the study does not name.
    unset: dict[str, list[str]] = field(default_factory=lambda: {"columns": [], "registers": []})
    keys_used: set[str] = field(default_factory=set)  # of history.columns


def file_names(table: Table) -> list[str]:
    """By which history.meters may list it."""
    return [table.file.name, table.file.stem, f"{table.file.parent.name}/{table.file.name}"]


def read_layout(table: Table, form: MeterForm, meters: MeterTable) -> Layout:
    """Rows that hold no readings are taken off the table."""
    layout, names = Layout(), table.header_names()
    given = _apply_keys(table, form, layout)

    def free() -> list[int]:
        taken = {*layout.roles, *given, *(at for day in layout.days for at in day.positions)}
        return [at for at in range(len(names)) if at not in taken]

    layout.roles |= {at: role for at in free() if (role := _OWN_NAMES.get(squeezed(names[at])))}
    layout.find_times(table, free(), lambda at: meters.knows(names[at]))
    headers = _Headers(table, layout, meters)
    _find_names(table, layout, [at for at in free() if not headers.meter(at)], form, meters)
    days = (
        Source(day.positions[0], headers.label(day.positions[0], day.text), day=day) for day in layout.days
    )
    layout.sources = [source for source in days if not source.label.is_other]
    has_days = bool(layout.sources)
    for position, label in given.items():
        unit = headers.label(position, names[position]).unit
        if label.unit and unit and label.unit != unit:
            raise InputError(
                f"{table.path}: the column {table.column_name(position)} is in {unit.name}, but "
                f"history.columns says {label.unit.name}. Keep one."
            )
        if position not in layout.roles:
            label = label._replace(unit=label.unit or unit)
            layout.sources.append(Source(position, label, headers.meter(position), is_set=True))
    layout.sources = sorted(layout.sources + ([] if has_days else headers.sources(free())))
    if not (layout.sources or layout.voltages):
        raise InputError(
            f"{table.path} has no column of electric power or energy; its header holds "
            f"{listed(table.headers, 12)}. Add one such as p_kw, or name it in history.columns."
        )
    for position in layout.having("ignore"):
        table.use_column(position)
    if unread := [
        text for at, text in enumerate(layout.below) if at != layout.date and read_label(text).rest
    ]:
        table.report_unread(f"under the header, {listed(unread, 4)}")
    if layout.sources and layout.roles[layout.date] != "year":
        take_empty_misdated(table, layout.date, [at for source in layout.sources for at in source.positions])
    return layout


def _apply_keys(table: Table, form: MeterForm, layout: Layout) -> dict[int, Label]:
    """Gives columns the roles that the study names. Those of readings are returned."""
    given = {}
    for key, meaning in (form.columns or {}).items():
        for position, name in enumerate(table.header_names()):
            if key.casefold() in (name.casefold(), table.headers[position].casefold(), f"#{position + 1}"):
                layout.keys_used.add(key)
                role, rest = column_meaning(meaning)
                if role == "readings":
                    given[position] = read_label(meaning)._replace(part=f"#{position + 1}")
                elif role == "voltage":
                    layout.roles[position], layout.voltages[position] = role, rest
                else:
                    layout.roles[position], layout.zone_text = role, rest or layout.zone_text
    return given


def _find_names(table: Table, layout: Layout, free: list[int], form: MeterForm, meters: MeterTable) -> None:
    """The columns that name a row's bus, meter, register or unit get their roles."""
    for position in free:
        if role := _role_of(table, position, form, meters, has_bus=bool(layout.having("bus"))):
            layout.roles[position] = role
    for position in layout.having("meter") + layout.having("kind"):
        cells = [as_text(cell) for cell in table.sample(position, _MOST_REGISTERS + 1)]
        holds_kinds = layout.roles[position] == "kind" and all(cell.lower() in KINDS for cell in cells)
        if _name_flows(cells, strictly=squeezed(table.headers[position]) == "meter") and not holds_kinds:
            layout.roles[position] = "register"
            table.warn(
                f"{table.path}: the column {table.column_name(position)} is read as the direction of the "
                f"power, as it holds {listed(cells, 4)}."
            )
    for position in [at for role in (*NAMING_ROLES, "unit") for at in layout.having(role)]:
        blank = table.rows_where(position, is_blank)  # Merged cells give a name only in their first row.
        if (
            not blank[0]
            and blank.mean() > 0.9
            and (blank[1:] | blank[:-1]).all()
            and not _shares_time(table, layout)
        ):
            table.fill_down(position, blank)


def _shares_time(table: Table, layout: Layout) -> bool:
    """Whether the first two rows do."""
    columns = [
        at for role in ("timestamp", "date", "time", "period", "day", "minute") for at in layout.having(role)
    ]
    return all(len(set(table.cells(at, [0, 1]))) == 1 for at in columns)


def _role_of(
    table: Table, position: int, form: MeterForm, meters: MeterTable, *, has_bus: bool
) -> str | None:
    header, texts = table.headers[position], list(map(as_text, table.sample(position, SAMPLE)))
    label, is_numeric = read_label(header), holds_numbers(table, position)
    if not is_numeric and (form.registers or {}).keys() & texts and not names_things(header):
        return "register"
    if not texts or words.OTHER.are_in(header) or (is_numeric and (label.unit or label.flow)):
        return None
    may_be_names = _may_be_names(table, position)
    if is_numeric:
        if words.REGISTER.pattern.fullmatch(plain(header)) and may_be_names:
            return "register" if len(texts) <= _MOST_REGISTERS else None
        are_ids = all(re.fullmatch(r"\d{10,}", text) for text in texts) and len(set(map(glance, texts))) < 4
        if are_ids and not has_bus and may_be_names:
            return "meter"
    elif mostly([text for text in texts if not is_missing(text)], _is_unit):
        return "unit"
    elif words.REGISTER.are_in(header) or _name_flows(texts, strictly=False):
        return "register"
    # Beside a bus, a column such as batch_id is more likely to be of no concern.
    is_idle = has_bus and METER.pattern.findall(plain(header)) == ["id"]
    if (
        names_things(header)
        and may_be_names
        and not (label.unit or label.flow or is_idle or words.NOT_A_NAME.are_in(header))
    ):
        return "bus" if BUS.are_in(header) and not has_bus else "meter"
    if may_be_names and not is_numeric and mostly(texts, meters.knows):
        return "meter" if has_bus or any(map(meters.lists, texts)) else "bus"
    return "meter" if may_be_names and all(map(meters.lists, texts)) else None


def _is_unit(text: str) -> bool:
    rest, unit = split_unit(text)
    return (
        not rest
        if unit
        else len(text.split()) == 1 < len(text)
        and not text[0].isdigit()
        and text[0] not in "UI€$£"
        and words.is_other_unit(text)
    )


def _may_be_names(table: Table, position: int) -> bool:
    """Readings have decimals or seldom repeat; a row's own number never does."""
    if any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", as_text(cell)) for cell in table.sample(position, SAMPLE)):
        return False
    is_numbered = re.search(r"\d", table.headers[position]) and holds_numbers(table, position)  # "Meter 2"
    return not is_numbered and len(table.sample(position, 100_000)) <= max(len(table) // 2, 1)


def _name_flows(texts: list[str], *, strictly: bool) -> bool:
    """Whether they say which way the power flows, or that it is gas, and little else."""
    labels = [read_label(text) for text in texts if not re.fullmatch(r"[A-Z]\d|A[ES]", text)]
    flows = {label.flow for label in labels}
    if not 0 < len(labels) == len(texts) <= _MOST_REGISTERS:
        return False
    if all(label.flow and not label.rest for label in labels):
        return True
    is_mixed = any(words.OTHER_MEDIUM.pattern.fullmatch(plain(text)) for text in texts) and (
        len(texts) == 1 or any(map(words.ELECTRICITY.are_in, texts))
    )
    is_two_way = bool(flows & set(words.FEED_IN)) and (
        "import" in flows or not any(label.rest for label in labels)
    )
    return not strictly and (is_mixed or is_two_way)


class _Headers:
    """Finds the columns of readings.

    One counts only if its unit, its code, its words or the study say that it is electric power, and which
    way that flows. Others are left out, which the table then tells, or are asked about.
    """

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
        return label._replace(
            flow=label.flow or more.flow,
            quantity=label.quantity or more.quantity,
            unit=label.unit or unit,
            is_other=label.is_other
            or words.is_other_unit(self._layout.below[position])
            or words.OTHER_MEDIUM.are_in(more.rest)
            or bool(unit and unit.power == "VA"),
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
                if not (label.is_other and (len(free) > 1 or label.rest)):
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
        layout.unset["columns"] = [table.key_of(one.position) for one in sorted(described + unknown)]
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
        drawn = {one.label.rest for one in sources if one.label.flow not in words.FEED_IN}
        for one in sources:
            if one.label.flow in words.FEED_IN and one.label.rest not in ("", *drawn):
                self._table.warn(
                    f"{self._table.path}: the column {self._table.column_name(one.position)} is taken for "
                    f"{one.label.flow}, by its header. If that is only a name, say so in history.columns."
                )
        return [one for one in sources if one.label.rest in ("", *rests) or one.label.flow in words.FEED_IN]

    def _question(self, sources: list[Source], more: str = "") -> InputError:
        keys = [self._table.key_of(one.position) for one in sources]
        return InputError(
            f"{self._table.path}: it is not clear whether the column {listed(keys)} holds electric power "
            "that "
            f"counts, or which way it flows.{more}" + ask("columns", keys, ANY_FLOW)
        )
