"""What each column of a meter export holds: as the study says, or else by its header and its contents."""

from essplan.io.dated.margins import take_empty_misdated
from essplan.io.history.form import MeterForm, column_meaning
from essplan.io.history.layout import Layout, Source
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.name_columns import find_names
from essplan.io.history.reading_columns import ReadingColumns
from essplan.io.history.words import Label, read_label
from essplan.io.tables import Table
from essplan.io.tables.headers import squeezed
from essplan.model.checks import listed
from essplan.model.errors import InputError

_OWN_NAMES = {
    "bus": "bus",
    "meter": "meter",
    "kind": "kind",
    "daytype": "day_type",
    "nmiconfiguration": "channels",
}


def read_layout(table: Table, form: MeterForm, meters: MeterTable) -> Layout:
    """Rows that hold no readings are taken off the table."""
    layout, names = Layout(), table.header_names()
    given = _apply_keys(table, form, layout)

    def free() -> list[int]:
        taken = {*layout.roles, *given, *(at for day in layout.days for at in day.positions)}
        return [at for at in range(len(names)) if at not in taken]

    layout.roles |= {at: role for at in free() if (role := _OWN_NAMES.get(squeezed(names[at])))}
    layout.find_times(table, free(), lambda at: meters.knows(names[at]))
    headers = ReadingColumns(table, layout, meters)
    find_names(table, layout, [at for at in free() if not headers.meter(at)], form, meters)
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
