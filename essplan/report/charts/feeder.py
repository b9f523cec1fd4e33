"""The feeder before and after: on its own coordinates, or as a one-line diagram."""

from collections.abc import Iterator

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.result import Extremes, GridState, Result
from essplan.report import cuts, facts, limits, names
from essplan.report.answers.answer import capital
from essplan.report.charts.bus_labels import placed_labels
from essplan.report.charts.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIMIT,
    ORANGE,
    PURPLE,
    WHITE,
    Chart,
    Diagram,
    Dots,
    Line,
    Mark,
)
from essplan.report.charts.feeder_layout import Layout, feeder_layout
from essplan.report.wording import counted, number, short

# The least loading in percent, the colour, the width and the legend's text.
_LOADINGS = (
    (0.0, GREY, 1.5, "Loaded under 50%"),
    (50.0, BLUE, 2.5, "50 to 80%"),
    (80.0, ORANGE, 3.5, "80 to 100%"),
    (limits.OVERLOADED_PERCENT, LIMIT, 5.0, "Overloaded"),
)
_MOST_MARKED = 300  # buses


def feeder(result: Result) -> Chart:
    grid, layout = result.grid, feeder_layout(result.grid)
    new, existing = (
        [at for one in each(result) if (at := names.position(grid, one.bus)) is not None]
        for each in (facts.new_storage, facts.existing_storage)
    )
    candidates = np.flatnonzero(grid.candidate).tolist()
    is_small = len(grid.bus) <= _MOST_MARKED
    first = [*new, *existing, 0]
    named = dict.fromkeys([*first, *(candidates + list(range(len(grid.bus))) if is_small else ())])
    labels = placed_labels(layout, {at: short(names.bus_name(grid, at)) for at in named}, [*new, *existing])

    def panel(title: str, state: Extremes, wires: list[Mark], built: list[Mark]) -> Diagram:
        outside = np.flatnonzero(np.logical_or(*limits.outside_band(grid, state)))
        marks = [
            *wires,
            *_branches(layout, state.max_loading_percent),
            *_dots(layout, list(range(len(grid.bus) * is_small)), INK, "", 3),
            *_dots(
                layout,
                candidates if len(candidates) < len(grid.bus) / 2 else [],
                WHITE,
                "Candidate",
                7,
                edge=INK,
            ),
            *_dots(layout, outside.tolist(), LIMIT, "Voltage past its limit", 8),
            *_dots(layout, [0], INK, "Connection point", 9, is_square=True),
            *built,
        ]
        return Diagram(marks, labels, layout.height, layout.is_map, title)

    built: list[Mark] = [
        *_dots(layout, existing, WHITE, "Existing storage", 12, is_square=True, edge=GREEN),
        *_dots(layout, new, GREEN, "New storage", 12, is_square=True, edge=INK),
    ]
    uncut, by = cuts.uncut(result), cuts.doing(result.with_storage)
    planned = facts.PLAN + f", without {by}" * bool(uncut and by)
    panels = [
        panel(capital(facts.before(result)), limits.before(grid), [], []),
        panel(planned, uncut or limits.after(grid), [*_reinforced(grid, layout)], built),
    ]
    if not facts.has_plan(result):
        del panels[1]
    elif not built and not facts.builds(result):
        del panels[0]
    return Chart(_reading(result, layout), panels, columns=len(panels) if layout.is_map else 1)


def _after(result: Result) -> str:
    return "in this plan" if facts.has_plan(result) else facts.before(result)


def _reading(result: Result, layout: Layout) -> str:
    grid, reading, uncut = result.grid, "", cuts.uncut(result)
    if result.storage:
        among = (
            f", out of {counted(sum(grid.candidate), 'candidate')}"
            if result.kind == "plan" and sum(grid.candidate) > 1
            else ""
        )
        reading = f"Storage goes at {names.sites(grid, result.storage)}{among}. "
    loading = np.nan_to_num(grid.max_loading_percent)
    by = cuts.doing(result.with_storage) if result.model == "one_cost" else ""
    if uncut is not None and (left := limits.broken(grid, uncut)):
        reading += f"The plan keeps the limits only by {by}. Without that, as drawn here, "
        reading += f"{limits.all_in_words(grid, left)}."
    elif loading[busiest := int(loading.argmax())] > 0:
        reading += f"After {by}, the" if by else f"{capital(_after(result))} the"
        reading += f" highest loading is {number(loading[busiest])}%, "
        reading += f"on {names.branch(grid, busiest)}.{facts.dead_band_note(result) * bool(by)}"
    else:
        reading += "No branch has a rating."
    return facts.over_the_years(result, reading) + ("" if layout.is_map else " This is a diagram, not a map.")


def _branches(layout: Layout, loading: Floats) -> Iterator[Mark]:
    kind = np.searchsorted([least for least, *_ in _LOADINGS[1:]], np.nan_to_num(loading[1:]), "right")
    for at, (_, colour, width, name) in enumerate(_LOADINGS):
        if (chosen := kind == at).any():
            yield Line(layout.route_x[chosen], layout.route_y[chosen], colour, name, width)
    # On a map a transformer has no length, so its colour would not show.
    if layout.is_map and (over := kind == len(_LOADINGS) - 1).any():
        is_short = np.hypot(np.ptp(layout.route_x, axis=1), np.ptp(layout.route_y, axis=1)) < 0.04
        yield Dots(layout.route_x[over & is_short, -1], layout.route_y[over & is_short, -1], LIMIT, size=22)


def _reinforced(grid: GridState, layout: Layout) -> Iterator[Mark]:
    """A sleeve under each branch, which keeps its own colour. A transformer may have no length."""
    if chosen := [at - 1 for at, is_built in enumerate(grid.reinforced) if is_built]:
        yield Line(layout.route_x[chosen], layout.route_y[chosen], PURPLE, "Changed by the plan", 11.0)
        if stations := [at for at in chosen if names.is_transformer(grid.branch[at + 1])]:
            x, y = (route[stations, -2:].mean(axis=1) for route in (layout.route_x, layout.route_y))
            yield Dots(x, y, PURPLE, size=28)


def _dots(
    layout: Layout,
    buses: list[int],
    colour: str,
    name: str,
    size: float,
    *,
    is_square: bool = False,
    edge: str | None = None,
) -> Iterator[Dots]:
    if buses:
        yield Dots(layout.x[buses], layout.y[buses], colour, name, size, is_square, edge)
