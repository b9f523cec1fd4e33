"""A grid's network after some changes, as an edit of today's arrays. Building a Grid takes far longer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import product
from weakref import WeakKeyDictionary, ref

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.grid import Grid
from essplan.model.grid.options import BranchChange, CapacitorChange, Change, Option, changed_grid
from essplan.model.grid.tap_changes import SetPoint
from essplan.model.network import Network

_WHOLE_NUMBERS = ("tap_side", "tap_positions")
# The arrays that a change can reach, each with the power of the voltage base that it goes with.
_OF_BRANCH = {
    **dict.fromkeys(("r", "x"), -2),
    **dict.fromkeys(("g_top", "b_top", "g_bottom", "b_bottom"), 2),
    **dict.fromkeys(("rating_top", "rating_bottom"), 1),
    **dict.fromkeys(("ratio_min", "ratio_max", "set_point_pu", "band_pu", "back_rating_share"), 0),
    **dict.fromkeys(_WHOLE_NUMBERS, 0),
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
        kept = [*(field.name for field in fields(Network)), "busless", "is_bus", "subtree_end"]
        self._kept = {name: getattr(self._today, name) for name in kept}
        self._entries: dict[_Key, _Entry] = {}
        self._expected: dict[int, list[_Key]] = {}
        self.options: Sequence[Option] = ()

    def expect(self, options: Sequence[Option]) -> None:
        """Their entries are made along with others: one for each branch in each Grid that is built."""
        self.options = options
        parts: dict[int, dict[str, dict[_Key, None]]] = defaultdict(lambda: defaultdict(lambda: {(): None}))
        for option in options:
            for change in option.changes:
                for node, key in _by_branch([change]).items():
                    parts[node][change.part][key] = None
        for node, by_part in parts.items():
            combined = (sum(keys, ()) for keys in product(*(by_part[part] for part in sorted(by_part))))
            self._expected[node] = sorted(filter(None, combined), key=len)[::-1]

    def network(self, changes: Sequence[Change]) -> Network:
        values = self._values.copy()
        arrays = dict(zip(_ARRAYS, values, strict=True))
        entries = [self._entry(key) for key in _by_branch(changes).values()]
        for entry in entries:
            values[_BRANCH, entry.rows] = entry.values
        for change in changes:
            if isinstance(change, SetPoint):
                arrays["set_point_pu"][change.node] = change.set_point_pu
            elif isinstance(change, CapacitorChange):
                arrays["b_shunt"][change.node] -= (
                    change.shunt.q_kvar * arrays["voltage_scale"][change.node] ** 2
                )
        for entry in (entry for entry in entries if entry.base != 1):  # A fixed tap moves all bases below it.
            factors, end = entry.base**_POWERS, self._today.subtree_end[entry.rows.start]
            values[_BRANCH, entry.rows.stop : end] *= factors[_BRANCH]
            values[_NODE, entry.rows.stop - 1 : end] *= factors[_NODE]
        for name in _WHOLE_NUMBERS:
            arrays[name] = arrays[name].astype(np.int32)
        network = object.__new__(Network)
        vars(network).update(self._kept, **arrays)
        return network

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
    return np.array([getattr(network, name) for name in _ARRAYS], float)


def _by_branch(changes: Iterable[Change]) -> dict[int, _Key]:
    found: dict[int, _Key] = {}
    for change in changes:
        if isinstance(change, BranchChange):
            key: _Key = (change.at_nominal if isinstance(change, SetPoint) else change,)
            if others := found.get(change.node):
                key = tuple(sorted((*others, *key), key=lambda one: one.part))
            found[change.node] = key
    return found
