"""The stamp of each row of a table, from its columns of time."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from essplan.io.dated.form import TimeForm
from essplan.io.dated.periods import period_stamps
from essplan.io.dated.time_columns import PERIOD, SAMPLE, Side, are_hours_and_minutes, mostly, side_named
from essplan.io.dated.zones import Seconds
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text
from essplan.io.tables.clock import DAY, is_time_range
from essplan.io.tables.stamps import are_ranges, split_zone
from essplan.io.tables.words import TIME, Words
from essplan.model.arrays import Floats
from essplan.model.errors import InputError

_JITTER = 20  # seconds by which a logger's stamps may be off
_STAMPED_AT_END = Words(
    "end_of_(?:the_|each_)?(?:interval|step) (?:interval|hour)_ending intervallende ende_des_intervalls",
    "fin_d[eu]_(?:pas|l_intervalle)",
)
_TWO_ZONES = {
    "cet ?/ ?cest|mez ?/ ?mesz": "Europe/Brussels",
    "eet ?/ ?eest": "Europe/Athens",
    "wet ?/ ?west": "Europe/Lisbon",
    "gmt ?/ ?bst": "Europe/London",
}


class Times(NamedTuple):
    written: Seconds  # [row], as the file's clock shows them
    offset_minutes: Floats  # [row]; NaN where a stamp has none
    column: int  # to quote for a stamp
    zone: str | None  # of the stamps, if the file names one
    side: Side | None  # where in its step a stamp stands, if that is known
    spans: bool  # The file gives both ends of each step.


def read_times(table: Table, roles: Mapping[int, str], zone_text: str, form: TimeForm) -> Times:
    """`zone_text` is what the study or the rows under the header say of the stamps."""
    at = {role: position for position, role in reversed(list(roles.items()))}
    column = next(at[role] for role in ("timestamp", "date", "year") if role in at)
    written, offset = _dates_in_parts(table, at) if roles[column] == "year" else _stamps(table, column)
    own = [at[role] for role in ("timestamp", "date", "time") if role in at]
    texts = " ".join(
        [*(table.headers[position] for position in own), table.headers[at.get("period", column)]]
    )
    if "zone" in at:
        offset = np.where(np.isnan(offset), _offsets(table, at["zone"]), offset)
    named = _zone(zone_text) or _zone(texts) or _zone_in_title(table) or _zone_in_stamps(table, column)
    zone, fixed = named or (None, np.nan)
    offset = np.where(np.isnan(offset), fixed, offset)
    side, spans = side_named(texts) or _side_in_title(table), "end" in at
    if roles[column] != "timestamp" and "time" in at:
        column, (seconds, own_offset) = at["time"], table.zoned_times(at["time"])
        written, offset = written // DAY * DAY + seconds, np.where(np.isnan(own_offset), offset, own_offset)
        spans = spans or mostly(table.sample(column, SAMPLE), is_time_range)
        side = "end" if seconds.min() > 0 and seconds.max() == DAY else side
    elif roles[column] != "timestamp" and "period" in at:
        column, (names, codes) = at["period"], table.labels(at["period"])
        numbers = np.array([_period(table, column, name, codes == code) for code, name in enumerate(names)])[
            codes
        ]
        if "minute" in at:
            written = written + 3600 * numbers + 60 * table.numbers(at["minute"]).astype(np.int64)
        elif are_hours_and_minutes(numbers):
            written = written + numbers // 100 * 3600 + numbers % 100 * 60
            side = "end" if numbers.min() > 0 and numbers.max() == 2400 else side
        else:
            # Hours 1 to 24 are the day's first to last. Hours 0 to 23 are read off a clock.
            spans, side = spans or numbers.min() > 0, side or side_named(table.headers[column])
            written, offset = period_stamps(
                table,
                np.arange(len(table)),
                written,
                numbers - min(numbers.min(), 1),
                offset,
                zone or form.time_zone,
                form.key,
            )
    elif roles[column] == "timestamp":
        sample = table.sample(column, 2000)
        spans = spans or are_ranges(sample)
        side = "end" if any(re.search(r"[ T]24:00", as_text(cell)) for cell in sample) else side
    if (written % 60 == 59).all():  # the last second of a step
        written, side = written + 1, "end"
    elif (written % 60 > 0).mean() > 0.1 and (abs((written + 30) % 60 - 30) <= _JITTER).all():
        written = (written + 30) // 60 * 60
        table.warn(f"{table.path}: stamps that are a few seconds off are rounded to the minute.")
    if (closing := _closing_midnights(written)).any():
        written, side = written + DAY * closing, "end"
    return Times(written, offset, column, zone, "start" if spans else side, bool(spans))


def _stamps(table: Table, column: int) -> tuple[Seconds, Floats]:
    stamps = table.timestamps(column)
    return stamps.clock.astype(np.int64), stamps.offset_minutes


def _offsets(table: Table, column: int) -> Floats:
    names, codes = table.labels(column)
    rests, offsets = zip(*map(split_zone, names), strict=True)
    for row in np.flatnonzero(np.array(list(map(bool, rests)))[codes]):
        table.refuse(int(row), column, "is not a zone that essplan knows. Write its offset, as in +01:00.")
    return np.array(offsets, float).take(codes)


def _dates_in_parts(table: Table, at: Mapping[str, int]) -> tuple[Seconds, Floats]:
    if missing := [part for part in ("month", "day") if part not in at]:
        raise InputError(
            f"{table.path} has a column for the year, but history.columns names no {missing[0]}."
        )
    parts = np.stack([table.numbers(at[part]) for part in ("year", "month", "day")], axis=1)
    distinct, first, codes = np.unique(parts, axis=0, return_index=True, return_inverse=True)
    days = []
    for row, numbers in zip(first.tolist(), distinct.tolist(), strict=True):
        try:
            days.append((date(*map(int, numbers)) - date(1970, 1, 1)).days)
        except (ValueError, OverflowError):
            table.refuse(row, at["day"], "makes no date with its year and month. Correct one of them.")
    return DAY * np.array(days, np.int64)[codes.ravel()], np.full(len(table), np.nan)


def _period(table: Table, column: int, name: str, rows: Any) -> int:
    if not (match := PERIOD.fullmatch(name)):
        table.refuse(int(rows.argmax()), column, "is not the number of an hour or a period. Correct it.")
    return int(match[1])


def _closing_midnights(written: Seconds) -> Any:
    """[row]: whether it is a 00:00 that follows the last step of its own date, and so means 24:00."""
    changes = np.r_[True, np.diff(written) != 0]
    stamps, run = written[changes], np.cumsum(changes) - 1
    way = 1 if np.sign(np.diff(stamps)).sum() >= 0 else -1
    stamps = stamps[::way]
    midnight = stamps % DAY == 0
    closing = (
        midnight & np.r_[False, (stamps[:-1] // DAY == stamps[1:] // DAY) & (stamps[:-1] % DAY >= DAY / 2)]
    )
    # Rows in no order meet so by chance.
    is_rule = closing.sum() > 0.8 * midnight.sum() and (np.diff(stamps)[~closing[1:]] > 0).mean() > 0.9
    return (midnight[::way] & is_rule)[run]


def _zone(text: str) -> tuple[str | None, float] | None:
    """The zone, or else the fixed offset in minutes, that a text names."""
    for pattern, zone in _TWO_ZONES.items():
        if re.search(pattern, text.lower()):
            return zone, np.nan
    for name in re.findall(r"[A-Z][a-z]+/[A-Z]\w+", text):
        with suppress(LookupError, OSError, ValueError):
            return ZoneInfo(name).key, np.nan
    text = re.sub("(?<=[a-z])UTC", " UTC", text).lower()
    if match := re.search(r"(?<![a-z])(?:utc|gmt)(?: ?([+-])([01]?\d)(?::?([0-5]\d))?)?(?![a-z])", text):
        return None, int(f"{match[1] or '+'}1") * (60 * int(match[2] or 0) + int(match[3] or 0))
    return None


def _zone_in_stamps(table: Table, column: int) -> tuple[str | None, float] | None:
    """As in "2024-03-31 07:15 Europe/Zurich"."""
    name = re.search(r"[A-Z][a-z]+/[A-Z]\w+", as_text(table.cells(column, [0])[0]))
    return _zone(name[0]) if name else None


def _side_in_title(table: Table) -> Side | None:
    """From a sentence such as "Times mark the end of the interval"."""
    for index, row in enumerate(table.title):
        if any(_STAMPED_AT_END.are_in(cell) and TIME.are_in(cell) and len(cell.split()) > 3 for cell in row):
            table.use_title_row(index)
            return "end"
    return None


def _zone_in_title(table: Table) -> tuple[str | None, float] | None:
    for index, row in enumerate(table.title):
        text = " ".join(row)
        says_zone = re.search(r"(?i)zone|fuseau|fuso|(times?|stamps)( are)?( in|:)? \(?(utc|gmt)", text)
        # "(UTC+01:00) Amsterdam, Berlin" is how Windows names a zone that has summer time.
        if says_zone and not re.search(r"\d\) \w", text) and (zone := _zone(text)):
            table.use_title_row(index)
            return zone
    return None
