"""Each kind of claim in the summary, held to the figures of a real plan or to arithmetic by hand."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import essplan
from essplan.report.charts.catalogue import CHARTS

YEARS = 10
STORAGE = essplan.Storage(
    candidates=["2"], max_power_kva=3000, max_energy_kwh=9000, min_hours=0.25, min_soe=0, max_soe=1,
    initial_soe=0.5, cost_per_site=1000, cost_per_kva=50, cost_per_kwh=400,
)  # fmt: skip
CABLE = essplan.Reinforcement(line_cost_per_km=50_000)


def study(p_kw, *, ohm=0.01 + 0.01j, max_a=100 / 3**0.5, prices=None, **tables):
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
        **tables,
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
    assert re.findall(r'<section id="(\w+)">\s*<div', board) == ["feeder", "loading", "voltage"]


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
    (price,) = stated(cabled(), "Below about # per MWh, curtailing more would cost less.")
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
    (worth,) = stated(result, "turned down is worth at most # a year")
    assert worth == pytest.approx(result.business_case.flexibility_worth_per_kw_year, rel=5e-3, abs=1e-3)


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


def test_the_village_changes_a_tap_now_and_builds_later():
    result = essplan.plan(
        essplan.example_study({"uncertainty.scenarios": 5, "validation.scenarios": 0}, name="village")
    )
    assert [(job.year, job.kind) for job in result.jobs] == [(0, "tap"), (10, "transformer")]
    assert words(result).startswith("Change a tap now, and build a new transformer in year 10.")
