"""Block 1 against the whole MILP, written apart in CVXPY, and its pooled kernel against a plain LP."""

from dataclasses import replace

import numpy as np
import pytest
from random_studies import LIMITS, changed, random_study
from scipy.optimize import linprog

import essplan
from essplan import _core


def varied(study, variant):
    size, (first, second, _) = study.storage.max_power_kva, study.candidates
    storage = {
        "capped": {
            "max_power_kva": {first: 0.03 * size, "default": 0.15 * size},
            "max_energy_kwh": 0.25 * size,
        },
        "minimum sizes": {"min_power_kva": 0.2 * size, "min_energy_kwh": 0.3 * size},
        "unlike sites": {
            "initial_soe": {second: 0.2, "default": 0.6},
            "cost_per_kva": {first: 50, "default": 300},
            "cost_per_kwh": {second: 60, "default": 200},
        },
        "free sites": {"cost_per_site": 0},
        "one site": {"max_sites": 1, "max_energy_kwh": 0.5 * size},
        "existing": {"existing": [essplan.Battery("b3", 0.05 * size, 0.3 * size)]},
    }
    economics = {
        "price by day type": {"imbalance_per_mwh": {"work": 1500, "rest": 50}},
        "budget": {
            "budget": 120 * size,
            "discount_rate": 0.05,
            "upkeep_per_year": 0.02,
            "battery_life_years": 7,
        },
        "error cap": {"imbalance_per_mwh": None, "max_dispatch_error_mwh_per_year": 0.04 * size},
    }
    return changed(
        changed(study, "storage", **storage.get(variant, {})), "economics", **economics.get(variant, {})
    )


VARIANTS = (
    "plain",
    "capped",
    "minimum sizes",
    "unlike sites",
    "free sites",
    "one site",
    "existing",
    "price by day type",
    "budget",
    "error cap",
)


@pytest.mark.parametrize("limit", ["none", "undervoltage", "overvoltage"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_optimum_is_that_of_the_whole_milp(variant, limit):
    seed = 7 * VARIANTS.index(variant) + LIMITS.index(limit)
    study = varied(random_study(seed, limit, scenarios=3, steps=6), variant)
    try:
        expected = essplan.cvxpy_block1(study).solve(mip_rel_gap=1e-8)
    except essplan.InfeasibleError:
        with pytest.raises(essplan.InfeasibleError, match=r"bus b\d is at .* on day type .* at \d\d:\d\d"):
            essplan.solve_block1(study)
    else:
        assert essplan.solve_block1(study).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("seed", "limit"), [(87, "overvoltage"), (242, "undervoltage")])
def test_sizes_on_the_very_edge_of_a_voltage_limit_are_solved(seed, limit):
    study = random_study(seed, limit, storage={"cost_per_site": 0} if seed == 87 else {})
    expected = essplan.cvxpy_block1(study).solve(mip_rel_gap=1e-8)
    assert essplan.solve_block1(study).objective == pytest.approx(expected, rel=1e-6)


def test_lifted_caps_open_no_site_for_free():
    study = random_study(36)
    lifted = changed(study, "storage", max_power_kva=1e9, max_energy_kwh=1e9)
    assert essplan.solve_block1(lifted).objective == pytest.approx(
        essplan.solve_block1(study).objective, rel=1e-6
    )


def test_ties_go_to_the_sites_listed_first():
    study = random_study(1, candidates=5)
    energy = essplan.solve_block1(study).storage[0].energy_kwh
    for order in (study.candidates, study.candidates[::-1]):
        dear_first = {order[0]: 2 * study.storage.cost_per_site, "default": study.storage.cost_per_site}
        for changes, expected in (
            ({}, order[:1]),
            ({"max_energy_kwh": 0.51 * energy}, order[:2]),
            ({"cost_per_site": dear_first}, order[1:2]),
        ):
            found = essplan.solve_block1(changed(study, "storage", candidates=order, **changes))
            assert tuple(battery.bus for battery in found.storage) == expected


def test_an_error_cap_out_of_reach_is_named():
    study = random_study(
        0,
        storage={"max_energy_kwh": 50},
        economics={"imbalance_per_mwh": None, "max_dispatch_error_mwh_per_year": 0},
    )
    with pytest.raises(essplan.InfeasibleError, match="max_dispatch_error_mwh_per_year = 0"):
        essplan.solve_block1(study)


def least_error(target, power, up, down, weights):
    """Variables: p, then |ε|."""
    steps, hours = len(target), 24 / len(target)
    one, none, running = np.eye(steps), np.zeros((steps, steps)), hours * np.tri(steps)
    found = linprog(
        np.append(np.zeros(steps), hours * weights),
        np.block([[one, -one], [-one, -one], [running, none], [-running, none]]),
        np.concatenate([target, -target, np.full(steps, up), np.full(steps, down)]),
        bounds=[(-power, power)] * steps + [(0, None)] * steps,
    )
    assert found.status == 0
    return found.x[steps:]


@pytest.mark.parametrize("seed", range(12))
def test_the_pooled_battery_leaves_the_least_error_and_leaves_it_last(seed):
    rng = np.random.default_rng(seed)
    target, sizes = rng.normal(0, 1, 12), rng.uniform(0, [2, 5, 5]) * (rng.random(3) < 0.85)
    p_kw, ((kwh, *slopes),) = _core.storage.absorb(target[None], *sizes)
    errors = least_error(target, *sizes, np.linspace(1.01, 1, 12))
    assert np.abs(target - p_kw[0]) == pytest.approx(errors, abs=1e-7)
    assert kwh == pytest.approx(2 * errors.sum())
    for other in rng.uniform(0, [3, 8, 8], (20, 3)):
        assert _core.storage.absorb(target[None], *other)[1][0, 0] >= kwh + slopes @ (other - sizes) - 1e-9


def test_errors_are_left_last_where_the_sites_cannot_share_in_proportion():
    """A battery with power but no energy adds nothing, so the other's own greedy schedule is the answer."""
    study = random_study(3)
    real = essplan.Battery("b1", 60, 150)
    alone = essplan.evaluate(study, [real]).schedules.leftover_kw
    beside = essplan.evaluate(study, [real, replace(real, bus="b2", energy_kwh=0)]).schedules.leftover_kw
    assert np.abs(alone).max() > 10
    assert beside == pytest.approx(alone, abs=0.01)
