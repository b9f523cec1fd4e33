"""Each kind of claim in the summary, held to the figures of a real plan or to arithmetic by hand."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from future_studies import forked_study
from small_area import small_area
from staged_result import staged_result

import essplan
from essplan.report import tables
from essplan.report.charts.catalogue import CHARTS

YEARS = 10
STORAGE = essplan.Storage(
    candidates=["2"], max_power_kva=3000, max_energy_kwh=9000, min_hours=0.25, min_soe=0, max_soe=1,
    initial_soe=0.5, cost_per_site=1000, cost_per_kva=50, cost_per_kwh=400,
)  # fmt: skip
CABLE = essplan.Reinforcement(line_cost_per_km=50_000)


def study(p_kw, *, ohm=0.01 + 0.01j, max_a=100 / 3**0.5, prices=None, **keys):
    """One line of 2 km, rated 1,000 kVA, and a day of four steps at its far end."""
    line = essplan.Line("1", "2", ohm.real, ohm.imag, max_a=max_a, length_km=2)
    p_kw = np.array(p_kw, float).reshape(1, 4, 1)
    return essplan.Study(
        model="one_cost",
        grid=essplan.Grid(
            lines=[line], nominal_kv=10, slack_bus="1", min_voltage_pu=0.95, max_voltage_pu=1.05
        ),
        prosumption=essplan.Scenarios(p_kw, 0 * p_kw, ["2"], ["any"], [1]),
        days_per_year={"any": 365},
        economics=essplan.Economics(
            **{"years": YEARS, "imbalance_per_mwh": 0, "losses_per_mwh": 50, "unserved_per_mwh": 5000}
            | (prices or {})
        ),
        **keys,
    )


SUNNY = [0, -300, -1200, 0]  # 200 kW too much for 6 hours: 438 MWh a year


@cache
def curtailing():
    return essplan.plan(study(SUNNY, prices={"curtailment_per_mwh": 10}, reinforcement=CABLE))


@cache
def cabled():
    return essplan.plan(study(SUNNY, reinforcement=CABLE, storage=STORAGE))


def words(result):
    return " ".join(str(result).split())


def stated(result, pattern):
    """The numbers that stand where the pattern has #."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?[\d,]*\.?\d+)"), words(result))
    assert found, words(result)
    return [float(one.replace(",", "")) for one in found.groups()]


