"""Figures over the day: the dispatch plans, the state of energy and the leftover error."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from essplan.model.arrays import Floats, Ints
from essplan.model.result import Result, Schedules
from essplan.model.scenarios import step_times
from essplan.report.charts.canvas import (
    FONT,
    INK,
    LIMIT,
    WITH,
    WITHOUT,
    Chart,
    NothingToDraw,
    canvas,
    label,
    legend,
    plain_numbers,
    short,
)
from essplan.report.wording import listed, number

# Scenarios drawn one by one in a panel, and their points in all panels. The band behind them covers all.
MOST_LINES, MOST_POINTS = 40, 80_000
MOST_BATTERIES = 12


class _Side(NamedTuple):
    name: str
    colour: str
    plan_kw: Floats
    connection_kw: Floats


def dispatch(result: Result, day_types: Sequence[str] | None = None) -> Chart:
    schedules, sides = result.schedules, _sides(result.schedules)
    names = day_types or schedules.day_types
    height = 0.9 + max(2.2, 1.75 * len(names))
    figure, panels = canvas(height, len(names), len(sides), sharex=True, sharey="row")
    lines = min(MOST_LINES, MOST_POINTS // (2 * schedules.plan_kw.size))
    errors = np.zeros((len(names), len(sides)))
    for (row, column), axes in zip(np.ndindex(errors.shape), panels, strict=True):
        name, side = names[row], sides[column]
        members = np.array(schedules.day_type) == name
        plan, power = side.plan_kw[schedules.day_types.index(name)], side.connection_kw[members]
        _draw_scenarios(axes, power, lines, side.colour, f"Scenarios {side.name}")
        axes.plot(*_curve(plan), color=INK, linewidth=1.3, label="Dispatch plan")
        _day_axis(axes, "" if column else "Import (kW)", f"{short(name)}, {side.name}", row == len(names) - 1)
        errors[row, column] = error = float(
            schedules.probability[members] @ np.abs(power - plan).mean(axis=1)
        )
        # Scenarios that keep the plan hide behind its line, so the eye alone overrates the rest.
        mean = f"Mean error {number(error)} kW"
        axes.text(0.015, 0.985, mean, transform=axes.transAxes, va="top", fontsize=FONT)
    for axes in panels[:: len(sides)]:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.12 * (high - low))
    legend(figure)
    worst = int(np.argmax(errors[:, 0]))
    return Chart(
        figure,
        f"On day type {names[worst]}, the power at the connection point strays from the plan by a mean of "
        f"{_on_each(sides, errors[worst])}.",
    )


def state_of_energy(result: Result) -> Chart:
    schedules = result.schedules
    held = [at for at, battery in enumerate(schedules.batteries) if battery.energy_kwh > 0]
    if not held:
        raise NothingToDraw("There is no stored energy, so no state of energy.")
    shown = sorted(held, key=lambda at: -schedules.batteries[at].energy_kwh)[:MOST_BATTERIES]
    columns = min(2, len(shown))
    rows = -(-len(shown) // columns)
    figure, panels = canvas(0.9 + max(2.0, 1.6 * rows), rows, columns, sharey=True)
    weights, extremes = _weights(result), []
    for axes, at in zip(panels, shown, strict=False):
        battery = schedules.batteries[at]
        stored = schedules.energy_kwh[:, :, at]
        at_start = stored[:, 0] - schedules.p_kw[:, 0, at] * 24 / stored.shape[1]
        state = 100 * np.column_stack([at_start, stored]) / battery.energy_kwh
        _draw_spread(axes, state, weights)
        for key in ("min_soe", "max_soe"):
            if (limit := _site_setting(result, key, battery.bus)) is not None:
                axes.axhline(100 * limit, color=LIMIT, linestyle="--", linewidth=1, label="Limits")
        title = f"Bus {short(battery.bus)}, {number(battery.energy_kwh)} kWh"
        _day_axis(
            axes, "State of energy (%)", title + (", existing" if at >= len(result.block2.storage) else "")
        )
        axes.set_ylim(-2, 102)
        extremes += [state.min(), state.max()]
    for axes in panels[len(shown) :]:
        axes.remove()
    legend(figure)
    which = "The storage runs" if len(shown) == len(held) else f"The {len(shown)} largest batteries run"
    return Chart(figure, f"{which} between {min(extremes):.0f}% and {max(extremes):.0f}% full.")


def leftover_error(result: Result) -> Chart:
    sides, weights, day = _sides(result.schedules), _weights(result), _day_type_positions(result.schedules)
    errors = np.array([weights @ np.abs(side.connection_kw - side.plan_kw[day]) for side in sides])
    steps = errors.shape[1]
    figure, (axes,) = canvas(2.8)
    for side, error in zip(sides, errors, strict=True):
        look: dict[str, Any] = {"fill": True} if side is sides[-1] else {"linewidth": 1.8, "baseline": None}
        axes.stairs(
            error, np.linspace(0, 24, steps + 1), color=side.colour, label=side.name.capitalize(), **look
        )
    _day_axis(axes, "Mean dispatch error (kW)")
    axes.set_ylim(0, 1.08 * max(errors.max(), 0.01))
    legend(figure)
    peak = int(np.argmax(errors[-1]))
    return Chart(
        figure,
        f"The leftover error peaks at {step_times(steps)[peak]}, "
        f"with a mean of {_on_each(sides, errors[:, peak])}.",
    )


def _sides(days: Schedules) -> list[_Side]:
    before = _Side(
        "without storage", WITHOUT, days.plan_without_storage_kw, days.connection_without_storage_kw
    )
    after = _Side("with storage", WITH, days.plan_kw, days.connection_kw)
    return [before, after] if days.batteries else [before]


def _on_each(sides: Sequence[_Side], power_kw: Floats) -> str:
    return listed(f"{number(kw)} kW {side.name}" for side, kw in zip(sides, power_kw, strict=True))


def _day_type_positions(schedules: Schedules) -> Ints:
    position = {name: at for at, name in enumerate(schedules.day_types)}
    return np.array([position[name] for name in schedules.day_type], dtype=np.int32)


def _weights(result: Result) -> Floats:
    """Each scenario's share of the year."""
    schedules = result.schedules
    days = result.settings["prosumption"]["days_per_year"]
    weights: Floats = schedules.probability * np.array([days[name] for name in schedules.day_type])
    return weights / float(weights.sum())


