"""The one-cost model with each thing that a study or a user can bring to it."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_result import assert_same
from one_cost_ledger import audit
from small_study import AS_FORECAST, evening_peak_study, write_study

import essplan
from essplan import Battery, Economics, Scenarios
from essplan.cli import run

NEAR = 2e-3  # twice the default gap


def changed(study, **tables):
    return replace(study, **{name: replace(getattr(study, name), **keys) for name, keys in tables.items()})


def checked_plan(study, **options):
    result = essplan.plan(study, workers=1, **options)
    assert (result.status, audit(study, result).broken) == ("optimal", {})
    return result


def total(result):
    return result.with_storage.total_cost


@pytest.fixture(scope="module")
def study():
    return changed(evening_peak_study(), storage={"max_power_kva": 1000})


@pytest.fixture(scope="module")
def result(study):
    return checked_plan(study)


def test_the_result_compares_with_doing_nothing(result):
    nothing, plain = result.do_nothing, result.without_storage
    assert plain.max_loading_percent > 105 and plain.unserved_cost == 0
    assert nothing.max_loading_percent <= 100.01 and nothing.unserved_cost > 0
    assert result.first_year_over_limits == 0
    assert result.appraisal.net_present_value == pytest.approx(nothing.total_cost - total(result))
    assert result.appraisal.net_present_value > 0
    assert result.storage == result.block2.storage != ()


def test_it_is_saved_loaded_and_drawn(result, tmp_path):
    essplan.save_result(result, tmp_path)
    assert_same(essplan.load_result(tmp_path), result)
    assert run(["report", str(tmp_path)]) == 0
    assert "block 1" not in str(result).lower()


def test_the_answer_does_not_depend_on_the_workers(study, result):
    assert_same(replace(essplan.plan(study, workers=3), seconds={}), replace(result, seconds={}))


def test_the_plans_storage_once_it_exists_is_free(study, result):
    owning = changed(study, storage={"existing": result.storage})
    found = checked_plan(owning)
    running_cost = total(result) - result.with_storage.investment_cost
    assert found.do_nothing.total_cost == pytest.approx(running_cost, rel=NEAR)
    assert total(found) <= found.do_nothing.total_cost
    assert found.schedules.batteries[len(found.storage) :] == result.storage


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_budget_is_kept(study, result, share):
    budget = share * result.appraisal.purchase_cost
    found = checked_plan(changed(study, economics={"budget": budget}))
    assert found.appraisal.purchase_cost == pytest.approx(budget, rel=NEAR)
    assert found.appraisal.purchase_cost <= budget * (1 + 1e-6)
    assert total(result) < total(found) <= result.do_nothing.total_cost * (1 + 1e-6)


def test_discounting_is_a_shorter_horizon_with_dearer_storage(study):
    annuity = sum(1.06**-year for year in range(1, 11))
    found = checked_plan(changed(study, economics={"discount_rate": 0.06, "upkeep_per_year": 0.02}))
    keys = ("cost_per_site", "cost_per_kva", "cost_per_kwh")
    dearer = {key: getattr(study.storage, key) * (1 + 0.02 * annuity) for key in keys}
    by_hand = essplan.plan(changed(study, economics={"years": annuity}, storage=dearer))
    assert total(found) == pytest.approx(total(by_hand), rel=NEAR)


def test_a_battery_that_lasts_half_the_horizon_costs_double(study):
    found = essplan.plan(changed(study, economics={"battery_life_years": 5}))
    by_hand = checked_plan(changed(study, storage={"cost_per_kva": 400, "cost_per_kwh": 600}))
    assert total(found) == pytest.approx(total(by_hand), rel=NEAR)


@pytest.mark.parametrize("efficiency", [1, 0.88])
def test_a_cap_at_the_priced_plans_error_gives_that_plan(study, efficiency):
    study = changed(
        study, storage={"round_trip_efficiency": efficiency}, economics={"imbalance_per_mwh": 100}
    )
    result = checked_plan(study)
    cap = result.with_storage.dispatch_error_mwh_per_year
    assert cap > 1
    capped = Economics(
        years=10, max_dispatch_error_mwh_per_year=cap, losses_per_mwh=100, unserved_per_mwh=10000
    )
    found = checked_plan(replace(study, economics=capped))
    assert found.with_storage.dispatch_error_mwh_per_year <= cap * (1 + 1e-3)
    assert found.block2.conic_fallbacks == 0
    without_imbalance = total(result) - result.with_storage.imbalance_cost
    assert total(found) == pytest.approx(without_imbalance, rel=NEAR if efficiency == 1 else 2 * NEAR)
    again = essplan.evaluate(replace(study, economics=capped), found.storage, workers=1)
    assert total(again) == pytest.approx(total(found), rel=NEAR)


def test_storage_too_small_for_the_cap_misses_it_and_sheds_no_more(study):
    capped = Economics(
        years=10, max_dispatch_error_mwh_per_year=1, losses_per_mwh=100, unserved_per_mwh=10000
    )
    found = essplan.evaluate(replace(study, economics=capped), [], workers=1)
    assert any("over the cap of 1" in warning for warning in found.warnings)
    assert total(found) == pytest.approx(found.do_nothing.total_cost, rel=NEAR)


def test_a_voltage_that_nothing_can_keep_is_named(study):
    with pytest.raises(
        essplan.InfeasibleError, match=r"bus \d is at .* under its min_voltage_pu of 1.04, on day"
    ):
        essplan.plan(changed(study, grid={"min_voltage_pu": 1.04}), workers=1)


def test_each_site_has_its_own_battery(study):
    by_site = {"round_trip_efficiency": {"2": 0.95, "3": 0.6}, "wear_per_mwh": {"2": 0, "3": 200}}
    unlike = changed(study, storage=by_site)
    found = essplan.evaluate(unlike, [Battery("2", 200, 800), Battery("3", 300, 1500)])
    assert audit(unlike, found).broken == {}
    discharged = np.maximum(-found.schedules.p_kw, 0).sum(axis=(0, 1))
    assert discharged[0] > discharged[1] > 0


def test_an_offset_has_the_form_that_is_asked_for(study, result):
    constant = checked_plan(changed(study, dispatch={"offset": "constant"}))
    assert np.ptp(constant.schedules.offset_kw) < 1e-6 < np.ptp(result.schedules.offset_kw)
    assert total(constant) > total(result)


def test_trading_makes_the_total_negative(study, tmp_path):
    trading = changed(study, economics={"energy_prices": {"all": [-200, 900, -200, 900]}})
    gaps = []
    found = checked_plan(trading, progress=lambda now: gaps.append(now.gap))
    assert total(found) < 0 <= found.gap <= 1e-3
    assert all(gap >= -1e-9 for gap in gaps if gap is not None)
    (row,) = essplan.sweep(trading, {"economics.years": [10]}, tmp_path)
    assert row["total_cost"] == pytest.approx(total(found), rel=NEAR)


@pytest.mark.parametrize("gap", [0.05, 1e-4])
def test_the_gap_is_met(study, gap):
    assert 0 <= checked_plan(study, gap=gap).gap <= gap


def test_each_row_of_a_sweep_is_the_plan_of_its_own_study(study, tmp_path):
    changes = [
        ("economics", "imbalance_per_mwh", 300),
        ("economics", "imbalance_per_mwh", 900),
        ("economics", "surplus_per_mwh", 50),
        ("economics", "peak_per_kw_year", 120),
        ("storage", "round_trip_efficiency", 0.7),
        ("storage", "candidates", ["2"]),
        ("storage", "max_power_kva", 100),
        ("dispatch", "offset", "constant"),
    ]
    rows = essplan.sweep(study, [{f"{name}.{key}": x} for name, key, x in changes], tmp_path, report=False)
    for row, (name, key, value) in zip(rows, changes, strict=True):
        alone = checked_plan(changed(study, **{name: {key: value}}))
        assert (row["status"], row["block1_objective"]) == ("optimal", None)
        assert row["total_cost"] == pytest.approx(total(alone), rel=NEAR)
        assert row["total_cost_do_nothing"] == pytest.approx(alone.do_nothing.total_cost, rel=NEAR)


def test_a_day_that_the_reduction_left_out_is_planned_on_if_it_breaks_a_limit(study):
    days = study.prosumption
    p_kw = np.tile(0.8 * days.p_kw, (5, 1, 1)) * np.linspace(0.99, 1.01, 30)[:, None, None]
    p_kw[7, 9] = 100, 2050  # The total is usual, so the day does not stand out.
    rare = Scenarios(p_kw, p_kw / 5, days.bus, ["all"] * 30, np.full(30, 1 / 30))
    reduced = replace(study, prosumption=rare, reduction=essplan.Reduction(count=3))
    reduced = changed(reduced, economics={"imbalance_per_mwh": 20, "unserved_per_mwh": 50000})
    found = essplan.plan(reduced)
    assert found.reduction[0].added_for_limits == 1
    assert [battery.bus for battery in found.storage] == ["3"]


def test_the_command_plans_replays_and_evaluates_a_forecast(tmp_path, capsys):
    settings = {"model": "one_cost", "prosumption.forecast": "forecast.csv", "validation.scenarios": 50}
    settings |= {f"uncertainty.{key}": value for key, value in AS_FORECAST["uncertainty"].items()}
    settings |= {"uncertainty.scenarios": 40, "storage.round_trip_efficiency": 0.8}
    words = [str(write_study(tmp_path)), "--no-report", *(f"--set={key}={x}" for key, x in settings.items())]
    words += ["--gap", "0.05%"]
    assert run(["plan", *words, "--out", str(tmp_path / "plan")]) == 0
    assert "block" not in "".join(capsys.readouterr()).lower()
    planned = essplan.load_result(tmp_path / "plan")
    assert planned.gap <= 5e-4 and planned.validation.battery_losses_mwh_per_year > 0
    storage = [f"{one.bus}:{one.power_kva}:{one.energy_kwh}" for one in planned.storage]
    assert run(["evaluate", *words, "--out", str(tmp_path / "mine"), "--storage", *storage]) == 0
    assert total(essplan.load_result(tmp_path / "mine")) == pytest.approx(total(planned), rel=NEAR)


def test_prove_leaves_no_heuristic_however_dear_the_proof(study, result, tmp_path, monkeypatch):
    monkeypatch.setattr("essplan.planning.one_cost.settings.SPARE_WORK", 0)
    wide = changed(study, storage={"candidates": ["1", "2", "3"]})
    quick, proved = essplan.plan(wide), checked_plan(wide, prove=True)
    assert quick.heuristics and not proved.heuristics
    assert total(proved) <= total(quick) * (1 + NEAR)
    # A row without the proof does not stand for one with it.
    for prove in (False, True):
        new = []
        essplan.sweep(wide, [{}], tmp_path, report=False, prove=prove, progress=new.append)
        assert len(new) == 1
