"""Reports a run's progress, times its stages, and ends it when asked or when time is up."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from math import inf
from time import monotonic, perf_counter
from typing import TypeVar

import numpy as np

from essplan.model.errors import OutOfTime
from essplan.model.progress import Progress, ProgressCallback

_log = logging.getLogger(__name__)
_Step = TypeVar("_Step")

# A run may pass its time limit by the larger of these. At least half of it is for writing the result.
_GRACE_S, _GRACE_SHARE, _LEAST_KEPT_BACK = 2.0, 0.1, 0.5


class Stop(StrEnum):
    """Why a search ended unfinished. Each value completes the sentence "Unfinished, because"."""

    CANCELLED = "it was cancelled"
    INTERRUPTED = "it was interrupted"
    TIME_LIMIT = "the time limit passed"
    GAP_OPEN = "the gap did not close"
    LOSSES_UNSETTLED = "the loss deviations did not settle"
    SIZES_UNSETTLED = "the sizes or the loss deviations at one set of sites did not settle"
    NEGATIVE_LEG = "the conic form is not exact in a negative leg of a transformer; use the reduced engine"
    TOO_MANY_SETS = "too many sets of sites cost nearly the same; list fewer candidates"


class Stopped(Exception):
    """The search is to end with the best plan so far."""


class Watch:
    def __init__(self, callback: ProgressCallback | None = None, time_limit_s: float | None = None) -> None:
        self._callback = callback
        self._deadline = monotonic() + (inf if time_limit_s is None else time_limit_s)
        self._grace = max(_GRACE_S, _GRACE_SHARE * (time_limit_s or 0))
        self._kept_back = _LEAST_KEPT_BACK * self._grace
        self.stop: Stop | None = None  # set once the run is to end
        self._latest: Progress | None = None
        self._repeats = False
        self.has_plan = False  # whether a stop would have a plan to keep
        self.seconds = dict.fromkeys(("scenarios", "block1", "block2", "validation"), 0.0)

    @property
    def seconds_left(self) -> float:
        return min(max(self._deadline - monotonic(), 0.0), self.seconds_to_finish())

    def seconds_to_finish(self) -> float:
        """A search ends with `seconds_left`. The solves that make its answer whole may go on for this."""
        return max(self._deadline + self._grace - self._kept_back - monotonic(), 0.0)

    def keep_back(self, seconds: float) -> None:
        """Leaves this much of the time for describing and saving the answer."""
        self._kept_back = max(self._kept_back, seconds)

    def report_progress(self, progress: Progress) -> None:
        _log.debug("%s", progress)
        progress = self._latest = (self._repeats and self._latest) or progress
        self.has_plan |= progress.stage == "block2" and progress.upper_bound is not None
        answer = self._callback(progress) if self._callback is not None else None
        if isinstance(answer, bool | np.bool_) and answer:  # not the count that a file's write returns
            self.stop = self.stop or Stop.CANCELLED
        if not self.seconds_left:
            self.stop = self.stop or Stop.TIME_LIMIT

    def end_now(self) -> None:
        """As if a short time limit passed at this moment. A signal's handler may call it."""
        self.stop = self.stop or Stop.CANCELLED
        self._deadline, self._grace = min(self._deadline, monotonic()), _GRACE_S
        self._kept_back = min(self._kept_back, _LEAST_KEPT_BACK * _GRACE_S)

    def interrupt(self) -> None:
        self.stop = self.stop or Stop.INTERRUPTED

    def raise_if_stopped(self) -> None:
        if self.stop is not None:
            raise Stopped

    def checkpoint(self) -> None:
        """Raises `Stopped` if the run is to end, or its time is up."""
        if not self.seconds_left:
            self.stop = self.stop or Stop.TIME_LIMIT
        self.raise_if_stopped()

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Leaves the block quietly on a stop, on Ctrl-C, or when a solve runs out of time."""
        try:
            yield
        except Stopped:
            pass
        except OutOfTime:
            self.stop = self.stop or Stop.TIME_LIMIT
        except KeyboardInterrupt:
            self.interrupt()

    @contextmanager
    def repeating_progress(self) -> Iterator[None]:
        """For searches on the side, whose costs and bounds are not those of the plan."""
        self._repeats = True
        try:
            yield
        finally:
            self._repeats = False

    def last_of(self, steps: Iterable[_Step]) -> _Step | None:
        """The last of these steps that is done in time. Ctrl-C is passed on."""
        last = None
        try:
            for step in steps:
                last = step
        except OutOfTime:
            self.stop = self.stop or Stop.TIME_LIMIT
        return last

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += perf_counter() - began
