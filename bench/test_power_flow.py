"""The batch power flow beside power-grid-model: the same snapshots, one thread, every voltage kept."""

import numpy as np
import pytest

import essplan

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
    benchmark.extra_info.update(role="ours", target=20, error=float(error))
    assert error < 1e-8
