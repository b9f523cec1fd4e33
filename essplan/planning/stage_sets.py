"""The scenarios of each case of a study: each span of years, in each future."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from essplan.assessment.breach import check_grown_flow, first_breach
from essplan.assessment.yearly_limits import YearlyLimits, spans
from essplan.model.business_case import FirstBreach
from essplan.model.futures import Outlook
from essplan.model.growth import StageYears, prosumption_key, years_of_extremes
from essplan.model.study import Study, study_outlooks, study_stages
from essplan.planning.protocol import StageDays
from essplan.scenarios.growth import grown
from essplan.scenarios.prepare import ScenarioSets, prepare_scenarios


@dataclass(frozen=True)
class StageSets:
    """One case, as `StageDays` describes it."""

    years: StageYears
    study: Study  # grown, and with the day types of `sets`
    sets: ScenarioSets
    span: StageYears
    year: int  # whose prosumption it has
    future: str | None
    probability: float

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
    return Cases(study, workers, sets, out_of_time).all()


class Cases:
    """Makes the cases of one study. Those with the same prosumption share one study and one set of days."""

    def __init__(
        self, study: Study, workers: int, today: ScenarioSets | None, out_of_time: Callable[[], bool]
    ) -> None:
        self._study, self._workers, self._today, self._out_of_time = study, workers, today, out_of_time
        self._limits = YearlyLimits(study, workers)
        self._made: dict[Hashable, tuple[Study, ScenarioSets]] = {}

    def all(self) -> list[StageSets]:
        """By future, then by year."""
        return [
            case
            for outlook in study_outlooks(self._study)
            for stage in study_stages(self._study)
            for case in self._of_stage(outlook, stage, self._years_to_plan(outlook, stage))
        ]

    def first_breach(self, cases: Sequence[StageSets]) -> FirstBreach | None:
        return first_breach(self._study, cases[-1].sets, self._workers, self._limits)

    def _years_to_plan(self, outlook: Outlook, stage: StageYears) -> list[int]:
        self._prosumption(outlook, stage.last)
        if self._out_of_time() or len(years_of_extremes(outlook.growth, stage)) == 1:
            return [stage.last]
        return self._limits.years_to_plan(outlook, stage, [stage.last])

    def _of_stage(self, outlook: Outlook, stage: StageYears, years: Sequence[int]) -> list[StageSets]:
        return [
            StageSets(stage, *self._prosumption(outlook, year), span, year, outlook.name, outlook.probability)
            for year, span in zip(years, spans(stage, years), strict=True)
        ]

    def _prosumption(self, outlook: Outlook, year: int) -> tuple[Study, ScenarioSets]:
        key = prosumption_key(outlook.growth, year)
        if key not in self._made:
            then = grown(self._study, year, outlook.name)
            sets = self._today if key is None else None
            sets = sets or prepare_scenarios(then, self._workers, self._out_of_time)
            if key is not None and np.isinf(self._limits.excess(outlook, year, days=sets.full)).any():
                check_grown_flow(then, sets.planning, outlook, year, self._workers)
            self._made[key] = sets.applied_to(then), sets
        return self._made[key]
