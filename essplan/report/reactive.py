"""Batteries that are bought mainly for their reactive power, which cheaper equipment also gives."""

from collections.abc import Iterator

import numpy as np

from essplan.model.result import GridState, Result
from essplan.report import facts, limits, names
from essplan.report.wording import listed, number


def reactive_batteries(result: Result) -> Iterator[str]:
    uses = {one.bus: _use(result, one.bus) for one in facts.new_storage(result)}
    found = {bus: use for bus, use in uses.items() if use}
    if not found:
        return
    where = listed((names.bus(result.grid, bus) for bus in found), 3)
    if len(found) == 1:
        yield f"The battery at {where} serves mainly with reactive power: {next(iter(found.values()))}."
    else:
        yield f"The batteries at {where} serve mainly with reactive power."
    yield "A capacitor bank, a reactor or the inverters might give that for less."


def _use(result: Result, bus: str) -> str | None:
    """Any battery spends spare rating on reactive power, to cut losses. So this asks what sets its rating."""
    most_kw = most_kvar = 0.0
    for days in result.stage_schedules:
        if (at := facts.column_of_new_battery(result, days, bus)) is not None:
            most_kw = max(most_kw, np.abs(days.p_kw[..., at]).max())
            most_kvar = max(most_kvar, np.abs(days.q_kvar[..., at]).max())
    if most_kvar > 2 * most_kw:
        return f"up to {number(most_kvar)} kvar, and at most {number(most_kw)} kW"
    day, breach = result.limit_day, result.first_breach
    if day is None or breach is None or facts.pays_for_trading(result):
        return None
    if len(limits.broken(result.grid, limits.before(result.grid))) > 1:  # It may be there for the other kind.
        return None
    days = result.stage_schedules[day.stage]
    at = facts.column_of_new_battery(result, days, bus)
    if at is None or not _is_in_line(result.grid, bus, breach.place):
        return None
    step = int(day.before.argmin() if breach.limit == "min_voltage" else day.before.argmax())
    kw, kvar = (abs(power[day.scenario, step, at]) for power in (days.p_kw, days.q_kvar))
    if kvar > 2 * kw and np.hypot(kw, kvar) > 0.95 * days.batteries[at].power_kva:
        return f"{number(kvar)} kvar and {number(kw)} kW in the hardest step"
    return None


def _is_in_line(grid: GridState, bus: str, place: str) -> bool:
    """Whether one feeds the other. A battery elsewhere may be there for another limit."""
    limit = grid.branch.index(place) if place in grid.branch else grid.bus.index(place.removeprefix("bus "))
    above, below = sorted([names.position(grid, bus) or 0, limit])
    while below > above:
        below = grid.parent[below]
    return below == above
