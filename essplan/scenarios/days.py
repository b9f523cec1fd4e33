"""The scenarios of one day type, as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan.model import checks
from essplan.model.arrays import Bools, Floats, Indices, Ints
from essplan.model.scenarios import GENERATION, Scenarios

_BY_DAY = ("p_kw", "q_kvar", "forecast_p_kw", "forecast_q_kvar", *GENERATION, "slack_voltage_pu")


@dataclass(frozen=True, eq=False)
class Days:
    p_kw: Floats  # [scenario, step, bus]
    q_kvar: Floats
    probability: Floats
    name: tuple[str, ...]
    forecast_p_kw: Floats | None = None  # Observed days have these.
    forecast_q_kvar: Floats | None = None
    generation_kw: Floats | None = None
    forecast_generation_kw: Floats | None = None
    slack_voltage_pu: Floats | None = None

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def errors(self) -> tuple[Floats, Floats]:
        """kW and kvar, less each day's own forecast if it has one."""
        if self.forecast_p_kw is None or self.forecast_q_kvar is None:
            return self.p_kw, self.q_kvar
        return self.p_kw - self.forecast_p_kw, self.q_kvar - self.forecast_q_kvar

    @cached_property
    def total_error(self) -> Floats:
        """[scenario, step]: the feeder's error less its mean."""
        total = np.einsum("stb->st", self.errors[0])
        return centred(total - total[0], self.probability)  # The offset makes a constant exactly 0.

    def take(self, rows: Ints, probability: Floats) -> "Days":
        return Days(
            **_powers(self, rows), probability=probability, name=tuple(self.name[row] for row in rows)
        )

    def among(self, chosen: Bools) -> "Days":
        """The chosen days as a day type of their own."""
        probability = self.probability[chosen]
        return self.take(np.flatnonzero(chosen).astype(np.int32), probability / probability.sum())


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
            **_powers(scenarios, chosen), probability=scenarios.probability[chosen], name=names
        )
    return found


def rows_of(scenarios: Scenarios, rows: list[int]) -> Days:
    """Each keeps its probability."""
    names = tuple(scenarios.name[row] for row in rows)
    return Days(**_powers(scenarios, np.array(rows)), probability=scenarios.probability[rows], name=names)


def joined(days: Mapping[str, Days], bus: tuple[str, ...]) -> Scenarios:
    labels = tuple(day_type for day_type, part in days.items() for _ in part.name)
    whole = concatenated(list(days.values()))
    powers = _powers(whole, slice(None))
    return Scenarios(**powers, bus=bus, day_type=labels, probability=whole.probability, name=whole.name)


def picked(parts: Sequence[Scenarios], by_day_type: Mapping[str, tuple[Indices, Floats]]) -> Scenarios:
    """New day types, each with its rows among all the parts' days and their probabilities."""
    rows = np.concatenate([own for own, _ in by_day_type.values()])
    names = [name for part in parts for name in part.name]
    return Scenarios(
        **gathered(parts, rows),
        bus=parts[0].bus,
        day_type=tuple(day_type for day_type, (own, _) in by_day_type.items() for _ in own),
        probability=np.concatenate([probability for _, probability in by_day_type.values()]),
        name=tuple(names[row] for row in rows),
    )


def gathered(parts: Sequence[Scenarios], rows: Indices) -> dict[str, Any]:
    """The powers of these rows among all the parts' days, each copied only once."""
    found = {}
    for key in _powers(parts[0], slice(0)):
        days = [day for part in parts for day in getattr(part, key)]
        found[key] = np.array([days[row] for row in rows])
        found[key].flags.writeable = False  # so that a scenario takes it as it is
    return found


def concatenated(parts: Sequence[Days]) -> Days:
    """Each day keeps its probability."""
    keys = (*_powers(parts[0], slice(None)), "probability")
    arrays: dict[str, Any] = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
    return Days(**arrays, name=tuple(name for part in parts for name in part.name))


def _powers(days: Days | Scenarios, rows: Ints | NDArray[np.intp] | slice) -> dict[str, Any]:
    return {key: values[rows] for key in _BY_DAY if (values := getattr(days, key)) is not None}
