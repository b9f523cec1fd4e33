"""Two workers against one, and each model on ten times the scenarios, steps, buses, stages or options."""

import pickle
import subprocess
import sys
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np
import pytest

import essplan

# A fresh process, so that its peak memory is that of the plan. `getrusage` would count the parent's.
PLAN = """
import pickle, re, sys, time
import essplan, highspy
study, gap = pickle.loads(sys.stdin.buffer.read())
began = time.perf_counter()
result = essplan.plan(study, workers=2, gap=gap)
seconds = time.perf_counter() - began
assert result.status == "optimal"
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], result.block2.iterations)
"""
MODELS = {"two_block": {}, "one_cost": {"model": "one_cost", "storage.round_trip_efficiency": 0.88}}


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


def with_steps(study, count):
    """Each day's readings, interpolated to `count` steps."""
    days, steps = study.prosumption, study.prosumption.p_kw.shape[1]
    at = np.linspace(0, steps - 1, count)
    weights = np.maximum(0, 1 - np.abs(at[:, None] - np.arange(steps)))
    return replace(study, prosumption=replace(days, p_kw=weights @ days.p_kw, q_kvar=weights @ days.q_kvar))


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


def measured(study, gap):
    printed = subprocess.check_output([sys.executable, "-c", PLAN], input=pickle.dumps((study, gap)))
    return np.array(printed.split(), dtype=float)


@pytest.mark.whole
@pytest.mark.benchmark(group="ten times the size")
@pytest.mark.parametrize("grown", ["scenarios", "steps", "buses"])
@pytest.mark.parametrize("model", MODELS)
def test_plan(benchmark, cases, model, grown):
    def study(name, changes):
        changes |= MODELS[model] | {"validation.scenarios": 0}
        return essplan.load_study(cases / f"swiss55/{name}.toml", changes)

    fixed = study("fixed", {})
    if grown == "scenarios":
        small, large = (study("unreduced", {"uncertainty.scenarios": count}) for count in (39, 390))
    elif grown == "steps":
        small, large = with_steps(fixed, 48), with_steps(fixed, 480)
    else:
        small, large = fixed, with_sections(fixed, 10)
    compare(benchmark, small, large)


def with_sizes(study, count):
    """Each line may be made stronger in `count` ways, up to double. Half of the price is fixed."""
    doubled = [row for row in study.reinforcement.options if row.name.endswith("x2")]
    rows = [
        replace(
            row,
            name=f"{row.name} {size}",
            r_ohm=row.r_ohm / share,
            x_ohm=row.x_ohm / share,
            b_us=row.b_us * share,
            max_a=row.max_a * share,
            cost=row.cost * share,
        )
        for row in doubled
        for size, share in enumerate(np.linspace(1, 0.55, count).tolist())
    ]
    return replace(study, reinforcement=replace(study.reinforcement, options=rows))


@pytest.mark.whole
@pytest.mark.benchmark(group="ten times the size")
@pytest.mark.parametrize("grown", ["stages", "options"])
def test_plan_with_wires(benchmark, shared, grown):
    study = essplan.load_study(shared / "cases/wires/village/study.toml", {"economics.discount_rate": 0.05})
    if grown == "stages":
        rates = {"load_per_year": 0.01, "generation_per_year": 0.01}
        small, large = (
            replace(study, growth=essplan.Growth(**rates, stage_years=list(range(n)))) for n in (1, 10)
        )
    else:
        small, large = with_sizes(study, 1), with_sizes(study, 10)
    compare(benchmark, small, large, gap=0.01)


def compare(benchmark, small, large, gap=None):
    before = measured(small, gap)
    after = benchmark.pedantic(measured, (large, gap))
    time, memory, solves = (after / np.mean([before, measured(small, gap)], axis=0)).tolist()
    benchmark.extra_info.update(
        time_factor=time,
        most_time_factor=12,
        memory_factor=memory,
        most_memory_factor=12,
        solves_factor=solves,
    )
