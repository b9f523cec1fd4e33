"""What the results of earlier releases lack, worked out from what they hold."""

import re
from dataclasses import replace
from math import nan

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.notice import Notice
from essplan.model.result import Result

# The words of the releases that saved no codes. The group, if any, is the element.
_RELEASED_WARNINGS = {
    "unfinished": r"^Unfinished, because",
    "sheds_load": r"^The plan (?:sheds|leaves) .* at (bus .+?), on ",
    "storage_does_not_pay": r"^Storage does not pay",
    "booked_misses": r"^Block 2's objective holds",
    "other_model": r"weighs all costs at once",
    "replay_breaks_limit": r"^A limit of the grid is broken on .*? is \w+ at (.+), in ",
    "replay_falls_short": r"^(?:On unseen days|With days in a row) the",
    "outside_size_limits": r"^The battery at (bus .+) breaks storage",
}


def with_code(warning: str) -> Notice:
    for code, words in _RELEASED_WARNINGS.items():
        if found := re.search(words, warning):
            return Notice(warning, code, *found.groups())
    return Notice(warning)


def with_newer_figures(result: Result) -> Result:
    """Adds the peak and the energy discharged. They are NaN for a run whose tables were not saved."""
    schedules, replay = result.schedules, result.validation
    days_per_year = result.settings.get("prosumption", {}).get("days_per_year", {})
    days = schedules.probability * [days_per_year.get(name, nan) for name in schedules.day_type]
    daily_kwh = 24 * np.maximum(-schedules.p_kw, 0).sum(axis=2).mean(axis=1)
    if replay is not None:
        in_a_row = replay.consecutive and replace(
            replay.consecutive, peak_kw=nan, discharged_mwh_per_year=nan, battery_losses_mwh_per_year=nan
        )
        replay = replace(replay, peak_kw=nan, discharged_mwh_per_year=nan, consecutive=in_a_row)
    return replace(
        result,
        without_storage=replace(
            result.without_storage, peak_kw=_peak_kw(schedules.connection_without_storage_kw)
        ),
        with_storage=replace(
            result.with_storage,
            peak_kw=_peak_kw(schedules.connection_kw),
            discharged_mwh_per_year=float(days @ daily_kwh) / 1000,
        ),
        block1_allocation=result.block1_allocation
        and replace(result.block1_allocation, peak_kw=nan, discharged_mwh_per_year=nan),
        validation=replay,
    )


def _peak_kw(connection_kw: Floats) -> float:
    return float(connection_kw.max(initial=0))
