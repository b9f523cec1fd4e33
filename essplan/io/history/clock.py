"""The local clock, and the instants that an export's stamps stand for. Times are in seconds since 1970."""

from datetime import datetime
from typing import NoReturn, SupportsInt
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from essplan.io.history.columns import Meter, read_stamps
from essplan.io.history.form import DAY, MeterForm
from essplan.io.tables import Table
from essplan.model.arrays import Bools

Seconds = NDArray[np.int64]

HOUR = 3600
MOST_YEARS = 30  # from the middle of the history
MARGIN = 3 * DAY  # more than any offset and step


class Clock:
    """Without a time zone it follows the stamps' own offsets, and without those it never changes."""

    def __init__(self, table: Table, form: MeterForm) -> None:
        stamps, self._key = read_stamps(table)
        self._table, self._zone, self.at_end = table, form.time_zone, form.stamps == "end"
        self.written: Seconds = stamps.clock.astype(np.int64)
        self._has_offset = ~np.isnan(stamps.offset_minutes)
        self._written_offset = (60 * np.nan_to_num(stamps.offset_minutes)).astype(np.int64)
        self.is_unknown = self._zone is None and not self._has_offset.any()
        self._check_stamps()
        # offsets[k] holds before changes[k], and offsets[k + 1] from then on.
        self.changes, self.offsets = self._from_zone(self._zone) if self._zone else self._from_stamps()

    def local(self, instants: Seconds) -> Seconds:
        return instants + self.offsets[np.searchsorted(self.changes, instants, "right")]

    def refuse(self, row: SupportsInt, problem: str) -> NoReturn:
        self._table.refuse(int(row), self._key, problem)

    def instants(self, meter: Meter) -> tuple[Seconds, Bools]:
        """Each row's instant, and whether it holds anything. An empty row may stand in a skipped hour."""
        written, given = self.written[meter.rows], self._has_offset[meter.rows]
        before, after = self.offsets[:-1], self.offsets[1:]
        # As the clock shows them, a change starts at one time and is over at another.
        starts, ends = self.changes + np.minimum(before, after), self.changes + np.maximum(before, after)
        early = self.offsets[np.searchsorted(ends, written, "right")]
        late = self.offsets[np.searchsorted(starts, written, "right")]
        skipped = (early < late) & ~given & ~(self.at_end & np.isin(written, starts))
        filled = np.asarray(~np.isnan(meter.values).all(axis=1))
        for row in meter.rows[skipped & filled]:
            self.refuse(
                row,
                f"does not exist in {self._zone}, whose clocks skip it. If the meters keep one time all "
                "year, remove history.time_zone.",
            )
        offset = np.where(given, self._written_offset[meter.rows], early)
        # A step that ends as the clocks go back may be stamped by the old time, like the one an hour on.
        closing = self.at_end & np.isin(written, ends[before > after])
        for stamp in np.unique(written[((early > late) | closing) & ~given]):
            rows = np.flatnonzero((written == stamp) & ~given)
            rows = rows if written[0] <= written[-1] else rows[::-1]
            values = np.nan_to_num(meter.values[rows])
            second = (values != values[0]).any(axis=1)  # Rows like the first are copies of it.
            if second.any() or not closing[rows[0]]:
                second = second if second.any() else rows != rows[0]
                offset[rows] = self.offsets[np.searchsorted(ends, stamp) + second]
        return written - offset, filled

    def _check_stamps(self) -> None:
        middle = np.median(self.written)
        for row in np.flatnonzero(abs(self.written - middle) > MOST_YEARS * 365 * DAY):
            self.refuse(row, f"is over {MOST_YEARS} years from most other readings. Correct the year.")
        for row in np.flatnonzero((self.written < 0) | (self.written > 200 * 365 * DAY)):
            self.refuse(row, "is not between 1970 and 2169. Correct the year.")
        for row in np.flatnonzero(self.written % 60):
            self.refuse(row, "is not on a whole minute. Round the stamps to their steps.")
        if self._zone is None and self._has_offset.any():
            for row in np.flatnonzero(~self._has_offset):
                self.refuse(row, "has no offset, though other stamps do. Add it, or set history.time_zone.")

    def _from_zone(self, name: str) -> tuple[Seconds, Seconds]:
        zone = ZoneInfo(name)

        def offset(instant: int) -> int:
            shift = datetime.fromtimestamp(max(instant, DAY), zone).utcoffset()
            return round(shift.total_seconds()) if shift else 0

        first, last = int(self.written.min()) - MARGIN, int(self.written.max()) + MARGIN
        changes, offsets = [], [offset(first)]
        for day in range(first, last, DAY):
            if offset(day + DAY) != offsets[-1]:
                changes.append(next(t for t in range(day, day + DAY + 1, 60) if offset(t) != offsets[-1]))
                offsets.append(offset(changes[-1]))
        return np.array(changes, np.int64), np.array(offsets, np.int64)

    def _from_stamps(self) -> tuple[Seconds, Seconds]:
        if (self._written_offset == self._written_offset[0]).all():
            return np.empty(0, np.int64), self._written_offset[:1]
        instants = self.written - self._written_offset
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], self._written_offset[order]
        first = np.flatnonzero(np.diff(offsets)) + 1
        for row in order[first[1:][np.diff(instants[first]) < DAY]]:
            self.refuse(
                row,
                "has another offset than stamps of the same day, so the local time is not clear. "
                "Name it in history.time_zone.",
            )
        # Clocks change on the hour, old or new, which may lie before the first stamp that shows it.
        since = np.minimum(*((instants[first] + offsets[at]) % HOUR for at in (first - 1, first)))
        changes = np.maximum(instants[first] - since, instants[first - 1])
        return changes, offsets[np.r_[0, first]]
