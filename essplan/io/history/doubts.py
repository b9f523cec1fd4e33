"""Warnings about readings that can be used, but may not mean what they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from essplan.io.history.clock import Clock
from essplan.io.history.form import DAY, MeterForm
from essplan.io.history.series import Series
from essplan.io.tables import Table

SPIKE = 20  # times what a meter stays under in 99% of its readings other than zero
LEAST_READINGS = 50


def doubts(table: Table, series: Sequence[Series], clock: Clock, form: MeterForm) -> Iterator[str]:
    """Each kind of doubt is told once."""
    first, last = clock.written.min() % DAY, clock.written.max() % DAY
    if form.stamps is None and first in series[0].step[:1] and last == 0:
        yield (
            f"{table.path} begins one step after midnight and ends at midnight, as if its stamps ended their "
            'steps. They are read as starts: set history.stamps to "end" or "start".'
        )
    for doubt in (_register, _spike, _wrong_sign):
        yield from [text for one in series if (text := doubt(table, one))][:1]


def _register(table: Table, series: Series) -> str | None:
    power = series.power[:, 0]
    rises = np.diff(power[~np.isnan(power)])
    if np.count_nonzero(rises) < LEAST_READINGS or rises.min() < 0:
        return None
    return (
        f"{table.path}: the readings of {series.meter.name} never fall. If they are a meter's running total, "
        "give the energy of each step instead."
    )


def _spike(table: Table, series: Series) -> str | None:
    size = np.nan_to_num(abs(series.power[:, 0]))
    if np.count_nonzero(size) < LEAST_READINGS:
        return None
    usual = np.quantile(size[size > 0], 0.99, method="lower")
    if size.max() <= SPIKE * usual:
        return None
    return (
        f"{table.where(series.rows[size.argmax()])}: {series.meter.name} reads "
        f"{series.power[size.argmax(), 0]:,.6g} kW, but is seldom past {usual:,.3g}. "
        "If that marks a gap or a fault, empty the cell."
    )


def _wrong_sign(table: Table, series: Series) -> str | None:
    if series.meter.kind == "load" or np.nansum(series.power[:, 0]) >= 0:
        return None
    return (
        f"{table.path}: {series.meter.name} is negative on the whole. "
        "Load is positive when consuming; pv and generation are positive when producing."
    )
