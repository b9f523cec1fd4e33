"""The report: one HTML file that needs no network and no script."""

from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from essplan.io.writing import write_text
from essplan.model.result import Result
from essplan.report.decision import comparison, decision, horizon
from essplan.report.wording import energy, number, percent

if TYPE_CHECKING:
    from essplan.report.html import Plate

DAY_TYPES_PER_FIGURE = 4  # so that a figure fits a sheet of paper
MOST_DAY_TYPES = 48
MOST_ROWS = 10


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the result's report to `path` as one HTML file."""
    from essplan.report.html import render

    page = render(
        "report.html",
        **_opening(result),
        plates=list(_plates(result)),
        unserved=_unserved_rows(result),
        violations=_violation_rows(result),
        replay_notes=_replay_notes(result),
        settings=list(_flat(result.settings)),
    )
    write_text(path, page)


def notebook_html(result: Result) -> str:
    """The report's opening and the feeder, as a fragment that leaves the notebook's own style alone."""
    from essplan.report.charts.catalogue import CHARTS
    from essplan.report.html import plate, render

    title, draw = CHARTS["feeder"]
    return render("notebook.html", **_opening(result), feeder=plate("feeder", title, partial(draw, result)))


def _opening(result: Result) -> dict[str, Any]:
    built = len(result.block2.storage)
    batteries = [
        [one.bus, "new" if at < built else "existing", number(one.power_kva), number(one.energy_kwh)]
        for at, one in enumerate(result.schedules.batteries)
    ]
    # The headline names a few new batteries in full.
    listed_apart = len(batteries) > min(built, 3)
    return {
        "result": result,
        "decision": decision(result),
        "horizon": horizon(result),
        "comparison": comparison(result),
        "batteries": [["Bus", "Battery", "Power, kVA", "Energy, kWh"], *batteries] if listed_apart else [],
    }


def _plates(result: Result) -> Iterator["Plate"]:
    from essplan.report.charts.catalogue import CHARTS
    from essplan.report.html import Plate, plate

    for name, (title, draw) in CHARTS.items():
        if name != "dispatch":
            yield plate(name, title, partial(draw, result))
            continue
        yield from _dispatch_plates(result, title)
        if len(result.schedules.day_types) > MOST_DAY_TYPES:
            note = f"Only the first {MOST_DAY_TYPES} are drawn here; essplan.draw draws any other."
            yield Plate("more-dispatch", "Further day types", note)


def _dispatch_plates(result: Result, title: str) -> Iterator["Plate"]:
    from essplan.report.charts.operation import dispatch
    from essplan.report.html import plate

    day_types = result.schedules.day_types[:MOST_DAY_TYPES]
    for start in range(0, len(day_types), DAY_TYPES_PER_FIGURE):
        draw = partial(dispatch, result, day_types[start : start + DAY_TYPES_PER_FIGURE])
        yield (
            plate(f"dispatch-{start + 1}", f"{title}, continued", draw)
            if start
            else plate("dispatch", title, draw)
        )


def _unserved_rows(result: Result) -> list[list[str]]:
    largest = sorted(result.schedules.unserved, key=lambda one: -abs(one.p_kw) - abs(one.q_kvar))[:MOST_ROWS]
    rows = [
        [one.bus, one.day_type, one.scenario, one.time, number(one.p_kw), number(one.q_kvar)]
        for one in largest
    ]
    return [["Bus", "Day type", "Scenario", "Time", "kW", "kvar"], *rows] if rows else []


def _violation_rows(result: Result) -> list[list[str]]:
    rows = []
    for one in result.validation.violations[:MOST_ROWS] if result.validation else ():
        show = "{:.1f}%".format if one.kind == "overload" else "{:.4f} pu".format
        rows.append([one.element, one.kind, show(one.limit), show(one.worst), percent(one.share_of_days)])
    return [["Where", "What", "Limit", "Worst", "Share of days"], *rows] if rows else []


def _replay_notes(result: Result) -> list[str]:
    replay = result.validation
    if replay is None:
        return []
    notes = [
        f"{number(replay.days)} unseen days were replayed; "
        f"{percent(replay.share_of_days_within_limits)} keep every limit of the grid."
    ]
    least_losses = replay.intervals.get("losses_mwh_per_year", (0.0, 0.0))[0]
    if result.schedules.batteries and least_losses > result.with_storage.losses_mwh_per_year:
        notes.append(
            "The plan also runs the batteries to cut losses, above all with reactive power. "
            "The replay's built-in controller does not."
        )
    if (run := replay.consecutive) is not None:
        notes += [
            f"The plan starts each day at the same state of energy. Restoring it takes "
            f"{energy(replay.restoring_charge_mwh_per_year)} a year from the grid and returns "
            f"{energy(replay.restoring_discharge_mwh_per_year)}.",
            f"With the days in a row, each plan offset to win the charge back, the dispatch error is "
            f"{energy(run.dispatch_error_mwh_per_year)} a year "
            f"and {percent(run.share_of_days_on_plan)} of days stay on plan.",
        ]
    return notes


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _setting(value)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} = {_setting(item)}' for key, item in value.items())})"
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value))
    if isinstance(value, float):
        return f"{value:,.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
