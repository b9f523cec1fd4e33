"""Additions and futures as input: what they do to the prosumption, and how bad ones are refused."""

from dataclasses import replace

import numpy as np
import pytest
from future_studies import (
    BUS,
    EVENING,
    KIND,
    STEPS,
    SUN,
    forecast,
    history,
    scenarios,
    study_of,
    units,
    with_growth,
)

import essplan
from essplan import Addition, Future, InputError
from essplan.model.study import study_outlooks, study_stages
from essplan.planning.stage_sets import prepare_stages
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.growth import days_in_year, grown
from essplan.scenarios.prepare import prepare_scenarios
from essplan.scenarios.regroup import all_days

TAN = 0.75  # at a power factor of 0.8
NIGHT = [2.0] * 6 + [0.0] * 18
ADDITIONS = [
    Addition(name="ferry", year=0, bus="3", kind="load", kw=200, power_factor=0.8),
    Addition(name="cars", year=0, bus="2", kind="load", kw=5, count=10, profile="night"),
    Addition(name="roofs", year=0, bus="3", kind="pv", kw=80, power_factor=0.8, like_bus="2"),
]


def assert_same_days(found, expected):
    order = [found.bus.index(bus) for bus in expected.bus]
    assert (found.day_type, found.name, len(found.bus)) == (expected.day_type, expected.name, len(order))
    for key in ("p_kw", "q_kvar", "forecast_p_kw", "forecast_q_kvar"):
        if getattr(expected, key) is not None:
            np.testing.assert_allclose(getattr(found, key)[..., order], getattr(expected, key), atol=1e-9)


@pytest.mark.parametrize(("make", "days"), [(forecast, 2), (history, 70)])
@pytest.mark.parametrize("year", [0, 4])
def test_additions_equal_units_edited_by_hand_and_do_not_grow(make, days, year):
    p_kw = units() * np.random.default_rng(0).uniform(0.7, 1.0, (days, STEPS, 3))
    study = with_growth(
        study_of(make(p_kw)), load_per_year=0.03, additions=ADDITIONS, profiles={"night": NIGHT}
    )
    ferry, roofs = np.full((days, STEPS), 200.0), 80 * p_kw[..., 1] / p_kw[..., 1].max()
    edited = np.dstack([p_kw * [1.03**year, 1, 1.03**year], ferry, roofs])
    edited[:, :6, 0] += 50
    q_kvar = np.dstack([0 * p_kw, TAN * ferry, -TAN * roofs])
    by_hand = study_of(make(edited, (*BUS, "3", "3"), (*KIND, "load", "pv"), q_kvar))
    expected = prepare_scenarios(by_hand).full
    assert_same_days(prepare_scenarios(grown(study, year)).full, expected)
    every_day = all_days(by_hand.prosumption) if make is history else expected
    assert_same_days(every_day, days_in_year(study, study.growth, year, 1))


def test_additions_equal_scenarios_edited_by_hand():
    p_kw = np.stack([np.column_stack([scale * (300 * EVENING - 600 * SUN)]) for scale in (1.0, 0.5)])
    study = with_growth(study_of(scenarios(p_kw, ("2",))), additions=ADDITIONS, profiles={"night": NIGHT})
    roofs = 80 * np.maximum(-p_kw[..., 0], 0) / -p_kw.min()
    edited = np.dstack([p_kw + 25 * np.array(NIGHT)[:, None], 200 - roofs])
    by_hand = scenarios(edited, ("2", "3"), np.dstack([0 * roofs, TAN * (200 + roofs)]))
    assert_same_days(grown(study, 0).prosumption, by_hand)


def test_a_profile_may_differ_by_day_type_and_have_another_step():
    pumps = Addition(name="pumps", year=2, bus="3", kind="load", kw=40, profile="heat")
    heat = {"winter": [4, 2], "default": [0, 2] * 24}
    study = with_growth(study_of(forecast(units())), additions=[pumps], profiles={"heat": heat})
    assert grown(study, 1).prosumption is study.prosumption
    assert grown(study, 2).prosumption.p_kw[..., 3].tolist() == [[40] * 12 + [20] * 12, [10] * 24]


def test_stages_begin_at_the_years_that_add_most():
    rows = [Addition(name="cars", year=year, bus="3", kind="load", kw=year) for year in range(1, 10)]
    study = with_growth(study_of(forecast(units())), additions=rows)
    assert [stage.start for stage in study_stages(study)] == [0, 4, 5, 6, 7, 8, 9]
    assert [stage.start for stage in study_stages(with_growth(study, additions=rows[2:3]))] == [0, 3, 5]
    given = with_growth(study, additions=rows, stage_years=[0, 6])
    assert [stage.start for stage in study_stages(given)] == [0, 6]


