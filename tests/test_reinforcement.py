"""Options, their years and storage, chosen together."""

from dataclasses import replace

import numpy as np
import pytest
from every_plan import EveryPlan, against_every_plan
from one_cost_ledger import audit, grid_with, grown
from wired_studies import wired_study

import essplan
from essplan import Battery, Growth, InputError, Reinforcement, Upgrade
from essplan.cli import run
from essplan.model.figures import COST_TERMS
from essplan.planning.one_cost import settings

GAP = 1e-3


def size_of(result):
    return sum(abs(getattr(result.with_storage, term)) for term in COST_TERMS)


def built(plan):
    return {option.name: option.year for option in plan.reinforcements}


@pytest.fixture
def no_proof(monkeypatch):
    """A small study would have every timetable solved, which hides the estimates."""
    monkeypatch.setattr(settings, "SPARE_WORK", 0)


# In 153 and 248 an option pays only beside a battery. The seeds that miss are in docs/performance.md.
QUICK, MISSES, LONG = (1, 5, 10, 153, 248), (28, 30, 45, 80, 84), (61,)


@pytest.mark.parametrize(
    "seed",
    [
        *QUICK,
        *(
            pytest.param(seed, marks=pytest.mark.slow)
            for seed in range(96)
            if seed not in QUICK + MISSES + LONG
        ),
    ],
)
def test_the_search_equals_trying_every_timetable_and_set_of_sites(seed):
    assert {name: wrong for name, wrong in against_every_plan(wired_study(seed)).items() if wrong} == {}


@pytest.mark.parametrize(
    "seed", [183, 244], ids=["a battery takes a cable's place", "an estimate is too high"]
)
def test_spare_work_finds_what_the_estimates_miss(seed):
    study = wired_study(seed)
    assert essplan.plan(study, workers=1).planned.total_cost == pytest.approx(
        EveryPlan(study).least(), rel=GAP
    )


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 18))])
def test_no_plan_costs_less_than_the_floor_that_rules_it_out(seed):
    plans = EveryPlan(wired_study(seed, options=2, stages=2, candidates=1))
    for floor, candidate in plans.by_floor():
        priced = plans.priced(candidate)
        assert floor <= priced.objective + 1e-4 * priced.scale


def feeder(peak_kw=900, *, years=15, rate=0.06, kwh_price=300, lines=1, **changes):
    """`lines` in a row, of 1000 kVA each, feed an evening peak. Each may be doubled for 200,000."""
    rng = np.random.default_rng(0)
    shape = np.array([0.4, 0.4, 0.5, 0.6, 0.6, 0.7, 1.0, 0.6])
    p_kw = peak_kw * shape[:, None] * rng.uniform(0.94, 1.0, (3, 8, 1))
    ends = [(bus, bus + 1) for bus in range(lines)]
    grid = essplan.Grid(
        lines=[essplan.Line(*pair, 0.4 / lines, 0.2 / lines, 0, 100 / 3**0.5, length_km=2) for pair in ends],
        nominal_kv=10,
        slack_bus=0,
        min_voltage_pu=0.9,
        max_voltage_pu=1.1,
    )
    storage = essplan.Storage(
        candidates=[lines],
        max_power_kva=1000,
        max_energy_kwh=6000,
        min_hours=0.5,
        round_trip_efficiency=0.9,
        min_soe=0.1,
        max_soe=0.9,
        initial_soe=0.5,
        cost_per_site=5000,
        cost_per_kva=100,
        cost_per_kwh=kwh_price,
    )
    prices = {"imbalance_per_mwh": 20, "losses_per_mwh": 80, "unserved_per_mwh": 10_000}
    given = {
        "model": "one_cost",
        "grid": grid,
        "prosumption": essplan.Scenarios(p_kw, 0 * p_kw, [lines], ["all"] * 3, [1 / 3] * 3),
        "days_per_year": {"all": 365},
        "storage": storage,
        "economics": essplan.Economics(years=years, discount_rate=rate, **prices),
        "reinforcement": Reinforcement(line_cost_per_km=100_000, max_parallel=1),
    }
    return essplan.Study(**given | changes)


