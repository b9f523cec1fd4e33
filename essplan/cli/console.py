"""What the command tells its caller: results on standard output, all else on standard error."""

import io
import os
import sys
from collections.abc import Iterable
from enum import IntEnum
from typing import TextIO

from essplan.model.errors import InputError


class Status(IntEnum):
    SOLVED = 0
    FAULT = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNFINISHED = 4


def say(text: str) -> None:
    _write(sys.stdout, text + "\n")


def note(text: str, *, end: str = "\n") -> None:
    _write(sys.stderr, text + end)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def tolerate_any_text() -> None:
    """A bus's name may hold characters that the console's code page lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # Lost progress, or a reader that has left as `head` does, is no reason to stop writing the files.
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"Standard output cannot be written: {error.strerror}.") from None
