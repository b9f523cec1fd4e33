"""Voltage and loading against their limits."""

import numpy as np

from essplan.model.result import Result
from essplan.report.charts.canvas import (
    LIMIT,
    PLAIN,
    WITH,
    WITHOUT,
    Chart,
    NothingToDraw,
    canvas,
    label,
    legend,
    name_rows,
    plain_numbers,
    short,
)
from essplan.report.wording import branch, number

MOST_BRANCHES = 10


def voltage(result: Result) -> Chart:
    grid = result.grid
    count = len(grid.bus)
    edges = np.arange(count + 1) - 0.5
    figure, (axes,) = canvas(3.2)
    axes.use_sticky_edges = False
    axes.stairs(
        grid.max_voltage_pu,
        edges,
        baseline=grid.min_voltage_pu,
        fill=True,
        color=WITH,
        alpha=0.55,
        label="Range in this plan",
    )
    for extreme in (grid.min_voltage_without_storage_pu, grid.max_voltage_without_storage_pu):
        axes.stairs(
            extreme, edges, baseline=None, color=WITHOUT, linewidth=1.5, label="Extremes without storage"
        )
    for limit in (grid.lower_limit_pu, grid.upper_limit_pu):
        finite = np.where((limit > 0) & np.isfinite(limit), limit, np.nan)
        if not np.isnan(finite).all():
            axes.plot(
                np.repeat(edges, 2)[1:-1],
                np.repeat(finite, 2),
                "--",
                color=LIMIT,
                linewidth=1.2,
                label="Limits",
            )
    names = [short(bus, 14) for bus in grid.bus]
    every = -(-count * (max(map(len, names)) + 2) // 85)
    axes.set_xticks(range(0, count, every), names[::every], **PLAIN)
    axes.set_xlim(edges[0], edges[-1])
    axes.grid(axis="x", visible=False)
    plain_numbers(axes.yaxis)
    label(axes, x="Bus, in order along the feeder", y="Voltage (pu)")
    legend(figure)

    # The connection point's voltage is given, so its limits say nothing.
    room = np.minimum(grid.min_voltage_pu - grid.lower_limit_pu, grid.upper_limit_pu - grid.max_voltage_pu)
    tightest = 1 + int(np.argmin(room[1:])) if count > 1 else 0
    span = f"Voltages run from {grid.min_voltage_pu.min():.4f} to {grid.max_voltage_pu.max():.4f} pu"
    if abs(room[tightest]) < 5e-5:
        return Chart(figure, f"{span}; bus {grid.bus[tightest]} reaches its limit.")
    side = "inside" if room[tightest] > 0 else "outside"
    return Chart(
        figure,
        f"{span}; the tightest bus, {grid.bus[tightest]}, is {abs(room[tightest]):.4f} pu {side} its limit.",
    )


def loading(result: Result) -> Chart:
    grid = result.grid
    after, before = (
        np.nan_to_num(grid.max_loading_percent),
        np.nan_to_num(grid.max_loading_without_storage_percent),
    )
    peak = np.maximum(before, after)
    shown = [at for at in np.argsort(-peak, kind="stable")[:MOST_BRANCHES] if peak[at] > 0]
    if not shown:
        raise NothingToDraw("No branch has a rating, so there is no loading.")
    figure, (axes,) = canvas(1.1 + 0.27 * len(shown))
    rows = np.arange(len(shown))
    axes.barh(rows - 0.19, before[shown], 0.38, color=WITHOUT, label="Without storage")
    axes.barh(rows + 0.19, after[shown], 0.38, color=WITH, label="This plan")
    axes.axvline(100, color=LIMIT, linestyle="--", linewidth=1.2, label="Rating")
    name_rows(axes, [branch(grid, at) for at in shown])
    label(axes, x="Highest loading of the busiest branches (% of rating)")
    legend(figure)
    return Chart(
        figure,
        f"The highest loading is {number(after.max())}% in this plan, "
        f"and {number(before.max())}% without storage.",
    )
