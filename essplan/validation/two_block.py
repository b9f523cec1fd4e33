"""The two-block replay: each day starts afresh, as in the plan, and then the same days run in a row."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from essplan.model.arrays import Floats
from essplan.validation.days import ReplayDays, are_dates, in_calendar_order
from essplan.validation.fleet import Fleet
from essplan.validation.jobs import Job, Tallies, batches
from essplan.validation.simulator import Simulator, Trace
from essplan.validation.tally import Tally, day_totals

MAX_SIDE_BY_SIDE = 160  # enough to hide Python's overhead, few enough to stop soon when asked
DAYS_IN_A_ROW = 7  # at least, where there are as many
UNPRICED = ("unserved_cost", "curtailment_cost", "energy_cost", "wear_cost")


@dataclass(frozen=True, eq=False)
class TwoBlockRunner:
    simulator: Simulator
    checkpoint: Callable[[], None]  # called before each batch of days; it may raise to end the replay

    def jobs(self, samples: Iterable[ReplayDays]) -> Iterator[Job]:
        """Each sample is of one day type."""
        observed = []
        for days in samples:
            if is_observed := are_dates(days.name):
                observed.append(days)
            yield partial(self._alone if is_observed else self._in_rings, days), days.held_bytes
        if observed and len(self.simulator.fleet):
            yield partial(self._by_date, observed), 0

    def _run(self, days: ReplayDays, energy_kwh: Floats | None) -> tuple[Tally, Floats]:
        """Starts from `energy_kwh` with an offset plan, or else afresh. Also returns the final energy."""
        self.checkpoint()
        fleet, offset_days = self.simulator.fleet, days
        if energy_kwh is not None:
            offset_kw = fleet.plan_offset_kw(energy_kwh, days.plan_kw.shape[1])
            offset_days = replace(days, plan_kw=days.plan_kw + offset_kw)
        trace = self.simulator.run(offset_days, start_kwh=energy_kwh)
        totals = day_totals(days, trace, fleet, np.zeros(len(self.simulator.network.parent)))
        totals = {name: values for name, values in totals.items() if name not in UNPRICED}
        if energy_kwh is None:
            totals |= _shortfall_causes(trace, fleet)
        (tally,) = Tally.by_day_type(days, trace, totals)
        return tally, trace.energy_kwh[:, -1].copy()

    def _alone(self, days: ReplayDays) -> Tallies:
        return Tallies([self._run(days.part(part), None)[0] for part in batches(len(days), MAX_SIDE_BY_SIDE)])

    def _in_rings(self, days: ReplayDays) -> Tallies:
        """Generated days have no order, so they form rings of a week or more that run side by side.

        The first day of a ring runs afresh only to lead in. It is counted when it runs again, after the last.
        """
        parts = batches(len(days), min(MAX_SIDE_BY_SIDE, ceil(len(days) / DAYS_IN_A_ROW)))
        first, energy_kwh = self._run(days.part(parts[0]), None)
        found = Tallies([first])
        for part in [*parts[1:], parts[0]]:
            if part is not parts[0]:
                found.main.append(self._run(days.part(part), None)[0])
            if energy_kwh.size:
                width = part.stop - part.start
                tally, energy_kwh[:width] = self._run(days.part(part), energy_kwh[:width])
                found.in_a_row.append(tally)
        return found

    def _by_date(self, samples: list[ReplayDays]) -> Tallies:
        """Observed days follow each other across day types, and across the days that were planned on."""
        days, found = in_calendar_order(samples), Tallies()
        energy_kwh = self.simulator.fleet.initial_kwh[None]
        for day in batches(len(days), 1):
            tally, energy_kwh = self._run(days.part(day), energy_kwh)
            found.in_a_row.append(tally)
        return found


def _shortfall_causes(trace: Trace, fleet: Fleet) -> dict[str, Floats]:
    """What tells why a replay leaves more error than the claim."""
    due_kw = (trace.plan_kw - trace.connection_kw + trace.p_kw.sum(axis=2)).T
    total_kw = fleet.max_kw.sum()
    efficiency = float((fleet.efficiency * fleet.max_kw).sum() / total_kw) if total_kw else 1.0
    errors_kw = {
        "error_to_cover": np.abs(due_kw),
        "pooled_error": _pooled_error_kw(due_kw, fleet, efficiency),
        "ideal_error": _pooled_error_kw(due_kw, fleet, 1.0),
    }
    totals = {name: 0.024 * kw.mean(axis=0) for name, kw in errors_kw.items()}
    return totals | {"held_by_limits": trace.held_by_limits.astype(float)}


def _pooled_error_kw(due_kw: Floats, fleet: Fleet, efficiency: float) -> Floats:
    """What one battery as large as the fleet would leave, with no grid in its way. [step, day]"""
    hours, max_kw, low, high = 24 / len(due_kw), fleet.max_kw.sum(), fleet.min_kwh.sum(), fleet.max_kwh.sum()
    p_kw = np.clip(due_kw, -max_kw, max_kw)
    wanted_kwh = np.minimum(p_kw * efficiency, p_kw / efficiency) * hours
    energy_kwh = np.full((len(due_kw) + 1, due_kw.shape[1]), fleet.initial_kwh.sum())
    for step, change in enumerate(wanted_kwh):
        energy_kwh[step + 1] = np.minimum(np.maximum(energy_kwh[step] + change, low), high)
    stored_kw = np.diff(energy_kwh, axis=0) / hours
    return np.abs(due_kw - np.maximum(stored_kw * efficiency, stored_kw / efficiency))
