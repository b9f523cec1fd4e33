"""A history's days are planned on as they were, each against its own forecast."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_history import dates, made_up
from small_study import ECONOMICS, P_KW, small_scenarios, small_study

import essplan
from essplan import Economics, InputError, Reduction, history_from_days
from essplan.io.scenario_file import read_scenarios
from essplan.model.dated_prices import DatedPrices
from essplan.scenarios.base_plan import base_plan_kw
from essplan.scenarios.prepare import fresh_scenarios, prepare_scenarios, with_added

KVA_PER_AMP = 11 * 3**0.5


def one_line_study(history, **changes):
    """10 ohm at 11 kV and no reactance, so that the import has a closed form."""
    lines = [essplan.Line("1", "3", 10.0, 0.0, max_a=1000 / KVA_PER_AMP)]
    grid = essplan.Grid(lines=lines, nominal_kv=11, slack_bus="1", min_voltage_pu=0.8, max_voltage_pu=1.2)
    storage = replace(small_study().storage, candidates=["3"])
    return small_study(grid=grid, prosumption=history, days_per_year={}, storage=storage, **changes)


def imported_kw(p_kw):
    return 2 * p_kw / (1 + np.sqrt(1 - 4 * p_kw * 10 / 121e3))


def sunny_history(sigma=0.1, **rules):
    """One day in five is forecast to come near the rating, and some of those pass it."""
    random = np.random.default_rng(1)
    level = np.where(np.arange(140) % 5 == 0, 1000.0, 400.0) * random.uniform(0.95, 1.05, 140)
    forecast = -level[:, None, None] * np.array([0, 0.3, 1, 0.4])[:, None] + 20
    p_kw = forecast * random.normal(1.02, sigma, forecast.shape) if sigma else forecast
    return history_from_days(dates(140), p_kw, ["3"], forecast_p_kw=forecast, day_type=["all"] * 140, **rules)


def test_the_plan_is_the_import_of_the_forecast_plus_the_mean_error():
    history = sunny_history()
    read, forecast = imported_kw(history.p_kw[:, :, 0]), imported_kw(history.forecast_p_kw[:, :, 0])
    expected = forecast + (read - forecast).mean(axis=0)
    study = one_line_study(history)
    assert base_plan_kw(study.grid.network, history, read) == pytest.approx(expected, abs=1e-4)

    result = essplan.evaluate(study, [essplan.Battery("3", 400, 3000)])
    assert result.schedules.scenario_plan_without_storage_kw == pytest.approx(expected, abs=1e-4)
    without = result.without_storage
    assert without.dispatch_error_mwh_per_year == pytest.approx(8.76 * abs(read - expected).mean())
    assert without.max_loading_percent == pytest.approx(abs(read).max() / 10)


def test_a_perfect_forecast_leaves_no_error_however_the_days_differ():
    history = sunny_history(sigma=0)
    study = one_line_study(history)
    wide = replace(study.grid, lines=[replace(study.grid.lines[0], max_a=500)])
    result = essplan.plan(replace(study, grid=wide))
    assert not result.storage
    for figures in (result.without_storage, result.with_storage, result.validation):
        assert figures.dispatch_error_mwh_per_year == pytest.approx(0, abs=1e-3)


def test_unseen_days_are_held_to_their_own_forecast_and_the_planned_days_mean_error():
    history = sunny_history()
    study = one_line_study(history)
    wide = replace(study.grid, lines=[replace(study.grid.lines[0], max_a=500)])
    errors = [imported_kw(d.p_kw) - imported_kw(d.forecast_p_kw) for d in (history, history.held_out)]
    found = essplan.evaluate(replace(study, grid=wide), []).validation.dispatch_error_mwh_per_year
    assert found == pytest.approx(8.76 * abs(errors[1] - errors[0].mean(axis=0)).mean(), rel=1e-5)


@pytest.mark.parametrize("method", ["kmedoids", "sorted_groups"])
@pytest.mark.parametrize("match_variance", [True, False])
def test_reduction_alters_no_day_and_keeps_those_over_a_limit_at_their_weight(method, match_variance):
    history = sunny_history()
    reduction = Reduction(method=method, count=6, match_variance=match_variance)
    sets = prepare_scenarios(one_line_study(history, reduction=reduction))
    over = abs(imported_kw(history.p_kw)).max(axis=(1, 2)) > 1000
    assert 3 < over.sum() < 20 and len(sets.planning.name) <= 6 + over.sum() + 2
    left_out = next(row for row, name in enumerate(history.name) if name not in sets.planning.name)
    for kept in (sets.planning, with_added(sets, [left_out]).planning):
        rows = [history.name.index(name) for name in kept.name]
        assert set(np.flatnonzero(over)) <= set(rows)
        assert kept.probability[over[rows]] == pytest.approx(1 / len(over))
        for key in ("p_kw", "q_kvar", "forecast_p_kw", "forecast_q_kvar"):
            np.testing.assert_array_equal(getattr(kept, key), getattr(history, key)[rows])


def test_the_weights_of_observed_days_restore_the_spread():
    def variance(days):
        error = (days.p_kw - days.forecast_p_kw).sum(axis=2)
        return (days.probability @ (error - days.probability @ error) ** 2).sum()

    history = history_from_days(**made_up(), day_type=["all"] * 365)
    bare, matched = (
        variance(essplan.reduce_scenarios(history, Reduction(count=12, match_variance=flag)))
        / variance(history)
        for flag in (False, True)
    )
    assert bare < 0.8 and matched == pytest.approx(1, abs=0.03)


def test_days_forecast_near_a_limit_get_a_day_type_with_the_same_prices():
    economics = Economics(**ECONOMICS | {"imbalance_per_mwh": {"all": 123}}, energy_prices={"all": [1, 2]})
    study = one_line_study(sunny_history(), model="one_cost", economics=economics)
    sets = prepare_scenarios(study)
    split = sets.applied_to(study)
    for days in (sets.planning, *fresh_scenarios(split)):
        near = days.forecast_p_kw.min(axis=(1, 2)) < -800
        assert days.day_type == tuple("all_near_limit" if flag else "all" for flag in near)
    share = 1 / 5
    assert split.days_per_year == pytest.approx({"all": 365 * (1 - share), "all_near_limit": 365 * share})
    assert split.economics.imbalance_price("all_near_limit") == 123
    assert list(split.economics.energy_price("all_near_limit", 2)) == [1, 2]
    assert prepare_scenarios(split).planning.day_type == sets.planning.day_type


@pytest.mark.parametrize("name", ["days.npz", "days.csv"])
def test_a_scenario_file_keeps_the_forecasts(tmp_path, name):
    days = small_scenarios(forecast_p_kw=P_KW + 1.5, forecast_q_kvar=P_KW / 8)
    essplan.save_scenarios(days, tmp_path / name)
    read, _ = read_scenarios(tmp_path / name)
    np.testing.assert_array_equal([read.forecast_p_kw, read.forecast_q_kvar], [P_KW + 1.5, P_KW / 8])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecast_q_kvar": P_KW}, "no effect without forecast_p_kw"),
        ({"forecast_p_kw": P_KW[:1]}, "forecast_p_kw has shape"),
        ({"forecast_p_kw": P_KW * np.nan}, "forecast_p_kw is nan at bus 2"),
        ({"forecast_p_kw": P_KW * 1000}, "no solution for the forecast of day 1 at 00:00"),
    ],
)
def test_a_bad_forecast_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        essplan.plan(small_study(prosumption=small_scenarios(**changes)))


@pytest.mark.parametrize(("peak_kw", "warns"), [(-1200, True), (-900, False)])
def test_a_plan_past_the_rating_gets_a_warning(peak_kw, warns):
    p_kw = np.array([[100, 100, peak_kw, 100], [120, 80, peak_kw - 20, 100]], float)[:, :, None]
    days = essplan.Scenarios(p_kw, 0 * p_kw, ["3"], ["all"] * 2, [0.5, 0.5])
    study = replace(one_line_study(sunny_history()), prosumption=days, days_per_year={"all": 365})
    found = [text for text in essplan.plan(study).warnings if "past a rating" in text]
    assert bool(found) == warns and all("12:00" in text and "1,000 kVA" in text for text in found)


def test_every_day_near_a_limit_is_planned_on_and_counts_once():
    history = sunny_history()
    study = one_line_study(history, model="one_cost")
    sets = prepare_scenarios(study)
    planned, held_out = sets.planning, sets.full.held_out
    assert (history.held_out.p_kw.min(axis=(1, 2)) < -900).any() and held_out.p_kw.min() > -800
    assert sorted(planned.name + held_out.name) == sorted(history.name + history.held_out.name)
    days = planned.probability * [sets.days_per_year[name] for name in planned.day_type]
    assert days[planned.p_kw.min(axis=(1, 2)) < -900] == pytest.approx(365 / 140)
    assert days.sum() == pytest.approx(365)
    again = prepare_scenarios(sets.applied_to(study)).planning
    assert again.name == planned.name and again.probability == pytest.approx(planned.probability)


def test_under_a_peak_charge_the_highest_days_are_planned_on():
    p_kw = np.full((56, 2, 1), 100.0)
    first = history_from_days(dates(56), p_kw, ["3"], forecast_p_kw=p_kw, day_type=["all"] * 56)
    p_kw[[str(day) for day in dates(56)].index(first.held_out.name[0])] = 200
    history = history_from_days(dates(56), p_kw, ["3"], forecast_p_kw=p_kw, day_type=["all"] * 56)
    for price, highest in ((0, 100), (50, 200)):
        economics = Economics(**ECONOMICS, peak_per_kw_year=price)
        study = one_line_study(history, model="one_cost", economics=economics)
        assert prepare_scenarios(study).planning.p_kw.max() == highest


def split_by_prices(per_mwh, error_kw=5.0):
    """The study with its new day types, and each day's."""
    count = len(per_mwh)
    p_kw = np.full((count, 4, 1), 100.0)
    read_kw = np.random.default_rng(0).normal(p_kw, error_kw)
    history = history_from_days(dates(count), read_kw, ["3"], forecast_p_kw=p_kw, day_type=["all"] * count)
    prices = {"imbalance_per_mwh": {"all": 123}, "energy_prices": DatedPrices(dates(count), per_mwh)}
    study = one_line_study(history, model="one_cost", economics=Economics(**ECONOMICS | prices))
    split = prepare_scenarios(study).applied_to(study)
    parts = filter(None, (split.prosumption, split.prosumption.held_out))
    by_date = sorted(pair for days in parts for pair in zip(days.name, days.day_type, strict=True))
    return split, [day_type for _, day_type in by_date]


