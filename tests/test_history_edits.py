"""A history that a program edits is what is planned on."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from made_up_history import load_history_study

import essplan
from essplan.scenarios.growth import grown

DATES = np.arange("2023-05-01", "2023-07-01", dtype="datetime64[D]")
READINGS = np.random.default_rng(0).uniform(100, 400, (len(DATES), 6, 2))
ARRAYS = ("p_kw", "q_kvar", "forecast_p_kw", "forecast_q_kvar")
BY_STEP = np.arange(1.0, 7)[:, None]


def history(p_kw=READINGS, q_kvar=0.3 * READINGS, bus=("2", "3")):
    return essplan.history_from_days(DATES, p_kw, bus, q_kvar=q_kvar)


def assert_same(found, right, keys=ARRAYS):
    for one, other in ((found, right), (found.held_out, right.held_out)):
        assert one.bus == other.bus
        for key in keys:
            np.testing.assert_allclose(getattr(one, key), getattr(other, key), atol=1e-8)


@pytest.mark.parametrize(
    "edit", [lambda x: 1.5 * x, lambda x: x + 40 * BY_STEP, lambda x: x * [0, 2], lambda x: x * BY_STEP - 7]
)
def test_forecasts_and_held_out_days_follow_the_readings(edit):
    given = pickle.loads(pickle.dumps(history()))
    found = replace(given, p_kw=edit(given.p_kw))
    assert_same(found, history(edit(READINGS)), ("p_kw", "q_kvar", "forecast_p_kw"))
    assert "its forecasts were not" in found.warnings[-1] and "changed in the same way" in found.warnings[-1]


def test_a_bus_may_be_dropped_and_an_edit_edited():
    given = history()
    one = replace(given, p_kw=given.p_kw[..., 1:], q_kvar=given.q_kvar[..., 1:], bus=["3"])
    twice = replace(one, p_kw=2 * one.p_kw, q_kvar=2 * one.q_kvar)
    assert_same(twice, history(2 * READINGS[..., 1:], 0.6 * READINGS[..., 1:], ["3"]))


def test_what_is_given_is_kept():
    given = history()
    found = replace(given, p_kw=given.p_kw.clip(max=300), forecast_p_kw=given.forecast_p_kw.copy())
    np.testing.assert_array_equal(found.forecast_p_kw, given.forecast_p_kw)
    assert found.held_out is given.held_out and "used as they were" in found.warnings[-1]
    assert replace(given, held_out=None).warnings == given.warnings


@pytest.mark.parametrize("key", ["p_kw", "held_out"])
def test_an_edit_survives_growth(tmp_path, key):
    rows = (
        f"{day} {4 * step:02}:00,{a},{b}"
        for day, own in zip(DATES, READINGS, strict=True)
        for step, (a, b) in enumerate(own)
    )
    study = load_history_study(tmp_path, "\n".join(["t,2,3", *rows]))
    given = study.prosumption
    edited = replace(given, **{key: 2 * given.p_kw if key == "p_kw" else None})
    growth = essplan.Growth(load_per_year=0.1)
    later = grown(replace(study, model="one_cost", prosumption=edited, growth=growth), 2).prosumption
    np.testing.assert_allclose(later.p_kw, 1.21 * edited.p_kw)
    np.testing.assert_allclose(later.forecast_p_kw, 1.21 * edited.forecast_p_kw)
    assert (later.held_out is None) == (key == "held_out")
