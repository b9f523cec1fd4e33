"""Figures over the day: the hardest one, the dispatch plans, the state of energy and the dispatch error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from essplan.assessment.weights import days_a_year
from essplan.model.arrays import Floats
from essplan.model.result import Result, Schedules
from essplan.model.scenarios import step_times
from essplan.report import cuts, facts, names
from essplan.report.answers.answer import capital
from essplan.report.charts.chart import (
    GREEN,
    INK,
    LIMIT,
    PURPLE,
    WITH,
    WITHOUT,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    NothingToDraw,
    Plot,
    stairs,
)
from essplan.report.wording import level, listed, number, short

# Scenarios drawn one by one in a panel, and their points in all panels. The band behind them covers all.
MOST_LINES, MOST_POINTS = 40, 60_000
MOST_BATTERIES = 12
_DAY = Axis(ticks={hour: f"{hour:02}:00" for hour in range(0, 25, 6)})


class _Side(NamedTuple):
    name: str
    colour: str
    plan_kw: Floats
    connection_kw: Floats
    error_kw: Floats


def limit_day(result: Result) -> Chart:
    day, breach = result.limit_day, result.first_breach
    if day is None or breach is None:
        raise NothingToDraw("It records no day on which a limit breaks.")
    days, row, is_loading = result.stage_schedules[day.stage], day.scenario, breach.limit == "loading"
    edges, place = np.linspace(0, 24, len(day.before) + 1), names.element(result.grid, breach.place)

    idle = capital(facts.before(result))
    held = [
        Line(edges, day.before, WITHOUT, idle),
        Line(edges, day.after, WITH, facts.PLAN),
        Line([0, 24], breach.allowed, LIMIT, "Limit", 1.5, True),
    ]
    imported = [
        Line(edges, days.connection_without_storage_kw[row], WITHOUT, idle),
        Line(edges, days.connection_kw[row], WITH, facts.PLAN),
    ]
    if facts.minds_dispatch(result):
        imported.append(Line(edges, days.plans_by_scenario()[row], INK, "Dispatch plan", 1.2))
    y = Axis("Loading (% of rating)", [0]) if is_loading else Axis("Voltage (pu)")
    panels = [
        Plot(_DAY, y, held, capital(place)),
        Plot(_DAY, Axis("Import (kW)"), imported, "Connection point"),
    ]
    if days.batteries:
        marks: list[Mark] = [
            Band(
                *stairs(edges, 0 * day.before),
                stairs(edges, days.p_kw[row].sum(axis=1))[1],
                GREEN,
                "Battery power",
                0.55,
            )
        ]
        if days.offset_kw is not None and facts.minds_dispatch(result):
            marks.append(
                Line(
                    edges,
                    days.offset_kw[days.day_types.index(days.day_type[row])],
                    PURPLE,
                    "Offset in the dispatch plan",
                )
            )
        marks.append(Line(edges, days.q_kvar[row].sum(axis=1), GREEN, "Battery reactive power", 1.2, True))
        panels.append(Plot(_DAY, Axis("Drawn from the grid (kW, kvar)"), marks, "Storage"))
    extreme = np.min if breach.limit == "min_voltage" else np.max
    before, after = (
        level(extreme(one), extreme(one), is_loading=is_loading) for one in (day.before, day.after)
    )
    reading = (
        f"On day {days.scenario[row]} of type {days.day_type[row]}, {place} reaches {before} "
        f"{facts.before(result)}, and {after} in this plan."
    )
    today = days.day_type[row], days.scenario[row]
    signs = {np.sign(one.p_kw) for one in days.unserved if (one.day_type, one.scenario) == today}
    if result.model == "one_cost" and (
        kinds := [one for one in cuts.kinds_in(result.with_storage) if one.sign in signs]
    ):
        reading += f" On that day the plan {listed(f'{kind.verb}s {kind.what}' for kind in kinds)}."
    return Chart(
        facts.in_stage(result, reading, days),
        panels,
    )


def dispatch(result: Result, day_types: Sequence[str] | None = None) -> Chart:
    days, sides = result.schedules, _sides(result)
    shown = day_types or days.day_types
    lines = min(MOST_LINES, MOST_POINTS // (2 * days.plan_kw.size))
    plan_name = "Dispatch plan" if days.scenario_plan_kw is None else "Mean of the days' own plans"
    panels, errors = [], {}
    for name in shown:
        members, at = np.array(days.day_type) == name, days.day_types.index(name)
        drawn = np.vstack(
            [rows for side in sides for rows in (side.connection_kw[members], side.plan_kw[at])]
        )
        errors[name] = [days.probability[members] @ side.error_kw[members].mean(axis=1) for side in sides]
        for side, error in zip(sides, errors[name], strict=True):
            hours, curves = _curve(side.connection_kw[members])
            chosen = np.linspace(0, len(curves) - 1, min(lines, len(curves))).astype(int)
            marks = (
                Band(hours, curves.min(axis=0), curves.max(axis=0), side.colour, f"Days {side.name}", 0.18),
                Line(hours, curves[chosen], side.colour, width=0.7, opacity=0.6),
                Line(*_curve(side.plan_kw[at]), INK, plan_name, 1.6),
            )
            # Days that keep the plan hide behind its line, so the eye alone overrates the rest.
            y = Axis(f"Import (kW); mean error {number(error)} kW", [drawn.min(), drawn.max()])
            panels.append(Plot(_DAY, y, marks, f"{short(name, 32)}, {side.name}"))
    worst = max(errors, key=lambda name: errors[name][0])
    reading = (
        f"On day type {worst}, the power at the connection point strays from the plan by a mean of "
        f"{_on_each(sides, errors[worst])}."
    )
    return Chart(
        facts.in_stage(result, reading),
        panels,
        columns=len(sides),
    )


def state_of_energy(result: Result) -> Chart:
    days = max(reversed(result.stage_schedules), key=_cycles)
    held = [at for at, battery in enumerate(days.batteries) if battery.energy_kwh > 0]
    if not held:
        raise NothingToDraw("There is no stored energy, so no state of energy.")
    shown = sorted(held, key=lambda at: -days.batteries[at].energy_kwh)[:MOST_BATTERIES]
    weights, panels, extremes = _weights(result, days), [], []
    for at in shown:
        battery, stored = days.batteries[at], days.energy_kwh[:, :, at]
        start = facts.site_setting(result, "initial_soe", battery.bus)
        state = 100 * stored / battery.energy_kwh
        state = np.column_stack([state[:, 0] if start is None else np.full(len(state), 100 * start), state])
        marks = _spread(state, weights)
        for key in ("min_soe", "max_soe"):
            if (limit := facts.site_setting(result, key, battery.bus)) is not None:
                marks.append(Line([0, 24], 100 * limit, LIMIT, "Limits", 1.5, True))
        title = f"{capital(names.bus(result.grid, battery.bus))}, {number(battery.energy_kwh)} kWh"
        is_new = at < len(days.batteries) - len(facts.existing_storage(result))
        panels.append(
            Plot(
                _DAY, Axis("State of energy (%)", [0, 100]), marks, title if is_new else f"{title}, existing"
            )
        )
        extremes += [state.min(), state.max()]
    which = "The storage runs" if len(shown) == len(held) else f"The {len(shown)} largest batteries run"
    reading = f"{which} between {abs(min(extremes)):.0f}% and {max(extremes):.0f}% full."
    if max(extremes) - min(extremes) < 0.5:
        reading = f"The storage stays {max(extremes):.0f}% full."
    return Chart(facts.in_stage(result, reading, days), panels, columns=min(2, len(shown)))


def _cycles(days: Schedules) -> bool:
    """A battery may stand idle once the cable that it put off is laid."""
    return any(
        np.ptp(days.energy_kwh[:, :, at]) > 0.01 * one.energy_kwh for at, one in enumerate(days.batteries)
    )


def leftover_error(result: Result) -> Chart:
    sides, weights = _sides(result), _weights(result, result.schedules)
    errors = np.array([weights @ side.error_kw for side in sides])
    steps, peak = errors.shape[1], int(np.argmax(errors[-1]))
    edges = np.linspace(0, 24, steps + 1)
    marks = [
        Line(edges, error, side.colour, capital(side.name)) for side, error in zip(sides, errors, strict=True)
    ]
    reading = (
        f"The error that is left peaks at {step_times(steps)[peak]}, with a mean of "
        f"{_on_each(sides, errors[:, peak].tolist())}."
    )
    return Chart(
        facts.in_stage(result, reading),
        [Plot(_DAY, Axis("Mean dispatch error (kW)", [0]), marks)],
    )


def _sides(result: Result) -> list[_Side]:
    days = result.schedules
    idle_kw, idle_plans = days.connection_without_storage_kw, days.plans_by_scenario(with_storage=False)
    before = _Side(
        facts.before(result), WITHOUT, days.plan_without_storage_kw, idle_kw, np.abs(idle_kw - idle_plans)
    )
    after = _Side(
        "with storage" if days.batteries and not result.reinforcements else "in this plan",
        WITH,
        days.plan_kw,
        days.connection_kw,
        np.abs(days.connection_kw - days.plans_by_scenario()),
    )
    return [before, after] if days.batteries else [after]


def _on_each(sides: Sequence[_Side], power_kw: Sequence[float]) -> str:
    return listed(f"{number(kw)} kW {side.name}" for side, kw in zip(sides, power_kw, strict=True))


def _weights(result: Result, days: Schedules) -> Floats:
    """Each scenario's share of the year."""
    weights = days_a_year(result, days)
    return weights / float(weights.sum())


def _curve(values: Floats) -> tuple[Floats, Floats]:
    """Each step's value at the middle of the step, and held to both ends of the day."""
    steps = values.shape[-1]
    hours = np.concatenate([[0], (np.arange(steps) + 0.5) * 24 / steps, [24]])
    return hours, values[..., [0, *range(steps), -1]]


def _spread(state: Floats, weights: Floats) -> list[Mark]:
    steps = state.shape[1]
    order = np.argsort(state, axis=0)
    ranked, below = np.take_along_axis(state, order, axis=0), np.cumsum(weights[order], axis=0)
    low, middle, high = (
        ranked[np.argmax(below >= share, axis=0), np.arange(steps)] for share in (0.1, 0.5, 0.9)
    )
    hours = np.linspace(0, 24, steps)
    return [
        Band(hours, ranked[0], ranked[-1], WITH, "All days", 0.15),
        Band(hours, low, high, WITH, "8 days in 10", 0.35),
        Line(hours, middle, WITH, "Median"),
    ]
