"""The feeder as a one-line diagram: candidates, chosen sites and loaded lines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from essplan.model.arrays import Floats
from essplan.model.result import GridState, Result
from essplan.report.charts.canvas import (
    BLUE,
    FONT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PLAIN,
    RED,
    WIDTH,
    Chart,
    NotebookFigure,
    short,
)
from essplan.report.charts.tree_layout import tree_layout
from essplan.report.wording import branch, counted, number, sites

# The least loading in percent, the colour, the width and the legend's text.
LOADINGS = (
    (0.0, GREY, 1.2, "Loaded under 50%"),
    (50.0, BLUE, 2.2, "50 to 80%"),
    (80.0, ORANGE, 3.2, "80 to 99%"),
    (99.0, RED, 4.4, "99% or more"),
)
LEGEND_HEIGHT, MARGIN = 44.0, 28.0  # points, as all lengths here


def feeder(result: Result) -> Chart:
    grid = result.grid
    column, row = tree_layout(grid.parent)
    width = 72 * WIDTH
    row_height = min(32.0, 520 / (row.max() + 1))
    height = row_height * row.max() + 2 * MARGIN
    x = MARGIN + column * (width - 2 * MARGIN) / max(1, column.max())
    y = height - MARGIN - row * row_height

    figure = NotebookFigure(figsize=(WIDTH, (height + LEGEND_HEIGHT) / 72))
    axes = figure.add_axes((0, 0, 1, height / (height + LEGEND_HEIGHT)), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    chosen, existing = _storage_positions(result)
    lines = _draw_lines(axes, grid, x, y)
    marks = _draw_buses(axes, grid, x, y, chosen, existing)
    _name_buses(axes, grid, x, y, [*chosen, *existing])
    for handles, top in ((marks, 1.0), (lines, 1 - 18 / (height + LEGEND_HEIGHT))):
        figure.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, top),
            ncols=4,
            frameon=False,
            fontsize=FONT,
        )
    return Chart(figure, _reading(result))


def _reading(result: Result) -> str:
    grid, storage = result.grid, result.block2.storage
    where = f"Storage goes at {sites(storage)}" if storage else "Nothing is built"
    if storage and result.kind == "plan":
        where += f", out of {counted(sum(grid.candidate), 'candidate')}"
    busiest = int(np.argmax(np.nan_to_num(grid.max_loading_percent)))
    if not grid.max_loading_percent[busiest] > 0:
        return f"{where}; no branch has a rating."
    loading = number(grid.max_loading_percent[busiest])
    return f"{where}; the highest loading is {loading}%, on {branch(grid, busiest)}."


def _storage_positions(result: Result) -> tuple[list[int], list[int]]:
    positions = [result.grid.bus.index(battery.bus) for battery in result.schedules.batteries]
    built = len(result.block2.storage)
    return positions[:built], positions[built:]


def _draw_lines(axes: Axes, grid: GridState, x: Floats, y: Floats) -> list[Line2D]:
    level = np.searchsorted(
        [least for least, *_ in LOADINGS[1:]], np.nan_to_num(grid.max_loading_percent), "right"
    )
    for at, (_, colour, thickness, _) in enumerate(LOADINGS):
        pairs = [(grid.parent[bus], bus) for bus in np.flatnonzero(level == at) if bus]
        elbows = [[(x[top], y[top]), (x[top], y[bus]), (x[bus], y[bus])] for top, bus in pairs]
        axes.add_collection(LineCollection(elbows, colors=colour, linewidths=thickness, zorder=1))
    return [
        Line2D([], [], color=colour, linewidth=thickness, label=text)
        for _, colour, thickness, text in LOADINGS
    ]


def _draw_buses(
    axes: Axes, grid: GridState, x: Floats, y: Floats, chosen: list[int], existing: list[int]
) -> list[Line2D]:
    scale = min(1.0, np.diff(np.unique(x)).min(initial=14) / 14)  # a long feeder's marks must not merge
    axes.plot(x, y, "o", markersize=3 * scale, color=INK, markeredgewidth=0)
    kinds = (
        ("Connection point", [0], "s", 9.0, INK),
        ("Candidate", np.flatnonzero(grid.candidate).tolist(), "o", max(3.0, 7.5 * scale), "white"),
        ("Existing storage", existing, "D", 9.0, "white"),
        ("Chosen site", chosen, "D", 10.0, GREEN),
    )
    return [
        axes.plot(x[at], y[at], marker, markersize=size, color=fill, markeredgecolor=INK, label=text)[0]
        for text, at, marker, size, fill in kinds
        if at
    ]


def _name_buses(axes: Axes, grid: GridState, x: Floats, y: Floats, storage: list[int]) -> None:
    """Name as many buses as fit, the most important first. Only a storage site's name may hide a line."""
    drops = [(x[top] - 1, x[top] + 1, y[bus], y[top]) for bus, top in enumerate(grid.parent) if bus]
    lines = np.array([*drops, *zip(x - 4, x + 4, y - 4, y + 4, strict=True)])
    names = np.empty((0, 4))
    first = [*storage, 0, *np.flatnonzero(grid.candidate).tolist()]
    for bus in dict.fromkeys([*first, *range(len(grid.bus) if len(grid.bus) <= 300 else 0)]):
        text, bold = short(grid.bus[bus]), bus in storage
        size = FONT + 0.5 if bold else FONT - 2
        half = 0.34 * size * sum(1 if letter.isascii() else 1.6 for letter in text) + 1
        centre = np.clip(x[bus], half, 72 * WIDTH - half)
        clear = 9 if bold else 6
        spots = np.array(
            [
                (centre - half, centre + half, low, low + size)
                for low in (y[bus] + clear, y[bus] - clear - size)
            ]
        )
        spots = np.array([spot for spot in spots if not _touches(spot, names)])
        free = [spot for spot in spots if not _touches(spot, lines)] or list(spots if bold else [])
        if free:
            names = np.vstack([names, free[0]])
            axes.text(
                centre,
                free[0][2] + size / 2,
                text,
                ha="center",
                va="center_baseline",
                fontsize=size,
                fontweight="bold" if bold else "normal",
                color=INK,
                bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5} if bold else None,
                **PLAIN,
            )


def _touches(box: Floats, boxes: Floats) -> bool:
    left, right, low, high = boxes.T
    return bool(np.any((left < box[1]) & (right > box[0]) & (low < box[3]) & (high > box[2])))
