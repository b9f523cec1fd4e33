"""The scenarios of one day type, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats, Ints
from essplan.model.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Days:
    p_kw: Floats  # [scenario, step, bus]
    q_kvar: Floats
    probability: Floats
    name: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def total_error(self) -> Floats:
        """[scenario, step]: the feeder's prosumption less its mean."""
        total = np.einsum("stb->st", self.p_kw)
        return centred(total - total[0], self.probability)  # The offset makes a constant exactly 0.

    def take(self, rows: Ints, probability: Floats) -> "Days":
        return Days(self.p_kw[rows], self.q_kvar[rows], probability, tuple(self.name[row] for row in rows))


def checked_workers(workers: object) -> int:
    return checks.whole_number(workers, "workers", at_least=1, at_most=2**31 - 1)


def mean(values: Floats, probability: Floats) -> Floats:
    """Over the first axis. Not by BLAS, whose sums depend on its threads."""
    result: Floats = np.einsum("s,s...->...", probability, values)
    return result


def centred(values: Floats, probability: Floats) -> Floats:
    return values - mean(values, probability)


def running_peak(total_error: Floats) -> Floats:
    """How far each scenario's running error gets from zero: what a battery must hold, in kW steps."""
    peak: Floats = abs(total_error.cumsum(axis=1)).max(axis=1)
    return peak


def by_day_type(scenarios: Scenarios) -> dict[str, Days]:
    labels = np.array(scenarios.day_type)
    found = {}
    for day_type in dict.fromkeys(scenarios.day_type):
        rows = np.flatnonzero(labels == day_type)
        in_one_run = rows[-1] - rows[0] + 1 == len(rows)
        chosen = slice(rows[0], rows[-1] + 1) if in_one_run else rows  # A slice copies nothing.
        names = tuple(scenarios.name[row] for row in rows)
        found[day_type] = Days(
            scenarios.p_kw[chosen], scenarios.q_kvar[chosen], scenarios.probability[chosen], names
        )
    return found


def joined(days: Mapping[str, Days], bus: tuple[str, ...]) -> Scenarios:
    return Scenarios(
        p_kw=np.concatenate([part.p_kw for part in days.values()]),
        q_kvar=np.concatenate([part.q_kvar for part in days.values()]),
        bus=bus,
        day_type=tuple(day_type for day_type, part in days.items() for _ in part.name),
        probability=np.concatenate([part.probability for part in days.values()]),
        name=tuple(name for part in days.values() for name in part.name),
    )
