"""An export's readings, as one channel for each meter and register."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from essplan.io.dated.columns import Cells, cells_of
from essplan.io.dated.series import Intervals
from essplan.io.dated.times import Times
from essplan.io.history.candidates import Candidate, find_candidates
from essplan.io.history.doubles import without_doubles
from essplan.io.history.layout import Layout
from essplan.io.history.placing import Meter
from essplan.io.history.settings import Settings
from essplan.io.history.words import NO_READING, STATUS, Flow
from essplan.io.tables import Table
from essplan.io.tables.units import Unit
from essplan.model.arrays import Bools, Floats


class Register(NamedTuple):
    """One of a meter's series. Its parts add up, and its flows are netted."""

    quantity: str
    flow: Flow
    capacitive: bool
    part: str


class Channel(NamedTuple):
    meter: Meter
    register: Register
    origin: Candidate
    unit: Unit
    unit_is_assumed: bool
    cells: Cells


class Series(NamedTuple):
    meter: Meter
    register: Register
    file: str
    channels: str  # all that the meter has in this time, if the file lists them
    power: Intervals


def read_channels(table: Table, layout: Layout, times: Times, settings: Settings) -> Iterator[Channel]:
    """One at a time, so that a wide table is never all in memory as numbers."""

    @lru_cache(maxsize=8)
    def numbers(positions: tuple[int, ...], unit: str) -> Floats:
        """[row, column]"""
        return np.stack([table.numbers(at, missing=np.nan, unit=unit) for at in positions], axis=1)

    @lru_cache(maxsize=8)
    def flagged_missing(status: int) -> Bools:
        """[row]. A portal may write 0 there, which is a gap."""
        return table.rows_where(status, lambda cell: NO_READING.are_in(str(cell)))

    def cells(one: Candidate, name: str, unit: Unit | None) -> Cells:
        source = one.source
        values = numbers(source.positions, unit.name if unit else "")[one.rows]
        status = next((at for at in statuses if at > source.position), None)
        if status is not None and source.day is None:
            values[flagged_missing(status)[one.rows, None] & (values == 0)] = np.nan
        return cells_of(table, name, source.day or source.position, one.rows, values, times, settings.form)

    def aligned(candidates: Sequence[Candidate]) -> Floats:
        with table.only_looking():
            found = [cells(one, "", one.label.unit) for one in candidates]
        numbers.cache_clear()
        stamps = np.unique(np.concatenate([own.written for own in found]))
        places = [np.searchsorted(stamps, own.written) for own in found]
        return np.stack(
            [
                np.bincount(at, np.nan_to_num(own.values).clip(-1e30, 1e30), len(stamps))
                for at, own in zip(places, found, strict=True)
            ]
        )

    statuses = [at for at, header in enumerate(table.headers) if STATUS.are_in(header)]
    for meter, candidates in find_candidates(table, layout, settings, aligned).items():
        chosen = without_doubles(table, layout, candidates, aligned)
        units = settings.units_of(table, layout, [(one.source, one.label) for one in chosen], meter)
        for one, (unit, is_assumed) in zip(chosen, units, strict=True):
            source, label = one.source, one.label
            register = Register(label.quantity or "p_kw", label.flow or "net", label.capacitive, label.part)
            header = source.day.text if source.day else table.headers[source.position]
            own = f"{one.text} {header * (len(layout.sources) > 1)}".strip()
            name = f"{meter} ({own!r})" if len(chosen) > 1 and own else str(meter)
            yield Channel(meter, register, one, unit, is_assumed, cells(one, name, unit))
        if all(one.source.meter for one in chosen):
            numbers.cache_clear()
