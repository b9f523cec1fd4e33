"""Whole units, trenches, jobs, contracts and prices by bus, against closed forms and brute force."""

from dataclasses import replace
from itertools import product

import pytest
from lateral_studies import ideal_study, storage_at
from small_study import evening_peak_study

import essplan
from essplan import Battery, Growth, Reinforcement
from essplan.model.flexibility import FlexibilityOffer
from essplan.planning.one_cost import settings

PEAK_MWH = 10 * 365 * 6 / 1000  # of 1 kW in one of four steps, over the horizon


@pytest.fixture(params=["as_shipped", "on_estimates"], autouse=True)
def either_search(request, monkeypatch):
    if request.param == "on_estimates":
        monkeypatch.setattr(settings, "SPARE_WORK", 0)


def planned(study):
    result = essplan.plan(study, workers=1)
    assert result.status == "optimal"
    return result


def total(result):
    return result.with_storage.total_cost


def evening(*peak_kw):
    return [[100] * len(peak_kw)] * 3 + [peak_kw]


def test_whole_units_are_the_best_of_every_count():
    study = evening_peak_study()
    study = replace(study, storage=replace(study.storage, unit_kva=160, unit_kwh=700))

    def units(counts):
        return [
            Battery(bus, 160 * count, 700 * count) for bus, count in zip("23", counts, strict=True) if count
        ]

    costs = {
        counts: total(essplan.evaluate(study, units(counts), workers=1))
        for counts in product(range(4), repeat=2)
    }
    result = planned(study)
    sizes = {one.bus: one.power_kva for one in result.storage}
    counts = tuple(round(sizes.get(bus, 0) / 160) for bus in "23")
    assert sorted(result.storage, key=lambda one: one.bus) == units(counts) != []
    assert max(total(result), costs[counts]) <= 1.002 * min(costs.values())


@pytest.mark.parametrize(("over_kw", "count"), [(90.3, 2), (170, 4)])
def test_a_unit_is_bought_only_if_it_saves_its_price(over_kw, count):
    """A unit gives 45 kW for six hours, at 65,000. Shedding costs 219,000 a kW."""
    storage = storage_at([1], unit_kva=50, unit_kwh=300)
    study = ideal_study(evening(1000 + over_kw), [1000], storage=storage)
    (battery,) = planned(replace(study, economics=replace(study.economics, unserved_per_mwh=5000))).storage
    assert (battery.power_kva, battery.energy_kwh) == (50 * count, 300 * count)


@pytest.mark.parametrize(("per_job", "lines", "jobs"), [(1000, 2, 2), (60_000, 3, 1)])
def test_a_dear_job_joins_two_runs_of_cable(per_job, lines, jobs):
    """The middle line needs no copy. The last needs two, in one trench."""
    offer = Reinforcement(line_cost_per_km=5000, trench_cost_per_km=20_000, cost_per_job=per_job)
    result = planned(
        ideal_study(evening(0, 0, 1100), [1000, 2000, 400], parents=[0, 1, 2], reinforcement=offer)
    )
    assert (len(result.reinforcements), len(result.jobs)) == (lines, jobs)
    price = 2 * (5000 * (lines + 1) + 20_000 * lines) + per_job * jobs
    assert total(result) == pytest.approx(price, rel=1e-3)
    assert sum(job.cost for job in result.jobs) == pytest.approx(price)


@pytest.mark.parametrize("trench", [100, 20_000])
def test_a_dear_trench_is_dug_once_for_the_copies_of_two_stages(trench):
    offer = Reinforcement(line_cost_per_km=5000, trench_cost_per_km=trench)
    growth = Growth(load_per_year=0.06, stage_years=[0, 5])
    study = ideal_study(
        evening(1400), [1000], economics={"discount_rate": 0.05}, reinforcement=offer, growth=growth
    )
    at_once, in_turn = 2 * (2 * 5000 + trench), 2 * (5000 + trench) * (1 + 1.05**-5)
    result = planned(study)
    assert [one.year for one in result.reinforcements] == ([0] if at_once < in_turn else [0, 5])
    assert result.with_storage.investment_cost == pytest.approx(min(at_once, in_turn))


@pytest.mark.parametrize(("max_kw", "fee", "kw"), [(200, 20, 80), (50, 20, 50), (200, 30_000, 0)])
def test_a_contract_covers_the_overload_while_it_is_cheaper_than_shedding(max_kw, fee, kw):
    offer = FlexibilityOffer(bus="1", max_kw=max_kw, price_per_mwh=250, fee_per_kw_year=fee)
    result = planned(ideal_study(evening(1080), [1000], flexibility=[offer]))
    assert sum(one.kw for one in result.flexibility) == pytest.approx(kw, abs=0.2)
    assert total(result) == pytest.approx(
        kw * (10 * fee + 250 * PEAK_MWH) + (80 - kw) * 10_000 * PEAK_MWH, rel=2e-3
    )


@pytest.mark.parametrize(("key", "sign"), [("unserved_per_mwh", 1), ("curtailment_per_mwh", -1)])
@pytest.mark.parametrize(("first", "cost"), [(1000, 50 * 1000 + 30 * 4000), ("never", 80 * 4000)])
def test_the_cheapest_bus_is_cut_first(key, sign, first, cost):
    prices = {key: {"1": first, "2": 4000, "default": 9000}}
    study = ideal_study(
        evening(sign * 50, sign * 530, sign * 500), [1000] * 3, parents=[0, 1, 1], economics=prices
    )
    assert total(planned(study)) == pytest.approx(cost * PEAK_MWH, rel=2e-3)


def test_load_that_may_never_be_shed_gets_storage_at_any_price():
    study = ideal_study(evening(1080), [1000], economics={"unserved_per_mwh": "never"})
    with pytest.raises(essplan.InfeasibleError, match="of its rating"):
        essplan.plan(study, workers=1)
    result = planned(replace(study, storage=storage_at([1], cost_per_kwh=1e5)))
    assert (result.do_nothing, result.with_storage.unserved_mwh_per_year) == (None, 0)
    assert result.storage[0].energy_kwh == pytest.approx(80 * 6 / 0.9, rel=2e-3)
