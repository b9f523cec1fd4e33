"""An area in words: what the command prints, and what its page opens with."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from essplan.io.result_works import BATTERY, MORE_STORAGE
from essplan.model.area import WITHIN_LIMITS, AreaResult
from essplan.report.purchases import kind_counted, units
from essplan.report.wording import counted, energy, length, level, listed, money, number, size

Row = dict[str, Any]

_WIDTH, _MOST_SHOWN = 100, 12


def summary(result: AreaResult) -> str:
    feeders = result.rows("feeders")
    header, *rows = ranking(result, feeders[:_MOST_SHOWN])
    is_plan = result.kind == "plan"
    lines = [row[:-1] if is_plan else row for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = []
    for line, row in zip(lines, (None, *rows), strict=True):
        table.append("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]))
        if is_plan and row and row[-1] != "nothing":
            table.append(_wrap(row[-1], "    "))
    if len(feeders) > _MOST_SHOWN:
        table.append(f"and {len(feeders) - _MOST_SHOWN:,} more")
    warnings = [_wrap(f"Warning: {text}") for text in result.warnings[:_MOST_SHOWN]]
    if len(result.warnings) > _MOST_SHOWN:
        warnings.append(f"and {len(result.warnings) - _MOST_SHOWN:,} more warnings")
    paragraphs = [[_wrap(headline(result))], [_wrap(one, "! ") for one in alerts(result)]]
    paragraphs += [[_wrap(text)] if (text := " ".join(lead(result))) else [], table]
    paragraphs += [[_wrap(one)] for one in findings(result)]
    return "\n\n".join("\n".join(lines) for lines in (*paragraphs, warnings) if lines)


def name_of(row: Row) -> str:
    return ": ".join(filter(None, [row.get("study"), row["feeder"]]))


def headline(result: AreaResult) -> str:
    feeders = [row for row in result.rows("feeders") if row["feeder"]]
    years = [row["first_year_over_limits"] for row in feeders if row["first_year_over_limits"] is not None]
    within = f" within {result.years} years" if result.years > 1 else ""
    if not years:
        keep = "The feeder keeps its" if len(feeders) == 1 else f"All {len(feeders):,} feeders keep their"
        return f"{keep} limits{within.replace('within', 'for')}."
    if len(feeders) == 1:
        text = f"The feeder breaks a limit {f'from year {years[0]}' if years[0] else 'today'}."
    else:
        now = years.count(0)
        text = f"{len(years):,} of {len(feeders):,} feeders break{'s' * (len(years) == 1)} a limit"
        text += (
            " today." if now == len(years) else f"{within}, {number(now) if now else 'none'} of them today."
        )
    if costs := [row["cost"] for row in feeders if row.get("cost") is not None]:
        expected = "an expected " if any(result.tables["works"]["future"]) else ""
        plans = (
            "Its plan spends"
            if len(feeders) == 1
            else f"{counted(len(costs), 'plan')} spend{'s' * (len(costs) == 1)}"
        )
        text += (
            f" {plans} {expected + money(sum(costs), result.currency) if sum(costs) else 'nothing'} on works."
        )
    return text


def alerts(result: AreaResult) -> Iterator[str]:
    if result.kind != "plan":
        return
    feeders = result.rows("feeders")
    troubled: dict[tuple[str, str], list[str]] = {}
    for row in (row for row in feeders if row["status"] not in ("optimal", WITHIN_LIMITS)):
        troubled.setdefault((row["status"], row["error"] or "This is the best plan so far."), []).append(
            name_of(row)
        )
    for (status, error), names in list(troubled.items())[:_MOST_SHOWN]:
        yield f"{listed(names, 4)}, {status}: {error}"
    if len(troubled) > _MOST_SHOWN:
        yield "More feeders have no optimal plan: see their status."
    if over := [name_of(row) for row in feeders if row["keeps_limits"] is False]:
        yield f"With all plans in place, {listed(over, 4)} still break{'s' * (len(over) == 1)} a limit."


def lead(result: AreaResult) -> Iterator[str]:
    """What stands between the headline and the ranking."""
    feeders = result.rows("feeders")
    kinds = Counter(kind for row in feeders for kind in (row["limits_broken"] or "").split(", ") if kind)
    if kinds:
        counts = (
            kind + f" in {counted(count, 'feeder')}" * (len(feeders) > 1)
            for kind, count in kinds.most_common()
        )
        yield f"What breaks{' first' * (result.years > 1)}: {listed(counts)}."
    if result.kind == "plan":
        yield from _of_measures(result, feeders)


def findings(result: AreaResult) -> Iterator[str]:
    if result.kind == "plan":
        yield from _of_plans(result, result.rows("feeders"))
    yield from _of_headroom(result)
    if "outages" in result.tables:
        yield from _of_outages(result)


def ranking(result: AreaResult, feeders: Sequence[Row]) -> list[list[str]]:
    """A plan's last column is what to do."""

    def shown(value: float | None, unit: str = "") -> str:
        return "" if value is None else level(value, 100, is_loading=True) if unit else f"{value:.3f}"

    columns: dict[str, Callable[[Row], str]] = {
        "Feeder": name_of,
        "Transformer": lambda row: shown(row["transformer_loading_percent"], "%"),
        "Lines": lambda row: shown(row["max_line_loading_percent"], "%"),
        "Voltage, pu": lambda row: "–".join(
            filter(None, [shown(row["min_voltage_pu"]), shown(row["max_voltage_pu"])])
        ),
        "Hours over": lambda row: (
            "" if row["hours_over_limits"] is None else number(row["hours_over_limits"])
        ),
    }
    if result.years > 1:
        columns["From year"] = lambda row: _text(row["first_year_over_limits"])
    if result.kind == "plan":
        columns["Cost"] = lambda row: "" if row["cost"] is None else money(row["cost"])
        if result.budget is not None:
            columns["Serve"] = lambda row: (
                f"no. {row['priority']}" if row["within_budget"] else "later" * bool(row["priority"])
            )
        columns["What to do"] = _what_to_do
    return [list(columns), *([cell(row) for cell in columns.values()] for row in feeders)]


