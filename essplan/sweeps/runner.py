"""The sweep's loop: a row begins once the rows that it starts from have ended."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, fields, replace

from essplan.execution.options import Options
from essplan.model.errors import InputError
from essplan.model.study import Study, reads_generation
from essplan.planning.protocol import WarmStart
from essplan.sweeps import earlier_releases
from essplan.sweeps.fingerprint import StudyPrints, fingerprint
from essplan.sweeps.job import RowJob, Workbench
from essplan.sweeps.journal import Journal
from essplan.sweeps.outcome import Outcome
from essplan.sweeps.places import Place
from essplan.sweeps.points import Point
from essplan.sweeps.pool import Pool

_MAKES_SCENARIOS = ("prosumption", "days_per_year", "uncertainty", "reduction")
_SORTS_OBSERVED_DAYS = ("grid", "inverters", "model")  # They decide which days are near a limit.


@dataclass(frozen=True)
class _Work:
    point: Point
    study: Study
    digests: dict[str, str]
    key: str  # the digest of its input and its start


class Runner:
    def __init__(
        self, points: Sequence[Point], variant: Callable[[Point], Study], options: Options, journal: Journal
    ) -> None:
        self._points, self._variant, self._options, self._journal = points, variant, options, journal
        self._prints = StudyPrints()
        self._older_keys = None if journal.is_empty() else earlier_releases.JournalKeys(options)
        self._starts: dict[int, WarmStart | None] = {}  # of each row that has ended
        self._ready: list[Point] = []  # a heap
        self._waiting: dict[int, list[Point]] = defaultdict(list)  # by the row that they wait for
        self._company: Counter[int] = Counter()  # each family's rows that are ready or running

    def recall(self) -> Iterator[tuple[Point, Outcome]]:
        """The rows that an earlier run has ended, with the same input."""
        for point in () if self._journal.is_empty() else self._points:
            if not self._waits(point) and isinstance(found := self._look_up(point), Outcome):
                self._starts[point.row] = found.start
                yield point, found

    def solve(self, place: Place) -> Generator[tuple[Point, Outcome], None, None]:
        """The other rows, each as it ends. Closing the iterator abandons those that are running."""
        for point in self._points:
            if point.row not in self._starts:
                self._queue(point)
        with Pool[_Work, Outcome](place, Outcome.of_error) as pool:
            while self._ready or pool.running:
                while self._ready and _has_room(place, self._ready[0], pool.running):
                    point = heapq.heappop(self._ready)
                    if isinstance(work := self._look_up(point), Outcome):
                        yield self._ended(point, work)
                    else:
                        job = self._job(work, place.threads(self._company[point.family]))
                        pool.start(work, job, Workbench(work.study.prosumption, place.threads(1)))
                for work, outcome in pool.ended():
                    self._journal.remember(
                        work.key, outcome.status, outcome.cells["seconds"], outcome.as_json()
                    )
                    yield self._ended(work.point, outcome)

    def _waits(self, point: Point) -> bool:
        return point.parent is not None and point.parent not in self._starts

    def _start_of(self, point: Point) -> WarmStart | None:
        return None if point.parent is None else self._starts[point.parent]

    def _queue(self, point: Point) -> None:
        if point.parent is not None and self._waits(point):
            self._waiting[point.parent].append(point)
        else:
            heapq.heappush(self._ready, point)
            self._company[point.family] += 1

    def _ended(self, point: Point, outcome: Outcome) -> tuple[Point, Outcome]:
        self._starts[point.row] = outcome.start
        self._company[point.family] -= 1
        for child in self._waiting.pop(point.row, ()):
            self._queue(child)
        return point, outcome

    def _look_up(self, point: Point) -> Outcome | _Work:
        try:
            study = self._variant(point)
        except (InputError, MemoryError) as error:
            return Outcome.of_error(error)
        digests, start = self._prints.of(study), self._start_of(point)
        # A given efficiency of 1 has the digest of the default, which stands for the storage's own.
        key = self._journal.key(study.validation._has_efficiency, digests, start)
        if known := self._journal.recall(key):
            return Outcome.of_json(known)
        for older_key in self._older_keys.of(study, start) if self._older_keys else ():
            if known := self._journal.recall(older_key):
                return Outcome.of_json([earlier_releases.with_caution(known[0]), known[1]])
        return _Work(point, study, digests, key)

    def _job(self, work: _Work, threads: int) -> RowJob:
        names = [field.name for field in fields(Study) if field.name != "prosumption"]
        observed = getattr(work.study.prosumption, "forecast_p_kw", None) is not None
        makes_scenarios = _MAKES_SCENARIOS + (_SORTS_OBSERVED_DAYS if observed else ())
        return RowJob(
            study_fields={name: getattr(work.study, name) for name in names},
            shares=work.digests["prosumption"],
            scenarios=fingerprint(
                [work.digests[name] for name in makes_scenarios], reads_generation(work.study)
            ),
            start=self._start_of(work.point),
            options=replace(self._options, workers=threads),
        )


def _has_room(place: Place, point: Point, running: Sequence[_Work]) -> bool:
    """A family's scenarios may take much of the memory."""
    return place.has_room(len(running), is_alike=all(work.point.family == point.family for work in running))
