"""Steps that are numbered within their day, of which there are more or fewer when the clocks change."""

import numpy as np

from essplan.io.dated.zones import HOUR, Indices, Seconds, zone_offsets
from essplan.io.tables import Table
from essplan.io.tables.clock import DAY
from essplan.model.arrays import Floats
from essplan.model.errors import InputError

_USUAL_STEPS = (4, 6, 8, 12, 24, 48, 96, 144, 288, 1440)


def steps_a_day(count: int, least: int = 4) -> int | None:
    """The steps of an ordinary day, if `count` is that or the steps of a day of 23 or 25 hours."""
    fitting = (n for n in _USUAL_STEPS if n >= least and count in (n, n - n // 24, n + n // 24))
    return next(fitting, None)


def period_stamps(
    table: Table,
    rows: Indices,
    midnight: Seconds,
    period: Seconds,
    offset: Floats,
    zone: str | None,
    key: str,
    most: int = 0,
) -> tuple[Seconds, Floats]:
    """The start and the offset of each period. Periods count from 0; `most` is their number, if known."""
    days, day = np.unique(midnight // DAY * DAY, return_inverse=True)
    counts = np.zeros(len(days), np.int64)
    np.maximum.at(counts, day, period + 1)
    steps = steps_a_day(most or int(counts.max()))
    if steps is None:
        raise InputError(
            f"{table.where(int(rows[period.argmax()]))}: a day with {counts.max()} numbered steps is none "
            "that essplan knows, such as one with 24, 48 or 96. Correct the number, or give the time of day."
        )
    as_long = counts == steps
    if zone is not None and np.isnan(offset).all():
        offsets = zone_offsets(zone, int(days[0]), int(days[-1]))
        at_start, at_end = (offsets.of_written(days + seconds) for seconds in (-1, DAY - 1))
        counted = ~as_long & (counts * (DAY // steps) == DAY + at_start - at_end)
        offset, as_long = np.where(counted, at_start / 60, np.nan)[day], as_long | counted
    for index in np.flatnonzero((period >= steps) & ~as_long[day]):
        remedy = f'set {key}.time_zone, as in "Europe/Madrid"' if zone is None else f"it was not in {zone}"
        raise InputError(
            f"{table.where(int(rows[index]))}: its day has {counts[day[index]] * (DAY // steps) / HOUR:g} "
            f"hours. If the clocks went back, {remedy}."
        )
    return days[day] + period * (DAY // steps), offset
