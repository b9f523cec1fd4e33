from datetime import date, timedelta

import numpy as np
import pytest

from essplan import Economics, InputError, Scenarios
from essplan.model.dated_prices import DatedPrices
from essplan.scenarios.prices import step_prices

DATES = [date(2024, 3, 1) + timedelta(day) for day in range(3)]
PRICES = DatedPrices(DATES, [[10, 30, 50, 70], [1, 2, np.nan, 4], [-5, 5, 100, 0]])


def economics(**keys):
    return Economics(
        **{"years": 1, "imbalance_per_mwh": 7, "losses_per_mwh": 60, "unserved_per_mwh": 900} | keys
    )


def days(*names, steps=2):
    zeros = np.zeros((len(names), steps, 1))
    return Scenarios(zeros, zeros, ["1"], list("ab")[: len(names)], [1] * len(names), names)


def test_each_day_has_its_own_dates_prices():
    found = step_prices(economics(energy_prices=PRICES), days("2024-03-03", "2024-03-01"))
    assert found.energy.tolist() == [[0, 50], [20, 60]]
    assert found.imbalance.tolist() == found.surplus.tolist() == [[7, 7], [7, 7]]


def test_a_step_that_straddles_two_prices_pays_each_for_its_time():
    found = step_prices(economics(energy_prices=PRICES), days("2024-03-01", steps=3))
    assert found.energy[0] == pytest.approx([(3 * 10 + 30) / 4, 40, (50 + 3 * 70) / 4])


def test_prices_by_day_type():
    given = economics(energy_prices={"a": [1, 2], "default": [3]}, surplus_per_mwh={"a": 4, "b": 5})
    found = step_prices(given, days("1", "1"))
    assert (found.energy.tolist(), found.surplus.tolist()) == ([[1, 2], [3, 3]], [[4, 4], [5, 5]])


@pytest.mark.parametrize(
    ("name", "words"), [("2024-03-02", "days: 2024-03-02"), ("2023-03-01", "2023-03-01"), ("1", "no dates")]
)
def test_a_day_without_prices_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        step_prices(economics(energy_prices=PRICES), days(name))


def test_a_negative_imbalance_price_is_refused():
    with pytest.raises(InputError, match="imbalance_per_mwh is -5 on 2024-03-03"):
        economics(imbalance_per_mwh=PRICES)
