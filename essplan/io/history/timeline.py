"""From intervals in UTC to days of 24 hours by the local clock."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from essplan.io.history.clock import MARGIN, Clock, Seconds
from essplan.io.history.form import DAY
from essplan.io.history.series import Series
from essplan.model.arrays import Floats
from essplan.model.limits import check_memory, check_size


class Timeline:
    """Cuts time into cells so short that each lies in one reading and in one step."""

    def __init__(self, source: str, series: Sequence[Series], clock: Clock, step: int) -> None:
        edges = [np.gcd.reduce(np.r_[one.start, one.length]) for one in series]
        self._cell = int(np.gcd.reduce(np.r_[edges, clock.changes, clock.offsets, step]))
        self._origin = min(int(one.start[0]) for one in series) - MARGIN
        end = max(int(one.start[-1]) for one in series) + MARGIN
        days = np.unique(np.concatenate([np.unique(clock.local(one.start) // DAY) for one in series]))
        self.dates: tuple[date, ...] = tuple(days.astype("datetime64[D]").tolist())
        self.steps = DAY // step
        check_size(source, scenarios=len(days), steps=self.steps, buses=len(series))
        needed = 80 * ((end - self._origin) // self._cell + len(days) * self.steps * len(series))
        check_memory(f"{source}: its days", needed, "Raise history.step_minutes, or give fewer years.")

        slot = clock.local(np.arange(self._origin, end, self._cell)) // step
        self._wanted = days[:, None] * self.steps + np.arange(self.steps) - slot[0]
        self._slot = slot - slot[0]
        self._cells_in_slot = np.bincount(self._slot)
        odd = (self._cells_in_slot[self._wanted] != step // self._cell).any(axis=1)
        self.clock_changes = tuple(self.dates[day] for day in np.flatnonzero(odd))

    def days(self, series: Series, quantity: int, max_gap_s: float) -> tuple[Floats, int]:
        """The mean power [day, step], NaN in a long gap; and the number of readings filled in short ones.

        An hour that the clock shows twice gets the mean of both, and one that it skips a straight line.
        """
        cells = np.full(len(self._slot), np.nan)
        first = (series.start - self._origin) // self._cell
        cells[_ranges(first, series.length // self._cell)] = series.power[:, quantity].repeat(
            series.length // self._cell
        )
        known = np.flatnonzero(~np.isnan(cells))
        gap = np.diff(known) - 1
        short = (gap > 0) & (gap * self._cell <= max_gap_s)
        step = series.step[np.searchsorted(first, known[:-1][short], "right") - 1]
        if len(filled := _ranges(known[:-1][short] + 1, gap[short])):
            cells[filled] = np.interp(filled, known, cells[known])
        shown = np.flatnonzero(self._cells_in_slot)
        means = np.bincount(self._slot, cells)[shown] / self._cells_in_slot[shown]
        count = np.ceil(gap[short] * self._cell / step).sum()
        return np.interp(self._wanted, shown, means), int(count)


def _ranges(starts: Seconds, lengths: Seconds) -> Seconds:
    """All of range(start, start + length), one after the other."""
    ranges: Seconds = (starts - lengths.cumsum() + lengths).repeat(lengths) + np.arange(lengths.sum())
    return ranges
