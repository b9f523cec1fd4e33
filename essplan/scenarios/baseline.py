"""The day-ahead forecast for meters that come without one."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.model.history import DayRules
from essplan.scenarios.day_types import is_working


def baseline(dates: Sequence[date], p_kw: Floats, complete: Bools, rules: DayRules) -> Floats:
    """The mean of the latest like days, working or not, that were over when the plan was due.

    They are sought over as many weeks as days are wanted. NaN where there are too few.
    """
    count, lag = rules.baseline_days, rules.baseline_lag_days
    assert count is not None and lag is not None
    number = np.array([day.toordinal() for day in dates])
    working = np.array([is_working(day, rules) for day in dates])
    forecast = np.full_like(p_kw, np.nan)
    for day in range(len(dates)):
        age = number[day] - number
        like = np.flatnonzero(complete & (working == working[day]) & (age >= lag) & (age < lag + 7 * count))
        if len(like) >= count:
            forecast[day] = p_kw[like[-count:]].mean(axis=0)
    return forecast
