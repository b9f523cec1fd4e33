"""The report: one HTML file that needs no network and no script."""

from collections.abc import Iterable
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from essplan.io.writing import write_text
from essplan.model.result import Result
from essplan.report import facts, names, notes, tables
from essplan.report.answers import answers
from essplan.report.answers.purchase import MOST_NAMED, headline
from essplan.report.business_case import case_sentences

if TYPE_CHECKING:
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
        case=case_sentences(result),
        cash_flow=tables.cash_flow(result) if facts.builds(result) else [],
        unserved=tables.unserved(result),
        unseen=tables.planned_and_unseen(result),
        violations=tables.violations(result),
        replay_notes=notes.replay_notes(result),
        method_notes=list(notes.method_notes(result)),
        blocks=first_sizing
        and tables.comparison(result, {"Block 1's choice": first_sizing, facts.PLAN: result.with_storage}),
        has_few_days=len(result.schedules.day_types) <= FEW_DAY_TYPES,
        days_left_out=len(result.schedules.day_types[MOST_DAY_TYPES:]),
        settings=list(notes.flat(result.settings)),
    )
    write_text(path, page)


def notebook_html(result: Result) -> str:
    """The report's opening and the feeder, as a fragment that leaves the notebook's own style alone."""
    from essplan.report.html import render

    return render("notebook.html", **_opening(result, ["costs", "feeder"]))


def _opening(result: Result, figures: Iterable[str]) -> dict[str, Any]:
    warnings = [one for one in dict.fromkeys(result.warnings) if one not in result.input_notes]
    # The answers name a few purchases in full, and a one-cost plan's timeline names them all.
    is_listed_apart = facts.existing_storage(result) or (
        len(result.storage) > MOST_NAMED and result.model == "two_block"
    )
    return {
        "result": result,
        "headline": headline(result),
        "answers": answers(result),
        "stock": tables.stock(result) if is_listed_apart else [],
        "warnings": [
            names.in_warning(result.grid, one) for one in warnings if one.code not in _OF_THE_METHOD
        ],
        "solver_warnings": [one for one in warnings if one.code in _OF_THE_METHOD],
        "input_notes": list(dict.fromkeys(result.input_notes)),
        "comparison": tables.comparison(result, facts.choices(result)),
        "table_note": " ".join(notes.table_note(result)),
        "other_plans": tables.other_plans(result),
        "plates": {name: _plate(result, name) for name in figures},
    }


def _plate(result: Result, name: str) -> "Plate":
    from essplan.report.charts.catalogue import CHARTS
    from essplan.report.charts.costs import costs
    from essplan.report.charts.operation import dispatch
    from essplan.report.html import plate

    title, draw = CHARTS[name]
    if name == "costs":
        draw = partial(costs, with_block1=False)
    if name == "dispatch":
        draw = partial(dispatch, day_types=result.schedules.day_types[:MOST_DAY_TYPES])
    return plate(name, title, partial(draw, result))
