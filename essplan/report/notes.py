"""The page's smaller print: on the replay, on how the answer was found, and what was assumed."""

from collections.abc import Iterator, Mapping
from heapq import nlargest
from typing import Any

from essplan.model.notice import Notice
from essplan.model.replay import Replay
from essplan.model.result import Result
from essplan.report import cuts, facts, names, rivals
from essplan.report.wording import counted, energy, number, percent


def warnings(result: Result) -> list[Notice]:
    """Each once, and none that the answers give. A dispatch plan that has no price is handed to nobody."""
    idle = [] if facts.minds_dispatch(result) else ["plan_past_rating"]
    if not facts.has_plan(result):
        idle.append("breaks_limit")
    elif result.model == "one_cost" and cuts.SHEDDING in cuts.kinds_in(result.with_storage):
        idle.append("sheds_load")
    return [one for one in dict.fromkeys(result.warnings) if one.code not in idle]


CASH_FLOW = (
    "Amounts are for one year, and not discounted. The present value is the plan's for all the years of its "
    "row, and adds up to the total cost."
)


def method_notes(result: Result) -> Iterator[str]:
    record, exactness, appraisal = result.block2, result.exactness, result.appraisal
    error = f"{exactness.max_power_error_kw:.2g} kW"
    if result.model == "two_block":
        error = f"{exactness.max_voltage_error_pu:.1g} pu and {error}"
        yield (
            "The two-block model was used. Block 1 sizes storage without losses or line ratings, and fixes "
            "the dispatch error. Block 2 then keeps that error and the grid's limits at the least "
            "investment, losses and unserved load. The gap is on these three."
        )
    else:
        yield (
            "The one-cost model was used: it weighs all costs at once. A distance from the lowest cost is a "
            "share of the sum of the cost terms, each taken as positive."
        )
        if result.lower_bound is not None:
            bound = facts.cash(result, result.lower_bound)
            yield f"The lower bound, {bound}, rests on the linearised AC flow and on no estimate."
        case = result.business_case
        if case and case.options_weighed and result.kind == "plan":
            offer = counted(case.options_on_offer, "option")
            yield f"Of {offer} on offer, the search weighed {number(case.options_weighed)}."
    yield from result.heuristics
    # That price is of the best battery for the dispatch error. Beside storage that loses, it would mislead.
    if (price := appraisal.break_even_imbalance_per_mwh) is not None and appraisal.net_present_value > 0:
        shown = facts.per_mwh(result, price)
        yield f"From the dispatch error alone, no battery would pay below an imbalance price of {shown}."
    yield f"An AC power flow of the answer differs from it by at most {error}."
    handed = f", which handed {counted(record.conic_fallbacks, 'solve')} to the conic one"
    yield f"It was solved by the {record.engine} engine{handed if record.conic_fallbacks else ''}."


def table_note(result: Result, *, is_brief: bool = False) -> Iterator[str]:
    """In brief, only what explains a figure that seems to contradict the answers."""
    unit = "" if facts.economics(result, "currency") else ", in the currency of the study's prices"
    yield f"Costs are present values over {facts.horizon(result)}{unit}."
    if round(result.with_storage.investment_cost) != round(result.appraisal.purchase_cost):
        yield "Investment is the purchase, discounted, plus upkeep and replacements, less unused life."
    if not is_brief:
        yield from _terms(result)
    if result.model == "two_block":
        yield "In the first column no load is shed and no limit is enforced."
    elif result.do_nothing and facts.builds(result) and (by := cuts.doing(result.do_nothing)):
        yield f"Doing nothing keeps the limits by {by}."


def _terms(result: Result) -> Iterator[str]:
    if result.earlier_schedules:
        yield "Yearly amounts are the mean over the years."
    if facts.has_futures(result):
        yield "Costs and amounts are expected values over the futures, and extremes are those of them all."
    if facts.minds_dispatch(result):
        yield (
            "The dispatch error is the energy by which the power at the connection point misses its dispatch "
            "plan, the day-ahead schedule. Imbalance is what that costs."
        )
    if any(round(one.energy_cost) for one in rivals.choices(result).values()):
        yield "Battery energy is the cost of charging, less what discharging earns."


def replay_notes(result: Result) -> list[str]:
    replay = result.validation
    if replay is None:
        return []
    on_plan = f", and {percent(replay.share_of_days_on_plan)} stay wholly on the dispatch plan"
    how = f" (some only by {by})" if (by := cuts.doing(replay)) else ""
    notes = [
        f"Of {facts.replayed_days(result)}, {percent(replay.share_of_days_within_limits)} keep every "
        f"limit of the grid{how}{on_plan * facts.minds_dispatch(result)}."
    ]
    least_losses = replay.intervals.get("losses_mwh_per_year", (0.0, 0.0))[0]
    if (
        result.model == "two_block"
        and result.schedules.batteries
        and least_losses > result.with_storage.losses_mwh_per_year
    ):
        notes.append(
            "The plan also runs the batteries to cut losses, above all with reactive power. "
            "The replay's built-in controller does not."
        )
    if (run := replay.consecutive) and facts.minds_dispatch(result) and not _ran_in_a_row(replay):
        notes += [
            "Each day of the replay starts at the same state of energy. Restoring it takes "
            f"{energy(replay.restoring_charge_mwh_per_year)} a year from the grid and returns "
            f"{energy(replay.restoring_discharge_mwh_per_year)}.",
            f"With the days in a row, each plan offset to win the charge back, the dispatch error is "
            f"{energy(run.dispatch_error_mwh_per_year)} a year "
            f"and {percent(run.share_of_days_on_plan)} of days stay on plan.",
        ]
    if replay.unseen and replay.planned_on:
        notes.append(
            f"{counted(replay.unseen.days, 'day was', 'days were')} not planned on. Such a day costs "
            f"{facts.cash(result, replay.unseen.operating_cost_per_day)} to run, against "
            f"{facts.cash(result, replay.planned_on.operating_cost_per_day)} for the others, and "
            f"{percent(replay.unseen.share_of_days_within_limits)} of them keep every limit."
        )
    for branch, count in nlargest(3, replay.tap_operations_per_year.items(), lambda item: item[1]):
        moves = f"moves {counted(max(1, round(count)), 'time')} a year" if count else "never moves"
        notes.append(f"The tap of {names.element(result.grid, branch)} {moves}.")
    return notes


def _ran_in_a_row(replay: Replay) -> bool:
    """Then `consecutive` only repeats the main figures."""
    return replay.consecutive is not None and replay.consecutive.total_cost == replay.total_cost


def flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _setting(value)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} = {_setting(item)}' for key, item in value.items())})"
    if isinstance(value, list | tuple):
        most = 8 if any(isinstance(item, Mapping) for item in value) else 100  # result.json has them all.
        return ", ".join(map(_setting, value[:most])) + f" and {len(value) - most:,} more" * (
            len(value) > most
        )
    if isinstance(value, float):
        return f"{value:,.{10 if abs(value) >= 1000 else 6}g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
