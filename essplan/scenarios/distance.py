"""How far scenarios lie from each other, and a reduced set from the full one."""

import numpy as np

from essplan._core import scenarios as kernels
from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.limits import check_memory
from essplan.model.scenarios import Scenarios
from essplan.scenarios.days import Days, by_day_type, checked_workers


def scenario_distances(scenarios: Scenarios, *, workers: int = 1) -> Floats:
    """[scenario, scenario]: the Euclidean distance over kW and kvar at every bus and step."""
    checks.instance(scenarios, "scenarios", Scenarios)
    workers = checked_workers(workers)
    values, _ = kernels.variables(scenarios.p_kw, scenarios.q_kvar, workers)
    return pairwise(values, workers)


def cdf_distance(full: Scenarios, reduced: Scenarios, *, workers: int = 1) -> dict[str, float]:
    """For each day type, the normalised distance between the two sets' quantiles."""
    checks.instance(full, "full", Scenarios)
    checks.instance(reduced, "reduced", Scenarios)
    workers = checked_workers(workers)
    for what, ours, theirs in (
        ("buses", full.bus, reduced.bus),
        ("steps a day", full.p_kw.shape[1], reduced.p_kw.shape[1]),
        ("day types", sorted(set(full.day_type)), sorted(set(reduced.day_type))),
    ):
        if ours != theirs:
            raise InputError(
                f"Both sets need the same {what}, but full has {checks.shown(ours)} "
                f"and reduced has {checks.shown(theirs)}."
            )
    parts = by_day_type(reduced)
    return {name: _between(days, parts[name], workers) for name, days in by_day_type(full).items()}


def pairwise(values: Floats, workers: int) -> Floats:
    """Between the rows of `values`."""
    count = len(values)
    check_memory(f"The distances between {count:,} scenarios", 8 * count**2, "Use fewer scenarios.")
    points, spacing = kernels.lattice(values, workers)
    distances = points @ points.T
    kernels.gram_to_distances(distances, spacing, workers)
    return distances


def _between(full: Days, reduced: Days, workers: int) -> float:
    values, pool = (np.hstack([days.p_kw, days.q_kvar]).reshape(len(days), -1) for days in (full, reduced))
    distance = kernels.CdfDistance(values, full.probability, np.ones(values.shape[1]), pool, workers)
    return distance.of_pool(reduced.probability)
