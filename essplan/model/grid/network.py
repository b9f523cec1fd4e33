"""From a tree of branches to the per-unit network that the kernels take.

Each node's voltage base is its parent's over the ratio of the branch between them. On those bases every
ideal transformer has the ratio 1, and drops out. Only what a regulator adds to that ratio is left.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isclose, remainder, sqrt

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch, Shunt
from essplan.model.grid.margins import Margins, rating_shares
from essplan.model.grid.sections import Section, in_parallel, with_passive_impedance
from essplan.model.grid.tree import Node, Tree
from essplan.model.network import TAP_AFTER_LINE, TAP_AT_BOTTOM, TAP_AT_TOP, Network

# The voltage at which current circulating between parallel units is reckoned, to be on the safe side.
HIGH_VOLTAGE_PU = 1.1
_REGULATOR_FIELDS = ("ratio_min", "ratio_max", "set_point_pu", "band_pu", "tap_positions")


@dataclass(frozen=True)
class Level:
    """A bus's nominal voltage and its limits."""

    kv: float
    min_pu: float = 0.0
    max_pu: float = inf


@dataclass(frozen=True)
class _Row:
    """One node of the network, still in physical units."""

    bus: str
    branch: str
    parent: int
    section: Section
    base_kv: float
    level: Level
    units: Sequence[Branch] = ()  # those of the branch that it is, or is a part of
    tap_side: int = TAP_AFTER_LINE


def build_network(
    tree: Tree,
    levels: Mapping[str, Level],
    slack_pu: float,
    shunts: Sequence[Shunt],
    aliases: Mapping[str, str],
    margins: Margins,
) -> Network:
    """With every tap fixed where it stands."""
    rows, row_of = _rows(tree, levels)
    node_of = {bus: row_of[main] for bus, main in tree.main_name.items() if main in levels}
    node_of |= {alias: node_of[bus] for alias, bus in aliases.items()}
    base_kv = np.array([row.base_kv for row in rows])
    ohms, scale = 1000 * base_kv**2, base_kv / [row.level.kv for row in rows]
    z, y_top, y_bottom, top_a, bottom_a, ratio = (
        np.array([getattr(row.section, name) for row in rows])
        for name in ("z", "y_top", "y_bottom", "top_a", "bottom_a", "ratio")
    )
    y_shunt = np.zeros(len(rows), complex)
    for shunt in shunts:
        y_shunt[node_of[shunt.bus]] += complex(shunt.p_kw, -shunt.q_kvar) * scale[node_of[shunt.bus]] ** 2
    out, back = np.ones((2, len(rows)))
    if margins != 100:
        out, back = np.array([rating_shares(margins, row.units) for row in rows]).T
    return Network(
        bus=tuple(row.bus for row in rows),
        branch=tuple(row.branch for row in rows),
        node_of=node_of,
        parent=np.array([row.parent for row in rows], dtype=np.int32),
        r=z.real / ohms,
        x=z.imag / ohms,
        g_top=y_top.real * ohms,
        b_top=y_top.imag * ohms,
        g_bottom=y_bottom.real * ohms,
        b_bottom=y_bottom.imag * ohms,
        g_shunt=y_shunt.real.copy(),
        b_shunt=y_shunt.imag.copy(),
        rating_top=sqrt(3) * top_a * base_kv * ratio * out,
        rating_bottom=sqrt(3) * bottom_a * base_kv * out,
        v_min=_squared([row.level.min_pu for row in rows], scale),
        v_max=_squared([row.level.max_pu for row in rows], scale),
        v_slack=slack_pu**2,
        voltage_scale=scale,
        connection=int(any(branch.is_source for node in tree.nodes for branch in node.feeds)),
        tap_side=np.array([row.tap_side for row in rows], dtype=np.int32),
        back_rating_share=back / out,
    )


