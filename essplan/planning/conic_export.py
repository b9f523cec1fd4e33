"""A study's subproblem as sparse matrices, for the user's own conic solver."""

import numpy as np

from essplan.model.arrays import Floats, read_only
from essplan.model.checks import LARGEST_NUMBER
from essplan.model.errors import InputError
from essplan.model.scenarios import Scenarios


def by_snapshot(values: object, key: str, scenarios: Scenarios) -> Floats:
    """The user's array [scenario, step], checked against the scenarios planned on."""
    array, shape = read_only(values, key, ("scenario", "step")), scenarios.p_kw.shape[:2]
    if array.shape != shape:
        raise InputError(
            f"{key} has shape {array.shape}, but the study plans on {shape[0]} scenarios of {shape[1]} steps."
        )
    for scenario, step in np.argwhere(~(np.abs(array) <= LARGEST_NUMBER)):
        raise InputError(f"{key}[{scenario}, {step}] must be a finite number, not {array[scenario, step]}.")
    return array
