"""From meter exports to whole days, with a record of what was filled in or doubted."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from datetime import date
from math import acos, ceil, tan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from essplan.io.dated.timeline import Timeline
from essplan.io.dated.zones import Offsets, joined_offsets, zone_offsets
from essplan.io.history.channels import Series
from essplan.io.history.doubts import doubtful_sums
from essplan.io.history.export_file import ExportFile, export_tables
from essplan.io.history.form import MeterForm
from essplan.io.history.meter_table import MeterTable
from essplan.io.history.netting import Netting, grouped
from essplan.io.history.placing import Meter
from essplan.io.history.settings import Settings
from essplan.io.tables import TableForm
from essplan.model.arrays import Floats
from essplan.model.checks import FrozenMap, listed
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.history import DayRules, History, MeterDays, date_ranges
from essplan.model.limits import release_freed_memory
from essplan.scenarios.history import build_history

_MOST_PREVIEWS = 3  # of files with different headers


class Export(NamedTuple):
    days: MeterDays
    facts: list[str]
    warnings: list[str]
    stamps: str | None  # where in their steps they stand, if all files agree


def read_history(
    paths: Sequence[Path],
    table_form: TableForm,
    form: MeterForm,
    meters: MeterTable,
    rules: DayRules,
    grid: Grid,
) -> History:
    export = read_export(
        paths, table_form, form, meters, (grid.slack_bus, grid._at("nominal_kv", grid.slack_bus))
    )
    release_freed_memory()
    try:
        history = build_history(export.days, rules)
    except InputError as error:  # Days may be missing because a file was misunderstood.
        understood = "\n".join([*export.facts, *(f"Warning: {warning}" for warning in export.warnings)])
        raise InputError(f"{_named(paths)}: {error}\n\n{understood}") from None
    settings = {field.name: getattr(form, field.name) for field in fields(form)}
    settings |= {"stamps": form.stamps or export.stamps, "step_minutes": 1440 // history.p_kw.shape[1]}
    return replace(
        history,
        settings=FrozenMap(
            {key: value for key, value in {**settings, **history.settings}.items() if value is not None}
        ),
        facts=(*history.facts, *export.facts),
        warnings=(*export.warnings, *history.warnings),
    )


def read_export(
    paths: Sequence[Path],
    table_form: TableForm,
    form: MeterForm,
    meters: MeterTable,
    slack: tuple[str, float],
) -> Export:
    """`slack` is that bus and its nominal kV."""
    settings, source = Settings(form, meters, slack), _named(paths)
    files = [
        ExportFile(table, settings)
        for path in paths
        for table in export_tables(path, table_form, form.registers or {})
    ]
    meters.check_placed()
    settings.check_effect()
    series = [one for file in files for one in file.series]
    if not series:
        raise InputError(
            f"{source}: no readings are left. {' '.join(_file_warnings(files)) or 'Give a meter a bus.'}"
        )
    if form.running_totals and not any(file.total_meters for file in files):
        raise InputError(f"history.running_totals has no effect: {source} gives no energy. Remove it.")
    step, step_warnings = _step(source, series, form)
    count = len({one.meter for one in series if not one.meter.is_file}) or 1
    voltages = [one for file in files for one in file.voltages]
    timeline = Timeline(
        source, [one.power for one in series + voltages], _local_clock(files, form), step, count
    )
    by_bus = list(grouped(series, lambda one: (one.meter.bus, one.meter.kind)).values())
    del series
    for file in files:
        file.series.clear()  # Each bus's series are freed as its days are made.
    netting = Netting(timeline, form, tan(acos(form.power_factor or 1.0)))
    chains, powers, filled = _days(by_bus, netting, timeline, form)
    voltage_pu = None
    if voltages:
        voltage_pu, seconds = timeline.days(netting.mean(voltages), 60 * form.max_gap_minutes)
        filled["the voltage above"] += ceil(seconds / voltages[0].power.step[0])
    kvar_per_kw, reactive_warnings = _reactive(source, chains, powers, form, list(netting.unmetered))
    days = MeterDays(
        dates=timeline.dates,
        p_kw=powers["p_kw"],
        q_kvar=powers.get("q_kvar"),
        kvar_per_kw=kvar_per_kw,
        forecast_p_kw=powers.get("forecast_p_kw"),
        bus=tuple(chain[0].bus for chain in chains),
        kind=tuple(chain[0].kind for chain in chains),
        day_type=_day_types(files, timeline.dates),
        slack_voltage_pu=voltage_pu,
        utc_offsets=timeline.clock if any(file.has_clock for file in files) else None,
    )
    warnings = [
        *_file_warnings(files),
        *meters.warnings(),
        *step_warnings,
        *_repairs(source, netting, filled, form),
        *reactive_warnings,
        *doubtful_sums(source, days, [chain[0] for chain in chains]),
    ]
    sides = {file.side or "start" for file in files}
    return Export(
        days, list(_facts(files, chains, timeline)), warnings, sides.pop() if len(sides) == 1 else None
    )


def _named(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")


def _file_warnings(files: Sequence[ExportFile]) -> list[str]:
    """Files with one header mostly have the same warnings but for their figures, so these are told once."""
    alike = grouped(
        ((file, text) for file in files for text in file.warnings),
        lambda pair: (
            pair[0].headers,
            re.sub(r"\(as in [^)]*\)|[\d,.]+", "", pair[1].replace(str(pair[0].path), "")),
        ),
    )
    return [
        own[0][1]
        + (f" Likewise {listed((file.path.name for file, _ in own[1:]), 3)}." if len(own) > 1 else "")
        for own in alike.values()
    ]


def _local_clock(files: Sequence[ExportFile], form: MeterForm) -> Offsets:
    files = [file for file in files if file.series or file.voltages]
    spans = [
        (
            min(int(one.power.start[0]) for one in file.series + file.voltages),
            max(int(one.power.starts()[-1]) for one in file.series + file.voltages),
            file.offsets,
        )
        for file in files
    ]
    if form.time_zone:
        return zone_offsets(form.time_zone, min(span[0] for span in spans), max(span[1] for span in spans))
    clock = joined_offsets(spans) if len({file.has_clock for file in files}) == 1 else None
    if clock is None:
        raise InputError(
            f"{_named([file.path for file in files])}: their stamps do not keep one clock, so the local time "
            'is not clear. Set history.time_zone, as in "Europe/Zurich".'
        )
    return clock


def _step(source: str, series: Sequence[Series], form: MeterForm) -> tuple[int, list[str]]:
    """The setting, or else the step that covers the most time; and a warning."""
    covered: Counter[int] = Counter()
    for one in (own.power for own in series):
        for step in np.unique(one.step).tolist():
            covered[step] += step * int(one.counts[one.step == step].sum())
    step = 60 * form.step_minutes if form.step_minutes else max(sorted(covered), key=covered.__getitem__)
    if max(covered) > step or (len(covered) > 1 and not form.step_minutes):
        return step, [
            f"{source} has steps of {' and '.join(str(s // 60) for s in sorted(covered))} minutes, and "
            f"is read in steps of {step // 60} (history.step_minutes). Shorter ones are averaged and longer "
            "ones held, so errors within them go unseen."
        ]
    return step, []


def _days(
    by_bus: list[list[Series]], netting: Netting, timeline: Timeline, form: MeterForm
) -> tuple[list[list[Meter]], dict[str, Floats], Counter[str]]:
    """The meters that follow each other, their powers [day, step, meter], and the readings filled in."""
    chains: list[list[Meter]] = []
    days: dict[str, dict[int, Floats]] = {}
    filled: Counter[str] = Counter()
    while by_bus:
        for chain in netting.at_bus(by_bus.pop(0)):
            for quantity, cells in chain.cells.items():
                power, seconds = timeline.days(cells, 60 * form.max_gap_minutes)
                days.setdefault(quantity, {})[len(chains)] = power
                filled[quantity] += ceil(seconds / chain.step)
            chains.append(chain.meters)
    absent = np.full((len(timeline.dates), timeline.steps), np.nan)
    powers = {}
    for quantity in list(days):
        own = days.pop(quantity)
        powers[quantity] = np.stack([own.get(meter, absent) for meter in range(len(chains))], axis=2)
    return chains, powers, filled


def _reactive(
    source: str,
    chains: Sequence[Sequence[Meter]],
    powers: dict[str, Floats],
    form: MeterForm,
    partly: list[Meter],
) -> tuple[Floats, list[str]]:
    """The kvar per kW consumed of each meter that does not read it, filled into `powers`; and a warning."""
    is_given = "q_kvar" in powers
    lacking = np.isnan(powers["q_kvar"]).all(axis=(0, 1)) if is_given else np.ones(len(chains), bool)
    loads = lacking & np.array([chain[0].kind == "load" for chain in chains])
    if (
        form.power_factor is not None
        and not (loads.any() or partly)
        and all(len(chain) == 1 for chain in chains)
    ):
        raise InputError(f"history.power_factor has no effect: no load in {source} lacks q_kvar. Remove it.")
    ratio = np.where(loads, tan(acos(form.power_factor or 1.0)), 0.0)
    for p_day, q_day in zip(powers["p_kw"], powers.get("q_kvar", ()), strict=is_given):
        np.copyto(q_day, ratio * np.maximum(p_day, 0.0), where=lacking)
    if form.power_factor is None and (loads.any() or partly):
        first = chains[int(loads.argmax())][0] if loads.any() else f"{partly[0]} some of the time"
        where = f" for {first}" if is_given else ""
        return ratio, [
            f"{source} has no q_kvar{where}, so no reactive power is drawn, and voltages and currents "
            "look better than they are. Set history.power_factor, as in 0.95."
        ]
    return ratio, []


def _day_types(files: Sequence[ExportFile], dates: Sequence[date]) -> tuple[str, ...] | None:
    found: dict[date, tuple[str, str]] = {}
    for file in files:
        for day, (name, row) in file.day_types.items():
            other, place = found.setdefault(day, (name, f"{file.path}, {row}"))
            if other != name:
                raise InputError(
                    f"{file.path}, {row} gives {day} the type {name!r}, and {place} gives it {other!r}. "
                    "Give each day one type."
                )
    return tuple(found[day][0] if day in found else "" for day in dates) if found else None


def _repairs(source: str, netting: Netting, filled: Counter[str], form: MeterForm) -> Iterator[str]:
    if counted := [f"{count:,} of {quantity}" for quantity, count in filled.items() if count]:
        yield (
            f"{source}: missing readings in gaps of up to {form.max_gap_minutes:g} minutes "
            f"(history.max_gap_minutes) are filled along a straight line: {', '.join(counted)}."
        )
    if netting.repeated:
        taken = (
            f"where they differ, the {form.duplicates} is taken" if form.duplicates else "each counts once"
        )
        yield f"Readings in {listed(Path(name).name for name in netting.repeated)} repeat others; {taken}."
    if netting.zero_filled:
        meters = listed(map(str, netting.zero_filled), 3)
        yield f"{source}: export counts as 0 where only import has a reading, at {meters}."


def _facts(
    files: Sequence[ExportFile], chains: Sequence[Sequence[Meter]], timeline: Timeline
) -> Iterator[str]:
    layouts = list(grouped(files, lambda file: file.headers).values())
    if len(files) > 1:
        yield f"{len(files):,} files are read. Different headers among them: {len(layouts):,}."
    yield from (own[0].preview for own in layouts[:_MOST_PREVIEWS])
    kinds = Counter(chain[0].kind for chain in chains)
    net = " A load is net consumption: import less export." * ("load" in kinds)
    yield f"Meters: {', '.join(f'{count:,} {kind}' for kind, count in kinds.items())}.{net}"
    for (bus, _), own in list(
        filter(lambda item: len(item[1]) > 1, grouped(chains, lambda chain: chain[0][:2]).items())
    )[:_MOST_PREVIEWS]:
        yield f"At bus {bus}, {listed((chain[0].name for chain in own), 4)} are added up."
    if joined := [chain for chain in chains if len(chain) > 1]:
        yield (
            f"Meters or files that follow each other count as one, {len(joined):,} in all: such as "
            f"{listed((meter.name for meter in joined[0]), 4)} at bus {joined[0][0].bus}."
        )
    if any(file.energy_meters for file in files):
        yield "Energy per step is turned into power."
    if totals := len(set().union(*(file.total_meters for file in files))):
        yield f"Meters with running totals, whose rise in each step is its energy: {totals:,}."
    if timeline.clock_changes:
        yield (
            f"The clocks change on {date_ranges(timeline.clock_changes)}. "
            "A skipped hour is filled along a straight line, and a repeated one averaged."
        )
