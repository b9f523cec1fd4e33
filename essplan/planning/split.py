"""A last search along the split of energy between the chosen sites.

Where losses are cheap the split is flat at fixed γ, so the cuts are content anywhere along it. But γ moves
with the split, and the settled cost with γ. A step is kept only if the gap closes again there.
"""

from collections.abc import Callable

import numpy as np

from essplan.planning.master import Cut, Master
from essplan.planning.sizing import GAP, Sizing

_FIRST_STEP = 0.1  # of the total energy
_MOST_SITES = 4


def improve_split(sizing: Sizing, master: Master, after_trial: Callable[[], None]) -> Sizing:
    built = master.sites.built(sizing.centre.sizes).tolist()
    if not sizing.solved or not 2 <= len(built) <= _MOST_SITES:
        return sizing
    # With two sites, moving one's share moves the other's.
    for site in built[: 1 if len(built) == 2 else None]:
        for step in (_FIRST_STEP, -_FIRST_STEP):
            start = sizing
            while (moved := _moved(sizing, master, site, step, after_trial)) is not None:
                sizing, step = moved, 1.5 * step
            if sizing is not start:
                break
    return sizing


def _moved(
    sizing: Sizing, master: Master, site: int, step: float, after_trial: Callable[[], None]
) -> Sizing | None:
    """The sizing with the site's share of the energy changed by `step`, if that is cheaper."""
    sites, sizes = master.sites, sizing.centre.sizes
    total = sites.new_totals(sizes)[1]
    if not total:
        return None
    share = sizes[sites.count + site] / total + step
    slope = np.zeros(2 * sites.count)
    slope[sites.count : sites.count + sites.new_count] = -share
    slope[sites.count + site] += 1
    walls = [Cut(np.zeros(2), np.array([slope, -slope]))]
    start = master.nearest(sizing.choice, sizes, sizing.cuts, sizing.objective * (1 + 2 * GAP), walls)
    if start is None or not 0 < share < 1:
        return None  # Not flat even at this γ.
    other = sizing.restarted(start)
    goal = sizing.objective * (1 - GAP)
    other.run(goal, after_trial, walls)
    if not other.solved or other.objective > goal:
        return None
    other.run(goal, after_trial)
    return other if other.solved and other.objective <= goal else None
