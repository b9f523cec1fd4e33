"""What the words and the figures both ask of a result."""

from collections.abc import Mapping
from math import ceil
from typing import Any

from essplan.assessment.weights import end_year
from essplan.io.result_works import site_setting as site_setting
from essplan.model.result import Alternative, Result, Schedules
from essplan.model.storage import Battery
from essplan.report import limits
from essplan.report.wording import counted, limit_pu, money, number, percent

PLAN = "This plan"
COSTS = {
    "investment_cost": "Investment",
    "imbalance_cost": "Imbalance",
    "loss_cost": "Losses",
    "unserved_cost": "Unserved load",
    "curtailment_cost": "Curtailment",
    "energy_cost": "Battery energy",
    "wear_cost": "Battery wear",
    "peak_cost": "Peak charge",
    "flexibility_cost": "Flexibility",
}


def economics(result: Result, key: str) -> Any:
    return result.settings.get("economics", {}).get(key)


def cash(result: Result, value: float) -> str:
    return money(value, economics(result, "currency"))


def per_mwh(result: Result, price: float) -> str:
    return " ".join(filter(None, [number(price), economics(result, "currency"), "per MWh"]))


def horizon(result: Result) -> str:
    years = economics(result, "years")
    return "the horizon" if years is None else counted(years, "year")


def gap(result: Result) -> str:
    """No finer than the solvers' tolerances."""
    return percent(max(result.gap or 0, 1e-5))


def error_cap(result: Result) -> float | None:
    """The cap on the yearly dispatch error in MWh, if the study has one in place of a price."""
    cap: float | None = economics(result, "max_dispatch_error_mwh_per_year")
    return cap


def narrowed_limit(result: Result) -> float | None:
    """The bus's own voltage limit, if the first breach is of one that a regulator's dead band narrows."""
    grid, breach = result.grid, result.first_breach
    if breach is None or breach.limit == "loading":
        return None
    own = grid.lower_limit_pu if breach.limit == "min_voltage" else grid.upper_limit_pu
    limit = float(own[grid.bus.index(breach.place.removeprefix("bus "))])
    return limit if abs(limit - breach.allowed) > 1e-6 else None


def dead_band_note(result: Result) -> str:
    """For a figure that draws the buses' own voltage limits."""
    if result.first_breach is None or (own := narrowed_limit(result)) is None:
        return ""
    clear = limit_pu(abs(own - result.first_breach.allowed))
    return f" The plan keeps {clear} clear of the voltage limits drawn, for a regulator's dead band."


def builds(plan: Result | Alternative) -> bool:
    """Or sets, or contracts."""
    return bool(plan.storage or plan.reinforcements or plan.flexibility)


def changes_flows(result: Result) -> bool:
    """Whether the planned grid differs at all from the one with nothing built."""
    figures = result.with_storage
    cut = figures.unserved_mwh_per_year + figures.curtailed_mwh_per_year
    return bool(builds(result) or result.schedules.batteries or cut > 1e-9)


def has_plan(result: Result) -> bool:
    """A one-cost run that is stopped too early holds the plain power flow, whose cost ignores the limits."""
    is_stopped = result.model == "one_cost" and result.status == "unfinished"
    is_warned = any(one.code == "breaks_limit" for one in result.warnings)
    return not (is_stopped and (is_warned or limits.broken(result.grid, limits.after(result.grid))))


def has_futures(result: Result) -> bool:
    return result.schedules.future is not None


def minds_dispatch(result: Result) -> bool:
    """Whether a miss of the day-ahead schedule has a price or a cap."""
    prices = economics(result, "imbalance_per_mwh"), economics(result, "surplus_per_mwh") or 0
    return any(any(one.values()) if isinstance(one, Mapping) else one != 0 for one in prices)


def pays_for_trading(result: Result) -> bool:
    """Whether a battery can earn anything by its active power, limits and losses aside."""
    return minds_dispatch(result) or any(
        economics(result, key) for key in ("energy_prices", "peak_per_kw_year")
    )


def cost_scale(result: Result) -> float:
    """What a gap is a share of."""
    return float(sum(abs(getattr(result.with_storage, term)) for term in COSTS))


def new_storage(result: Result) -> tuple[Battery, ...]:
    """One battery for each site, at the largest size that it reaches."""
    largest: dict[str, Battery] = {}
    for days in result.stage_schedules:
        for one in days.batteries[: len(days.batteries) - len(existing_storage(result))]:
            largest[one.bus] = max(largest.get(one.bus, one), one, key=lambda b: (b.energy_kwh, b.power_kva))
    return tuple(largest.values())


def existing_storage(result: Result) -> tuple[Battery, ...]:
    days = result.schedules
    return days.batteries[len({one.bus for one in result.storage if one.future in (None, days.future)}) :]


def column_of_new_battery(result: Result, days: Schedules, bus: str) -> int | None:
    new = days.batteries[: len(days.batteries) - len(existing_storage(result))]
    return next((at for at, one in enumerate(new) if one.bus == bus), None)


def in_the_replay(result: Result) -> str:
    """A history that is replayed whole holds the days planned on too."""
    return "in the replay" if result.validation and result.validation.planned_on else "on unseen days"


def replayed_days(result: Result) -> str:
    assert result.validation is not None
    days = number(result.validation.days)
    return f"{days} days of history" if result.validation.planned_on else f"{days} unseen days"


def before(result: Result) -> str:
    """What `without_storage` describes: today's grid with no battery at all."""
    return (
        "without storage" if result.model == "two_block" or existing_storage(result) else "with nothing built"
    )


def in_stage(result: Result, reading: str, days: Schedules | None = None) -> str:
    """The reading of a figure that shows one stage; by default the last."""
    days = days or result.schedules
    if days.year is None:
        return reading
    year = ceil(end_year(result, days)) - 1 if days.prosumption_year is None else days.prosumption_year
    return f"This shows year {year}{f' of the future “{days.future}”' * bool(days.future)}. {reading}"


def over_the_years(result: Result, reading: str) -> str:
    """The reading of a figure that shows the grid's extremes."""
    if result.block2.convex_objective is not None:  # The release that saved this kept the last stage's.
        return in_stage(result, reading)
    span = f"all {horizon(result)}{' and all futures' * has_futures(result)}"
    if any(one.year for one in result.storage) or any(one.year for one in result.reinforcements):
        span += ", also of the years before a work is built"
    return f"These are the extremes of {span}. {reading}" if result.schedules.year is not None else reading
