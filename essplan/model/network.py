"""The grid as the kernels see it: a tree of pi sections in per unit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essplan.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Network:
    """A radial grid on a base of 1 kVA, so that powers are in kW and kvar.

    Node 0 is the slack bus, nodes are numbered depth first, and branch `l` joins `parent[l]` (its top) to
    node `l` (its bottom). Entry 0 of a branch's array is unused: parent -1, no impedance, no rating.
    A shunt draws `(g - jb) v`, where `v` is the squared voltage. In a tree, a transformer's ratio can be
    folded into the voltage base of all that lies below it; `voltage_scale` undoes that for the user.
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

    @cached_property
    def busless(self) -> Ints:
        """Open ends and points inside a branch. No load can be shed or added there."""
        return np.array(
            [node for node, bus in enumerate(self.bus) if bus not in self.node_of], dtype=np.int32
        )

    def nodes(self, buses: Iterable[str]) -> Ints:
        return np.array([self.node_of[bus] for bus in buses], dtype=np.int32)
