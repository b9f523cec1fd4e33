"""A user's controller, as the core calls it through Python."""

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.control import Controller, Observation
from essplan.model.errors import InputError
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet


class OwnController:
    """Serves one run of `days`. It hands out copies, so that the controller may keep or change them."""

    def __init__(self, controller: Controller, fleet: Fleet, days: ReplayDays) -> None:
        self._controller, self._days, self._node, self._max_kw = controller, days, fleet.node, fleet.max_kw

    def __call__(self, first_day: int, step: int, *arrays: Floats) -> Floats:
        """[P or Q, day, battery]"""
        plan_kw, error_kw, past_kw, voltage_pu, loading, energy_kwh, min_p_kw, max_p_kw, price = arrays
        seen = Observation(
            day_type=self._days.day_type[first_day],
            step=step,
            step_hours=24 / plan_kw.shape[1],
            plan_kw=plan_kw,
            error_kw=error_kw[:, 0],
            past_error_kw=past_kw,
            voltage_pu=voltage_pu,
            loading_percent=loading,
            battery_bus=self._node.copy(),
            energy_kwh=energy_kwh,
            min_p_kw=min_p_kw,
            max_p_kw=max_p_kw,
            max_q_kvar=self._max_kw.copy(),
            price_per_mwh=price,
        )
        return _checked(self._controller(seen), (len(plan_kw), len(self._node)), step)


def _checked(answer: object, wanted: tuple[int, int], step: int) -> Floats:
    remedy = f"Return kW as an array of [day, battery], here of shape {wanted}, or a pair of kW and kvar."
    parts = answer if isinstance(answer, tuple) else (answer, np.zeros(wanted))
    try:
        arrays = [np.asarray(part, dtype=float) for part in parts]
    except (TypeError, ValueError):
        raise InputError(f"The controller returned something that is not numbers. {remedy}") from None
    if answer is None or [array.shape for array in arrays] != [wanted, wanted]:
        shapes = [str(array.shape) for array in arrays[: len(parts) if parts is answer else 1]]
        found = "nothing" if answer is None else "the shape " + " and ".join(shapes)
        raise InputError(f"The controller returned {found}. {remedy}")
    if np.isnan(power := np.array(arrays)).any():
        raise InputError(
            f"The controller returned NaN in step {step}. Return 0 for a battery that should idle."
        )
    return power
