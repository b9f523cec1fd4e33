"""Finds the branch between two buses that the user names."""

from collections.abc import Sequence

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.options import Feed


class FeedFinder:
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
