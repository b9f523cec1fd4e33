"""A replay's figures and warnings, against closed forms on a feeder that has next to no losses."""

import json
import time
from dataclasses import asdict, fields, replace
from math import pi, sqrt
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import stats

import essplan
from essplan import Battery, InputError, Scenarios
from essplan.model.figures import Figures
from essplan.model.grid import Grid, Line
from essplan.validation.replay import StagePlan, replay

AMPS_PER_KVA = 1 / (20 * sqrt(3))
BATTERY = Battery("b", power_kva=100 * sqrt(2), energy_kwh=1000)  # ±100 kW and ±400 kWh


def scenarios(day_type, errors_kw, names=()):
    """Days that consume 500 kW plus `errors_kw`, [day, step]."""
    p_kw = 500.0 + np.asarray(errors_kw, dtype=float)[:, :, None]
    count = len(p_kw)
    return Scenarios(p_kw, 0 * p_kw, ("b",), (day_type,) * count, np.full(count, 1 / count), names)


def run(days, batteries=(), *, claimed=0.0, efficiency=1.0, limit_kva=1e6, r_ohm=1e-9, types=None, **options):
    types = types or {"winter": 365}
    plain = np.full((len(types), days[0].p_kw.shape[1], 1), 500.0)
    lines = (Line("a", "b", r_ohm, 0.0, max_a=limit_kva * AMPS_PER_KVA),)
    study = essplan.Study(
        grid=Grid(lines=lines, nominal_kv=20, slack_bus="a", min_voltage_pu=0.95, max_voltage_pu=1.05),
        prosumption=Scenarios(plain, 0 * plain, ("b",), tuple(types), np.ones(len(types))),
        days_per_year=types,
        storage=essplan.Storage(
            candidates=("b",),
            max_power_kva=1000,
            max_energy_kwh=1000,
            min_hours=0.5,
            min_soe=0.1,
            max_soe=0.9,
            initial_soe=0.5,
            cost_per_site=0,
            cost_per_kva=1,
            cost_per_kwh=1,
        ),
        economics=essplan.Economics(
            years=10,
            imbalance_per_mwh={name: 700 / (1 + index) for index, name in enumerate(types)},
            losses_per_mwh=100,
            unserved_per_mwh=1e4,
        ),
        validation=essplan.Validation(round_trip_efficiency=efficiency),
    )
    schedules = SimpleNamespace(
        day_types=tuple(types),
        plan_kw=plain[:, :, 0],
        batteries=batteries,
        year=None,
        end_year=None,
        future=None,
        future_probability=1.0,
    )
    claim = Figures(**{field.name: 0.0 for field in fields(Figures)})
    claim = replace(claim, investment_cost=5000.0, dispatch_error_mwh_per_year=claimed)
    return replay([StagePlan(study, days, schedules, study.prosumption)], claim, **options)


def test_without_a_battery_the_figures_are_those_of_the_days():
    errors = np.random.default_rng(0).normal(0, 20, (2, 30, 4))
    days = [scenarios("winter", errors[0]), scenarios("summer", errors[1, :11])]
    found, _ = run(days, types={"winter": 200, "summer": 165})
    winter, summer = (np.abs(kw).sum(axis=1) * 6 / 1000 for kw in (200 * errors[0], 165 * errors[1, :11]))
    assert found.dispatch_error_mwh_per_year == pytest.approx(winter.mean() + summer.mean())
    assert found.imbalance_cost == pytest.approx(10 * (700 * winter.mean() + 350 * summer.mean()))
    assert found.total_cost == pytest.approx(5000 + found.imbalance_cost + found.loss_cost)
    welch = stats.ttest_ind(winter, -summer, equal_var=False).confidence_interval()
    assert found.intervals["dispatch_error_mwh_per_year"] == pytest.approx(tuple(welch))
    assert (found.days, found.share_of_days_on_plan, found.consecutive) == (41, 0, None)
    assert json.loads(json.dumps(asdict(found), allow_nan=False))["violations"] == []


