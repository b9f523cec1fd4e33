"""The scenarios of each case of a study: each span of years, in each future."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from essplan.assessment.breach import check_grown_flow
from essplan.assessment.yearly_limits import YearlyLimits, spans
from essplan.model.futures import Outlook
from essplan.model.growth import StageYears, prosumption_key
from essplan.model.study import Study, study_outlook, study_outlooks, study_stages
from essplan.problem.days import StageDays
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
        return StageDays(
            self.years,
            self.study,
            self.sets.planning,
            self.span,
            self.future,
            self.probability,
            self.sets.full,
        )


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
        self.limits = YearlyLimits(study, workers)
        self._made: dict[Hashable, tuple[Study, ScenarioSets]] = {}

    def all(self) -> list[StageSets]:
        """By future, then by year."""
        return [
            case
            for outlook in study_outlooks(self._study)
            for stage in study_stages(self._study)
            for case in self._of_stage(outlook, stage, self._years_to_plan(outlook, stage))
        ]

    def with_years_as_built(self, cases: Sequence[StageSets], built: Sequence[Study]) -> list[StageSets]:
        """Adds the years that break a limit only on the grid as built, as a raised tap may make them."""
        widened = []
        pairs = zip(cases, built, strict=True)
        for (future, stage), group in groupby(pairs, lambda pair: (pair[0].future, pair[0].years)):
            own, studies = zip(*group, strict=True)
            outlook, planned = study_outlook(self._study, future), {case.year: case for case in own}
            years = self.limits.years_to_plan(outlook, stage, list(planned), studies[0])
            widened += [
                replace(planned.get(case.year, case), span=case.span)  # It keeps the scenarios added.
                for case in self._of_stage(outlook, stage, years)
            ]
        return widened

    def _years_to_plan(self, outlook: Outlook, stage: StageYears) -> list[int]:
        self._prosumption(outlook, stage.last)
        if self._out_of_time():
            return [stage.last]
        return self.limits.years_to_plan(outlook, stage, [stage.last])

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
            if key is not None and np.isinf(self.limits.at(outlook, year, days=sets.full).excess).any():
                check_grown_flow(then, sets.planning, outlook, year, self._workers)
            self._made[key] = sets.applied_to(then), sets
        return self._made[key]