def _site_setting(result: Result, key: str, bus: str) -> float | None:
    value = result.settings.get("storage", {}).get(key)
    limit: float | None = value.get(bus, value.get("default")) if isinstance(value, Mapping) else value
    return limit


def _curve(values: Floats) -> tuple[Floats, Floats]:
    """Each step's value at the middle of the step, and held to both ends of the day."""
    steps = values.shape[-1]
    hours = np.concatenate([[0], (np.arange(steps) + 0.5) * 24 / steps, [24]])
    return hours, values[..., [0, *range(steps), -1]]


def _draw_scenarios(axes: Axes, power_kw: Floats, lines: int, colour: str, text: str) -> None:
    hours, curves = _curve(power_kw)
    axes.fill_between(
        hours, curves.min(axis=0), curves.max(axis=0), color=colour, alpha=0.16, linewidth=0, label=text
    )
    chosen = np.linspace(0, len(curves) - 1, min(lines, len(curves))).astype(int)
    sample = [np.column_stack([hours, curve]) for curve in curves[chosen]]
    axes.add_collection(LineCollection(sample, colors=colour, linewidths=0.6, alpha=0.6))


def _draw_spread(axes: Axes, state: Floats, weights: Floats) -> None:
    steps = state.shape[1]
    order = np.argsort(state, axis=0)
    ranked, below = np.take_along_axis(state, order, axis=0), np.cumsum(weights[order], axis=0)
    low, middle, high = (
        ranked[np.argmax(below >= share, axis=0), np.arange(steps)] for share in (0.1, 0.5, 0.9)
    )
    hours = np.linspace(0, 24, steps)
    axes.fill_between(hours, ranked[0], ranked[-1], color=WITH, alpha=0.15, linewidth=0, label="All days")
    axes.fill_between(hours, low, high, color=WITH, alpha=0.35, linewidth=0, label="8 days in 10")
    axes.plot(hours, middle, color=WITH, label="Median")


def _day_axis(axes: Axes, y: str, title: str = "", named: bool = True) -> None:
    axes.set_xlim(0, 24)
    axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    plain_numbers(axes.yaxis, ticks=5)
    label(axes, x="Time of day" if named else "", y=y, title=title)
