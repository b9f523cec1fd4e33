"""An area's page, which opens on the ranking of its feeders."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from essplan.io.geojson import is_longitude_and_latitude
from essplan.model.area import AreaResult
from essplan.report.area_summary import alerts, findings, headline, lead, ranking
from essplan.report.charts.chart import (
    BLUE,
    GREY,
    LIMIT,
    ORANGE,
    PURPLE,
    Chart,
    Diagram,
    Dots,
    Line,
    Mark,
    NothingToDraw,
)
from essplan.report.charts.feeder_layout import to_scale
from essplan.report.wording import counted, level, money, number

_MOST_OPEN = 15  # rows of a table; the others are folded away
_MOST_ROWS = 2000
# The least loading in percent, the colour, the width and the legend's text.
_LOADINGS = (
    (-1.0, GREY, 1.0, "Loaded under 50%"),
    (50.0, BLUE, 1.5, "50 to 80%"),
    (80.0, ORANGE, 2.5, "80 to 100%"),
    (100.01, LIMIT, 3.5, "Overloaded"),
)


@dataclass(frozen=True)
class AreaMap:
    """With several studies, a bus goes by its study's name and its own."""

    buses: list[str]  # [row of the table of buses]
    points: dict[str, tuple[float, float]]
    ends: list[tuple[str, str]]  # [row of the table of branches]


def area_map(result: AreaResult) -> AreaMap:
    def named(table: str, column: str) -> list[str]:
        columns = result.tables[table]
        studies = columns.get("study", [None] * len(columns[column]))
        return [
            f"{study}: {bus}" if study else bus for study, bus in zip(studies, columns[column], strict=True)
        ]

    buses, table = named("buses", "bus"), result.tables["buses"]
    points = {bus: (x, y) for bus, x, y in zip(buses, table["x"], table["y"], strict=True) if x is not None}
    if "study" in table and not is_longitude_and_latitude(points.values()):
        points = {}  # Each drawing has axes of its own.
    return AreaMap(
        buses, points, list(zip(named("branches", "from_bus"), named("branches", "to_bus"), strict=True))
    )


def area_page(result: AreaResult) -> str:
    from essplan.report.html import plate, render

    feeders = result.rows("feeders")
    return render(
        "area.html",
        headline=headline(result),
        alerts=list(alerts(result)),
        lead=list(lead(result)),
        findings=list(findings(result)),
        warnings=result.warnings,
        ranking=ranking(result, feeders[:_MOST_ROWS]),
        links=[row.get("report") for row in feeders],
        feeders=len(feeders),
        most_open=_MOST_OPEN,
        is_plan=result.kind == "plan",
        currency=result.currency,
        map=plate("map", "Where the limits break today", partial(_map, result)),
        tables=list(_tables(result)),
    )


def _map(result: AreaResult) -> Chart:
    places, buses = area_map(result), result.rows("buses")
    if len(set(places.points.values())) < 2:
        raise NothingToDraw("The grid has no coordinates.")
    x, y, height = to_scale(np.array(list(places.points.values())))
    at = {bus: index for index, bus in enumerate(places.points)}
    loading = np.array(result.tables["branches"]["max_loading_percent"], float)
    drawn = [row for row, ends in enumerate(places.ends) if all(bus in at for bus in ends)]
    ends = np.array([[at[bus] for bus in places.ends[row]] for row in drawn], int).reshape(-1, 2)
    grade = np.searchsorted([least for least, *_ in _LOADINGS], np.nan_to_num(loading[drawn])) - 1
    marks: list[Mark] = [
        Line(x[ends[grade == index]], y[ends[grade == index]], colour, name, width)
        for index, (_, colour, width, name) in enumerate(_LOADINGS)
        if (grade == index).any()
    ]
    outside = [
        at[bus]
        for bus, row in zip(places.buses, buses, strict=True)
        if row["hours_over_limits"] and bus in at
    ]
    if outside:
        size = 6 if len(outside) < 100 else 3
        marks.append(Dots(x[outside], y[outside], PURPLE, "Voltage outside its limits", size))
    # A transformer, or a short line, has next to no length on the map.
    is_short = np.hypot(np.ptp(x[ends], axis=1), height * np.ptp(y[ends], axis=1)) < 0.01
    if len(hidden := ends[is_short & (grade == len(_LOADINGS) - 1), 1]):
        marks.append(Dots(x[hidden], y[hidden], LIMIT, "Overloaded transformer or short line", 8, True))
    missing = len(buses) - len(at)
    reading = "Each branch's highest loading in year 0, with nothing built."
    reading += f" Left out for want of coordinates: {counted(missing, 'bus', 'buses')}." * bool(missing)
    return Chart(reading, [Diagram(marks, [], height, True)])


def _tables(result: AreaResult) -> Iterator[dict[str, Any]]:
    if result.kind == "plan" and len(years := result.rows("spending")) > 1:
        has_budget = result.budget is not None
        rows = [
            [
                str(row["year"]),
                money(row["cost"]),
                *([money(row["cost_within_budget"])] if has_budget else []),
                number(row["feeders"]),
                number(row["works"]),
            ]
            for row in years
        ]
        header = ["Year", "Cost", *["Within the budget"] * has_budget, "Feeders", "Works"]
        yield {
            "title": "Spending by year",
            "rows": [header, *rows],
            "note": "Not discounted. works.csv lists each work.",
        }
    outages = result.rows("outages") if "outages" in result.tables else []
    if failing := [row for row in outages if row["restored_by"] and row["first_year_failing"] is not None]:
        failing.sort(key=lambda row: (row["first_year_failing"], -(row["max_line_loading_percent"] or 0)))
        rows = [
            [
                row["branch"],
                row["restored_by"],
                ""
                if (full := row["max_line_loading_percent"]) is None
                else level(full, 100, is_loading=True),
                "" if row["min_voltage_pu"] is None else f"{row['min_voltage_pu']:.3f}",
                str(row["first_year_failing"]),
                row["limit"] or "",
            ]
            for row in failing[: 2 * _MOST_OPEN]
        ]
        header = [
            "Outage of",
            "Restored by",
            "Lines today",
            "Lowest pu today",
            "Fails from year",
            "Limit today",
        ]
        note = f"{len(rows):,} of {len(failing):,}. outages.csv lists every branch."
        yield {"title": "Restored states that fail", "rows": [header, *rows], "note": note}
