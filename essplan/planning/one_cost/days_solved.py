"""Which days a solve needs where only the limits and the losses have a price."""

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.planning.one_cost import settings
from essplan.problem.case import Case

LANES = 8  # scenarios of one day type that the kernel solves for the price of one


def hard_hours(case: Case) -> Floats:
    """`Case.hours` of the days that break a limit, and 0 elsewhere. With no battery, nothing acts there."""
    is_hard = case.feeder.extremes.breaks_a_limit
    is_hard[np.abs(case.without_storage.connection_kw).max(axis=1).argmax()] = True  # The kernel needs one.
    return case.hours * is_hard


def is_mostly_hard(case: Case) -> bool:
    is_hard = hard_hours(case) > 0
    return bool(is_hard.mean() > 0.5)


def sampled_hours(case: Case) -> Floats:
    """The hardest days, which size a battery, and a few of each type that stand for the rest."""
    is_exact, losses = _hardest(case), case.without_storage.losses_kw.sum(axis=1)
    hours = case.hours * is_exact
    for day_type in range(len(case.day_types)):
        own = case.day_type == day_type
        rest = np.flatnonzero(own & ~is_exact)
        free_lanes = -(int(np.count_nonzero(hours[own])) + LANES // 2) % LANES
        if count := min(LANES // 2 + free_lanes, len(rest)):
            places = ((np.arange(count) + 0.5) * len(rest) / count).astype(int)
            hours[rest[np.argsort(losses[rest], kind="stable")[places]]] = case.hours[rest].sum() / count
    return hours


def _hardest(case: Case) -> Bools:
    """All hard days; or, if most days are hard, those with the worst loading and voltages."""
    is_hard, found = hard_hours(case) > 0, case.feeder.extremes
    if not is_mostly_hard(case):
        return is_hard
    is_worst = np.zeros_like(is_hard)
    for values in (-found.loading_percent, found.min_voltage_pu, -found.max_voltage_pu):
        is_worst[np.argsort(values, kind="stable")[: settings.HARDEST_DAYS]] = True
    return is_hard & is_worst
