"""What the words and the figures both ask of a result."""

from collections.abc import Mapping
from math import ceil
from typing import Any

from essplan.model.figures import Figures
from essplan.model.result import Result, Schedules
from essplan.model.storage import Battery
from essplan.report.wording import counted, money, number, percent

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


def site_setting(result: Result, key: str, bus: str) -> float | None:
    value = result.settings.get("storage", {}).get(key)
    limit: float | None = value.get(bus, value.get("default")) if isinstance(value, Mapping) else value
    return limit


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


def builds(result: Result) -> bool:
    return bool(result.storage or result.reinforcements)


def new_storage(result: Result) -> tuple[Battery, ...]:
    """One battery for each site, at its final size."""
    return result.schedules.batteries[: len({one.bus for one in result.storage})]


def existing_storage(result: Result) -> tuple[Battery, ...]:
    return result.schedules.batteries[len(new_storage(result)) :]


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
    later = [other.year for other in result.stage_schedules if other.year and other.year > days.year]
    end = min(later, default=ceil(economics(result, "years")))
    return f"This shows year {end - 1}. {reading}"


def choices(result: Result) -> dict[str, Figures]:
    """The plan and its alternatives, in the order in which they are shown."""
    if result.do_nothing and not builds(result):
        found = {}
    elif result.do_nothing or not existing_storage(result):
        found = {"Do nothing": result.do_nothing or result.without_storage}
    else:
        found = {"No storage at all": result.without_storage}
    if (others := result.alternatives) and builds(result):
        named = {"Wires only": others.wires_only, "Storage only": others.storage_only}
        found |= {name: other.figures for name, other in named.items() if other and other.figures}
    return found | {PLAN: result.with_storage}
