"""The options of the user's own table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import hypot, inf, sqrt

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import ConductorChange, Element, Feed, Option, ends
from essplan.model.grid.sections import Section
from essplan.model.offers.network_edits import network_edits
from essplan.model.reinforcement import Reinforcement, Upgrade


def own_options(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    find = FeedFinder(grid, feeds)
    rows: dict[str, dict[Feed, Upgrade]] = defaultdict(dict)
    for row in offer.options:
        feed = find(row.from_bus, row.to_bus, _place(row))
        if feed in rows[row.name]:
            raise InputError(f"{_place(row)} has two rows for {grid.network.branch[feed.node]}. Keep one.")
        rows[row.name][feed] = row
    for name, by_feed in rows.items():
        changes = [
            ConductorChange(feed.node, feed.elements, (_upgraded(feed.elements, row, _place(row)),))
            for feed, row in by_feed.items()
        ]
        sections = tuple(feed.node for feed in by_feed if isinstance(feed.elements[0], Line))
        cost = sum(row.cost for row in by_feed.values())
        kind = "line" if sections else "transformer"
        yield Option(name, cost, tuple(changes), kind, equipment=name, sections=sections, is_own=True)


def weaker_ratings(grid: Grid, options: Sequence[Option]) -> Iterator[str]:
    """A warning for each row that lowers its branch's rating."""
    today, edits = grid.network, network_edits(grid, options)
    for option in (option for option in options if option.is_own):
        for change in sorted(option.changes, key=lambda change: change.slot):
            if not isinstance(change, ConductorChange):
                continue
            before, after = today.rating_bottom[change.node], edits.rating(change)
            if after < before * (1 - 1e-9):
                yield (
                    f"Option {option.name!r} lowers the rating of {today.branch[change.node]} from "
                    f"{before:,.0f} to {after:,.0f} kVA. A row gives "
                    "the whole branch as it would be afterwards, not what is added: check its max_a."
                ).replace("inf ", "unlimited ")


class FeedFinder:
    """The branch between two buses that the user names."""

    def __init__(self, grid: Grid, feeds: Sequence[Feed]) -> None:
        self._network, self._feeds = grid.network, {(feed.top, feed.node): feed for feed in feeds}

    def __call__(self, from_bus: str, to_bus: str, place: str) -> Feed:
        known = self._network.node_of
        for bus in (from_bus, to_bus):
            if bus not in known:
                raise InputError(f"{place}: the grid has no bus {bus!r}. {checks.suggestion(bus, known)}")
        start, end = known[from_bus], known[to_bus]
        if (feed := self._feeds.get((min(start, end), max(start, end)))) is None:
            near = [self._network.bus[sum(other) - start] for other in self._feeds if start in other]
            raise InputError(
                f"{place}: no closed branch joins bus {from_bus} to bus {to_bus}. An option changes "
                f"a branch that exists, and those at bus {from_bus} lead to bus {checks.listed(near)}."
            )
        return feed


def _place(row: Upgrade) -> str:
    return f"Option {row.name!r} of reinforcement.options"


def _upgraded(before: Sequence[Element], row: Upgrade, place: str) -> Element:
    """One element in place of all. A transformer keeps its ratio, its phase shift and its iron losses."""
    old = before[0]
    if isinstance(old, Line):
        values = row.r_ohm, row.x_ohm, row.b_us, row.max_a
        return Line(old.from_bus, old.to_bus, *values, length_km=old.length_km, name=old.name)
    if isinstance(old, Branch):
        section, (high, low) = old.section, ends(old)
        if section.ratio < 1:
            section, high, low = section.turned(), low, high
        z, half, ratio = complex(row.r_ohm, row.x_ohm), 0.5e-6j * row.b_us, section.ratio
        y_top, y_bottom = section.y_top.real + half, section.y_bottom.real + half
        new = Section(z, y_top, y_bottom, row.max_a / ratio, row.max_a, ratio, section.shift_degree)
        return Branch(old.name, high, low, new)
    if row.max_a == inf or row.b_us > 0:
        raise InputError(
            f"{place} changes {old.name}, so it needs a max_a, and a b_us of 0 or less. "
            "Give the new transformer's values on its low-voltage side."
        )
    kva = sqrt(3) * old.lv_kv * row.max_a
    ohms = 1000 * (old.lv_kv * old.lv_tap) ** 2 / kva
    iron_kw = sum(unit.iron_loss_kw for unit in before if isinstance(unit, Transformer))
    return replace(
        old,
        rated_kva=kva,
        vk_percent=100 * hypot(row.r_ohm, row.x_ohm) / ohms,
        vkr_percent=100 * row.r_ohm / ohms,
        iron_loss_kw=iron_kw,
        i0_percent=100 * hypot(iron_kw / kva, 1e-6 * row.b_us * ohms),
        max_loading_percent=100.0,
        parallel=1.0,
    )
