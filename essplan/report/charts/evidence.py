"""How far to trust the answer: the replay, the search's bounds and the scenario reduction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from essplan.model.result import ReductionRecord, Result
from essplan.report.charts.canvas import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    SERIES,
    Chart,
    NothingToDraw,
    canvas,
    end_labels,
    label,
    legend,
    name_rows,
    plain_numbers,
    short,
)
from essplan.report.decision import gap, horizon
from essplan.report.wording import counted, money, number, percent
from essplan.scenarios.reduce import DEFAULT_TOLERANCE

MOST_BARS = 16


def claim_and_replay(result: Result) -> Chart:
    claim, replay = result.with_storage, result.validation
    if replay is None:
        raise NothingToDraw("The plan was not replayed on unseen days.")
    quantities = (
        ("dispatch_error_mwh_per_year", "Dispatch error (MWh a year)", number),
        ("losses_mwh_per_year", "Losses (MWh a year)", number),
        ("total_cost", f"Total cost over {horizon(result)} (currency)", money),
        ("max_loading_percent", "Highest loading (% of rating)", number),
    )
    quantities_shown = [
        one for one in quantities if one[0] != "max_loading_percent" or claim.max_loading_percent > 0
    ]
    figure, panels = canvas(3.1, 2, 2)
    for axes, (key, text, show) in zip(panels, quantities_shown, strict=False):
        values = [getattr(claim, key), getattr(replay, key)]
        axes.barh([0, 1], values, 0.62, color=[BLUE, GREEN])
        interval = replay.intervals.get(key)
        if interval:
            axes.plot(interval, [1, 1], "|-", color=INK, markersize=8, label="95% interval")
        name_rows(axes, ["Claimed", "Unseen days"])
        axes.set_xlim(0, max(*values, *(interval or ()), 0.01))
        end_labels(axes, [values[0], max([values[1], *(interval or ())])], map(show, values), room=0.35)
        plain_numbers(axes.xaxis, ticks=3)
        label(axes, x=text)
    for axes in panels[len(quantities_shown) :]:
        axes.remove()
    legend(figure)
    how = ", run with no foresight," if result.schedules.batteries else ""
    return Chart(
        figure,
        f"The plan claims a dispatch error of {number(claim.dispatch_error_mwh_per_year)} MWh a year; "
        f"on unseen days{how} it is {number(replay.dispatch_error_mwh_per_year)}.",
    )


def benders_bounds(result: Result) -> Chart:
    distance = gap(result)
    if distance is None or not result.block2.bounds:
        raise NothingToDraw("No search was run, so there are no bounds.")
    lower, upper = np.array(result.block2.bounds).T
    iterations = np.arange(1, len(lower) + 1)
    figure, (axes,) = canvas(2.8)
    axes.plot(
        iterations, upper, "o-", color=BLUE, markersize=5, drawstyle="steps-post", label="Best plan so far"
    )
    axes.plot(
        iterations, lower, "^-", color=ORANGE, markersize=4, drawstyle="steps-post", label="Lower bound"
    )
    axes.set_xlim(0.5, len(lower) + 0.5)
    plain_numbers(axes.xaxis, ticks=10, integer=True)
    plain_numbers(axes.yaxis, ticks=5)
    label(axes, x="Iteration", y="Cost (currency)")
    legend(figure)
    return Chart(
        figure,
        "The search ends with investment, losses and unserved load at "
        f"{money(result.block2.objective)}, with a gap of {percent(distance)}.",
    )


def cdf_distance(result: Result) -> Chart:
    records = [record for record in result.reduction if record.distances]
    if all(record.count >= record.full_count for record in records):
        raise NothingToDraw("All scenarios were planned on, with no reduction.")
    if any(len(record.distances) > 1 for record in records):
        figure = _distance_by_count(records, result.settings.get("reduction", {}))
    else:
        figure = _distance_by_day_type(records)
    kept, full = (sum(getattr(record, key) for record in result.reduction) for key in ("count", "full_count"))
    added = sum(record.added_for_limits for record in result.reduction)
    extra = f"; {added} more came in because they broke a limit" if added else ""
    worst = max(record.distances[-1][1] for record in records)
    return Chart(
        figure,
        f"{number(kept)} scenarios stand for {number(full)}, at a distance of at most {number(worst)}, "
        f"where 0 is a perfect match{extra}.",
    )


def _distance_by_count(records: Sequence[ReductionRecord], settings: Mapping[str, Any]) -> Figure:
    figure, (axes,) = canvas(3.3)
    named = len(records) <= len(SERIES)
    for at, record in enumerate(records):
        counts, distances = np.array(sorted(record.distances)).T
        name = f"Day type {short(record.day_type, 16)}" if named else "Day types"
        axes.plot(counts, distances, ".-", color=SERIES[at] if named else BLUE, linewidth=1, label=name)
    if "count" not in settings:
        tolerance = settings.get("tolerance", DEFAULT_TOLERANCE)
        axes.axhline(tolerance, color=INK, linestyle="--", linewidth=1.2, label="Tolerance")
    if all(distance > 0 for record in records for _, distance in record.distances):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xlim(left=0)
    plain_numbers(axes.xaxis, ticks=10, integer=True)
    label(axes, x="Scenarios kept (count)", y="CDF distance (no unit)")
    legend(figure)
    return figure


def _distance_by_day_type(records: Sequence[ReductionRecord]) -> Figure:
    """Where the count was given, there is no curve."""
    worst = sorted(records, key=lambda record: -record.distances[0][1])[:MOST_BARS]
    counts, distances = zip(*(record.distances[0] for record in worst), strict=True)
    figure, (axes,) = canvas(0.8 + 0.3 * len(worst))
    axes.barh(range(len(worst)), distances, 0.62, color=BLUE)
    name_rows(axes, [record.day_type for record in worst])
    end_labels(axes, distances, [f"with {counted(count, 'scenario')}" for count in counts], room=0.25)
    label(axes, x="CDF distance (no unit)")
    return figure
