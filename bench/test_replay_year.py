"""A SimBench year in the one-cost model: dated prices against daily ones, and a compiled controller."""

from dataclasses import replace
from time import perf_counter

import numba
import numpy as np
import pytest

import essplan

DATES = np.arange("2016-01-01", "2017-01-01", dtype="datetime64[D]")


def made_up_prices():
    """[day, hour]: two peaks, a dip at noon that follows the sun, a level that drifts, and noise."""
    random, hour, day = np.random.default_rng(0), np.arange(24), np.arange(len(DATES))[:, None]

    def bump(at, width):
        return np.exp(-(((hour - at) / width) ** 2))

    level = 80 + np.convolve(random.normal(0, 12, len(DATES)), 0.8 ** np.arange(20))[: len(DATES), None]
    sun = (1 - np.cos(2 * np.pi * day / 366)) * random.uniform(0.2, 1, day.shape)
    peaks = (30 * bump(8, 2) + 60 * bump(19, 2.5)) * random.uniform(0.4, 1.6, day.shape)
    return level + peaks - 60 * sun * bump(13, 3) + random.normal(0, 6, (len(DATES), 24))


@pytest.fixture(scope="module")
def village(shared):
    """With storage that is cheap enough to trade."""
    changes = {"economics.imbalance_per_mwh": 30, "storage.cost_per_kva": 80, "storage.cost_per_kwh": 120}
    changes |= {"reinforcement": None, "growth": None, "storage.max_sites": 2}
    return essplan.load_study(shared / "cases/wires/simbench_village/study.toml", changes)


def priced(study, prices):
    return replace(study, economics=replace(study.economics, energy_prices=prices))


@pytest.mark.whole
@pytest.mark.benchmark(group="a SimBench year with dated prices, planned and replayed")
def test_dated_prices(benchmark, village):
    daily = priced(village, {"default": made_up_prices().mean(axis=0)})
    dated = priced(village, essplan.DatedPrices(DATES, made_up_prices()))
    daily_seconds = min(essplan.plan(daily, workers=2).seconds["total"] for _ in range(2))
    result = benchmark.pedantic(essplan.plan, [dated], {"workers": 2})
    benchmark.extra_info.update(times_daily=result.seconds["total"] / daily_seconds, most_times_daily=2)
    assert result.status == "optimal" and result.storage and result.validation.days > 350


def trade(seen):
    """Charges in the day's cheapest quarter of the range of prices, and discharges in the dearest."""
    p_kw = np.zeros_like(seen.energy_kwh)
    for day in range(len(p_kw)):
        prices = seen.price_per_mwh[day]
        place = (prices[seen.step] - prices.min()) / (prices.max() - prices.min())
        for battery in range(p_kw.shape[1]):
            if place < 0.25:
                p_kw[day, battery] = seen.max_p_kw[day, battery]
            elif place > 0.75:
                p_kw[day, battery] = seen.min_p_kw[day, battery]
    return p_kw


@pytest.mark.benchmark(group="replay of a SimBench year with a user's controller")
@pytest.mark.parametrize("language", ["python", "numba"])
def test_own_controller(benchmark, village, monkeypatch, language):
    """Only the replay is timed, after a first run that compiles."""
    from essplan.validation import replay as module

    calls, replay = [], module.replay
    monkeypatch.setattr(
        module, "replay", lambda *given, **more: calls.append((given, more)) or replay(*given, **more)
    )
    study = priced(village, essplan.DatedPrices(DATES, made_up_prices()))
    controller = numba.njit(trade) if language == "numba" else trade
    battery = essplan.Battery(study.candidates[3], 100, 250)
    essplan.evaluate(study, [battery], controller=trade, workers=1)
    ((given, more),) = calls
    began = perf_counter()
    expected, _ = replay(*given, **more | {"controller": controller})
    first_seconds = perf_counter() - began
    in_python, _ = replay(*given, **more)
    benchmark.pedantic(replay, given, more | {"controller": controller}, rounds=3)
    benchmark.extra_info.update(role="ours" if language == "numba" else "peer")
    if language == "numba":
        benchmark.extra_info.update(target=1, first_seconds=first_seconds)
    assert expected.discharged_mwh_per_year > 10
    assert expected.total_cost == pytest.approx(in_python.total_cost)