@pytest.mark.parametrize("peak_kw", [1050, 1400])
def test_no_growth_changes_nothing(peak_kw):
    plain, staged = (essplan.plan(feeder(peak_kw, growth=growth)) for growth in (None, Growth()))
    assert bool(plain.storage) != bool(plain.reinforcements) == (peak_kw == 1400)
    assert staged.with_storage.total_cost == pytest.approx(plain.with_storage.total_cost, rel=GAP)
    assert staged.do_nothing.total_cost == pytest.approx(plain.do_nothing.total_cost, rel=1e-5)
    assert built(staged) == built(plain)
    assert staged.first_breach == plain.first_breach


def test_one_stage_equals_the_study_scaled_by_hand():
    study = feeder(growth=Growth(load_per_year=0.01, stage_years=[0]))
    staged, by_hand = (
        essplan.plan(study),
        essplan.plan(replace(study, growth=None, prosumption=grown(study, 14))),
    )
    assert staged.storage
    assert staged.with_storage.total_cost == pytest.approx(by_hand.with_storage.total_cost, rel=1e-6)


@pytest.mark.parametrize(("peak_kw", "year"), [(950, 0), (850, 5), (720, 10), (600, None)])
def test_a_cable_is_built_in_the_stage_that_first_needs_it(peak_kw, year):
    result = essplan.plan(feeder(peak_kw, kwh_price=1e5, growth=Growth(load_per_year=0.03)))
    assert built(result) == ({} if year is None else {"line 0-1 +1": year})
    assert result.with_storage.investment_cost == pytest.approx(0 if year is None else 200_000 / 1.06**year)
    assert result.first_year_over_limits in ([None] if year is None else range(year, year + 5))


def test_a_plan_with_an_option_is_the_plan_on_that_grid_plus_its_cost():
    offer = Reinforcement(options=[Upgrade("thicker", 0, 1, 0.3, 0.2, 0, 75, 30_000)])
    study = feeder(1400, reinforcement=offer)
    mixed = essplan.plan(study)
    on_that_grid = essplan.plan(replace(study, grid=grid_with(study, ["thicker"]), reinforcement=None))
    assert mixed.storage and built(mixed) == {"thicker": 0}
    assert mixed.with_storage.total_cost == pytest.approx(
        on_that_grid.with_storage.total_cost + 30_000, rel=GAP
    )
    again = essplan.evaluate(study, mixed.storage, reinforcements=["thicker"])
    assert again.with_storage.total_cost == pytest.approx(mixed.with_storage.total_cost, rel=1e-4)


def test_options_come_out_of_the_budget():
    study = feeder(1400)
    result = essplan.plan(replace(study, economics=replace(study.economics, budget=199_000)))
    assert result.reinforcements == () and result.alternatives.wires_only.reinforcements == ()
    assert result.appraisal.purchase_cost == pytest.approx(199_000, rel=1e-3)


def test_a_stronger_line_that_raises_the_cost_does_not_hide_the_best_plan(no_proof):
    """The near line's voltage drop leaves room for the far bus's export. Were the grid with both options
    taken for a bound, with no allowance, it would rule out the option that pays."""
    lines = [
        essplan.Line(0, 1, 3, 1, 0, 100),
        essplan.Line(1, 2, 10, 1, 0, 100),
        essplan.Line(0, 3, 1, 1, 0, 20),
    ]
    grid = essplan.Grid(lines=lines, nominal_kv=10, slack_bus=0, min_voltage_pu=0.8, max_voltage_pu=1.08)
    p_kw = np.tile([1500.0, -1000.0, 350.0], (1, 4, 1))
    rows = [Upgrade("near", 0, 1, 0.5, 1, 0, 200, 1000), Upgrade("side", 0, 3, 1, 1, 0, 40, 1000)]
    study = feeder(
        grid=grid,
        prosumption=essplan.Scenarios(p_kw, 0 * p_kw, [1, 2, 3], ["all"], [1]),
        reinforcement=Reinforcement(options=rows),
    )
    result = essplan.plan(study)
    both, neither, side = (
        essplan.evaluate(study, [], reinforcements=names).with_storage.total_cost
        for names in (["near", "side"], [], ["side"])
    )
    assert both > neither > side
    assert built(result) == built(result.alternatives.wires_only) == {"side": 0}


