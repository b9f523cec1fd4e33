"""Whether the grid can carry what the day-ahead plan promises."""

from collections.abc import Iterator

import numpy as np

from essplan.model.network import Network
from essplan.model.result import Schedules
from essplan.model.scenarios import Scenarios, step_times

_ROUNDING = 1e-3  # relative


def plan_past_rating(network: Network, scenarios: Scenarios, schedules: Schedules) -> Iterator[str]:
    """A warning if a plan is past what the branches at the connection point carry together."""
    plan_kw = schedules.plans_by_scenario()
    out, back = (_carried_kva(network, scenarios, schedules, is_export) for is_export in (False, True))
    row, step = np.unravel_index(np.maximum(plan_kw / out, -plan_kw / back).argmax(), plan_kw.shape)
    carried_kva = out if plan_kw[row, step] > 0 else back
    if abs(promised_kw := plan_kw[row, step]) > carried_kva * (1 + _ROUNDING):
        day = "" if schedules.scenario_plan_kw is None else f", day {schedules.scenario[row]},"
        flow = "import" if promised_kw > 0 else "export"
        stage = "" if schedules.year is None else f" in the stage from year {schedules.year}"
        stage += f" of future {schedules.future!r}" if schedules.future else ""
        yield (
            f"The dispatch plan is past a rating{stage}: on day type {schedules.day_type[row]}{day} at "
            f"{step_times(plan_kw.shape[1])[step]} it promises an {flow} of {abs(promised_kw):,.0f} kW, and "
            f"the feeder carries {carried_kva:,.0f} kVA. Cap the plan at the rating before handing it in."
        )


def _carried_kva(network: Network, scenarios: Scenarios, schedules: Schedules, is_export: bool) -> float:
    nodes = network.nodes(scenarios.bus)
    batteries = network.nodes(battery.bus for battery in schedules.batteries)
    carried = np.zeros(len(network.parent))
    carried[nodes] = carried[batteries] = (
        np.inf
    )  # Only a rating bounds what a bus with power may be promised.
    carried[0] = np.abs(scenarios.p_kw[:, :, nodes == 0]).sum(axis=2).max()
    carried[0] += sum(
        b.power_kva for b, node in zip(schedules.batteries, batteries, strict=True) if node == 0
    )
    for node in range(len(carried) - 1, 0, -1):
        rating_kva = min(network.rating_top[node], network.rating_bottom[node]) * np.sqrt(network.v_slack)
        rating_kva *= network.back_rating_share[node] if is_export else 1.0
        carried[network.parent[node]] += min(carried[node], rating_kva)
    return float(carried[0]) or np.inf
