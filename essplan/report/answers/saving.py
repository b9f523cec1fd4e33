"""What the plan saves against the next-best alternative, and what that rests on."""

from collections.abc import Iterator, Mapping

from essplan.io.result_works import works
from essplan.model.result import Result
from essplan.report import cuts, facts, futures, limits, names, purchases, rivals
from essplan.report.answers.answer import Answer, capital
from essplan.report.wording import energy, listed

_NOTABLE_SHARE = 0.25  # of an alternative's cost


def saving(result: Result) -> Answer:
    if not facts.builds(result):
        own = _of_nothing(result)
    else:
        own = _against_rivals(result) if result.model == "one_cost" else _against_the_plain_flow(result)
    rest = (*_not_compared(result), *_defaults(result), *_capped(result))
    return Answer("What that saves", (*_against_other_steps(result), *own, *rest))


def _against_other_steps(result: Result) -> Iterator[str]:
    """An evaluation has no alternatives, but with futures it is set beside other first steps."""
    costs = {step.expected_cost: step for step in result.first_steps[1:] if step.expected_cost is not None}
    if result.kind == "evaluation" and costs:
        saved = beside(result, result.with_storage.total_cost, min(costs))
        other = works(result, futures.as_plan(costs[min(costs)]))
        step = purchases.in_brief(result.grid, other, is_dated=False, most_named=0)
        yield f"It is expected to cost {saved} starting with {step}, the best other first step compared."


def beside(result: Result, cost: float, other: float) -> str:
    if abs(cost - other) < 0.5:
        return "the same as"
    return f"{facts.cash(result, abs(cost - other))} {'less' if cost < other else 'more'} than"


def _total(result: Result) -> str:
    total = result.with_storage.total_cost
    return facts.cash(result, total) + (", a net income" if total < 0 else "")


def _of_nothing(result: Result) -> Iterator[str]:
    yield "Nothing is built, so nothing is saved."
    yield f"The total cost over {facts.horizon(result)} is {_total(result)}."
    price, given = result.appraisal.break_even_imbalance_per_mwh, facts.economics(result, "imbalance_per_mwh")
    highest = max(given.values()) if isinstance(given, Mapping) else given
    # That price leaves the grid aside, so where it is below the study's it would explain nothing.
    if price is not None and facts.minds_dispatch(result) and price > (highest or 0):
        yield f"A battery would first pay at an imbalance price of {facts.per_mwh(result, price)}."


def _against_the_plain_flow(result: Result) -> Iterator[str]:
    total, saved = result.with_storage.total_cost, result.appraisal.net_present_value
    yield f"Over {facts.horizon(result)} it costs {beside(result, total, total + saved)} doing nothing."
    # Unlike `without_storage`, the baseline keeps the batteries that exist.
    baseline = "with only the storage that exists" if facts.existing_storage(result) else "for doing nothing"
    yield f"Its total cost is {_total(result)}, against {facts.cash(result, total + saved)} {baseline}."
    if result.grid.is_over_limits_without_storage and not facts.existing_storage(result):
        yield "That puts no price on the limits that doing nothing breaks."
    yield from _payback(result)


def _against_rivals(result: Result) -> Iterator[str]:
    best, found = rivals.next_best(result), rivals.rivals(result)
    expected = "expected" if facts.has_futures(result) else "total"
    if best is None:
        if result.status == "unfinished" and not found:
            yield "No alternative was priced before the run stopped."
        else:
            yield "No alternative was found that meets the study's limits."
        yield f"Its {expected} cost over {facts.horizon(result)} is {_total(result)}."
    else:
        real = sorted((one for one in found if not one.unmet), key=lambda one: one.total_cost)
        total = result.with_storage.total_cost
        rank = ", the next best" if len(real) > 1 and total < best.total_cost else ""
        saved = beside(result, total, best.total_cost)
        yield f"Over {facts.horizon(result)} it costs {saved} {best.name}{rank}."
        others = listed(f"{facts.cash(result, one.total_cost)} for {one.name}" for one in real)
        yield f"Its {expected} cost is {_total(result)}, against {others}."
        yield from (rests := list(_rests_on_cuts(result, real)))
        if best.name == rivals.NOTHING and not rests:
            yield from _payback(result)
    for one in (one for one in found if one.unmet):
        compared = beside(result, result.with_storage.total_cost, one.total_cost)
        yield f"It costs {compared} {one.name}, which is not allowed: {listed(one.unmet)} is not met."


def _rests_on_cuts(result: Result, real: list[rivals.Rival]) -> Iterator[str]:
    for kind in (cuts.SHEDDING, cuts.CURTAILING):
        parts = [
            f"{facts.cash(result, kind.cost(one.figures))} of the cost of {one.name}"
            for one in real
            if (one is real[0] or one.name == rivals.NOTHING)
            and one.figures
            and kind.cost(one.figures) > _NOTABLE_SHARE * abs(one.total_cost)
        ]
        if parts:
            yield f"{capital(kind.lost)}, {cuts.at_its_price(result, kind)}, makes up {listed(parts)}."


