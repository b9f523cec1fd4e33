"""How sure the answer is: the replay, the search, and any cap that holds the plan back."""

from collections.abc import Iterator

from essplan.model.replay import Replay
from essplan.model.result import Result
from essplan.report import cuts, facts, limits, names
from essplan.report.answers.answer import Alert, Answer, capital
from essplan.report.wording import counted, energy, listed, number, percent

_AT_A_CAP = 0.999  # of the cap


def certainty(result: Result) -> Answer:
    replay = result.validation
    alerts = (
        *_unfinished(result),
        *_over_cap(result),
        *(_broken(result, replay) if replay else ()),
        *_caps(result),
        *_failed_outages(result),
    )
    return Answer(
        "How sure that is", (*_replayed(result), *_search(result), *_passed_outages(result)), alerts
    )


def no_plan(result: Result) -> Answer:
    alert = Alert(
        "Unfinished", "The run stopped before it had a plan, so there is no cost or saving to give."
    )
    return Answer("What to do", ("One may well exist: give the run more time.",), (alert,))


def _unfinished(result: Result) -> Iterator[Alert]:
    if result.status == "optimal":
        return
    if result.kind == "evaluation":
        text = "The work stopped early, so these figures are approximate."
    elif result.lower_bound is None:
        text = "The search stopped before it knew how much cheaper another plan may be."
    else:
        distance = facts.gap(result) if result.model == "two_block" else _distance(result, result.lower_bound)
        text = f"The search stopped early. Another plan may cost up to {distance} less."
    yield Alert("Unfinished", text)


def _over_cap(result: Result) -> Iterator[Alert]:
    if any(one.code == "over_cap" for one in result.warnings):
        yield Alert("Over the cap", "This does not meet the study's cap on the dispatch error.")


def _distance(result: Result, bound: float) -> str:
    room, scale = max(result.with_storage.total_cost - bound, 0.0), facts.cost_scale(result)
    return facts.cash(result, room) + (f" ({percent(room / scale)})" if room >= 0.5 and scale else "")


def _broken(result: Result, replay: Replay) -> Iterator[Alert]:
    if replay.violations:
        worst = max(replay.violations, key=lambda one: abs(one.worst / one.limit - 1))
        is_loading, where = worst.kind == "overload", facts.in_the_replay(result)
        place = ("" if is_loading else "the voltage at ") + names.element(result.grid, worst.element)
        yield Alert(
            f"Breaks a limit {where}",
            f"{capital(where)} {place} {limits.reaches(worst.worst, worst.limit, is_loading=is_loading)}. "
            f"Some limit is broken on {percent(1 - replay.share_of_days_within_limits)} of the days.",
        )


def _caps(result: Result) -> Iterator[Alert]:
    if result.kind == "evaluation":
        return
    reached = []
    for one in facts.new_storage(result):
        caps = [
            f"{number(cap)} {unit}"
            for key, unit in (("power_kva", "kVA"), ("energy_kwh", "kWh"))
            if (cap := facts.site_setting(result, f"max_{key}", one.bus))
            and getattr(one, key) >= _AT_A_CAP * cap
        ]
        if caps:
            reached.append(f"{' / '.join(caps)} at {names.bus(result.grid, one.bus)}")
    if reached:
        text = f"Storage is at the study's cap of {listed(reached, 3)}. A higher cap may give a better plan."
        yield Alert("Size at its cap", text)
    if (budget := facts.economics(result, "budget")) and result.appraisal.purchase_cost >= _AT_A_CAP * budget:
        text = (
            f"The plan spends the whole budget of {facts.cash(result, budget)}. More may give a better plan."
        )
        yield Alert("Budget spent", text)


def _failed_outages(result: Result) -> Iterator[Alert]:
    if (check := result.outages) and check.failing:
        branches = listed((names.element(result.grid, name) for name in check.failing), 3)
        yield Alert(
            "Fails an outage",
            f"The planned grid fails {len(check.failing):,} of the {counted(check.checked, 'outage')} in its "
            f"rings: {branches}. No restored state then keeps the emergency limits. "
            "The plan does not build for outages.",
        )


def _passed_outages(result: Result) -> Iterator[str]:
    if (check := result.outages) and not check.failing:
        yield "The planned grid passes the outage of each branch in its rings, in the hardest steps."


def _replayed(result: Result) -> Iterator[str]:
    replay, claim = result.validation, result.with_storage
    if replay is None:
        yield "The plan was not tried on unseen days."
        yield "Its figures hold only for the days planned on."
        return
    where = facts.in_the_replay(result)
    if not replay.violations:
        stage = f", in all stages{' and futures' * facts.has_futures(result)}" * bool(
            result.earlier_schedules
        )
        how = f", but at times only by {by}" if (by := cuts.doing(replay)) else ""
        yield f"The plan keeps every limit of the grid on {facts.replayed_days(result)}{stage}{how}."
    cost = f"{facts.cash(result, replay.total_cost)}, against {facts.cash(result, claim.total_cost)} planned"
    unpriced = ", with no price on broken limits" if replay.violations else ""
    yield f"{capital(where)} the total cost comes to {cost}{unpriced}."
    if facts.minds_dispatch(result):
        yield f"The replay misses the schedule by {energy(replay.dispatch_error_mwh_per_year)} a year."
    if cut := cuts.amounts(replay):
        yield f"The replay leaves {cut} a year."
    if replay.tap_operations_per_year and facts.narrowed_limit(result) is not None:
        yield "The replay moves the taps step by step, so it is held to the buses' own voltage limits."


def _search(result: Result) -> Iterator[str]:
    if result.kind == "evaluation":
        if result.first_steps:
            yield "The first step was given, and only the later stages were searched."
        else:
            yield "The choice was given, so no other was tried."
    elif result.status == "optimal":
        yield from _two_block_gap(result) if result.model == "two_block" else _one_cost_gap(result)
        most = result.settings.get("storage", {}).get("max_sites")
        if most == len(facts.new_storage(result)) < sum(result.grid.candidate):
            yield f"The study allows {'no new site' if not most else 'no further site'}."


def _two_block_gap(result: Result) -> Iterator[str]:
    if result.gap is not None:
        scope = "For this dispatch error, the" if facts.minds_dispatch(result) else "The"
        trust = ", if its estimates for the plans not tried hold" if result.heuristics else ""
        yield f"{scope} search is within {facts.gap(result)} of the lowest cost{trust}."


def _one_cost_gap(result: Result) -> Iterator[str]:
    """Only `lower_bound` proves anything."""
    bound, total = result.lower_bound, result.with_storage.total_cost
    if bound is None:
        yield "No bound proves how near the lowest cost this is."
    elif total - bound < 0.5:
        yield "No plan of this study costs less."
    else:
        yield f"Another plan can cost at most {_distance(result, bound)} less."
    is_tighter = bound is None or (result.gap or 0) * facts.cost_scale(result) < 0.9 * (total - bound) - 0.5
    if result.gap is not None and is_tighter and result.block2.convex_objective is None:
        yield f"By the search's own estimate, no other plan is more than {facts.gap(result)} cheaper."
