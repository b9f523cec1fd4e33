"""Voltage and loading against their limits."""

import numpy as np

from essplan.model.result import Result
from essplan.report import cuts, facts, names
from essplan.report.answers.answer import capital
from essplan.report.charts.chart import (
    LIMIT,
    PURPLE,
    WITH,
    WITHOUT,
    Axis,
    Band,
    Bar,
    Bars,
    Chart,
    Line,
    Mark,
    NothingToDraw,
    Plot,
    Row,
    stairs,
)
from essplan.report.limits import OVERLOADED_PERCENT
from essplan.report.wording import number, short

MOST_BRANCHES = 8


def voltage(result: Result) -> Chart:
    grid, before = result.grid, capital(facts.before(result))
    count = len(grid.bus)
    edges = np.arange(count + 1) - 0.5
    marks: list[Mark] = [
        Band(
            *stairs(edges, grid.min_voltage_pu),
            stairs(edges, grid.max_voltage_pu)[1],
            WITH,
            "Range in this plan",
            0.55,
        ),
    ]
    if facts.changes_flows(result):
        marks += [
            Line(edges, grid.min_voltage_without_storage_pu, WITHOUT, before),
            Line(edges, grid.max_voltage_without_storage_pu, WITHOUT),
        ]
    if (uncut := cuts.uncut(result)) is not None and facts.builds(result):
        marks += [
            Line(
                edges,
                uncut.min_voltage_pu,
                PURPLE,
                f"This plan without {cuts.doing(result.with_storage)}",
                1.2,
            ),
            Line(edges, uncut.max_voltage_pu, PURPLE, width=1.2),
        ]
    for limit in (grid.lower_limit_pu, grid.upper_limit_pu):
        if (is_set := (limit > 0) & np.isfinite(limit)).any():
            marks.append(Line(edges, np.where(is_set, limit, np.nan), LIMIT, "Limits", 1.5, True))
    ticks = {float(at): short(names.bus_name(grid, at), 16) for at in range(count)}
    plot = Plot(Axis("Bus, in order along the feeder", ticks=ticks), Axis("Voltage (pu)"), marks)

    # The connection point's voltage is given, so its limits say nothing.
    room = np.minimum(grid.min_voltage_pu - grid.lower_limit_pu, grid.upper_limit_pu - grid.max_voltage_pu)
    tightest = 1 + int(np.argmin(room[1:])) if count > 1 else 0
    low, high = grid.min_voltage_pu.min(), grid.max_voltage_pu.max()
    reading = f"In this plan{_with_cuts(result)}, voltages run from {low:.4f} to {high:.4f} pu"
    bus, left = names.bus(grid, grid.bus[tightest]), room[tightest]
    if abs(left) < 5e-5:
        reading += f"; {bus} reaches its limit"
    elif np.isfinite(left):
        reading += (
            f"; the tightest, {bus}, is {abs(left):.4f} pu {'inside' if left > 0 else 'outside'} its limit"
        )
    return Chart(facts.over_the_years(result, f"{reading}.{facts.dead_band_note(result)}"), [plot])


def _with_cuts(result: Result) -> str:
    by = cuts.doing(result.with_storage) if result.model == "one_cost" else ""
    return f", after {by}" if by else ""


def loading(result: Result) -> Chart:
    grid, idle = result.grid, facts.before(result)
    before, after = np.nan_to_num([grid.max_loading_without_storage_percent, grid.max_loading_percent])
    uncut = np.nan_to_num((cuts.uncut(result) or grid).max_loading_percent)
    is_held = (uncut > OVERLOADED_PERCENT) & (uncut > after)  # by shedding or curtailing
    peak = np.maximum(before, after)
    busiest = [at for at in np.argsort(-peak, kind="stable")[:MOST_BRANCHES].tolist() if peak[at] > 0]
    if not busiest:
        raise NothingToDraw("No branch has a rating, so there is no loading.")
    if (tightest := int(after.argmax())) not in busiest and after[tightest] > 0:
        busiest[-1] = tightest
    axis = Axis("Highest loading of the busiest branches (% of rating)")
    if not facts.changes_flows(result):
        rows = [
            Row(capital(names.branch(grid, at)), f"{after[at]:.0f}%", [Bar(0, after[at], WITH)])
            for at in busiest
        ]
        reading = f"The highest loading is {number(after.max())}%."
        return Chart(facts.over_the_years(result, reading), [Bars(axis, rows, rating=100)])
    rows = [
        Row(
            capital(names.branch(grid, at)),
            f"{before[at]:.0f}% → {f'{uncut[at]:.0f}%, cut to ' * int(is_held[at])}{after[at]:.0f}%",
            [
                Bar(0, before[at], WITHOUT, capital(idle)),
                Bar(0, after[at], WITH, facts.PLAN, lane=1),
                *[Bar(after[at], uncut[at], PURPLE, "Shed or curtailed", lane=1)] * int(is_held[at]),
            ],
        )
        for at in busiest
    ]
    reading = (
        f"The highest loading is {number(before.max())}% {idle}, and {number(after.max())}% in this plan"
        f"{_with_cuts(result)}."
    )
    return Chart(facts.over_the_years(result, reading), [Bars(axis, rows, rating=100)])