def _payback(result: Result) -> Iterator[str]:
    if result.appraisal.net_present_value > 0 and (payback := result.appraisal.payback_years) is not None:
        is_staged = any(one.year for one in works(result))
        yield f"The plan {'stays ahead after' if is_staged else 'pays back in'} {payback:.1f} years."


def _not_compared(result: Result) -> Iterator[str]:
    if result.kind == "evaluation":
        return
    others, is_stopped = result.alternatives, result.status == "unfinished"
    if "reinforcement" not in result.settings and others is None:
        if result.first_year_over_limits is not None:
            yield "Wires were not weighed, since the study offers no reinforcement."
    elif others is None and not is_stopped:
        yield "The best plans of wires, storage or settings alone were not worked out."
    elif others is None or (result.storage and others.wires_only is None):
        if is_stopped and not rivals.rivals(result):
            return
        if not result.storage:  # This one is of wires alone, or of less.
            yield "No other kind of plan was priced before the run stopped."
            return
        early = " before the search stopped" if is_stopped else ""
        yield f"No plan with wires alone was found{early}."
    elif not result.storage:
        if result.reinforcements and any(result.grid.candidate) and not is_stopped:
            yield "The search found no battery that adds to the saving."
    elif others.wires_only and not facts.builds(others.wires_only) and not is_stopped:
        yield "The search found no reinforcement that pays by itself."


def _defaults(result: Result) -> Iterator[str]:
    """Those that the answer rests on."""
    if result.model == "two_block":
        return
    yield from _default_curtailment(result)
    yield from _taps_not_offered(result)
    best = rivals.next_best(result)
    if (
        result.storage
        and best
        and best.plan
        and not result.settings.get("reinforcement", {}).get("life_years")
    ):
        saved_wires = sum(one.cost for one in best.plan.reinforcements) - sum(
            one.cost for one in result.reinforcements
        )
        if saved_wires > best.total_cost - result.with_storage.total_cost > 0:
            yield (
                f"Wires count as worn out after {facts.horizon(result)}, since reinforcement.life_years is "
                "not set. A longer life could turn the answer."
            )
    taken = []
    if result.storage and all(
        facts.site_setting(result, "round_trip_efficiency", one.bus) == 1 for one in result.storage
    ):
        taken.append("batteries lose nothing (storage.round_trip_efficiency is 1)")
    if (result.storage or result.reinforcements) and facts.economics(result, "discount_rate") == 0:
        taken.append("later costs count in full (economics.discount_rate is 0)")
    if taken:
        yield f"Here {listed(taken)}."


def _taps_not_offered(result: Result) -> Iterator[str]:
    grid, offer = result.grid, result.settings.get("reinforcement", {})
    if result.kind != "plan" or offer.get("tap_change_cost") is not None:
        return
    is_for_voltage = any(not one.is_loading for one in limits.broken(grid, limits.before(grid)))
    is_bought = any(one.kind not in purchases.SETTINGS for one in works(result))
    if is_for_voltage and is_bought and any(map(names.is_transformer, grid.branch)):
        yield (
            "Changing a tap or a regulator's set point may mend the voltage for far less. "
            "Set reinforcement.tap_change_cost to weigh that."
        )


def _default_curtailment(result: Result) -> Iterator[str]:
    kind, own = cuts.CURTAILING, result.with_storage
    others = {one.name: one.figures for one in rivals.rivals(result) if one.figures and not one.unmet}
    is_curtailed = any(kind in cuts.kinds_in(one) for one in (own, *others.values()))
    if not (is_curtailed and cuts.has_default_price(result, kind)):
        return
    yield "Curtailment has the price of unserved load, since economics.curtailment_per_mwh is not set."
    # Each plan's cost falls in proportion to the price. This is the highest at which another draws level.
    shares = {
        name: 1 - (one.total_cost - own.total_cost) / (kind.cost(one) - kind.cost(own))
        for name, one in others.items()
        if 0 < one.total_cost - own.total_cost < kind.cost(one) - kind.cost(own)
    }
    if shares and (price := cuts.price(result, kind)):
        first = max(shares, key=shares.__getitem__)
        yield (
            f"Any lower price may favour building less, and below about "
            f"{facts.per_mwh(result, shares[first] * price)} this plan costs more than {first}."
        )


def _capped(result: Result) -> Iterator[str]:
    if (cap := facts.error_cap(result)) is not None:
        yield f"The study caps the dispatch error at {energy(cap)} a year, and puts no price on it."
