"""The one-cost model beside a peer that does the same work, each on one thread and without start-up."""

from dataclasses import replace
from itertools import combinations
from time import perf_counter

import numpy as np
import pytest

import essplan

pytestmark = pytest.mark.whole

NO_REPLAY = {"validation.scenarios": 0}


def timed(call, *arguments, **options):
    began = perf_counter()
    return call(*arguments, **options), perf_counter() - began


def beside_peer(benchmark, study, peer_cost, peer_seconds, target, least_cost=None):
    """Gives our result, and records how it compares. It may beat the peer only down to `least_cost`."""
    result = benchmark.pedantic(essplan.plan, (study,), {"workers": 1}, rounds=5, warmup_rounds=1)
    error = result.with_storage.total_cost / peer_cost - 1
    ratio = peer_seconds / benchmark.stats["median"]
    benchmark.extra_info.update(
        role="ours", target=target, ratio=ratio, peer_seconds=peer_seconds, error=error
    )
    assert result.status == "optimal" and result.storage
    assert (1 - 2e-3) * (least_cost or peer_cost) < result.with_storage.total_cost < (1 + 2e-3) * peer_cost
    return result


def without_grid(study):
    """The first four day types, with all prosumption at the far end of a line with next to no impedance."""
    days, line = study.prosumption, essplan.Line("source", "bus", 1e-6, 1e-6)
    kept = np.isin(days.day_type, list(dict.fromkeys(days.day_type))[:4])
    total_kw, probability = days.p_kw[kept].sum(axis=2, keepdims=True), days.probability[kept]
    day_type = np.array(days.day_type)[kept].tolist()
    return replace(
        study,
        grid=essplan.Grid(
            lines=[line], nominal_kv=20, slack_bus="source", min_voltage_pu=0.9, max_voltage_pu=1.1
        ),
        prosumption=essplan.Scenarios(total_kw, 0 * total_kw, ["bus"], day_type, probability),
        days_per_year=dict.fromkeys(day_type, 365 / 4),
        storage=replace(study.storage, candidates=["bus"]),
    )


@pytest.mark.benchmark(group="one-cost model against its peers")
def test_pypsa_with_highs(benchmark, cases):
    """One lossy battery on half of the Swiss days. The peer's time includes building its model."""
    from peer_pypsa import plan_with_pypsa

    study = without_grid(essplan.load_study(cases / "one_cost/swiss55/study.toml", NO_REPLAY))
    (relaxed_cost, cost), seconds = timed(plan_with_pypsa, study)
    beside_peer(benchmark, study, cost, seconds, target=50, least_cost=relaxed_cost)


@pytest.mark.benchmark(group="one-cost model against its peers")
def test_cvxpy_with_clarabel(benchmark, cases):
    """A small congested study. Clarabel takes no integers, so it chooses by solving each set of sites."""
    study = essplan.load_study(cases / "one_cost/evening_peak/study.toml", NO_REPLAY)
    essplan.cvxpy_one_cost(study, [])  # Imports CVXPY.
    counts = range(len(study.candidates) + 1)
    sets = [sites for count in counts for sites in combinations(study.candidates, count)]
    runs = [timed(lambda sites: essplan.cvxpy_one_cost(study, sites).solve(), sites) for sites in sets]
    cost, best_seconds = min(runs)
    beside_peer(benchmark, study, cost, sum(seconds for _, seconds in runs), target=1000)
    benchmark.extra_info.update(
        sets=len(sets), ratio_on_the_best_set_alone=best_seconds / benchmark.stats["median"]
    )
