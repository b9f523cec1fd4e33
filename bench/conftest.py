"""Fixtures of the benchmarks, and the table that sets each of ours beside its peer and its target.

A group holds benchmarks with the `role` "ours", and at most one "peer". `target` is how many times faster
ours should be. One with `passes` is held against the pass instead, and `most_passes` is its target.
"""

from collections import defaultdict
from pathlib import Path
from statistics import median
from time import perf_counter

import pytest
from peer_power_flow import peer_model, solve_batch

import essplan

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference cases are not at ../shared")
    return SHARED


@pytest.fixture(scope="session")
def fixed(shared):
    return essplan.load_study(shared / "cases/swiss55/fixed.toml")


@pytest.fixture(scope="session")
def peer_pass(fixed):
    """Runs power-grid-model over the snapshots of fixed.toml, on one thread."""
    days = fixed.prosumption
    model = peer_model(fixed.grid, days.bus)
    watts = [1000 * power.reshape(-1, len(days.bus)) for power in (days.p_kw, days.q_kvar)]
    return lambda: solve_batch(model, *watts, threading=-1)


@pytest.fixture
def pass_seconds(peer_pass):
    """Measured anew beside each benchmark, because the machine's speed drifts."""
    seconds = []
    for _ in range(3):
        began = perf_counter()
        peer_pass()
        seconds.append(perf_counter() - began)
    return median(seconds)


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["node"] = ""


def pytest_benchmark_update_commit_info(commit_info):
    commit_info.update(project="essplan", branch="")


def pytest_terminal_summary(terminalreporter, config):
    groups = defaultdict(list)
    for run in config._benchmarksession.benchmarks:
        if run:
            groups[run.group].append(run)
    terminalreporter.section("against the targets")
    for group, runs in groups.items():
        peers = [run.stats.median for run in runs if run.extra_info.get("role") == "peer"]
        for run in runs:
            if run.extra_info.get("role") != "peer":
                terminalreporter.line(f"{group}, {run.name}: {_verdict(run, peers)}")


def _verdict(run, peer_seconds):
    info, seconds = dict(run.extra_info), run.stats.median
    info.pop("role", None)
    parts = [f"{seconds:.4g} s"]
    if "most_passes" in info:
        passes, most = info.pop("passes"), info.pop("most_passes")
        parts.append(f"{passes:.3g} passes, at most {most}: {'met' if passes <= most else 'MISSED'}")
    elif "target" in info and (peer_seconds or "ratio" in info):
        ratio, target = info.pop("ratio", None) or peer_seconds[0] / seconds, info.pop("target")
        parts.append(
            f"{ratio:.4g} times faster, at least {target:.3g}: {'met' if ratio >= target else 'MISSED'}"
        )
    parts += [
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}" for key, value in info.items()
    ]
    return "; ".join(parts)
