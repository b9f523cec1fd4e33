"""Ctrl-C, and a job scheduler's SIGTERM, without losing the best plan so far."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import current_thread, main_thread

from essplan.cli.console import note
from essplan.model.progress import Progress, ProgressCallback


class Stop:
    """An interrupt can strike anywhere. So while it could cost a plan, the first one only asks for a stop."""

    def __init__(self) -> None:
        self._asked = False
        self.would_lose_work = False

    def progress(self, show: ProgressCallback | None) -> ProgressCallback:
        """A callback that shows each step, and cancels the search once that is asked for."""

        def callback(step: Progress) -> bool:
            if show is not None:
                show(step)
            if step.stage == "block2" and step.upper_bound is not None:
                self.would_lose_work = True
            elif step.stage == "validation":  # The library keeps the plan if its replay is interrupted.
                self.would_lose_work = False
            return self._asked

        return callback

    def handle(self, *_: object) -> None:
        if self._asked or not self.would_lose_work:
            raise KeyboardInterrupt
        self._asked = True
        with suppress(RuntimeError):  # The signal came in the middle of another write.
            note("\nStopping after this step, to keep the best plan so far. Ctrl-C again does not wait.")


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