def with_regulators(network: Network, tree: Tree) -> tuple[Network, list[str]]:
    """And why any regulator cannot work, whose tap then stays fixed. Parallel units move together."""
    arrays = {name: getattr(network, name).copy() for name in _REGULATOR_FIELDS}
    problems = []
    for node in tree.nodes:
        controls = [unit.regulation for unit in node.feeds if unit.regulation]
        if not controls or node.bus is None:
            continue
        if problem := _why_unregulated(network, tree, node):
            problems.append(problem)
            continue
        at = network.node_of[node.bus]
        fewest, most = max(c.fewest_turns for c in controls), min(c.most_turns for c in controls)
        ratios = (1 / most, 1 / fewest) if network.tap_side[at] == TAP_AT_TOP else (fewest, most)
        band, positions = max(c.band_pu for c in controls), min(c.positions for c in controls)
        for name, value in zip(arrays, (*ratios, controls[0].set_point_pu, band, positions), strict=True):
            arrays[name][at] = value
    return replace(network, **arrays), problems


def _why_unregulated(network: Network, tree: Tree, node: Node) -> str:
    units = [unit for unit in node.feeds if unit.regulation]
    controls, label = [unit.regulation for unit in units if unit.regulation], _label(node)
    if node.bus not in network.node_of:
        return (
            f"The regulator of {label} would hold a bus beyond the star point. A regulator holds only the "
            "bus that its own winding feeds. Switch it off."
        )
    if network.bus[network.node_of[str(node.bus)] - 1] == f"middle of {label}":
        return f"{label} has a regulator and iron losses, but no winding resistance. Give it a resistance."
    for unit, control in zip(units, controls, strict=True):
        if control.holds_from_bus == _leads_down(tree, node, unit):
            return (
                f"The regulator of {unit.name} is set to hold bus {tree.nodes[node.parent].bus}, on the side "
                f"of the slack bus. It can hold only bus {node.bus}. Change its side, or switch it off."
            )
    aims = [control.set_point_pu for control in controls]
    if max(aims) - min(aims) > 1e-9:
        return (
            f"The regulators of {label} fight over bus {node.bus}, with set points of "
            f"{' and '.join(f'{aim:g}' for aim in aims)} pu. Parallel units move together: give them one."
        )
    is_apart = max(c.fewest_turns for c in controls) > min(c.most_turns for c in controls)
    if is_apart or len({_tap_side(tree, node, unit) for unit in units}) > 1:
        return (
            f"The regulators of {label} fight over bus {node.bus}: their taps differ in side or range, so "
            "they cannot move together. Give them the same taps, or switch them off."
        )
    return ""


def unequal_ratios(tree: Tree) -> Iterator[str]:
    """A warning for each set of parallel units between which current circulates."""
    for node in tree.nodes:
        if len(node.feeds) > 1 and not _one_ratio(_downward(tree, node)):
            yield (
                f"{_label(node)} are in parallel with different ratios, so current circulates between them. "
                "It counts in the losses and comes off their rating."
            )


def negative_legs(network: Network) -> Iterator[str]:
    """Refuses a negative r or x, unless every branch at one of its ends outweighs it, as in a star."""
    for name, values in (("resistance", network.r), ("reactance", network.x)):
        for node in np.flatnonzero(values < 0).tolist():
            stars = [end for end in (network.parent[node], node) if _outweighs(network, values, node, end)]
            if not stars:
                raise InputError(
                    f"{network.branch[node]} has a negative {name}. The model holds one only in the star of "
                    "a three-winding transformer, where each other leg outweighs it. Correct its values."
                )
            if network.is_bus[stars].all():
                yield (
                    f"{network.branch[node]} has a negative {name}, and is taken as a leg of a three-winding "
                    "transformer. Put no load or storage at the star point."
                )


def _outweighs(network: Network, values: Floats, leg: int, end: int) -> bool:
    others = [node for node in (end, *np.flatnonzero(network.parent == end)) if node not in (0, leg)]
    return bool(others and (values[others] + values[leg] >= 1e-9 * values[leg]).all())


def _squared(limits_pu: list[float], scale: Floats) -> Floats:
    squares: Floats = np.square(np.array(limits_pu) / scale)
    return squares


def _label(node: Node) -> str:
    return " and ".join(branch.name for branch in node.feeds)


