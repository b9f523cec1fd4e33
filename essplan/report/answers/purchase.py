"""What to set, contract or build, where and when."""

from collections.abc import Iterator

from essplan.io.result_works import Work, works
from essplan.model.result import Alternative, Result
from essplan.report import cuts, facts, names, purchases
from essplan.report.answers.answer import Answer, capital
from essplan.report.reactive import reactive_batteries
from essplan.report.wording import energy, listed, size

_NOTABLE_CUTS = 0.05  # of the plan's costs. Less shedding or curtailing is told only under the headline.


def headline(result: Result) -> str:
    """The title of the summary and the page."""
    if not facts.has_plan(result):
        return "Unfinished. No plan that keeps the limits was found before the run stopped."
    orders = _orders(result)
    if result.kind == "evaluation":
        return f"Your choice: {orders}."
    if result.status == "unfinished":
        return f"Unfinished. The best plan so far is to {orders}."
    if _builds_at_a_loss(result):
        return f"The method builds {orders.removeprefix('build ')}, but building nothing costs less."
    return f"{capital(orders)}."


def _orders(result: Result) -> str:
    found = works(result)
    shared = [one for one in found if one.future is None]
    depends = len(shared) < len(found)
    if shared and all(one.is_storage and not one.year for one in shared):
        orders = f"build {_batteries(result)}{' now' * depends}"
    elif shared:
        orders = _by_year(result, shared, is_dated=depends or bool(shared[-1].year))
    else:
        orders = f"build nothing{' now' * depends}"
    figures = result.with_storage
    least = _NOTABLE_CUTS * facts.cost_scale(result) if found else 0.0
    if result.model == "one_cost" and (
        kinds := [k for k in cuts.kinds_in(figures) if k.cost(figures) >= least]
    ):
        amounts = listed(f"{kind.verb} {energy(kind.mwh(figures))} of {kind.what}" for kind in kinds)
        orders += f". {capital(amounts)} a year" if ", and " in orders else f", and {amounts} a year"
    return orders + ". What follows depends on the future" * depends


def _by_year(result: Result, found: list[Work], *, is_dated: bool) -> str:
    """The first year's works, and then all the others."""
    first, later = (
        [one for one in found if (one.year > found[0].year) == is_later] for is_later in (False, True)
    )
    orders = listed(purchases.orders(result.grid, first)) + f" {names.when(first[0].year)}" * is_dated
    if not later:
        return orders
    then = listed(purchases.orders(result.grid, later))
    when = names.when(later[0].year) if later[0].year == later[-1].year else f"from year {later[0].year} on"
    return f"{orders}, and {then.removeprefix('build ') if orders.startswith('build ') else then} {when}"


def _batteries(result: Result) -> str:
    storage = [one for one in result.storage if one.future is None]
    if len(storage) > purchases.MOST_NAMED:
        total = size(sum(one.power_kva for one in storage), sum(one.energy_kwh for one in storage))
        return f"{total} of storage at {len(storage)} sites"
    return ("batteries of " if storage[1:] else "a battery of ") + listed(
        f"{size(one.power_kva, one.energy_kwh)} at {names.bus(result.grid, one.bus, brief=True)}"
        for one in storage
    )


def purchase(result: Result) -> Answer:
    question = "What was chosen" if result.kind == "evaluation" else "What to do"
    brief = in_brief(result, result)
    lead = f"{capital(brief)}."
    if _builds_at_a_loss(result) and result.kind == "plan":
        lead = f"Build nothing, although the method chose {brief}."
    elif not facts.builds(result):
        by = cuts.doing(result.with_storage) if result.model == "one_cost" else ""
        lead = f"Build nothing, and keep the limits by {by}." if by else "Build nothing."
    return Answer(question, (lead, *_effects(result)))


def in_brief(result: Result, plan: Result | Alternative) -> str:
    """Of what differs between futures, only that there is some."""
    found = works(result, plan)
    shared = [one for one in found if one.future is None]
    brief = purchases.in_brief(result.grid, shared, is_dated=result.schedules.year is not None)
    if len(shared) == len(found):
        return brief
    return f"{brief}{' now' * (not shared)}, then what the future calls for"


def _builds_at_a_loss(result: Result) -> bool:
    """With no limit or cap to keep, this is down to what the two-block model books as unserved load."""
    forced = facts.error_cap(result) is not None or result.first_year_over_limits is not None
    return facts.builds(result) and not forced and result.appraisal.net_present_value <= -0.5


def _effects(result: Result) -> Iterator[str]:
    after, before = result.with_storage, result.do_nothing or result.without_storage
    if result.storage or result.reinforcements:
        price = facts.cash(result, result.appraisal.purchase_cost)
        if any(one.future for one in works(result)):
            now = facts.cash(result, sum(one.price for one in works(result) if one.future is None))
            yield f"It costs {now} now, and is expected to cost {price} to buy in all."
        else:
            yield f"It costs {price} to buy."
    if result.flexibility:
        yield (
            f"The contracts cost {facts.cash(result, after.flexibility_cost)} over {facts.horizon(result)}, "
            f"and turn down {energy(after.turned_down_mwh_per_year)} a year."
        )
    if not facts.builds(result) and (result.model, result.kind, result.status) == (
        "one_cost",
        "plan",
        "optimal",
    ):
        yield "The search found nothing on offer that saves more than it costs."
    yield from reactive_batteries(result)
    if result.storage and facts.minds_dispatch(result):
        error, idle = (energy(one.dispatch_error_mwh_per_year) for one in (after, before))
        baseline = "if nothing is done" if result.do_nothing else facts.before(result)
        yield f"The day-ahead schedule is then missed by {error} a year, against {idle} {baseline}."
    if result.model == "one_cost":
        yield from cuts.sentences(result)
    elif cut := cuts.amounts(after):
        yield f"It leaves {cut} a year."
        if not result.schedules.days_per_year:
            yield "The release that saved this result counted some misses of the schedule as unserved."
