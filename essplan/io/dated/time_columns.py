"""The columns that give a table's time, found by what they hold."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import time, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np

from essplan.io.dated.periods import steps_a_day
from essplan.io.dated.zones import Seconds
from essplan.io.tables import Table, words
from essplan.io.tables.cells import as_text
from essplan.io.tables.clock import DAY, is_time_range, time_of_day
from essplan.io.tables.numbers import is_number
from essplan.io.tables.stamps import glance, split_zone
from essplan.model.errors import InputError

Side = Literal["start", "end"]

SAMPLE = 200  # distinct values, by which a column is judged
_COUNTED = 5000  # distinct values, by which columns of stamps are compared
PERIOD = re.compile(r"[a-z ]{0,9}(\d{1,4})(?:[.,]0+)?(?:\s?[-–]\s?\d\d?)? ?[a-z*]?", re.IGNORECASE)


class DayColumns(NamedTuple):
    """The columns of a table with a row for each day that hold one kind of reading."""

    text: str  # what their headers share
    positions: tuple[int, ...]
    seconds: Seconds | None  # since midnight; None where they are numbered
    side: Side | None


def mostly(values: Sequence[Any], test: Callable[[Any], object]) -> bool:
    return 2 * sum(bool(test(value)) for value in values) >= max(len(values), 1)


def find_date(table: Table, roles: dict[int, str], free: Sequence[int]) -> int:
    """The column with each row's date, of those that are `free`. It gets its role."""
    for role in ("timestamp", "date", "year"):
        if given := [position for position in roles if roles[position] == role]:
            return given[0]
    samples = {position: table.sample(position, SAMPLE) for position in free}
    dated = [at for at in free if shows_date(table, at)]
    if not dated:
        numeric = [at for at in free if mostly(samples[at][:20], glance)]
        named = [at for at in numeric if words.TIME.are_in(table.headers[at])]
        dated = named or [at for at in numeric if len(samples[at]) > 1][:1]
    dated = [at for at in dated if not words.NOT_THE_TIME.are_in(table.headers[at])] or dated
    if not dated:
        return _find_date_parts(table, roles, free)
    distinct = {at: len(table.sample(at, _COUNTED)) for at in dated}
    # A column that hardly changes dates the whole export, and not its rows.
    dated = [at for at in dated if 2 * distinct[at] >= max(distinct.values())]
    position = _take_start(table, roles, dated)
    has_time = any((clock := glance(cell)) and clock.time() != time() for cell in samples[position])
    roles[position] = "timestamp" if has_time else "date"
    return position


def shows_date(table: Table, position: int) -> bool:
    """In a form that no reading has."""
    return mostly(table.sample(position, 20), lambda cell: not is_number(cell) and glance(cell))


def _find_date_parts(table: Table, roles: dict[int, str], free: Sequence[int]) -> int:
    parts = {
        part: found[0]
        for part, names in words.CALENDAR.items()
        if (found := [at for at in free if names.pattern.fullmatch(words.plain(table.headers[at]))])
    }
    if parts.keys() >= {"year", "month", "day"}:
        roles.update({position: part for part, position in parts.items()})
        return parts["year"]
    for position in free:
        if words.TIME.are_in(table.headers[position]):
            table.timestamps(position)  # It names the cell that is no date.
    raise InputError(f"{table.path}: no column holds dates with their year. Write them as 2024-03-31 07:15.")


def _take_start(table: Table, roles: dict[int, str], positions: Sequence[int]) -> int:
    """Of columns that give a time, the one for the start of the step."""
    ends = [position for position in positions if side_named(table.headers[position]) == "end"]
    starts = [position for position in positions if position not in ends]
    if starts:
        roles.update(dict.fromkeys(ends, "end"))
    return (starts or ends)[0]


def side_named(header: str) -> Side | None:
    return "start" if words.START.are_in(header) else "end" if words.END.are_in(header) else None


