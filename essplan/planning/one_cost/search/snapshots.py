"""The few snapshots of a case on which the master programme judges a grid.

A limit's duration curve is cut into levels of more and more hours, and one snapshot stands for each. Limits
that the same kind of relief eases are taken to reach their levels together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essplan.model.arrays import Floats, Indices
from essplan.model.network import Network
from essplan.planning.one_cost import settings
from essplan.powerflow.screening import breaks_a_limit
from essplan.powerflow.slopes import CURRENT, MAX_VOLTAGE, MIN_VOLTAGE, limit_excess
from essplan.problem.case import Case

LOAD, EXPORT = 1, -1  # what breaks a limit, and so what must be turned down


@dataclass(frozen=True, eq=False)
class WatchedLimit:
    """Its excess is in the unit of `CriticalSnapshots.to_kva`."""

    kind: int
    node: int
    side: int
    snapshots: Indices  # [level], as far as any grid has broken it
    largest: float  # excess, on any grid
    dips: Floats  # [window]: by how much the mean of its worst day's worst hours lies under that day's peak


class CriticalSnapshots:
    """It grows with each grid that it is shown. With `has_settings`, options can make a voltage worse."""

    def __init__(self, today: Case, workers: int, *, has_settings: bool) -> None:
        self._today, self._workers, self._lacks_voltages = today, workers, has_settings
        self._hours = np.repeat(today.hours, today.steps)
        self._seen: list[Network] = []
        self.limits: dict[tuple[int, int, int], WatchedLimit] = {}
        first, total = max(self._hours.min(), settings.SHORTEST_LEVEL_HOURS), self._hours.sum()
        count = max(int(np.ceil(np.log(total / first) / np.log(settings.LEVEL_RATIO))), 0) + 1
        self._ends = np.minimum(first * settings.LEVEL_RATIO ** np.arange(count), total)
        self.level_hours: Floats = np.diff(self._ends, prepend=0.0)
        steps = {max(round(hours / today.step_hours), 1) for hours in (0.0, *settings.WINDOW_HOURS)}
        self._window_steps = np.array(sorted(steps))
        self.window_hours: Floats = self._window_steps * today.step_hours

    @cached_property
    def for_losses(self) -> tuple[Indices, Floats]:
        """Snapshots from all over the import's duration curve, and the yearly hours of each."""
        order = np.argsort(self._today.without_storage.connection_kw.ravel(), kind="stable")
        if len(order) <= 2 * settings.LOSS_SAMPLES:
            return order, self._hours[order]
        ends = self._hours[order].cumsum()
        each = ends[-1] / settings.LOSS_SAMPLES
        chosen, times = np.unique(
            np.searchsorted(ends, each * (np.arange(settings.LOSS_SAMPLES) + 0.5)), return_counts=True
        )
        return order[chosen], each * times

    @cached_property
    def path_impedance(self) -> Floats:
        network = self._today.network
        path = np.hypot(network.r, network.x)
        for node in range(1, len(path)):
            path[node] += path[network.parent[node]]
        return path

    @cached_property
    def subtree_end(self) -> Indices:
        """[node]: the nodes behind it are those from it up to this one."""
        parent = self._today.network.parent
        end = np.arange(1, len(parent) + 1)
        for node in range(len(parent) - 1, 0, -1):
            end[parent[node]] = max(end[parent[node]], end[node])
        return end

    def to_kva(self, network: Network) -> Floats:
        """[kind, node]: turns an excess into about the kVA at that node which would take it away."""
        voltage = (network.voltage_scale / self._today.network.voltage_scale) ** 2
        voltage /= 2 * np.maximum(self.path_impedance, 1e-3 * self.path_impedance.max() + 1e-12)
        return np.array([voltage, voltage, np.ones_like(voltage)])

    def learn(self, case: Case) -> None:
        """Watches the limits that this grid breaks."""
        network = case.network
        if any(network is seen for seen in self._seen):
            return
        self._seen.append(network)
        if not (self._lacks_voltages or breaks_a_limit(network, case.without_storage)):
            return
        excess = limit_excess(network, case.prosumption, self._workers).excess
        worst, to_kva = excess.max(axis=0), self.to_kva(network)
        for kind, side in ((MIN_VOLTAGE, LOAD), (MAX_VOLTAGE, EXPORT)):
            for node in _peaks(network, worst[kind] * network.voltage_scale**2):
                self._watch(kind, node, side, to_kva[kind, node] * excess[:, kind, node])
            if self._lacks_voltages and np.isfinite(worst[kind, node := int(worst[kind].argmax())]):
                self._watch(kind, node, side, to_kva[kind, node] * excess[:, kind, node], everywhere=True)
        self._lacks_voltages = False
        drawn = case.prosumption
        for node in np.flatnonzero(worst[CURRENT] > 0).tolist():
            behind = (drawn.column_node >= node) & (drawn.column_node < self.subtree_end[node])
            is_load = (drawn.p_kw.reshape(len(excess), -1) @ behind) > 0
            for side, counts in ((LOAD, is_load), (EXPORT, ~is_load)):
                values = np.where(counts, excess[:, CURRENT, node], -network.rating_bottom[node])
                if values.max() > 0:
                    self._watch(CURRENT, node, side, values)

    def _watch(self, kind: int, node: int, side: int, excess: Floats, *, everywhere: bool = False) -> None:
        order = np.argsort(-excess, kind="stable")
        middles = np.append(0.0, (self._ends[1:] + self._ends[:-1]) / 2)
        snapshots = order[np.minimum(np.searchsorted(self._hours[order].cumsum(), middles), len(order) - 1)]
        known = self.limits.get((kind, node, side))
        depth = len(snapshots) if everywhere else int((excess[snapshots] > 0).sum())
        day = -np.sort(-excess.reshape(-1, self._today.steps)[order[0] // self._today.steps])
        self.limits[kind, node, side] = WatchedLimit(
            kind,
            node,
            side,
            snapshots[: max(depth, len(known.snapshots) if known else 0)],
            max(float(day[0]), known.largest if known else 0.0),
            day[0] - day.cumsum()[self._window_steps - 1] / self._window_steps,
        )


def _peaks(network: Network, excess: Floats) -> list[int]:
    """The nodes whose limit is broken, and by more than their neighbours'."""
    is_peak, above = excess > 0, network.parent[1:]
    rises = excess[1:] > excess[above] + 1e-9
    is_peak[1:] &= rises
    is_peak[above[rises]] = False
    return np.flatnonzero(is_peak).tolist()
