"""The cells of a series as intervals of time."""

from typing import NamedTuple

import numpy as np

from essplan.io.dated.clock import Clock
from essplan.io.dated.columns import Cells
from essplan.io.dated.zones import HOUR, Indices, Seconds
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text
from essplan.io.tables.clock import DAY
from essplan.model.arrays import Floats

LEAST_RUN = 3  # equal gaps in a row


class Readings(NamedTuple):
    """A series' values in order of time, one for each instant."""

    cells: Indices  # of the series' cells
    instants: Seconds
    values: Floats
    repeats: int  # readings that were dropped


class Intervals(NamedTuple):
    """Those that follow on and are equally long make a run, so that they take little memory."""

    start: Seconds  # [run], in UTC
    length: Seconds  # [run], of each of its intervals
    step: Seconds  # [run]: as `length`, but for a long step in which the clocks change
    counts: Seconds  # [run]
    values: Floats  # [interval]

    @classmethod
    def of(cls, start: Seconds, length: Seconds, step: Seconds, values: Floats) -> "Intervals":
        """From arrays [interval]."""
        changes = (np.diff(start) != length[:-1]) | (np.diff(length) != 0) | (np.diff(step) != 0)
        first = np.flatnonzero(np.r_[True, changes])
        return cls(start[first], length[first], step[first], np.diff(first, append=len(start)), values)

    def starts(self) -> Seconds:
        """[interval]"""
        within = np.arange(len(self.values)) - (self.counts.cumsum() - self.counts).repeat(self.counts)
        starts: Seconds = self.start.repeat(self.counts) + within * self.length.repeat(self.counts)
        return starts


def in_order(table: Table, series: Cells, clock: Clock) -> Readings:
    instants = clock.instants(series)
    cells = np.flatnonzero(~np.isnan(series.values))
    cells = cells[np.argsort(instants[cells], kind="stable")]
    instants, values = instants[cells], series.values[cells]
    first = np.flatnonzero(np.diff(instants, prepend=-2 * DAY))
    if len(first) < len(cells):
        values = _merged(table, series, clock, cells, first)
    return Readings(cells[first], instants[first], values, len(cells) - len(first))


def spans(
    table: Table, series: Cells, readings: Readings, clock: Clock, *, at_end: bool
) -> tuple[Seconds, Seconds, Seconds]:
    """The start, length and step of each reading's interval."""
    cells, instants = readings.cells, readings.instants
    # Steps that are stamped at their end are steps stamped at their start, with time running backwards.
    way = -1 if at_end else 1
    rows, written = series.rows[cells][::way], series.written[cells][::way]
    gaps, local_gaps = (np.diff(times)[::way] for times in (instants, clock.local_offsets.local(instants)))
    step = _steps(gaps)
    length = step.copy()
    across = np.flatnonzero((local_gaps == step[:-1]) & (local_gaps > HOUR))
    length[across] = gaps[across]
    for index in np.flatnonzero(DAY % step):
        clock.refuse(
            rows[index],
            f"is one of the readings of {series.name} that are {step[index] / 60:g} minutes apart, which "
            "does not divide a day. Use a step such as 15, 30 or 60 minutes.",
        )
    for index in np.flatnonzero(gaps < length[:-1]):
        odd, other = rows[index : index + 2][:: 1 if written[index] % step[index] else -1]
        clock.refuse(
            odd,
            f"is {gaps[index] / 60:g} minutes from row {table.row_number(other)}, but the steps of "
            f"{series.name} are {step[index] / 60:g} minutes long there. Correct the stamp, or drop the "
            "row.",
        )
    step, length = step[::way], length[::way]
    return instants - length if at_end else instants, length, step


def _merged(table: Table, series: Cells, clock: Clock, cells: Indices, first: Indices) -> Floats:
    """One value for each instant, whose cells begin at `first`."""
    values, ends = series.values[cells], np.r_[first[1:], len(cells)]
    clashes = np.flatnonzero(np.minimum.reduceat(values, first) < np.maximum.reduceat(values, first))
    if not len(clashes):
        return values[first]
    form = clock.form
    changed = clock.is_unknown and like_clock_change(series.written[cells[first[clashes]]])
    if changed or form.duplicates is None:
        own = cells[first[clashes[0]] : ends[clashes[0]]]
        row, other = (
            series.rows[own[series.values[own] != series.values[own[0]]][-1]],
            series.rows[own[0]],
        )
        pairs = enumerate(zip(table.row(int(row)), table.row(int(other)), strict=True))
        differing = {table.key_of(at): as_text(a) for at, (a, b) in pairs if a != b and not table.is_used(at)}
        remedy = f'Remove one, or set {form.key}.duplicates to "first", "last" or "mean".'
        zone = f'If the clocks went back, set {form.key}.time_zone, as in "Europe/Zurich".'
        if changed and len(clashes) <= 60 * (1 + np.ptp(series.written) // (365 * DAY)):
            remedy = f'{zone} If not, set it to "UTC".'
        elif not (series.written % DAY).any():
            remedy = f"No column gives the time of day. {form.telling_apart(differing, lacks_time=True)}"
        elif 4 * len(clashes) > len(first):
            apart = form.telling_apart(differing, lacks_time=False)
            if later := [number for number in table.later_titles if number < table.row_number(row)]:
                apart = f"Another table begins at row {later[-1]}: save each as a file of its own."
            remedy = f'Set {form.key}.duplicates = "last" only if later rows correct earlier ones. {apart}'
        elif clock.is_unknown:
            remedy = f"{remedy} {zone}"
        clock.refuse(
            row, f"repeats row {table.row_number(other)} for {series.name}, with another value. {remedy}"
        )
    if form.duplicates == "mean":
        mean: Floats = np.add.reduceat(values, first) / (ends - first)
        return mean
    return values[first if form.duplicates == "first" else ends - 1]


def like_clock_change(stamps: Seconds) -> bool:
    """Whether on some Sunday of April, October or November they all lie in one hour of the night."""
    for day in np.unique(stamps // DAY):
        times, when = stamps[stamps // DAY == day] % DAY, np.datetime64(int(day), "D").item()
        if when.weekday() == 6 and when.month in (4, 10, 11) and times.max() <= 4 * HOUR > 4 * np.ptp(times):
            return True
    return False


def _steps(gaps: Seconds) -> Seconds:
    """The step of each reading, from the gaps between them. What a gap has beyond the step is missing.

    A longer gap than the commonest is a step only if it is kept up for a day somewhere.
    """
    values, counts = np.unique(gaps, return_counts=True)
    commonest = values[counts.argmax()]
    starts = np.flatnonzero(np.r_[True, np.diff(gaps) != 0])
    gap, run = gaps[starts], np.diff(starts, append=len(gaps))
    long_enough = (run >= LEAST_RUN) & (gap < DAY) & (DAY % gap == 0)
    known = np.r_[commonest, gap[long_enough & (gap * (run + 1) >= DAY)]]
    sets_step = long_enough & (np.isin(gap, known) | (gap < known.min()))
    if not sets_step.any():
        return np.full(len(gaps) + 1, commonest)
    latest = np.searchsorted(starts[sets_step], np.arange(len(gaps) + 1), "right") - 1
    steps: Seconds = gap[sets_step][latest.clip(0)]
    shorter = np.flatnonzero((gaps < steps[:-1]) & np.isin(gaps, gap[sets_step]))
    steps[shorter] = gaps[shorter]
    return steps
