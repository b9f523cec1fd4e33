"""The replay of 8 × 1000 Swiss days against power-grid-model's power flow of the same snapshots.

Both use one thread. The replay also runs its controller, and every day a second time for the days in a row.
power-grid-model is handed the batteries' powers, and asked only for what the replay reports.
"""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from peer_power_flow import peer_model, solve_batch

import essplan
from essplan.model.figures import Figures
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import power_flow
from essplan.scenarios.prepare import fresh_scenarios
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet
from essplan.validation.replay import StagePlan, replay
from essplan.validation.simulator import Simulator

GROUP = "replay of 8 x 1000 days"
BATTERY = essplan.Battery("4", power_kva=927, energy_kwh=1705)
CLAIM = Figures(**{field.name: 0.0 for field in fields(Figures)})


@pytest.fixture(scope="module")
def case(cases):
    study = essplan.load_study(cases / "swiss55/study.toml")
    days, network = list(fresh_scenarios(study)), study.grid.network
    plans = [power_flow(network, d.p_kw, d.q_kvar, network.nodes(d.bus)).connection_kw.mean(0) for d in days]
    schedules = SimpleNamespace(
        day_types=[d.day_type[0] for d in days],
        plan_kw=plans,
        batteries=[BATTERY],
        year=None,
        end_year=None,
        future=None,
        future_probability=1.0,
    )
    return SimpleNamespace(study=study, days=days, schedules=schedules)


def watts_with_battery(study, days, plan_kw):
    """[P or Q, snapshot, load]; the battery is the last load."""
    planned = ReplayDays.of(study, LocalControls.of(study, days), days, np.tile(plan_kw, (len(days.name), 1)))
    trace = Simulator(study.grid.network, Fleet.of(study, [BATTERY])).run(planned)
    battery = np.array([trace.p_kw, trace.q_kvar])
    loads = np.concatenate([np.array([days.p_kw, days.q_kvar]), battery], axis=3)
    return 1000 * loads.reshape(2, -1, len(days.bus) + 1)


class Peer:
    figures = None

    def __init__(self, case):
        self.model = peer_model(case.study.grid, [*case.days[0].bus, BATTERY.bus])
        self.day_types = [
            (case.study.days_per_year[days.day_type[0]], plan, watts_with_battery(case.study, days, plan))
            for days, plan in zip(case.days, case.schedules.plan_kw, strict=True)
        ]

    def solve(self):
        """The yearly dispatch error, the lowest voltage and the highest loading."""
        error_mwh, lowest, loading = 0.0, np.inf, 0.0
        for days, plan_kw, (p, q) in self.day_types:
            flow = solve_batch(self.model, p, q, threading=-1)
            connection_kw = flow["source"]["p"].reshape(-1, len(plan_kw)) / 1000
            error_mwh += days * 24 * np.abs(plan_kw - connection_kw).mean() / 1000
            lowest = min(lowest, flow["node"]["u_pu"].min())
            loading = max(loading, 100 * flow["line"]["loading"].max())
        self.figures = error_mwh, lowest, loading
        return self.figures


@pytest.fixture(scope="module")
def peer(case):
    return Peer(case)


@pytest.mark.benchmark(group=GROUP)
def test_power_grid_model(benchmark, peer):
    benchmark.extra_info["role"] = "peer"
    benchmark.pedantic(peer.solve)


@pytest.mark.benchmark(group=GROUP)
def test_replay(benchmark, case, peer):
    arguments = [StagePlan(case.study, case.days, case.schedules, case.days[0])], CLAIM
    found, _ = benchmark.pedantic(replay, arguments, rounds=3, warmup_rounds=1)
    ours = found.dispatch_error_mwh_per_year, found.min_voltage_pu, found.max_loading_percent
    error = float(np.abs(np.divide(ours, peer.figures or peer.solve()) - 1).max())
    benchmark.extra_info.update(role="ours", target=4, error=error)
    assert found.days == 8000
    assert error < 1e-4
