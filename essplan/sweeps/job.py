"""One study of a sweep, and the scenarios that it shares with others."""

import logging
from dataclasses import dataclass, replace
from threading import Event, Lock
from time import perf_counter
from typing import Any
from weakref import WeakValueDictionary

from essplan.execution.options import Options
from essplan.model.history import History
from essplan.model.progress import Progress
from essplan.model.scenarios import Forecast, Scenarios
from essplan.model.study import Study
from essplan.planning.pipeline import run_study
from essplan.planning.protocol import WarmStart
from essplan.scenarios.prepare import ScenarioSets, prepare_scenarios
from essplan.sweeps.outcome import Outcome

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class RowJob:
    """Small enough to travel with each row: it names the prosumption only by its digest."""

    study_fields: dict[str, Any]  # all others
    shares: str  # that digest
    scenarios: str  # the digest of all that the scenarios are made from
    start: WarmStart | None
    options: Options

    def run(self, shared: "Workbench", stop: Event | None = None) -> Outcome:
        return shared.run(self, stop)


class _Abandoned(Exception):
    """The run has stopped, and has no use for half a plan."""


def until_stopped(options: Options, stop: Event | None) -> Options:
    """With these, a plan is abandoned once `stop` is set."""

    def watch(_: Progress) -> None:
        if stop is not None and stop.is_set():
            raise _Abandoned

    return replace(options, progress=watch)


class Workbench:
    """Plans jobs on one prosumption, from any number of threads. It keeps the scenarios last used."""

    def __init__(self, prosumption: Scenarios | Forecast, workers: int) -> None:
        self._prosumption, self._workers = prosumption, workers
        self._lock = Lock()
        self._shelves: WeakValueDictionary[str, _Shelf] = WeakValueDictionary()
        self._last: _Shelf | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._prosumption, self._workers)

    def run(self, job: RowJob, stop: Event | None = None) -> Outcome:
        began = perf_counter()
        with self._lock:
            shelf = self._last = self._shelves.setdefault(job.scenarios, _Shelf())
        try:
            study = Study(**job.study_fields, prosumption=self._prosumption)
            # Each stage has its own sets, and those of a one-cost history follow the limits and the prices.
            has_own = study.growth or (study.model == "one_cost" and isinstance(study.prosumption, History))
            sets = None if has_own else shelf.sets(study, self._workers)
            result = run_study(
                study, until_stopped(job.options, stop), sets=sets, start=job.start, needs_headroom=False
            )
        except Exception as error:
            logger.debug("A study of the sweep ended without a plan.", exc_info=True)
            return Outcome.of_error(error)
        return Outcome.of_result(result, perf_counter() - began)


class _Shelf:
    """Scenarios that the first thread to ask prepares, while the others wait."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._sets: ScenarioSets | None = None

    def sets(self, study: Study, workers: int) -> ScenarioSets:
        with self._lock:
            if self._sets is None:
                self._sets = prepare_scenarios(study, workers)
            return self._sets
