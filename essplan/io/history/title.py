"""What the rows above an export's header say of its readings."""

import re
from collections.abc import Sequence

from essplan.io.history import words
from essplan.io.history.form import ANY_FLOW, ask
from essplan.io.history.layout import Layout
from essplan.io.history.words import Flow, read_label
from essplan.io.tables import Table
from essplan.io.tables.stamps import glance
from essplan.io.tables.units import units_stated
from essplan.io.tables.words import plain
from essplan.model.checks import listed
from essplan.model.errors import InputError

Title = Sequence[Sequence[str]]


def apply_title(table: Table, layout: Layout) -> None:
    """A portal may give what is fed in, or gas, as a file of its own, and say so only in the title."""
    for row, title in table.later_titles.items():
        if not _meaning(title) <= _meaning(table.title):
            raise InputError(
                f"{table.path}: another table begins above row {row}, whose title names another meter, "
                "direction or unit. Save that as a second file."
            )
    active = [one for one in layout.sources if not (one.label.quantity or one.is_set or one.has_own_name)]
    if len(active) != 1 or layout.having("register"):
        return
    (source,), (stated, hints) = active, _flows(table.title)
    cells = [plain(cell) for row in table.title for cell in row]
    doubts = list(filter(words.OTHER_MEDIUM.pattern.fullmatch, cells))
    doubts *= not any(map(words.ELECTRICITY.are_in, (*cells, *table.headers)))
    flow = next(iter(stated)) if len(stated) == 1 else None
    if not (source.label.flow or stated):
        doubts += hints
    elif flow == "export" and source.label.flow == "import":
        doubts.append(stated[flow])
    if doubts:
        keys = [table.key_of(position) for position in source.positions]
        remedy = "Correct the title or the header." if source.day else ask("columns", keys, ANY_FLOW).strip()
        raise InputError(
            f"{table.path}: its title says {listed(doubts)}, so its readings may not be consumption of "
            f"electricity. {remedy}"
        )
    if flow and not source.label.flow:
        layout.sources[layout.sources.index(source)] = source._replace(label=source.label._replace(flow=flow))
        if flow in words.FEED_IN:
            table.warn(
                f"{table.path} is read as {flow}, by its title. If it is not, name its column in "
                "history.columns."
            )


def _flows(title: Title) -> tuple[dict[Flow, str], list[str]]:
    """Those that it states, each with its cell; and the cells that hint at export or another quantity."""
    stated, hints = {}, []
    for above, row in zip([(), *title], title, strict=False):
        for at, cell in enumerate(row):
            label = read_label(cell, "")
            keys = (cell, *row[max(at - 1, 0) : at], *above[at : at + 1])
            is_keyed = any(map(words.REGISTER.are_in, keys))
            if is_keyed and (label.quantity or label.is_other) and not label.rest:
                hints.append(cell)
            if not label.flow or label.quantity or (label.is_other and not is_keyed):
                continue
            if "export" in cell.lower() and not is_keyed:  # That may mean the file.
                continue
            if is_keyed or not label.rest:
                stated[label.flow] = cell
            elif label.flow == "export" and not re.search(r"\d", " ".join(row[at:])):
                hints.append(cell)
    return stated, hints


def _meaning(title: Title) -> set[object]:
    """Its meters' numbers, flows and units. Dates, sums and page numbers may differ from block to block."""
    texts = (word for row in title for cell in row for word in re.findall(r"\w*\d{5}\w*(?![.,]\d)", cell))
    numbers = {text for text in texts if len(text) > 14 or not glance(text) or len(text) == 10}
    return {*numbers, *_flows(title)[0], *(unit for row in title for unit in units_stated(row))}
