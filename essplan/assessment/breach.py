"""Which limit breaks first with nothing built: where, in which year, how far and for how long."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from math import ceil
from typing import Literal

import numpy as np

from essplan.assessment.yearly_limits import YearlyLimits
from essplan.model import checks
from essplan.model.business_case import FirstBreach
from essplan.model.errors import InputError
from essplan.model.futures import Outlook
from essplan.model.growth import additions_in, grows, prosumption_key, years_of_extremes
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study, study_outlooks, study_stages
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import ar_opf_bounds, solve_power_flow
from essplan.powerflow.screening import scenarios_over_limits
from essplan.scenarios.prepare import ScenarioSets

_LIMITS: tuple[Literal["loading", "min_voltage", "max_voltage"], ...] = (
    "loading",
    "min_voltage",
    "max_voltage",
)
_TOLERANCE = np.array([[0.01], [1e-6], [1e-6]])  # in percent, and in per unit
_SIGN = np.array([[1.0], [-1.0], [1.0]])
_VALUES_AT_ONCE = 2**20


def first_breach(
    study: Study, sets: ScenarioSets, workers: int, limits: YearlyLimits | None = None
) -> FirstBreach | None:
    """Without growth, on the scenarios that `sets` plans on. With growth, on each year's full set.

    With futures, in the one that breaks a limit first.
    """
    outlooks = study_outlooks(study)
    if all(prosumption_key(one.growth, ceil(study.economics.years) - 1) is None for one in outlooks):
        return _breach(study, sets.full, sets.planning, sets.days_per_year, 0, workers)
    limits = limits or YearlyLimits(study, workers)
    for stage in study_stages(study):
        breaking = [
            outlook
            for outlook in outlooks
            if any(limits.is_broken(outlook, year) for year in years_of_extremes(outlook.growth, stage))
        ]
        for year, outlook in product(range(stage.start, stage.last + 1), breaking):
            if not limits.is_broken(outlook, year):
                continue
            days = limits.days(outlook, year)
            if found := _breach(study, days, days, study.days_per_year, year, workers):
                is_common = len({prosumption_key(one.growth, year) for one in outlooks}) == 1
                return found if is_common else replace(found, future=outlook.name)
    return None


def check_grown_flow(study: Study, days: Scenarios, outlook: Outlook, year: int, workers: int) -> None:
    """Refuses growth that today's grid cannot carry at any voltage. `days` are those of `year`."""
    network = study.grid.network
    source = LocalControls.of(study, days).injections(days)
    unsolved = np.isnan(solve_power_flow(network, source, workers=workers).losses_kw)
    for scenario, step in np.argwhere(unsolved)[:1]:
        future = f" of future {outlook.name!r}" if outlook.name else ""
        causes = []
        if grows(outlook.growth):
            causes.append("growth.load_per_year and growth.generation_per_year, where 0.03 is 3%")
        if additions := dict.fromkeys(one.name for one in additions_in(outlook.growth, year)):
            causes.append(f"the bus and the kw of addition {checks.listed(additions, 4)}")
        raise InputError(
            f"The AC power flow has no solution in year {year}{future}: on day type "
            f"{days.day_type[scenario]} the prosumption grows to {days.p_kw[scenario, step].sum():,.0f} kW, "
            f"which today's grid cannot carry. Check {', and '.join(causes)}, or shorten economics.years."
        )


def _breach(
    study: Study,
    full: Scenarios,
    days: Scenarios,
    days_per_year: Mapping[str, float],
    year: int,
    workers: int,
) -> FirstBreach | None:
    network, drawn = study.grid.network, LocalControls.of(study, full).injections(days)
    rows = scenarios_over_limits(network, drawn, workers)
    low, high = network.kept_limits_pu
    allowed = np.array([np.full_like(low, 100.0), low, high])  # [limit, node]
    hours, worst = np.zeros_like(allowed), np.zeros_like(allowed)
    step_hours = np.array([days_per_year[day] for day in days.day_type]) * days.probability * days.step_hours
    at_once = max(1, _VALUES_AT_ONCE // (days.p_kw.shape[1] * len(low)))
    for part in (rows[first : first + at_once] for first in range(0, len(rows), at_once)):
        state = ar_opf_bounds(network, drawn.days(part), workers=workers)
        for limit, values in enumerate((state.loading_percent, state.voltage_pu, state.voltage_pu)):
            excess = np.nan_to_num(_SIGN[limit] * (values - allowed[limit]))
            hours[limit] += (step_hours[part, None] * (excess > _TOLERANCE[limit]).sum(axis=1)).sum(axis=0)
            worst[limit] = np.maximum(worst[limit], excess.max(axis=(0, 1)))
    if not hours.any():
        return None
    limit, node = max(np.argwhere(hours).tolist(), key=lambda at: (hours[*at], worst[*at] / allowed[*at]))
    return FirstBreach(
        year=year,
        limit=_LIMITS[limit],
        place=f"bus {network.bus[node]}" if limit else network.branch[node],
        value=float(allowed[limit, node] + _SIGN[limit, 0] * worst[limit, node]),
        allowed=float(allowed[limit, node]),
        hours_per_year=float(hours[limit, node]),
        limits_broken=int(np.count_nonzero(hours)),
    )
