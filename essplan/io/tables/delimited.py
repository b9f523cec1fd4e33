"""Text tables: their encoding, separator and header row."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from essplan.io.files import unicode_encoding
from essplan.io.tables.cells import Chunk, Sheet, collect, in_chunks
from essplan.io.tables.form import TableForm
from essplan.io.tables.header_row import HEADER_SEARCH_ROWS, HeaderSearch
from essplan.io.tables.headers import Row
from essplan.model.errors import InputError
from essplan.model.limits import check_memory

_DELIMITERS = ",;\t|"
_USUAL_CODE_PAGE = "cp1252"
_BLOCK_CHARACTERS = 2**15
_MEMORY_PER_BYTE = 8  # with a distinct number in every cell
_OTHER_FORMATS = {
    "an EDIFACT message, such as MSCONS": r"UNA.{6}\s*UNB|UNB\+UNO|UNH\+\w+\+[A-Z]{6}:",
    "an X12 message": r"ISA\W\d\d\W",
    "a web page (HTML)": r"(?i)<(!doctype html|html|table|meta|head)\b",
    "an XML document": r"<(\?xml|!--|[\w:]+\s+xmlns|[\w:]+>\s*<)",
    "JSON": r'(\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[',
    "a PDF document": "%PDF-",
    "an SQLite database": "SQLite format",
    "a gzip archive": "\x1f[\u2039\ufffd]",
    "a NEM13 file of meter readings without steps": r'"?100"?[,;]"?NEM13',
}


def read_delimited(path: Path, search: HeaderSearch, form: TableForm) -> Sheet:
    check_memory(f"{path}: reading it", _MEMORY_PER_BYTE * path.stat().st_size, "Save it as Parquet.")
    known = unicode_encoding(path) or form.encoding
    encoding = known or _USUAL_CODE_PAGE
    too_wide: list[tuple[int, Row]] = []
    try:
        # A guess must not fail on a character in a title, or in a column that nobody reads.
        with path.open(encoding=encoding, errors="strict" if known else "replace", newline="") as file:
            _refuse_other_formats(path, file.read(2000))
            file.seek(0)
            delimiter, (*above, header) = _find_layout(path, list(islice(file, HEADER_SEARCH_ROWS)), search)
            file.seek(0)
            for _ in range(len(above) + 1):
                file.readline()
            chunks = _chunks(path, file, delimiter, len(header), len(above) + 2, too_wide)
            sheet = collect(path, above, header, chunks)
    except UnicodeError:
        raise InputError(
            f"{path} is not valid {encoding} text. "
            f"Save it as UTF-8, or name its code page in {form.key}.encoding."
        ) from None
    return replace(
        sheet, delimiter=delimiter, guessed_encoding=None if known else encoding, too_wide=tuple(too_wide)
    )


def _refuse_other_formats(path: Path, start: str) -> None:
    for name, pattern in _OTHER_FORMATS.items():
        if re.match(pattern, start.lstrip()):
            raise InputError(
                f"{path} is {name}, which essplan does not read. Convert it to CSV, or download it as CSV "
                "or Excel."
            )


def _find_layout(path: Path, lines: list[str], search: HeaderSearch) -> tuple[str, list[list[str]]]:
    """The separator that gives the widest header, and the rows down to that header."""
    lines = ["" if re.fullmatch(r'"?sep=."?', line.strip("\r\n")) else line for line in lines]
    # Each line is split alone, so that a stray quote in a title does no harm.
    splits = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    found = {mark: rows[: at + 1] for mark, rows in splits.items() if (at := search.find(rows)) is not None}
    if not found:
        raise search.failure(path, max(splits.values(), key=_columns_kept))
    return max(found.items(), key=lambda layout: len(layout[1][-1]))


def _columns_kept(rows: list[list[str]]) -> int:
    """High for the true separator, which also parts the first rows: decimal commas do not."""
    return sum(map(len, rows)) * sum(len(row) > 1 for row in rows[:2] + rows[-1:]) ** 2


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _chunks(
    path: Path, file: TextIO, delimiter: str, width: int, number: int, too_wide: list[tuple[int, Row]]
) -> Iterator[Chunk]:
    """Splitting whole blocks is quicker than the csv module, which takes over where they are not plain."""
    while lines := file.readlines(max(_BLOCK_CHARACTERS, 1000 * width)):
        text = "".join(lines).replace("\r\n", "\n")
        if '"' in text:  # A quoted cell may run on into the next block.
            yield from in_chunks(_rows(path, chain(lines, file), delimiter, number), width, number, too_wide)
            return
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
        if len(cells) == (width + 1) * len(lines) and cells[width :: width + 1] == ["\n"] * len(lines):
            yield [cells[column :: width + 1] for column in range(width)]
        else:
            yield from in_chunks(_rows(path, lines, delimiter, number), width, number, too_wide)
        number += len(lines)


def _rows(path: Path, lines: Iterable[str], delimiter: str, first_number: int) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{path}, line {first_number + reader.line_num - 1} cannot be read ({error}). "
            "Look above it for a quote that is never closed."
        ) from None
