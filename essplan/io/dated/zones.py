"""A clock's offset from UTC through time. Times are in seconds since 1970."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from essplan.io.tables.clock import DAY

Seconds = NDArray[np.int64]
Indices = NDArray[np.intp]

HOUR = 3600
MARGIN = 3 * DAY  # more than any offset and step


class Offsets(NamedTuple):
    """offsets[k] holds before changes[k], and offsets[k + 1] from then on."""

    changes: Seconds
    offsets: Seconds

    def at(self, instants: Seconds) -> Seconds:
        return self.offsets[np.searchsorted(self.changes, instants, "right")]

    def local(self, instants: Seconds) -> Seconds:
        return instants + self.at(instants)

    def of_written(self, written: Seconds) -> Seconds:
        """At times that the clock shows. One that it shows twice or never gets the earlier offset."""
        ends = self.changes + np.maximum(self.offsets[:-1], self.offsets[1:])
        return self.offsets[np.searchsorted(ends, written, "right")]


@lru_cache(maxsize=8)
def zone_offsets(name: str, first: int, last: int) -> Offsets:
    zone = ZoneInfo(name)

    def offset(instant: int) -> int:
        shift = datetime.fromtimestamp(max(instant, DAY), zone).utcoffset()
        return round(shift.total_seconds()) if shift else 0

    first = first // DAY * DAY - MARGIN
    changes, offsets = [], [offset(first)]
    for day in range(first, last + MARGIN, DAY):
        if offset(day + DAY) != offsets[-1]:
            changes.append(next(t for t in range(day, day + DAY + 1, 60) if offset(t) != offsets[-1]))
            offsets.append(offset(changes[-1]))
    return Offsets(np.array(changes, np.int64), np.array(offsets, np.int64))


def seen_offsets(instants: Seconds, offsets: Seconds) -> Offsets:
    """The clock that has these offsets at these rising instants."""
    first = np.flatnonzero(np.diff(offsets)) + 1
    # Clocks change on the hour, old or new, which may lie before the first stamp that shows it.
    since = np.minimum(*((instants[first] + offsets[at]) % HOUR for at in (first - 1, first)))
    return Offsets(np.maximum(instants[first] - since, instants[first - 1]), offsets[np.r_[0, first]])


def joined_offsets(spans: Sequence[tuple[int, int, Offsets]]) -> Offsets | None:
    """One clock from several, each known from a first to a last instant. None if they disagree."""
    if len(spans) == 1:
        return spans[0][2]
    known = []
    for first, last, own in spans:
        changes = own.changes[(own.changes > first) & (own.changes <= last)]
        instants = np.r_[first, changes - 1, changes, last]
        known.append(np.stack([instants, own.at(instants)]))
    instants, offsets = np.unique(np.concatenate(known, axis=1), axis=1)
    for first, last, own in spans:
        if ((instants > first) & (instants < last) & (own.at(instants) != offsets)).any():
            return None
    return seen_offsets(instants, offsets)