def page(result, folder):
    essplan.write_report(result, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_a_healthy_grid_hears_of_no_schedule_and_sees_no_idle_chart(tmp_path):
    result = essplan.plan(study([100, 300, 500, 200], storage=STORAGE))
    assert stated(
        result,
        "Nothing. No limit of the grid is broken on the days planned on. "
        "With nothing built, the highest loading is #%",
    ) == [50]
    board = page(result, tmp_path).partition('id="appendix"')[0].partition("</style>")[2]
    assert not re.search("schedule|dispatch|imbalance", words(result) + board, re.IGNORECASE)
    assert re.findall(r'<section id="(\w+)">\s*<div', board) == ["feeder", "voltage"]  # one line: one bar
    assert [row.text for row in CHARTS["loading"].draw(result).panels[0].rows] == ["50%"]


def test_curtailing_is_a_measure_with_a_place_an_amount_and_a_price():
    result = curtailing()
    assert stated(result, "Build nothing, and curtail # MWh of generation a year.") == [438]
    assert stated(result, "curtails # MWh of generation a year, at # per MWh.") == [438, 10]
    assert stated(result, "All of it is at bus 2: up to # kW, and #% of what it would export.") == [200, 13.3]
    assert "needs remote control" in words(result)


def test_no_figure_shows_an_overload_as_cured_by_curtailing():
    result = curtailing()
    assert result.planned.max_loading_percent == pytest.approx(100, abs=0.02)
    feeder, loading = (CHARTS[name].draw(result) for name in ("feeder", "loading"))
    assert "Overloaded" in [mark.name for mark in feeder.panels[-1].marks]
    assert "only by curtailing generation" in feeder.reading
    assert loading.panels[0].rows[0].text == "120% → 120%, cut to 100%"


def test_a_battery_counts_as_a_cure_and_the_cuts_beside_it_do_not():
    given = study(SUNNY, prices={"curtailment_per_mwh": 1000}, storage=STORAGE)
    result = essplan.evaluate(given, [essplan.Battery("2", 50, 2000)])
    assert result.grid.uncut.max_loading_percent[1] == pytest.approx(115, abs=0.1)


def test_the_saving_is_against_the_next_best_and_names_the_default_that_it_rests_on():
    result = cabled()
    rival, total = result.alternatives.storage_only.total_cost, result.planned.total_cost
    assert total < rival < result.do_nothing.total_cost
    assert stated(result, "it costs # less than storage alone, the next best.") == [round(rival - total)]
    (curtailed,) = stated(result, "Curtailment, at 5,000 per MWh, makes up # of the cost of doing nothing")
    assert curtailed == pytest.approx(438 * 5000 * YEARS, rel=2e-3)
    assert "economics.curtailment_per_mwh is not set" in words(result)
    assert "is not set" not in words(curtailing())


def test_the_price_at_which_curtailing_wins_is_where_the_plan_turns():
    (price,) = stated(cabled(), "below about # per MWh this plan costs more than doing nothing.")
    for share, builds in ((0.97, False), (1.03, True)):
        given = study(SUNNY, prices={"curtailment_per_mwh": share * price}, reinforcement=CABLE)
        assert bool(essplan.plan(given).reinforcements) == builds


def test_works_are_jobs_with_their_length_and_add_up():
    result = cabled()
    assert words(result).startswith("Build 2 km of line.")
    assert "2 km of line (1 × 58 A like the present one, in parallel) from bus 1 to bus 2." in words(result)
    works = result.table("works")
    assert works[["kind", "length_km", "cost"]].values.tolist() == [["line", 2, 100_000]]
    assert result.appraisal.purchase_cost == 100_000


def test_each_kind_of_broken_limit_is_named():
    result = essplan.plan(study([1100, 0, -1300, 0], ohm=5 + 1j))
    before = result.without_storage
    assert stated(result, "line 1-2 reaches #% of its rating") == [round(before.max_loading_percent)]
    assert stated(result, "bus 2 rises to # pu") == [round(before.max_voltage_pu, 4)]
    assert stated(result, "bus 2 falls to # pu") == [round(before.min_voltage_pu, 4)]


@pytest.mark.parametrize(("ohm", "max_a", "is_reactive"), [(4 + 12j, 999, True), (0.01 + 0.01j, 70, False)])
def test_a_battery_that_is_bought_for_its_reactive_power_is_called_so(ohm, max_a, is_reactive):
    result = essplan.plan(study([300, 1300, 300, 300], ohm=ohm, max_a=max_a, storage=STORAGE))
    assert result.storage
    assert ("serves mainly with reactive power" in words(result)) == is_reactive


def test_reactive_power_against_one_limit_proves_nothing_where_another_breaks_too():
    result = essplan.plan(study([300, 1300, 300, 300], ohm=4 + 12j, max_a=999, storage=STORAGE))
    p_kw = result.schedules.p_kw.copy()
    p_kw[0, 3] = -result.storage[0].power_kva
    result = replace(result, schedules=replace(result.schedules, p_kw=p_kw))
    assert "in the hardest step" in words(result)
    overloaded = replace(result.grid, max_loading_without_storage_percent=np.array([0, 120.0]))
    assert "reactive" not in words(replace(result, grid=overloaded))


def test_contracts_alone_are_priced_and_so_is_a_kw_of_flexibility():
    offer = essplan.FlexibilityOffer(bus="2", max_kw=300, price_per_mwh=100)
    result = essplan.plan(study([0, 1100, 0, 0], reinforcement=CABLE, flexibility=[offer]))
    (alone,) = stated(result, "against # for contracts alone")
    assert alone == round(result.alternatives.settings_only.total_cost)
    assert alone == pytest.approx(100 * 6 * 365 / 1000 * 100 * YEARS, rel=0.01)
    (worth,) = stated(result, "would beat this plan below # per kW and year")
    assert worth == pytest.approx(result.business_case.flexibility_worth_per_kw_year, rel=5e-3, abs=1e-3)


def test_the_price_at_which_contracts_win_is_where_the_plan_turns():
    given = study([0, 1100, 0, 0], reinforcement=CABLE)
    (worth,) = stated(essplan.plan(given), "would beat this plan below # per kW and year")
    for share, builds in ((0.97, False), (1.03, True)):
        offer = essplan.FlexibilityOffer(bus="2", max_kw=300, price_per_mwh=0, fee_per_kw_year=share * worth)
        assert bool(essplan.plan(replace(given, flexibility=[offer])).reinforcements) == builds


def test_shedding_is_told_once_with_its_place_amount_and_price():
    result = essplan.plan(study([0, 1100, 0, 0]))
    assert stated(result, "sheds # MWh of load a year, at # per MWh.") == [219, 5000]
    assert "sheds_load" in [one.code for one in result.warnings] and "Warning" not in words(result)


def test_the_hours_and_the_year_of_the_first_breach():
    growth = essplan.Growth(load_per_year=0.05, stage_years=[0, 5])
    given = study([0, 800, 0, 0], prices={"discount_rate": 0.05}, reinforcement=CABLE, growth=growth)
    result = essplan.plan(given)
    assert stated(result, "is overloaded from year #.") == [5]  # 800 kW × 1.05⁵ = 1,021 kW
    assert stated(result, "reaches #% of its rating, and is past its limit for # hours") == [102, 6 * 365]
    assert stated(result, "Within 10 years it comes to #%") == [124]
    (peak, today) = stated(
        result, "2 km of line from bus 1 to bus 2 falls due at a peak import of # kW (today #)"
    )
    assert (peak, today) == (pytest.approx(1000, abs=25), 800)

    head, *rows = tables.cash_flow(result)
    columns = {name: [float(row[at].replace(",", "")) for row in rows] for at, name in enumerate(head) if at}
    assert list(columns)[-2:] == ["Present value", "Doing nothing"]
    assert sum(columns["Present value"]) == pytest.approx(result.planned.total_cost, abs=len(rows))
    assert sum(columns["Wires"]) == 100_000


def test_figures_and_tables_show_the_stage_before_the_cable():
    growth = essplan.Growth(load_per_year=0.01, stage_years=[0, 5])
    given = study([0, 1100, 0, 0], reinforcement=CABLE, growth=growth, storage=STORAGE)
    result = essplan.evaluate(given, [essplan.Battery("2", 50, 700)], reinforcements={"line 1-2 +1": 5})
    last = result.schedules
    result = replace(result, schedules=replace(last, energy_kwh=np.full_like(last.energy_kwh, 350)))
    assert CHARTS["state_of_energy"].draw(result).reading.startswith("This shows year 4.")
    head, row = tables.unserved(result)
    assert (row[head.index("Stage from year")], row[head.index("Time")]) == ("0", "06:00")
    assert float(row[head.index("kW")]) == pytest.approx(1100 * 1.01**4 - 1050, abs=0.5)


def test_the_replay_is_quoted_as_it_was_measured():
    quick = {"uncertainty.scenarios": 8, "reduction.count": 4, "validation.scenarios": 4}
    result = essplan.plan(essplan.example_study(quick))
    replay, idle = result.replay, result.without_storage
    costs = stated(result, "the total cost comes to # EUR, against # EUR planned")
    assert costs == [round(replay.total_cost), round(result.planned.total_cost)]
    errors = [
        *stated(result, "misses its day-ahead schedule by # MWh"),
        *stated(result, "is then missed by # MWh"),
        *stated(result, "The replay misses the schedule by # MWh"),
    ]
    measured = [one.dispatch_error_mwh_per_year for one in (idle, result.planned, replay)]
    assert errors == pytest.approx(measured, rel=5e-3)
    assert stated(result, "on # unseen days") == [12]
    saved_a_year = (idle.total_cost - result.planned.total_cost + result.planned.investment_cost) / 15
    (payback,) = stated(result, "pays back in # years")
    assert payback == pytest.approx(result.planned.investment_cost / saved_a_year, abs=0.05)


def test_a_narrowed_limit_is_given_in_full_and_the_replay_is_not_held_to_it():
    result = staged_result()
    at = result.grid.bus.index("3")
    own = result.grid.upper_limit_pu[at]
    breach = replace(result.first_breach, limit="max_voltage", place="bus 3", value=1.2, allowed=own - 0.0075)
    replay = replace(result.replay, tap_operations_per_year={result.grid.branch[1]: 9.0})
    result = replace(result, first_breach=breach, validation=replay)
    assert stated(result, "The limit of # pu is the bus's own # pu") == pytest.approx([own - 0.0075, own])
    assert "held to the buses' own voltage limits" in words(result)
    assert "keeps 0.0075 pu clear of the voltage limits drawn" in CHARTS["voltage"].draw(result).reading


def test_many_deferrals_are_told_as_the_money_spent_on_wires():
    result = staged_result()
    (one,) = result.business_case.deferrals
    many = tuple(replace(one, year=year) for year in range(1, 6))
    result = replace(result, business_case=replace(result.business_case, deferrals=many))
    spent = [
        sum(each.cost for each in plan.reinforcements) for plan in (result, result.alternatives.wires_only)
    ]
    assert stated(result, "spends # EUR on wires and settings, against # EUR without") == spent
    assert "Storage defers" not in words(result)


def test_futures_are_quoted_with_their_costs_and_regrets():
    result = essplan.plan(forked_study(0), workers=1)
    best = {
        one.name: min(step.total_costs[one.name] for step in result.first_steps) for one in result.futures
    }
    for one in result.futures:
        told = re.search(rf"If “{one.name}” comes \(([\d.]+)%\).*?; ([\d,]+) \D*([\d,]*)\.", words(result))
        share, cost, regret = (float(part.replace(",", "") or 0) for part in told.groups())
        assert (share, cost) == (pytest.approx(100 * one.probability, abs=0.05), round(one.total_cost))
        assert regret == pytest.approx(cost - best[one.name], abs=1)

    mine = replace(result, kind="evaluation")
    other = min(step.expected_cost for step in result.first_steps[1:])
    assert stated(mine, "It is expected to cost # less than starting") == [
        round(other - result.planned.total_cost)
    ]
    assert "no other was tried" not in words(mine)


def test_a_stopped_plan_of_wires_does_not_deny_that_one_was_found():
    text = words(replace(cabled(), status="unfinished", alternatives=None))
    assert "wires alone" not in text and "No other kind of plan was priced" in text


def test_an_alternative_that_breaks_a_constraint_is_not_the_next_best():
    result = cabled()
    barred = replace(result.alternatives.storage_only, unmet=("the budget",))
    text = words(replace(result, alternatives=replace(result.alternatives, storage_only=barred)))
    assert "less than doing nothing." in text and "storage alone, which is not allowed: the budget" in text


@pytest.mark.parametrize("status", ["optimal", "unfinished"])
def test_a_distance_from_the_best_comes_only_from_the_lower_bound(status):
    result = replace(cabled(), status=status, gap=0.001, heuristics=("Estimates were used.",))
    bounded = replace(result, lower_bound=result.planned.total_cost - 5000)
    assert re.search(r"Another plan (can cost at most|may cost up to) 5,000 \(5%\) less", words(bounded))
    assert "Another plan" not in words(replace(result, lower_bound=None))
    assert ("0.1%" in words(bounded)) == ("own estimate" in words(bounded)) == (status == "optimal")


def test_a_run_that_is_stopped_without_a_plan_states_no_cost(tmp_path):
    result = cabled()
    grid = replace(result.grid, max_loading_percent=result.grid.max_loading_without_storage_percent)
    plain = result.without_storage
    stopped = replace(result, status="unfinished", reinforcements=(), jobs=(), grid=grid, with_storage=plain)
    for text in (words(stopped), page(stopped, tmp_path)):
        assert "No plan that keeps the limits was found" in text
        assert not re.search(f"Total cost|less than|{plain.total_cost:,.0f}<", text)


def test_taps_are_advised_only_where_they_were_not_on_offer():
    result = essplan.plan(study([0, 900, 0, 0], ohm=8 + 1j, reinforcement=CABLE))
    assert result.jobs and "tap_change_cost" not in words(result)  # It has no transformer.
    branch = tuple(name.replace("line", "trafo") for name in result.grid.branch)
    result = replace(result, grid=replace(result.grid, branch=branch))
    assert "Set reinforcement.tap_change_cost" in words(result)
    offered = {**result.settings, "reinforcement": {"tap_change_cost": 0}}
    assert "tap_change_cost" not in words(replace(result, settings=offered))


def test_an_areas_words_add_up_its_feeders():
    result = essplan.area(small_area(), workers=1)
    feeders, works, buses = (result.table(name) for name in ("feeders", "works", "buses"))
    over = feeders.hours_over_limits > 0
    assert stated(result, "# of # feeders break a limit today.") == [over.sum(), len(feeders)]
    assert stated(result, "# plans spend # EUR") == [feeders.cost.count(), works.cost.sum()]
    overloaded = (feeders.transformer_loading_percent > 100).sum()
    assert stated(result, "transformer overload in # feeders") == [overloaded]
    assert works.kind.tolist() == ["transformer"] and "The works are a new transformer." in words(result)
    (curtailed,) = stated(result, "The plans also curtail # MWh")
    assert curtailed == pytest.approx(feeders.curtailed_mwh_per_year.sum(), rel=5e-3)
    (room,) = stated(result, "half of the buses can take # kW of new load or more")
    assert room == pytest.approx(buses.load_headroom_kw.quantile(0.5, interpolation="lower"), rel=5e-3)


def test_the_village_changes_a_tap_now_and_builds_later():
    result = essplan.plan(
        essplan.example_study({"uncertainty.scenarios": 5, "validation.scenarios": 0}, name="village")
    )
    assert [(job.year, job.kind) for job in result.jobs] == [(0, "tap"), (10, "transformer")]
    assert words(result).startswith("Change a tap now, and build a new transformer in year 10.")
