"""Whether a planned grid with rings passes its outages. The plan does not build for them."""

from collections.abc import Sequence

from essplan.assessment.operation import as_operated
from essplan.assessment.outages import Outages, hardest_steps
from essplan.assessment.survey import survey
from essplan.model.grid.switching import ties
from essplan.model.outages import OutageCheck
from essplan.model.result import Result
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.loads import Loads
from essplan.scenarios.prepare import ScenarioSets


def outage_check(
    result: Result, built: Sequence[Study], sets: Sequence[ScenarioSets], workers: int
) -> OutageCheck | None:
    """In the hardest steps of each future's last stage, with the plan's own schedules. None with no ring."""
    if not ties(built[-1].grid):
        return None
    checked, failing = dict[str, None](), dict[str, None]()
    for at in {days.future: at for at, days in enumerate(result.stage_schedules)}.values():
        study, network = built[at], built[at].grid.network
        plain = LocalControls.of(study, sets[at].full).injections(sets[at].planning)
        loads = Loads.of(as_operated(network, plain, result.stage_schedules[at]))
        loads = loads.in_steps(hardest_steps(loads, survey(network, loads, workers)))
        outages = Outages(study.grid, study.outages, 1)
        intact = outages.intact_excess(loads)
        for outage in (one for one in outages if one.is_in_ring and one.branch not in failing):
            checked[outage.branch] = None
            choices = outages.restorations(outage)
            if not any(outages.verdict(one, loads, intact).excess <= 0 for one in choices):
                failing[outage.branch] = None
    return OutageCheck(checked=len(checked), failing=tuple(failing)) if checked else None