def _what_to_do(row: Row) -> str:
    status = [] if row["status"] in ("optimal", WITHIN_LIMITS) else [row["status"]]
    over = ["still over a limit"] * (row["keeps_limits"] is False and row["cost"] is not None)
    return "; ".join(filter(None, [*status, row["what_to_do"], *over]))


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _of_measures(result: AreaResult, feeders: Sequence[Row]) -> Iterator[str]:
    planned = [row for row in feeders if row["cost"] is not None]
    if not planned:
        return
    shared = [row for row in result.rows("works") if not row["future"]]
    if shared and len(planned) > 1:
        scope = " that all futures share" * (len(shared) < len(result.rows("works")))
        yield f"The works{scope} are {listed(_works_by_kind(shared), 9)}."
    if cured := [row for row in feeders if row["limits_broken"] and row["status"] == WITHIN_LIMITS]:
        yield f"The plans cure {counted(len(cured), 'other feeder')} as well."
    cuts = {
        verb: sum(row[f"{name}_mwh_per_year"] for row in planned)
        for name, verb in (("curtailed", "curtail {} of generation"), ("unserved", "shed {} of load"))
    }
    if doing := [verb.format(energy(mwh)) for verb, mwh in cuts.items() if mwh >= 1e-6]:
        yield f"The plans also {listed(doing)} a year, which needs remote control."
        yield "Each feeder's own plan says where, and at what price."


def _works_by_kind(works: Sequence[Row]) -> Iterator[str]:
    by_kind: dict[str, list[Row]] = {}
    for row in works:
        by_kind.setdefault(BATTERY if row["kind"] == MORE_STORAGE else row["kind"], []).append(row)
    for kind, rows in by_kind.items():
        km, kva, kwh = (
            sum(row[key] or 0 for row in rows) for key in ("length_km", "power_kva", "energy_kwh")
        )
        if kind == BATTERY:
            yield f"{size(kva, kwh)} of storage"
        elif kind == "line" and all(row["length_km"] for row in rows):
            yield f"{length(km)} of line"
        else:
            yield kind_counted(kind, sum(units(kind, row["equipment"] or "") for row in rows))


