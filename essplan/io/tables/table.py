"""A table that has been read, whose columns are asked for as names, numbers or times."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from essplan.io.tables import clock, numbers
from essplan.io.tables.cells import BadCell, Labels, Sheet, is_blank
from essplan.io.tables.form import TableForm
from essplan.io.tables.headers import spellings, squeezed
from essplan.io.tables.margins import without_margins
from essplan.io.writing import unguarded
from essplan.model.arrays import Floats, Ints
from essplan.model.checks import listed, plain_name, shown
from essplan.model.errors import InputError

# A column's name as the docs give it, or its position in `Table.headers`.
Key = str | int

# What looks like a number in these columns says nothing of the decimal mark.
_NOT_NUMBERS = re.compile(r"bus|daytype|scenario|time|date|name|id$|version")


class Table:
    def __init__(self, path: Path, sheet: Sheet, form: TableForm) -> None:
        self.path, self._form = path, form
        self._sheet, self.warnings = without_margins(path, sheet)  # Warnings grow as columns are read.
        self._squeezed = [squeezed(header) for header in sheet.headers]

    def __len__(self) -> int:
        return len(self._sheet.row_numbers)

    @property
    def headers(self) -> tuple[str, ...]:
        """As the file spells them; "" for a column with no name."""
        return self._sheet.headers

    def header_names(self) -> list[str]:
        """The headers read as the names of buses are, for a table with a column for each bus."""
        return self._as_names(self.headers)

    def has(self, name: str) -> bool:
        return not spellings(name).keys().isdisjoint(self._squeezed)

    def position(self, key: Key) -> int:
        if isinstance(key, int):
            return key
        wanted = spellings(key)
        found = [position for position, header in enumerate(self._squeezed) if header in wanted]
        if not found:
            raise InputError(
                f"{self.path} has no column {key!r}; its header holds {listed(self.headers, 12)}."
            )
        if len(found) > 1:
            both = listed(self.headers[position] for position in found)
            raise InputError(f"{self.path}: the columns {both} each give {key}. Keep one.")
        return found[0]

    def is_empty(self, key: Key) -> bool:
        return all(map(is_blank, self._sheet.columns[self.position(key)].values))

    def where(self, row: int) -> str:
        """The file and its own number for a row, to begin a message with."""
        return f"{self.path}, row {self.row_number(row)}"

    def row_number(self, row: int) -> int:
        return int(self._sheet.row_numbers[row])

    def refuse(self, row: int, key: Key, problem: str) -> NoReturn:
        """Raise an error that quotes a cell; `problem` goes on from it, as in "is negative. Give ..."."""
        position = self.position(key)
        values, codes = self._sheet.columns[position]
        place, value = f"{self.where(row)}, column {self.headers[position]!r}", values[codes[row]]
        if is_blank(value):
            raise InputError(f"{place} is empty. Fill it in, or remove the row.")
        raise InputError(f"{place}: {shown(str(value))} {problem}")

    def labels(self, key: Key, *, allow_empty: bool = False) -> Labels:
        """Names as text, where 4.0 is "4"."""
        with self._column(key) as (values, codes):
            texts = self._as_names(values)
            for index, text in enumerate(texts):
                if not (text or allow_empty) or re.search(r"[\x00-\x1f]", text):
                    remedy = "Remove it, or look for an unclosed quote."
                    raise BadCell(index, f"holds a line break or a control character. {remedy}")
        code_of = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        return Labels(tuple(code_of), np.array([code_of[text] for text in texts], np.int32)[codes])

    def numbers(self, key: Key, *, missing: float | None = None, infinite: bool = False) -> Floats:
        """Finite numbers, in the unit that the name `key` ends in. Empty and NaN cells give `missing`."""
        position = self.position(key)
        with self._column(position) as (values, codes):
            parsed = numbers.parse_numbers(values, self._decimal_mark(values), percent=key == "probability")
            bad = (np.isnan(parsed) & (missing is None)) | (np.isinf(parsed) & (not infinite))
            if bad.any():
                raise BadCell(int(bad.argmax()), "is not a finite number. Give the value.")
        if isinstance(key, str) and (factor := spellings(key)[self._squeezed[position]]) != 1:
            with np.errstate(over="ignore"):
                parsed = parsed * factor if factor > 1 else parsed / round(1 / factor)
        if missing is not None:
            parsed[np.isnan(parsed)] = missing
        return parsed.take(codes)

    def times(self, key: Key) -> Ints:
        """Times of day, in seconds since midnight; 24:00 gives 86400."""
        with self._column(key) as (values, codes):
            return clock.parse_times(clock.dotted_to_colons(values)).take(codes)

    def timestamps(self, key: Key) -> clock.Stamps:
        with self._column(key) as (values, codes):
            stamps = clock.parse_stamps(values, self._form.day_first, f"{self._form.key}.day_first")
        return clock.Stamps(stamps.clock[codes], stamps.offset_minutes[codes])

    @contextmanager
    def _column(self, key: Key) -> Iterator[tuple[list[Any], Ints]]:
        column = self._sheet.columns[self.position(key)]
        try:
            yield column
        except BadCell as cell:
            self.refuse(int(np.argmax(column.codes == cell.index)), key, cell.problem)

    def _decimal_mark(self, values: Sequence[Any]) -> str:
        """The setting; else what this column proves; else what the other columns of numbers prove."""
        if mark := self._form.decimal or numbers.proven_mark(values):
            return mark
        if numbers.first_ambiguous(values, trust_points=False) is None:
            return "."
        columns = zip(self._squeezed, self._sheet.columns, strict=True)
        marks = {
            numbers.proven_mark(column.values) for name, column in columns if not _NOT_NUMBERS.search(name)
        }
        if len(proven := [mark for mark in marks if mark]) == 1:
            return proven[0]
        doubtful = numbers.first_ambiguous(values, trust_points=self._sheet.delimiter == ",")
        if doubtful is None:
            return "."
        raise BadCell(
            doubtful,
            "could hold a decimal mark or a thousands separator. "
            f'Set {self._form.key}.decimal to "." or ",", whichever the file uses for decimals.',
        )

    def _as_names(self, values: Sequence[Any]) -> list[str]:
        texts = ["" if value is None or value != value else str(value) for value in values]
        texts = _without_zero_decimals([unguarded(plain_name(text)) for text in texts])
        odd = next((text for text in texts if not text.isascii()), None)
        if odd and (encoding := self._sheet.guessed_encoding):
            remedy = f'name its code page in {self._form.key}.encoding, such as "cp1250".'
            if mixed := next((text for text in texts if _is_utf8(text, encoding)), None):
                raise InputError(
                    f"{self.path} seems to mix UTF-8 with another encoding, which garbles {mixed!r}. "
                    f"Save all of it as UTF-8, or {remedy}"
                )
            if any("\ufffd" in text for text in texts):
                raise InputError(f"{self.path} is neither Unicode nor {encoding}: {remedy}")
            if not any("is not Unicode" in warning for warning in self.warnings):
                self.warnings.append(
                    f"{self.path} is not Unicode and was read as {encoding}. If {odd!r} is misspelt, {remedy}"
                )
        return texts


def _is_utf8(text: str, read_as: str) -> bool:
    """Whether the bytes of `text` spell letters in UTF-8, as those of a code page hardly ever do."""
    try:
        return len(text.encode(read_as).decode()) < len(text)
    except UnicodeError:
        return False


def _without_zero_decimals(texts: list[str]) -> list[str]:
    """4.0 is 4, except among names such as 4.1; and 1,000 is 1 only where all numbers have those zeros."""
    matches = [re.fullmatch(r"(-?\d+)(?:[.,](\d+))?", text, re.ASCII) for text in texts]
    decimals = {match[2] or "" for match in matches if match}
    if any(digits.strip("0") for digits in decimals) or ("000" in decimals and len(decimals) > 1):
        return texts
    return [match[1] if match else text for match, text in zip(matches, texts, strict=True)]
