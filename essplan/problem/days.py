"""The days that a case is planned on."""

from dataclasses import dataclass

from essplan.model.growth import StageYears
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study


@dataclass(frozen=True)
class StageDays:
    """One case: the days that stand for some years of one future. A study without growth has one.

    Cases come by future, then by year. Those with the same prosumption share `study` and `scenarios`.
    """

    years: StageYears  # the stage, at whose start things are bought
    study: Study  # with the prosumption of one year of `span`, on today's grid
    scenarios: Scenarios
    span: StageYears  # the years of the stage that these days stand for
    future: str | None = None  # None in a study without futures
    probability: float = 1.0  # of the future
    full: Scenarios | None = None  # that `scenarios` were reduced from. The local controls are set on them.
