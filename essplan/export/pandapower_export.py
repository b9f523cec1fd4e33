"""The way back: a result's storage, and one of the days that it was planned on, in the user's net."""

from itertools import product
from typing import Any

import numpy as np

from essplan.io.grids.pandapower_copy import Day, copy_with_day
from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.grid.options import Option, reinforced
from essplan.model.offers.built import standing_in, standing_options
from essplan.model.result import Result, Schedules
from essplan.model.scenarios import step_times
from essplan.model.study import Study, study_options, study_stages
from essplan.powerflow.flows import power_flow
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
) -> Any:
    """A copy of `net` with what the result builds, running as planned in one scenario: by default the first.

    The scenario's prosumption takes the place of the net's own. `runpp` solves the step that starts at
    `time`, and `run_timeseries` the whole day. `year` chooses the stage: by default the last. A
    study with futures needs `future`.
    """
    checks.instance(study, "study", Study)
    checks.instance(result, "result", Result)
    prosumption_year, schedules = _stage(study, result, year, future)
    options = _built_options(study, result, schedules)
    row = _row(schedules, day_type, scenario)
    times = step_times(schedules.plan_kw.shape[1])
    step = times.index(checks.one_of(time, "time", times))
    buses, p_kw, q_kvar = _prosumption(grown(study, prosumption_year, future), options, schedules, row)
    shed_at, shed = _unserved(schedules, row, times)
    capacity = np.array([battery.energy_kwh or np.inf for battery in schedules.batteries])
    initial = [study.storage.at(battery.bus).initial_soe for battery in schedules.batteries]
    day = Day(
        loads=[
            *((f"prosumption at bus {bus}", bus) for bus in buses),
            *((f"unserved at bus {bus}", bus) for bus in shed_at),
        ],
        load_kw=np.hstack([p_kw, -shed.real]),
        load_kvar=np.hstack([q_kvar, -shed.imag]),
        batteries=schedules.batteries,
        battery_kw=schedules.p_kw[row],
        battery_kvar=schedules.q_kvar[row],
        soe_percent=100 * np.vstack([initial, schedules.energy_kwh[row, :-1] / capacity]),
    )
    return copy_with_day(net, study.grid, options, day, step)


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


def _built_options(study: Study, result: Result, schedules: Schedules) -> list[Option]:
    offered = {option.name: option for option in study_options(study)}
    if unknown := [built.name for built in result.reinforcements if built.name not in offered]:
        raise InputError(f"The study does not offer the result's option {checks.listed(unknown)}. {_REMEDY}")
    return standing_options(
        study, standing_in(study, result.reinforcements, schedules.year or 0, schedules.future)
    )


def _row(schedules: Schedules, day_type: object, scenario: object) -> int:
    day = schedules.day_types[0] if day_type is None else checks.name(day_type, "day_type")
    checks.one_of(day, "day_type", schedules.day_types)
    rows = {name: row for row, name in enumerate(schedules.scenario) if schedules.day_type[row] == day}
    name = next(iter(rows)) if scenario is None else checks.name(scenario, "scenario")
    return rows[checks.one_of(name, f"The scenario of day type {day!r}", rows)]


def _prosumption(
    study: Study, options: list[Option], schedules: Schedules, row: int
) -> tuple[tuple[str, ...], Floats, Floats]:
    """A result does not hold it, so it is made again, and known by the power that it draws."""
    sets = prepare_scenarios(study)
    drawn_kw = schedules.connection_without_storage_kw[row]
    name = schedules.scenario[row]
    labels = {(schedules.day_type[row], spelling) for spelling in (name, name.rstrip("+"))}
    networks = [study.grid.network, *([reinforced(study.grid, options).network] if options else [])]
    for days, network in product((sets.planning, sets.full), networks):
        for at, label in enumerate(zip(days.day_type, days.name, strict=True)):
            if label in labels and days.p_kw.shape[1] == len(drawn_kw):
                flow = power_flow(network, days.p_kw[[at]], days.q_kvar[[at]], network.nodes(days.bus))
                if np.allclose(flow.connection_kw[0], drawn_kw, rtol=1e-6, atol=1e-3, equal_nan=True):
                    return days.bus, days.p_kw[at], days.q_kvar[at]
    raise InputError(f"The study does not give the result's scenarios. {_REMEDY}")


def _unserved(schedules: Schedules, row: int, times: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    """The buses, and kW + j kvar [step, bus]."""
    label = schedules.day_type[row], schedules.scenario[row]
    entries = [entry for entry in schedules.unserved if (entry.day_type, entry.scenario) == label]
    buses = list(dict.fromkeys(entry.bus for entry in entries))
    shed = np.zeros((len(times), len(buses)), complex)
    for entry in entries:
        shed[times.index(entry.time), buses.index(entry.bus)] += complex(entry.p_kw, entry.q_kvar)
    return buses, shed
