"""sweep.csv. It is only ever written: a sweep resumes from its journal."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from essplan.io.result_file import REPORT_MARK
from essplan.io.writing import csv_line, write_text
from essplan.model.errors import InputError
from essplan.sweeps.journal import journal_name
from essplan.sweeps.outcome import COLUMNS, Outcome
from essplan.sweeps.points import Point, cell

TABLE = "sweep.csv"
PAGE = "sweep.html"

Row = dict[str, Any]

logger = logging.getLogger(__name__)


class Table:
    """With no folder, it only holds the rows. `studies` name those of a list, and are empty for one study."""

    def __init__(self, directory: Path | None, keys: Sequence[str], studies: Sequence[str | int]) -> None:
        self._path, self._keys, self._studies = directory and directory / TABLE, keys, studies
        self._rows: dict[int, Row] = {}
        if directory:
            _refuse_foreign_files(directory)

    @property
    def varied(self) -> list[str]:
        return [*(["study"] if self._studies else []), *self._keys]

    @property
    def rows(self) -> list[Row]:
        return [self._rows[number] for number in sorted(self._rows)]

    def add(self, point: Point, outcome: Outcome) -> Row:
        values = {key: cell(point.change[key]) if key in point.change else None for key in self._keys}
        study = {"study": self._studies[point.study]} if self._studies else {}
        row = self._rows[point.row] = {"row": point.row, **study, **values, **outcome.cells}
        return row

    def append(self, row: Row) -> None:
        """In one write, so that a reader sees whole lines."""
        if self._path is None:
            return
        try:
            with self._path.open("ab", buffering=0) as file:
                file.write(self._line(row).encode())
        except OSError as error:  # A spreadsheet may hold it open. `write` makes up for it.
            logger.warning("Row %s is not in %s yet: %s.", row["row"], self._path, error.strerror)

    def write(self) -> None:
        """All rows so far, in order."""
        if self._path is not None:
            write_text(self._path, "".join([csv_line(self._columns()), *map(self._line, self.rows)]))

    def remove_page(self) -> None:
        if self._path is None:
            return
        page = self._path.with_name(PAGE)
        try:
            page.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"The old {page} cannot be removed: {error.strerror}. Choose another folder."
            ) from None

    def _columns(self) -> list[str]:
        return ["row", *self.varied, *COLUMNS]

    def _line(self, row: Row) -> str:
        return csv_line([row[column] for column in self._columns()])


def _refuse_foreign_files(directory: Path) -> None:
    marks = {PAGE: REPORT_MARK}
    if not (directory / journal_name("sweep")).exists():  # Beside a journal the table is ours, however saved.
        marks[TABLE] = b",".join(column.encode() for column in COLUMNS[:4])
    for name, mark in marks.items():
        path = directory / name
        try:
            is_foreign = path.exists() and mark not in path.read_bytes()
        except OSError:
            is_foreign = True
        if is_foreign:
            raise InputError(
                f"{path} is not from a sweep, and would be replaced. Move it, or choose another folder."
            )
