"""Where each bus goes in a one-line diagram."""

from collections.abc import Sequence

import numpy as np

from essplan.model.arrays import Ints


def tree_layout(parent: Sequence[int]) -> tuple[Ints, Ints]:
    """Each bus's column and row. Parents come before their children.

    The column is the bus's depth. The longest path runs along one row, and each side branch hangs in the
    highest free row below it. Branches are hung from right to left, so that no lines cross.
    """
    count = len(parent)
    column, row, reach = (np.zeros(count, dtype=np.int32) for _ in range(3))
    children: list[list[int]] = [[] for _ in range(count)]
    for bus in range(1, count):
        column[bus] = column[parent[bus]] + 1
        children[parent[bus]].append(bus)
    for bus in range(count - 1, 0, -1):
        reach[parent[bus]] = max(reach[parent[bus]], reach[bus] + 1)

    free_row = np.zeros(column.max() + 1, dtype=np.int32)
    heads = [0]
    while heads:
        path = [heads.pop()]
        while children[path[-1]]:
            *others, longest = sorted(children[path[-1]], key=lambda bus: (reach[bus], -bus))
            heads.extend(reversed(others))
            path.append(longest)
        span = slice(max(0, column[path[0]] - 1), column[path[-1]] + 1)
        row[path] = free_row[span].max()
        free_row[span] = row[path[0]] + 1
    return column, row