def test_the_interval_holds_the_truth_95_times_in_100():
    rng, truth = np.random.default_rng(1), 20 * sqrt(2 / pi) * 8.76
    hits = 0
    for _ in range(150):
        found, _ = run([scenarios("winter", rng.normal(0, 20, (3, 4)))])
        low, high = found.intervals["dispatch_error_mwh_per_year"]
        hits += low <= truth <= high
    assert 133 <= hits <= 148


def test_losses_and_voltages_match_the_closed_form_of_one_line():
    found, warnings = run([scenarios("winter", [[0, 500], [0, 0]])], r_ohm=20.0, claimed=1e4)
    voltage = (1 + np.sqrt(1 - 4 * np.array([500, 1000]) * 20 / 400e3)) / 2
    losses_kw = np.array([500, 1000]) * (1 / voltage - 1)
    assert found.losses_mwh_per_year == pytest.approx(losses_kw @ [0.75, 0.25] * 8.76)
    assert found.imported_mwh_per_year == pytest.approx(625 * 8.76 + found.losses_mwh_per_year)
    assert (found.min_voltage_pu, found.max_voltage_pu) == pytest.approx((voltage[1], 1))
    (low,) = found.violations
    assert (low.kind, low.element, low.share_of_steps, low.share_of_days) == (
        "undervoltage",
        "bus b",
        0.25,
        0.5,
    )
    assert (low.limit, low.worst) == pytest.approx((0.95, voltage[1]))
    assert len(warnings) == 1
    assert "50% of unseen days" in warnings[0]
    assert "undervoltage at bus b" in warnings[0]


def test_restoring_the_charge_is_counted_with_the_efficiency():
    found, _ = run([scenarios("winter", [[10] * 24, [-10] * 24])], [BATTERY], efficiency=0.81)
    assert found.share_of_days_on_plan == 1
    assert found.intervals["share_of_days_on_plan"] == pytest.approx(
        tuple(stats.binomtest(2, 2).proportion_ci(method="wilson"))
    )
    assert found.restoring_charge_mwh_per_year == pytest.approx(182.5 * 0.24 / 0.81)
    assert found.restoring_discharge_mwh_per_year == pytest.approx(182.5 * 0.24 * 0.81)
    assert found.battery_losses_mwh_per_year == pytest.approx(182.5 * 0.24 * (0.1 + 1 / 0.9 - 1))


@pytest.mark.parametrize("count", [1, 7, 10, 23])
def test_days_in_a_row_win_the_charge_back(count):
    """Each day takes 300 of the 400 kWh in its last hours: the second would fail but for the offset."""
    found, _ = run([scenarios("winter", [[0] * 18 + [50] * 6] * count)], [BATTERY])
    assert found.consecutive.share_of_days_on_plan == 1
    assert found.consecutive.plan_offset_mwh_per_year == pytest.approx(365 * 0.3)
    assert found.consecutive.imported_mwh_per_year == pytest.approx(found.imported_mwh_per_year + 365 * 0.3)


def test_observed_days_follow_each_other_by_date_across_day_types():
    """The evening of the 1st empties the battery, which then has 25 kW of the 60 due at midnight."""
    evening, midnight, calm = [0] * 20 + [100] * 4, [60] + [0] * 23, [0] * 24
    types = {"winter": 300, "summer": 65}
    for date, missed_kwh in (("2024-03-02", 35), ("2024-03-04", 0), ("2024-02-28", 0)):
        days = [scenarios("summer", [midnight], (date,))]
        days.append(scenarios("winter", [calm, evening], ("2024-03-03", "2024-03-01")))
        found, _ = run(days, [BATTERY], types=types)
        assert found.dispatch_error_mwh_per_year == pytest.approx(0, abs=1e-5)
        assert found.consecutive.dispatch_error_mwh_per_year == pytest.approx(0.065 * missed_kwh, abs=1e-5)


