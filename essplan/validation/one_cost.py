"""The one-cost replay: days follow each other, and each kWh is paid for when it is drawn."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.validation.days import ReplayDays, are_dates, in_calendar_order
from essplan.validation.jobs import Job, Tallies, batches
from essplan.validation.policy import Policy
from essplan.validation.simulator import Simulator, Trace
from essplan.validation.tally import TAP_OPERATIONS, Tally, day_totals

SIDE_BY_SIDE = 8  # sequences, as the core's vectors hold them
SHORTEST_SEQUENCE, LONGEST_SEQUENCE = 7, 32  # in days; a longer one would be slow to stop when asked


@dataclass(frozen=True, eq=False)
class OneCostRunner:
    simulator: Simulator
    checkpoint: Callable[[], None]  # called before each batch of days; it may raise to end the replay
    policy: Policy
    contracted_kw: Floats  # [node]

    def jobs(self, samples: Iterable[ReplayDays]) -> Iterator[Job]:
        """A sample of drawn days is of one day type."""
        observed = []
        for days in samples:
            if are_dates(days.name):
                observed.append(days)
            else:
                yield partial(self._in_sequences, days), days.held_bytes
        if observed:
            yield partial(self._by_date, observed), sum(days.held_bytes for days in observed)

    def _in_sequences(self, days: ReplayDays) -> Tallies:
        """Days that have no order are cut into sequences, which run side by side."""
        length = min(max(ceil(len(days) / SIDE_BY_SIDE), SHORTEST_SEQUENCE), LONGEST_SEQUENCE)
        # A call of Python takes as long for many days as for few.
        width = SIDE_BY_SIDE * length * (SIDE_BY_SIDE if self.simulator.calls_python else 1)
        found = Tallies()
        for part in map(days.part, batches(len(days), width)):
            count = np.arange(1, len(part) + 1)
            is_last = (count % length == 0) | (count == len(part))
            found.main.extend(self._tallies(part, self._run(part, length), is_last))
        return found

    def _by_date(self, samples: list[ReplayDays]) -> Tallies:
        """A history is one sequence, which goes on across any days that it lacks."""
        days = in_calendar_order(samples)
        days = replace(days, probability=np.ones(len(days)))
        if not len(self.simulator.fleet) and not self.simulator.taps:  # Nothing is carried over midnight.
            return self._in_sequences(days)
        found, trace = Tallies(), None
        for rows in batches(len(days), LONGEST_SEQUENCE):
            part = days.part(rows)
            trace = self._run(part, len(part), trace)
            found.main.extend(self._tallies(part, trace, np.arange(rows.start, rows.stop) == len(days) - 1))
        return found

    def _run(self, days: ReplayDays, length: int, after: Trace | None = None) -> Trace:
        self.checkpoint()
        start = (after.energy_kwh[-1:, -1], after.tap_position[-1:]) if after else (None, None)
        return self.simulator.run(days, self.policy.day_ahead(days), length, *start)

    def _tallies(self, days: ReplayDays, trace: Trace, is_last: Bools) -> Iterator[Tally]:
        """So that no energy is free, a sequence ends by buying what is missing dearly, or selling cheaply."""
        totals, price = day_totals(days, trace, self.simulator.fleet, self.contracted_kw), days.prices.energy
        missing, spare = totals["restoring_charge_mwh_per_year"], totals["restoring_discharge_mwh_per_year"]
        missing *= is_last
        spare *= is_last
        totals["energy_cost"] += 1000 * (missing * price.max(axis=1) - spare * price.min(axis=1))
        for tap, operations in zip(self.simulator.taps, trace.tap_operations.T, strict=True):
            totals[TAP_OPERATIONS + self.simulator.network.branch[tap.node]] = operations
        return Tally.by_day_type(days, trace, totals)
