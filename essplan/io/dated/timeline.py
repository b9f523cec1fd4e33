"""From intervals in UTC to days of 24 hours by the local clock."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from essplan.io.dated.series import Intervals
from essplan.io.dated.zones import MARGIN, Offsets, Seconds
from essplan.io.tables.clock import DAY
from essplan.model.arrays import Floats
from essplan.model.limits import check_memory, check_size


class Timeline:
    """Cuts time into cells so short that each lies in one reading and in one step."""

    def __init__(
        self, source: str, series: Sequence[Intervals], clock: Offsets, step: int, meters: int = 1
    ) -> None:
        edges = [np.gcd.reduce(np.r_[one.start, one.length]) for one in series]
        self.cell = int(np.gcd.reduce(np.r_[edges, clock.changes, clock.offsets, step]))
        self._origin = min(int(one.start[0]) for one in series) - MARGIN
        end = max(int(one.start[-1] + one.length[-1] * one.counts[-1]) for one in series) + MARGIN
        days = np.unique(np.concatenate([np.unique(clock.local(one.starts()) // DAY) for one in series]))
        self.dates: tuple[date, ...] = tuple(days.astype("datetime64[D]").tolist())
        self.steps = DAY // step
        check_size(source, scenarios=len(days), steps=self.steps, buses=meters)
        needed = 80 * ((end - self._origin) // self.cell + len(days) * self.steps * meters)
        check_memory(f"{source}: its days", needed, "Use longer steps, or give fewer years.")

        slot = clock.local(np.arange(self._origin, end, self.cell)) // step
        self._wanted = days[:, None] * self.steps + np.arange(self.steps) - slot[0]
        self._slot = slot - slot[0]
        self._cells_in_slot = np.bincount(self._slot)
        odd = (self._cells_in_slot[self._wanted] != step // self.cell).any(axis=1)
        self.clock_changes = tuple(self.dates[day] for day in np.flatnonzero(odd))
        self.clock = clock

    def cells(self, series: Intervals) -> Floats:
        """The value in each cell; NaN where there is no reading."""
        cells, widths = np.full(len(self._slot), np.nan), series.length // self.cell
        covered = _ranges((series.start - self._origin) // self.cell, widths * series.counts)
        cells[covered] = series.values.repeat(widths.repeat(series.counts))
        return cells

    def time_of(self, cell: int) -> str:
        """By the local clock."""
        return clock_text(int(self.clock.local(np.array([self._origin + cell * self.cell]))[0]))

    def days(self, cells: Floats, max_gap_s: float) -> tuple[Floats, int]:
        """The mean [day, step], NaN in a long gap; and the seconds that were filled in short ones.

        An hour that the clock shows twice gets the mean of both, and one that it skips a straight line.
        """
        known = np.flatnonzero(~np.isnan(cells))
        gap = np.diff(known) - 1
        short = (gap > 0) & (gap * self.cell <= max_gap_s)
        if len(filled := _ranges(known[:-1][short] + 1, gap[short])):
            cells[filled] = np.interp(filled, known, cells[known])
        shown = np.flatnonzero(self._cells_in_slot)
        means = np.bincount(self._slot, cells)[shown] / self._cells_in_slot[shown]
        return np.interp(self._wanted, shown, means), len(filled) * self.cell


def clock_text(seconds: int) -> str:
    return str(np.datetime64(seconds // 60, "m")).replace("T", " ")


def _ranges(starts: Seconds, lengths: Seconds) -> Seconds:
    """All of range(start, start + length), one after the other."""
    ranges: Seconds = (starts - lengths.cumsum() + lengths).repeat(lengths) + np.arange(lengths.sum())
    return ranges