FERRY = {"name": "ferry", "year": 3, "bus": "3", "kind": "load", "kw": 100}
TWO = [{"name": "low", "probability": 0.5}, {"name": "high", "probability": 0.5}]


def test_a_future_keeps_the_keys_that_it_does_not_change():
    futures = [Future(name="low", probability=0.25), Future(name="high", growth={"load_per_year": 0.06})]
    additions = [FERRY | {"futures": ["high"]}, FERRY | {"name": "hub"}]
    study = with_growth(study_of(forecast(units())), futures, generation_per_year=0.01, additions=additions)
    found = [
        (o.probability, o.growth.load_per_year, o.growth.generation_per_year, len(o.growth.additions))
        for o in study_outlooks(study)
    ]
    assert found == [(0.25, 0, 0.01, 1), (0.75, 0.06, 0.01, 2)]


@pytest.mark.parametrize(
    ("growth", "futures", "message"),
    [
        ({}, [TWO[0], TWO[1] | {"probability": 0.4}], r"\(low 0.5, high 0.4\) add up to 0.9, not 1"),
        ({}, [TWO[0] | {"probability": 70}], "at most 1, not 70. It is a share"),
        ({}, [{"name": "a"}, {"name": "b"}], "Only one may lack it"),
        ({}, [*TWO, {"name": "c"}], "leaves none for 'c'"),
        ({}, [TWO[0], TWO[0]], "'low' twice"),
        ({}, TWO[0], "double brackets"),
        ({}, [TWO[0], TWO[1] | {"growth": {"load_per_yaer": 1}}], "'high'.*Did you mean 'load_per_year'"),
        ({}, [TWO[0], TWO[1] | {"growth": {"load_per_year": 6}}], "'high'.*write 0.03"),
        ({}, [TWO[0], TWO[1] | {"growth": {"load_per_year": {"9": 0.1}}}], "future 'high'.*bus '9'"),
        ({}, [TWO[0], TWO[1] | {"growth": {"stage_years": [0, 2]}}], "all futures share"),
        ({"stage_years": [0]}, TWO, "at least two stages"),
        (
            {"stage_years": range(8)},
            [{"name": str(at), "probability": 1 / 8} for at in range(8)],
            "64 cases, and at most 60",
        ),
        ({"additions": [FERRY | {"year": 10}]}, (), "'ferry' comes in year 10.*years = 10"),
        ({"additions": [FERRY | {"year": 2031}]}, (), "Years count from 0"),
        ({"additions": [FERRY | {"bus": "9"}]}, (), "'ferry' names bus '9'"),
        ({"additions": [FERRY | {"like_bus": "9"}]}, (), "'ferry' names bus '9'"),
        ({"additions": [FERRY | {"like_bus": "3"}]}, (), "bus 3, whose load is all zero"),
        ({"additions": [FERRY | {"like_bus": "1", "kind": "pv"}]}, (), "generation is all zero"),
        ({"additions": [FERRY | {"like_bus": "1", "profile": "a"}]}, (), "both like_bus and profile"),
        ({"additions": [FERRY | {"kw": -5}]}, (), 'kind = "generation"'),
        ({"additions": [FERRY | {"kwh": 5}]}, (), "'ferry': unknown key kwh"),
        ({"additions": [{"name": "ferry"}]}, (), "missing keys year, bus, kind, kw"),
        ({"additions": [FERRY | {"futures": ["hihg"]}]}, TWO, "future 'hihg'. Did you mean 'high'"),
        ({"additions": [FERRY | {"futures": "high"}]}, (), r"under \[\[futures\]\]"),
        ({"additions": [FERRY | {"profile": "a"}]}, (), "profile 'a', which growth.profiles lacks"),
        ({"additions": [FERRY | {"profile": "a"}], "profiles": {"a": [0, 0]}}, (), "a is all zero"),
        ({"additions": [FERRY | {"profile": "a"}], "profiles": {"a": [1] * 23}}, (), "23 values"),
        ({"additions": [FERRY | {"profile": "a"}], "profiles": {"a": {"winter": [1]}}}, (), "'summer'"),
        ({"additions": [FERRY | {"profile": "a"}], "profiles": {"a": {"wnter": [1]}}}, (), "'wnter'"),
        ({"profiles": {"a": [1, -1]}}, (), "kind gives the sign"),
    ],
)
def test_bad_input_is_refused(growth, futures, message):
    with pytest.raises(InputError, match=message):
        with_growth(study_of(forecast(units())), futures, **growth)


