"""The scenarios of each stage of a study."""

from collections.abc import Callable
from dataclasses import dataclass

from essplan.assessment.breach import check_grown_flow
from essplan.model.growth import StageYears, grows
from essplan.model.study import Study, study_stages
from essplan.planning.protocol import StageDays
from essplan.scenarios.growth import grown
from essplan.scenarios.prepare import ScenarioSets, prepare_scenarios


@dataclass(frozen=True)
class StageSets:
    years: StageYears
    study: Study  # grown, and with the day types of `sets`
    sets: ScenarioSets
    span: StageYears
    future: str | None = None
    probability: float = 1.0

    @property
    def planned_on(self) -> StageDays:
        return StageDays(self.years, self.study, self.sets.planning, self.span, self.future, self.probability)


def prepare_stages(
    study: Study,
    workers: int,
    sets: ScenarioSets | None = None,
    out_of_time: Callable[[], bool] = lambda: False,
) -> list[StageSets]:
    """`sets` are those of today's prosumption, if the caller has them."""
    stages = []
    for years in study_stages(study):
        then = grown(study, years.last)
        if sets is None or grows(study.growth):
            sets = prepare_scenarios(then, workers, out_of_time)
        if grows(study.growth):
            check_grown_flow(then, sets.planning, years.last, workers)
        stages.append(StageSets(years, sets.applied_to(then), sets, years))
    return stages
