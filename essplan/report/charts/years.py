"""The horizon year by year: what is built when, and what is paid."""

import numpy as np

from essplan.io.result_works import CONTRACT, Work, works
from essplan.model.arrays import Floats
from essplan.model.result import Result
from essplan.report import cuts, facts, names, purchases
from essplan.report.answers.answer import capital
from essplan.report.charts.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIMIT,
    ORANGE,
    PURPLE,
    SKY,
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
)
from essplan.report.wording import listed, with_unit

_DWARFS = 5  # times the plan's dearest year. Such a cost of doing nothing would hide the plan's own.
_MOST_ROWS = 3  # More works than this share a row for each year and kind.
_YEARS = Axis("Years from now", [0], is_whole=True)


def timeline(result: Result) -> Chart:
    found, end = works(result), facts.economics(result, "years")
    if result.model == "two_block" or not found:
        raise NothingToDraw("Nothing is built later than now." if found else "Nothing is built.")
    starts = result.settings.get("growth", {}).get("stage_years") or sorted(
        {days.year or 0 for days in result.stage_schedules}
    )
    groups: dict[tuple[object, ...], list[Work]] = {}
    for at, one in enumerate(found):
        apart = at if len(found) <= _MOST_ROWS else None
        groups.setdefault((one.year, one.future, _style(one), apart), []).append(one)
    rows = []
    for group in groups.values():
        first = group[0]
        until = (
            min((year for year in starts if year > first.year), default=end)
            if first.kind == CONTRACT
            else end
        )
        when = names.when(first.year) + f", if “{first.future}”" * bool(first.future)
        what = purchases.in_brief(result.grid, group, is_dated=False, most_named=1)
        rows.append(Row(capital(what), when, [Bar(first.year, until, *_style(first))]))
    if (year := result.first_year_over_limits) is not None:
        start = f"from year {year}" if year else "already"
        rows.insert(
            0, Row(f"The grid {facts.before(result)}", start, [Bar(year, end, LIMIT, "Past a limit")])
        )
    reading = "The study has one stage, so everything is built now."
    if len(starts) > 1:
        reading = (
            f"Building is possible in years {listed(map(str, starts), 12)}. What is built then must "
            "serve until the next of these years, so it may come before a limit would break."
        )
    return Chart(reading, [Bars(_YEARS, rows)])


def _style(work: Work) -> tuple[str, str]:
    if work.kind == CONTRACT or work.kind in purchases.SETTINGS:
        return SKY, "Settings and contracts"
    return (GREEN, "Storage") if work.is_storage else (PURPLE, "Wires")


def cash_flow(result: Result) -> Chart:
    if result.business_case is None or not facts.builds(result):
        raise NothingToDraw("Nothing is built." if result.business_case else "This model keeps no cash flow.")
    years, currency = result.business_case.cash_flow, facts.economics(result, "currency")
    edges = np.minimum(np.arange(len(years) + 1), facts.economics(result, "years"))
    paid = {
        ("Operation", BLUE): [year.operation for year in years],
        ("Upkeep", GREY): [year.upkeep for year in years],
        ("Storage", GREEN): [year.storage for year in years],
        (purchases.grid_works(result), PURPLE): [year.reinforcement for year in years],
    }
    # Each year's column stands apart from the next.
    x = (edges[:-1, None] + np.diff(edges)[:, None] * [0.1, 0.1, 0.9, 0.9]).ravel()
    marks: list[Mark] = []
    top = np.zeros(len(years))
    for (name, colour), amounts in paid.items():
        if any(map(round, amounts)):
            base = np.where(np.array(amounts) < 0, 0, top)
            marks.append(
                Band(
                    x,
                    np.repeat(base, 4),
                    (base[:, None] + np.outer(amounts, [0, 1, 1, 0])).ravel(),
                    colour,
                    name,
                )
            )
            top = top + np.maximum(amounts, 0)
    panels = [Plot(_YEARS, Axis(with_unit("Paid in each year", currency), [0]), marks)]
    pays = "expects to pay" if facts.has_futures(result) else "pays"
    reading = f"What the plan {pays} in each year, not discounted."
    idle = [year.do_nothing or 0.0 for year in years]
    if result.do_nothing and not (result.first_breach and max(idle) > _DWARFS * top.max()):
        marks.append(Line(edges, idle, ORANGE, "Doing nothing"))
        ahead = _saved_so_far(result, edges)
        panels.append(
            Plot(_YEARS, Axis(with_unit("Saved so far, discounted", currency), [0]), [Line(*ahead, INK)])
        )
        saved = result.appraisal.net_present_value
        lead = f"{facts.cash(result, abs(saved))} {'ahead of' if saved >= 0 else 'behind'} doing nothing"
        credit = ", with the credit for unused life" if years[-1].residual_value >= 0.5 else ""
        reading += f" After {facts.horizon(result)} it is {lead} in present value{credit}."
        if by := cuts.doing(result.do_nothing):
            reading += f" The cost of doing nothing includes {by}."
    return Chart(reading, panels, columns=len(panels))


def _saved_so_far(result: Result, edges: Floats) -> tuple[list[float], list[float]]:
    """Purchases are paid at the start of a year, and all else at its end."""
    assert result.business_case is not None
    worth = (1 + (facts.economics(result, "discount_rate") or 0.0)) ** -edges.astype(float)
    x, saved = [0.0], [0.0]
    for at, year in enumerate(result.business_case.cash_flow):
        bought = saved[-1] - (year.storage + year.reinforcement) * worth[at]
        gained = (year.do_nothing or 0.0) - year.operation - year.upkeep + year.residual_value
        x += [edges[at], edges[at + 1]]
        saved += [bought, bought + gained * worth[at + 1]]
    saved[-1] = result.appraisal.net_present_value  # A short last year is discounted a little differently.
    return x, saved
