"""The first days of a history have no baseline and are left out, though they may be its hardest."""

from collections.abc import Iterator

import numpy as np

from essplan.model.history import History, date_ranges
from essplan.model.notice import Notice
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study, reads_generation
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.history import TOO_EARLY, days_on
from essplan.scenarios.near_limits import DailyExtremes


def hard_early_days(study: Study, history: History, workers: int = 1) -> Iterator[Notice]:
    """A warning if one of them passes a limit by more than any day that is used."""
    if not (dates := history.left_out.get(TOO_EARLY)) or history._meters is None:
        return
    controls = LocalControls.of(study, history)

    def extremes(days: Scenarios) -> DailyExtremes:
        return DailyExtremes.of(study.grid.network, controls.injections(days), workers)

    early = extremes(days_on(history._meters, {"early": list(map(str, dates))}, reads_generation(study)))
    if not early.breaks_a_limit.any():
        return
    used = DailyExtremes.joined(map(extremes, filter(None, (history, history.held_out))))
    is_worse = (early.loading_percent > max(used.loading_percent.max(), 100)) | (
        early.voltage_margin_pu < min(used.voltage_margin_pu.min(), 0)
    )
    if is_worse.any():
        worse = date_ranges(tuple(dates[day] for day in np.flatnonzero(is_worse)), 3)
        yield Notice(
            f"The grid passes a limit by more on {worse} than on any day that is planned on or replayed. The "
            "first days of a history are left out, as they have no baseline. Start the history three weeks "
            "earlier, or give forecast_p_kw.",
            "hard_day_left_out",
        )
