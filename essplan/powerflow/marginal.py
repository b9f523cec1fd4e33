"""The marginal import and losses at each node, by central differences.

The compiled solver has them from the adjoint sweep. The conic engine checks that solver, so it does without.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.model.network import Network
from essplan.powerflow.flows import Injections, UnservedLoad, solve_power_flow

_STEP = 1e-3  # of the peak: the error is of the order of its square, and far above the power flow's own


def by_node(network: Network, prosumption: Injections) -> Floats:
    """[scenario, step, side, node]: the net consumption in kW, then in kvar."""
    total = np.zeros((*prosumption.p_kw.shape[:2], 2, len(network.parent)))
    for column, node in enumerate(prosumption.column_node):
        total[:, :, 0, node] += prosumption.p_kw[..., column]
        total[:, :, 1, node] += prosumption.q_kvar[..., column]
    return total


def peak_kva(prosumption: Injections) -> float:
    """A scale for the feeder's powers."""
    return float(np.hypot(prosumption.p_kw, prosumption.q_kvar).sum(axis=2).max()) or 1.0


def curvature_r(network: Network) -> Floats:
    """[branch]: the resistance that curves the losses. A floor keeps a reactance's flow from swinging."""
    return np.maximum(network.r, 0.01 * np.hypot(network.r, network.x))


def marginal_flows(network: Network, injections: Injections, wanted: Bools, workers: int = 1) -> Floats:
    """[import or losses, snapshot, side, node]: their slopes by consumption, where `wanted` [snapshot, node].

    `injections` have no unserved load.
    """
    slopes, step = np.zeros((2, len(wanted), 2, wanted.shape[1])), _STEP * peak_kva(injections)
    for node in np.flatnonzero(wanted.any(axis=0)):
        snapshots = np.flatnonzero(wanted[:, node])
        taken, steps = injections.take(snapshots), np.arange(len(snapshots), dtype=np.int32)
        for side, sign in product((0, 1), (1, -1)):
            p_kw, q_kvar = np.outer(sign * step * np.eye(2)[side], np.ones(len(steps)))
            at = np.full_like(steps, node)
            more = UnservedLoad(scenario=0 * steps, step=steps, node=at, p_kw=p_kw, q_kvar=q_kvar)
            flow = solve_power_flow(network, replace(taken, unserved=more), workers=workers)
            slopes[:, snapshots, side, node] += sign * np.concatenate([flow.connection_kw, flow.losses_kw])
    return slopes / (2 * step)
