"""How much of the horizon each of a result's stages and days stands for."""

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.result import Result, Schedules


def days_a_year(result: Result, days: Schedules) -> Floats:
    """[scenario]: how many each stands for."""
    counts = (
        dict(zip(days.day_types, days.days_per_year, strict=False))
        or result.settings["prosumption"]["days_per_year"]
    )
    found: Floats = days.probability * np.array([counts[name] for name in days.day_type])
    return found


def stage_shares(result: Result) -> list[float]:
    """Of each of `stage_schedules` in a mean over the years and the futures."""
    spans = [
        (end_year(result, days) - (days.year or 0)) * days.future_probability
        for days in result.stage_schedules
    ]
    return [span / sum(spans) for span in spans]


def end_year(result: Result, days: Schedules) -> float:
    if days.end_year is not None:
        return days.end_year
    later = [other.year for other in result.stage_schedules if other.year and other.year > (days.year or 0)]
    return float(min(later, default=result.settings.get("economics", {}).get("years") or 1))
