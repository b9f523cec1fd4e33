"""What other options would do to some limits and to the losses, by the AC power flow of a few snapshots."""

from dataclasses import replace

import numpy as np

from essplan.model.arrays import Floats, Indices
from essplan.model.offers.standing import Standing
from essplan.planning.one_cost.search.snapshots import CriticalSnapshots
from essplan.powerflow.flows import Injections
from essplan.powerflow.marginal import by_node
from essplan.powerflow.slopes import limit_excess, limit_slopes
from essplan.problem.case import Case
from essplan.problem.feeders import Feeders


class Probe:
    """Each of `rows` [3, row] is a snapshot, a kind and a node. `devices` act beside the load."""

    def __init__(
        self,
        feeders: Feeders,
        case: Case,
        critical: CriticalSnapshots,
        rows: Indices,
        devices: Injections | None = None,
    ) -> None:
        self._feeders, self._case, self._critical, self._devices = feeders, case, critical, devices
        for_losses, hours = critical.for_losses
        self._snapshots, places = np.unique(np.append(for_losses, rows[0]), return_inverse=True)
        self._loss_price = np.zeros(len(self._snapshots))
        self._loss_price[places[: len(hours)]] = case.prices.losses * hours  # for one year
        self.at, self._kind, self._node = places[len(hours) :], rows[1], rows[2]
        self._taken: dict[Injections, Injections] = {}
        # Other masters, and the searches of other futures, ask the same of the same days.
        key = case.days.scenarios, rows.tobytes(), self._snapshots.tobytes(), self._loss_price.tobytes()
        self._known = feeders.probed[key] if devices is None else {}

    def __call__(self, standing: Standing) -> tuple[Floats, float]:
        """Each row's excess in kVA, and the cost of the losses."""
        if standing not in self._known:
            network, drawn = self._feeders.grid(self._case.days, standing)
            found = limit_excess(network, self.taken(drawn))
            excess = (
                found.excess[self.at, self._kind, self._node]
                * self._critical.to_kva(network)[self._kind, self._node]
            )
            # A grid that collapses is far past its limits, and one with no rating far within them.
            far = self._case.largest_kw
            losses = np.nan_to_num(found.losses_kw, nan=far)
            self._known[standing] = (
                np.nan_to_num(excess, nan=far, neginf=-far),
                float((self._loss_price * losses).sum()),
            )
        excess, yearly_cost = self._known[standing]
        return excess, self._case.weight * yearly_cost

    def slopes(self, standing: Standing) -> Floats:
        """[by kW or by kvar, row, node]"""
        network, drawn = self._feeders.grid(self._case.days, standing)
        by_power = limit_slopes(network, self.taken(drawn), self.at, self._node, self._kind)
        return np.asarray(
            np.array(by_power) * self._critical.to_kva(network)[self._kind, self._node][:, None]
        )

    def taken(self, drawn: Injections) -> Injections:
        if drawn not in self._taken:
            own = self._devices
            whole = drawn if own is None else replace(drawn, storage=own.storage, unserved=own.unserved)
            self._taken[drawn] = whole.take(self._snapshots)
        return self._taken[drawn]

    def consumption(self) -> Floats:
        """[kW or kvar, snapshot, node]"""
        by_snapshot: Floats = by_node(self._case.network, self.taken(self._case.prosumption))[0]
        return by_snapshot.swapaxes(0, 1)

    def branch_loss_costs(self) -> Floats:
        """[node], from lossless flows."""
        behind = np.pad(self.consumption().cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        flows = behind[..., self._critical.subtree_end] - behind[..., :-1]
        prices = self._case.weight * self._loss_price[:, None]
        return np.asarray(self._case.network.r * (prices * (flows**2).sum(axis=0)).sum(axis=0))
