"""Two workers against one, and the two blocks on ten times the scenarios or ten times the buses."""

import pickle
import subprocess
import sys
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np
import pytest

import essplan

# A fresh process, so that its peak memory is that of the two blocks. `getrusage` would count the parent's.
BOTH_BLOCKS = """
import pickle, re, sys, time
import essplan, highspy
study = pickle.loads(sys.stdin.buffer.read())
began = time.perf_counter()
block2 = essplan.solve_block2(study, essplan.solve_block1(study, workers=2), workers=2)
seconds = time.perf_counter() - began
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], block2.iterations)
"""


@pytest.mark.benchmark(group="two workers against one")
def test_subproblems(benchmark, fixed):
    block1 = essplan.solve_block1(fixed)

    def timed(workers):
        began = perf_counter()
        essplan.operating_cost(fixed, block1, block1.storage, workers=workers)
        return perf_counter() - began

    ratio = median(timed(1) / timed(2) for _ in range(9))  # In turns, so that drift cancels.
    benchmark.pedantic(timed, (2,), rounds=3)
    benchmark.extra_info.update(role="ours", target=1.7, ratio=ratio)


def with_scenarios(shared, count):
    return essplan.load_study(shared / "cases/swiss55/unreduced.toml", {"uncertainty.scenarios": count})


def with_sections(study, count):
    """Cuts each line into `count`, and spreads its far end's prosumption along it."""
    days, network, lines, buses = study.prosumption, study.grid.network, [], {}
    for line in study.grid.lines:
        near, far = sorted((line.from_bus, line.to_bus), key=network.node_of.get)
        path = [near, *(f"{far}.{index}" for index in range(1, count)), far]
        part = {key: getattr(line, key) / count for key in ("r_ohm", "x_ohm", "b_us")}
        lines += [essplan.Line(*path[index : index + 2], **part, max_a=line.max_a) for index in range(count)]
        buses[far] = path[1:]
    p_kw, q_kvar = (np.repeat(power, count, axis=2) / count for power in (days.p_kw, days.q_kvar))
    spread = replace(days, p_kw=p_kw, q_kvar=q_kvar, bus=[name for bus in days.bus for name in buses[bus]])
    return replace(study, grid=replace(study.grid, lines=lines), prosumption=spread)


def both_blocks(study):
    printed = subprocess.check_output([sys.executable, "-c", BOTH_BLOCKS], input=pickle.dumps(study))
    return np.array(printed.split(), dtype=float)


@pytest.mark.benchmark(group="ten times the size")
@pytest.mark.parametrize("grown", ["scenarios", "buses"])
def test_both_blocks(benchmark, shared, fixed, grown):
    if grown == "scenarios":
        small, large = (with_scenarios(shared, count) for count in (39, 390))
    else:
        small, large = fixed, with_sections(fixed, 10)
    before = both_blocks(small)
    after = benchmark.pedantic(both_blocks, (large,))
    time, memory, solves = (after / np.mean([before, both_blocks(small)], axis=0)).tolist()
    benchmark.extra_info.update(time_factor=time, memory_factor=memory, most_factor=12, solves_factor=solves)
