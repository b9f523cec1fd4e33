"""What the choices cost: the alternatives, other sites, and other sizes."""

from collections.abc import Iterator

import numpy as np

from essplan.model.figures import Figures
from essplan.model.result import Result
from essplan.report import facts, names, rivals
from essplan.report.answers.answer import capital
from essplan.report.answers.saving import beside
from essplan.report.charts.chart import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    SERIES,
    SKY,
    Axis,
    Bar,
    Bars,
    Chart,
    Dots,
    Line,
    NothingToDraw,
    Plot,
    Row,
)
from essplan.report.wording import listed, money, number, with_unit

MOST_RIVALS = 8
_DWARFS = 3  # times the plan's cost
UNTRIED = "any other choice"


def cost_label(result: Result, what: str = "Cost") -> str:
    return with_unit(f"{what} over {facts.horizon(result)}", facts.economics(result, "currency"))


def costs(result: Result, *, with_block1: bool = True) -> Chart:
    """The page leaves block 1's choice to its appendix."""
    *others, own = rivals.choices(result).items()
    total = result.with_storage.total_cost
    spoken = {"Do nothing": rivals.NOTHING} | {one.head: one.name for one in rivals.rivals(result)}
    compared = [
        f"{beside(result, total, one.total_cost)} {spoken.get(name, name.lower())}"
        for name, one in sorted(others, key=lambda other: other[1].total_cost)
    ]
    reading = f"This plan costs {listed(compared) or facts.cash(result, total)}."
    if result.model == "two_block" and not (
        with_block1 or facts.builds(result) or result.schedules.batteries
    ):
        others = []
    if with_block1 and result.kind == "plan" and result.block1_allocation:
        others.append(("Block 1's choice", result.block1_allocation))
    rows = [Row(name, facts.cash(result, one.total_cost), list(_stack(one))) for name, one in (*others, own)]
    if any(bar.end < 0 for row in rows for bar in row.bars):
        reading += " Earnings lie to the left of zero."
    panels = [Bars(Axis(cost_label(result)), rows)]
    ends = [max((bar.end for bar in row.bars), default=0.0) for row in rows]
    near = [row for row, end in zip(rows, ends, strict=True) if end <= _DWARFS * ends[-1]]
    if 1 < len(near) < len(rows):
        panels.append(Bars(panels[0].x, near, title="The cheaper ones, closer up"))
    return Chart(reading, panels)


def _stack(figures: Figures) -> Iterator[Bar]:
    ends = {True: 0.0, False: 0.0}
    for (key, name), colour in zip(facts.COSTS.items(), SERIES, strict=True):
        if abs(cost := getattr(figures, key)) >= 0.5:
            yield Bar(ends[cost > 0], ends[cost > 0] + cost, colour, name)
            ends[cost > 0] += cost


def other_sites(result: Result) -> Chart:
    record = result.block2
    if result.kind == "evaluation":
        raise NothingToDraw("The sites were given, so no others were tried.")
    if record.lower_bound is None and result.status == "unfinished":
        raise NothingToDraw("The search stopped before it had compared the sites.")
    # A one-cost search may rule sites out by estimates.
    is_proved = result.model == "two_block" or (record.convex_objective is None and not result.heuristics)
    chosen = {battery.bus for battery in result.storage}
    own = record.objective if record.convex_objective is None else record.convex_objective
    # A set that was left early has only a bound.
    extras = [
        (
            names.sites(result.grid, one.storage),
            (one.objective if one.solved else one.lower_bound) - own,
            one.solved,
        )
        for one in record.site_sets
        if {battery.bus for battery in one.storage} != chosen
        # In the one-cost model, the alternatives give the true cost of a plan with no storage.
        and (one.storage or result.model == "two_block")
    ]
    extras = sorted(extras, key=lambda extra: extra[1])[:MOST_RIVALS]
    if record.untried_bound is not None:
        extras.append((UNTRIED, record.untried_bound - own, False))
    if all(name == UNTRIED and extra < 0 for name, extra, _ in extras):  # That bar would be only the gap.
        raise NothingToDraw("No other set of sites was in the running.")
    rows = [
        Row(
            capital(name),
            _difference(extra, is_solved, is_proved),
            [
                Bar(
                    0,
                    extra,
                    *((BLUE, "Solved") if is_solved else (SKY, "Lower bound" if is_proved else "Estimate")),
                )
            ],
        )
        for name, extra, is_solved in extras
    ]
    what = (
        "Extra investment, losses and unserved load"
        if result.model == "two_block"
        else "Extra cost, as the search saw it,"
    )
    reading = _closest(result, *min(extras, key=lambda extra: extra[1]))
    if not is_proved:
        reading = f"By the search's estimate, {reading[0].lower()}{reading[1:]}"
    if result.reinforcements and record.convex_objective is not None:
        reading += " The wires are those of this plan throughout."
    return Chart(reading, [Bars(Axis(cost_label(result, what)), rows)])


def _difference(extra: float, is_solved: bool, is_proved: bool) -> str:
    bound = "" if is_solved else "about " if not is_proved else "up to " if extra < 0 else "at least "
    return f"{bound}{money(abs(extra))} {'less' if extra < 0 else 'more'}"


def _closest(result: Result, name: str, extra: float, is_solved: bool) -> str:
    amount = facts.cash(result, abs(extra))
    if name == UNTRIED:
        if extra < 0:
            return f"A choice that was not tried could cost up to {amount} less, which is the search's gap."
        return f"Any other choice of sites costs at least {amount} more."
    if extra < 0:
        return f"The closest rival, {name}, could cost up to {amount} less."
    return f"The closest rival, {name}, costs {'' if is_solved else 'at least '}{amount} more."


def other_sizes(result: Result) -> Chart:
    if facts.error_cap(result) is not None:
        raise NothingToDraw("The cap on the dispatch error sets the size, since the error has no price.")
    points = sorted(result.size_curve, key=lambda point: point.energy_kwh)
    if len({point.energy_kwh for point in points}) < 2:
        raise NothingToDraw("No other sizes were priced.")
    energy_kwh, investment, imbalance = np.array(
        [(point.energy_kwh, point.investment_cost, point.imbalance_cost) for point in points]
    ).T
    total, built = investment + imbalance, sum(battery.energy_kwh for battery in result.storage)
    marks = (
        # The cost of the sites is a jump at zero, which no line may bridge.
        Line(energy_kwh[1:], total[1:], INK, "Total"),
        Dots(energy_kwh[:1], total[:1], INK),
        Line(energy_kwh[1:], investment[1:], BLUE, "Investment"),
        Line(energy_kwh, imbalance, ORANGE, "Imbalance"),
        Line([built, built], [0, total.max()], GREEN, facts.PLAN, is_dashed=True),
    )
    best = int(np.argmin(total))
    where = f"near {number(energy_kwh[best])} kWh" if energy_kwh[best] else "with no new storage"
    reading = f"Leaving the grid aside, investment plus imbalance cost is lowest {where}."
    if abs(energy_kwh[best] - built) > 0.15 * built and result.kind == "plan":
        reading += (
            f" The plan builds {number(built)} kWh, since it also answers for the grid's limits and losses."
        )
    x, y = Axis("New storage (kWh), with its power in proportion"), Axis(cost_label(result))
    return Chart(reading, [Plot(x, y, marks)])
