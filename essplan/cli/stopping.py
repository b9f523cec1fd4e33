"""Ctrl-C, and a job scheduler's SIGTERM, without losing the best plan so far."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import current_thread, main_thread

from essplan.cli.console import note
from essplan.execution.watch import Watch
from essplan.model.progress import Progress, ProgressCallback


class Stop:
    """An interrupt can strike anywhere. So while it could cost a plan, the first one is a time limit."""

    def __init__(self) -> None:
        self._asked = False
        self._watch = Watch()
        self.would_lose_work = False

    def watch(self, show: ProgressCallback | None, time_limit_s: float | None) -> Watch:
        """For a run that shows each step, and whose time is up once a signal comes."""

        def callback(step: Progress) -> None:
            if show is not None:
                show(step)
            if step.stage == "block2" and step.upper_bound is not None:
                self.would_lose_work = True
            elif step.stage == "validation":  # The library keeps the plan if its replay is interrupted.
                self.would_lose_work = False

        self._watch = Watch(callback, time_limit_s)
        return self._watch

    def handle(self, *_: object) -> None:
        if self._asked or not self.would_lose_work:
            raise KeyboardInterrupt
        self._asked = True
        self._watch.end_now()
        with suppress(RuntimeError):  # The signal came in the middle of another write.
            note("\nStopping, and keeping the best plan so far. Ctrl-C again does not wait.")


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    stop = Stop()
    numbers = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, stop.handle) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
