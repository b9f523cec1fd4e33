"""The limits hold in every year of a stage, and equal cases are prepared once."""

from dataclasses import replace

import numpy as np
import pytest
from future_studies import NOISE, STEPS, STORAGE, chain, forecast, scenarios, study_of, units, with_growth

import essplan
from essplan import Addition, Future
from essplan.assessment.breach import first_breach
from essplan.planning.stage_sets import Cases, prepare_stages
from essplan.scenarios.growth import grown


def cases_of(study):
    return [(c.years.start, c.span.start, c.span.end, c.year) for c in prepare_stages(study, 1)]


def test_a_stage_is_planned_on_its_last_year_alone_where_that_is_the_worst():
    study = with_growth(study_of(forecast(units(1700))), load_per_year=0.03, generation_per_year=0.01)
    assert cases_of(study) == [(0, 0, 5, 4), (5, 5, 10, 9)]


def test_an_export_that_load_growth_takes_up_is_planned_on_too():
    study = with_growth(study_of(forecast(units(800, 2160))), load_per_year=0.05)
    assert cases_of(study) == [(0, 0, 2, 0), (0, 2, 5, 4), (5, 5, 10, 9)]


def test_an_overload_in_one_direction_does_not_hide_behind_a_larger_one_in_the_other():
    study = with_growth(study_of(forecast(units(1500, 2650))), load_per_year=0.05, stage_years=[0])
    assert cases_of(study) == [(0, 0, 5, 0), (0, 5, 10, 9)]


def test_the_year_before_an_addition_that_relieves_the_grid_is_planned_on():
    plant = Addition(name="plant", year=6, bus="2", kind="generation", kw=900)
    study = with_growth(
        study_of(forecast(units(1500))), load_per_year=0.03, additions=[plant], stage_years=[0]
    )
    assert cases_of(study) == [(0, 0, 7, 5), (0, 7, 10, 9)]


@pytest.mark.parametrize("seed", range(12))
def test_no_year_is_further_past_a_limit_than_the_years_planned_on(seed):
    rng = np.random.default_rng(seed)
    days = scenarios(rng.uniform(-1500, 1100, (2, STEPS, 3)), ("1", "2", "3"))
    rates = {key: {bus: rng.uniform(-0.08, 0.08) for bus in "123"} for key in ("load", "generation")}
    if seed % 2:
        rates = {"load": rng.uniform(-0.08, 0.08), "generation": 0}
    extra = Addition(name="new", year=rng.integers(1, 10), bus="3", kind=rng.choice(["load", "pv"]), kw=400)
    growth = {f"{key}_per_year": rate for key, rate in rates.items()}
    study = with_growth(study_of(days), **growth, additions=[extra], stage_years=[0])
    loading = []
    for year in range(10):
        then = grown(study, year).prosumption
        loading.append(essplan.power_flow(study.grid, then.p_kw, then.q_kvar, then.bus).max_loading_percent)
    planned = np.max([loading[case.year] for case in prepare_stages(study, 1)], axis=0)
    assert (np.max(loading, axis=0) <= np.maximum(planned, 100) + 0.1).all()


def test_futures_share_the_cases_that_are_equal_and_name_the_first_to_break():
    ferry = Addition(name="ferry", year=7, bus="3", kind="load", kw=1500, futures=["ferry"])
    futures = [Future(name="none", probability=0.6), Future(name="ferry")]
    study = with_growth(study_of(forecast(units())), futures, load_per_year=0.01, additions=[ferry])
    maker = Cases(study, 1, None, lambda: False)
    cases = maker.all()
    assert [(c.future, c.span.start) for c in cases] == [(f, y) for f in ("none", "ferry") for y in (0, 5, 7)]
    pairs = list(zip(cases[:3], cases[3:], strict=True))
    assert [(a.study is b.study, a.sets is b.sets) for a, b in pairs] == [(True, True)] * 2 + [(False, False)]
    breach = first_breach(study, cases[-1].sets, 1, maker.limits)
    assert (breach.year, breach.future, breach.limit) == (7, "ferry", "loading")


def test_a_year_that_breaks_a_limit_only_behind_a_raised_tap_is_planned_on():
    boost = essplan.Upgrade("boost", "0", "1", 0.3, 0.2, 0, 400, 1000, ratio=1.045)
    study = study_of(
        forecast(np.tile([1500.0, 3000.0], (STEPS, 1)), ("2", "2"), ("load", "generation")),
        grid=replace(chain(400), max_voltage_pu=1.05),
        uncertainty=replace(NOISE, load_sigma=0, scenarios=1),
        reinforcement=essplan.Reinforcement(options=[boost]),
        growth=essplan.Growth(load_per_year=0.05, stage_years=[0]),
    )
    assert cases_of(study) == [(0, 0, 10, 9)]
    result = essplan.evaluate(study, [], reinforcements=["boost"], workers=1)
    found = [(days.year, days.prosumption_year, bool(days.unserved)) for days in result.stage_schedules]
    assert found == [(0, 0, True), (5, 9, False)]


def test_an_overload_in_the_first_years_is_priced_for_them_alone():
    p_kw = np.tile([600.0, 2400.0], (STEPS, 1))  # 1,800 kW go back today, and 1,671 kW in year 4.
    days = forecast(p_kw, ("1", "1"), ("load", "generation"))
    study = study_of(days, uncertainty=replace(NOISE, load_sigma=0, scenarios=1))
    today = essplan.plan(study, workers=1).with_storage
    later = essplan.plan(with_growth(study, load_per_year=0.05), workers=1).with_storage
    assert today.curtailed_mwh_per_year > 0
    assert later.curtailed_mwh_per_year == pytest.approx(today.curtailed_mwh_per_year * 2 / 10, rel=1e-3)


def test_a_late_battery_is_credited_for_its_unused_life():
    study = with_growth(study_of(forecast(units()), storage=STORAGE, years=15), load_per_year=0.01)
    result = essplan.evaluate(study, [essplan.Battery("2", 500, 1000, year=10)], workers=1)
    cells = 500 * STORAGE.cost_per_kva + 1000 * STORAGE.cost_per_kwh
    cost = (STORAGE.cost_per_site + cells) / 1.05**10 - cells * (10 / 15) / 1.05**15
    assert result.with_storage.investment_cost == pytest.approx(cost)
    paid = sum(year.present_value for year in result.business_case.cash_flow)
    assert paid == pytest.approx(result.with_storage.total_cost)
