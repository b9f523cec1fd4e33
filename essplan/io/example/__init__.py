"""The bundled examples: three made-up feeders."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from essplan.io.study_file import load_study
from essplan.io.writing import check_writable, write_text
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.study import Study

STUDY = Path(__file__).with_name("study.toml")
EXAMPLES = {"storage": STUDY} | {name: STUDY.parent / name / STUDY.name for name in ("wires", "village")}
_TABLES = {"village": ("net.json", "profiles.csv")}


def example_study(overrides: Mapping[str, Any] | None = None, *, name: str = "storage") -> Study:
    """A small made-up feeder: one on which "storage" pays, one that grows until it needs "wires" too, or
    a "village" whose PV calls for a tap change now and for building later.

    `overrides` are as in `load_study`.
    """
    return load_study(EXAMPLES[checks.one_of(name, "The example's name", EXAMPLES)], overrides)


def write_example(directory: Path, example: str = "storage") -> list[Path]:
    """Copy the example's files, the study first. If that would replace any file, nothing is written."""
    check_writable(directory)
    files = [directory / name for name in (STUDY.name, *_TABLES.get(example, ("lines.csv", "forecast.csv")))]
    for file in filter(os.path.lexists, files):
        raise InputError(f"{file} exists already, and is left as it is. Choose another folder.")
    for file in reversed(files):
        write_text(file, EXAMPLES[example].with_name(file.name).read_text("utf-8"))
    return files
