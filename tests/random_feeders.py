"""Seeded small feeders and subproblems, at low and medium voltage, with limits that bind on demand.

subproblem, request = random_case(seed, "ampacity")
"""

from dataclasses import replace

import numpy as np

from essplan.model.network import Network
from essplan.planning.subproblem import Request, Subproblem

LIMITS = ("none", "ampacity", "reverse_ampacity", "undervoltage", "overvoltage", "all")


def random_network(rng, nodes, size_kva, *, general=True):
    """A tree without limits, on which `size_kva` in all drops the voltage by a few percent.

    `general` adds conductances, inductive and unequal shunts, a line with x = 0 and one with no impedance.
    """
    parent, path = [-1], [0]
    for node in range(1, nodes):
        if rng.random() < 0.35:
            del path[rng.integers(1, len(path) + 1) :]
        parent.append(path[-1])
        path.append(node)

    def draw(low, high, share=1.0):
        values = rng.uniform(low, high, nodes) * (rng.random(nodes) < share)
        values[0] = 0.0
        return values

    r = draw(0.2, 1.0) * 0.08 / (nodes * size_kva)
    x = r * draw(0.3, 1.5)
    shunt = 0.05 * size_kva / nodes
    b_top = b_bottom = draw(0.0, shunt)
    g_top, g_bottom, g_shunt, b_shunt = np.zeros((4, nodes))
    if general:
        b_top, b_bottom = b_top - draw(0, 2 * shunt, 0.3), b_bottom - draw(0, 2 * shunt, 0.3)
        g_top, g_bottom, g_shunt = (draw(0, 0.1 * shunt, 0.4) for _ in range(3))
        b_shunt = draw(-shunt, shunt, 0.4)
        g_shunt[0], b_shunt[0] = rng.uniform(0, 0.1 * shunt, 2)
        resistive, closed = rng.integers(1, nodes, 2)
        x[resistive] = 0.0
        if nodes > 4 and closed > 1:
            r[closed] = x[closed] = 0.0
    bus = tuple(str(node) for node in range(nodes))
    return Network(
        bus=bus,
        branch=("", *(f"line {parent[node]}-{node}" for node in range(1, nodes))),
        node_of={name: node for node, name in enumerate(bus)},
        parent=np.array(parent, dtype=np.int32),
        r=r,
        x=x,
        g_top=g_top,
        b_top=b_top,
        g_bottom=g_bottom,
        b_bottom=b_bottom,
        g_shunt=g_shunt,
        b_shunt=b_shunt,
        rating_top=np.full(nodes, np.inf),
        rating_bottom=np.full(nodes, np.inf),
        v_min=np.zeros(nodes),
        v_max=np.full(nodes, np.inf),
        v_slack=rng.uniform(0.99, 1.03) ** 2,
        voltage_scale=np.ones(nodes),
    )


def random_case(seed, limit="none", *, nodes=7, scenarios=2, steps=6, sites=3, general=True, short=False):
    """A subproblem and a request. With no storage, the day would break the limit named, one of `LIMITS`.

    The last of several sites is not in use. `short` makes the batteries too small for the target.
    """
    rng = np.random.default_rng(seed)
    size_kva = 10 ** rng.uniform(1.3, 3.8)
    network = random_network(rng, nodes, size_kva, general=general)
    column_node = np.append(np.arange(nodes), rng.integers(nodes)).astype(np.int32)
    sun = {"ampacity": 0.5, "undervoltage": 0.5}.get(limit, 2.2)
    p_kw, q_kvar = _prosumption(rng, (scenarios, steps, nodes + 1), size_kva, sun)
    charge_room = rng.uniform(0.2, 0.6, sites)
    subproblem = Subproblem(
        network=_with_limits(rng, network, limit, *_lossless_flow(network, p_kw, q_kvar, column_node)),
        p_kw=p_kw,
        q_kvar=q_kvar,
        column_node=column_node,
        site_node=rng.integers(0 if general else 1, nodes, sites).astype(np.int32),
        charge_room=charge_room,
        discharge_room=0.8 - charge_room,
        loss_price=rng.uniform(0.05, 0.5),
        unserved_price=rng.uniform(5.0, 20.0),
    )
    total = p_kw.sum(axis=2)
    target_kw = total.mean(axis=0) - total + rng.normal(0, 0.01 * size_kva, total.shape)
    share = rng.dirichlet(np.full(sites, 3.0))
    if sites > 1:
        share[-1] = 0.0
    share *= (0.6 if short else 1.3) / share.sum()
    swing_kwh = np.abs(target_kw.cumsum(axis=1)).max() * 24 / steps
    return subproblem, Request(
        power_kva=share * np.abs(target_kw).max() * 2**0.5,
        energy_kwh=share * swing_kwh / np.minimum(charge_room, 0.8 - charge_room),
        target_kw=target_kw,
        allowance_kw=np.abs(target_kw) * rng.random(total.shape) * (rng.random(total.shape) < 0.3),
    )


def _prosumption(rng, shape, size_kva, sun):
    _, steps, columns = shape
    noon = np.maximum(0.0, -np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps))[:, None]
    load = size_kva * rng.dirichlet(np.full(columns, 2.0)) * rng.uniform(0.5, 1.0, (steps, 1))
    load = load * rng.normal(1.0, 0.1, shape)
    pv = sun * size_kva * rng.dirichlet(np.full(columns, 2.0)) * noon * rng.normal(1.0, 0.05, (*shape[:2], 1))
    return load - pv, load * rng.uniform(0.1, 0.5, columns)


def _lossless_flow(network, p_kw, q_kvar, column_node):
    """Complex flows and squared voltages, [snapshot, node], without shunts."""
    nodes = len(network.parent)
    flow = (p_kw + 1j * q_kvar).reshape(-1, len(column_node)) @ np.eye(nodes)[column_node]
    for node in range(nodes - 1, 0, -1):
        flow[:, network.parent[node]] += flow[:, node]
    v = np.full(flow.shape, network.v_slack)
    for node in range(1, nodes):
        drop = 2 * (network.r[node] * flow[:, node].real + network.x[node] * flow[:, node].imag)
        v[:, node] = v[:, network.parent[node]] - drop
    return flow, v


def _with_limits(rng, network, limit, flow, v):
    assert limit in LIMITS
    nodes, peak = len(network.parent), np.abs(flow).max(axis=0)
    rating = np.where(rng.random(nodes) < 0.8, 3 * peak + 0.5 * peak.max(), np.inf)
    rating[0] = np.inf
    forward, reverse = (np.abs(flow * (sign * flow.real > 0)).max(axis=0) for sign in (1, -1))
    for kind, largest in (("ampacity", forward), ("reverse_ampacity", reverse)):
        if limit in (kind, "all"):
            line = 1 + rng.choice(np.argsort(largest[1:] / peak[1:] + largest[1:] / peak.max())[-2:])
            rating[line] = rng.uniform(0.8, 0.92) * (largest[line] or peak[line])
    v_min, v_max = 0.7, 1.4
    if limit in ("undervoltage", "all"):
        v_min = network.v_slack - rng.uniform(0.8, 0.92) * (network.v_slack - v.min())
    if limit in ("overvoltage", "all"):
        v_max = network.v_slack + rng.uniform(0.6, 0.85) * (v.max() - network.v_slack)
    return replace(
        network,
        rating_top=rating,
        rating_bottom=rating * rng.uniform(0.98, 1.02, nodes),
        v_min=np.full(nodes, v_min),
        v_max=np.full(nodes, v_max),
    )
