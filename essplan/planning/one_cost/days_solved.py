"""Which days a solve needs where only the limits and the losses have a price."""

import numpy as np

from essplan.model.arrays import Floats
from essplan.problem.case import Case

LANES = 8  # scenarios of one day type that the kernel solves for the price of one


def hard_hours(case: Case) -> Floats:
    """`Case.hours` of the days that break a limit, and 0 elsewhere. With no battery, nothing acts there."""
    is_hard = case.feeder.breaks_a_limit.copy()
    is_hard[np.abs(case.without_storage.connection_kw).max(axis=1).argmax()] = True  # The kernel needs one.
    return case.hours * is_hard


def sampled_hours(case: Case) -> Floats:
    """With a few easy days of each type standing for the rest, on which a battery only saves some losses."""
    hours, losses = hard_hours(case), case.without_storage.losses_kw.sum(axis=1)
    for day_type in range(len(case.day_types)):
        own = case.day_type == day_type
        easy = np.flatnonzero(own & (hours == 0))
        free_lanes = -(int(np.count_nonzero(hours[own])) + LANES // 2) % LANES
        count = min(LANES // 2 + free_lanes, len(easy))
        if count:
            places = ((np.arange(count) + 0.5) * len(easy) / count).astype(int)
            hours[easy[np.argsort(losses[easy], kind="stable")[places]]] = case.hours[easy].sum() / count
    return hours
