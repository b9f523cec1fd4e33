"""The report: one HTML file that needs no network and no script."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from essplan.io.result_works import works
from essplan.io.writing import write_text
from essplan.model.result import Result
from essplan.report import facts, futures, names, notes, rivals, tables
from essplan.report.answers import answers
from essplan.report.answers.purchase import headline
from essplan.report.business_case import case_sentences
from essplan.report.purchases import MOST_NAMED

if TYPE_CHECKING:
    from essplan.report.charts.chart import Chart
    from essplan.report.html import Plate

MOST_DAY_TYPES = 48
FEW_DAY_TYPES = 4  # More fill pages, so they go to the appendix.
_OF_THE_METHOD = ("storage_does_not_pay", "booked_misses")  # These warnings go to the appendix.


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the result's report to `path` as one HTML file."""
    from essplan.report.charts.catalogue import CHARTS
    from essplan.report.html import render

    first_sizing = result.block1_allocation if result.kind == "plan" else None
    page = render(
        "report.html",
        **_opening(result, CHARTS),
        first_steps=futures.first_steps(result),
        triggers=futures.trigger_sentences(result),
        case=case_sentences(result),
        cash_flow=tables.cash_flow(result),
        cash_flow_note=notes.CASH_FLOW,
        unserved=tables.unserved(result),
        unseen=tables.planned_and_replayed(result),
        violations=tables.violations(result),
        replay_notes=notes.replay_notes(result),
        method_notes=list(notes.method_notes(result)),
        blocks=first_sizing
        and tables.comparison(result, {"Block 1's choice": first_sizing, facts.PLAN: result.with_storage}),
        has_few_days=len(result.schedules.day_types) <= FEW_DAY_TYPES,
        days_left_out=len(result.schedules.day_types[MOST_DAY_TYPES:]) * facts.minds_dispatch(result),
        settings=list(notes.flat(result.settings)),
    )
    write_text(path, page)


def notebook_html(result: Result) -> str:
    """The report's opening and the feeder, as a fragment that leaves the notebook's own style alone."""
    from essplan.report.html import render

    return render("notebook.html", **_opening(result, ["costs", "feeder"]))


def _opening(result: Result, figures: Iterable[str]) -> dict[str, Any]:
    warnings = [one for one in notes.warnings(result) if one not in result.input_notes]
    has_plan = facts.has_plan(result)
    is_listed_apart = len(works(result)) > (MOST_NAMED if result.model == "two_block" else 1)
    return {
        "result": result,
        "has_plan": has_plan,
        "headline": headline(result),
        "answers": answers(result),
        "works": tables.works_to_order(result) if is_listed_apart and has_plan else [],
        "in_place": tables.in_place(result),
        "warnings": [
            names.in_warning(result.grid, one) for one in warnings if one.code not in _OF_THE_METHOD
        ],
        "solver_warnings": [one for one in warnings if one.code in _OF_THE_METHOD],
        "input_notes": list(dict.fromkeys(result.input_notes)),
        "comparison": tables.comparison(result, rivals.choices(result)),
        "table_note": " ".join(notes.table_note(result)),
        "other_plans": tables.other_plans(result),
        "plates": {name: _plate(result, name) for name in figures},
    }


def _tells_something(result: Result, name: str) -> bool:
    """`essplan.draw` gives the others too."""
    if not facts.has_plan(result):
        return name in ("feeder", "reduction")
    if name in ("dispatch", "leftover_error", "size"):
        return facts.minds_dispatch(result)
    if name == "years":
        return bool(result.earlier_schedules)
    return bool(result.storage) if name == "sites" else True


def _has_one_bar(chart: "Chart") -> bool:
    from essplan.report.charts.chart import Bars

    panel, *others = chart.panels
    return (
        not others
        and isinstance(panel, Bars)
        and sum(len({bar.lane for bar in row.bars}) or 1 for row in panel.rows) < 2
    )


def _plate(result: Result, name: str) -> "Plate":
    from essplan.report.charts.catalogue import CHARTS
    from essplan.report.charts.costs import costs
    from essplan.report.charts.operation import dispatch
    from essplan.report.html import Plate, plate

    title, draw = CHARTS[name]
    if not _tells_something(result, name):
        return Plate(name, title, "")
    if name == "costs":
        draw = partial(costs, with_block1=False)
    if name == "dispatch":
        draw = partial(dispatch, day_types=result.schedules.day_types[:MOST_DAY_TYPES])
    found = plate(name, title, partial(draw, result))
    return replace(found, chart=None) if found.chart and _has_one_bar(found.chart) else found
