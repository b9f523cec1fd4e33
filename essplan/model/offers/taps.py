"""Other tap positions and set points, and new regulators."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, floor

import numpy as np

from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import Feed, Option, changed_grid
from essplan.model.grid.tap_changes import NewRegulator, SetPoint, TapPosition
from essplan.model.grid.taps import set_point_range
from essplan.model.network import Network
from essplan.model.offers.feed_finder import FeedFinder
from essplan.model.reinforcement import Reinforcement

_STEPS_PER_PU = 200  # Set points lie 0.005 pu apart.
_USUAL_PU = 0.9, 1.1  # No set point is offered beyond these, if the bus has no tighter limits.
_ROUNDING = 1e-9


def tap_settings(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    """Today's setting is among them, so that a later stage can go back to it."""
    if (cost := offer.tap_change_cost) is None:
        return
    network, found = grid.network, []
    for feed in (feed for feed in feeds if not any(isinstance(unit, Branch) for unit in feed.elements)):
        name, node = feed.elements[0].name, feed.node
        changes: dict[str, SetPoint | TapPosition]
        if _is_regulated(grid, feed):
            aims = sorted({*_set_points(grid, network, node), float(network.set_point_pu[node])})
            changes = {f"set point {aim:.10g} pu": SetPoint(node, feed.elements, aim) for aim in aims}
        else:
            changes = {f"tap {at}": TapPosition(node, feed.elements, at) for at in _positions(feed)}
        if len(changes) > 1:
            kind = "set point" if _is_regulated(grid, feed) else "tap"
            found += [
                Option(f"{name} {words}", cost, (change,), kind, equipment=words, is_setting=True)
                for words, change in changes.items()
            ]
    if not found:
        raise InputError(
            "reinforcement.tap_change_cost has no effect: the grid has no regulator, and no two-winding "
            "transformer whose tap positions are known. Remove it, or list each ratio in "
            "reinforcement.options."
        )
    yield from found


def transformer_regulators(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    if (cost := offer.regulator_cost) is None:
        return
    regulators = [
        NewRegulator(feed.node, feed.elements, 1.0, offer.regulator_range_pu, offer.regulator_band_pu)
        for feed in feeds
        if all(isinstance(unit, Transformer) for unit in feed.elements) and not _is_regulated(grid, feed)
    ]
    network = changed_grid(grid, regulators).network
    found = [
        option
        for regulator in regulators
        for option in _at_each_set_point(grid, network, regulator, cost, offer.regulator_set_point_pu)
    ]
    if not found:
        raise InputError(
            "reinforcement.regulator_cost has no effect: "
            + (
                _no_room("a transformer", offer.regulator_set_point_pu)
                if regulators
                else "the grid has no two-winding transformer without a regulator. Remove it. In a table of "
                "lines, use reinforcement.line_regulators."
            )
        )
    yield from found


def line_regulators(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    key, find, regulators = "reinforcement.line_regulators", FeedFinder(grid, feeds), {}
    for wanted in offer.line_regulators:
        feed = find(wanted.from_bus, wanted.to_bus, key)
        place = f"{key}: {grid.network.branch[feed.node]}"
        if not all(isinstance(unit, Line) for unit in feed.elements):
            raise InputError(f"{place} is not a line. For transformers, give reinforcement.regulator_cost.")
        if _is_regulated(grid, feed):
            raise InputError(
                f"{place} has a regulator. reinforcement.tap_change_cost offers other set points."
            )
        if feed.node in regulators:
            raise InputError(f"{place} is named twice. Keep one.")
        regulators[feed.node] = NewRegulator(feed.node, feed.elements, 1.0, wanted.range_pu, wanted.band_pu)
    network = changed_grid(grid, regulators.values()).network
    for wanted, regulator in zip(offer.line_regulators, regulators.values(), strict=True):
        found = list(_at_each_set_point(grid, network, regulator, wanted.cost, wanted.set_point_pu))
        if not found:
            raise InputError(f"{key}: {_no_room(network.branch[regulator.node], wanted.set_point_pu)}")
        yield from found


def _is_regulated(grid: Grid, feed: Feed) -> bool:
    return not np.isnan(grid.network.set_point_pu[feed.node])


def _positions(feed: Feed) -> range:
    """Those that all its units have. Units whose taps differ in kind cannot move together."""
    changers = [unit.tap_changer if isinstance(unit, Transformer) else None for unit in feed.elements]
    known = [changer for changer in changers if changer]
    if len(known) < len(changers) or len({(c.side, c.step_percent, c.neutral) for c in known}) > 1:
        return range(0)
    return range(max(changer.lowest for changer in known), min(changer.highest for changer in known) + 1)


def _at_each_set_point(
    grid: Grid, network: Network, regulator: NewRegulator, cost: float, only: float | None
) -> Iterator[Option]:
    """`network` has the regulator."""
    size = f"±{100 * regulator.range_pu:.3g}%"
    for aim in _set_points(grid, network, regulator.node, only):
        yield Option(
            f"{regulator.before[0].name} regulator at {aim:.10g} pu",
            cost,
            (replace(regulator, set_point_pu=aim),),
            "regulator",
            equipment=f"{size}, set to {aim:.10g} pu",
        )


def _set_points(grid: Grid, network: Network, node: int, only: float | None = None) -> list[float]:
    """Those that the regulator can reach, and whose dead band lies within its bus's limits."""
    if np.isnan(network.set_point_pu[node]):
        return []
    low, high = network.kept_limits_pu
    behind = network.regulator_above == node
    if (low[behind] >= high[behind] - _ROUNDING).any():
        return []
    least, most = set_point_range(network, node, (min(grid.slack_voltages), max(grid.slack_voltages)))
    least, most = max(least, low[node]) - _ROUNDING, min(most, high[node]) + _ROUNDING
    if only is not None:
        return [only] if least <= only <= most else []
    least, most = max(least, _USUAL_PU[0] - _ROUNDING), min(most, _USUAL_PU[1] + _ROUNDING)
    steps = range(ceil(least * _STEPS_PER_PU), floor(most * _STEPS_PER_PU) + 1)
    return [step / _STEPS_PER_PU for step in steps]


def _no_room(where: str, only: float | None) -> str:
    aim = "no set point" if only is None else f"a set point of {only:g} pu is not one that"
    return (
        f"at {where}, {aim} is within the regulator's range and leaves room for its dead band between the "
        "voltage limits. Change the set point, the range or the band."
    )