def _of_plans(result: AreaResult, feeders: Sequence[Row]) -> Iterator[str]:
    planned = [row for row in feeders if row["cost"] is not None]
    if not planned:
        return
    years = [
        f"{money(row['cost'], result.currency)} {f'in year {year}' if (year := row['year']) else 'now'}"
        for row in result.rows("spending")
    ]
    if len(years) > 1:
        yield f"The spending is {listed(years, 9)}."
    if all(row["keeps_limits"] for row in feeders) and any(row["supplied_by"] for row in feeders):
        when = " in the last year of each stage" if result.years > 1 else ""
        yield (
            f"With all plans in one AC flow, every feeder keeps its limits{when}, to within 0.5% of a rating "
            "and 0.0005 pu."
        )
    if result.budget is not None:
        served = sorted((row for row in planned if row["within_budget"]), key=lambda row: row["priority"])
        spent, cash = (
            money(sum(row["cost"] for row in served), result.currency),
            money(result.budget, result.currency),
        )
        text = f"The budget of {cash} serves {len(served):,} of the {counted(len(planned), 'plan')}"
        first = f"{listed(map(name_of, served[:3]))} come{'s' * (len(served) == 1)} first"
        text += f", for {spent}. By the saving for the money, {first}." if served else "."
        yield text + " The other figures hold with all plans built." * (len(served) < len(planned))


def _of_headroom(result: AreaResult) -> Iterator[str]:
    buses, parts = result.tables["buses"], []
    for use in ("load", "generation"):
        if known := sorted(kw for kw in buses[f"{use}_headroom_kw"] if kw is not None):
            middle, full = known[(len(known) - 1) // 2], known.count(0)
            if middle:
                amount = "any" if middle == float("inf") else f"{number(middle)} kW of"
                parts.append(
                    f"half of the buses can take {amount} new {use}"
                    + " or more" * (amount != "any")
                    + f", and {full:,} none" * bool(full)
                )
            elif full == len(known):
                parts.append(f"no bus can take new {use}")
            else:
                parts.append(f"{full:,} of {len(known):,} buses can take no new {use}")
    if parts:
        yield f"Headroom today: {'; '.join(parts)}. Each bus's value holds for it alone: they do not add up."


def _of_outages(result: AreaResult) -> Iterator[str]:
    outages = result.rows("outages")
    restored = [row for row in outages if row["restored_by"]]
    now = [row["branch"] for row in restored if row["first_year_failing"] == 0]
    later = sorted(
        (row["first_year_failing"], row["branch"]) for row in restored if row["first_year_failing"]
    )
    every = counted(len(outages), "branch", "branches")
    text = f"Outages: {len(restored):,} of {every} can be restored by a tie or a parallel unit."
    if now:
        fail = f"fail{'s' * (len(now) == 1)}"
        text += f" Of those, {len(now):,} {fail} the emergency limits today: {listed(now, 5)}."
    if later:
        text += f" Later, {listed((f'{name} fails from year {year}' for year, name in later), 5)}."
    if restored and not now and not later:
        text += " The emergency limits then hold."
    if dark := [row for row in outages if not row["restored_by"] and row["unsupplied_kw"]]:
        worst = max(dark, key=lambda row: row["unsupplied_kw"])
        text += (
            f" The outage of {counted(len(dark), 'other branch', 'other branches')} leaves load without "
            f"supply, up to {number(worst['unsupplied_kw'])} kW at {worst['branch']}."
        )
        text += " Only ties within this grid were tried."
    yield text


def _wrap(text: str, start: str = "") -> str:
    indent = " " * max(2, len(start))
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)
