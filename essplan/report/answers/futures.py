"""What follows the first step in each future, and what is at stake in it."""

from collections.abc import Iterator

from essplan.io.result_works import works
from essplan.model.result import FutureOutcome, Result
from essplan.report import facts, purchases
from essplan.report.answers.answer import Answer
from essplan.report.futures import MOST_TOLD, as_plan, fork_year, quoted
from essplan.report.wording import money, percent


def what_follows(result: Result) -> Answer:
    known = fork_year(result)
    lead = f"The rest waits until year {known}, from when the future is taken as known."
    if not any(one.year for one in works(result)):
        lead = "Nothing more is needed, whichever future comes."
    told = sorted(result.futures, key=lambda one: -one.probability)[:MOST_TOLD]
    outcomes = [_outcome(result, one) for one in result.futures if one in told]
    return Answer("What follows", (lead, *outcomes, *_waiting(result), *_caution(result)))


def _outcome(result: Result, future: FutureOutcome) -> str:
    later = [one for one in works(result) if one.year and one.future in (None, future.name)]
    what = purchases.in_brief(result.grid, later, is_dated=True, most_named=1) if later else "nothing more"
    regret = ""
    if future.regret is not None:
        regret = f", a regret of {money(future.regret)}" if _matters(result, future.regret) else ", no regret"
    cost = facts.cash(result, future.total_cost)
    return f"If {quoted(future.name)} comes ({percent(future.probability)}): {what}; {cost} in all{regret}."


def _waiting(result: Result) -> Iterator[str]:
    if any(_matters(result, one.regret or 0.0) for one in result.futures):
        yield "A regret is what knowing that future from the start would have saved."
    if result.worth_of_waiting is None or result.fixed_plan is None:
        return
    if _matters(result, result.worth_of_waiting):
        yield (
            f"Waiting to see is worth {facts.cash(result, result.worth_of_waiting)}: the best plan that is "
            f"fixed today is expected to cost {money(result.fixed_plan.total_cost)}."
        )
    elif any(one.year for one in works(result)):
        yield "Waiting to see saves nothing over the best plan that is fixed today."


def _caution(result: Result) -> Iterator[str]:
    safest = next((step for step in result.first_steps if step.has_least_worst_regret), None)
    if safest is None or len(result.first_steps) == 1:
        return
    own = result.first_steps[0]
    if safest is own:
        yield f"Of the {len(result.first_steps)} first steps compared, this one has the least worst regret."
        return
    assert safest.worst_regret is not None and safest.expected_cost is not None
    more = safest.expected_cost - result.with_storage.total_cost
    step = purchases.in_brief(result.grid, works(result, as_plan(safest)), is_dated=False, most_named=1)
    yield (
        f"The first step of least worst regret, {money(safest.worst_regret)}, is {step}. Its expected cost "
        f"is {facts.cash(result, abs(more))} {'higher' if more >= 0 else 'lower'}."
    )


def _matters(result: Result, amount: float) -> bool:
    """What is smaller is rounding, or the solvers' tolerance."""
    return amount >= max(0.5, 1e-5 * abs(result.with_storage.total_cost))
