"""One decision for several futures, against closed forms and against trying every first step."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from future_studies import STORAGE, cineldi_study, ferry_study, forked_study, study_of, with_growth

import essplan
from essplan import Future
from essplan.cli import run
from essplan.planning.one_cost.futures import FutureRivals
from essplan.planning.one_cost.planner import Planner

TIGHT = {"workers": 1, "gap": 1e-6}


def bought(result):
    return {(one.name, one.year, one.future) for one in result.reinforcements}


@pytest.mark.parametrize(
    ("chance", "cost", "regrets"), [(0.3, 135_259, (0, 67_529)), (0.7, 150_000, (50_000, 0))]
)
def test_wait_or_build(shared, chance, cost, regrets):
    chances = {"futures.low.probability": 1 - chance, "futures.high.probability": chance}
    result = essplan.plan(essplan.load_study(shared / "cases/futures/wait_or_build", chances), workers=1)
    assert result.status == "optimal"
    assert result.with_storage.investment_cost == pytest.approx(cost, abs=1)
    assert [one.regret for one in result.futures] == pytest.approx(regrets, abs=300)  # Losses differ too.
    assert result.worth_of_waiting == pytest.approx(150_000 - cost, abs=300)
    (safest,) = [step for step in result.first_steps if step.has_least_worst_regret]
    assert [one.cost for one in safest.reinforcements] == [150_000]


def every_plan(study):
    """The total cost by first step, future and second step. Each grid is priced alone, with no stages."""
    economics, days, life = study.economics, study.prosumption, study.reinforcement.life_years
    rows = {row.name: row for row in study.reinforcement.options}
    grids = list(product(*([None, f"small {at}", f"large {at}"] for at in range(2))))
    (ferry,) = study.growth.additions

    @cache
    def yearly_cost(names, factor, ferry_kw):
        lines = list(study.grid.lines)
        for at, row in enumerate(map(rows.get, names)):
            if row:
                lines[at] = replace(lines[at], r_ohm=row.r_ohm, x_ohm=row.x_ohm, max_a=row.max_a)
        one_year = replace(economics, years=1, discount_rate=0)
        then = replace(days, p_kw=factor * days.p_kw + [0, ferry_kw])
        plain = study_of(then, grid=replace(study.grid, lines=lines), economics=one_year)
        return essplan.evaluate(plain, [], workers=1).with_storage.total_cost

    def price(name, year):
        left = 0 if life is None else 1 - (10 - year) / life
        return rows[name].cost * (1.05**-year - left * 1.05**-10)

    def running(names, future, years):
        rate = future.growth["load_per_year"]
        ferry_kw = ferry.kw * (future.name in ferry.futures and years[0] >= ferry.year)
        cost = yearly_cost(names, (1 + rate) ** years[-1], ferry_kw)
        return sum(cost / 1.05 ** (year + 1) for year in years)

    return {
        (first, future.name, second): sum(price(name, 0) for name in first if name)
        + sum(price(new, 4) for old, new in zip(first, second, strict=True) if new != old)
        + running(first, future, range(4))
        + running(second, future, range(4, 10))
        for first, second in product(grids, grids)
        if all(new or not old for old, new in zip(first, second, strict=True))
        for future in study.futures
    }


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 100))]
)
def test_the_plan_equals_trying_every_first_step(seed):
    study = forked_study(seed)
    costs, chance = every_plan(study), {future.name: future.probability for future in study.futures}
    after = {}
    for (first, name, _), cost in costs.items():
        after[first, name] = min(cost, after.get((first, name), np.inf))
    least = min(sum(p * after[first, name] for name, p in chance.items()) for first, _ in after)
    fixed = min(sum(p * costs[a, name, b] for name, p in chance.items()) for a, _, b in costs)
    best = {name: min(cost for (_, own), cost in after.items() if own == name) for name in chance}

    result = essplan.plan(study, **TIGHT)
    assert result.status == "optimal"
    assert result.with_storage.total_cost == pytest.approx(least, rel=1e-4)
    assert result.fixed_plan.total_cost == pytest.approx(fixed, rel=1e-4)
    assert {one.name: one.best_cost for one in result.futures} == pytest.approx(best, rel=1e-4)
    assert sum(row.present_value for row in result.business_case.cash_flow) == pytest.approx(least, rel=1e-4)
    for step in result.first_steps:
        names = {one.name[-1]: one.name for one in step.reinforcements}
        first = names.get("0"), names.get("1")
        assert step.total_costs == pytest.approx({name: after[first, name] for name in chance}, rel=1e-4)


def test_one_future_equals_none_and_two_equal_futures_equal_one():
    study = replace(forked_study(1), storage=STORAGE)
    growth = {"load_per_year": 0.04}
    none = essplan.plan(with_growth(study, **growth, stage_years=[0, 4]), **TIGHT)
    assert any(one.year for one in (*none.storage, *none.reinforcements))
    for chances in ([1], [0.3, 0.7]):
        futures = [Future(name=str(chance), probability=chance, growth=growth) for chance in chances]
        result = essplan.plan(with_growth(study, futures, stage_years=[0, 4]), **TIGHT)
        assert result.with_storage.total_cost == pytest.approx(none.with_storage.total_cost, rel=1e-5)
        assert {one[:2] for one in bought(result)} == {one[:2] for one in bought(none)}
        for amount in (result.worth_of_waiting, *(one.regret for one in result.futures)):
            assert amount == pytest.approx(0, abs=1e-5 * none.with_storage.total_cost)


@pytest.mark.parametrize(
    "seed", [2, 7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 18))]
)
def test_the_expected_cost_lies_between_foresight_and_any_fixed_first_step(seed):
    offer = essplan.FlexibilityOffer(bus="2", max_kw=100, price_per_mwh=60, fee_per_kw_year=20)
    study = replace(forked_study(seed), storage=STORAGE, flexibility=[offer])
    result = essplan.plan(study, workers=1)
    cost, foresight = result.with_storage.total_cost, 0.0
    for future, outcome in zip(study.futures, result.futures, strict=True):
        additions = [replace(one, futures=()) for one in study.growth.additions if future.name in one.futures]
        alone = with_growth(study, **future.growth, additions=additions, stage_years=[0, 4])
        best = essplan.plan(alone, workers=1).with_storage.total_cost
        assert outcome.best_cost == pytest.approx(best, rel=3e-3)
        foresight += future.probability * best
    assert cost == pytest.approx(sum(one.probability * one.total_cost for one in result.futures), rel=1e-9)
    assert foresight <= 1.002 * cost
    for batteries, options in ([], []), ([essplan.Battery("2", 200, 900)], ["small 0"]), ([], ["large 1"]):
        held = essplan.evaluate(study, batteries, reinforcements=options, workers=1)
        assert [one for one in held.storage if not one.year] == batteries
        assert [one.name for one in held.reinforcements if not one.year] == options
        assert cost <= 1.002 * held.with_storage.total_cost
    again = essplan.evaluate(study, result.storage, reinforcements=result.reinforcements, workers=1)
    assert again.with_storage.total_cost == pytest.approx(cost, rel=1e-3)


def test_a_battery_that_cannot_serve_every_future_alone_still_lets_the_cable_wait():
    study = replace(forked_study(0), storage=STORAGE)
    result = essplan.plan(study, workers=1)
    waiting = essplan.evaluate(study, [essplan.Battery("2", 300, 1800)], workers=1)
    assert result.with_storage.total_cost <= waiting.with_storage.total_cost
    assert result.storage[0].year == 0 and all(one.year for one in result.reinforcements)


@pytest.fixture(scope="module")
def ferry_plan():
    return essplan.plan(ferry_study(), workers=1)


def test_a_result_with_futures_is_saved_whole(ferry_plan, tmp_path):
    essplan.save_result(ferry_plan, tmp_path)
    loaded = essplan.load_result(tmp_path)
    for key in ("futures", "first_steps", "fixed_plan", "triggers", "reinforcements", "first_breach"):
        assert getattr(loaded, key) == getattr(ferry_plan, key)
    for saved, days in zip(loaded.stage_schedules, ferry_plan.stage_schedules, strict=True):
        assert (saved.future, saved.year, saved.end_year) == (days.future, days.year, days.end_year)
        np.testing.assert_array_equal(saved.connection_kw, days.connection_kw)
    assert (tmp_path / "connection.csv").read_text().startswith("year,future,")
    assert str(loaded) == str(ferry_plan)


def test_the_replay_weighs_each_future_by_its_probability(ferry_plan):
    assert ferry_plan.validation.imported_mwh_per_year == pytest.approx(
        ferry_plan.with_storage.imported_mwh_per_year, rel=0.01
    )


def test_the_summary_says_what_follows_and_when(ferry_plan):
    text, (ferry, none) = " ".join(str(ferry_plan).split()), ferry_plan.futures
    assert {one.future for one in ferry_plan.reinforcements} == {ferry.name}
    assert f"If “none” comes (75%): nothing more; {none.total_cost:,.0f} in all, no regret." in text
    assert f"Waiting to see is worth {ferry_plan.worth_of_waiting:,.0f}" in text
    due = min(one.peak_kw for one in ferry_plan.triggers)
    assert f"falls due at a peak import of {due:,.0f} kW" in text and "That comes with “ferry”." in text


def test_a_stop_during_the_comparisons_keeps_the_plan_and_claims_no_regret(ferry_plan, monkeypatch):
    compare = FutureRivals.compare

    def stopped(self, *arguments, **keywords):
        self._watch.end_now()
        return compare(self, *arguments, **keywords)

    monkeypatch.setattr(FutureRivals, "compare", stopped)
    result = essplan.plan(ferry_study(), workers=1)
    assert result.reinforcements == ferry_plan.reinforcements
    assert [(one.total_cost, one.regret) for one in result.futures] == [
        (one.total_cost, None) for one in ferry_plan.futures
    ]
    assert (result.first_steps, result.worth_of_waiting) == ((), None)
    assert "futures_unfinished" in {one.code for one in result.warnings}
    assert "regret" not in str(result)


def test_progress_shows_only_the_plans_own_costs(ferry_plan):
    seen = []
    essplan.plan(ferry_study(), workers=1, progress=seen.append)
    assert min(one.upper_bound or np.inf for one in seen) >= 0.999 * ferry_plan.with_storage.total_cost


def test_a_rival_that_beats_the_search_becomes_its_start(ferry_plan, monkeypatch):
    best_plan = Planner.best_plan

    def dear_at_first(self, starts=(), *, with_alternatives=True):
        if starts or not with_alternatives:
            return best_plan(self, starts, with_alternatives=with_alternatives)
        return self.evaluate((), [essplan.BuiltOption(name=f"large {at}", cost=0) for at in range(2)])

    monkeypatch.setattr(Planner, "best_plan", dear_at_first)
    assert essplan.plan(ferry_study(), workers=1).reinforcements == ferry_plan.reinforcements


def test_a_probability_and_an_addition_can_be_swept():
    study = replace(ferry_study(), validation=essplan.Validation(scenarios=0))
    changes = [{"futures.ferry, large.probability": 0.9, "growth.additions.ferry.kw": 950}]
    (row,) = essplan.sweep(study, changes, workers=1)
    by_hand = replace(
        study,
        futures=[replace(study.futures[0], probability=0.9), study.futures[1]],
        growth=replace(study.growth, additions=[replace(study.growth.additions[0], kw=950)]),
    )
    assert row["total_cost"] == pytest.approx(essplan.plan(by_hand, workers=1).with_storage.total_cost)


def test_a_first_step_that_leaves_no_plan_is_refused():
    study = forked_study(0)
    poor = replace(study, economics=replace(study.economics, budget=1000))
    with pytest.raises(essplan.InputError, match=r"past economics\.budget"):
        essplan.evaluate(poor, [], reinforcements=["small 0"], workers=1)
    firm = replace(study, economics=replace(study.economics, unserved_per_mwh="never"))
    with pytest.raises(essplan.InfeasibleError, match="With this first step held"):
        essplan.evaluate(firm, [], workers=1)


def test_the_command_prices_waiting(shared, tmp_path):
    study = shared / "cases/futures/wait_or_build/study.toml"
    assert run(["evaluate", str(study), "--out", str(tmp_path), "--no-report", "--workers", "1"]) == 0
    result = essplan.load_result(tmp_path)
    assert (result.kind, result.lower_bound, result.worth_of_waiting) == ("evaluation", None, None)
    assert bought(result) == {("small", 5, "low"), ("large", 5, "high")}


@pytest.mark.slow
def test_nothing_is_built_for_a_ferry_before_it_is_known(shared):
    result = essplan.plan(cineldi_study(shared))
    assert (result.status, result.storage) == ("optimal", ())
    without, ferry = ({one[:2] for one in bought(result) if one[2] in (None, f.name)} for f in result.futures)
    assert {one for one in ferry if one[1] < 7} == {one for one in without if one[1] < 7} != set()
    assert len(ferry) > len(without) and min(year for _, year in ferry) == 3
    assert result.worth_of_waiting > 0
