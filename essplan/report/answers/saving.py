"""What the plan saves against doing nothing, and against wires alone."""

from collections.abc import Iterator, Mapping

from essplan.model.result import Result
from essplan.report import facts, names
from essplan.report.answers.answer import Answer
from essplan.report.wording import energy

_NOTABLE_SHARE = 0.25  # of the cost of doing nothing


def saving(result: Result) -> Answer:
    own = _against_nothing(result) if facts.builds(result) else _of_nothing(result)
    return Answer("What that saves", (*own, *_against_wires(result), *_capped(result)))


def beside(result: Result, cost: float, other: float) -> str:
    if abs(cost - other) < 0.5:
        return "the same as"
    return f"{facts.cash(result, abs(cost - other))} {'less' if cost < other else 'more'} than"


def _of_nothing(result: Result) -> Iterator[str]:
    yield "Nothing is built, so nothing is saved."
    total = facts.cash(result, result.with_storage.total_cost)
    yield f"The total cost over {facts.horizon(result)} is {total}."
    price, given = result.appraisal.break_even_imbalance_per_mwh, facts.economics(result, "imbalance_per_mwh")
    highest = max(given.values()) if isinstance(given, Mapping) else given
    # That price leaves the grid aside, so where it is below the study's it would explain nothing.
    if price is not None and price > (highest or 0):
        yield f"A battery would first pay at an imbalance price of {facts.per_mwh(result, price)}."


def _against_nothing(result: Result) -> Iterator[str]:
    total, saved = result.with_storage.total_cost, result.appraisal.net_present_value
    wires = result.alternatives and result.alternatives.wires_only
    both = ""
    if wires and wires.reinforcements and result.storage:
        both = f", and {beside(result, total, wires.total_cost)} wires alone"
    yield f"Over {facts.horizon(result)} it costs {beside(result, total, total + saved)} doing nothing{both}."
    own = facts.cash(result, total) + (", a net income" if total < 0 else "")
    # Unlike `without_storage`, the baseline keeps the batteries that exist.
    baseline = "with only the storage that exists" if facts.existing_storage(result) else "for doing nothing"
    yield f"Its total cost is {own}, against {facts.cash(result, total + saved)} {baseline}."
    if (idle := result.do_nothing) is None:
        if result.grid.is_over_limits_without_storage and not facts.existing_storage(result):
            yield "That puts no price on the limits that doing nothing breaks."
    elif idle.unserved_cost > _NOTABLE_SHARE * abs(idle.total_cost):
        price = facts.economics(result, "unserved_per_mwh")
        price = facts.per_mwh(result, price) if isinstance(price, int | float) else "each bus's own price"
        yield f"Of that, {facts.cash(result, idle.unserved_cost)} is unserved load, at {price}."
    if saved > 0 and (payback := result.appraisal.payback_years) is not None:
        is_staged = any(one.year for one in names.purchases(result.grid, result))
        yield f"The plan {'stays ahead after' if is_staged else 'pays back in'} {payback:.1f} years."


def _against_wires(result: Result) -> Iterator[str]:
    """Where there is no saving against wires to give."""
    if (others := result.alternatives) is None:
        if result.grid.is_over_limits_without_storage and result.kind == "plan":
            yield "Wires were not weighed, since the study offers no reinforcement."
    elif not result.storage:
        if result.reinforcements and result.status == "optimal":
            yield "Wires alone are best: no battery adds to the saving."
    elif others.wires_only is None:
        early = " before the search stopped" if result.status == "unfinished" else ""
        yield f"No plan with wires alone was found{early}."
    elif not others.wires_only.reinforcements:
        yield "Wires alone save nothing: no reinforcement on offer pays."


def _capped(result: Result) -> Iterator[str]:
    if (cap := facts.error_cap(result)) is not None:
        yield f"The study caps the dispatch error at {energy(cap)} a year, and puts no price on it."
