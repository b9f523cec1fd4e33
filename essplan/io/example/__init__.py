"""The bundled example: a made-up 11 kV feeder, with a village, a works and a solar farm."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from essplan.io.study_file import load_study
from essplan.io.writing import check_writable, write_text
from essplan.model.errors import InputError
from essplan.model.study import Study

STUDY = Path(__file__).with_name("study.toml")
_FILES = (STUDY.name, "lines.csv", "forecast.csv")


def example_study(overrides: Mapping[str, Any] | None = None) -> Study:
    """A small made-up feeder on which storage pays. `overrides` are as in `load_study`."""
    return load_study(STUDY, overrides)


def write_example(directory: Path) -> list[Path]:
    """Copy the example's files, the study first. If that would replace any file, nothing is written."""
    check_writable(directory)
    files = [directory / name for name in _FILES]
    for file in filter(os.path.lexists, files):
        raise InputError(f"{file} exists already, and is left as it is. Choose another folder.")
    for file in reversed(files):
        write_text(file, STUDY.with_name(file.name).read_text("utf-8"))
    return files
