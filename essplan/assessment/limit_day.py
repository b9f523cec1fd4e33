"""The day on which the first limit to break is furthest past it, before and after what is built."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from essplan.assessment.operation import as_operated
from essplan.model.arrays import Floats
from essplan.model.business_case import FirstBreach, LimitDay
from essplan.model.network import Network
from essplan.model.offers.built import built_study, standing_in
from essplan.model.result import Result
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import Injections, ar_opf_bounds, solve_power_flow
from essplan.scenarios.prepare import ScenarioSets


def limit_day(study: Study, result: Result, breach: FirstBreach, sets: Sequence[ScenarioSets]) -> LimitDay:
    """`sets` are each stage's scenarios."""
    today, stage = study.grid.network, _telling_stage(result, breach)
    days, schedules = sets[stage].planning, result.stage_schedules[stage]
    places = today.branch if breach.limit == "loading" else [f"bus {bus}" for bus in today.bus]
    node = places.index(breach.place)
    drawn = LocalControls.of(study, sets[stage].full).injections(days)
    row = _hardest_row(today, drawn, node, breach)
    built = built_study(
        study, standing_in(study, result.reinforcements, schedules.year or 0, schedules.future)
    )

    def through_the_day(network: Network, injections: Injections) -> Floats:
        state = ar_opf_bounds(network, injections)
        return (state.loading_percent if breach.limit == "loading" else state.voltage_pu)[0, :, node].copy()

    later = LocalControls.of(built, sets[stage].full).injections(days)
    return LimitDay(
        stage=stage,
        scenario=row,
        before=through_the_day(today, drawn.days([row])),
        after=through_the_day(built.grid.network, as_operated(today, later, schedules).days([row])),
    )


def _telling_stage(result: Result, breach: FirstBreach) -> int:
    """The last in which storage holds the limit before any wires do; else the last of all."""
    cases = result.stage_schedules
    future = breach.future or max(cases, key=lambda days: days.future_probability).future
    wired = min((one.year for one in result.reinforcements if one.future in (None, future)), default=np.inf)
    later = [
        (at, days, ceil(days.end_year or 1) - 1)
        for at, days in enumerate(cases)
        if days.future == future and (days.end_year or 1) > breach.year
    ]
    # The first is planned on a year before its end where the breach eases with time.
    if (later[0][1].prosumption_year or 0) < later[0][2]:
        return later[0][0]
    return max((at for at, days, last in later if days.batteries and last < wired), default=later[-1][0])


def _hardest_row(network: Network, days: Injections, node: int, breach: FirstBreach) -> int:
    """Without controls, the lossless flow ranks days well enough, and takes no power flow of them all."""
    if network.has_controls or days.inverters or days.slack_pu is not None:
        flows = (solve_power_flow(network, days.days([row])) for row in range(len(days.p_kw)))
        stresses = (
            {
                "loading": f.max_loading_percent,
                "min_voltage": -f.min_voltage_pu,
                "max_voltage": f.max_voltage_pu,
            }
            for f in flows
        )
        return int(np.argmax([by_limit[breach.limit][node] for by_limit in stresses]))
    parents, on_path, at = network.parent.tolist(), np.zeros(len(network.parent)), node
    while at > 0:
        on_path[at], at = 1.0, parents[at]
    is_loading = breach.limit == "loading"
    # What a node's draw adds to the branch's flow, or to the voltage drop at the bus.
    weight = (
        (np.arange(len(parents)) == node) * (1 + 1j) if is_loading else on_path * (network.r + 1j * network.x)
    )
    for child in range(1, len(parents)):
        weight[child] += weight[parents[child]]
    weight = weight[days.column_node]
    p, q = days.p_kw @ weight.real, days.q_kvar @ weight.imag
    stress = np.hypot(p, q) if is_loading else (p + q) * (1 if breach.limit == "min_voltage" else -1)
    return int(stress.max(axis=1).argmax())
