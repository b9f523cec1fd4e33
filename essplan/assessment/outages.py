"""The grid with one branch out, restored by a parallel unit or by closing one tie."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from essplan.assessment.feeders import Feeders, branch_nodes, link_nodes
from essplan.assessment.survey import LOADING, Survey, survey
from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Link, Switch, Transformer, ends_of
from essplan.model.grid.switching import switched, ties, whole_name
from essplan.model.network import Network
from essplan.model.offers.copies import with_copies
from essplan.model.outages import EmergencyLimits
from essplan.powerflow.loads import Loads

_AT_A_LIMIT = 0.005  # weighted: a plan that sheds or curtails holds a limit this closely
_BY_TOTAL = 32  # steps at either end
_TOLERANCE = np.array([1e-6, 1e-6, 1e-4])  # by kind of limit
# To compare restored states, a voltage 0.01 pu past its limit weighs as much as 10% of overload.
_WEIGHT = np.array([10.0, 10.0, 1.0])


@dataclass(frozen=True)
class Outage:
    branch: str
    node: int  # the first that loses its supply, unless there is a parallel unit
    parallel: tuple[str, ...]  # the units that stay
    ties: tuple[str, ...]  # those that reach the part that is cut off; none if a parallel unit stays
    is_in_ring: bool  # whether any tie reaches that part

    @property
    def has_reserve(self) -> bool:
        return bool(self.parallel or self.ties)


@dataclass(frozen=True, eq=False)
class Restored:
    by: str
    grid: Grid
    new_node: Indices  # [node of the intact grid]; -1 where it has no supply, or is no bus
    old_node: Indices  # [node]; 0 for a point inside a branch that is new
    is_touched: Bools  # [node]: in a feeder that the switching changes


@dataclass(frozen=True, eq=False)
class Verdict:
    restored: Restored
    found: Survey
    excess: float  # weighted; above 0 if a limit is broken, and infinite if a step has no power flow
    limit: tuple[int, int]  # the node and the kind of that


class Outages:
    """A limit that the intact grid reaches too counts only in the feeders that the switching touches."""

    def __init__(self, grid: Grid, limits: EmergencyLimits | None, workers: int) -> None:
        self._limits, self._workers = limits or EmergencyLimits(), workers
        self._grid = grid if grid.max_loading_percent == 100 else replace(grid, max_loading_percent=100.0)
        self._feeders, self._end = Feeders.of(grid), grid.network.subtree_end
        self._tie_ends = {
            whole_name(tie): grid.network.nodes(ends_of(tie)) for tie in ties(grid) if _joins(grid, tie)
        }

    def __iter__(self) -> Iterator[Outage]:
        """Of each closed line and transformer, from the slack bus outwards."""
        network, at_node, first = self._grid.network, defaultdict(list), dict[str, int]()
        for link, node in link_nodes(self._grid):
            is_source = isinstance(link, Branch) and link.is_source
            if isinstance(link, Switch) or is_source or link.open_at is not None:
                continue
            if link.name in network.branch[node]:  # Otherwise a closed switch bypasses it.
                node, name = min(branch_nodes(network, node)), whole_name(link)
                at_node[node].append(link)
                first[name] = min(node, first.get(name, node))
        for name, node in sorted(first.items(), key=lambda entry: entry[1]):
            units = at_node[node]
            stay = [whole_name(one) for one in units if whole_name(one) != name or _count(one) > 1]
            reach = [
                tie
                for tie, ends in self._tie_ends.items()
                if np.count_nonzero((node <= ends) & (ends < self._end[node])) == 1
            ]
            yield Outage(name, node, tuple(stay), () if stay else tuple(reach), bool(reach))

    def intact_excess(self, loads: Loads) -> Floats:
        network = self._grid.network
        return self._excess(network, survey(network, loads, self._workers))

    def restorations(self, outage: Outage) -> Iterator[Restored]:
        """A tie that cannot be closed, as across two phase shifts, gives none."""
        before, node_of = self._grid.network, self._grid.network.node_of
        for tie in outage.ties or [None] * bool(outage.parallel):
            try:
                grid = self._switched(outage, tie)
            except InputError:
                continue
            if grid is None:
                continue
            new_node = np.array([grid.network.node_of.get(bus, -1) for bus in before.bus])
            touched = self._feeders.of_node[[outage.node, *(self._tie_ends[tie] if tie else ())]]
            old_node = {name: node for node, name in enumerate(before.bus)} | dict(node_of)
            rows = np.array([old_node.get(bus, 0) for bus in grid.network.bus])
            is_touched = np.isin(self._feeders.of_node[rows], touched) | (rows == 0)
            yield Restored(tie or " and ".join(outage.parallel), grid, new_node, rows, is_touched)

    def verdict(self, restored: Restored, loads: Loads, intact_excess: Floats) -> Verdict:
        network = restored.grid.network
        found = survey(network, loads.moved(restored.new_node), self._workers)
        excess = np.nan_to_num(self._excess(network, found), nan=-np.inf)
        excess[(intact_excess[restored.old_node] > -_AT_A_LIMIT) & ~restored.is_touched[:, None]] = -np.inf
        node, kind = np.unravel_index(excess.argmax(), excess.shape)
        worst = np.inf if len(found.unsolved) else float(excess[node, kind])
        return Verdict(restored, found, worst, (int(node), int(kind)))

    def _switched(self, outage: Outage, tie: str | None) -> Grid | None:
        if outage.branch in outage.parallel:
            return _with_one_less(self._grid, outage.branch)
        return switched(self._grid, out=[outage.branch], closed=[tie] if tie else [])

    def _excess(self, network: Network, found: Survey) -> Floats:
        limits, bounds = self._limits, np.empty_like(found.extreme)
        bounds[:, :LOADING], bounds[:, LOADING] = network.kept_limits_pu.T, limits.max_loading_percent
        half_band = network.band_pu[network.regulator_above][network.is_bus] / 2
        for kind, given, sign in ((0, limits.min_voltage_pu, 1), (1, limits.max_voltage_pu, -1)):
            if given is not None:
                bounds[network.is_bus, kind] = given + sign * half_band
        excess = ((found.extreme - bounds) * [-1, 1, 0.01] - _TOLERANCE) * _WEIGHT
        excess[0] = -np.inf
        return np.asarray(excess)


def hardest_steps(loads: Loads, found: Survey) -> Indices:
    """Those in which a bus or branch of the intact grid has an extreme, and those of extreme totals."""
    total_kw = loads.p.summed(loads.tables)[0]
    by_total = np.argsort(total_kw, kind="stable")
    return np.unique(
        np.r_[found.step[1:].ravel(), found.unsolved[:1], by_total[:_BY_TOTAL], by_total[-_BY_TOTAL:]]
    )


def _joins(grid: Grid, tie: Link) -> bool:
    return all(bus in grid.network.node_of for bus in ends_of(tie))


def _count(link: Link) -> float:
    return getattr(link, "parallel", 1.0)


def _with_one_less(grid: Grid, name: str) -> Grid:
    """Of the equal units that one line or transformer stands for."""

    def fewer(units: Sequence[Line | Transformer]) -> list[Any]:
        return [with_copies(one, max(one.parallel - 1, 1)) if one.name == name else one for one in units]

    return replace(grid, lines=fewer(grid.lines), transformers=fewer(grid.transformers))
