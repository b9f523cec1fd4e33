"""The tables of the summary and the page. Each has its header first, and is empty if it has no rows."""

from collections.abc import Callable, Mapping
from heapq import nlargest
from itertools import groupby
from math import isnan

from essplan.io.result_works import CONTRACT, works
from essplan.model.figures import Figures
from essplan.model.result import Result
from essplan.report import facts, names, purchases, rivals
from essplan.report.answers.answer import capital
from essplan.report.answers.purchase import in_brief
from essplan.report.wording import length, level, money, number, percent, size, with_unit

Table = list[list[str]]
MOST_ROWS = 10

_QUANTITIES: dict[str, tuple[str, Callable[[float], str]]] = {
    "dispatch_error_mwh_per_year": ("Dispatch error, MWh a year", number),
    "losses_mwh_per_year": ("Losses, MWh a year", number),
    "unserved_mwh_per_year": ("Unserved load, MWh a year", number),
    "curtailed_mwh_per_year": ("Curtailed, MWh a year", number),
    "turned_down_mwh_per_year": ("Turned down, MWh a year", number),
    "imported_mwh_per_year": ("Net import, MWh a year", number),
    "peak_kw": ("Highest import, kW", number),
    "min_voltage_pu": ("Lowest voltage, pu", "{:.4f}".format),
    "max_voltage_pu": ("Highest voltage, pu", "{:.4f}".format),
    "max_loading_percent": ("Highest loading, %", "{:.1f}".format),
}


def comparison(result: Result, columns: Mapping[str, Figures]) -> Table:
    """A row of zeros is left out, and so is a quantity that has no price in the study."""
    currency = facts.economics(result, "currency")
    costs = {**facts.COSTS, "total_cost": "Total cost"}
    rows = {key: (f"{label}, {currency}" if currency else label, money) for key, label in costs.items()}
    is_two_block = result.model == "two_block"
    is_shown = {
        "dispatch_error_mwh_per_year": facts.minds_dispatch(result),
        "imported_mwh_per_year": is_two_block,
        "peak_kw": is_two_block or facts.economics(result, "peak_per_kw_year"),
    }
    body = [
        [label, *(_cell(getattr(one, key), show) for one in columns.values())]
        for key, (label, show) in {**rows, **_QUANTITIES}.items()
        if is_shown.get(key, True)
    ]
    return [["", *columns], *(row for row in body if set(row[1:]) - {"0", "0.0"})]


def planned_and_replayed(result: Result) -> Table:
    if result.validation is None:
        return []
    columns = {"Planned": result.with_storage, capital(facts.in_the_replay(result)): result.validation}
    return comparison(result, columns)


def other_plans(result: Result) -> list[str]:
    """What each alternative does."""
    is_best = " (the best found)" if result.kind == "plan" else ""
    lines = [
        f"{one.head}{is_best * (one.head == 'Storage only')}: {in_brief(result, one.plan)}."
        for one in rivals.rivals(result)
        if one.plan
    ]
    others = result.alternatives
    if others and others.storage_only_estimate is not None:
        cost = money(others.storage_only_estimate, facts.economics(result, "currency"))
        lines.append(f"Storage only: not solved, since even a hopeful estimate puts it at {cost}.")
    elif others and others.storage_only is None and result.reinforcements and any(result.grid.candidate):
        early = " before the search stopped" if result.status == "unfinished" else ""
        lines.append(f"Storage only: no plan was found{early}.")
    return lines


def works_to_order(result: Result) -> Table:
    """A column with no entry is left out."""
    grid, found = result.grid, works(result)
    columns = {
        "Work": [capital(one.kind) for one in found],
        "Year": [str(one.year) * (result.schedules.year is not None) for one in found],
        "Future": [one.future or "all" * facts.has_futures(result) for one in found],
        "Where": [purchases.place(grid, one) for one in found],
        "Size or type": [purchases.extent(one) for one in found],
        "Length": [length(one.length_km) if one.length_km else "" for one in found],
        with_unit("Price", facts.economics(result, "currency")): [
            "" if one.kind == CONTRACT else money(one.price) for one in found
        ],
    }
    shown = {head: cells for head, cells in columns.items() if any(cells)}
    return _headed(list(shown), [list(row) for row in zip(*shown.values(), strict=True)])


