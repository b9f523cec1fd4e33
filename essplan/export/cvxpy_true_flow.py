"""The true branch flow in CVXPY. Only the squared current is not linear, and parameters hold its tangent.

Powers are in units of `base` kVA. Expressions are [snapshot, node] or [snapshot, branch], and a pair holds
the active side, then the reactive.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from essplan.export.cvxpy_grid import Expression, at_nodes, times
from essplan.model.arrays import Floats
from essplan.model.network import Network
from essplan.powerflow.marginal import curvature_r


class TrueFlow:
    """With no regulator. `v` is the squared voltage; `losses`, `drawn` and `curvature` are [snapshot]."""

    def __init__(
        self, network: Network, consumption: Sequence[Expression], v_slack: Floats, base: float
    ) -> None:
        self._network, self._base = network, base
        shape, up = (len(v_slack), len(network.parent) - 1), at_nodes(network, network.parent[1:])
        self._z = network.r * base, network.x * base
        self._shunts = (
            np.array(
                [
                    (network.g_top, network.g_bottom, network.g_shunt),
                    (-network.b_top, -network.b_bottom, -network.b_shunt),
                ]
            )
            / base
        )  # [side, place, node]
        v = cp.Variable(shape, name="v")
        self.v = cp.hstack([v_slack[:, None], v])
        v_up = self.v @ up.T
        series = [cp.Variable(shape, name=f"flow_{side}") for side in "pq"]  # what leaves the impedance
        self._over_v = [cp.Parameter(shape) for _ in "pq"]  # the same over v, at the last answer
        self._squared, self._step_scale = cp.Parameter(shape), cp.Parameter(shape)
        self._inverse_ratings = [cp.Parameter(shape) for _ in range(2)]
        f = cp.Variable(shape, name="f")
        tangent = 2 * sum(map(cp.multiply, self._over_v, series)) - cp.multiply(self._squared, v)
        r, x = (z[1:] for z in self._z)
        drop = 2 * (times(r, series[0]) + times(x, series[1])) + times(r**2 + x**2, f)
        self.constraints: list[Expression] = [f == tangent, v == v_up - drop]

        top, bottom = [], []
        for side, (at_top, at_bottom, at_node) in enumerate(self._shunts[..., 1:]):
            top.append(series[side] + times(self._z[side][1:], f) + times(at_top, v_up))
            bottom.append(series[side] - times(at_bottom, v))
            below = consumption[side][:, 1:] + times(at_node, v) + top[side] @ up[:, 1:]
            self.constraints.append(bottom[side] == below)
        self._limit(v, ((top, v_up), (bottom, v)))

        at_top, at_bottom, at_node = self._shunts[0]
        self.losses = f[:, network.connection :] @ r[network.connection :]
        self.losses += v @ at_bottom[1:] + v_up @ at_top[1:]
        steps = [flow - cp.multiply(last, v) for flow, last in zip(series, self._over_v, strict=True)]
        # As in the conic engine, a step in reactive power reaches the import only with the next power flow.
        by_kvar = (
            2 * cp.multiply(self._over_v[1], steps[1])[:, network.connection :] @ r[network.connection :]
        )
        self.drawn = cp.sum(consumption[0], axis=1) + self.losses - by_kvar + self.v @ at_node
        # What the tangent leaves out of the losses, at the prices that `linearise` is given.
        self.curvature = sum(cp.sum_squares(cp.multiply(self._step_scale, step)) for step in steps)

    def linearise(self, consumption_kva: Floats, v: Floats, price: Floats) -> None:
        """At the power flow with the consumption [snapshot, side, node] and the squared voltages `v`."""
        network, (at_top, at_bottom, at_node) = self._network, self._shunts.swapaxes(0, 1)
        series = consumption_kva / self._base + (at_bottom + at_node) * v[:, None]
        top, z = np.zeros_like(series), np.array(self._z)
        for node in range(len(network.parent) - 1, 0, -1):
            f = np.square(series[..., node]).sum(axis=1) / v[:, node]
            shunt = np.outer(v[:, network.parent[node]], at_top[:, node])
            top[..., node] = series[..., node] + np.outer(f, z[:, node]) + shunt
            series[..., network.parent[node]] += top[..., node]
        over_v = (series / v[:, None])[..., 1:]
        for side, parameter in enumerate(self._over_v):
            parameter.value = over_v[:, side]
        self._squared.value = np.square(over_v).sum(axis=1)
        self._step_scale.value = np.sqrt(np.outer(price, curvature_r(network) * self._base) / v)[:, 1:]
        ends = (top[:, 0], network.rating_top), (series[:, 0] - at_bottom[0] * v, network.rating_bottom)
        for parameter, (active, rating) in zip(self._inverse_ratings, ends, strict=True):
            share = np.where(active < 0, network.back_rating_share, 1.0)
            parameter.value = (self._base / (share * rating))[:, 1:]

    def _limit(self, v: Expression, ends: Sequence[tuple[list[Expression], Expression]]) -> None:
        network = self._network
        low, high = (limit[1:] for limit in network.kept_limits)
        self.constraints.append(v >= low[None])
        if (limited := np.isfinite(high)).any():
            self.constraints.append(v[:, limited] <= high[None, limited])
        ratings = network.rating_top, network.rating_bottom
        for (flow, at), inverse, rating in zip(ends, self._inverse_ratings, ratings, strict=True):
            if (rated := np.isfinite(rating[1:])).any():
                terms = (at, *(cp.multiply(inverse, side) for side in flow))
                squared, p, q = (cp.vec(term[:, rated], order="C") for term in terms)
                self.constraints.append(cp.SOC(1 + squared, cp.vstack([1 - squared, 2 * p, 2 * q])))
