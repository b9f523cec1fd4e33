"""Hosting capacity: the most power that one bus alone can add in every step. See core_cpp/assess."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from essplan import _core
from essplan.assessment import survey
from essplan.assessment.feeders import part_behind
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
            return limit_in_words(network, *divmod(limit, len(_LIMITS)))

        return list(map(in_words, self._limit[:, use].tolist()))


def limit_in_words(network: Network, node: int, kind: int) -> str:
    return _LIMITS[kind].format(bus=network.bus[node], branch=network.branch[node])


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
        self._shapes, self._result, self._end = shapes, result, network.subtree_end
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
            network, new_node = part_behind(network, head)
            loads = loads.moved(new_node)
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
