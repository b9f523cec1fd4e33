"""A study from arrays: frozen, checked, and warned about."""

import json
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from small_study import ECONOMICS, P_KW, Q_KVAR, STORAGE, UNCERTAINTY, small_scenarios, small_study

from essplan import Economics, Forecast, InputError, Storage, Uncertainty, example_study
from essplan.model import limits


def test_a_study_cannot_be_changed_from_outside():
    power, days, prices = P_KW.astype(float), {"all": 365}, {"default": 300}
    storage = Storage(**(STORAGE | {"cost_per_kwh": prices}))
    study = small_study(prosumption=small_scenarios(p_kw=power), days_per_year=days, storage=storage)
    power[:], days["all"], prices["default"] = 0, 1, 1
    for copy in (study, pickle.loads(pickle.dumps(study))):
        assert (copy.prosumption.p_kw == P_KW).all()
        assert (copy.days_per_year["all"], copy.storage.at("2").cost_per_kwh) == (365, 300)
        with pytest.raises(ValueError, match="read-only"):
            copy.prosumption.p_kw[0] = 0
        with pytest.raises(TypeError):
            copy.days_per_year["all"] = 1
        with pytest.raises(FrozenInstanceError):
            copy.economics.years = 1


def test_limits_and_prices_by_site_and_day_type():
    storage = Storage(**(STORAGE | {"max_power_kva": {"default": 500, 3: 80}, "min_soe": {2: 0, 3: 0.2}}))
    assert [(storage.at(bus).max_power_kva, storage.at(bus).min_soe) for bus in "23"] == [(500, 0), (80, 0.2)]
    economics = Economics(**(ECONOMICS | {"imbalance_per_mwh": {"default": 100, "winter": 250}}))
    assert [economics.imbalance_price(day) for day in ("winter", "summer")] == [250, 100]


def test_all_candidates_leave_out_the_slack_bus():
    assert small_study(storage=Storage(**(STORAGE | {"candidates": "all"}))).candidates == ("2", "3")


def test_settings_are_json_with_defaults_filled_in():
    settings = json.loads(json.dumps(small_study().settings(), allow_nan=False))
    assert settings["storage"]["min_power_kva"] == 0
    assert settings["grid"]["slack_voltage_pu"] == 1


def test_rounded_probabilities_are_scaled_to_one():
    assert small_scenarios(probability=[0.33333, 0.66666]).probability == pytest.approx([1 / 3, 2 / 3], 1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p_kw": P_KW[0]}, r"\[scenario, step, bus\], not of shape \(4, 2\)"),
        ({"p_kw": [[[1, 2]], [[1]]]}, "rows differ in length"),
        ({"p_kw": P_KW * 1j}, "real numbers"),
        ({"p_kw": np.ma.masked_less(P_KW, 0)}, "none missing"),
        ({"q_kvar": Q_KVAR[:, :2]}, r"\(2, 4, 2\), but q_kvar has shape \(2, 2, 2\)"),
        ({"p_kw": np.where(P_KW == -280, np.nan, P_KW)}, "nan at bus 3, day type 'all', scenario 2, 12:00"),
        ({"bus": [2]}, "bus has 1 entries, but p_kw has 2 buses"),
        ({"bus": "23"}, "bus must be a list"),
        ({"bus": [2, "2"]}, "holds '2' twice"),
        ({"probability": [0.25, 0.7]}, "day type 'all' add up to 0.95"),
        ({"probability": [-0.25, 1.25]}, "scenario 1 must be above 0"),
        ({"name": ["a", "a"]}, "2 scenarios named 'a'"),
    ],
)
def test_bad_arrays(changes, message):
    with pytest.raises(InputError, match=message):
        small_scenarios(**changes)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((2_000_000, 1, 1), "2,000,000 scenarios are past the limit"),
        ((1, 86400, 1), "86,400 steps a day are past the limit"),
        ((1, 1, 200_000), "200,000 buses are past the limit"),
        ((1_000_000, 1440, 100_000), "GB of memory, and this machine has"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_any_copy(shape, message):
    with pytest.raises(InputError, match=message):
        small_scenarios(p_kw=np.broadcast_to(1.0, shape))


def test_too_many_scenarios_to_draw_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**9)
    with pytest.raises(InputError, match=r"uncertainty.scenarios: 300,000 scenarios.*1.8 GB.*has 1.0 GB"):
        example_study({"uncertainty.scenarios": 100_000})


def test_the_example_draws_no_warning():
    assert example_study().warnings == ()


def test_the_reference_cases_draw_no_warning(shared):
    from essplan import load_study

    studies = sorted(shared.glob("cases/*/*.toml"))
    assert len(studies) >= 11
    assert not [warning for path in studies for warning in load_study(path).warnings]


@pytest.mark.parametrize(
    ("p_factor", "q_factor", "hint"),
    [(1000, 1000, "powers in W"), (0.001, 0.001, "powers in MW"), (1, 1000, "q_kvar in var"), (0, 0, "zero")],
)
def test_slips_in_the_powers(p_factor, q_factor, hint):
    study = small_study(prosumption=small_scenarios(p_kw=P_KW * p_factor, q_kvar=Q_KVAR * q_factor))
    assert hint in " ".join(study.warnings)


@pytest.mark.parametrize(
    ("factors", "hint"),
    [
        ({"r_ohm": 1000, "x_ohm": 1000}, "impedances in milliohms"),
        ({"r_ohm": 0.001, "x_ohm": 0.001}, "impedances too small"),
        ({"max_a": 0.001}, "ratings in kA"),
        ({"max_a": 1000}, "ratings too high"),
        ({"b_us": 2000}, "b_us in nanosiemens"),
    ],
)
def test_slips_in_the_lines(factors, hint):
    grid = small_study().grid
    lines = [
        replace(line, **{key: getattr(line, key) * by for key, by in factors.items()}) for line in grid.lines
    ]
    assert hint in " ".join(small_study(grid=replace(grid, lines=lines)).warnings)


@pytest.mark.parametrize(
    ("key", "value", "hint"),
    [
        ("storage.max_power_kva", 2, "is it in MVA"),
        ("storage.max_energy_kwh", 5, "is it in MWh"),
        ("storage.cost_per_kwh", 250_000, "priced per kWh"),
        ("storage.cost_per_kva", 150_000, "per MVA"),
        ("economics.imbalance_per_mwh", 0.25, "beside economics.imbalance_per_mwh (0.25)"),
        ("economics.losses_per_mwh", 0.09, "beside economics.losses_per_mwh (0.09)"),
        ("economics.unserved_per_mwh", 10, "beside economics.unserved_per_mwh (10)"),
        ("prosumption.days_per_year.winter", 9, "adds up to 284"),
    ],
)
def test_slips_in_the_settings(key, value, hint):
    assert hint in " ".join(example_study({key: value}).warnings)


def test_a_low_voltage_given_in_volts():
    grid, village = small_study().grid, small_scenarios(p_kw=P_KW / 50, q_kvar=Q_KVAR / 50)
    assert small_study(grid=replace(grid, nominal_kv=0.4), prosumption=village).warnings == ()
    (warning,) = small_study(grid=replace(grid, nominal_kv=400), prosumption=village).warnings
    assert "nominal_kv in volts" in warning


def test_pv_with_the_sign_of_a_load():
    power = np.array([[[500, 0], [600, -300]]])
    forecast = Forecast(power, power / 4, ["2", "3"], ["load", "pv"], ["all"])
    (warning,) = small_study(prosumption=forecast, uncertainty=Uncertainty(**UNCERTAINTY)).warnings
    assert "pv is negative" in warning
