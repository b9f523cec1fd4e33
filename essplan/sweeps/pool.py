"""The jobs that are running at a place."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from threading import Event
from typing import Any, Generic, Self, TypeVar

from essplan.sweeps.places import Job, JobLost, Place

Label = TypeVar("Label")
Answer = TypeVar("Answer")

_LOOK_SECONDS = 1.0  # between two looks for new workers
_MOST_AT_ONCE = 100_000  # Threads start only as they are needed.


class Pool(Generic[Label, Answer]):
    """Leaving the block abandons the jobs that still run. `of_error` answers for a job that is lost."""

    def __init__(self, place: Place, of_error: Callable[[Exception], Answer]) -> None:
        self._place, self._of_error = place, of_error
        self._running: dict[Future[Answer], Label] = {}
        self._stop, self._threads = Event(), ThreadPoolExecutor(_MOST_AT_ONCE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()

    @property
    def running(self) -> list[Label]:
        return list(self._running.values())

    def start(self, label: Label, job: Job[Answer], shared: Any) -> None:
        self._running[self._threads.submit(self._place.run, job, shared, self._stop)] = label

    def ended(self) -> Iterator[tuple[Label, Answer]]:
        """Waits a moment for some to end."""
        for future in wait(self._running, _LOOK_SECONDS, FIRST_COMPLETED).done:
            try:
                answer = future.result()
            except JobLost as error:
                answer = self._of_error(error)
            yield self._running.pop(future), answer
