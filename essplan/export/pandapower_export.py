"""The way back: a result's storage, and one of the days that it was planned on, in the user's net."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from essplan.io.grids.pandapower_copy import Day, copy_with_day
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.offers.built import built_study, standing_in, standing_options
from essplan.model.offers.standing import Standing
from essplan.model.result import Result, Schedules, Unserved
from essplan.model.scenarios import step_times
from essplan.model.study import Study, study_options, study_stages
from essplan.powerflow.control_state import control_state
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import Injections, solve_power_flow
from essplan.scenarios.growth import grown
from essplan.scenarios.prepare import prepare_scenarios

_REMEDY = "Give the study that was planned."


def to_pandapower(
    net: Any,
    study: Study,
    result: Result,
    *,
    day_type: str | None = None,
    scenario: str | int | None = None,
    time: str = "00:00",
    year: int | None = None,
    future: str | None = None,
    whole_taps: bool = False,
) -> Any:
    """A copy of `net` with what the result builds, running as planned in one scenario: by default the first.

    The scenario's prosumption takes the place of the net's own. `runpp` solves the step that starts at
    `time`, and `run_timeseries` the whole day. `year` chooses the stage: by default the last. A
    study with futures needs `future`. Regulators hold their set points exactly, as in the plan; with
    `whole_taps` they move in steps, within their dead bands.
    """
    checks.instance(study, "study", Study)
    checks.instance(result, "result", Result)
    prosumption_year, schedules = _stage(study, result, year, future)
    standing = _standing(study, result, schedules)
    row = _row(schedules, day_type, scenario)
    times = step_times(schedules.plan_kw.shape[1])
    step = times.index(checks.one_of(time, "time", times))
    built = built_study(study, standing)
    buses, drawn = _prosumption(grown(study, prosumption_year, future), built, schedules, row)
    loads = [(f"prosumption at bus {bus}", bus) for bus in buses]
    powers = drawn.p_kw[0] + 1j * drawn.q_kvar[0]
    for kind, entries in (("unserved", schedules.unserved), ("turned down", schedules.turned_down)):
        relieved_at, relief = _relief(entries, schedules, row, times)
        loads += [(f"{kind} at bus {bus}", bus) for bus in relieved_at]
        powers = np.hstack([powers, -relief])
    network = built.grid.network
    whole = np.hstack([powers, schedules.p_kw[row] + 1j * schedules.q_kvar[row]])[None]
    nodes = network.nodes([*(bus for _, bus in loads), *(battery.bus for battery in schedules.batteries)])
    state = control_state(
        network, replace(drawn, p_kw=whole.real.copy(), q_kvar=whole.imag.copy(), column_node=nodes)
    )
    capacity = np.array([battery.energy_kwh or np.inf for battery in schedules.batteries])
    initial = [study.storage.at(battery.bus).initial_soe for battery in schedules.batteries]
    day = Day(
        loads=loads,
        load_kw=powers.real,
        load_kvar=powers.imag,
        batteries=schedules.batteries,
        battery_kw=schedules.p_kw[row],
        battery_kvar=schedules.q_kvar[row],
        soe_percent=100 * np.vstack([initial, schedules.energy_kwh[row, :-1] / capacity]),
        inverter_buses=[network.bus[node] for node in drawn.inverters.node] if drawn.inverters else [],
        inverter_kvar=state.inverter_kvar,
        slack_pu=None if drawn.slack_pu is None else drawn.slack_pu[0],
        ratios=state.ratios,
    )
    options = standing_options(study, standing)
    return copy_with_day(net, study.grid, options, day, step, checks.flag(whole_taps, "whole_taps"))


def _stage(study: Study, result: Result, year: int | None, future: str | None) -> tuple[int, Schedules]:
    """The schedules that stand for `year`, after the year whose prosumption they have."""
    if study.futures:
        checks.one_of(future, "future", [one.name for one in study.futures])
    elif future is not None:
        raise InputError(f"future is {checks.shown(future)}, but the study has no futures. Leave it out.")
    stages, cases = study_stages(study), [days for days in result.stage_schedules if days.future == future]
    # Where the result does not name the year, it is the stage's last.
    planned = [days.prosumption_year for days in cases]
    starts = [days.year or 0 for days in cases]
    if None in planned and len(cases) == len(stages):
        planned = [stage.last for stage in stages]
    if not all(stage.start in starts and stage.last in planned for stage in stages):
        raise InputError(f"The study does not have the result's stages. {_REMEDY}")
    year = stages[-1].last if year is None else checks.whole_number(year, "year", at_most=stages[-1].last)
    at = sum(start <= year for start in starts) - 1
    return planned[at] or 0, cases[at]


def _standing(study: Study, result: Result, schedules: Schedules) -> Standing:
    offered = {option.name: option for option in study_options(study)}
    if unknown := [built.name for built in result.reinforcements if built.name not in offered]:
        raise InputError(f"The study does not offer the result's option {checks.listed(unknown)}. {_REMEDY}")
    return standing_in(study, result.reinforcements, schedules.year or 0, schedules.future)


def _row(schedules: Schedules, day_type: object, scenario: object) -> int:
    day = schedules.day_types[0] if day_type is None else checks.name(day_type, "day_type")
    checks.one_of(day, "day_type", schedules.day_types)
    rows = {name: row for row, name in enumerate(schedules.scenario) if schedules.day_type[row] == day}
    name = next(iter(rows)) if scenario is None else checks.name(scenario, "scenario")
    return rows[checks.one_of(name, f"The scenario of day type {day!r}", rows)]


def _prosumption(
    study: Study, built: Study, schedules: Schedules, row: int
) -> tuple[tuple[str, ...], Injections]:
    """A result does not hold it, so it is made again, and known by the power that it draws.

    It comes with the local controls of the study as `built`.
    """
    sets = prepare_scenarios(study)
    drawn_kw = schedules.connection_without_storage_kw[row]
    name = schedules.scenario[row]
    labels = {(schedules.day_type[row], spelling) for spelling in (name, name.rstrip("+"))}
    states = [(one.grid.network, LocalControls.of(one, sets.full)) for one in (study, built)]
    for days, (network, controls) in product((sets.planning, sets.full), states):
        for at, label in enumerate(zip(days.day_type, days.name, strict=True)):
            if label in labels and days.p_kw.shape[1] == len(drawn_kw):
                flow = solve_power_flow(network, controls.injections(days).days([at]))
                if np.allclose(flow.connection_kw[0], drawn_kw, rtol=1e-6, atol=1e-3, equal_nan=True):
                    return days.bus, states[-1][1].injections(days).days([at])
    raise InputError(f"The study does not give the result's scenarios. {_REMEDY}")


def _relief(
    entries: Sequence[Unserved], schedules: Schedules, row: int, times: tuple[str, ...]
) -> tuple[list[str], np.ndarray]:
    """The buses, and kW + j kvar [step, bus]."""
    label = schedules.day_type[row], schedules.scenario[row]
    entries = [entry for entry in entries if (entry.day_type, entry.scenario) == label]
    buses = list(dict.fromkeys(entry.bus for entry in entries))
    shed = np.zeros((len(times), len(buses)), complex)
    for entry in entries:
        shed[times.index(entry.time), buses.index(entry.bus)] += complex(entry.p_kw, entry.q_kvar)
    return buses, shed
