"""Runs days step by step: a controller acts, the batteries obey if they can, and the power flow follows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from essplan._core import replay as kernels
from essplan.model.arrays import Floats, Ints
from essplan.model.control import Controller
from essplan.model.network import Network
from essplan.model.scenarios import step_times
from essplan.powerflow.flows import UnservedLoad
from essplan.validation.compiled_controller import CompiledController
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet
from essplan.validation.own_controller import OwnController
from essplan.validation.policy import DayAhead
from essplan.validation.taps import SteppedTap, stepped_taps


class GridCollapse(Exception):
    """A day has a step whose AC power flow has no solution."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """What happened. Limits are undervoltage, overvoltage and overload."""

    plan_kw: Floats  # [day, step], with what wins the charge back
    connection_kw: Floats
    losses_kw: Floats
    p_kw: Floats  # [day, step, battery]
    q_kvar: Floats
    energy_kwh: Floats  # [day, step + 1, battery]: before each step, and at the end
    relief: UnservedLoad  # added to consumption
    extremes: Floats  # [day, 3]: the lowest and highest voltage and the highest loading, squared
    held_by_limits: Ints  # [day]: 1 if the built-in controller had to act on a limit
    broken_steps: Ints  # [day, limit, node]
    excess: Floats  # [limit, node]: the worst, of squared voltage or of loading over 1
    tap_operations: Ints  # [day, stepped tap]
    tap_position: Ints  # at the end of the day


@dataclass(frozen=True, eq=False)
class Simulator:
    network: Network
    fleet: Fleet
    controller: Controller | None = None
    compiled: CompiledController | None = None  # the same controller

    @cached_property
    def taps(self) -> list[SteppedTap]:
        return stepped_taps(self.network)

    @cached_property
    def _with_own_limits(self) -> Network:
        """A plan narrows the limits by the dead bands. Here the taps really stray within them."""
        network = self.network
        return replace(network, band_pu=0 * network.band_pu) if network.band_pu.any() else network

    @property
    def calls_python(self) -> bool:
        return self.controller is not None and self.compiled is None and len(self.fleet) > 0

    def run(
        self,
        days: ReplayDays,
        known: DayAhead | None = None,
        length: int = 1,
        start_kwh: Floats | None = None,
        start_position: Ints | None = None,
    ) -> Trace:
        """Each `length` days are a sequence, which starts at its `start_kwh` [sequence, battery] or afresh.

        With `known`, the controller weighs prices, and load or generation may be cut.
        """
        fleet, steps = self.fleet, days.plan_kw.shape[1]
        sequences = ceil(len(days) / length)
        if start_kwh is None:
            start_kwh = np.tile(fleet.initial_kwh, (sequences, 1))
        if start_position is None:
            start_position = np.full((sequences, len(self.taps)), -1, np.int32)

        def run_with(own: object) -> dict[str, Any]:
            return kernels.run_days(
                self._with_own_limits,
                fleet,
                known,
                own,
                days.drawn,
                days.plan_kw,
                length,
                start_kwh,
                self.taps,
                start_position,
            )

        own = (
            OwnController(self.controller, fleet, days)
            if self.controller is not None and len(fleet)
            else None
        )
        try:
            found = run_with(self.compiled.for_days(days.day_type) if own and self.compiled else own)
        except kernels.CompiledFailure:
            found = run_with(own)  # Through Python it fails again, and says why.
        day, step = found.pop("collapse")
        if day >= 0:
            raise GridCollapse(
                f'day "{days.name[day]}" of day type "{days.day_type[day]}" at {step_times(steps)[step]}'
            )
        snapshot, node, p_kw, q_kvar = found.pop("relief").T
        day, step = np.divmod(snapshot.astype(np.int32), steps)
        relief = UnservedLoad(scenario=day, step=step, node=node.astype(np.int32), p_kw=p_kw, q_kvar=q_kvar)
        return Trace(relief=relief, **found)
