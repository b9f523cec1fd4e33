"""The words of the first screen."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_result import made_up_result
from small_study import write_study
from staged_result import staged_result

import essplan
from essplan.cli import run
from essplan.model.result import BuiltOption

RESULT, STAGED = made_up_result(), staged_result()


def words(result):
    return " ".join(str(result).split())


def changed(result, part, **changes):
    return replace(result, **{part: replace(getattr(result, part), **changes)})


def test_four_questions_are_answered_in_order():
    text = words(STAGED)
    expected = [
        "Build a reinforcement and 801 kVA / 1,801 kWh of storage at Farm B and Farm C in year 5.",
        "What is wrong Line 2-3 (Farm B to Farm C) is overloaded from year 3.",
        "reaches 104% of its rating, and is past its limit for 12 hours that year.",
        "Within 10 years it comes to 160%.",
        "What to do A battery of 400 kVA / 900 kWh at Farm B (bus 2), ",
        "“cable to 3” in year 5. It costs 550,000 EUR to buy.",
        "What that saves Over 10 years it costs 4,078,800 EUR less than wires alone, the next best.",
        "against 2,900,000 EUR for wires alone and 2,931,200 EUR for doing nothing.",
        "How sure that is ! On unseen days line 2-3 (Farm B to Farm C) reaches 184% of its rating.",
        "broken on 15% of the days. ! Storage is at the study's cap of 400 kVA at Farm B (bus 2).",
        "Storage defers “cable to 3” by 5 years",
        "up to 75,000 EUR a year from year 5 on",
    ]
    assert [part for part in expected if part not in text] == []
    assert sorted(expected, key=text.index) == expected
    assert "keeps every limit" not in text and text.count("tap_pos") == 1


@pytest.mark.parametrize(
    ("result", "headline", "certainty"),
    [
        (made_up_result(sites=0), "Build nothing.", "within 0.005% of the lowest cost."),
        (made_up_result(sites=4), "Build 1,606 kVA / 3,606 kWh of storage at 4 sites.", "within 0.005%"),
        (
            changed(
                replace(RESULT, status="unfinished"), "block2", lower_bound=0.9 * RESULT.block2.objective
            ),
            "Unfinished.",
            "up to 10% less",
        ),
        (
            changed(replace(RESULT, status="unfinished"), "block2", lower_bound=None),
            "Unfinished.",
            "before it knew",
        ),
        (changed(replace(RESULT, kind="evaluation"), "block2", lower_bound=None), "Your choice", "no other"),
        (replace(STAGED, lower_bound=None), "Build", "No bound proves how near"),
        (replace(RESULT, validation=None), "Build", "not tried on unseen days"),
    ],
)
def test_the_words_claim_no_more_than_the_result(result, headline, certainty):
    text = words(result)
    assert text.startswith(headline) and certainty in text
    is_proved = (result.status, result.kind, result.model) == ("optimal", "plan", "two_block")
    assert ("of the lowest cost" in text) == is_proved


def test_a_plan_that_loses_money_says_so_and_promises_no_payback():
    losing = changed(RESULT, "appraisal", net_present_value=-5000)
    assert "but building nothing costs less." in words(losing)
    assert "5,000 more than doing nothing. Its total cost is 821,200, against 816,200" in words(losing)
    forced = words(changed(losing, "grid", max_loading_without_storage_percent=np.r_[0, np.full(11, 120.0)]))
    assert (
        forced.startswith("Build batteries of 400 kVA")
        and "11 lines are overloaded, up to 120% on line 1-2" in forced
    )
    assert "no price on the limits that doing nothing breaks" in forced
    assert "pay" not in forced + words(losing)


@pytest.mark.parametrize(("price", "is_told"), [(900.0, True), (120.0, False)])
def test_the_break_even_price_is_told_only_where_it_explains_building_nothing(price, is_told):
    result = changed(made_up_result(sites=0), "appraisal", break_even_imbalance_per_mwh=price)
    assert (f"first pay at an imbalance price of {price:.0f} per MWh" in words(result)) == is_told


def test_new_storage_gets_no_credit_for_what_exists():
    result = changed(RESULT, "block2", storage=RESULT.block2.storage[:1])
    text = words(changed(result, "appraisal", net_present_value=900))
    assert (
        "900 less than doing nothing. Its total cost is 821,200, against 822,100 with only the storage"
        in text
    )
    assert "30 MWh a year, against 400 MWh without storage" in text


def test_a_voltage_is_named_with_its_limit():
    result = changed(
        STAGED, "first_breach", year=0, limit="min_voltage", place="bus 4", value=0.93, allowed=0.95
    )
    assert "The voltage at Farm D (bus 4) is already too low." in words(result)
    assert (
        "falls to 0.9300 pu, against a limit of 0.95 pu, and is past its limit for 12 hours a year"
        in words(result)
    )


@pytest.mark.parametrize(("hours", "said"), [(0.324, "19 minutes"), (1.0, "1 hour"), (7.33, "7.3 hours")])
def test_a_short_breach_is_told_in_minutes(hours, said):
    assert f"past its limit for {said} that year" in words(
        changed(STAGED, "first_breach", hours_per_year=hours)
    )


def test_a_warning_names_its_bus():
    warning = essplan.Notice("At worst it lacks 7 kW at bus 2, on day type winter.", "inexact", "bus 2")
    result = replace(STAGED, warnings=(warning,))
    assert "7 kW at Farm B (bus 2), on day type winter." in words(result)


@pytest.mark.parametrize("mwh", [0.0, 0.2])
def test_limits_kept_by_shedding_are_not_just_called_kept(mwh):
    text = words(changed(STAGED, "validation", violations=(), unserved_mwh_per_year=mwh))
    assert "keeps every limit" in text and ("only by shedding load" in text) == bool(mwh)


def test_a_spent_budget_is_an_alert():
    for budget, is_spent in ((550_000, True), (560_000, False)):
        result = replace(RESULT, settings=RESULT.settings | {"economics": {"budget": budget}})
        assert ("! The plan spends the whole budget" in words(result)) == is_spent


def test_wires_alone_are_not_called_nothing():
    days = made_up_result(sites=0, day_types=("winter",)).schedules
    days = replace(days, unserved=())
    result = replace(STAGED, storage=(), schedules=days, earlier_schedules=(), business_case=None)
    text = words(replace(result, reinforcements=(BuiltOption(name="line 1-2 +2", cost=1),)))
    assert text.startswith("Build 2 new lines")
    assert "What to do 2 new lines beside line 1-2 (Farm A to Farm B)." in text


def test_many_purchases_keep_their_places_and_years():
    more = [essplan.Battery("2", 10, 20, year=year) for year in (7, 9)]
    text = words(replace(STAGED, storage=(*STAGED.storage, *more)))
    assert (
        "A reinforcement and 801 kVA / 1,801 kWh of storage at Farm B (bus 2) and Farm C (bus 3) "
        "in year 5, then 10 kVA / 20 kWh more storage at Farm B (bus 2) in year 7, then 10 kVA" in text
    )


def test_a_search_without_a_bound_claims_nothing_of_other_sites():
    stopped = changed(replace(RESULT, status="unfinished"), "block2", lower_bound=None)
    with pytest.raises(essplan.InputError, match="stopped before it had compared"):
        essplan.draw(stopped, "sites")


def test_the_command_prints_each_warning_once(tmp_path, capsys):
    options = ["--quiet", "--no-report", "--out", str(tmp_path / "out")]
    assert (
        run(["plan", str(write_study(tmp_path)), "--set", "prosumption.days_per_year.all=300", *options]) == 0
    )
    assert " ".join("".join(capsys.readouterr()).split()).count("adds up to 300") == 1


def test_a_battery_may_go_by_another_name_of_its_bus(tmp_path):
    study = essplan.load_study(write_study(tmp_path))
    study = replace(study, grid=replace(study.grid, aliases={"Village": "3"}))
    essplan.save_result(essplan.evaluate(study, [essplan.Battery("Village", 50, 100)]), tmp_path / "out")
    result = essplan.load_result(tmp_path / "out")
    assert "50 kVA / 100 kWh at Village (bus 3)" in words(result)
    after = essplan.draw(result, "feeder").axes[-1]
    (site,) = (line for line in after.lines if line.get_label() == "New storage")
    assert [label.xy for label in after.texts if label.get_text() == "Village"] == [
        tuple(site.get_xydata()[0])
    ]
