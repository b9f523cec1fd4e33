"""Contracts, units of storage, prices by bus, and a study without storage."""

import json
from dataclasses import replace
from math import inf

import pytest
from made_up_result import made_up_one_cost_result
from small_study import FILES, write_study

import essplan
from essplan import Battery, Contract, InputError, Job, Unserved
from essplan.assessment.size_limits import outside_limits
from essplan.cli.description import description
from essplan.model.study import relief_prices
from essplan.sweeps.variants import variants

OFFER = {"bus": 3, "max_kw": 70, "price_per_mwh": 250}
UNIT = {"storage.unit_kva": 120, "storage.unit_kwh": 240}


def load(folder, keys):
    return essplan.load_study(write_study(folder), {"model": "one_cost"} | keys)


def test_a_study_may_offer_no_storage(tmp_path):
    study = load(tmp_path, {"storage": None})
    assert (study.candidates, study.warnings) == ((), ())
    assert "storage" not in study.settings()
    assert "none on offer" in description(study)
    assert variants(study)({"economics.years": 3}).candidates == ()
    with pytest.raises(InputError, match=r"no table \[storage\]"):
        essplan.evaluate(study, [Battery("2", 10, 10)])


def test_a_battery_has_a_whole_number_of_units(tmp_path):
    study = load(tmp_path, UNIT | {"storage.min_energy_kwh": {"default": 0, "3": 480}})
    assert [study.storage.at(bus).unit_counts for bus in "23"] == [range(1, 5), range(2, 5)]
    (warning,) = outside_limits(study.storage, [Battery(2, 240, 480), Battery(3, 240, 720)])
    assert "bus 3 breaks storage.unit_kwh" in warning


@pytest.mark.parametrize(
    ("unserved", "curtailment", "wanted"),
    [
        ("never", None, ([inf] * 3, [inf] * 3)),
        ({"3": "never", "default": 900}, 0, ([900, 900, inf], [0, 0, 0])),
        ({"2": 500, "3": 700}, {"2": "never"}, ([inf, 500, 700], [inf, inf, 700])),
    ],
)
def test_prices_by_bus(tmp_path, unserved, curtailment, wanted):
    keys = {"economics.unserved_per_mwh": unserved, "economics.curtailment_per_mwh": curtailment}
    study = load(tmp_path, {key: value for key, value in keys.items() if value is not None})
    assert tuple(prices.tolist() for prices in relief_prices(study)) == wanted
    assert (
        json.loads(json.dumps(study.settings(), allow_nan=False))["economics"]["unserved_per_mwh"] == unserved
    )
    assert "The study is valid" in description(study)


def test_offers_of_flexibility_are_read_and_swept(tmp_path):
    path = write_study(tmp_path)
    offer = "[[flexibility]]\nbus = 3\nmax_kw = 70\nprice_per_mwh = 250\n"
    path.write_text(f'model = "one_cost"\n{FILES["study.toml"]}{offer}')
    study = essplan.load_study(path)
    assert study.flexibility == (essplan.FlexibilityOffer(**OFFER),)
    for changed in (variants(path), variants(study)):
        assert changed({"economics.years": 3}).flexibility == study.flexibility
        assert changed({"flexibility": [OFFER | {"max_kw": 5}]}).flexibility[0].max_kw == 5
        assert changed({"flexibility": None}).flexibility == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flexibility": OFFER}, "in double brackets"),
        ({"flexibility": [OFFER, OFFER]}, "names one bus twice"),
        ({"flexibility": [OFFER | {"bus": 9}]}, "flexibility names unknown bus '9'"),
        ({"flexibility": [OFFER | {"max_kw": 0}]}, "max_kw of the offer at bus 3 must be above 0"),
        ({"flexibility": [{"bus": 3}]}, "Missing keys: flexibility.max_kw"),
        ({"flexibility": [OFFER], "model": "two_block"}, "flexibility has no effect in the two-block"),
        ({"storage": None, "model": "two_block"}, r"\[storage\] is missing"),
        ({"storage.unit_kva": 100}, "Give both"),
        (UNIT | {"model": "two_block"}, "unit_kva has no effect in the two-block"),
        (UNIT | {"storage.min_hours": 3}, "lasts less than storage.min_hours"),
        (UNIT | {"storage.max_power_kva": 100}, "no whole number of units"),
        ({"economics.unserved_per_mwh": "Never"}, 'must be a price or "never"'),
        ({"economics.unserved_per_mwh": {"2": 5}}, "no price for bus '3'"),
        ({"economics.curtailment_per_mwh.9": 5}, "names unknown bus '9'"),
        ({"economics.unserved_per_mwh": "never", "model": "two_block"}, "one number in the two-block"),
    ],
)
def test_bad_input(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, keys)


def test_contracts_jobs_and_futures_are_saved(tmp_path):
    result = made_up_one_cost_result(stage_years=(0, 5))
    first, last = result.stage_schedules
    row = Unserved(
        day_type=last.day_type[0], scenario=last.scenario[0], time="00:00", bus="2", p_kw=3.0, q_kvar=1.0
    )
    low, high = replace(last, future="=low"), replace(last, future="high, fast", turned_down=(row,))
    job = Job(year=5, future="=low", kind="line", place="here", equipment="that", cost=1.0, options=("a",))
    fields = {
        "flexibility": (Contract("2", 3.0, 5, "high, fast"),),
        "jobs": (job,),
        "storage": (Battery("2", 1, 2, 5, "=low"),),
        "lower_bound": 7.0,
    }
    essplan.save_result(replace(result, earlier_schedules=(first, low), schedules=high, **fields), tmp_path)
    found = essplan.load_result(tmp_path)
    assert {name: getattr(found, name) for name in fields} == fields
    stages = [(one.future, one.turned_down, one.unserved) for one in found.stage_schedules]
    assert stages == [(one.future, one.turned_down, one.unserved) for one in (first, low, high)]
    assert (
        (tmp_path / "flexibility.csv").read_text().startswith("year,future,day_type,scenario,time,bus,p_kw")
    )