def test_the_number_of_workers_changes_nothing():
    types = {"a": 100, "b": 200, "c": 65}
    rng = np.random.default_rng(2)
    days = [scenarios(name, rng.normal(0, 60, (17, 8))) for name in types]
    alone, *others = (run(days, [BATTERY], types=types, limit_kva=520, workers=count) for count in (1, 2, 7))
    assert alone[0].violations
    assert others == [alone, alone]


def idle(seen):
    return np.zeros_like(seen.energy_kwh)


@pytest.mark.parametrize(
    ("errors", "options", "cause"),
    [
        ([30] * 24, {}, "stray less"),
        ([16] * 24, {"efficiency": 0.5}, "round_trip_efficiency is 0.5"),
        ([0] * 23 + [-90], {"limit_kva": 499.9}, "keep the grid's limits"),
        ([10] * 24, {"controller": idle}, "controller that was passed in"),
    ],
)
def test_a_replay_worse_than_the_claim_names_the_cause(errors, options, cause):
    days = [scenarios("winter", [errors] * 3)]
    found, warnings = run(days, [BATTERY], **options)
    assert cause in warnings[0]
    _, warnings = run(days, [BATTERY], claimed=found.dispatch_error_mwh_per_year / 1.1, **options)
    assert not any("likely cause" in warning for warning in warnings)


def test_days_in_a_row_that_do_much_worse_get_a_warning():
    _, warnings = run([scenarios("winter", [[90] + [0] * 20 + [100] * 3] * 7)], [BATTERY])
    assert [warning[:18] for warning in warnings] == ["With days in a row"]


def test_a_day_type_without_unseen_days_is_named():
    found, warnings = run([scenarios("winter", [[10]])], types={"winter": 200, "summer": 165})
    assert found.dispatch_error_mwh_per_year == pytest.approx(87.6)
    assert "dispatch_error_mwh_per_year" not in found.intervals
    assert "summer" in warnings[0]


def test_a_day_without_a_power_flow_is_named():
    found, warnings = run([scenarios("winter", [[0, 0], [0, 9000]], ("calm", "wild"))], [BATTERY], r_ohm=20.0)
    assert found is None
    assert 'day "wild" of day type "winter" at 12:00' in warnings[0]


def test_a_controller_may_be_compiled_by_numba(monkeypatch):
    monkeypatch.delattr(
        "essplan.validation.own_controller.OwnController.__call__"
    )  # The core calls it itself.
    follow = numba.njit(lambda seen: seen.error_kw.reshape((-1, 1)))
    days = [scenarios("winter", np.random.default_rng(3).normal(0, 60, (9, 12)))]
    own, built_in = (run(days, [BATTERY], controller=controller)[0] for controller in (follow, None))
    assert own.dispatch_error_mwh_per_year == pytest.approx(built_in.dispatch_error_mwh_per_year)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (lambda seen: None, "returned nothing"),
        (lambda seen: "full", "not numbers"),
        (lambda seen: seen.error_kw, r"the shape \(1,\)\. .* \(1, 1\)"),
        (lambda seen: (seen.max_p_kw, 0), r"the shape \(1, 1\) and \(\)"),
        (lambda seen: np.nan * seen.max_p_kw, "NaN in step 0"),
    ],
)
def test_a_controllers_bad_answer_is_explained(controller, message):
    with pytest.raises(InputError, match=message):
        run([scenarios("winter", [[0]])], [BATTERY], controller=controller)


def test_a_time_limit_ends_the_replay_and_keeps_the_plan():
    calls = []

    def slow(seen):
        calls.append(seen.step)
        time.sleep(1.1 if len(calls) == 1 else 0)
        return idle(seen)

    study = essplan.example_study({"uncertainty.scenarios": 3, "validation.scenarios": 50})
    result = essplan.evaluate(study, [Battery("4", 100, 200)], controller=slow, time_limit_s=1)
    assert result.validation is None and calls.count(0) <= 1
    assert any("time limit passed" in warning for warning in result.warnings)
