"""The options of the user's own table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import hypot, inf, isclose, sqrt

from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import Change, ConductorChange, Element, Feed, Option
from essplan.model.grid.sections import Section
from essplan.model.grid.tap_changes import FixedRatio, NewRegulator, TapChange
from essplan.model.grid.taps import regulator_problems
from essplan.model.notice import Notice
from essplan.model.offers.feed_finder import FeedFinder
from essplan.model.offers.network_edits import network_edits
from essplan.model.reinforcement import Reinforcement, Upgrade

# An option of several rows goes by the first of these that it holds.
_KINDS_OF_WORK = ("line", "transformer", "regulator", "set point", "tap")


def own_options(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    find = FeedFinder(grid, feeds)
    rows: dict[str, dict[Feed, Upgrade]] = defaultdict(dict)
    tapped = set()  # On these branches each row states the tap, if only by leaving it out.
    for row in offer.options:
        feed = find(row.from_bus, row.to_bus, _place(row))
        if feed in rows[row.name]:
            raise InputError(f"{_place(row)} has two rows for {grid.network.branch[feed.node]}. Keep one.")
        rows[row.name][feed] = row
        if _has_tap(row) or _has_tap(feed.elements[0]):
            tapped.add(feed)
    for name, by_feed in rows.items():
        changes: list[Change] = []
        work: dict[Feed, str] = {}
        for feed, row in by_feed.items():
            new = _upgraded(feed.elements, row, _place(row))
            changes.append(ConductorChange(feed.node, feed.elements, (new,)))
            changes += [_tap(feed, row)] if feed in tapped else []
            work[feed] = _kind_of_work(feed, row, new)
        kind = min(work.values(), key=_KINDS_OF_WORK.index)
        yield Option(
            name,
            sum(row.cost for row in by_feed.values()),
            tuple(changes),
            kind,
            equipment=name,
            sections=tuple(feed.node for feed in by_feed if work[feed] == "line"),
            is_setting=kind in ("set point", "tap"),
            is_own=True,
        )


def check_own_regulators(grid: Grid, options: Sequence[Option]) -> None:
    slack_pu = min(grid.slack_voltages), max(grid.slack_voltages)
    for option in options:
        if option.is_own and any(isinstance(change, NewRegulator) for change in option.changes):
            network = network_edits(grid, options).network(option.changes)
            for problem in regulator_problems(network, slack_pu):
                raise InputError(f"Option {option.name!r} of reinforcement.options: {problem}")


def weaker_branches(grid: Grid, options: Sequence[Option]) -> Iterator[Notice]:
    """A warning for each row that lowers its branch's rating, or takes its tap away."""
    today, remedy = grid.network, "A row gives the whole branch as it would be afterwards"
    for option in (option for option in options if option.is_own):
        for change in sorted(option.changes, key=lambda change: change.slot):
            branch, before = today.branch[change.node], today.rating_bottom[change.node]
            if isinstance(change, ConductorChange):
                after = network_edits(grid, options).network([change]).rating_bottom[change.node]
                if after < before * (1 - 1e-6):
                    text = (
                        f"Option {option.name!r} lowers the rating of {branch} from {before:,.0f} to "
                        f"{after:,.0f} kVA. {remedy}, not what is added: check its max_a."
                    )
                    yield Notice(text.replace("inf ", "unlimited "), "weaker_option", branch)
            elif isinstance(change, FixedRatio) and _drops_tap(change) and not option.is_setting:
                text = (
                    f"Option {option.name!r} leaves {branch} without the tap that it has today. "
                    f"{remedy}: to keep the tap, repeat its columns."
                )
                yield Notice(text, "weaker_option", branch)


def _drops_tap(change: FixedRatio) -> bool:
    return change.ratio == 1 and _has_tap(change.before[0])


def _has_tap(branch: Upgrade | Element) -> bool:
    """In the columns of a table."""
    return isinstance(branch, Upgrade | Line) and (branch.ratio != 1 or branch.set_point_pu is not None)


def _tap(feed: Feed, row: Upgrade) -> TapChange:
    old = feed.elements[0]
    if _has_tap(row) and (isinstance(old, Branch) or (isinstance(old, Transformer) and row.ratio != 1)):
        raise InputError(
            f"{_place(row)}: {old.name} has taps of its own, which this row cannot set. Leave its tap "
            "columns empty. reinforcement.tap_change_cost offers the positions of a two-winding transformer."
        )
    if row.set_point_pu is not None and row.range_pu is not None:
        return NewRegulator(feed.node, feed.elements, row.set_point_pu, row.range_pu, row.band_pu or 0.0)
    if isinstance(old, Line):
        return FixedRatio(feed.node, feed.elements, row.ratio)
    return TapChange(feed.node, feed.elements)


def _kind_of_work(feed: Feed, row: Upgrade, new: Element) -> str:
    """A row that repeats today's values, to the digits that people type, changes only the tap."""
    old = feed.elements[0]
    keys = (
        ("r_ohm", "x_ohm", "max_a") if isinstance(old, Line) else ("rated_kva", "vk_percent", "vkr_percent")
    )
    if (
        isinstance(old, Branch)
        or not (_has_tap(row) or _has_tap(old))
        or len(feed.elements) > 1
        or not all(isclose(getattr(new, key), getattr(old, key), rel_tol=1e-3) for key in keys)
    ):
        return "line" if isinstance(old, Line) else "transformer"
    if row.set_point_pu is None:
        return "tap"
    return "set point" if isinstance(old, Line) and old.range_pu == row.range_pu else "regulator"


def _place(row: Upgrade) -> str:
    return f"Option {row.name!r} of reinforcement.options"


def _upgraded(before: Sequence[Element], row: Upgrade, place: str) -> Element:
    """One element in place of all. A transformer keeps its taps, its phase shift and its iron losses."""
    old = before[0]
    if isinstance(old, Line):
        values = {key: getattr(row, key) for key in ("r_ohm", "x_ohm", "b_us", "max_a")}
        return replace(old, **values, g_us=0.0, parallel=1.0)
    if isinstance(old, Branch):
        section = old.section.turned() if old.section.ratio < 1 else old.section
        z, half, ratio = complex(row.r_ohm, row.x_ohm), 0.5e-6j * row.b_us, section.ratio
        y_top, y_bottom = section.y_top.real + half, section.y_bottom.real + half
        new = Section(z, y_top, y_bottom, row.max_a / ratio, row.max_a, ratio, section.shift_degree)
        return replace(old, section=new.turned() if old.section.ratio < 1 else new)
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
