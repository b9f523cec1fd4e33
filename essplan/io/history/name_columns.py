"""The columns of an export that name a row's bus, meter, register or unit."""

import re

from essplan.io.dated.columns import holds_numbers
from essplan.io.dated.time_columns import SAMPLE, mostly
from essplan.io.history import words
from essplan.io.history.form import MeterForm
from essplan.io.history.layout import NAMING_ROLES, Layout
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.words import read_label
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text, is_blank
from essplan.io.tables.headers import squeezed
from essplan.io.tables.numbers import is_missing
from essplan.io.tables.stamps import glance
from essplan.io.tables.units import split_unit
from essplan.io.tables.words import BUS, METER, names_things, plain
from essplan.model.checks import listed
from essplan.model.scenarios import KINDS

_MOST_REGISTERS = 24
_OTHER_UNITS = re.compile(r"(?i)[sn]?m[3³]|therms?|ccf|[gm]j|k?v|amps?|hz|°[cf]")


def find_names(table: Table, layout: Layout, free: list[int], form: MeterForm, meters: MeterTable) -> None:
    """They get their roles."""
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
        stands_alone = not blank[0] and blank.mean() > 0.9 and (blank[1:] | blank[:-1]).all()
        if stands_alone and not _shares_time(table, layout):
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
    is_idle = is_idle or words.NOT_A_NAME.are_in(header)
    if names_things(header) and may_be_names and not (label.unit or label.flow or is_idle):
        return "bus" if BUS.are_in(header) and not has_bus else "meter"
    if may_be_names and not is_numeric and mostly(texts, meters.knows):
        return "meter" if has_bus or any(map(meters.lists, texts)) else "bus"
    return "meter" if may_be_names and all(map(meters.lists, texts)) else None


def _is_unit(text: str) -> bool:
    rest, unit = split_unit(text)
    return not rest if unit else bool(_OTHER_UNITS.fullmatch(text))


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
