"""Progress on standard error: one line that changes in a terminal, a line now and then in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from shutil import get_terminal_size
from time import monotonic

from essplan.cli.console import note
from essplan.model.progress import Progress, ProgressCallback

_STAGES = {"scenarios": "scenarios", "block1": "block 1", "block2": "block 2", "validation": "replay"}
_LOG_SECONDS = 2.0  # between two lines of one stage


@contextmanager
def shown_progress(*, quiet: bool, model: str = "two_block") -> Iterator[ProgressCallback | None]:
    display = _Display(model)
    try:
        yield None if quiet else display.show
    finally:
        display.end_stage()


def described(progress: Progress, model: str = "two_block") -> str:
    is_search = (model, progress.stage) == ("one_cost", "block2")
    parts = ["search" if is_search else _STAGES[progress.stage]]
    if progress.iteration:
        parts.append(f"iteration {progress.iteration}")
    for label, value, form in (
        ("lower bound", progress.lower_bound, ",.0f"),
        ("best cost" if is_search else "upper bound", progress.upper_bound, ",.0f"),
        ("gap", progress.gap, ".3%"),
    ):
        if value is not None and isfinite(value):
            parts.append(f"{label} {value:{form}}")
    return "  ".join(parts)


class _Display:
    def __init__(self, model: str) -> None:
        self._model = model
        self._in_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._start = self._last_logged = monotonic()
        self._stage = ""
        self._open_line = ""  # the stage's latest, if it does not yet stand as a line of its own

    def show(self, progress: Progress) -> None:
        now, is_new_stage = monotonic(), progress.stage != self._stage
        if is_new_stage:
            self.end_stage()
        self._stage, line = progress.stage, f"{now - self._start:6.1f} s  {described(progress, self._model)}"
        if self._in_terminal:
            note("\r" + line.ljust(len(self._open_line))[: get_terminal_size().columns - 1], end="")
        elif is_new_stage or now - self._last_logged >= _LOG_SECONDS:
            note(line)
            self._last_logged, line = now, ""
        self._open_line = line

    def end_stage(self) -> None:
        if self._open_line:
            note("" if self._in_terminal else self._open_line)
        self._open_line = ""
