"""What storage defers, and what it is worth to the operator."""

from collections.abc import Iterator, Sequence

from essplan.io.result_works import works
from essplan.model.business_case import BusinessCase, Deferral
from essplan.model.result import Alternative, Result
from essplan.report import facts, names
from essplan.report.purchases import MOST_NAMED, SETTINGS
from essplan.report.wording import counted, listed, number


def case_sentences(result: Result) -> list[str]:
    if (case := result.business_case) is None:
        return []
    alike: dict[tuple[object, ...], list[Deferral]] = {}
    wires = result.alternatives and result.alternatives.wires_only
    settings = {name for job in (wires.jobs if wires else ()) if job.kind in SETTINGS for name in job.options}
    for one in (one for one in case.deferrals if result.kind == "plan" and one.name not in settings):
        is_replaced = one.built_as not in (None, one.name)
        alike.setdefault((one.year_without_storage, one.year, is_replaced, one.future), []).append(one)
    # That some wires are needed all the same is news only if none is put off.
    changed = {
        key: group for key, group in alike.items() if group[0].years > 0 or group[0].built_as != group[0].name
    }
    deferrals = [_in_its_future(group[0], _deferral(result, group)) for group in (changed or alike).values()]
    if wires and len(deferrals) > MOST_NAMED:
        deferrals = [_wires_saved(result, wires)]
    return [*deferrals, *_worth(result, case), *_flexibility(result, case)]


def _wires_saved(result: Result, wires: Alternative) -> str:
    """Many deferrals are each of a few sections of line, which tells nobody anything."""
    shares = {None: 1.0} | {future.name: future.probability for future in result.futures}
    own, other = (
        sum(one.price * shares[one.future] for one in works(result, plan) if not one.is_storage)
        for plan in (result, wires)
    )
    spends = "expects to spend" if facts.has_futures(result) else "spends"
    return (
        f"With storage the plan {spends} {facts.cash(result, own)} on wires and settings, against "
        f"{facts.cash(result, other)} without. result.json lists each deferral."
    )


def _options(result: Result, options: Sequence[str]) -> str:
    if len(options) > 2:
        return listed(names.kinds_of_wires(result.grid, options))
    return listed(names.option(result.grid, name) for name in options)


def _in_its_future(deferral: Deferral, text: str) -> str:
    return f"If “{deferral.future}” comes, {text[0].lower()}{text[1:]}" if deferral.future else text


def _deferral(result: Result, group: Sequence[Deferral]) -> str:
    name, first = _options(result, [one.name for one in group]), group[0]
    before, year, years = first.year_without_storage, first.year, counted(first.years, "year")
    if year is None:
        return f"Storage defers {name} from year {before} to beyond the horizon: {years} or more."
    if first.built_as not in (None, first.name):
        other = _options(result, list(dict.fromkeys(one.built_as or "" for one in group)))
        return f"With storage, the plan has {other} in year {year} in place of {name} in year {before}."
    if year > before:
        return f"Storage defers {name} by {years}, from year {before} to year {year}."
    return f"Storage does not defer {name}."


def _worth(result: Result, case: BusinessCase) -> Iterator[str]:
    most, own = case.most_to_pay_per_year, case.storage_cost_per_year
    if most is None or own is None:
        return
    other = "the best plan without it"
    if result.kind == "evaluation":  # No other wires were tried.
        other = "the same wires without it" if result.reinforcements else "doing without it"
    start = min(battery.year for battery in result.storage)
    when = f" from year {start} on" if start else ""
    if most > 0:
        yield (
            f"A third party could be paid up to {facts.cash(result, most)} a year{when} to own and keep up "
            f"this storage; beyond that, {other} would cost less. "
            f"Owning it costs {facts.cash(result, own)} a year."
        )
    else:
        yield f"Even if a third party gave this storage for free, {other} would cost less."


def _flexibility(result: Result, case: BusinessCase) -> Iterator[str]:
    if (worth := case.flexibility_worth_per_kw_year) is not None and result.first_breach:
        amount = " ".join(filter(None, [number(worth), facts.economics(result, "currency")]))
        contracts = "Contracts to turn down all the load that doing nothing sheds"
        if worth > 0:
            yield f"{contracts} would beat this plan below {amount} per kW and year, all fees included."
        else:
            yield f"{contracts} would not beat this plan, even for free."
