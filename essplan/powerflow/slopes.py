"""How far the true flows pass each limit, and how that moves with every node's consumption.

A voltage's excess is in the network's squared voltage. A current's is in kVA, at the branch's fuller end.
Snapshots count the steps through all scenarios.
"""

from typing import NamedTuple

from essplan import _core
from essplan.model.arrays import Floats, Indices
from essplan.model.network import Network
from essplan.powerflow.flows import Injections

MIN_VOLTAGE, MAX_VOLTAGE, CURRENT = range(3)  # the kinds of limit


class LimitExcess(NamedTuple):
    """A snapshot that has no solution holds NaN."""

    excess: Floats  # [snapshot, kind, node]: negative where the limit is kept, -inf where there is none
    losses_kw: Floats  # [snapshot]


def limit_excess(network: Network, injections: Injections, workers: int = 1) -> LimitExcess:
    return LimitExcess(*_core.grid.limit_excess(network, injections, workers))


def limit_slopes(
    network: Network, injections: Injections, snapshot: Indices, node: Indices, kind: Indices
) -> tuple[Floats, Floats]:
    """The slopes of each row's excess by kW and by kvar consumed, each [row, node]."""
    return _core.grid.limit_slopes(network, injections, snapshot, node, kind)
