"""Whole one-cost plans of generated studies. bench/generated_studies.py runs the same checks on thousands."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import pytest
from one_cost_checks import BOUNDS, EVERY_STUDY, THOROUGH, TOLERANCE
from one_cost_ledger import audit
from planner_studies import planner_study
from wired_studies import mixed_study

import essplan

TINY = {"buses": 6, "candidates": 2, "day_types": 2, "scenarios": 2, "steps": 6}


def seeds(count, quick):
    return [seed if seed in quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(count)]


def failures(study, checks):
    result = essplan.plan(study, workers=1)
    return {check.__name__: wrong for check in checks if (wrong := check(study, result))}


@pytest.mark.parametrize("seed", seeds(96, quick=(2, 3, 5)))
def test_a_plan_is_optimal_true_and_no_dearer_than_nothing(seed):
    assert failures(planner_study(seed), EVERY_STUDY) == {}


@pytest.mark.parametrize("seed", seeds(96, quick=(3, 4, 5, 7, 20)))
def test_nothing_lies_under_the_lower_bound(seed):
    assert failures(mixed_study(seed), EVERY_STUDY + BOUNDS) == {}


@pytest.mark.parametrize("seed", [271, 355])
def test_the_bound_allows_for_the_losses_when_its_rounds_end_damped(seed):
    assert failures(mixed_study(seed), BOUNDS) == {}


@pytest.mark.parametrize("seed", [124, 327, 994])
def test_no_bound_comes_from_slopes_far_past_the_limits(seed):
    assert failures(mixed_study(seed), BOUNDS) == {}


def test_a_solve_goes_on_while_it_sheds_more_than_a_limit_needs():
    assert failures(mixed_study(1016), EVERY_STUDY) == {}


@pytest.mark.parametrize("seed", [185, 465])
def test_both_ends_are_watched_on_a_cable_with_much_charging_current(seed):
    assert failures(mixed_study(seed), EVERY_STUDY) == {}


@pytest.mark.parametrize("seed", [11, 74, 122, 124, 409])
def test_a_plan_that_is_numerically_hard_needs_no_fallback(seed):
    assert failures(planner_study(seed), EVERY_STUDY) == {}


@pytest.mark.parametrize("seed", [0, 3])
def test_an_impossible_study_is_refused_without_the_conic_engine(seed, monkeypatch):
    monkeypatch.delattr("essplan.planning.one_cost.conic.solve_conic")
    study = planner_study(seed, buses=10, candidates=3, day_types=1, scenarios=3, steps=12)
    grid = replace(study.grid, min_voltage_pu=1.3, max_voltage_pu=1.4)
    with pytest.raises(essplan.InfeasibleError, match="under its min_voltage_pu"):
        essplan.plan(replace(study, grid=grid), workers=1)


@pytest.mark.parametrize("seed", seeds(32, quick=(1,)))
def test_a_plan_agrees_with_the_conic_engine_and_beats_every_set_of_sites(seed):
    study = planner_study(seed, buses=10, candidates=4, day_types=2, scenarios=3, steps=12)
    assert failures(study, EVERY_STUDY + THOROUGH) == {}


@pytest.mark.parametrize("seed", seeds(16, quick=(4,)))
def test_a_plan_is_the_best_that_cvxpy_finds_at_any_sites(seed):
    study = planner_study(seed, **TINY)
    ledger, costs = audit(study, essplan.plan(study, workers=1)), []
    for count in range(1 + (study.storage.max_sites or 2)):
        for sites in combinations(study.candidates, count):
            with suppress(essplan.InfeasibleError):  # The sites alone may pass the budget.
                costs.append(essplan.cvxpy_one_cost(study, sites).solve())
    assert ledger.total == pytest.approx(min(costs), abs=TOLERANCE * ledger.size)
