"""Hosting capacity: the most power that one bus alone can add in every step. See core_cpp/assess."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan import _core
from essplan.assessment import survey
from essplan.assessment.feeders import subtree_ends
from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.network import Network
from essplan.powerflow.loads import Loads

LOAD, GENERATION, FIRM_PV, CURTAILED_PV = range(4)
CURTAILED_SHARE = 0.03  # of the new PV's energy

# A part is solved apart, on a linear model of the rest, where that pays and errs far less than 0.5%.
_LEAST_NODES = 200  # of the whole
_MOST_SHARE = 0.6  # of the whole's nodes
_MOST_DROP_PU = 0.025  # that its full rating causes above it

_NO_LIMIT, _NO_FLOW = -1, -2
_LIMITS = ("low voltage at bus {bus}", "high voltage at bus {bus}", "rating of {branch}")

# From some nodes to their PV shapes [shape, step], each with a peak of 1, and each node's shape or -1.
Shapes = Callable[[Indices], tuple[Floats, Indices]]


@dataclass(frozen=True, eq=False)
class Headroom:
    """NaN at the slack bus, where there is no bus, and for PV with no shape. Infinite where nothing binds."""

    kw: Floats  # [node, use]
    _limit: Indices  # [node, use], but for curtailed PV

    def limits(self, network: Network, use: int) -> list[str]:
        """[node]: the limit that sets it, in words."""

        def in_words(limit: int) -> str:
            if limit < 0:
                return "no power flow" if limit == _NO_FLOW else ""
            node, kind = divmod(limit, len(_LIMITS))
            return _LIMITS[kind].format(bus=network.bus[node], branch=network.branch[node])

        return list(map(in_words, self._limit[:, use].tolist()))


def headroom(
    network: Network,
    loads: Loads,
    workers: int,
    found: survey.Survey | None = None,
    *,
    heads: Sequence[int] = (),
    shapes: Shapes | None = None,
) -> Headroom:
    """`found` is these loads' survey, if it is at hand. `heads` are the nodes at which feeders begin."""
    found = found or survey.survey(network, loads, workers)
    count = len(network.bus)
    result = Headroom(np.full((count, 4), np.nan), np.full((count, 3), _NO_LIMIT))
    if len(found.unsolved):
        result.kw[1:, [LOAD, GENERATION]], result._limit[1:, [LOAD, GENERATION]] = 0.0, _NO_FLOW
        return result
    parts = _Parts(network, loads, found.is_broken, heads, shapes, result)
    with survey.temporary_files():
        parts.solve(0, np.empty(0, np.float32), workers)
    return result


class _Parts:
    def __init__(
        self,
        network: Network,
        loads: Loads,
        is_broken: Bools,
        heads: Sequence[int],
        shapes: Shapes | None,
        result: Headroom,
    ) -> None:
        self._network, self._loads, self._is_broken = network, loads, is_broken
        self._shapes, self._result, self._end = shapes, result, subtree_ends(network)
        impedance = np.hypot(network.r, network.x).tolist()
        for node, parent in enumerate(network.parent.tolist()[1:], 1):
            impedance[node] += impedance[parent]
        # The branches at the slack bus do not move each other at all.
        self._heads = np.union1d(
            np.flatnonzero(network.parent == 0),
            [
                head
                for head in heads
                if head and impedance[network.parent[head]] <= _MOST_DROP_PU / network.rating_top[head]
            ],
        ).astype(int)

    def solve(self, head: int, supply: NDArray[np.float32], workers: int) -> None:
        """The nodes from `head` on, which is 0 for the whole network."""
        first, end = max(head - 1, 0), int(self._end[head])
        network, loads = self._network, self._loads
        if head:
            new_node = np.full(len(network.bus), -1)
            new_node[head:end] = np.arange(1, end - first)
            network, loads = _behind(network, head, end), loads.moved(new_node)
        detached, is_own = self._detached(head), np.arange(first, end) > first
        for other in detached:
            is_own[other - first : self._end[other] - first] = False
        own, shape_of = np.flatnonzero(is_own), np.full(end - first, -1)
        shapes = np.empty((0, len(loads.hours)))
        if self._shapes:
            shapes, shape_of[own] = self._shapes(first + own)
        kw, limit, supplies = _core.assess.headroom(
            *(network, loads, first, self._is_broken, supply, np.array(detached, int) - first),
            *(shapes, shape_of, CURTAILED_SHARE, survey.BYTES_IN_MEMORY, workers),
        )
        self._result.kw[first + own], self._result._limit[first + own] = kw[own], limit[own]
        at_once = min(workers, len(detached)) if len(detached) > 2 * workers else 1
        pool = ThreadPoolExecutor(at_once)
        try:
            threads = workers // at_once
            list(
                pool.map(lambda at: self.solve(detached[at], supplies.row(at), threads), range(len(detached)))
            )
        finally:
            pool.shutdown(cancel_futures=True)

    def _detached(self, head: int) -> list[int]:
        size, chosen = self._end[head] - head, list[int]()
        first, last = np.searchsorted(self._heads, [head + 1, self._end[head]])
        for other in self._heads[first:last].tolist() if size >= _LEAST_NODES else ():
            is_free = not chosen or other >= self._end[chosen[-1]]
            if is_free and self._end[other] - other <= _MOST_SHARE * size:
                chosen.append(other)
        return chosen


def _behind(network: Network, head: int, end: int) -> Network:
    """The branch above `head` and all behind it, fed at that branch's top, which draws nothing itself."""
    nodes = np.r_[network.parent[head], head:end]
    arrays: dict[str, Any] = {
        field.name: values[nodes]
        for field in fields(network)
        if isinstance(values := getattr(network, field.name), np.ndarray)
    }
    arrays["parent"] = np.r_[-1, 0, network.parent[head + 1 : end] - head + 1].astype(np.int32)
    arrays["v_min"], arrays["v_max"] = (limits[nodes] for limits in network.kept_limits)
    arrays["band_pu"] = np.zeros(len(nodes))
    for name, value in (("g_shunt", 0), ("b_shunt", 0), ("set_point_pu", np.nan)):
        arrays[name][0] = value
    bus = tuple(network.bus[node] for node in nodes)
    node_of = {name: at for at, name in enumerate(bus) if name in network.node_of or not at}
    branch = tuple(network.branch[node] for node in nodes)
    return replace(network, bus=bus, branch=branch, node_of=node_of, connection=0, **arrays)
