"""What the buses draw as a plan runs them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from essplan.model.network import Network
from essplan.model.result import Schedules, Unserved
from essplan.model.scenarios import step_times
from essplan.powerflow.flows import Injections, UnservedLoad


def as_operated(
    network: Network, plain: Injections, days: Schedules, *, with_cuts: bool = True
) -> Injections:
    """`plain` is the prosumption of the same days. Contracts are used even without the other cuts."""
    storage = None
    if days.batteries:
        storage = Injections(days.p_kw, days.q_kvar, network.nodes(one.bus for one in days.batteries))
    entries = (*days.turned_down, *(days.unserved if with_cuts else ()))
    return replace(plain, storage=storage, unserved=_added(network, days, entries) if entries else None)


def rows_of(days: Schedules, entries: Sequence[Unserved]) -> list[int]:
    row = {day: at for at, day in enumerate(zip(days.day_type, days.scenario, strict=True))}
    return [row[one.day_type, one.scenario] for one in entries]


def _added(network: Network, days: Schedules, entries: Sequence[Unserved]) -> UnservedLoad:
    step = {time: at for at, time in enumerate(step_times(days.plan_kw.shape[1]))}
    node = {bus: at for at, bus in enumerate(network.bus)}
    return UnservedLoad(
        scenario=np.array(rows_of(days, entries), np.int32),
        step=np.array([step[one.time] for one in entries], np.int32),
        node=np.array([node[one.bus] for one in entries], np.int32),
        p_kw=-np.array([one.p_kw for one in entries]),
        q_kvar=-np.array([one.q_kvar for one in entries]),
    )
