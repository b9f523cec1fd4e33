"""Times of day and timestamps, as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from essplan.io.tables.cells import BadCell
from essplan.model.arrays import Floats, Ints

_DAY = 86400
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_SECOND = r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?"
_TIME = rf"(?P<hour>\d\d?)[:.h](?P<minute>[0-5]\d){_SECOND}\s*(?P<half>[ap]\.?m\.?)?"
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ] ?(?P<b>\d{1,2}|[a-z]{3,9}),?[-/. ] ?(?P<c>\d{1,4})\.?"
_ZONE = r"(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>[01]?\d)(?::?(?P<zone_minute>[0-5]\d))?)"
_TIME_OF_DAY = re.compile(rf"(?:(?:1899-12-3[01]|1900-01-0[01]|1970-01-01)[ t])?{_TIME}", re.ASCII)
_STAMP = re.compile(rf"{_DATE}(?:(?:t|,? +){_TIME}\s*{_ZONE}?)?", re.ASCII)


class Stamps(NamedTuple):
    """Timestamps as the file's clock shows them. UTC is `clock - offset`."""

    clock: NDArray[np.datetime64]  # in seconds
    offset_minutes: Floats  # NaN where the stamp has none


def _tidy(value: str) -> str:
    return " ".join(value.lower().split())


def parse_times(values: Sequence[Any]) -> Ints:
    """Seconds since midnight; 24:00 gives 86400."""
    seconds = [_time_of_day(value) for value in values]
    for index, second in enumerate(seconds):
        if second is None or not 0 <= second <= _DAY:
            raise BadCell(index, "is not a time of day. Write it as HH:MM, such as 07:15.")
    return np.array(seconds, np.int32)


def _time_of_day(value: object) -> int | None:
    if isinstance(value, timedelta):
        return round(value.total_seconds())
    if isinstance(value, time) or (isinstance(value, datetime) and value.year <= 1970):  # Excel's day zero
        return round(3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6)
    text = _tidy(str(value))
    # Excel's share of a day. 0.25 could also be 00:25; `Table.times` tells them apart by the whole column.
    if re.fullmatch(r"0|0?[.,]\d+|\d[.,]\d+e-0*\d", text, re.ASCII):
        minutes = float(text.replace(",", ".")) * 1440
        return 60 * round(minutes) if abs(minutes - round(minutes)) < 0.1 else None
    match = _TIME_OF_DAY.fullmatch(text) if isinstance(value, str) else None
    return _seconds(match) if match else None


def dotted_to_colons(values: Sequence[Any]) -> Sequence[Any]:
    """A column such as 0.00, 0.15, ... 23.45 holds hours and minutes, not shares of a day."""
    dotted = all(
        isinstance(value, str) and re.fullmatch(r"\d\d?\.[0-5]\d", value.strip()) for value in values
    )
    if dotted and max(map(float, values)) >= 1:
        return [value.replace(".", ":") for value in values]
    return values


def _seconds(match: re.Match[str]) -> int | None:
    hour = int(match["hour"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"].startswith("p") else 0)
    seconds = round(
        3600 * hour + 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    )
    return seconds if seconds <= _DAY else None


def parse_stamps(values: Sequence[Any], day_first: bool | None, setting: str) -> Stamps:
    matches = [_STAMP.fullmatch(_tidy(value)) if isinstance(value, str) else None for value in values]
    if day_first is None:
        day_first = _find_order(matches, setting)
    clocks, offsets = [], []
    for index, (value, match) in enumerate(zip(values, matches, strict=True)):
        try:
            clock, offset = _written_stamp(match, day_first) if match else _typed_stamp(value)
        except (ValueError, OverflowError):
            order = f", read with {setting} = {str(day_first).lower()}" if match and _has_order(match) else ""
            raise BadCell(index, f"is not a date and time{order}. Write it as 2024-03-31 07:15.") from None
        clocks.append(round((clock - datetime(1970, 1, 1)).total_seconds()))
        offsets.append(offset)
    return Stamps(np.array(clocks, np.int64).astype("datetime64[s]"), np.array(offsets, float))


def _has_order(match: re.Match[str]) -> bool:
    return match["a"].isdigit() and match["b"].isdigit() and len(match["a"]) <= 2


def _find_order(matches: Sequence[re.Match[str] | None], setting: str) -> bool:
    """Whether the day comes first, as the first date that can be read in only one way shows."""
    doubtful = None
    for index, match in enumerate(matches):
        if match and _has_order(match):
            first, second = int(match["a"]), int(match["b"])
            if max(first, second) > 12:
                return first > 12
            if first != second and doubtful is None:
                doubtful = index
    if doubtful is not None:
        raise BadCell(doubtful, f"could have the day or the month first. Set {setting} to true or false.")
    return True


def _written_stamp(match: re.Match[str], day_first: bool) -> tuple[datetime, float]:
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) > 2:
        year, month, day = a, b, c
    elif a.isalpha() or (b.isdigit() and not day_first):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    seconds = _seconds(match)
    if seconds is None or len(year) not in (2, 4):
        raise ValueError
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    midnight = datetime(int(year) + (2000 if len(year) == 2 else 0), month_number, int(day))
    offset = 60 * int(match["zone_hour"] or 0) + int(match["zone_minute"] or 0) if match["zone"] else nan
    return midnight + timedelta(seconds=seconds), -offset if match["sign"] == "-" else offset


def _typed_stamp(value: object) -> tuple[datetime, float]:
    if isinstance(value, datetime):
        offset = value.utcoffset()
        return value.replace(tzinfo=None), nan if offset is None else offset.total_seconds() / 60
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day), nan
    days = float(str(value).replace(",", "."))
    if not _EXCEL_DAYS[0] <= days <= _EXCEL_DAYS[1]:
        raise ValueError
    return _EXCEL_EPOCH + timedelta(minutes=round(days * 1440)), nan