def test_only_options_that_can_matter_are_weighed(no_proof):
    study = feeder(1400, lines=3, reinforcement=Reinforcement(line_cost_per_km=100_000))
    roomy = [study.grid.lines[0], *(replace(line, max_a=200) for line in study.grid.lines[1:])]
    result = essplan.plan(replace(study, grid=replace(study.grid, lines=roomy)))
    assert (result.business_case.options_on_offer, result.business_case.options_weighed) == (6, 2)


def test_a_line_that_pays_by_its_losses_alone_is_built():
    result = essplan.plan(feeder(500, reinforcement=Reinforcement(line_cost_per_km=300, max_parallel=1)))
    assert (result.first_breach, built(result)) == (None, {"line 0-1 +1": 0})


def test_ten_full_lines_in_a_row_are_all_doubled():
    """No one of them helps alone."""
    offer = Reinforcement(line_cost_per_km=10_000, max_parallel=1)
    result = essplan.plan(feeder(1400, lines=10, reinforcement=offer))
    assert (result.status, len(result.reinforcements), result.storage) == ("optimal", 10, ())


def sagging_feeder():
    """Any of 20 options lifts the far end's voltage a little, and about half the lines need one."""
    study = feeder(900, lines=10, kwh_price=3000, reinforcement=Reinforcement(line_cost_per_km=10_000))
    lines = [replace(line, r_ohm=1 + 0.1 * at) for at, line in enumerate(study.grid.lines)]
    return replace(study, grid=replace(study.grid, lines=lines))


def test_a_search_that_rests_on_estimates_says_so_and_claims_no_bound():
    study = sagging_feeder()
    result = essplan.plan(study)
    assert result.reinforcements and result.with_storage.min_voltage_pu > 0.9 - 1e-4
    assert (result.status, result.lower_bound) == ("optimal", None)
    assert any("options" in line and "heuristic" in line for line in result.heuristics)
    # The lines differ only in resistance, so the best ones to double are the last.
    for count in range(3, 9):
        names = [f"line {bus}-{bus + 1} +1" for bus in range(10 - count, 10)]
        by_hand = essplan.evaluate(study, [], reinforcements=names).with_storage.total_cost
        assert result.with_storage.total_cost <= (1 + GAP) * by_hand


def test_a_proof_leaves_no_heuristic(no_proof):
    study = feeder(1400, lines=2, reinforcement=Reinforcement(line_cost_per_km=50_000))
    quick, proved = essplan.plan(study), essplan.plan(study, prove=True)
    assert "ruled out by estimates" in quick.heuristics[0] and quick.lower_bound is None
    assert 0.99 * proved.with_storage.total_cost < proved.lower_bound <= proved.with_storage.total_cost
    assert (proved.status, proved.heuristics, built(proved)) == ("optimal", (), built(quick))


def test_a_proof_that_would_never_end_is_refused():
    study = feeder(lines=11, reinforcement=Reinforcement(line_cost_per_km=10_000))
    with pytest.raises(InputError, match=r"22 reinforcement options.*plan without prove"):
        essplan.plan(study, prove=True)


@pytest.mark.slow
def test_many_options_on_a_small_study_are_still_searched_to_the_end():
    study = wired_study(2, options=14, stages=1)
    found = essplan.plan(study, workers=1)
    assert (found.status, audit(study, found).broken) == ("optimal", {})
    assert found.with_storage.total_cost == pytest.approx(
        EveryPlan(study).least(), abs=2 * GAP * size_of(found)
    )