def find_time_of_day(table: Table, roles: dict[int, str], free: Sequence[int]) -> None:
    """Beside a date, a column of times, or else one that numbers the day's steps. It gets its role."""
    if {"timestamp", "time", "period"} & set(roles.values()):
        return
    samples = {position: table.sample(position, 2000) for position in free}
    named = [position for position in free if words.TIME.are_in(table.headers[position])]
    timed = [
        position
        for position, sample in samples.items()
        if len(sample) > 1
        and mostly(sample, lambda cell: time_of_day(split_zone(cell)[0]) is not None)
        and (position in named or mostly(sample, _shows_time))
    ]
    if timed:
        roles[_take_start(table, roles, timed)] = "time"
        return
    for position in (*named, *(at for at in free if not words.names_things(table.headers[at]))):
        matches = [PERIOD.fullmatch(as_text(cell)) for cell in samples[position]]
        numbers = sorted({int(match[1]) for match in matches if match})
        if len(numbers) < 4 or not all(matches):
            continue
        counts_steps = numbers[0] <= 1 and numbers[-1] - numbers[0] < len(numbers) + 2
        if (counts_steps and steps_a_day(len(numbers), least=4 if position in named else 24)) or (
            position in named and are_hours_and_minutes(np.array(numbers))
        ):
            roles[position] = "period"
            return


def find_zone(table: Table, roles: dict[int, str], free: Sequence[int]) -> None:
    """A column that gives each row's zone, as "CEST" or "+02:00". It gets its role."""
    for position in free:
        cells = table.sample(position, 5)
        are_zones = cells and all(split_zone(cell)[0] == "" and not is_number(cell) for cell in cells)
        if are_zones and words.ZONE.are_in(table.headers[position]) and "zone" not in roles.values():
            roles[position] = "zone"


def _shows_time(cell: object) -> bool:
    return isinstance(cell, time | timedelta) or not is_number(cell)


def are_hours_and_minutes(numbers: Seconds) -> bool:
    """As 2345 is."""
    return bool(1200 <= numbers.max() <= 2400 and (numbers % 100 < 60).all())


def find_day_columns(table: Table, free: Sequence[int]) -> list[DayColumns]:
    """Headers such as 00:30, "00:00 - 00:30" or "H1" stand for the steps of a day."""
    timed: dict[str, dict[int, str]] = defaultdict(dict)
    numbered: dict[str, dict[int, int]] = defaultdict(dict)
    for position in free:
        header = re.sub(
            r"^(1900-01-01|1904-01-02) 00:00:00$|^1 day, 0:00:00$", "24:00", table.headers[position]
        )
        clock = r"\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m\b)?"
        if match := re.search(rf"(?i)(?<!\d){clock}(?: ?(?:[-–]|to) ?{clock})?", header):
            if time_of_day(match[0]) is not None:
                timed[header.replace(match[0], " ").strip()][position] = match[0]
        elif match := re.fullmatch(r"(\D*)(\d{1,4})(?:\.0| ?- ?\d\d?)?(\D*)", header):
            numbered[f"{match[1]} {match[3]}".strip()][position] = int(match[2])
    found = [_timed_columns(text, headers) for text, headers in timed.items() if len(headers) > 1]
    for text, numbers in numbered.items():
        own = sorted(numbers, key=numbers.__getitem__)
        values = np.array([numbers[position] for position in own])
        if values[0] <= 1 and (np.diff(values) == 1).all() and steps_a_day(len(own), least=24):
            found.append(DayColumns(text, tuple(own), None, "start"))
        elif len(own) >= 24 and DAY % len(own) == 0 and are_hours_and_minutes(values):
            found.append(_timed_columns(text, {at: f"{n // 100}:{n % 100:02}" for at, n in numbers.items()}))
    return found


def _timed_columns(text: str, headers: Mapping[int, str]) -> DayColumns:
    seconds = np.array([time_of_day(header) for header in headers.values()], np.int64)
    side: Side | None = "start" if all(map(is_time_range, headers.values())) else None
    if side is None and seconds[-1] % DAY == 0 and seconds[0] > 0 and (np.diff(seconds[:-1]) >= 0).all():
        seconds[-1] = DAY
    return DayColumns(text, tuple(headers), seconds, side or ("end" if seconds.max() == DAY else None))
