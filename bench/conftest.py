"""Fixtures of the benchmarks. The run fails if a figure misses its target, or is worse than the saved one.

--benchmark-json bench/current.json          saves new figures
--long --benchmark-json bench/long.json      the same for the long benchmarks, which run apart
"""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path
from statistics import median
from time import perf_counter

import pytest
from generated_cases import write_cases, write_large_feeder, write_laterals
from peer_power_flow import peer_model, solve_batch
from verdicts import ALLOWANCE, judged

import essplan

SHARED = Path(__file__).resolve().parents[2] / "shared"
SAVED = [Path(__file__).with_name(name) for name in ("current.json", "long.json")]
TABLE = pytest.StashKey[tuple]()


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long benchmarks in place of the others")
    parser.addoption(
        "--allowance", type=float, default=ALLOWANCE, help="how many times worse than saved a figure may be"
    )


def pytest_collection_modifyitems(config, items):
    left_out = [item for item in items if bool(item.get_closest_marker("long")) != config.getoption("--long")]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference cases are not at ../shared")
    return SHARED


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    return SHARED / "cases" if SHARED.is_dir() else write_cases(tmp_path_factory.mktemp("cases"))


@pytest.fixture(scope="session")
def study_file(cases, tmp_path_factory):
    """Finds a study by its path among the cases, or writes "large BUSES SEED" or "laterals N"."""

    @cache
    def find(name):
        if name.startswith("laterals"):
            return write_laterals(tmp_path_factory.mktemp("laterals"), int(name.split()[1]))
        if not name.startswith("large"):
            if not (SHARED.is_dir() or (cases / name).exists()):
                pytest.skip("the reference cases are not at ../shared")
            return cases / name
        folder, (_, buses, seed) = tmp_path_factory.mktemp("large"), name.split()
        if not SHARED.is_dir():
            return write_large_feeder(folder, int(buses), int(seed))
        subprocess.run([sys.executable, "-B", cases / "large_feeder.py", folder, buses, seed], check=True)
        return folder / "study.toml"

    return find


@pytest.fixture(scope="session")
def fixed(cases):
    return essplan.load_study(cases / "swiss55/fixed.toml")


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


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    """The verdicts come before the session ends, since that may write over the saved figures."""
    try:
        return (yield)
    finally:
        config = session.config
        # The saved figures are those of the reference studies.
        files = [path for path in SAVED if path.exists() and SHARED.is_dir()]
        saved = [run for path in files for run in json.loads(path.read_text())["benchmarks"]]
        runs = [run.as_dict(include_data=False) for run in config._benchmarksession.benchmarks if run]
        config.stash[TABLE] = judged(runs, saved, config.getoption("--allowance"))
        session.testsfailed += len(config.stash[TABLE][1])


def pytest_terminal_summary(terminalreporter, config):
    lines, failures = config.stash.get(TABLE, ((), ()))
    studies = "reference" if SHARED.is_dir() else "generated"
    for title, rows in (
        (f"against the targets, on {studies} studies", lines),
        ("missed or regressed", failures),
    ):
        if rows:
            terminalreporter.section(title)
            terminalreporter.line("\n".join(rows))
