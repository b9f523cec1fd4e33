"""The grid as the kernels see it: a tree of pi sections in per unit."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from essplan.model.arrays import Bools, Floats, Indices, Ints

# Where a branch's ideal tap sits. A transformer's winding is tapped inside its terminals, whose current is
# what is rated. A line's tap follows the line, so the line's rating is that of the current before the tap.
TAP_AT_TOP, TAP_AT_BOTTOM, TAP_AFTER_LINE = range(3)

_WITHOUT_CONTROLS = {
    "tap_side": np.int32(TAP_AFTER_LINE),
    "ratio_min": 1.0,
    "ratio_max": 1.0,
    "set_point_pu": np.nan,
    "band_pu": 0.0,
    "tap_positions": np.int32(0),
    "back_rating_share": 1.0,
}


def _no_entries() -> Any:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Network:
    """A radial grid on a base of 1 kVA, so that powers are in kW and kvar.

    Node 0 is the slack bus, nodes are numbered depth first, and branch `l` joins `parent[l]` (its top) to
    node `l` (its bottom). Entry 0 of a branch's array is unused: parent -1, no impedance, no rating.
    A shunt draws `(g - jb) v`, where `v` is the squared voltage. In a tree, a transformer's ratio can be
    folded into the voltage base of all that lies below it; `voltage_scale` undoes that for the user.

    The import is the nodes' net consumption, plus the branches' losses, plus what `g_shunt` draws. If
    `connection` is 1, branch 1 is the impedance of the grid above, and what it dissipates counts in neither.

    A ratio that moves is not folded. It is an ideal tap, which multiplies the voltage on the way down. So a
    tap, a regulator or a set point changes one node's entries alone.
    """

    bus: tuple[str, ...]
    branch: tuple[str, ...]  # as messages name it, such as "line 20-4"
    node_of: Mapping[str, int]  # every name that a bus answers to
    parent: Ints
    r: Floats
    x: Floats
    g_top: Floats
    b_top: Floats
    g_bottom: Floats
    b_bottom: Floats
    g_shunt: Floats  # at the node, outside any branch's rating
    b_shunt: Floats
    rating_top: Floats  # kVA at v = 1; infinite if unrated
    rating_bottom: Floats
    v_min: Floats  # squared; 0 and infinity if unlimited
    v_max: Floats
    v_slack: float  # squared
    voltage_scale: Floats  # a bus's voltage in per unit of its nominal is voltage_scale * sqrt(v)
    connection: int = 0  # the node at which the import is metered
    _: KW_ONLY
    tap_side: Ints = field(default_factory=_no_entries)
    ratio_min: Floats = field(default_factory=_no_entries)  # 1 with no tap; ratio_max at a fixed one
    ratio_max: Floats = field(default_factory=_no_entries)
    set_point_pu: Floats = field(default_factory=_no_entries)  # of the node's own bus; NaN if unregulated
    band_pu: Floats = field(default_factory=_no_entries)  # the full width of the dead band
    tap_positions: Ints = field(default_factory=_no_entries)  # in the range; 0 where they are not known
    back_rating_share: Floats = field(default_factory=_no_entries)  # of the ratings, towards the slack bus

    def __post_init__(self) -> None:
        for name, default in _WITHOUT_CONTROLS.items():
            if not len(getattr(self, name)):
                self.__dict__[name] = np.full(len(self.parent), default)

    @cached_property
    def regulated(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.set_point_pu)).astype(np.int32)

    @cached_property
    def has_controls(self) -> bool:
        """Whether it has a tap or a margin that the pi sections and their ratings alone do not state."""
        arrays = self.ratio_min, self.ratio_max, self.back_rating_share
        return any((values != 1).any() for values in arrays)

    @cached_property
    def subtree_end(self) -> Indices:
        """[node]: the first node after all that lie behind it."""
        parents, ends = self.parent.tolist(), list(range(1, len(self.parent) + 1))
        for node in range(len(ends) - 1, 0, -1):
            ends[parents[node]] = max(ends[parents[node]], ends[node])
        return np.array(ends)

    @cached_property
    def regulator_above(self) -> Ints:
        """The nearest regulated node on the way to the slack bus, the node itself included; else 0."""
        nearest = np.zeros(len(self.parent), dtype=np.int32)
        for node in self.regulated:
            nearest[node : self.subtree_end[node]] = node
        return nearest

    @cached_property
    def kept_limits(self) -> tuple[Floats, Floats]:
        """`v_min` and `v_max` as a plan keeps them: narrowed by half the dead band behind a regulator."""
        if not self.band_pu.any():
            return self.v_min, self.v_max
        half = self.band_pu[self.regulator_above] / (2 * self.voltage_scale)
        low = np.where((half > 0) & (self.v_min > 0), np.square(np.sqrt(self.v_min) + half), self.v_min)
        return low, np.where(half > 0, np.square(np.sqrt(self.v_max) - half), self.v_max)

    @property
    def kept_limits_pu(self) -> Floats:
        """[lowest or highest, node]"""
        limits: Floats = np.sqrt(self.kept_limits) * self.voltage_scale
        return limits

    def tap_ratios(self, node: int) -> Floats:
        """The ratio at each of a regulator's positions, rising. Empty where its steps are not known."""
        low, high, count = self.ratio_min[node], self.ratio_max[node], int(self.tap_positions[node])
        ratios: Floats = np.linspace(low, high, count)
        return 1 / np.linspace(1 / low, 1 / high, count) if self.tap_side[node] == TAP_AT_TOP else ratios

    @cached_property
    def busless(self) -> Ints:
        """Open ends and points inside a branch. No load can be shed or added there."""
        return np.array(
            [node for node, bus in enumerate(self.bus) if bus not in self.node_of], dtype=np.int32
        )

    @cached_property
    def is_bus(self) -> Bools:
        """The nodes whose voltage is reported: not the busless ones, nor a source behind its impedance."""
        return np.array(
            [bus in self.node_of and node >= self.connection for node, bus in enumerate(self.bus)]
        )

    @cached_property
    def tightening_r(self) -> Floats:
        """A resistance that a conic relaxation prices beside the losses, to keep each current at its cone.

        The losses alone do that in all but two branches. Current in the source's impedance is free, and
        would lower the voltage to save what shunts lose. In a negative leg it would even pay.
        """
        is_negative = (self.r < 0) | (self.x < 0)
        extra: Floats = np.where(is_negative, np.maximum(0.005 * np.hypot(self.r, self.x) - self.r, 0), 0.0)
        if self.connection:
            top = np.hypot(self.g_top, self.b_top)
            below = np.hypot(self.g_bottom, self.b_bottom) + np.hypot(self.g_shunt, self.b_shunt)
            for node in range(len(below) - 1, 0, -1):
                below[self.parent[node]] += below[node] + top[node]
            most_by_v = np.abs([self.g_top, self.g_bottom]).sum() + np.abs(self.r[2:]) @ below[2:] ** 2
            extra[1] = 2 * (self.r[1] ** 2 + self.x[1] ** 2) * most_by_v
        return extra

    def nodes(self, buses: Iterable[str]) -> Ints:
        return np.array([self.node_of[bus] for bus in buses], dtype=np.int32)
