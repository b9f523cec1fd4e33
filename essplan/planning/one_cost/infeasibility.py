"""Says where and when a one-cost study's limits cannot be met."""

import numpy as np

from essplan.model.errors import InfeasibleError
from essplan.planning.one_cost.accounts import injections
from essplan.planning.one_cost.operation import Breach
from essplan.planning.one_cost.pricing import Priced
from essplan.powerflow.flows import solve_power_flow
from essplan.powerflow.slopes import CURRENT, MIN_VOLTAGE


def refuse_breach(priced: Priced, *, is_planned: bool) -> None:
    if priced.breach is None:
        return
    has_options = bool(priced.sizing.problem.options)
    what = "plan" if has_options or not priced.sizing.problem.study.candidates else "storage"
    opening = (
        f"No {what} that the study allows was found to keep the grid's limits"
        if is_planned
        else f"This {what} cannot keep the grid's limits"
    )
    more = "offer more or stronger options" if what == "plan" else "allow larger storage or other candidates"
    raise InfeasibleError(
        f"{opening}, even with all the shedding and curtailing that is allowed. At best, "
        f"{_in_words(priced, priced.breach)}. Check that limit{f', or {more}' if is_planned else ''}."
    )


def refuse_missed_cap(priced: Priced) -> None:
    if not priced.misses_cap:
        return
    cap = priced.sizing.problem.study.economics.max_dispatch_error_mwh_per_year
    error = max(priced.shared[fleet.error] for fleet in priced.sizing.fleets) / 1000
    raise InfeasibleError(
        "No storage that the study allows was found to meet "
        f"economics.max_dispatch_error_mwh_per_year = {cap:g}. The best leaves {error:.4g} MWh a year, and "
        "less would cost far more than shedding load. Raise the cap, or allow larger storage or more "
        "candidates."
    )


def _in_words(priced: Priced, breach: Breach) -> str:
    assert priced.solution is not None
    fleet, node = priced.sizing.fleets[breach.case], breach.node
    network, when = fleet.case.network, fleet.case.when(*divmod(breach.snapshot, fleet.case.steps))
    drawn = injections(fleet, priced.solution.operations[breach.case]).take(np.array([breach.snapshot]))
    flow = solve_power_flow(network, drawn)
    if breach.kind == CURRENT:
        return f"{network.branch[node]} is at {flow.max_loading_percent[node]:.1f}% of its rating, on {when}"
    is_low = breach.kind == MIN_VOLTAGE
    limit = np.sqrt((network.v_min if is_low else network.v_max)[node]) * network.voltage_scale[node]
    kept = network.kept_limits_pu[0 if is_low else 1, node]
    band = f" ({kept:.5g} with its regulator's dead band)" if abs(kept - limit) > 1e-9 else ""
    return (
        f"bus {network.bus[node]} is at {flow.min_voltage_pu[node]:.5f} pu, "
        f"{'under its min' if is_low else 'over its max'}_voltage_pu of {limit:.5g}{band}, on {when}"
    )
