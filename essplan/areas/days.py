"""The days that an area is assessed on."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.history import DayRules, History
from essplan.model.scenarios import Scenarios, step_times


@dataclass(frozen=True, eq=False, kw_only=True)
class Days:
    """Steps count through all the days."""

    name: tuple[str, ...]
    day_type: tuple[str, ...]
    probability: Floats  # within its day type
    days_per_year: Mapping[str, float]
    steps: int  # of one day
    is_dated: bool = False  # The names are rising dates.
    rules: DayRules | None = None  # by which a history was built, if it can be built again
    labels: tuple[str, ...] | None = None  # a history's own day types
    slack_pu: Floats | None = None  # [step]: the voltage above, if it was measured

    @classmethod
    def of_scenarios(cls, days: Scenarios, days_per_year: Mapping[str, float]) -> "Days":
        return cls(
            name=days.name,
            day_type=days.day_type,
            probability=days.probability,
            days_per_year=days_per_year,
            steps=days.p_kw.shape[1],
            slack_pu=None if days.slack_voltage_pu is None else days.slack_voltage_pu.ravel(),
        )

    @classmethod
    def of_dates(cls, dates: list[date], history: History, days_per_year: Mapping[str, float]) -> "Days":
        """A day that the history keeps only for its baseline takes the type of the next like weekday."""
        parts = history, history.held_out or history
        known = {
            date.fromisoformat(name): label
            for part in parts
            for name, label in zip(part.name, part.day_type, strict=True)
        }
        types = [
            known.get(day) or known[min(known, key=lambda one: ((one - day).days % 7 > 0, abs(one - day)))]
            for day in dates
        ]
        count = Counter(types)
        if len(dates) in (365, 366) and days_per_year == history.days_per_year:
            days_per_year = {name: float(count[name]) for name in days_per_year}  # Each day counts once.
        return cls(
            name=tuple(map(str, dates)),
            day_type=tuple(types),
            probability=np.array([1 / count[name] for name in types]),
            days_per_year=days_per_year,
            steps=history.p_kw.shape[1],
            is_dated=True,
            rules=history._rules,
        )

    @property
    def hours(self) -> Floats:
        """[step]: of a year, that it stands for."""
        days = np.array([self.days_per_year[name] for name in self.day_type]) * self.probability
        return np.repeat(days * 24 / self.steps, self.steps)

    def times(self, steps: list[int]) -> list[str]:
        """In ISO 8601, by the local clock. A day with no date goes by its type and its name."""
        clock = step_times(self.steps)
        days = (
            (self.day_type[at], self.name[at], clock[step % self.steps])
            for step in steps
            for at in [step // self.steps]
        )
        return [f"{name}T{time}" if self.is_dated else f"{kind} {name} {time}" for kind, name, time in days]

    def rows(self, day_types: tuple[str, ...], names: tuple[str, ...]) -> list[int]:
        """Where a plan's days stand among these. A plan may split the day types of dated days."""
        if self.is_dated:
            by_date = {name: row for row, name in enumerate(self.name)}
            return [by_date[name] for name in names]
        by_label = {label: row for row, label in enumerate(zip(self.day_type, self.name, strict=True))}
        return [by_label[label] for label in zip(day_types, names, strict=True)]