def test_stages_and_futures_count_in_the_check_of_size(monkeypatch):
    study = study_of(forecast(units()))
    study = replace(study, uncertainty=replace(study.uncertainty, scenarios=100_000))
    monkeypatch.setattr("essplan.model.limits.machine_memory", lambda: 5e8)
    futures = [TWO[0], TWO[1] | {"growth": {"load_per_year": 0.02}}]
    with_growth(study, futures)  # Its low future has today's days throughout: three sets in all.
    with pytest.raises(InputError, match=r"4 stages of all futures.*0\.6 GB"):
        with_growth(study, futures, load_per_year=0.01)


def test_an_addition_that_the_grid_cannot_carry_is_named():
    study = with_growth(study_of(forecast(units())), TWO, additions=[FERRY | {"kw": 1e5, "futures": "high"}])
    with pytest.raises(InputError, match=r"year 4 of future 'high'.*addition 'ferry'"):
        essplan.plan(study, workers=1)


STUDY = """
model = "one_cost"
grid = { file = "lines.csv", nominal_kv = 10, slack_bus = "0", min_voltage_pu = 0.9, max_voltage_pu = 1.1 }
prosumption = { scenarios = "days.csv", days_per_year = { any = 365 } }
economics = { years = 10, imbalance_per_mwh = 0, losses_per_mwh = 50, unserved_per_mwh = 10000 }
growth = { additions = "new.csv", profiles = "shapes.csv" }
[[futures]]
name = "low"
[[futures]]
name = "high"
probability = 0.3
"""
FILES = {
    "study.toml": STUDY,
    "lines.csv": "from_bus,to_bus,r_ohm,x_ohm,b_us,max_a\n0,1,0.3,0.2,0,100\n",
    "days.csv": "day_type,scenario,probability,time,bus,p_kw,q_kvar\n"
    "any,1,1,00:00,1,100,0\nany,1,1,12:00,1,200,0\n",
    "new.csv": "Name;Year;Bus;Kind;kW;Count;Profile;Futures\n"
    "cars;2;1;Load;3,7;20;night;\nferry;7;1;load;900;;;high\n",
    "shapes.csv": "profile,time,value\nnight,00:00,1\nnight,12:00,0.25\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_additions_and_profiles_are_read_from_tables(folder):
    study = essplan.load_study(folder)
    assert grown(study, 7, "low").prosumption.p_kw.ravel().tolist() == [174, 218.5]
    assert grown(study, 7, "high").prosumption.p_kw.ravel().tolist() == [1074, 1118.5]
    assert study.settings()["growth"]["stage_years"] == [0, 2, 5, 7]
    own = essplan.load_study(folder, {"growth.additions": None, "futures.high.growth.additions": "new.csv"})
    assert [len(outlook.growth.additions) for outlook in study_outlooks(own)] == [0, 2]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("new.csv", "cars;2;", "cars;2,5;", "row 2, addition 'cars': year must be a whole number"),
        ("new.csv", "load;900", "laod;900", "row 3.*Did you mean 'load'"),
        ("shapes.csv", "0.25", "-1", "row 3, column 'value'.*negative"),
        ("shapes.csv", "night,12", "nihgt,12", "missing for profile"),
        ("shapes.csv", "12:00", "00:00", "row 3 repeats row 2"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(InputError, match=message):
        essplan.load_study(folder)


def test_an_entry_is_changed_by_its_name(folder):
    changes = {"growth.additions": [FERRY | {"bus": "1"}], "growth.additions.ferry.year": 4}
    study = essplan.load_study(folder, changes | {"futures.high.probability": 0.6})
    assert [outlook.probability for outlook in study_outlooks(study)] == [0.4, 0.6]
    assert study.growth.additions[0].year == 4
    with pytest.raises(InputError, match=r"no entry named 'hihg'\. Did you mean 'high'"):
        essplan.load_study(folder, {"futures.hihg.probability": 0.6})
    with pytest.raises(InputError, match=r"names the file new\.csv"):
        essplan.load_study(folder, {"growth.additions.ferry.year": 4})


@pytest.mark.parametrize(("make", "days"), [(forecast, 2), (history, 70)])
def test_added_generation_follows_the_inverters_rules(make, days):
    loads = make(np.full((days, STEPS, 1), 50.0), ("1",), ("load",))
    plant = Addition(name="plant", year=5, bus="3", kind="generation", kw=1000)
    study = study_of(
        loads,
        growth=essplan.Growth(additions=[plant]),
        inverters=essplan.Inverters(control="cos_phi", power_factor=0.8, max_share=0.75),
    )
    drawn = []
    for case in prepare_stages(study, 1):
        drawn.append(LocalControls.of(case.study, case.sets.full).injections(case.sets.planning))
    assert drawn[0].inverters is None
    np.testing.assert_allclose(drawn[1].p_kw[..., 1], -750)
    np.testing.assert_allclose(drawn[1].inverters.fixed_kvar, 750 * np.tan(np.arccos(0.9)))
