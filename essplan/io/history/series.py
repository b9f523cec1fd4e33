"""A meter's rows as intervals of time, each with its mean power."""

from dataclasses import dataclass

import numpy as np

from essplan.io.history.clock import HOUR, Clock, Seconds
from essplan.io.history.columns import Indices, Meter
from essplan.io.history.form import DAY, MeterForm
from essplan.io.tables import Table
from essplan.model.arrays import Floats

LEAST_RUN = 3  # equal gaps in a row


@dataclass(frozen=True, eq=False)
class Series:
    meter: Meter
    rows: Indices  # of the table, in order of time
    start: Seconds  # in UTC
    length: Seconds
    step: Seconds  # as `length`, but for a long step in which the clocks change
    power: Floats  # [row, quantity]
    repeats: int  # rows that were dropped


def read_series(table: Table, meter: Meter, clock: Clock, form: MeterForm) -> Series:
    instants, filled = clock.instants(meter)
    order = np.flatnonzero(filled)[np.argsort(instants[filled], kind="stable")]
    instants, rows = instants[order], meter.rows[order]
    first = np.flatnonzero(np.r_[True, np.diff(instants) > 0])
    values = meter.values[order]
    if len(first) < len(rows):
        values = _merged(table, meter, clock, form, rows, values, first)
    instants, rows = instants[first], rows[first]
    if len(rows) < 2:
        clock.refuse(rows[0], f"is the only time at which {meter.name} has readings. Add the time of day.")

    # Steps that are stamped at their end are steps stamped at their start, with time running backwards.
    way = -1 if clock.at_end else 1
    gaps, local_gaps = (np.diff(times)[::way] for times in (instants, clock.local(instants)))
    step = _steps(gaps)
    length = step.copy()
    across = np.flatnonzero((local_gaps == step[:-1]) & (local_gaps > HOUR))
    length[across] = gaps[across]
    for index in np.flatnonzero(DAY % step):
        clock.refuse(
            rows[::way][index],
            f"is one of the readings of {meter.name} that are {step[index] / 60:g} minutes apart, which does "
            "not divide a day. Use a step such as 15, 30 or 60 minutes.",
        )
    for index in np.flatnonzero(gaps < length[:-1]):
        pair = rows[::way][index : index + 2]
        odd, other = pair if clock.written[pair[0]] % step[index] else pair[::-1]
        clock.refuse(
            odd,
            f"is {gaps[index] / 60:g} minutes from row {table.row_number(other)}, but the steps of "
            f"{meter.name} are {step[index] / 60:g} minutes long there. Correct the stamp, or drop the row.",
        )
    step, length = step[::way], length[::way]
    power = values * np.where(meter.is_energy, HOUR / length[:, None], 1.0)
    start = instants - length if clock.at_end else instants
    return Series(meter, rows, start, length, step, power, len(order) - len(rows))


def _merged(
    table: Table, meter: Meter, clock: Clock, form: MeterForm, rows: Indices, values: Floats, first: Indices
) -> Floats:
    """One row of values for each instant, whose rows begin at `first`. An empty cell gives way."""
    low, high = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    clashes = np.flatnonzero((low < high).any(axis=1))
    if not len(clashes):
        return low
    own = np.arange(*np.r_[first, len(rows)][clashes[0] : clashes[0] + 2])
    changed = clock.is_unknown and _like_clock_change(clock.written[rows[first[clashes]]])
    if changed or form.duplicates is None:
        remedy = (
            'Remove one, or set history.duplicates to "first", "last" or "mean". If they are two meters, '
            "tell them apart in a column kind or meter."
        )
        if clock.is_unknown:
            zone = 'If the clocks went back, set history.time_zone, as in "Europe/Zurich".'
            remedy = f'{zone} If not, set it to "UTC".' if changed else f"{remedy} {zone}"
        problem = f"repeats row {table.row_number(rows[own[0]])} for {meter.name}, with another value."
        clock.refuse(rows[own[-1]], f"{problem} {remedy}")
    given = ~np.isnan(values)
    if form.duplicates == "mean":
        count = np.add.reduceat(given, first, dtype=int)
        mean: Floats = np.add.reduceat(np.nan_to_num(values), first) / np.where(count, count, np.nan)
        return mean
    place = np.where(given, np.arange(len(values))[:, None], np.nan)
    chosen = (np.fmin if form.duplicates == "first" else np.fmax).reduceat(place, first)
    return np.take_along_axis(values, np.where(np.isnan(chosen), first[:, None], chosen).astype(int), axis=0)


def _like_clock_change(stamps: Seconds) -> bool:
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
