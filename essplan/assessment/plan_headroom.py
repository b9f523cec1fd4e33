"""What each bus could still take at the end of the horizon, without a plan and with it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from essplan.assessment.headroom import GENERATION, LOAD, headroom
from essplan.assessment.operation import as_operated
from essplan.model.arrays import Floats
from essplan.model.result import GridState, Headroom, Result
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.loads import Loads
from essplan.scenarios.prepare import ScenarioSets


def with_headroom(
    result: Result, today: Study, built: Sequence[Study], sets: Sequence[ScenarioSets], workers: int
) -> GridState:
    """`built` and `sets` are each stage's study as built, and its scenarios."""
    last_stages = {days.future: at for at, days in enumerate(result.stage_schedules)}
    before, after = [], []
    for at in last_stages.values():
        days, network = result.stage_schedules[at], built[at].grid.network
        planning, full = sets[at].planning, sets[at].full
        plain = LocalControls.of(today, full).injections(planning)
        before.append(headroom(today.grid.network, Loads.of(plain), workers).kw)
        if result.reinforcements or days.batteries or days.turned_down:
            plain = LocalControls.of(built[at], full).injections(planning)
            drawn = as_operated(network, plain, days, with_cuts=False)
            after.append(headroom(network, Loads.of(drawn), workers).kw)
        else:
            after.append(before[-1])
    return replace(result.grid, headroom_before=_least(before), headroom_after=_least(after))


def _least(by_future: Iterable[Floats]) -> Headroom:
    kw = np.min(list(by_future), axis=0)
    return Headroom(load_kw=kw[:, LOAD].copy(), generation_kw=kw[:, GENERATION].copy())
