"""One file of a meter export, as series of power."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from essplan.io.dated.clock import Clock
from essplan.io.dated.series import Intervals, Readings, in_order, spans
from essplan.io.dated.times import Times
from essplan.io.dated.zones import HOUR
from essplan.io.history.channels import Channel, Series, read_channels
from essplan.io.history.columns import read_layout
from essplan.io.history.doubts import doubts
from essplan.io.history.form import ask
from essplan.io.history.layout import Layout
from essplan.io.history.nem12 import nem12_delimiter, read_nem12
from essplan.io.history.preview import Preview
from essplan.io.history.running_totals import LEAST_RISES, is_running_total, rises
from essplan.io.history.settings import Settings
from essplan.io.history.title import apply_title
from essplan.io.history.voltage import read_voltages
from essplan.io.history.words import FEED_IN
from essplan.io.tables import HeaderSearch, Table, TableForm, find_table
from essplan.io.tables.clock import DAY
from essplan.io.tables.excel import SeveralSheets
from essplan.io.tables.gap_codes import gap_codes
from essplan.io.tables.units import split_unit
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.limits import MAX_POWER_KW


def export_tables(path: Path, form: TableForm, registers: Mapping[str, str]) -> list[Table]:
    """A workbook may have a sheet for each month or meter. Such sheets have the same header."""
    if nem12_delimiter(path):
        return [read_nem12(path, registers)]
    search = HeaderSearch(dated=True)
    try:
        return [find_table(path, search, form)]
    except SeveralSheets as several:
        tables = [find_table(path, search, replace(form, sheet=name)) for name in several.names]
        if len({table.headers for table in tables}) > 1:
            raise
        for table in tables:
            table.path = path / table.sheet_name
        if several.others:
            tables[0].report_unread(f"the sheets {listed(several.others)}")
        return tables


class ExportFile:
    """It keeps what was read, and not the table."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.path, self._form = table.path, settings.form
        self.series: list[Series] = []
        self.day_types: dict[date, tuple[str, str]] = {}  # each with the place that gives it
        self.energy_meters, self.total_meters = set[object](), set[object]()
        self._doubts: dict[str, str] = {}
        self._codes: Counter[float] = Counter()
        self._repeats = 0

        layout = read_layout(table, self._form, settings.meters)
        settings.saw_columns(table, layout)
        apply_title(table, layout)
        times = layout.times(table, self._form)
        texts = (*table.headers, table.file.stem, table.sheet_name)
        self._hints_at_unit = bool(table.title or layout.notes) or any(split_unit(text)[1] for text in texts)
        clock = Clock(table, times, self._form)
        self.side, self.offsets, self.has_clock = clock.side, clock.local_offsets, not clock.is_unknown
        preview = Preview(table, layout, clock)
        self._read(table, layout, times, clock, settings, preview)
        self._check_flows(table, layout)
        self.voltages = list(read_voltages(table, layout, times, clock, settings))
        self.headers, self.preview = table.headers, preview.text()
        self.warnings = [*self._warnings(), *table.warnings]

    def _read(
        self, table: Table, layout: Layout, times: Times, clock: Clock, settings: Settings, preview: Preview
    ) -> None:
        labels = [table.labels(position, allow_empty=True) for position in layout.having("day_type")[:1]]

        def add(channel: Channel, readings: Readings, is_total: bool) -> None:
            series = self._series(table, channel, readings, clock, is_total)
            self.series.append(series)
            preview.add(channel, series, is_total)
            for names, codes in labels:
                rows = channel.cells.rows[readings.cells[: len(series.power.values)]]
                self._add_day_types(table, layout, names, codes[rows], rows, series.power, clock)

        undecided, lacking = [], []
        for channel in read_channels(table, layout, times, settings):
            given = self._form.gap_codes
            for code in gap_codes(channel.cells.values) if given is None else given:
                self._codes[code] += int(np.count_nonzero(channel.cells.values == code))
                channel.cells.values[channel.cells.values == code] = np.nan
            readings = in_order(table, channel.cells, clock)
            self._repeats += readings.repeats
            if len(readings.values) < 2:
                lacking.append(channel)
            elif (is_total := self._is_total(table, channel, readings)) is None:
                undecided.append((channel, readings))
            else:
                add(channel, readings, is_total)
        # A register that hardly counts is of the kind of those beside it.
        has_totals = bool(self.total_meters)
        for channel, readings in undecided:
            add(channel, readings, has_totals)
            if (
                not has_totals
                and len(readings.values) > LEAST_RISES
                and readings.values[0] > 0
                and not channel.origin.channels
            ):
                self._doubts["total"] = (
                    f"{self.path}: the readings of {channel.cells.name} never fall, and count as the energy "
                    "of each step. Set history.running_totals to false to confirm that, or to true if they "
                    "are a running total."
                )
        read = {series.meter.bus for series in self.series} if len(layout.sources) > 1 else set()
        read_meters = {series.meter for series in self.series}
        for channel in lacking:
            is_empty_column = (
                channel.meter.bus in read
                and np.isnan(channel.cells.values).all()
                and channel.meter.kind != "load"
            )
            if channel.meter not in read_meters and not is_empty_column:
                if np.count_nonzero(~np.isnan(channel.cells.values)) > 1:
                    clock.refuse(
                        channel.cells.rows[0],
                        f"is the only time at which {channel.cells.name} has readings. Add the time of day.",
                    )
                raise InputError(
                    f"{table.where(channel.cells.rows[0])}: {channel.cells.name} has fewer than two "
                    "readings. Correct its name, or leave it out."
                )
            if not np.isnan(channel.cells.values).all():
                table.report_unread(f"the only reading of {channel.cells.name}")

    def _check_flows(self, table: Table, layout: Layout) -> None:
        """Readings that do not say what they are may hold the export or the generation already."""
        plain = [one for one in layout.sources if not (one.label.flow or one.label.quantity or one.is_set)]
        net = [one for one in self.series if one.register[:2] == ("p_kw", "net")] if plain else []
        exporting = {one.meter for one in self.series if one.register[:2] == ("p_kw", "export")}
        for series in net:
            if series.meter in exporting and (series.power.values < 0).any():
                raise InputError(
                    f"{self.path}: {series.meter} has readings of export, and others that are negative at "
                    "times, and so may be net already."
                    + ask(
                        "columns",
                        [table.key_of(plain[0].position)],
                        '"net", or "import" if the export is to be subtracted',
                    )
                )
        for source in layout.sources:
            if source.meter and source.label.flow in ("pv", "generation") and not source.is_set and plain:
                self._doubts["generation"] = (
                    f"{self.path}: the column {table.column_name(source.position)} is subtracted from the "
                    'load at its bus. If that is net already, set the column to "ignore" in history.columns.'
                )

    def _is_total(self, table: Table, channel: Channel, readings: Readings) -> bool | None:
        given = self._form.running_totals
        if channel.unit.is_energy and channel.register.quantity != "forecast_p_kw":
            return is_running_total(readings.values) if given is None else given
        if channel.unit_is_assumed and given is not False and (given or is_running_total(readings.values)):
            raise InputError(
                f"{table.path}: the readings of {channel.cells.name} seem to be a running total, with no "
                'unit. Set history.unit, as in "kWh"; or if they are power, set history.running_totals = '
                "false."
            )
        return False

    def _series(
        self, table: Table, channel: Channel, readings: Readings, clock: Clock, is_total: bool
    ) -> Series:
        start, length, step = spans(
            table, channel.cells, readings, clock, at_end=clock.at_end and not is_total
        )
        values = readings.values
        if is_total:
            start, step, length = start[:-1], step[:-1], length[:-1]
            values = np.where(np.diff(readings.instants) == length, rises(values), np.nan)
            start = start + length if clock.spans else start  # Such a row's total is that at its end.
        with np.errstate(over="ignore"):  # Such a reading is refused.
            power = values * (channel.unit.factor * channel.origin.factor)
            power = power * (HOUR / length) if channel.unit.is_energy else power
        for index in np.flatnonzero(abs(power) > MAX_POWER_KW / 1440 * (60 if channel.unit.is_energy else 1)):
            cell = readings.cells[index + is_total]
            remedy = (
                "Check its unit, or scale it by a factor in the table of history.meters. If it marks a gap, "
                "empty the cell or list it in history.gap_codes."
            )
            table.refuse(
                int(channel.cells.rows[cell]),
                int(channel.cells.columns[cell]),
                f"is more than any feeder carries. {remedy}",
            )
        if channel.register.flow in FEED_IN and readings.values.sum() < 0:
            power = -power  # The file has given it its sign already.
        intervals = Intervals.of(start, length, step, power)
        if channel.unit.is_energy:
            (self.total_meters if is_total else self.energy_meters).add(channel.meter)
        if channel.unit_is_assumed and (channel.cells.has_whole_days or self._hints_at_unit):
            self._doubts["unit"] = (
                f'{self.path} gives no unit, and is read in kW. Set history.unit = "kW" to confirm that, or '
                '"kWh" if it holds the energy of each step.'
            )
        self._doubts = doubts(table, channel, readings, intervals, clock) | self._doubts
        return Series(channel.meter, channel.register, str(table.path), channel.origin.channels, intervals)

    def _add_day_types(
        self,
        table: Table,
        layout: Layout,
        names: tuple[str, ...],
        codes: np.ndarray,
        rows: np.ndarray,
        series: Intervals,
        clock: Clock,
    ) -> None:
        starts = clock.local_offsets.local(series.starts())
        telling = np.array(list(map(bool, names)))[codes]
        if clock.at_end and series.step[0] < DAY:  # A stamp that ends a day is labelled as either day.
            telling &= (starts + series.length.repeat(series.counts)) % DAY > 0
        keys, first = np.unique((starts // DAY * len(names) + codes)[telling], return_index=True)
        for index in np.argsort(first):
            day, code = divmod(int(keys[index]), len(names))
            row = int(rows[telling][first[index]])
            own = names[code], f"row {table.row_number(row)}"
            name, place = self.day_types.setdefault(np.datetime64(day, "D").item(), own)
            if name != names[code]:
                problem = f"differs from {name!r} in {place}, on the same day. Give each day one type."
                table.refuse(row, layout.having("day_type")[0], problem)

    def _warnings(self) -> list[str]:
        found = list(self._doubts.values())
        if codes := +self._codes:
            counts = " and ".join(f"{count:,} readings of {code:.12g}" for code, count in codes.items())
            remedy = "" if self._form.gap_codes else " If they are true, set history.gap_codes = []."
            found.append(f"{self.path}: {counts} are taken for gaps.{remedy}")
        if self._repeats:
            rule = self._form.duplicates
            taken = f"where they differ, the {rule} is taken" if rule else "each counts once"
            found.append(f"{self.path}: {self._repeats:,} of its readings repeat another; {taken}.")
        return found
