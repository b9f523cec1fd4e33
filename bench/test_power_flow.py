"""The batch power flow beside power-grid-model: the same snapshots, one thread, every voltage kept."""

from dataclasses import replace
from functools import partial
from statistics import median
from time import perf_counter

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


@pytest.mark.benchmark(group="power flow with local controls")
@pytest.mark.parametrize(("control", "most"), [("regulator", 1.5), ("volt-var", 3)])
def test_with_controls(benchmark, fixed, control, most):
    """Every bus has an inverter, which is on the slope of its curve by day and by night."""
    days, grid, inverters = fixed.prosumption, replace(fixed.grid, slack_voltage_pu=1.05), {}
    flow = partial(
        essplan.power_flow, p_kw=days.p_kw, q_kvar=days.q_kvar, bus=days.bus, voltages=True, workers=1
    )
    plain = partial(flow, grid)
    if control == "regulator":
        grid = replace(grid, lines=[replace(grid.lines[0], set_point_pu=1.0, range_pu=0.1), *grid.lines[1:]])
    else:
        generation_kw = np.ones_like(days.p_kw) * np.abs(days.p_kw).max(axis=(0, 1))
        inverters = {"inverters": essplan.Inverters(control="volt_var"), "generation_kw": generation_kw}
    plain_seconds = []

    def time_the_plain_flow():
        began = perf_counter()
        plain()
        plain_seconds.append(perf_counter() - began)

    controlled = benchmark.pedantic(partial(flow, grid, **inverters), setup=time_the_plain_flow, rounds=30)
    times_plain = benchmark.stats["median"] / median(plain_seconds)
    benchmark.extra_info.update(role="ours", times_plain=times_plain, most_times_plain=most)
    assert np.abs(controlled.voltage_pu - plain().voltage_pu).max() > 1e-3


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
