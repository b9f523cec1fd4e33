"""The planned grid if nothing were shed or curtailed, so that no overload passes for cured by that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from essplan.assessment.operation import as_operated, rows_of
from essplan.assessment.weights import days_a_year, stage_shares
from essplan.model.result import Extremes, GridState, Result
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow
from essplan.scenarios.prepare import ScenarioSets


def with_uncut(
    result: Result, built: Sequence[Study], sets: Sequence[ScenarioSets], workers: int
) -> GridState:
    """`built` and `sets` are each stage's study as built, and its scenarios."""
    grid = result.grid
    if result.model == "two_block" or not any(days.unserved for days in result.stage_schedules):
        return grid
    low, high, loading = grid.min_voltage_pu, grid.max_voltage_pu, grid.max_loading_percent
    export_mwh = np.zeros(len(grid.bus))
    for study, stage, days, share in zip(
        built, sets, result.stage_schedules, stage_shares(result), strict=True
    ):
        network = study.grid.network
        plain = LocalControls.of(study, stage.full).injections(stage.planning)
        hours = share * stage.planning.step_hours * days_a_year(result, days)
        np.add.at(export_mwh, plain.column_node, hours @ np.maximum(-plain.p_kw, 0).sum(axis=1) / 1000)
        if rows := sorted(set(rows_of(days, days.unserved))):
            drawn = as_operated(network, plain, days, with_cuts=False).days(rows)
            flow = solve_power_flow(network, drawn, workers=workers)
            low, high = np.fmin(low, flow.min_voltage_pu), np.fmax(high, flow.max_voltage_pu)
            loading = np.fmax(loading, flow.max_loading_percent)
    uncut = Extremes(min_voltage_pu=low, max_voltage_pu=high, max_loading_percent=loading)
    return replace(grid, uncut=uncut, export_mwh_per_year=export_mwh)