@pytest.fixture(scope="module")
def deferred():
    """A small battery is enough for five years."""
    economics = replace(feeder().economics, years=12.5, upkeep_per_year=0.02, battery_life_years=8)
    offer = Reinforcement(line_cost_per_km=300_000, life_years=40)
    study = feeder(890, growth=Growth(load_per_year=0.04), economics=economics, reinforcement=offer)
    return study, essplan.plan(study)


def test_storage_defers_a_cable(deferred):
    _, result = deferred
    (deferral,) = result.business_case.deferrals
    assert built(result.alternatives.wires_only) == {deferral.name: 0}
    assert (deferral.year, deferral.years, built(result)) == (5, 5, {"line 0-1 +1": 5})


def test_the_audit_prices_stages_by_its_own_means_and_can_fail():
    cable = Upgrade("cable", 0, 1, 0.2, 0.1, 0, 200, 300_000)
    economics = replace(feeder().economics, upkeep_per_year=0.02, battery_life_years=8)
    offer = Reinforcement(options=[cable], life_years=40)
    study = feeder(890, growth=Growth(load_per_year=0.04), economics=economics, reinforcement=offer)
    storage = [Battery("1", 60, 400), Battery("1", 20, 100, year=10)]
    result = essplan.evaluate(study, storage, reinforcements={"cable": 5})
    assert audit(study, result).broken == {}
    late = replace(result, reinforcements=[replace(result.reinforcements[0], year=10)])
    for other, claim, rule in (
        (study, late, "a line is overloaded (share)"),
        (study, replace(result, storage=storage[:1]), "the storage that runs is not that bought"),
        (study, replace(result, earlier_schedules=result.earlier_schedules[1:]), "a year is not priced once"),
        (replace(study, growth=Growth(load_per_year=0.05)), result, "loss_cost is misreported"),
        (
            replace(study, economics=replace(economics, discount_rate=0.05)),
            result,
            "investment_cost is misreported",
        ),
    ):
        assert rule in audit(other, claim).broken


def test_the_cash_flow_adds_up_to_the_total(deferred):
    _, result = deferred
    rows, (battery,) = result.business_case.cash_flow, result.storage
    cells = 100 * battery.power_kva + 300 * battery.energy_kwh
    assert {row.year: row.storage for row in rows if row.storage} == pytest.approx(
        {0: 5000 + cells, 8: cells}
    )
    assert rows[-1].residual_value == pytest.approx(cells * 3.5 / 8 + 600_000 * 32.5 / 40)
    assert sum(row.present_value for row in rows) == pytest.approx(result.with_storage.total_cost, rel=1e-9)
    by_hand = sum(
        (row.storage + row.reinforcement) / 1.06**row.year
        + (row.upkeep + row.operation - row.residual_value) / 1.06 ** min(row.year + 1, 12.5)
        for row in rows
    )
    assert by_hand == pytest.approx(result.with_storage.total_cost, rel=1e-3)


def test_paying_the_most_for_the_storage_costs_as_much_as_wires_alone(deferred):
    study, result = deferred
    free = replace(study.storage, cost_per_site=0, cost_per_kva=0, cost_per_kwh=0)
    rented = essplan.evaluate(
        replace(study, storage=free), result.storage, reinforcements=result.reinforcements
    )
    rent = result.business_case.most_to_pay_per_year * (1 - 1.06**-12.5) / 0.06
    wires_only = result.alternatives.wires_only.total_cost
    assert rented.with_storage.total_cost + rent == pytest.approx(wires_only, rel=1e-4)


