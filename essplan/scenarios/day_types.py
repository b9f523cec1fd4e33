"""Which type each observed day is of, and how many days a year each type stands for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.history import WEEKDAYS, DayRules
from essplan.model.scenarios import Reduction, Scenarios
from essplan.scenarios.distance import scenario_distances
from essplan.scenarios.reduce import reduce_scenarios

DAYS_A_YEAR = 365
SEASONS = ("winter", "spring", "summer", "autumn")  # three months each, from December


def is_working(day: date, rules: DayRules) -> bool:
    return WEEKDAYS[day.weekday()] not in (rules.weekend or ()) and day not in (rules.holidays or ())


def by_season(first: date, last: date, rules: DayRules) -> dict[date, str]:
    """Every date in between, as the calendar also knows those that the meters missed."""
    days = (first + timedelta(offset) for offset in range((last - first).days + 1))
    return {
        day: f"{SEASONS[day.month // 3 % 4]}_{'working' if is_working(day, rules) else 'weekend'}"
        for day in days
    }


def by_cluster(dates: Sequence[date], forecast_kw: Floats, count: int) -> dict[date, str]:
    """By k-medoids on the forecasts [day, step, bus]. The readings would give the errors away."""
    if 2 * count > len(dates):
        raise InputError(
            f"history.clusters is {count}, but only {len(dates)} days can be used, and each day type needs "
            "two. Lower it, or give a longer history."
        )
    days, _, buses = forecast_kw.shape
    labels, probability = tuple(map(str, range(buses))), np.full(days, 1 / days)
    forecasts = Scenarios(forecast_kw, np.zeros_like(forecast_kw), labels, ("all",) * days, probability)
    medoids = reduce_scenarios(forecasts, Reduction(count=count, match_variance=False))
    rows = [forecasts.name.index(name) for name in medoids.name]
    nearest = scenario_distances(forecasts)[rows].argmin(axis=0).tolist()
    number = {medoid: index for index, medoid in enumerate(dict.fromkeys(nearest), 1)}
    return {day: f"cluster_{number[medoid]}" for day, medoid in zip(dates, nearest, strict=True)}


def days_covered(calendar: Mapping[date, str], day_types: Sequence[str]) -> dict[str, float]:
    """Each date of the year counts once, so that a year and a half does not count one season twice."""
    years = Counter((day.month, day.day) for day in calendar)
    covered = dict.fromkeys(day_types, 0.0)
    for day, day_type in calendar.items():
        if day_type in covered:
            covered[day_type] += 1 / years[day.month, day.day]
    return covered
