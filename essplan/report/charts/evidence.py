"""How far to trust the answer: the replay, the search's bounds and the scenario reduction."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from essplan.model.result import ReductionRecord, Result
from essplan.report import cuts, facts
from essplan.report.answers.answer import capital
from essplan.report.charts.chart import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    SERIES,
    Axis,
    Bar,
    Bars,
    Chart,
    Dots,
    Line,
    Mark,
    NothingToDraw,
    Plot,
    Row,
)
from essplan.report.charts.costs import cost_label
from essplan.report.wording import counted, money, number, short
from essplan.scenarios.reduce import DEFAULT_TOLERANCE

MOST_BARS = 16


def claim_and_replay(result: Result) -> Chart:
    claim, replay = result.with_storage, result.validation
    if replay is None:
        raise NothingToDraw("The plan was not replayed on unseen days.")
    quantities: dict[str, tuple[str, Callable[[float], str]]]
    quantities = {
        "total_cost": (cost_label(result, "Total cost"), money),
        "dispatch_error_mwh_per_year": ("Dispatch error (MWh a year)", number),
        "losses_mwh_per_year": ("Losses (MWh a year)", number),
    }
    if not facts.minds_dispatch(result):
        del quantities["dispatch_error_mwh_per_year"]
    for kind in (
        dict.fromkeys([*cuts.kinds_in(claim), *cuts.kinds_in(replay)]) if result.model == "one_cost" else ()
    ):
        quantities[kind.energy_field] = (f"{capital(kind.lost)} (MWh a year)", number)
    if claim.max_loading_percent > 0:
        quantities["max_loading_percent"] = ("Highest loading (% of rating)", number)
    panels = []
    for key, (title, show) in quantities.items():
        planned, found, interval = getattr(claim, key), getattr(replay, key), replay.intervals.get(key)
        bars = [Bar(0, found, GREEN), *([Bar(*interval, INK, "95% interval", lane=1)] if interval else [])]
        rows = [
            Row("Planned", show(planned), [Bar(0, planned, BLUE)]),
            Row(capital(facts.in_the_replay(result)), show(found), bars),
        ]
        panels.append(Bars(Axis(), rows, title=title))
    reading = (
        "The plan knows each of its days in advance. The replay runs it on other days, with no foresight."
    )
    if not result.schedules.batteries:
        reading = "The replay runs the feeder on days that were not planned on."
    if replay.planned_on:
        foresight = ", with no foresight" * bool(result.schedules.batteries)
        reading = f"The replay runs {facts.replayed_days(result)} in calendar order{foresight}."
    return Chart(reading, panels, columns=2)


def benders_bounds(result: Result) -> Chart:
    if result.gap is None or not result.block2.bounds:
        raise NothingToDraw("No search was run, so there are no bounds.")
    lower, upper = np.array(result.block2.bounds).T
    iterations = np.arange(1, len(lower) + 1)
    marks: list[Mark] = []
    is_proved = result.model == "two_block" or (result.lower_bound is not None and not result.heuristics)
    below = "Lower bound" if is_proved else "Estimate of the lowest cost"
    for costs, colour, name in ((upper, BLUE, "Best plan so far"), (lower, ORANGE, below)):
        marks += [Line(iterations, costs, colour, name), Dots(iterations, costs, colour)]
    what = "Investment, losses and unserved load" if result.model == "two_block" else "Cost"
    x = Axis("Iteration", [0.5, len(lower) + 0.5], is_whole=True)
    return Chart(
        f"The search ends at {facts.cash(result, result.block2.objective)}, "
        f"with {'a' if is_proved else 'an estimated'} gap of {facts.gap(result)} or less.",
        [Plot(x, Axis(cost_label(result, what)), marks)],
    )


def cdf_distance(result: Result) -> Chart:
    records = [record for record in result.reduction if record.distances]
    if all(record.count >= record.full_count for record in records):
        raise NothingToDraw("All scenarios were planned on, with no reduction.")
    has_curves = any(len(record.distances) > 1 for record in records)
    panel = _by_count(records, result.settings.get("reduction", {})) if has_curves else _by_day_type(records)
    kept, full = (sum(getattr(record, key) for record in result.reduction) for key in ("count", "full_count"))
    added = sum(record.added_for_limits for record in result.reduction)
    extra = f"; {added} more came in because they broke a limit" if added else ""
    worst = max(record.distances[-1][1] for record in records)
    return Chart(
        f"{number(kept)} scenarios stand for {number(full)}, at a distance of at most {number(worst)}, "
        f"where 0 is a perfect match{extra}.",
        [panel],
    )


def _by_count(records: Sequence[ReductionRecord], settings: Mapping[str, Any]) -> Plot:
    is_named = len(records) <= len(SERIES)
    marks: list[Mark] = []
    for at, record in enumerate(records):
        counts, distances = np.array(sorted(record.distances)).T
        colour, name = (SERIES[at], f"Day type {short(record.day_type)}") if is_named else (BLUE, "Day types")
        marks += [Line(counts, distances, colour, name, 1.2), Dots(counts[-1:], distances[-1:], colour)]
    if "count" not in settings:
        most = max(count for record in records for count, _ in record.distances)
        marks.append(
            Line([0, most], settings.get("tolerance", DEFAULT_TOLERANCE), INK, "Tolerance", 1.5, True)
        )
    is_log = all(distance > 0 for record in records for _, distance in record.distances)
    return Plot(Axis("Scenarios kept", [0], is_whole=True), Axis("CDF distance", is_log=is_log), marks)


def _by_day_type(records: Sequence[ReductionRecord]) -> Bars:
    """Where the count was given, there is no curve."""
    worst = sorted(records, key=lambda record: -record.distances[0][1])[:MOST_BARS]
    rows = [
        Row(
            one.day_type,
            f"with {counted(one.distances[0][0], 'scenario')}",
            [Bar(0, one.distances[0][1], BLUE)],
        )
        for one in worst
    ]
    return Bars(Axis("CDF distance"), rows)
