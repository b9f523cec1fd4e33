"""Warnings for a replay that falls short of the claim."""

from collections.abc import Iterator, Sequence
from math import inf

from essplan.model.figures import COST_TERMS, Figures
from essplan.model.notice import Notice
from essplan.model.replay import Replay
from essplan.model.scenarios import Reduction
from essplan.model.study import Study
from essplan.validation.year import Year

CLEARLY_WORSE = 1.2
NEGLIGIBLE = 1e-3  # of the error that there was to cover
CLEARLY_DEARER = 0.1  # of the sum of the claim's terms, each taken as positive
_ERROR = "dispatch_error_mwh_per_year"
_TERMS = {
    "imbalance_cost": "dispatch errors",
    "loss_cost": "losses",
    "unserved_cost": "shed load",
    "energy_cost": "the batteries' energy",
    "wear_cost": "wear",
    "curtailment_cost": "curtailment",
    "peak_cost": "the peak",
    "flexibility_cost": "flexibility",
}


def warnings(stages: Sequence[Year], found: Replay, claim: Figures, *, own_controller: bool) -> Iterator[str]:
    year = stages[-1]  # A two-block study has no other.
    missing = dict.fromkeys(
        name
        for stage in stages
        for name in stage.study.days_per_year
        if all(tally.day_type != name for tally in stage.tallies)
    )
    if missing:
        yield (
            f"No unseen day is of type {', '.join(missing)}, so the other types stand in for those days in "
            "the replay's figures. A longer history would cover them."
        )
    most = max(len(tally.name) for stage in stages for tally in stage.tallies)
    if year.is_whole_history and (count := year.study.validation.scenarios) < most:
        text = f"validation.scenarios is {count}, but the one-cost model replays a history whole. Remove it."
        yield Notice(text, "unused_setting", "validation.scenarios")
    one_cost = year.study.model == "one_cost"
    yield from _dearer(year, found, claim) if one_cost else _more_error(year, found, claim, own_controller)
    if found.violations:
        yield Notice(
            _broken_limits(found, claim, one_cost), "replay_breaks_limit", found.violations[0].element
        )


def _dearer(year: Year, found: Replay, claim: Figures) -> Iterator[str]:
    notable = CLEARLY_DEARER * sum(abs(getattr(claim, name)) for name in COST_TERMS)
    low, high = found.intervals.get("total_cost", (-inf, inf))
    # A whole history holds the plan's own days, so the difference is no luck of the draw.
    if (found.total_cost if year.is_whole_history else low) > claim.total_cost + notable:
        term = max(_TERMS, key=lambda name: getattr(found, name) - getattr(claim, name))
        spread = "" if year.is_whole_history else f" (95%: {low:,.0f} to {high:,.0f})"
        has_unseen = found.unseen or not year.is_whole_history
        yield (
            f"In the replay the total cost is {found.total_cost:,.0f}{spread}, where the plan claims "
            f"{claim.total_cost:,.0f}. The cost of {_TERMS[term]} grows most, from "
            f"{getattr(claim, term):,.0f} to {getattr(found, term):,.0f}. The plan knows each of its days in "
            "advance, and starts each at storage.initial_soe. The controller sees nothing ahead, and starts "
            "where the day before ended."
            + (f" It may also be that {_unlike_days(year.study)}" if has_unseen else "")
        )
    spared = sum(
        getattr(claim, name) - getattr(found, name) for name in ("unserved_cost", "curtailment_cost")
    )
    if found.tap_operations_per_year and spared > notable:
        text = (
            f"In the replay, shedding and curtailment cost {spared:,.0f} less than in the plan. The plan "
            "keeps half of a regulator's dead band in reserve, and the replayed tap may rest on the kinder "
            "side of it. A real one need not: count on the plan's figure, or narrow the band."
        )
        yield Notice(text, "replay_uses_dead_band")


def _more_error(year: Year, found: Replay, claim: Figures, own_controller: bool) -> Iterator[str]:
    error, claimed = found.dispatch_error_mwh_per_year, claim.dispatch_error_mwh_per_year
    low, high = found.intervals.get("dispatch_error_mwh_per_year", (0.0, inf))
    negligible = NEGLIGIBLE * year.total("error_to_cover")
    if low > CLEARLY_WORSE * claimed + negligible:
        yield (
            f"On unseen days the dispatch error is {error:,.4g} MWh a year (95%: {low:,.4g} to {high:,.4g}), "
            f"where the plan claims {claimed:,.4g}. The likely cause: {_cause(year, claim, own_controller)}"
        )
    in_a_row = found.consecutive.dispatch_error_mwh_per_year if found.consecutive else 0.0
    if in_a_row > CLEARLY_WORSE * max(claimed, high) + negligible:
        yield (
            f"With days in a row the dispatch error is {in_a_row:,.4g} MWh a year, against {error:,.4g} when "
            "each day starts at storage.initial_soe. Errors arrive before the charge is won back: plan for "
            "more energy or more power than this."
        )


def _cause(year: Year, claim: Figures, own_controller: bool) -> str:
    """Splits the shortfall into steps from an ideal pooled battery to the real ones; names the largest."""
    ideal, pooled, real = (year.total(name) for name in ("ideal_error", "pooled_error", _ERROR))
    unexplained = ideal - claim.dispatch_error_mwh_per_year
    shed = min(unexplained, claim.unserved_mwh_per_year)
    held = [
        (tally.totals[_ERROR] - tally.totals["pooled_error"]) * tally.totals["held_by_limits"]
        for tally in year.tallies
    ]
    limits = year.days * year.mean(held)
    efficiency = year.study.validation.round_trip_efficiency
    control = (
        "the controller that was passed in leaves errors that the batteries could cover."
        if own_controller
        else "the batteries differ in hours of storage, and sharing the error well takes foresight."
    )
    causes = {
        _unlike_days(year.study): unexplained - shed,
        "the plan stays on schedule by leaving load unserved, which the replay never does.": shed,
        f"the plan takes batteries as lossless, and round_trip_efficiency is {efficiency:g}.": pooled - ideal,
        "the controller leaves the plan to keep the grid's limits, with no foresight to prepare by.": limits,
        control: real - pooled - limits,
    }
    return max(causes, key=causes.__getitem__)


def _unlike_days(study: Study) -> str:
    cause = "the days planned on stray less from the plan than the unseen ones."
    reduction = study.reduction or (Reduction() if study.uncertainty else None)  # A forecast always has one.
    if reduction is None or reduction.method == "none":
        return f"{cause} Plan on more {'scenarios' if study.uncertainty else 'days of history'}."
    if reduction.method == "kmedoids" and not reduction.match_variance:
        return f"{cause} Bare medoids understate the spread: set reduction.match_variance = true."
    return f'{cause} Keep more scenarios (reduction.count), or all of them (reduction.method = "none").'


def _broken_limits(found: Replay, claim: Figures, one_cost: bool) -> str:
    first, others = found.violations[0], len(found.violations) - 1
    worst = f"{first.worst:.1f}%" if first.kind == "overload" else f"{first.worst:.4f} pu"
    text = (
        f"A limit of the grid is broken on {100 * (1 - found.share_of_days_within_limits):.3g}% of "
        f"{'the replayed' if found.planned_on else 'unseen'} days. The most frequent "
        f"is {first.kind} at {first.element}, in {100 * first.share_of_steps:.3g}% "
        f"of steps and at worst {worst}"
    )
    text += f"; validation.violations lists {others} more." if others else "."
    if claim.unserved_mwh_per_year > 0 and not one_cost:
        text += " The plan leaves load unserved, which the replay never does."
    return text
