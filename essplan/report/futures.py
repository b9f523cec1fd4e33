"""What each first step would cost in each future, and when later purchases fall due."""

from collections import defaultdict
from collections.abc import Sequence
from string import ascii_uppercase

from essplan.io.result_works import works
from essplan.model.result import Alternative, FirstStep, Result, Trigger
from essplan.report import facts, names, purchases
from essplan.report.wording import listed, money, number, percent

MOST_TOLD = 4  # futures on the first screen; the others are in the table of first steps


def fork_year(result: Result) -> int:
    return int(result.settings["growth"]["stage_years"][1])


def first_steps(result: Result) -> tuple[list[list[str]], list[str]]:
    """The table of each first step's cost in each future, and what its rows stand for."""
    steps = result.first_steps
    if len(steps) < 2 and (not steps or len(result.futures) <= MOST_TOLD):
        return [], []
    header = ["First step", *(f"If {one.name} ({percent(one.probability)})" for one in result.futures)]
    rows = [[*header, "Expected", "Worst regret"]]
    for at, step in enumerate(steps):
        costs = [
            *(step.total_costs[one.name] for one in result.futures),
            step.expected_cost,
            step.worst_regret,
        ]
        own = " (this plan)" if result.kind == "plan" else " (your choice)"
        rows.append([_letter(at) + own * (not at), *("no plan" if c is None else money(c) for c in costs)])
    key = [
        f"{_letter(at)}: {_in_brief(result, step)}."
        + f" It is the best start for {listed(map(quoted, step.best_for))}." * bool(step.best_for)
        for at, step in enumerate(steps)
    ]
    return rows, key


def trigger_sentences(result: Result) -> list[str]:
    """When the first purchase of each year, future and kind falls due. Futures that agree share one."""
    groups: dict[tuple[int, str, str | None], list[Trigger]] = defaultdict(list)
    for one in sorted(result.triggers, key=lambda one: one.year):
        groups[one.year, one.kind, one.future].append(one)
    futures: dict[tuple[int, str], list[str]] = defaultdict(list)
    for (year, _, future), group in groups.items():
        futures[year, _falls_due(result, group)] += [quoted(future)] if future else []
    sentences = []
    for (year, text), named in futures.items():
        where = "in every future" if len(named) == len(result.futures) else f"if {' or '.join(named)} comes"
        sentences.append(f"Year {year}{f', {where}' * bool(named)}: {text}")
    return sentences


def _falls_due(result: Result, group: Sequence[Trigger]) -> str:
    first = min(group, key=lambda one: (one.limit is None, one.peak_kw))
    if len(group) > 1:
        what = "the first of that year's works"
    elif first.purchase == "reinforcement":
        job = next((one for one in works(result) if first.name in one.options), None)
        what = (
            purchases.described(result.grid, job, is_brief=True)
            if job
            else names.option(result.grid, first.name)
        )
    else:
        noun = "storage" if first.purchase == "storage" else "a contract"
        what = f"{noun} at {names.bus(result.grid, first.name)}"
    peak, today = number(abs(first.peak_kw)), number(abs(first.today_kw))
    if first.kind == "generation" and first.peak_kw < 0 and first.today_kw < 0:
        level = f"a lowest import of {peak} kW (today {today})"
    elif first.kind == "generation":
        level = f"a peak export of {peak} kW (today {today if first.today_kw > 0 else 'none'})"
    else:
        level = f"a peak import of {number(first.peak_kw)} kW (today {number(first.today_kw)})"
    if first.limit is None or first.place is None:
        return f"{what} is bought at {level}. No limit calls for it."
    place = names.element(result.grid, first.place)
    limit = {
        "loading": f"the rating of {place}",
        "min_voltage": f"the lower voltage limit at {place}",
        "max_voltage": f"the upper voltage limit at {place}",
    }[first.limit]
    cause = f" That comes with {listed(map(quoted, first.additions), 3)}." if first.additions else ""
    return f"{what} falls due at {level}, for {limit}.{cause}"


def _in_brief(result: Result, step: FirstStep) -> str:
    found = works(result, as_plan(step))
    price = sum(one.price for one in found)
    brief = purchases.in_brief(result.grid, found, is_dated=False)
    return brief + f", for {facts.cash(result, price)}" * bool(price)


def as_plan(step: FirstStep) -> Alternative:
    return Alternative(
        storage=step.storage,
        reinforcements=step.reinforcements,
        jobs=step.jobs,
        flexibility=step.flexibility,
        total_cost=step.expected_cost or 0.0,
    )


def _letter(at: int) -> str:
    return ascii_uppercase[at % 26] * (1 + at // 26)


def quoted(name: str) -> str:
    return f"“{name}”"
