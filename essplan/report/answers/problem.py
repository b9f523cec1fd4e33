"""What is wrong: which elements, from which year, how far, and for how many hours."""

from collections.abc import Iterator

import numpy as np

from essplan.model.business_case import FirstBreach
from essplan.model.result import Result
from essplan.report import cuts, facts, limits, names
from essplan.report.answers.answer import Answer, capital
from essplan.report.wording import counted, duration, energy, level, limit_pu, number


def problem(result: Result) -> Answer:
    return Answer("What is wrong", (*_sentences(result), *_margins(result)))


def _margins(result: Result) -> Iterator[str]:
    """Where the limits that are quoted differ from those of the grid's own data."""
    if (breach := result.first_breach) and (own := facts.narrowed_limit(result)) is not None:
        yield (
            f"The limit of {limit_pu(breach.allowed)} is the bus's own {limit_pu(own)}, narrowed by half "
            "of a regulator's dead band."
        )
    if "max_loading_percent" in result.settings.get("grid", {}):
        yield "Each rating here is what the planning margin grid.max_loading_percent allows."


def _sentences(result: Result) -> Iterator[str]:
    grid, broken = result.grid, limits.broken(result.grid, limits.before(result.grid))
    if breach := result.first_breach:
        yield from _first(result, breach)
        yield from _others(result, breach, broken)
    elif broken:  # The first release recorded no first breach.
        yield f"{capital(facts.before(result))}, {limits.all_in_words(grid, broken)}."
    else:
        yield from _healthy(result)
        return
    if result.do_nothing and facts.builds(result) and (cut := cuts.amounts(result.do_nothing)):
        mean = " on average" if result.earlier_schedules else ""
        yield f"Doing nothing leaves {cut} a year{mean}."


def _healthy(result: Result) -> Iterator[str]:
    idle = (None if facts.existing_storage(result) else result.do_nothing) or result.without_storage
    years = f", in any of the {facts.horizon(result)}" if result.earlier_schedules else ""
    if facts.minds_dispatch(result) and idle.dispatch_error_mwh_per_year >= cuts.LEAST_MWH:
        cost = f", which costs {facts.cash(result, idle.imbalance_cost)} over {facts.horizon(result)}"
        yield (
            f"{capital(facts.before(result))}, the feeder misses its day-ahead schedule by "
            f"{energy(idle.dispatch_error_mwh_per_year)} a year{cost if idle.imbalance_cost >= 0.5 else ''}."
        )
        yield f"No limit of the grid is broken on the days planned on{years}."
        return
    yield f"Nothing. No limit of the grid is broken on the days planned on{years}."
    state = result.without_storage
    loading = f"the highest loading is {number(state.max_loading_percent)}%, and "
    yield (
        f"{capital(facts.before(result))}, {loading if state.max_loading_percent > 0 else ''}voltages run "
        f"from {state.min_voltage_pu:.3f} to {state.max_voltage_pu:.3f} pu."
    )


def _first(result: Result, breach: FirstBreach) -> Iterator[str]:
    place, is_loading = names.element(result.grid, breach.place), breach.limit == "loading"
    wrong = {"loading": "overloaded", "min_voltage": "too low", "max_voltage": "too high"}[breach.limit]
    since = f"{wrong} from year {breach.year}" if breach.year else f"already {wrong}"
    since += f" in the future “{breach.future}”" * bool(breach.future)
    yield f"{capital(place) if is_loading else f'The voltage at {place}'} is {since}."
    how = limits.reaches(breach.value, breach.allowed, is_loading=is_loading)
    yield (
        f"{capital(facts.before(result))} it {how}, and is past its limit for "
        f"{duration(breach.hours_per_year)} {'that' if breach.year else 'a'} year."
    )


def _others(result: Result, breach: FirstBreach, broken: list[limits.Broken]) -> Iterator[str]:
    """Each kind of limit that breaks, unless the first breach has said all of it."""
    grid, is_loading = result.grid, breach.limit == "loading"
    at = grid.branch.index(breach.place) if is_loading else grid.bus.index(breach.place.removeprefix("bus "))
    by_then = f"Within {facts.horizon(result)}" if result.schedules.year is not None else "In all"
    if len(broken) == 1 < broken[0].places and np.isclose(broken[0].value, breach.value, rtol=1e-6):
        nouns = (f"other {broken[0].kind}",) if is_loading else ("other bus", "other buses")
        yield f"That limit is also passed at {counted(broken[0].places - 1, *nouns)}."
    elif any(
        one.places > 1
        or (one.at, one.is_loading, one.value > one.limit) != (at, is_loading, breach.value > breach.allowed)
        for one in broken
    ):
        yield f"{by_then}, {limits.all_in_words(grid, broken)}."
    elif broken and np.abs(broken[0].value - breach.allowed) > 1.05 * abs(breach.value - breach.allowed):
        yield f"{by_then} it comes to {level(broken[0].value, breach.allowed, is_loading=is_loading)}."
