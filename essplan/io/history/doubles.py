"""Series of one meter that hold the same power: a sum and its parts, or net power and its two flows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from essplan.io.history.candidates import Aligned, Candidate, question, take_turns
from essplan.io.history.layout import Layout
from essplan.io.history.words import GRID, is_consumption
from essplan.io.tables import Table
from essplan.io.tables.units import split_unit
from essplan.model.checks import listed
from essplan.model.errors import InputError


def without_doubles(
    table: Table, layout: Layout, candidates: Sequence[Candidate], aligned: Aligned
) -> list[Candidate]:
    """Of a meter's series, those that count no power twice. Where that is not clear, the study must say."""
    kept, unclear = [], []
    for quantity in dict.fromkeys(one.label.quantity for one in candidates):
        own = [one for one in candidates if one.label.quantity == quantity]
        flows = {one.label.flow for one in own}
        if not quantity and (doubt := _doubtful_export(table, own, aligned)):
            raise question(table, layout, own, f"{table.path}: {doubt}.")
        has_both = {"import", None} <= flows or ("net" in flows and flows & {"import", "export"})
        if has_both and not all(one.source.is_set for one in own):
            own = _net_or_flows(own)
        if "export" in flows:
            own = _at_the_grid(table, own)
        alike = defaultdict(list)
        for one in own:
            alike[one.label.flow or "net", one.label.capacitive].append(one)
        for group in (_preferred(table, own) for own in alike.values()):
            counted = _whole_or_parts(group) or _by_readings(table, group, aligned)
            kept += counted
            unclear += [] if counted else group
    if unclear:
        raise _unclear(table, layout, unclear)
    for one in candidates:
        if one.text and not any(one.text == other.text for other in kept):
            table.report_unread(f"the register {one.text!r}, as others hold the same power")
    return kept


def _doubtful_export(table: Table, own: list[Candidate], aligned: Aligned) -> str | None:
    """Import and export take turns. That tests a name with unknown words in it."""
    imports = [one for one in own if one.label.flow == "import"]
    has_export = any(one.label.flow == "export" for one in own)
    for one in own if imports else ():
        if one.label.rest and one.label.flow == ("export" if has_export else None):
            *drawn, other = aligned([*imports, one]) != 0
            together = np.count_nonzero(other & np.any(drawn, axis=0))
            if has_export and together > 0.9 * len(other):
                return f"{one.name(table)!r} flows all the time, as import does, so it may be no export"
            if not has_export and 2 * together < np.count_nonzero(other):
                return f"{one.name(table)!r} takes turns with import, so it may be export, or another tariff"
    return None


def _net_or_flows(own: list[Candidate]) -> list[Candidate]:
    net = [one for one in own if one.label.flow in (None, "net")]
    flows = [one for one in own if one.label.flow not in (None, "net")]
    is_net = any(one.source.is_set or one.source.has_own_name or one.label.flow == "net" for one in net)
    return net if is_net and not any(one.source.is_set for one in flows) else flows


def _at_the_grid(table: Table, own: list[Candidate]) -> list[Candidate]:
    """Export goes with the import beside it, not with the site's consumption, which its PV covers in part."""
    imports = [one for one in own if one.label.flow == "import"]
    gross = [one for one in imports if is_consumption(one.name(table))]
    if len(gross) == len(imports) or any(one.source.is_set or one.label.part for one in imports):
        return own
    return [one for one in own if not any(one is other for other in gross)]


def _preferred(table: Table, group: list[Candidate]) -> list[Candidate]:
    group = (
        [one for one in group if one.source.is_set]
        or [one for one in group if one.source.has_own_name]
        or group
    )
    # Energy and power side by side say the same, unless bare units repeat, as where their names stand above.
    headers = [table.headers[at] for at in {one.source.position for one in group}]
    if len(headers) > 1 and all(split_unit(header)[0] or headers.count(header) == 1 for header in headers):
        group = [one for one in group if one.label.unit and one.label.unit.is_energy] or group
    return group


def _whole_or_parts(group: list[Candidate]) -> list[Candidate]:
    """Those to add up. Empty if that is not clear."""
    wholes = [one for one in group if not one.label.part]
    parts = {one.label.part for one in group if one.label.part and "controlled" not in one.label.part}
    if len({one.source.position for one in wholes}) == 1 and len(parts) > 1:
        return wholes
    return [] if _is_repeated(group) or (wholes and parts) else group


def _is_repeated(group: list[Candidate]) -> bool:
    places = {(one.source.position, one.label.part) for one in group}
    return len(places) > len({one.label.part for one in group})


def _by_readings(table: Table, group: list[Candidate], aligned: Aligned) -> list[Candidate]:
    """Those to add up, if the readings show it: copies of one, a sum with its parts, or tariffs."""
    if len({one.label.unit for one in group}) > 1 or (group[0].source.meter and not group[0].label.flow):
        return []
    readings = aligned(group)
    totals = readings.sum(axis=1)
    finest, largest = np.count_nonzero(readings, axis=1).argmax(), abs(totals).argmax()
    # Copies may differ in their step, so it is their running sums that agree.
    drift = abs(readings.cumsum(axis=1) - readings[finest].cumsum()).max(axis=1)
    is_near = drift <= 1e-3 * abs(totals[finest]) + abs(readings).max(axis=1)
    if is_near.all() and np.allclose(totals, totals[finest], rtol=1e-3):
        return [group[finest]]
    # Import from the grid is a part of the consumption, but the part that counts.
    has_grid = any(GRID.are_in(one.name(table)) for one in group if one is not group[largest])
    if group[0].label.flow in (None, "net") or has_grid:
        return []
    if abs(2 * readings[largest] - readings.sum(axis=0)).sum() <= 0.01 * abs(totals[largest]):
        return [group[largest]]
    if take_turns(readings, 0.01):
        return [
            one._replace(label=one.label._replace(part=f"{one.text} {table.headers[one.source.position]}"))
            for one in group
        ]
    return []


def _unclear(table: Table, layout: Layout, unclear: list[Candidate]) -> InputError:
    first, positions = unclear[0], {one.source.position for one in unclear}
    if first.source.meter and len(positions) > len({table.headers[at] for at in positions}):
        return InputError(
            f"{table.path} has two columns for bus {first.source.meter}. Add them up, or keep one."
        )
    names = dict.fromkeys(one.text or table.key_of(one.source.position) for one in unclear)
    problem = f"{table.path}: {listed(names)} may hold the same power, or parts that add up."
    return question(table, layout, unclear, problem)