def works_in_lines(result: Result) -> list[str]:
    """For a terminal. Of very many, the dearest; with futures, those that they share."""
    found = works(result)
    shared = (at for at, one in enumerate(found) if one.future is None)
    most = MOST_ROWS + (len(found) == MOST_ROWS + 1)  # The last one takes no more room than its mention.
    kept = sorted(nlargest(most, shared, lambda at: (not found[at].year, found[at].price)))
    lines = []
    for one in (found[at] for at in kept):
        when = capital(names.when(one.year))
        price = f", for {facts.cash(result, one.price)}" * (one.kind != CONTRACT)
        lines.append(f"{when}: {purchases.described(result.grid, one)}{price}")
    return lines + [f"works.csv has {len(found) - len(kept):,} more"] * (len(found) > len(kept) > 0)


def in_place(result: Result) -> list[str]:
    return [
        f"In place already: {size(one.power_kva, one.energy_kwh)} at {names.bus(result.grid, one.bus)}"
        for one in facts.existing_storage(result)
    ]


def cash_flow(result: Result) -> Table:
    """A column of zeros is left out, and years with equal payments share a row."""
    years = result.business_case.cash_flow if result.business_case and facts.builds(result) else ()
    columns = {
        "Storage": [year.storage for year in years],
        purchases.grid_works(result): [year.reinforcement for year in years],
        "Upkeep": [year.upkeep for year in years],
        "Operation": [year.operation for year in years],
        "Unused life": [-year.residual_value for year in years],
        "Doing nothing": [year.do_nothing or 0.0 for year in years],
    }
    shown = {name: values for name, values in columns.items() if any(map(round, values))}
    rows, own = [], len(shown.keys() - {"Doing nothing"})
    for amounts, group in groupby(
        years, lambda year: [money(values[year.year]) for values in shown.values()]
    ):
        run, cells = list(group), list(amounts)
        label = f"Each of years {run[0].year} to {run[-1].year}" if run[1:] else f"Year {run[0].year}"
        cells.insert(own, money(sum(year.present_value for year in run)))
        rows.append([label, *cells])
    head = "Expected cash flow" if facts.has_futures(result) else "Cash flow"
    heads = [*list(shown)[:own], "Present value", *list(shown)[own:]]
    return _headed([with_unit(head, facts.economics(result, "currency")), *heads], rows)


def unserved(result: Result) -> Table:
    steps = ((days, one) for days in result.stage_schedules for one in days.unserved)
    largest = nlargest(MOST_ROWS, steps, lambda step: abs(step[1].p_kw) + abs(step[1].q_kvar))
    is_staged = result.schedules.year is not None
    rows = [
        [
            capital(names.bus(result.grid, one.bus)),
            *([str(days.year) + f", “{days.future}”" * bool(days.future)] if is_staged else []),
            one.day_type,
            one.scenario,
            one.time,
            number(one.p_kw),
            number(one.q_kvar),
        ]
        for days, one in largest
        if abs(one.p_kw) + abs(one.q_kvar) >= 0.001
    ]
    return _headed(
        ["Where", *["Stage from year"] * is_staged, "Day type", "Scenario", "Time", "kW", "kvar"], rows
    )


def violations(result: Result) -> Table:
    rows = [
        [
            f"{capital(one.kind)} at {names.element(result.grid, one.element)}",
            level(one.limit, one.limit, is_loading=one.kind == "overload"),
            level(one.worst, one.limit, is_loading=one.kind == "overload"),
            percent(one.share_of_days),
        ]
        for one in (result.validation.violations[:MOST_ROWS] if result.validation else ())
    ]
    return _headed(["", "Limit", "Worst", "Share of days"], rows)


def _cell(value: float, show: Callable[[float], str]) -> str:
    """Results of the first release lack a few figures."""
    return "-" if isnan(value) else show(value)


def _headed(header: list[str], rows: Table) -> Table:
    return [header, *rows] if rows else []
