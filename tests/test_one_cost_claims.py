"""Studies on which a search could settle for a poor plan, or claim more than it knows."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from every_plan import EveryPlan, pricer_of, site_sets
from lateral_studies import amperes, ideal_study, storage_at
from one_cost_ledger import audit
from planner_studies import planner_study
from search_counts import counted
from small_study import evening_peak_study
from wired_studies import trading_study

import essplan
from essplan import Growth, Reinforcement, Upgrade
from essplan.planning.one_cost import description, settings
from essplan.planning.one_cost.candidate import Candidate


@pytest.fixture(params=["as_shipped", "on_estimates"])
def either_search(request, monkeypatch):
    if request.param == "on_estimates":
        monkeypatch.setattr(settings, "SPARE_WORK", 0)


def checked_plan(study):
    result = essplan.plan(study, workers=1)
    assert (result.status, audit(study, result).broken) == ("optimal", {})
    return result


@pytest.mark.parametrize("imbalance", [20, 700])
def test_no_price_of_imbalance_holds_a_certain_trade_back(imbalance, either_search):
    prices = {"imbalance_per_mwh": imbalance, "energy_prices": {"all": [20, 20, 220, 220]}}
    storage = storage_at([1, 2, 3], max_energy_kwh=1200)
    result = checked_plan(ideal_study([[100] * 3] * 4, [1000] * 3, economics=prices, storage=storage))
    bought_kwh, sold_kwh = 1200 / 0.9, 1200 * 0.9
    each = 5000 + 100 * bought_kwh / 12 + 200 * 1200 + 3650 * (20 * bought_kwh - 220 * sold_kwh) / 1000
    assert len(result.storage) == 3
    assert result.with_storage.total_cost == pytest.approx(3 * each, rel=2e-3)
    assert result.lower_bound is None or result.lower_bound <= 3 * each + 1e-4 * abs(each)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 18))]
)
def test_a_solve_that_is_left_at_a_cutoff_gives_no_bound_above_its_cost(seed):
    study = trading_study(seed)
    pricer, left = pricer_of(study), 0
    for sites in list(site_sets(study, 1))[1::2]:
        sizing = pricer.sizing(Candidate(sites=sites))
        if sizing.fixed_cost > pricer.problem.budget:
            continue
        whole = pricer.finish(sizing)
        for share in (-3, -0.3, -0.03, 0.03):
            priced = pricer.solve(sizing, whole.objective + share * whole.scale)
            left += priced.objective == np.inf
            assert priced.bound <= whole.objective + 1e-5 * whole.scale
    assert left


@pytest.fixture(scope="module")
def capped():
    """A cable is the cheapest cure of the overload, but only a battery can meet the cap."""
    study = evening_peak_study()
    cap = 0.5 * essplan.evaluate(study, [], workers=1).without_storage.dispatch_error_mwh_per_year
    study = replace(
        study,
        economics=replace(study.economics, imbalance_per_mwh=None, max_dispatch_error_mwh_per_year=cap),
        reinforcement=Reinforcement(options=[Upgrade("cable", 2, 3, 0.4, 0.2, 40, 200, 20_000)]),
    )
    return study, checked_plan(study)


def test_a_cap_holds_with_wires_on_offer(capped, either_search):
    study, _ = capped
    result, cap = checked_plan(study), study.economics.max_dispatch_error_mwh_per_year
    wires_only, storage_only = result.alternatives.wires_only, result.alternatives.storage_only
    assert result.storage and result.with_storage.dispatch_error_mwh_per_year <= 1.001 * cap
    assert wires_only.total_cost < result.with_storage.total_cost and wires_only.unmet
    assert storage_only.figures.dispatch_error_mwh_per_year <= 1.001 * cap and not storage_only.unmet


def test_a_run_that_is_stopped_at_any_moment_says_only_what_it_knows(capped):
    (study, best), steps = capped, []
    essplan.plan(study, workers=1, progress=steps.append)
    least, cap = best.with_storage.total_cost, study.economics.max_dispatch_error_mwh_per_year
    assert all(step.upper_bound >= 0.998 * least for step in steps if step.upper_bound is not None)
    meets_the_study = []
    for last in range(1, len(steps) + 1):
        calls = count(1)
        result = essplan.plan(
            study, workers=1, progress=lambda _, calls=calls, last=last: next(calls) >= last
        )
        figures, said = result.with_storage, " ".join(str(result).split())
        meets = figures.max_loading_percent < 100.01 and figures.dispatch_error_mwh_per_year < 1.002 * cap
        meets_the_study.append(meets)
        assert "offers no reinforcement" not in said and "help too little" not in said
        assert result.lower_bound is None or result.lower_bound <= least
        if result.status == "optimal":
            assert meets and figures.total_cost == pytest.approx(least, rel=2e-3)
        if not meets:
            assert (result.gap, result.lower_bound) == (None, None)
        elif result.gap is not None:
            assert figures.total_cost * (1 - result.gap) <= 1.002 * least
    assert not meets_the_study[0] and meets_the_study == sorted(meets_the_study) and meets_the_study[-1]


def test_batteries_now_put_two_cables_off(either_search):
    rows = [Upgrade(f"cable {bus}", 0, bus, 1e-4, 1e-4, 0, amperes(3000), 450_000) for bus in (1, 2)]
    study = ideal_study(
        [[400, 400]] * 6 + [[930, 900], [400, 400]],
        [1000, 1000],
        economics={"years": 15, "discount_rate": 0.08, "imbalance_per_mwh": 20},
        storage=storage_at([1, 2], max_energy_kwh=600),
        reinforcement=Reinforcement(options=rows, life_years=40),
        growth=Growth(load_per_year=0.03, stage_years=[0, 5, 10]),
    )
    study = replace(study, dispatch=replace(study.dispatch, offset="hourly"))
    result = checked_plan(study)
    assert {one.bus for one in result.storage if one.year == 0} == {"1", "2"}
    assert len(result.reinforcements) == 2 and all(one.year > 0 for one in result.reinforcements)
    assert result.with_storage.total_cost == pytest.approx(EveryPlan(study).least(), rel=2e-3)


def test_each_of_many_laterals_gets_the_battery_of_its_own_overload():
    over_kw = np.arange(40, 160, 10)
    p_kw = [[400] * 12] * 6 + [1000 + over_kw, [400] * 12]
    study = ideal_study(p_kw, [1000] * 12, economics={"imbalance_per_mwh": 30}, storage=storage_at("all"))
    result = checked_plan(study)
    sizes = {int(one.bus): (one.power_kva, one.energy_kwh) for one in result.storage}
    assert np.array([sizes[bus] for bus in range(1, 13)]) == pytest.approx(
        np.outer(over_kw, [1, 3 / 0.9]), rel=0.01
    )


def test_an_impossible_study_is_refused_as_quickly_with_many_options():
    def solves(lines):
        study = ideal_study(
            [[100] * lines] * 4,
            [5000] * lines,
            parents=list(range(lines)),
            storage=storage_at([lines]),
            reinforcement=Reinforcement(line_cost_per_km=10_000),
            growth=Growth(load_per_year=0.02, stage_years=[0, 3, 6]),
        )
        with counted() as counts, pytest.raises(essplan.InfeasibleError, match="min_voltage_pu"):
            essplan.plan(replace(study, grid=replace(study.grid, min_voltage_pu=1.02)), workers=1)
        return counts["solves"]

    assert 0 < solves(12) <= 2 * solves(4)


def test_exactness_is_measured(monkeypatch):
    study, true = evening_peak_study(), description.squared_voltages
    exact = essplan.evaluate(study, [essplan.Battery("3", 200, 800)], workers=1).exactness
    assert 0 < exact.max_voltage_error_pu < 1e-6 and exact.max_power_error_kw < 0.1
    monkeypatch.setattr(description, "squared_voltages", lambda *given: 1.01**2 * true(*given))
    assert essplan.evaluate(study, [], workers=1).exactness.max_voltage_error_pu == pytest.approx(
        0.01, rel=0.01
    )


def test_mosek_is_refused_without_a_licence(monkeypatch, tmp_path):
    pytest.importorskip("mosek")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(essplan.InputError, match="no licence"):
        essplan.plan(evening_peak_study(), solver="mosek")


def test_a_final_solve_shows_progress(monkeypatch):
    monkeypatch.setattr("essplan.planning.one_cost.settings.PROGRESS_SECONDS", 0.0)
    study, shown = planner_study(2, buses=6, candidates=1, day_types=1, scenarios=2, steps=8), []
    essplan.evaluate(study, [essplan.Battery(study.candidates[0], 10, 20)], workers=1, progress=shown.append)
    assert sum(one.stage == "block2" for one in shown) > 5
