"""NEM12, Australia's format for interval readings, as a table with a row for each reading.

A record 200 names a meter's channel, and lists all that the meter has. Each record 300 below it holds a day,
in market time (UTC+10). Records 400 give the quality of parts of that day.
"""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from essplan.io.files import checked_size, parsing, unicode_encoding
from essplan.io.history.words import CHANNELS
from essplan.io.tables import Table, TableForm
from essplan.io.tables.cells import collect
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.scenarios import step_times

_HEADER = ("NMI", "NMI configuration", "channel", "unit", "date", "time (UTC+10)", "value")
_START = re.compile(
    r'[\s,;]*"?(?:100"?([,;\t])"?NEM12\b|200"?([,;\t]).*\n(?:"?200.*\n)*\s*"?300\W+\d)', re.IGNORECASE
)
_NO_DATA = "N"


class _Day(NamedTuple):
    meter: str
    channels: str
    channel: str
    unit: str
    date: str
    values: list[str]
    line: int


def nem12_delimiter(path: Path) -> str | None:
    """None if the file is not NEM12."""
    checked_size(path)
    with path.open("rb") as file:
        start = _START.match(file.read(8000).replace(b"\0", b"").decode("ascii", "ignore"))
    return (start[1] or start[2]) if start else None


def read_nem12(path: Path, registers: Mapping[str, str]) -> Table:
    """`registers` are the study's meanings of channels."""
    delimiter, others = nem12_delimiter(path) or ",", Counter[str]()
    with (
        parsing(path, "NEM12"),
        path.open(encoding=unicode_encoding(path) or "cp1252", errors="replace", newline="") as file,
    ):
        days = _days(path, csv.reader(file, delimiter=delimiter, skipinitialspace=True), others)
    # The average of a main and a check meter goes before either, and the main one before the check meter.
    present = {(day.meter, day.date, day.channel) for day in days if registers.get(day.channel) != "ignore"}
    doubles = {
        day.line: day.channel
        for day in days
        if day.channel not in registers
        and any((day.meter, day.date, other) in present for other in _better(day.channel))
    }
    # Some files list only a channel's own name, which says nothing of the others.
    by_date = defaultdict(set)
    for day in days:
        by_date[day.meter, day.date].add(day.channel)
    unlisted = {
        day.meter for day in days if not by_date[day.meter, day.date] <= set(re.findall("..", day.channels))
    }
    days = [
        day._replace(channels="") if day.meter in unlisted else day for day in days if day.line not in doubles
    ]
    times = {count: step_times(count) for count in {len(day.values) for day in days}}
    chunks = (
        [*([cell] * len(day.values) for cell in day[:5]), times[len(day.values)], day.values] for day in days
    )
    unread = [f"{count:,} records of type {kind}" for kind, count in others.items()]
    unread += [
        f"the channels {listed(dict.fromkeys(doubles.values()))}, as others hold the same power"
    ] * bool(doubles)
    sheet = collect(path, (), _HEADER, chunks)
    lines = np.repeat([day.line for day in days], [len(day.values) for day in days]).astype(np.int32)
    form = TableForm(decimal="." if delimiter == "," else None, day_first=True)
    return Table(path, replace(sheet, row_numbers=lines, unread=tuple(unread)), form)


def _better(channel: str) -> list[str]:
    letters = next((letters for letters in CHANNELS if channel[:1] in letters), "")
    return [letter + channel[1:] for letter in letters[: letters.find(channel[:1])]]


def _days(path: Path, records: Iterable[list[str]], others: Counter[str]) -> list[_Day]:
    days: list[_Day] = []
    names, count = ("", "", "", ""), 0
    for number, cells in enumerate(records, 1):
        kind, *record = [cell.strip() for cell in cells] + [""] * 9
        problem = ""
        if kind == "200":
            minutes = int(record[7]) if re.fullmatch(r"\d{1,4}", record[7], re.ASCII) else 0
            names, count = (
                (record[0], record[1].upper(), record[3].upper(), record[6]),
                minutes and 1440 // minutes,
            )
            problem = "gives no length of step in its ninth cell" * (count * minutes != 1440)
        elif kind == "300":
            # A spreadsheet may have dropped the quality and what follows it.
            values, quality = record[1 : count + 1], "".join(record[count + 1 : count + 2])
            if not count or len(cells) < count + 2 or not re.fullmatch(r"([A-Z]\d*)?", quality):
                problem = "is not the day that its record 200 announces"
            days.append(_Day(*names, record[0], [""] * count if quality == _NO_DATA else values, number))
        elif kind == "400":
            first, last = (
                int(cell) if re.fullmatch(r"\d{1,4}", cell, re.ASCII) else 0 for cell in record[:2]
            )
            if not (days and 0 < first <= last <= len(days[-1].values)):
                problem = "names intervals that the day above it does not have"
            elif record[2] == _NO_DATA:
                days[-1].values[first - 1 : last] = [""] * (last - first + 1)
        elif kind not in ("", "100", "900"):
            others[kind] += 1
        if problem:
            raise InputError(f"{path}, row {number} {problem}. Export it again.")
    return days
