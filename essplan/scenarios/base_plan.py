"""The day-ahead plan before any offset.

It is the day type's mean AC import without storage. A day that has its own forecast is planned on the AC
import of that forecast, plus the day type's mean error. A one-cost study must give its stage's `controls`.
"""

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.network import Network
from essplan.model.scenarios import Scenarios, step_times
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow
from essplan.scenarios.days import mean


def base_plan_kw(
    network: Network,
    scenarios: Scenarios,
    import_kw: Floats,
    workers: int = 1,
    controls: LocalControls | None = None,
) -> Floats:
    """[scenario, step]. `import_kw` is the AC import without storage."""
    shift_kw = forecast_shift_kw(network, scenarios, workers, controls)
    return day_type_mean(scenarios, import_kw) + (0.0 if shift_kw is None else shift_kw)


def forecast_shift_kw(
    network: Network, scenarios: Scenarios, workers: int = 1, controls: LocalControls | None = None
) -> Floats | None:
    """[scenario, step]: each day's own plan less its day type's mean plan. None without forecasts."""
    import_kw = forecast_import_kw(network, scenarios, workers, controls)
    return None if import_kw is None else import_kw - day_type_mean(scenarios, import_kw)


def forecast_import_kw(
    network: Network, scenarios: Scenarios, workers: int = 1, controls: LocalControls | None = None
) -> Floats | None:
    """[scenario, step]: the AC import of each day's own forecast. None without forecasts."""
    p_kw, q_kvar = scenarios.forecast_p_kw, scenarios.forecast_q_kvar
    if p_kw is None or q_kvar is None:
        return None
    controls = controls or LocalControls(bus=scenarios.bus, column_node=network.nodes(scenarios.bus))
    drawn = controls.injections(scenarios, forecast=True)
    import_kw = solve_power_flow(network, drawn, workers=workers).connection_kw
    for row, step in np.argwhere(np.isnan(import_kw))[:1]:
        raise InputError(
            f"The AC power flow has no solution for the forecast of day {scenarios.name[row]} at "
            f"{step_times(p_kw.shape[1])[step]}: the feeder cannot carry {p_kw[row, step].sum():,.0f} kW. "
            "Check the units of the powers and their forecasts, the impedances and grid.nominal_kv."
        )
    return import_kw


def forecast_total_kw(scenarios: Scenarios) -> Floats:
    """[scenario, step]: the sum of each day's own forecast over the buses. Zero without forecasts."""
    p_kw = scenarios.forecast_p_kw
    return np.zeros(scenarios.p_kw.shape[:2]) if p_kw is None else np.asarray(p_kw.sum(axis=2))


def forecast_losses_kw(network: Network, scenarios: Scenarios) -> Floats:
    """[scenario, step]: the grid's losses under each day's own forecast. Zero without forecasts."""
    import_kw, total_kw = forecast_import_kw(network, scenarios), forecast_total_kw(scenarios)
    return total_kw if import_kw is None else import_kw - total_kw


def has_no_errors(study: Study) -> bool:
    """Whether every day comes just as it was forecast."""
    if (errors := study.uncertainty) is not None:
        return not (errors.load_sigma or errors.pv_sigma or errors.generation_sigma)
    forecast_kw = getattr(study.prosumption, "forecast_p_kw", None)
    return forecast_kw is not None and all(map(np.allclose, forecast_kw, study.prosumption.p_kw))


def day_type_mean(scenarios: Scenarios, values: Floats) -> Floats:
    """[scenario, step]: the expectation of `values` over each scenario's day type."""
    labels, means = np.array(scenarios.day_type), np.empty_like(values)
    for day_type in dict.fromkeys(scenarios.day_type):
        rows = labels == day_type
        means[rows] = mean(values[rows], scenarios.probability[rows])
    return means
