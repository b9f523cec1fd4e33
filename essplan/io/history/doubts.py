"""Warnings about readings that can be used, but may not mean what they seem to."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from essplan.io.dated.clock import Clock
from essplan.io.dated.series import Intervals, Readings
from essplan.io.history.channels import Channel
from essplan.io.history.placing import Meter
from essplan.io.history.words import FEED_IN, OTHER_MEDIUM, read_label
from essplan.io.tables import Table
from essplan.io.tables.clock import DAY
from essplan.model.history import MeterDays

SPIKE = 20  # times what 99% of a meter's different readings stay under
LEAST_READINGS = 50
# This names a download, not a flow.
_DOWNLOAD = re.compile(r"(?i)^export\w*|export[\W_]?dat[aei]n?|dat[aei]n?[\W_]?export")


def doubts(
    table: Table, channel: Channel, readings: Readings, series: Intervals, clock: Clock
) -> dict[str, str]:
    """By their kind, as a kind is told only once."""
    meter, register, name, power = channel.meter, channel.register, channel.cells.name, series.values
    found: dict[str, str] = {}
    if register.quantity != "p_kw":
        return found
    first, last = channel.cells.written[readings.cells[[0, -1]]] % DAY
    if clock.side is None and first == series.step[0] and last != DAY - series.step[-1]:
        found["ends"] = (
            f"{table.path} begins one step after midnight, as if its stamps ended their steps. "
            'They are read as starts: set history.stamps to "end" or "start".'
        )
    if clock.at_end and first == 0 and last == DAY - series.step[-1] and len(power) == len(readings.values):
        found["starts"] = (
            f"{table.path} begins at midnight and ends one step before it, but its stamps are read as the "
            "ends of their steps. If 00:00 closes its date, write it as 24:00; or else set history.stamps to "
            '"start".'
        )
    rises, falls = (np.count_nonzero(way * np.diff(power) > 0) for way in (1, -1))
    if rises >= LEAST_READINGS and 8 * falls < rises:
        found["total"] = (
            f"{table.path}: the readings of {name} hardly ever fall. If they are a meter's running total, "
            "give them a unit of energy and set history.running_totals = true."
        )
    size = np.nan_to_num(abs(power))
    if np.count_nonzero(size) >= LEAST_READINGS:
        usual, peak = np.quantile(np.unique(size[size > 0]), 0.99, method="lower"), size.argmax()
        if size[peak] > SPIKE * usual:
            found["spike"] = (
                f"{table.where(channel.cells.rows[readings.cells[peak]])}: {name} reads {power[peak]:,.6g} "
                f"kW, but is seldom past {usual:,.3g}. If that marks a gap or a fault, empty the cell, or "
                f"set history.gap_codes = [{readings.values[peak]:.12g}]."
            )
    is_load = meter.kind == "load"
    if is_load and register.flow != "export" and (zeros := _lone_run_of_zeros(power)) * series.step[0] >= DAY:
        found["zeros"] = (
            f"{table.path}: {name} reads 0 for {zeros * series.step[0] / 3600:,.0f} hours in a row, and "
            "hardly ever else. If that marks a gap, set history.gap_codes = [0]."
        )
    if not is_load and register.flow == "net" and np.nansum(power) < 0:
        found["sign"] = (
            f"{table.path}: {name} is negative on the whole. "
            "Load is positive when consuming; pv and generation are positive when producing."
        )
    own_name = _DOWNLOAD.sub(" ", meter.name) if meter.is_file else meter.name
    if (
        is_load
        and register.flow == "net"
        and read_label(own_name, "").flow in FEED_IN
        and np.nansum(power) > 0
    ):
        found["name"] = (
            f"{table.path}: {name} counts as consumption, despite its name. If it feeds in, give it the "
            "kind pv or generation in a column kind, here or in the table of history.meters."
        )
    if OTHER_MEDIUM.are_in(meter.name):
        found["medium"] = (
            f"{table.path}: {name} counts as electric power, despite its name. If it is not, give it the "
            'bus "" in history.meters.'
        )
    return found


def _lone_run_of_zeros(power: np.ndarray) -> int:
    """The longest, if zeros come only in a few runs."""
    edges = np.flatnonzero(np.diff(np.r_[False, power == 0, False]))
    lengths = edges[1::2] - edges[::2]
    return int(lengths.max()) if 0 < len(lengths) <= 10 and lengths.sum() < len(power) else 0


def doubtful_sums(source: str, days: MeterDays, meters: Sequence[Meter]) -> Iterator[str]:
    """Meters that are added up, though their readings suggest that they should not be."""
    power = days.p_kw[:: max(len(days.dates) // 20, 1)].reshape(-1, len(meters)) * days.sign
    power = power[~np.isnan(power).any(axis=1)]
    if len(power) < LEAST_READINGS:
        return
    # A meter at the head of the feeder reads what the others do together, and the losses.
    excess = 2 * power - power.sum(axis=1, keepdims=True)
    is_sum = (abs(excess).sum(axis=0) < 0.05 * abs(power).sum(axis=0)) & (
        excess.std(axis=0) < 0.2 * power.std(axis=0)
    )
    for meter in np.flatnonzero(is_sum & (len(meters) > 2))[:1].tolist():
        yield (
            f"{source}: {meters[meter]} reads what all other meters do together, so the feeder's power may "
            'be counted twice. If so, give it the bus "" in history.meters.'
        )
    consuming = np.flatnonzero((power >= 0).all(axis=0)).tolist()
    for one, other in pairwise(sorted(consuming, key=meters.__getitem__)):
        pair = power[:, [one, other]]
        if meters[one].bus == meters[other].bus and pair.min(axis=1).sum() < 0.1 * pair.sum(axis=0).min():
            yield (
                f"{source}: {meters[one].name!r} and {meters[other].name!r} at bus {meters[one].bus} are "
                'added up, but take turns as import and export do. If one is export, call it "export" in '
                "history.columns or history.registers."
            )
            return
