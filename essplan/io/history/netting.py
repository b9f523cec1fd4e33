"""From the series of all files to one power for each meter.

A register's files are joined, its parts added up and export taken from import. Then a meter that replaced
another at its bus is joined to it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from essplan.io.dated.timeline import Timeline
from essplan.io.history.channels import Series
from essplan.io.history.form import MeterForm
from essplan.io.history.placing import Meter
from essplan.io.tables.clock import DAY
from essplan.model.arrays import Bools, Floats
from essplan.model.errors import InputError

K = TypeVar("K")
T = TypeVar("T")

_UNITS = {"q_kvar": "kvar", "voltage": "pu"}


@dataclass(eq=False)
class Metered:
    """A meter, or several that followed each other."""

    meters: list[Meter]
    cells: dict[str, Floats]  # by quantity
    step: int  # its shortest
    first: int  # the cells with its first and last active power other than zero, and the readings between
    last: int
    count: int


class Netting:
    def __init__(self, timeline: Timeline, form: MeterForm, reactive_share: float) -> None:
        self._timeline, self._form, self._reactive_share = timeline, form, reactive_share
        self.repeated: dict[str, None] = {}  # files with readings that an earlier file has
        self.zero_filled: dict[Meter, None] = {}  # meters whose export has gaps that count as zero
        self.unmetered: dict[Meter, None] = {}  # meters that read reactive power only some of the time

    def at_bus(self, series: Sequence[Series]) -> list[Metered]:
        """Of series that share their bus and kind."""
        chains: list[Metered] = []
        meters = map(self._meter, grouped(series, lambda one: one.meter).values())
        for meter in sorted(meters, key=lambda meter: meter.first):
            fitting = [chain for chain in chains if self._follows(chain, meter)]
            if fitting:
                self._join(min(fitting, key=lambda chain: abs(chain.last - meter.first)), meter)
            else:
                chains.append(meter)
        order = list(dict.fromkeys(one.meter for one in series))
        return sorted(chains, key=lambda chain: order.index(chain.meters[0]))

    def mean(self, series: Sequence[Series]) -> Floats:
        """Of the columns, such as phases, that have a reading in each cell."""
        parts = np.array(
            [self._register(own) for own in grouped(series, lambda one: one.register.part).values()]
        )
        count = np.count_nonzero(~np.isnan(parts), axis=0)
        return np.asarray(np.nansum(parts, axis=0) / np.where(count, count, np.nan))

    def _meter(self, series: Sequence[Series]) -> Metered:
        meter, cells = series[0].meter, {}
        listing = {  # the cells in which the meter has each list of channels
            channels: np.any([~np.isnan(self._timeline.cells(one.power)) for one in own], axis=0)
            for channels, own in grouped(series, lambda one: one.channels).items()
            if channels
        }

        def lacking(parts: Collection[str]) -> Bools:
            """The cells in which the meter is said to have none of these channels."""
            spans = [span for text, span in listing.items() if set(re.findall("..", text)).isdisjoint(parts)]
            return np.asarray(np.any(spans, axis=0))

        by_quantity = grouped(series, lambda one: one.register.quantity)
        for quantity, own in by_quantity.items():
            flows = {}
            for flow, same in grouped(own, lambda one: (one.register.flow, one.register.capacitive)).items():
                parts = grouped(same, lambda one: one.register.part)
                powers = [self._register(files) for files in parts.values()]
                for (part, files), power in zip(parts.items(), powers, strict=True):
                    power[np.isnan(power) & lacking([part]) & bool(files[0].channels)] = 0.0
                flows[flow] = _added_parts(powers)
            # PV and generation are positive when producing, so there import counts against export.
            two_way = any(flow == "export" for flow, _ in flows)
            against = "export" if meter.kind == "load" else "import" if two_way else None
            signed = [
                -power if (flow == against) != capacitive else power
                for (flow, capacitive), power in flows.items()
            ]
            is_export = [flow == "export" for flow, _ in flows]
            cells[quantity], filled = _added_flows(signed, is_export, DAY // self._timeline.cell)
            if filled:
                self.zero_filled[meter] = None
        reactive = [one.register.part for one in by_quantity.get("q_kvar", ()) if one.channels]
        if reactive and "p_kw" in cells and (unmetered := lacking(reactive)).any():
            cells["q_kvar"][unmetered] = self._assumed_kvar(meter, cells["p_kw"][unmetered])
        known = np.flatnonzero(~np.isnan(cells.get("p_kw", np.empty(0))))
        if not len(known):
            raise InputError(
                f"{series[0].file}: {meter} has no step with its whole active power. Give all of its "
                "readings for the same times, or leave it out."
            )
        active = known[cells["p_kw"][known] != 0]
        known = known[(known >= active[0]) & (known <= active[-1])] if len(active) else known
        step = min(int(one.power.step.min()) for one in series)
        return Metered([meter], cells, step, int(known[0]), int(known[-1]), len(known))

    def _assumed_kvar(self, meter: Meter, p_kw: Floats) -> Floats:
        if meter.kind == "load":
            self.unmetered[meter] = None
        return self._reactive_share * (meter.kind == "load") * np.maximum(p_kw, 0.0)

    def _register(self, files: Sequence[Series]) -> Floats:
        cells = self._timeline.cells(files[0].power)
        count = (~np.isnan(cells)).astype(int)
        for index, series in enumerate(files[1:], 1):
            new = self._timeline.cells(series.power)
            both = ~np.isnan(cells) & ~np.isnan(new)
            if both.any():
                self.repeated[series.file] = None
            clashes = np.flatnonzero(both & ~np.isclose(cells, new))
            if len(clashes) and self._form.duplicates is None:
                cell, unit = int(clashes[0]), _UNITS.get(series.register.quantity, "kW")
                other = next(
                    one for one in files[:index] if not np.isnan(self._timeline.cells(one.power)[cell])
                )
                raise InputError(
                    f"{series.file} and {other.file} both have {series.meter} at "
                    f"{self._timeline.time_of(cell)}, with {new[cell]:,.6g} and {cells[cell]:,.6g} {unit}. "
                    'Remove one, or set history.duplicates to "first", "last" or "mean".'
                )
            count += ~np.isnan(new)
            if self._form.duplicates == "mean":
                cells[both] += (new - cells)[both] / count[both]
            cells = np.where(
                ~np.isnan(new) if self._form.duplicates == "last" else np.isnan(cells), new, cells
            )
        return cells

    def _follows(self, earlier: Metered, later: Metered) -> bool:
        """Whether they are one connection: they hardly overlap, or they agree where they do."""
        most = min(DAY // self._timeline.cell, min(earlier.count, later.count) // 4)
        are_files = earlier.meters[-1].is_file and later.meters[0].is_file
        if not are_files and min(later.first - earlier.first, later.last - earlier.last) <= 0:
            span = max(earlier.last, later.last) - min(earlier.first, later.first) + 1
            if earlier.count + later.count - span > most:
                return False
        both = np.zeros(len(earlier.cells["p_kw"]), bool)
        both[max(earlier.first, later.first) : min(earlier.last, later.last) + 1] = True
        old, new = earlier.cells["p_kw"], later.cells["p_kw"]
        both &= ~np.isnan(old) & ~np.isnan(new)
        if np.count_nonzero(both) <= most:
            return True
        if agree := np.array_equal(old[both], new[both]) and bool(np.ptp(new[both])):
            self.repeated[later.meters[0].name] = None
        return agree

    def _join(self, chain: Metered, later: Metered) -> None:
        """Where both have a reading, the larger counts: the other is a copy, or a meter at rest."""
        for one, other in ((chain, later), (later, chain)):
            if "q_kvar" in other.cells and "q_kvar" not in one.cells:
                one.cells["q_kvar"] = self._assumed_kvar(one.meters[0], one.cells["p_kw"])
        for quantity, new in later.cells.items():
            old = chain.cells.get(quantity, new.copy())
            # Zeros before a meter's start and after its end must not fill the other's gaps.
            for own, span, other in ((old, chain, later), (new, later, chain)):
                own[other.first : min(span.first, other.last + 1)] = np.nan
                own[max(span.last + 1, other.first) : other.last + 1] = np.nan
            chain.cells[quantity] = np.where(np.isnan(old) | (abs(new) > abs(old)), new, old)
        chain.meters += later.meters
        chain.step, chain.last = min(chain.step, later.step), max(chain.last, later.last)
        chain.first = min(chain.first, later.first)
        chain.count = int(np.count_nonzero(~np.isnan(chain.cells["p_kw"][chain.first : chain.last + 1])))


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _added_parts(powers: Sequence[Floats]) -> Floats:
    """A register with no reading is at rest while one with which it takes turns has one, as tariffs do."""
    known = [~np.isnan(power) for power in powers]
    total = np.zeros(len(powers[0]))
    for power, own in zip(powers, known, strict=True):
        others = [other for other in known if other is not own and _take_turns(own, other)]
        total += np.where(~own & np.any(others, axis=0), 0.0, power)
    return total


def _added_flows(powers: Sequence[Floats], is_export: Sequence[bool], day: int) -> tuple[Floats, bool]:
    """Their sum, and whether a gap in an export was taken for zero. A `day` has so many cells.

    Flows that take turns are at rest between their readings, but an import is not once it has ended. An
    export is at rest before it begins, or if it is listed only while it flows.
    """
    if len(powers) == 1:
        return powers[0], False
    known = [~np.isnan(power) for power in powers]
    any_known = np.any(known, axis=0)
    total, filled = np.where(any_known, 0.0, np.nan), False
    for power, own, export in zip(powers, known, is_export, strict=True):
        idle = ~own & any(_take_turns(own, other) for other in known if other is not own)
        if not export:
            idle[: max(int(own.argmax()) - day, 0)] = idle[len(own) - int(own[::-1].argmax()) + day :] = False
        elif not idle.any():
            idle = ~own if (power != 0).all() else np.cumsum(own) == 0
            filled |= bool((idle & any_known).any())
        total += np.where(idle, 0.0, power)
    return total, filled


def _take_turns(one: Bools, other: Bools) -> bool:
    return bool(2 * np.count_nonzero(one & other) < min(np.count_nonzero(one), np.count_nonzero(other)))