@pytest.mark.parametrize("count", [28, 140])
def test_days_with_unlike_prices_get_day_types_of_their_own(count):
    shapes, kind = np.array([[10, 90, 10, 10], [10, 10, 90, 10], [90, 10, 10, 10]]), np.arange(count) % 3
    split, day_types = split_by_prices(
        np.random.default_rng(1).normal(shapes[kind] + np.arange(count)[:, None], 3)
    )
    pairs = set(zip(day_types, kind, strict=True))
    assert len(pairs) == len(split.days_per_year) == 3
    for day_type, own in pairs:
        assert split.days_per_year[day_type] == pytest.approx(365 * np.mean(kind == own))
        assert split.economics.imbalance_price(day_type) == 123


def test_prices_with_no_pattern_make_small_day_types_only_if_there_is_no_error_to_learn():
    per_mwh = np.random.default_rng(1).uniform(0, 100, (56, 4))
    planned = split_by_prices(per_mwh)[0].prosumption.day_type
    assert len(set(planned)) == 2 and min(map(planned.count, planned)) >= 16
    assert len(set(split_by_prices(per_mwh, error_kw=0)[1])) > 30
    assert set(split_by_prices(np.tile([0.1, 7.7, 3.3, 9.1], (56, 1)) + np.arange(56)[:, None] / 7)[1]) == {
        "all"
    }


@pytest.mark.parametrize(("early_kw", "warns"), [(1000, True), (930, False), (100, False)])
def test_a_first_day_that_is_left_out_and_harder_than_all_others_is_named(early_kw, warns):
    p_kw = np.full((60, 2, 1), 100.0)
    p_kw[2], p_kw[40] = early_kw, 950
    study = one_line_study(history_from_days(dates(60), p_kw, ["3"]), model="one_cost")
    found = [text for text in prepare_scenarios(study).warnings if text.code == "hard_day_left_out"]
    assert [str(dates(60)[2]) in text for text in found] == [True] * warns