def _rows(tree: Tree, levels: Mapping[str, Level]) -> tuple[list[_Row], dict[str, int]]:
    slack_bus = str(tree.nodes[0].bus)
    rows = [_Row(slack_bus, "", -1, Section(0j), levels[slack_bus].kv, levels[slack_bus])]
    row_of = {slack_bus: 0}
    rows += _bypassed(tree, rows[0], 0)
    for node in tree.nodes[1:]:
        parent, label = row_of[str(tree.nodes[node.parent].bus)], _label(node)
        top = rows[parent]
        whole = _equivalent(_downward(tree, node), label, top.level.kv)
        base_kv, unlimited = top.base_kv / whole.ratio, Level(top.level.kv / whole.ratio)
        side = _tap_side(tree, node, max(node.feeds, key=lambda unit: unit.regulation is not None))
        for part in with_passive_impedance(whole):
            rows.append(_Row(f"middle of {label}", label, parent, part, base_kv, unlimited, node.feeds, side))
            parent = len(rows) - 1
        if node.bus is None:
            rows[-1] = replace(rows[-1], bus=f"open end of {label}")
        elif node.bus not in levels:  # a star point
            rows[-1] = replace(rows[-1], bus=node.bus)
            row_of[node.bus] = parent
        else:
            _check_ratio(label, top.level.kv, unlimited.kv, node.bus, levels[node.bus].kv)
            rows[-1] = replace(rows[-1], bus=node.bus, level=levels[node.bus])
            row_of[node.bus] = parent
            rows += _bypassed(tree, rows[parent], parent)
    return rows, row_of


def _downward(tree: Tree, node: Node) -> list[Section]:
    """The sections that feed a node, each with its top at the parent."""
    return [
        (unit.section if _leads_down(tree, node, unit) else unit.section.turned()).with_tap_below(
            unit.line_ratio
        )
        for unit in node.feeds
    ]


def _leads_down(tree: Tree, node: Node, unit: Branch) -> bool:
    """Whether its `from_bus` is on the side of the slack bus."""
    return unit.from_bus != unit.open_at and tree.main_name[unit.from_bus] == tree.nodes[node.parent].bus


def _tap_side(tree: Tree, node: Node, unit: Branch) -> int:
    if unit.tapped in ("line", None):
        return TAP_AFTER_LINE
    return TAP_AT_TOP if (unit.tapped == "from") == _leads_down(tree, node, unit) else TAP_AT_BOTTOM


def _one_ratio(units: Sequence[Section]) -> bool:
    return all(isclose(unit.ratio, units[0].ratio, rel_tol=1e-12) for unit in units)


def _one_shift(units: Sequence[Section]) -> bool:
    return all(abs(remainder(unit.shift_degree - units[0].shift_degree, 360)) < 1e-9 for unit in units)


def _equivalent(units: list[Section], label: str, top_kv: float) -> Section:
    if len(units) == 1:
        return units[0]
    if not _one_shift(units):
        shifts = " and ".join(f"{unit.shift_degree + 0:g}°" for unit in units)
        raise InputError(
            f"{label} are in parallel with different phase shifts ({shifts}), which the model cannot hold. "
            "Give them the same shift, or open all but one."
        )
    if _one_ratio(units) or all(unit.z for unit in units):
        section = in_parallel(units, HIGH_VOLTAGE_PU * 1000 * top_kv / sqrt(3))
        if min(section.top_a, section.bottom_a) > 0:
            return section
    raise InputError(
        f"{label} are in parallel, and the current that circulates between them overloads one even at no "
        "load. Check their taps and ratings, or open all but one."
    )


def _check_ratio(label: str, top_kv: float, no_load_kv: float, bus: str, nominal_kv: float) -> None:
    if not 2 / 3 < no_load_kv / nominal_kv < 3 / 2:
        raise InputError(
            f"{label} turns {top_kv:g} kV into {no_load_kv:.4g} kV, but bus {bus} has a nominal voltage of "
            f"{nominal_kv:g} kV. Check the nominal voltages, its tap, and which of its sides is at which bus."
        )


def _bypassed(tree: Tree, at: _Row, index: int) -> Iterator[_Row]:
    """A branch with both ends at this bus leaves only its shunts, whose losses are still a branch's."""
    for branch in tree.bypassed:
        if tree.main_name[branch.to_bus] != at.bus:
            continue
        units = (branch.section, Section(0j))
        if not (_one_ratio(units) and _one_shift(units)):
            raise InputError(
                f"{branch.name} has both ends at one bus, so it is short-circuited. Open one end."
            )
        shunts = Section(0j, y_bottom=branch.section.y_top + branch.section.y_bottom)
        yield _Row(f"middle of {branch.name}", branch.name, index, shunts, at.base_kv, Level(at.level.kv))
