"""The measured voltage above the feeder, from the columns that the study names."""

from collections.abc import Iterator

import numpy as np

from essplan.io.dated.clock import Clock
from essplan.io.dated.columns import cells_of
from essplan.io.dated.series import Intervals, in_order, spans
from essplan.io.dated.times import Times
from essplan.io.history.channels import Register, Series
from essplan.io.history.layout import Layout
from essplan.io.history.placing import Meter
from essplan.io.history.settings import Settings
from essplan.io.tables import Table
from essplan.io.tables.gap_codes import gap_codes
from essplan.model.errors import InputError

_NAME = "the voltage above"
_MOST_DEVIATION = 0.3  # per unit. A phase's voltage taken for that between lines is off by 0.42.


def read_voltages(
    table: Table, layout: Layout, times: Times, clock: Clock, settings: Settings
) -> Iterator[Series]:
    """In per unit, a series for each column. In a table by bus, only the slack bus's rows count."""
    for position, unit in layout.voltages.items():
        bus, kv = settings.slack
        rows = np.arange(len(table))
        for names, codes in map(table.labels, layout.having("bus")):
            rows = np.flatnonzero(codes == names.index(bus)) if bus in names else rows
        values = table.numbers(position, missing=np.nan, unit=unit.split()[0])[rows]
        given = settings.form.gap_codes
        values[np.isin(values, gap_codes(values) if given is None else given)] = np.nan
        values *= {"pu": 1.0, "kV": 1 / kv, "V": 1e-3 / kv}[unit.split()[0]] * (3**0.5 if " " in unit else 1)
        for row in rows[abs(values - 1) > _MOST_DEVIATION]:
            table.refuse(
                int(row),
                position,
                f"{unit} is far from the {kv:g} kV between the lines of bus {bus}. Correct its unit in "
                'history.columns, where "to neutral" may follow; or list it in history.gap_codes.',
            )
        cells = cells_of(table, _NAME, position, rows, values, times, settings.form)
        readings = in_order(table, cells, clock)
        if len(readings.values) < 2:
            raise InputError(
                f"{table.path}: the column {table.column_name(position)} has fewer than two voltages."
            )
        series = Intervals.of(*spans(table, cells, readings, clock, at_end=clock.at_end), readings.values)
        register = Register("voltage", "net", False, table.key_of(position))
        yield Series(Meter(bus, "voltage", ""), register, str(table.path), "", series)