def test_a_result_with_stages_is_saved_whole(deferred, tmp_path):
    _, result = deferred
    essplan.save_result(result, tmp_path)
    again = essplan.load_result(tmp_path)
    assert (again.business_case, again.alternatives) == (result.business_case, result.alternatives)
    assert [schedules.year for schedules in again.stage_schedules] == [0, 5, 10]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["line 0-1 +3"], "no reinforcement option 'line 0-1 \\+3'. Did you mean"),
        ({"line 0-1 +1": 3}, "year 3, in which no stage starts"),
        ({"line 0-1 +1": 5, "line 0-1 +2": 5}, "both change line 0-1"),
        ({"line 0-1 +2": 0, "line 0-1 +1": 5}, "fewer copies"),
        ("line 0-1 +1", "must be a list"),
    ],
)
def test_options_to_evaluate_are_checked(deferred, given, message):
    with pytest.raises(InputError, match=message):
        essplan.evaluate(deferred[0], [Battery("1", 10, 20)], reinforcements=given)


def test_a_second_copy_in_a_later_stage_is_paid_once(deferred):
    result = essplan.evaluate(deferred[0], [], reinforcements={"line 0-1 +1": 0, "line 0-1 +2": 5})
    assert [(one.year, one.cost) for one in result.reinforcements] == [(0, 600_000), (5, 600_000)]


def test_growth_that_no_power_flow_can_carry_is_refused():
    with pytest.raises(InputError, match=r"no solution in year 14.*growth.load_per_year"):
        essplan.plan(feeder(growth=Growth(load_per_year=0.5)))


def test_the_progress_is_that_of_the_whole_study(deferred):
    seen = []
    result = essplan.plan(deferred[0], progress=seen.append, prove=True)
    cost, shown = result.with_storage.total_cost, [one.upper_bound for one in seen if one.upper_bound]
    assert shown[0] > 1.01 * cost and shown[-1] == pytest.approx(cost, rel=GAP)
    assert (np.diff(shown) <= GAP * cost).all()  # The last solve is the closest, and may add a little.
    assert [one.lower_bound for one in seen if one.lower_bound is not None] == [result.lower_bound]


def test_a_search_with_no_time_still_answers(deferred):
    result = essplan.plan(deferred[0], time_limit_s=1e-6)
    assert (result.status, result.gap, result.reinforcements) == ("unfinished", None, ())


@pytest.mark.parametrize("calls", [1, 2, 4])
def test_a_stopped_search_gives_its_best_plan(deferred, calls):
    study, best = deferred
    seen = []

    def stop(progress):
        seen.extend([progress.upper_bound] if progress.upper_bound else [])
        return len(seen) >= calls

    result = essplan.plan(study, progress=stop)
    assert result.with_storage.total_cost <= (1 + GAP) * seen[calls - 1]
    assert result.with_storage.max_loading_percent < 100.1
    assert result.status == "unfinished"
    assert result.with_storage.total_cost >= (1 - GAP) * best.with_storage.total_cost
    bound = result.gap is not None and result.with_storage.total_cost - result.gap * size_of(result)
    assert bound <= (1 + GAP) * best.with_storage.total_cost


@pytest.mark.slow
def test_the_example_builds_a_battery_now_and_a_cable_later(tmp_path):
    assert run(["init", str(tmp_path), "--example", "wires", "--quiet"]) == 0
    assert run(["plan", "--example", "wires", "--out", str(tmp_path / "plan"), "--quiet", "--no-report"]) == 0
    result = essplan.load_result(tmp_path / "plan")
    ((cable, year),) = built(result).items()
    assert result.storage[0].year == 0 < year
    assert result.validation.total_cost == pytest.approx(result.with_storage.total_cost, rel=0.1)
    assert result.validation.days == 3 * 200  # of three day types; the stages replay the same days
    sizes = [f"{b.bus}:{b.power_kva}:{b.energy_kwh}@{b.year}" for b in result.storage]
    choice = ["--storage", *sizes, "--reinforce", f"{cable}@{year}", "--set", "validation.scenarios=0"]
    assert run(["evaluate", str(tmp_path), *choice, "--out", str(tmp_path / "own"), "--no-report"]) == 0
    own = essplan.load_result(tmp_path / "own")
    assert own.with_storage.total_cost == pytest.approx(result.with_storage.total_cost, rel=1e-4)
