"""The draws have the distribution that the settings state, whatever runs them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from essplan import Forecast, InputError, Uncertainty, example_study, generate_scenarios
from essplan._core import scenarios as kernels
from essplan.scenarios.prepare import fresh_scenarios, prepare_scenarios

KINDS = ("load", "load", "load", "pv", "pv", "generation", "generation")
SIGMA = np.array([0.1, 0.1, 0.1, 0.2, 0.2, 0.05, 0.05])
SIGN = np.array([1, 1, 1, -1, -1, -1, -1])
COUNT = 20_000
NOISE = 4.5 / np.sqrt(COUNT)  # of a mean or a correlation
UNCERTAINTY = Uncertainty(
    load_sigma=0.1,
    pv_sigma=0.2,
    generation_sigma=0.05,
    bus_correlation=0.3,
    correlation_hours=4,
    scenarios=150,
)


def forecast(steps=8, day_types=("a",), bus="1234567"):
    p_kw = np.broadcast_to(100.0 + np.arange(steps * 7).reshape(steps, 7), (len(day_types), steps, 7))
    return Forecast(p_kw, p_kw / 3, tuple(bus), KINDS, day_types)


def normals(steps=8, **changes):
    """The z of each unit, [scenario, step, unit]."""
    drawn = generate_scenarios(forecast(steps), replace(UNCERTAINTY, scenarios=COUNT, **changes))
    return (SIGN * drawn.p_kw / forecast(steps).p_kw - 1) / SIGMA


def test_philox_is_numpys():
    for key, counter in np.random.default_rng(0).integers(1, 2**63, (20, 2, 4), np.uint64):
        before = counter - np.array([1, 0, 0, 0], np.uint64)  # NumPy counts first.
        expected = np.random.Philox(key=key[:2], counter=before).random_raw(4)
        assert kernels.philox(key[:2].tolist(), counter.tolist()) == expected.tolist()


def test_every_step_is_standard_normal():
    z = normals(steps=5)
    assert abs(z.mean(axis=0)).max() < NOISE
    assert abs(z.std(axis=0) - 1).max() < NOISE
    assert stats.kstest(z[:, :, [0, 5]], "norm", axis=0).pvalue.min() > 1e-3
    assert abs(np.mean(z[1:] * z[:-1], axis=0)).max() < NOISE


@pytest.mark.parametrize(("correlation", "hours"), [(0.0, 0.0), (0.3, 4.0), (1.0, 12.0)])
def test_correlation_between_units_and_in_time(correlation, hours):
    z = normals(bus_correlation=correlation, correlation_hours=hours)
    units = np.zeros((7, 7))
    units[:3, :3], units[3:5, 3:5] = correlation, 1.0
    np.fill_diagonal(units, 1.0)
    steps = (np.exp(-3 / hours) if hours else 0.0) ** abs(np.arange(8) - np.arange(8)[:, None])
    np.testing.assert_allclose(np.corrcoef(z.reshape(COUNT, -1).T), np.kron(steps, units), atol=NOISE)


def test_factors_stop_at_zero_and_scale_reactive_power_alike():
    drawn = generate_scenarios(forecast(), replace(UNCERTAINTY, load_sigma=1.0, scenarios=COUNT))
    assert (SIGN * drawn.p_kw).min() == 0
    assert np.mean(drawn.p_kw[:, :, :3] == 0) == pytest.approx(stats.norm.cdf(-1), abs=0.005)
    np.testing.assert_allclose(drawn.q_kvar, drawn.p_kw / 3)


def test_units_at_one_bus_add_up_and_keep_their_own_errors():
    drawn = generate_scenarios(forecast(bus="1111111"), replace(UNCERTAINTY, scenarios=COUNT))
    scale = forecast().p_kw[0, 0] * SIGMA
    loads = 0.3 * scale[:3].sum() ** 2 + 0.7 * np.sum(scale[:3] ** 2)
    deviation = np.sqrt(loads + scale[3:5].sum() ** 2 + np.sum(scale[5:] ** 2))
    assert drawn.p_kw[:, 0, 0].std() == pytest.approx(deviation, rel=NOISE)
    assert drawn.p_kw[:, 0, 0].mean() == pytest.approx(forecast().p_kw[0, 0] @ SIGN, abs=NOISE * deviation)


def test_draws_depend_on_the_seed_and_names_alone():
    both = forecast(day_types=("a", "b"))
    drawn = generate_scenarios(both, UNCERTAINTY).p_kw
    for workers in (2, 7):
        np.testing.assert_array_equal(generate_scenarios(both, UNCERTAINTY, workers=workers).p_kw, drawn)
    backwards = Forecast(
        both.p_kw[:1, :, ::-1], both.q_kvar[:1, :, ::-1], both.bus[::-1], KINDS[::-1], ("b",)
    )
    fewer = generate_scenarios(backwards, replace(UNCERTAINTY, scenarios=9)).p_kw
    np.testing.assert_array_equal(fewer[:, :, ::-1], drawn[150:159])
    assert not np.isin(drawn[:150], drawn[150:]).any()
    assert not np.isin(generate_scenarios(both, replace(UNCERTAINTY, seed=1)).p_kw, drawn).any()


def test_the_replay_gets_days_that_were_not_planned_on():
    study = example_study({"uncertainty.scenarios": 20, "validation.scenarios": 10})
    fresh = list(fresh_scenarios(study))
    assert [days.day_type for days in fresh] == [(name,) * 10 for name in study.days_per_year]
    planned = prepare_scenarios(study).full.p_kw.sum(axis=2)
    assert not any(np.isin(days.p_kw.sum(axis=2), planned).any() for days in fresh)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="workers must be at least 1"):
        generate_scenarios(forecast(), UNCERTAINTY, workers=0)
    with pytest.raises(InputError, match="uncertainty must be of type Uncertainty"):
        generate_scenarios(forecast(), {})
    with pytest.raises(InputError, match="past the limit"):
        generate_scenarios(forecast(day_types=("a", "b")), replace(UNCERTAINTY, scenarios=10**6))
