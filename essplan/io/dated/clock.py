"""The instants that a file's stamps stand for."""

from typing import NoReturn, SupportsInt

import numpy as np

from essplan.io.dated.columns import Cells
from essplan.io.dated.form import TimeForm
from essplan.io.dated.margins import MOST_YEARS
from essplan.io.dated.times import Times
from essplan.io.dated.zones import Offsets, Seconds, seen_offsets, zone_offsets
from essplan.io.tables import Table
from essplan.io.tables.clock import DAY


class Clock:
    """Without a time zone it follows the stamps' own offsets, and without those it never changes."""

    def __init__(self, table: Table, times: Times, form: TimeForm) -> None:
        self._table, self._column, self._zone = table, times.column, times.zone or form.time_zone
        self.form = form
        self.side = times.side if times.spans else form.stamps or times.side
        self.at_end, self.spans = self.side == "end", times.spans
        self.is_unknown = self._zone is None and bool(np.isnan(times.offset_minutes).all())
        self._check_stamps(times)
        span = int(times.written.min()), int(times.written.max())
        self._of_stamps = zone_offsets(self._zone, *span) if self._zone else self._from_stamps(times)
        self.local_offsets = zone_offsets(form.time_zone, *span) if form.time_zone else self._of_stamps

    def refuse(self, row: SupportsInt, problem: str) -> NoReturn:
        self._table.refuse(int(row), self._column, problem)

    def instants(self, cells: Cells) -> Seconds:
        """Of each reading. A zero that only fills a skipped hour becomes NaN."""
        written, values, given = cells.written, cells.values, ~np.isnan(cells.offset_minutes)
        changes, offsets = self._of_stamps
        before, after = offsets[:-1], offsets[1:]
        # As the clock shows them, a change starts at one time and is over at another.
        starts, ends = changes + np.minimum(before, after), changes + np.maximum(before, after)
        early, late = self._of_stamps.of_written(written), offsets[np.searchsorted(starts, written, "right")]
        skipped = (early < late) & ~given & ~(self.at_end & np.isin(written, starts))
        if self.at_end and cells.has_whole_days:
            skipped |= np.isin(written, ends[before < after]) & (np.nan_to_num(values) == 0)
        values[skipped & (values == 0)] = np.nan
        filled = ~np.isnan(values)
        for row in cells.rows[filled & (written % 60 > 0)]:
            self.refuse(row, "is not on a whole minute. Round the stamps to their steps.")
        for row in cells.rows[filled & skipped]:
            self.refuse(
                row,
                f"{'has a reading at a time that ' * cells.has_whole_days}does not exist in {self._zone}, "
                "whose clocks skip it. If the file keeps one time all year, name that in its header, as in "
                f'"time (UTC+1)", or set {self.form.key}.time_zone to such a zone, as in "Etc/GMT-1" for '
                "UTC+1.",
            )
        offset = np.where(given, 60 * np.nan_to_num(cells.offset_minutes), early).astype(np.int64)
        # A step that ends as the clocks go back may be stamped by the old time, like the one an hour on.
        closing = self.at_end & np.isin(written, ends[before > after])
        for stamp in np.unique(written[((early > late) | closing) & ~given]):
            rows = np.flatnonzero((written == stamp) & ~given)
            rows = rows if written[0] <= written[-1] else rows[::-1]
            second = np.nan_to_num(values[rows]) != np.nan_to_num(values[rows[0]])  # The others are copies.
            if second.any() or not closing[rows[0]]:
                second = second if second.any() else rows != rows[0]
                offset[rows] = offsets[np.searchsorted(ends, stamp) + second]
        return written - offset

    def _check_stamps(self, times: Times) -> None:
        written, has_offset = times.written, ~np.isnan(times.offset_minutes)
        for row in np.flatnonzero(abs(written - np.median(written)) > MOST_YEARS * 365 * DAY):
            self.refuse(row, f"is over {MOST_YEARS} years from most other readings. Correct the year.")
        for row in np.flatnonzero((written < 0) | (written > 200 * 365 * DAY)):
            self.refuse(row, "is not between 1970 and 2169. Correct the year.")
        if self._zone is None and has_offset.any():
            for row in np.flatnonzero(~has_offset):
                self.refuse(
                    row, f"has no offset, though other stamps do. Add it, or set {self.form.key}.time_zone."
                )

    def _from_stamps(self, times: Times) -> Offsets:
        offsets = (60 * np.nan_to_num(times.offset_minutes)).astype(np.int64)
        if (offsets == offsets[0]).all():
            return Offsets(np.empty(0, np.int64), offsets[:1].copy())
        instants = times.written - offsets
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], offsets[order]
        first = np.flatnonzero(np.diff(offsets)) + 1
        for row in order[first[1:][np.diff(instants[first]) < DAY]]:
            self.refuse(
                row,
                "has another offset than stamps of the same day, so the local time is not clear. "
                f"Name it in {self.form.key}.time_zone.",
            )
        return seen_offsets(instants, offsets)
