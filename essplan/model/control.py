"""What a controller sees during a replay, and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from essplan.model.arrays import Floats, Ints


class Observation(NamedTuple):
    """One step of several independent days. Read it by name; a function compiled by numba can take it too.

    The grid is measured with the batteries idle. Buses are in the order of `Result.grid.bus`, and batteries
    in that of `Result.schedules.batteries`. Charging is positive.
    """

    day_type: str
    step: int
    step_hours: float
    plan_kw: Floats  # [day, step]: the whole day's, which is known the day before
    error_kw: Floats  # [day]: the plan minus the power at the connection point, so the charging that is due
    past_error_kw: Floats  # [day, earlier step]
    voltage_pu: Floats  # [day, bus]
    loading_percent: Floats  # [day, bus]: of the branch that feeds the bus
    battery_bus: Ints  # [battery]: positions among the buses
    energy_kwh: Floats  # [day, battery]
    min_p_kw: Floats  # [day, battery]: what the rating and the state of energy allow in this step
    max_p_kw: Floats
    max_q_kvar: Floats  # [battery], in either direction; a one-cost battery has what its kW leave of that
    # [day, step]: of the batteries' energy; 0 in the two-block model
    price_per_mwh: Floats = np.zeros((0, 0))


# Returns kW, or kW and kvar, as [day, battery]. What a battery cannot do is cut off.
Controller = Callable[[Observation], Floats | tuple[Floats, Floats]]
