"""The batch power flow beside power-grid-model: the same snapshots, one thread, every voltage kept."""

import numpy as np
import pytest

import essplan

OPERATIONS = 30  # for each bus and sweep, one of them a division
pytestmark = pytest.mark.benchmark(group="batch power flow")


def test_power_grid_model(benchmark, peer_pass):
    benchmark.extra_info["role"] = "peer"
    benchmark.pedantic(peer_pass, rounds=5, warmup_rounds=1)


def test_ours(benchmark, fixed, peer_pass):
    days = fixed.prosumption
    arguments = fixed.grid, days.p_kw, days.q_kvar, days.bus
    flow = benchmark.pedantic(
        essplan.power_flow, arguments, {"voltages": True, "workers": 1}, rounds=30, warmup_rounds=3
    )
    error = np.abs(flow.voltage_pu.reshape(-1, len(flow.bus)) - peer_pass()["node"]["u_pu"]).max()
    sweeps = mean_sweeps(fixed)
    rate = OPERATIONS * sweeps * flow.voltage_pu.size / benchmark.stats["median"] / 1e9
    benchmark.extra_info.update(role="ours", target=20, error=float(error), sweeps=sweeps, gigaflops=rate)
    assert error < 1e-8


def mean_sweeps(study):
    """The ladder method in NumPy, with the kernel's start and stop: eight snapshots from the eight before."""
    network, days = study.grid.network, study.prosumption
    nodes = len(network.parent)
    power = (days.p_kw + 1j * days.q_kvar)[::8].reshape(-1, 8, len(days.bus)) @ np.eye(nodes)[
        network.nodes(days.bus)
    ]
    below = np.eye(nodes)
    for node in range(1, nodes):
        below[node] += below[network.parent[node]]
    impedance = below * (network.r + 1j * network.x) @ below.T
    shunt = 1j * (network.b_bottom + np.bincount(network.parent[1:], network.b_top[1:], nodes))
    voltage, sweeps = np.ones((8, nodes), complex), 0
    for vector in power:
        change = np.inf
        while change > 1e-10:
            moved = 1 - (np.conj(vector / voltage) + shunt * voltage) @ impedance
            voltage, change, sweeps = moved, np.linalg.norm(moved - voltage, axis=1).max(), sweeps + 1
    return sweeps / len(power)
