"""The series that an export offers: each column of readings, in each group of rows, with its meter."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from string import ascii_uppercase
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from essplan.io.dated.columns import holds_numbers
from essplan.io.dated.zones import Indices
from essplan.io.forecast_file import read_kinds
from essplan.io.history.form import ANY_FLOW, ask
from essplan.io.history.layout import NAMING_ROLES, Layout, Source
from essplan.io.history.placing import Meter, Placer
from essplan.io.history.settings import Settings
from essplan.io.history.words import (
    OTHER_MEDIUM,
    Label,
    channel_letters,
    is_consumption,
    is_other_unit,
    read_label,
    signed_by_name,
)
from essplan.io.tables import Labels, Table
from essplan.io.tables.numbers import is_missing
from essplan.io.tables.units import Unit, split_unit
from essplan.model.arrays import Floats
from essplan.model.checks import listed
from essplan.model.errors import InputError

Names = dict[str, list[str]]  # of some rows, by the role of their columns


class Candidate(NamedTuple):
    source: Source
    rows: Indices
    label: Label
    text: str = ""  # of its register, if the rows have one
    channels: str = ""  # all that its meter has in these rows, if the file lists them
    factor: float = 1.0

    def name(self, table: Table) -> str:
        return self.text or table.headers[self.source.position]


Aligned = Callable[[Sequence[Candidate]], Floats]  # gives their readings [candidate, stamp], 0 where none


def find_candidates(
    table: Table, layout: Layout, settings: Settings, aligned: Aligned
) -> dict[Meter, list[Candidate]]:
    unknown: dict[str, None] = {}
    labelled = []
    for unit_column, sources in _by_unit_column(table, layout).items():
        groups = list(_row_groups(table, layout, unit_column))
        _take_flows_from_names(table, groups, settings, sources[0], aligned)
        texts = {" ".join(names["register"]) for _, names in groups}
        letters = ascii_uppercase if layout.having("channels") else channel_letters(texts)
        registers: dict[str, Label] = {}
        for rows, names in groups:
            text, unit_text = " ".join(names["register"]), " ".join(names["unit"])
            unit = split_unit(normalize("NFKC", unit_text))[1]
            if (register := settings.register([text, *names["register"]], letters)) is None:
                continue
            if unit_text and (unit is None or unit.power == "VA"):
                table.report_unread(f"rows in {unit_text!r}, which is no unit of active or reactive power")
                continue
            if register.is_other and (not register.flow or OTHER_MEDIUM.are_in(text) or is_other_unit(text)):
                table.report_unread(f"the register {text!r}, which is no electric power")
                continue
            if text and text not in (settings.form.registers or ()):
                layout.unset["registers"][text] = None
            if register.rest and (register.is_other or not (register.flow or register.quantity)):
                if len(texts) > 1:
                    unknown[text] = None
                    continue
                table.warn(
                    f"{table.path}: the register {text!r} is read as {register.flow or 'consumption'}. If "
                    "it is not, name it in history.registers."
                )
            registers[text] = register
            for source in sources:
                label = _combined(table, source, register, unit, int(rows[0]), len(sources) > 1)
                labelled.append((Candidate(source, rows, label, text, "".join(names["channels"])), names))
        for text in signed_by_name(registers):
            table.warn(
                f"{table.path}: the register {text!r} is taken for {registers[text].flow}, by its name. If "
                "that is only a name, say so in history.registers."
            )
    if unknown:
        raise InputError(
            f"{table.path}: it is not clear what the register {listed(unknown)} counts."
            + ask("registers", layout.unset["registers"], ANY_FLOW)
        )
    return _placed(table, layout, settings, labelled, aligned)


def _placed(
    table: Table,
    layout: Layout,
    settings: Settings,
    labelled: list[tuple[Candidate, Names]],
    aligned: Aligned,
) -> dict[Meter, list[Candidate]]:
    """A meter that gives its export, or its net power, has its generation in that already."""
    placer, found, beside = Placer(table, layout, settings.meters), defaultdict(list), defaultdict(list)
    for one, names in labelled:
        if not (one.source.meter or one.label.quantity):
            beside[*names["bus"], *names["meter"]].append(one)
    for one, names in labelled:
        own = beside[*names["bus"], *names["meter"]]
        is_set = one.source.is_set or one.text in (settings.form.registers or {})
        is_netted = any(other.label.flow in (None, "net", "export") for other in own)
        if one.label.flow in ("pv", "generation") and is_netted and not is_set:
            if _is_gross(table, own, aligned):
                problem = (
                    f"{table.path}: its consumption goes on while it exports, so it may be all that the "
                    "site uses, and not what it imports."
                )
                raise question(table, layout, own, problem)
            if one.text:
                table.report_unread(f"the register {one.text!r}, as others hold the same power")
        elif placed := placer.place(one.source, names["bus"], names["meter"], names["kind"], one.label.flow):
            found[placed[0]].append(one._replace(factor=placed[1]))
    placer.finish()
    return found


def _is_gross(table: Table, own: list[Candidate], aligned: Aligned) -> bool:
    imports, exports = ([one for one in own if one.label.flow == flow] for flow in ("import", "export"))
    may_be_gross = all(is_consumption(one.name(table)) and not one.source.is_set for one in imports)
    if not (imports and exports and may_be_gross):
        return False
    used, fed = aligned([imports[0], exports[0]]) != 0
    return bool(np.count_nonzero(used & fed) > 0.9 * np.count_nonzero(fed))


def question(table: Table, layout: Layout, unclear: list[Candidate], problem: str) -> InputError:
    """It asks about all that may hold power, so that the answers leave nothing out."""
    kind = "columns" if len({one.source.position for one in unclear}) > 1 else "registers"
    own = (table.key_of(one.source.position) if kind == "columns" else one.text for one in unclear)
    return InputError(problem + ask(kind, dict.fromkeys([*layout.unset[kind], *own]), ANY_FLOW))


def take_turns(readings: Floats, overlap: float) -> bool:
    """Whether each of these [series, stamp] is at rest while another flows, but for a share of its energy."""
    return all(
        np.minimum(one, other).sum() <= overlap * min(one.sum(), other.sum())
        for one, other in combinations(abs(readings), 2)
    )


def _by_unit_column(table: Table, layout: Layout) -> dict[int | None, list[Source]]:
    """A column of units serves the numbers before it, or those after it if the first stands before all."""
    columns, found = layout.having("unit"), defaultdict(list)
    counted = {at for source in layout.sources for at in source.positions}
    others = {at for at in columns if at - 1 not in counted and _is_other_series(table, layout, at - 1)}
    way = -1 if columns and columns[0] not in others and columns[0] < min(counted, default=0) else 1
    for source in layout.sources:
        own = [at for at in columns if at not in others or (at > source.position and not source.label.unit)]
        beyond = [at for at in own[::way] if way * at > way * source.position]
        found[next(iter(beyond or own[::-way]), None)].append(source)
    return found


def _is_other_series(table: Table, layout: Layout, position: int) -> bool:
    return (
        position >= 0 and layout.roles.get(position, "ignore") == "ignore" and holds_numbers(table, position)
    )


def _row_groups(table: Table, layout: Layout, unit_column: int | None) -> Iterator[tuple[Indices, Names]]:
    """The rows that agree in all columns that name something, with those names."""
    columns: list[tuple[str, Labels]] = [
        (role, read_kinds(table, key=at) if role == "kind" else table.labels(at, allow_empty=role != "bus"))
        for role in NAMING_ROLES
        for at in layout.having(role)
    ]
    columns += [] if unit_column is None else [("unit", table.labels(unit_column, allow_empty=True))]
    columns = [(role, _one_spelling(own) if role in ("register", "unit") else own) for role, own in columns]
    if unit_column is not None:  # If all rows that give a unit give the same, it holds for the others too.
        names_of_units, codes = columns[-1][1]
        if len(units := [code for code in np.unique(codes) if not is_missing(names_of_units[code])]) == 1:
            columns[-1] = "unit", Labels(names_of_units, np.full_like(codes, units[0]))
    code = np.zeros(len(table), np.int64)
    for _, labels in columns:
        if code.max() > 2**31:
            code = np.unique(code, return_inverse=True)[1]
        code = code * len(labels.names) + labels.codes
    order = np.argsort(code, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
        names: Names = defaultdict(list)
        for role, labels in columns:
            if (name := labels.names[labels.codes[rows[0]]]) and not (role == "unit" and is_missing(name)):
                names[role].append(name)
        yield rows, names


def _one_spelling(labels: Labels) -> Labels:
    first: dict[str, int] = {}
    keys = (normalize("NFKC", name).casefold().rstrip(".") for name in labels.names)
    codes = np.array([first.setdefault(key, code) for code, key in enumerate(keys)], np.int32)
    return Labels(labels.names, codes[labels.codes])


def _take_flows_from_names(
    table: Table, groups: list[tuple[Indices, Names]], settings: Settings, source: Source, aligned: Aligned
) -> None:
    """A meter's name is a register if the study says so, or if "M7 import" and "M7 export" take turns."""
    pairs = defaultdict(list)
    for rows, names in groups:
        for name in list(names["meter"]):
            if name in (settings.form.registers or {}):
                names["meter"].remove(name)
                names["register"].append(name)
            elif not settings.meters.lists(name):
                parts = re.split(r"[\s_:/()]+", name)
                own = " ".join(
                    part for part in parts if read_label(part, "").flow not in ("import", "export")
                )
                pairs[*names["bus"], own].append((name, names, Candidate(source, rows, read_label(name, ""))))
    for (*_, own), pair in pairs.items():
        flows = [one.label.flow == "export" for *_, one in pair]
        if sorted(flows) == [False, True] and take_turns(aligned([one for *_, one in pair]), 0.5):
            table.warn(
                f"{table.path}: meters that take turns, and whose names differ only as import and export "
                "do, are netted."
            )
            for (name, names, _), is_export in zip(pair, flows, strict=True):
                names["meter"][names["meter"].index(name)] = own
                names["register"].append("export" if is_export else "import")


def _combined(
    table: Table, source: Source, register: Label, unit: Unit | None, row: int, shares_unit: bool
) -> Label:
    """What a column, a row's register and its unit say together."""
    column = source.label
    is_reactive = "q_kvar" in (column.quantity, register.quantity)
    if unit and shares_unit and is_reactive != (unit.power == "var"):
        unit = None  # It is another column's.
    units = {one for one in (column.unit, register.unit, unit) if one}
    if len(units) > 1:
        raise InputError(
            f"{table.where(row)}: the column {table.column_name(source.position)} is said to be in "
            f"{' and in '.join(sorted(one.name for one in units))}. Keep one unit."
        )
    unit = next(iter(units), None)
    return Label(
        flow=column.flow if column.flow not in (None, "net", "import") else register.flow or column.flow,
        quantity="q_kvar" if unit and unit.power == "var" else column.quantity or register.quantity,
        unit=unit,
        capacitive=column.capacitive or register.capacitive,
        part=" ".join(filter(None, (column.part, register.part, register.rest))),
        rest=column.rest or register.rest,
    )
