"""Where each bus and branch goes in a picture of the feeder."""

from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.result import GridState
from essplan.report.charts.tree_layout import tree_layout

_ROW, _TALLEST, _MARGIN = 40.0, 500.0, 26.0  # pixels
_SIDE, _MAP_MARGIN = 0.03, 0.09  # shares of the width


@dataclass(frozen=True)
class Layout:
    """Places lie between 0 and 1, as in a `Diagram`."""

    x: Floats  # [bus]
    y: Floats
    route_x: Floats  # [bus but the first, corner]: the branch that feeds it
    route_y: Floats
    height: float
    is_map: bool


def feeder_layout(grid: GridState) -> Layout:
    top = list(grid.parent[1:])
    if grid.coordinates:
        x, y, height = to_scale(np.array(grid.coordinates))
        return Layout(x, y, np.column_stack([x[top], x[1:]]), np.column_stack([y[top], y[1:]]), height, True)
    column, row = tree_layout(grid.parent)
    span = min(_ROW * row.max(), _TALLEST)
    x = _SIDE + (1 - 2 * _SIDE) * column / max(1, column.max())
    y = 1 - (_MARGIN + span * row / max(1, row.max())) / (span + 2 * _MARGIN)
    elbows = np.column_stack([x[top], x[top], x[1:]]), np.column_stack([y[top], y[1:], y[1:]])
    return Layout(x, y, *elbows, span + 2 * _MARGIN, False)


def to_scale(points: Floats) -> tuple[Floats, Floats, float]:
    """To scale, and centred."""
    is_in_degrees = (np.abs(points) <= [180, 90]).all() and np.ptp(points, axis=0).max() < 1
    points = points * [np.cos(np.radians(points[0, 1])) if is_in_degrees else 1, 1]
    extent = np.ptp(points, axis=0)
    points = (points - points.min(axis=0) - extent / 2) * (1 - 2 * _MAP_MARGIN) / (extent.max() or 1)
    height = float(np.ptp(points[:, 1])) + 2 * _MAP_MARGIN
    return 0.5 + points[:, 0], 0.5 + points[:, 1] / height, height
