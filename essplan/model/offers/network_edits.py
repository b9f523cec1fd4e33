"""A grid's network after some changes, as an edit of today's arrays. Building a Grid takes far longer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from weakref import WeakKeyDictionary, ref

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.grid import Grid
from essplan.model.grid.options import BranchChange, CapacitorChange, Change, Option, changed_grid
from essplan.model.network import Network

# The arrays that a change can reach, each with the power of the voltage base that it goes with.
_OF_BRANCH = {
    **dict.fromkeys(("r", "x"), -2),
    **dict.fromkeys(("g_top", "b_top", "g_bottom", "b_bottom"), 2),
    **dict.fromkeys(("rating_top", "rating_bottom"), 1),
}
_OF_NODE = {"g_shunt": 2, "b_shunt": 2, "v_min": -2, "v_max": -2, "voltage_scale": 1}
_ARRAYS = (*_OF_BRANCH, *_OF_NODE)
_POWERS = np.array([*_OF_BRANCH.values(), *_OF_NODE.values()], float)[:, None]
_BRANCH, _NODE = slice(len(_OF_BRANCH)), slice(len(_OF_BRANCH), None)

# The changes of one branch, in the order of their slots.
_Key = tuple[BranchChange, ...]


@dataclass(frozen=True)
class _Entry:
    """A branch after its changes, if the voltage base at its top is today's."""

    rows: slice  # its node, after any point inside it
    values: Floats  # [array of a branch, row]
    base: float  # the voltage base at its bottom, over today's


class NetworkEdits:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._today = ref(grid), grid.network
        self._values = _stacked(self._today)
        self._entries: dict[_Key, _Entry] = {}
        self._expected: dict[int, list[_Key]] = defaultdict(list)
        self.options: Sequence[Option] = ()
        # Nodes are numbered depth first, so all that a node feeds follows it, up to `_end`.
        self._end = list(range(1, len(self._today.bus) + 1))
        for node, parent in reversed(list(enumerate(self._today.parent.tolist()))[1:]):
            self._end[parent] = max(self._end[parent], self._end[node])
        kept = [*(field.name for field in fields(Network)), "busless", "is_bus"]
        self._kept = {name: getattr(self._today, name) for name in kept}

    def expect(self, options: Sequence[Option]) -> None:
        """Their entries are made along with others: one for each branch in each Grid that is built."""
        self.options = options
        self._expected.clear()
        for option in reversed(options):
            for node, key in _by_branch(option.changes).items():
                self._expected[node].append(key)

    def network(self, changes: Sequence[Change]) -> Network:
        values = self._values.copy()
        entries = [self._entry(key) for key in _by_branch(changes).values()]
        for entry in entries:
            values[_BRANCH, entry.rows] = entry.values
        for change in changes:
            if isinstance(change, CapacitorChange):
                scale = self._today.voltage_scale[change.node]
                values[_ARRAYS.index("b_shunt"), change.node] -= change.shunt.q_kvar * scale**2
        for entry in entries:
            if entry.base != 1:
                first, below = entry.rows.start, entry.rows.stop
                factors, end = entry.base**_POWERS, self._end[first]
                values[_BRANCH, below:end] *= factors[_BRANCH]
                values[_NODE, below - 1 : end] *= factors[_NODE]
        network = object.__new__(Network)
        vars(network).update(self._kept, **dict(zip(_ARRAYS, values, strict=True)))
        return network

    def rating(self, change: BranchChange) -> float:
        """Of its branch's bottom, in kVA on today's voltage base."""
        entry = self._entry((change,))
        return float(entry.values[_ARRAYS.index("rating_bottom"), -1] / entry.base)

    def _entry(self, key: _Key) -> _Entry:
        if (entry := self._entries.get(key)) is None:
            self._make_entries(key)
            entry = self._entries[key]
        return entry

    def _make_entries(self, wanted: _Key) -> None:
        batch = {wanted[0].node: wanted}
        for node, keys in self._expected.items():
            while keys and node not in batch:
                if (key := keys.pop()) not in self._entries:
                    batch[node] = key
        grid, today = self._grid(), self._today
        assert grid is not None
        built = changed_grid(grid, (change for key in batch.values() for change in key)).network
        values, base = _stacked(built), built.voltage_scale / today.voltage_scale
        for node, key in batch.items():
            has_middle = today.bus[node - 1] == f"middle of {today.branch[node]}"
            rows = slice(node - has_middle, node + 1)
            top = base[today.parent[rows.start]]
            own = float(base[node] / top)
            own = 1.0 if abs(own - 1) < 1e-14 else own
            self._entries[key] = _Entry(rows, values[_BRANCH, rows] / top ** _POWERS[_BRANCH], own)


_edits: WeakKeyDictionary[Grid, NetworkEdits] = WeakKeyDictionary()


def network_edits(grid: Grid, options: Sequence[Option]) -> NetworkEdits:
    """One for each grid, which the studies of all stages share."""
    if (edits := _edits.get(grid)) is None:
        edits = _edits[grid] = NetworkEdits(grid)
    if edits.options is not options:
        edits.expect(options)
    return edits


def _stacked(network: Network) -> Floats:
    return np.array([getattr(network, name) for name in _ARRAYS])


def _by_branch(changes: Iterable[Change]) -> dict[int, _Key]:
    found: dict[int, _Key] = {}
    for change in changes:
        if isinstance(change, BranchChange):
            others = found.get(change.node)
            found[change.node] = (
                tuple(sorted((*others, change), key=lambda c: c.part)) if others else (change,)
            )
    return found
