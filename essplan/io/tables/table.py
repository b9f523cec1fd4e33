"""A table that has been read, whose columns are asked for as names, numbers or times.

It notes which parts were asked for. Its warnings name all the others, so that no reader drops any in silence.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

import numpy as np

from essplan.io.tables import clock, numbers, stamps
from essplan.io.tables.cells import BadCell, Labels, Sheet, UnsavedFormula, as_text, is_blank, without_rows
from essplan.io.tables.form import TableForm
from essplan.io.tables.gap_codes import gap_codes
from essplan.io.tables.headers import spellings, squeezed
from essplan.io.tables.units import split_unit, units_stated
from essplan.io.writing import unguarded
from essplan.model.arrays import Bools, Floats, Ints
from essplan.model.checks import listed, plain_name, shown
from essplan.model.errors import InputError

# A column's name as the docs give it, or its position in `Table.headers`.
Key = str | int

# What looks like a number in these columns says nothing of the decimal mark.
_NOT_NUMBERS = re.compile(r"bus|daytype|scenario|time|date|name|id$|version")
_KEPT_AS_TEXT = re.compile(r'^\s*="(.*)"\s*$')  # as exports keep a spreadsheet from rounding a long number


class Table:
    def __init__(self, path: Path, sheet: Sheet, form: TableForm) -> None:
        self.file, self._form = path, form
        self.path = path  # as messages name it
        self._sheet, self._squeezed = sheet, [squeezed(header) for header in sheet.headers]
        self._warnings: list[str] = []
        self._used_columns: set[int] = set()
        self._unread_title = {number: row for number, row in enumerate(sheet.above, 1) if any(row)}
        self._unread = list(sheet.unread)
        self.later_titles: dict[int, list[tuple[str, ...]]] = {}  # by the row in which the header comes again

    def __len__(self) -> int:
        return len(self._sheet.row_numbers)

    @property
    def headers(self) -> tuple[str, ...]:
        """As the file spells them; "" for a column with no name."""
        return self._sheet.headers

    @property
    def title(self) -> tuple[tuple[str, ...], ...]:
        """The rows above the header."""
        return self._sheet.above

    @property
    def sheet_name(self) -> str:
        return self._sheet.name

    @property
    def warnings(self) -> tuple[str, ...]:
        """To be taken last: they end with what has not been read by then."""
        unread = self.unread()
        return (*self._warnings, *([f"{self.path}: not read: {unread}."] if unread else []))

    def warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def unread(self) -> str:
        """In words, all of the file that nothing has asked for."""
        columns = [
            f"{self.column_name(position)} (as in {self._examples(position)})"
            for position in range(len(self.headers))
            if position not in self._used_columns and not self.is_empty(position)
        ]
        columns = list(dict.fromkeys(columns))
        parts = [f"the column{'s' * (len(columns) > 1)} {_first_of(columns, 12)}"] if columns else []
        if self._unread_title:
            texts = (" ".join(filter(None, row)) for row in self._unread_title.values())
            parts.append(f"above the header, {listed(texts, 4)}")
            stated = {unit for row in self._unread_title.values() for unit in units_stated(row)}
            if other := stated.difference(split_unit(header)[1] for header in self.headers):
                parts[-1] += f", with the unit {' and '.join(sorted(unit.name for unit in other))}"
        return "; ".join([*parts, *self._unread])

    def _examples(self, position: int) -> str:
        """All of a few different values, as they may be flags."""
        sample = list(map(as_text, self.sample(position, 5)))
        return listed(sample if len(sample) < 5 else sample[:1])

    def report_unread(self, what: str) -> None:
        if what not in self._unread:
            self._unread.append(what)

    def use_column(self, position: int) -> None:
        """Count a column as read, though its values are not needed."""
        self._used_columns.add(position)

    @contextmanager
    def only_looking(self) -> Iterator[None]:
        """Columns that are asked for meanwhile do not count as read."""
        used = set(self._used_columns)
        yield
        self._used_columns = used

    def is_used(self, position: int) -> bool:
        return position in self._used_columns

    def use_title_row(self, index: int) -> None:
        self._unread_title.pop(index + 1, None)

    def leave_out(self, rows: Bools, what: str | None) -> None:
        """Take rows off, and report them as `what`. None is for rows that the caller has read."""
        if not rows.any():
            return
        if rows.all():
            raise InputError(f"{self.path} has a header but no rows of data.")
        if what is not None:
            found = np.flatnonzero(rows)
            first = " ".join(filter(None, map(as_text, self.row(int(found[0])))))
            place = _first_of([str(number) for number in self._sheet.row_numbers[found].tolist()], 4)
            self._unread.append(f"row{'s' * (len(found) > 1)} {place}, taken for {what} ({shown(first)})")
        columns = [without_rows(column, rows) for column in self._sheet.columns]
        self._sheet = replace(self._sheet, columns=columns, row_numbers=self._sheet.row_numbers[~rows])

    def number_is_in(self, numbers: Sequence[int]) -> Bools:
        """[row]: whether the file's own number for it is one of these."""
        return np.isin(self._sheet.row_numbers, numbers)

    def fill_down(self, position: int, rows: Bools) -> None:
        """In these rows, a column gets the value of the last other row above."""
        columns = list(self._sheet.columns)
        above = np.maximum.accumulate(np.where(rows, 0, np.arange(len(self))))
        filled = columns[position]._replace(codes=columns[position].codes[above])
        columns[position] = without_rows(filled, np.zeros(len(self), bool))
        self._sheet = replace(self._sheet, columns=columns)

    def rename(self, headers: Sequence[str]) -> None:
        self._sheet = replace(self._sheet, headers=tuple(headers))
        self._squeezed = list(map(squeezed, headers))

    def column_name(self, position: int) -> str:
        """For messages."""
        return shown(self.headers[position]) if self.headers[position] else f"number {position + 1}"

    def key_of(self, position: int) -> str:
        """How a study names this column and no other."""
        header = self.headers[position]
        is_own = header and [other.casefold() for other in self.headers].count(header.casefold()) == 1
        return header if is_own else f"#{position + 1}"

    def row(self, row: int) -> list[Any]:
        """A row's cells as they are written. Looking at cells does not count as reading them."""
        return [column.cells([row])[0] for column in self._sheet.columns]

    def cells(self, key: Key, rows: slice | Sequence[int]) -> list[Any]:
        return self._sheet.columns[self.position(key)].cells(rows)

    def sample(self, key: Key, count: int) -> list[Any]:
        """Up to `count` of a column's distinct values that are not empty."""
        found: dict[Any, None] = {}
        for value in self._sheet.columns[self.position(key)].values:
            if len(found) < count and not is_blank(value):
                found[value] = None
            elif len(found) == count:
                break
        return list(found)

    def rows_where(self, key: Key, test: Callable[[Any], object]) -> Bools:
        values, codes = self._sheet.columns[self.position(key)]
        return np.array([bool(test(value)) for value in values], bool)[codes]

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
        (value,) = self._sheet.columns[position].cells([row])
        place = f"{self.where(row)}, column {self.column_name(position)}"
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

    def numbers(
        self, key: Key, *, missing: float | None = None, infinite: bool = False, unit: str = ""
    ) -> Floats:
        """Finite numbers, in the unit that the name `key` ends in. Empty and NaN cells give `missing`.

        Cells may repeat the header's unit, or give `unit` if it has none.
        """
        position = self.position(key)
        with self._column(position) as (values, codes):
            values = numbers.without_unit(values, self._squeezed[position] + unit.lower())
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

    def warn_of_gap_codes(self, key: str, values: Floats) -> None:
        """Where a table can have no gaps."""
        for code in gap_codes(values):
            if abs(code) > 99:
                self.warn(
                    f"{self.where(int(np.argmax(values == code)))}: {key} is {code:.12g}, which looks like a "
                    "code for no value. It is used as it is; if it is such a code, give the value."
                )

    def times(self, key: Key) -> Ints:
        """Times of day, in seconds since midnight; 24:00 gives 86400."""
        with self._column(key) as (values, codes):
            return clock.parse_times(values).take(codes)

    def zoned_times(self, key: Key) -> tuple[Ints, Floats]:
        """Also the offset in minutes of a zone that follows each, or NaN."""
        with self._column(key) as (values, codes):
            times, offsets = zip(*map(stamps.split_zone, values), strict=True)
            return clock.parse_times(times).take(codes), np.array(offsets).take(codes)

    def timestamps(self, key: Key) -> stamps.Stamps:
        with self._column(key) as (values, codes):
            read, swapped = stamps.parse_stamps(values, self._form, self._sheet.day_zero)
        if swapped:
            self.warn(
                f"{self.path}: the column {self.column_name(self.position(key))} mixes dates with text, as "
                "when a spreadsheet takes days for months. Day and month are swapped back in the dates."
            )
        return stamps.Stamps(read.clock[codes], read.offset_minutes[codes])

    @contextmanager
    def _column(self, key: Key) -> Iterator[tuple[list[Any], Ints]]:
        packed, codes = self._sheet.columns[self.position(key)]
        self.use_column(self.position(key))
        values = list(packed)
        try:
            if self._sheet.delimiter is None and UnsavedFormula in (kinds := list(map(type, values))):
                raise BadCell(kinds.index(UnsavedFormula), UnsavedFormula.PROBLEM)
            yield values, codes
        except BadCell as cell:
            self.refuse(int(np.argmax(codes == cell.index)), key, cell.problem)

    def _decimal_mark(self, values: Sequence[Any]) -> str:
        """The setting; else what this column proves; else what the other columns of numbers prove."""
        if mark := self._form.decimal or numbers.proven_mark(values):
            return mark
        if numbers.first_ambiguous(values, trust_points=False) is None:
            return "."
        if len(self._proven_marks) == 1:
            return self._proven_marks[0]
        doubtful = numbers.first_ambiguous(values, trust_points=self._sheet.delimiter == ",")
        if doubtful is None:
            return "."
        raise BadCell(
            doubtful,
            "could hold a decimal mark or a thousands separator. "
            f'Set {self._form.key}.decimal to "." or ",", whichever the file uses for decimals.',
        )

    @cached_property
    def _proven_marks(self) -> list[str]:
        columns = zip(self._squeezed, self._sheet.columns, strict=True)
        marks = {
            numbers.proven_mark(values) for name, (values, _) in columns if not _NOT_NUMBERS.search(name)
        }
        return [mark for mark in marks if mark]

    def _as_names(self, values: Sequence[Any]) -> list[str]:
        texts = ["" if value is None or value != value else str(value) for value in values]
        texts = _without_zero_decimals(
            [unguarded(plain_name(_KEPT_AS_TEXT.sub(r"\1", text))) for text in texts]
        )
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
            if not any("is not Unicode" in warning for warning in self._warnings):
                self.warn(
                    f"{self.path} is not Unicode and was read as {encoding}. If {odd!r} is misspelt, {remedy}"
                )
        return texts


def _first_of(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _is_utf8(text: str, read_as: str) -> bool:
    """Whether the bytes of `text` spell letters in UTF-8, as those of a code page hardly ever do."""
    try:
        return len(text.encode(read_as).decode()) < len(text)
    except UnicodeError:
        return False


def _in_plain_digits(text: str) -> str:
    """A small whole number in exponent form or in full-width digits. A large one may have been rounded."""
    if re.fullmatch(r"\d(\.\d+)?E\+0[0-4]", text, re.ASCII) and float(text).is_integer():
        return str(int(float(text)))
    return normalize("NFKC", text) if text.isdecimal() else text


def _without_zero_decimals(texts: list[str]) -> list[str]:
    """4.0 is 4, except among names such as 4.1; and 1,000 is 1 only where all numbers have those zeros."""
    texts = [_in_plain_digits(text) for text in texts]
    matches = [re.fullmatch(r"(-?\d+)(?:[.,](\d+))?", text, re.ASCII) for text in texts]
    decimals = {match[2] or "" for match in matches if match}
    if any(digits.strip("0") for digits in decimals) or ("000" in decimals and len(decimals) > 1):
        return texts
    return [match[1] if match else text for match, text in zip(matches, texts, strict=True)]
