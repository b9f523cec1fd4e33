"""The other ways to run the feeder that a result has priced."""

from typing import NamedTuple

from essplan.model.figures import Figures
from essplan.model.result import Alternative, Result
from essplan.report import facts
from essplan.report.wording import listed

NOTHING = "doing nothing"
# By the field of `Alternatives`: a column's head, and the name in a sentence. Of equals, the first is shown.
KINDS = {
    "settings_only": ("Settings only", "settings and contracts alone"),
    "wires_only": ("Wires only", "wires alone"),
    "storage_only": ("Storage only", "storage alone"),
}


class Rival(NamedTuple):
    head: str
    name: str
    total_cost: float
    figures: Figures | None
    unmet: tuple[str, ...]  # With any, it is no real alternative.
    plan: Alternative | None = None  # None for doing nothing


def rivals(result: Result) -> list[Rival]:
    """Those of a one-cost result that differ from its plan and from each other, doing nothing first."""
    found: list[Rival] = []
    if (idle := result.do_nothing) and facts.builds(result):
        cap = facts.error_cap(result)
        is_over_cap = cap is not None and idle.dispatch_error_mwh_per_year > 1.001 * cap + 1e-6
        unmet = ("the cap on the dispatch error",) * is_over_cap
        found.append(Rival("Do nothing", NOTHING, idle.total_cost, idle, unmet))
    for key, (head, name) in KINDS.items():
        plan: Alternative | None = getattr(result.alternatives, key, None)
        if plan is None or not facts.builds(plan) or is_own_plan(result, plan):
            continue
        if not any(one.plan and _measures(one.plan) == _measures(plan) for one in found):
            if key == "settings_only":
                used = {"settings": plan.reinforcements, "contracts": plan.flexibility}
                what = listed(word for word, entries in used.items() if entries) or "settings"
                head, name = head if plan.reinforcements else "Contracts only", f"{what} alone"
            found.append(Rival(head, name, plan.total_cost, plan.figures, plan.unmet, plan))
    return found


def next_best(result: Result) -> Rival | None:
    return min((one for one in rivals(result) if not one.unmet), key=lambda one: one.total_cost, default=None)


def is_own_plan(result: Result, plan: Alternative) -> bool:
    """Sizes may differ by what the search leaves open."""
    is_near = abs(plan.total_cost - result.with_storage.total_cost) <= 1e-3 * facts.cost_scale(result)
    return is_near and _measures(plan) == _measures(result)


def choices(result: Result) -> dict[str, Figures]:
    """The plan and its alternatives, in the order in which they are shown."""
    if result.model == "two_block":
        head = "No storage at all" if facts.existing_storage(result) else "Do nothing"
        return {head: result.without_storage, facts.PLAN: result.with_storage}
    found = {
        one.head + " (not allowed)" * bool(one.unmet): one.figures for one in rivals(result) if one.figures
    }
    return found | {facts.PLAN: result.with_storage}


def _measures(plan: Result | Alternative) -> tuple[set[object], ...]:
    return (
        {(one.name, one.year, one.future) for one in plan.reinforcements},
        {(one.bus, one.year, one.future) for one in plan.storage},
        {(one.bus, one.year, one.future) for one in plan.flexibility},
    )
