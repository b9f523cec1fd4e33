"""Prices in the layouts that markets publish give each local hour its own."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from made_up_history import write_history_study

from essplan import InputError, load_study
from essplan.io.study_file import named_files
from essplan.sweeps.variants import _changed

ZONE, HOUR = ZoneInfo("Europe/Berlin"), timedelta(hours=1)
FIRST = datetime(2023, 10, 9, tzinfo=ZONE).astimezone(UTC)
INSTANTS = [FIRST + at * HOUR for at in range(28 * 24 + 1)]  # The clocks go back on 29 October.
LOCAL = [instant.astimezone(ZONE) for instant in INSTANTS]
PRICES = np.random.default_rng(0).integers(-40, 1300, len(INSTANTS)) + 0.25
TWICE = 20 * 24 + 2
RIGHT = np.r_[PRICES[:TWICE], PRICES[TWICE : TWICE + 2].mean(), PRICES[TWICE + 2 :]].reshape(28, 24)
BERLIN = {"history.time_zone": ZONE.key}


def lines(header, line):
    return [*header.split("\n"), *(line(t, price) for t, price in zip(LOCAL, PRICES, strict=True))]


def german(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def utc(t):
    return f"{t.astimezone(UTC):%Y-%m-%d %H:%M}"


def load(folder, prices, keys=(), *, stamp=lambda t: f"{t:%Y-%m-%d %H:%M}", name="energy_prices", **form):
    rows = dict.fromkeys(f"{stamp(t)},{100 + t.day + t.hour},{50 + t.day}" for t in LOCAL)
    study = write_history_study(folder, "\n".join(["timestamp,2,3", *rows]))
    (folder / "prices.csv").write_text("\n".join(prices), "utf-8")
    own = {f"tables.{name}.{key}": value for key, value in form.items()}
    return load_study(study, {"model": "one_cost", f"economics.{name}": "prices.csv", **dict(keys), **own})


PLAIN = lines("timestamp,price_per_mwh", lambda t, x: f"{t:%Y-%m-%d %H:%M},{x}")
IN_UTC = lines("time,Price (EUR/MWh)", lambda t, x: f"{utc(t)}Z,{x}")
ZONES = lines(
    "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh];∅ Anrainer DE/LU [€/MWh];Belgien [€/MWh]",
    lambda t, x: f"{t:%d.%m.%Y %H:%M};{t + HOUR:%d.%m.%Y %H:%M};1,00;-;{german(x)}",
)
AREAS = lines("HourUTC;PriceArea;SpotPriceEUR", lambda t, x: f"{utc(t)};DK1;{x}\n{utc(t)};DK2;{x + 1}")
LAYOUTS = {
    "plain": (PLAIN, {}),
    "ranges in market time": (
        lines(
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
            lambda t, x: f'"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}","{x}","EUR"',
        ),
        {},
    ),
    "ranges with their zone": (
        lines(
            "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
            lambda t, x: f"{t:%d/%m/%Y %X (%Z)} - {t + HOUR:%d/%m/%Y %X (%Z)},BZN|AT,1,{x},",
        ),
        {},
    ),
    "a column for each zone": (ZONES, {"column": "Belgien"}),
    "hours, and the unit in the title": (
        lines(
            "Elspot Prices in EUR/MWh;;;\n;Hours;SYS;SE3",
            lambda t, x: f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{t + HOUR:%H};5;{german(x)}",
        ),
        {"column": "SE3"},
    ),
    "delivery in CET": (
        lines(
            "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
            lambda t, x: f"{t:%d.%m.%Y %X};{t + HOUR:%d.%m.%Y %X};{x}",
        ),
        {},
    ),
    "rows for each area": (AREAS, {"area": "DK1", "unit": "EUR/MWh", "time_zone": ZONE.key}),
    "UTC": (IN_UTC, {"time_zone": ZONE.key}),
    "cents": (lines("Zeit,Preis [ct/kWh],Volume (MWh)", lambda t, x: f"{t.isoformat()},{x / 10},7"), {}),
    "signs in the cells": (lines("t,Tarif (EUR/MWh)", lambda t, x: f"{t.isoformat()},€{x}"), {}),
    "money in the cells": (
        lines("MTU (CET),Price [EUR/MWhe]", lambda t, x: f"{t:%d.%m.%Y %H:%M},{x} EUR"),
        {},
    ),
    "dates beside day types": (
        lines("date,day_type,time,price_per_mwh", lambda t, x: f"{t:%Y-%m-%d,a,%H:%M},{x}"),
        {},
    ),
    "per kWh": (lines("t,price_eur_kwh", lambda t, x: f"{t.isoformat()},{x / 1000}"), {}),
    "a column of units": (lines("t,value,unit", lambda t, x: f"{t.isoformat()},{x / 10},øre/kWh"), {}),
    "ends": (
        lines("t,$/MWh", lambda t, x: f"{utc(t.astimezone(UTC) + HOUR)}Z,{x}"),
        {"stamps": "end", "time_zone": ZONE.key},
    ),
}


@pytest.mark.parametrize("keys", [{}, BERLIN], ids=["no zone", "zone"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_prices(tmp_path, layout, keys):
    prices = load(tmp_path, LAYOUTS[layout][0], keys, **LAYOUTS[layout][1]).economics.energy_prices
    assert prices.dates == tuple(dict.fromkeys(t.date() for t in LOCAL))
    np.testing.assert_allclose(prices.per_mwh, RIGHT)


def test_prices_keep_the_clock_of_the_history(tmp_path):
    by_offsets = load(tmp_path, IN_UTC, stamp=datetime.isoformat)
    np.testing.assert_allclose(by_offsets.economics.energy_prices.per_mwh, RIGHT)
    market, form = LAYOUTS["delivery in CET"]
    early = [market[0], "08.10.2023 23:00:00;09.10.2023 00:00:00;7.5", *market[1:]]
    in_finland = load(tmp_path, early, {"history.time_zone": "Europe/Helsinki"}, **form)
    np.testing.assert_allclose(
        in_finland.economics.energy_prices.per_mwh[:28].ravel()[1:], RIGHT.ravel()[:-1]
    )


def test_hours_may_turn_into_quarter_hours(tmp_path):
    quarters = [f"{utc(t + at * HOUR / 4)}Z,{at}" for t in INSTANTS[-48:] for at in range(4)]
    prices = load(tmp_path, [*IN_UTC[:-48], *quarters], BERLIN).economics.energy_prices.per_mwh
    np.testing.assert_allclose(prices[:-2], RIGHT[:-2].repeat(4, axis=1))
    np.testing.assert_allclose(prices[-1], np.tile(range(4), 24))


def test_a_row_for_each_day(tmp_path):
    rows = [f"{LOCAL[24 * at + 5]:%Y-%m-%d},{','.join(map(str, day))}" for at, day in enumerate(RIGHT)]
    header = "date," + ",".join(f"Hour {hour}" for hour in range(1, 25))
    prices = load(tmp_path, ["Prices, EUR/MWh", header, *rows]).economics.energy_prices
    np.testing.assert_allclose(prices.per_mwh, RIGHT)


@pytest.mark.parametrize("name", ["imbalance_per_mwh", "surplus_per_mwh"])
def test_imbalance_prices_may_be_dated(tmp_path, name):
    study = load(tmp_path, lines("t,EUR/MWh", lambda t, x: f"{t.isoformat()},{x + 50}"), name=name)
    np.testing.assert_allclose(getattr(study.economics, name).per_mwh, RIGHT + 50)
    assert tmp_path / "prices.csv" in named_files(tmp_path / "study.toml", study)
    assert getattr(_changed(study, {"economics.years": 3}).economics, name) is getattr(study.economics, name)


@pytest.mark.parametrize(
    ("prices", "form", "message"),
    [
        (ZONES, {}, r"which column holds the prices. Set tables.energy_prices.column to one of 'Deutsch"),
        (ZONES, {"column": "MWh"}, "'MWh' does not name one column"),
        (AREAS, {"unit": "EUR/MWh"}, "name one in tables.energy_prices.area, such as 'DK2'"),
        (AREAS, {"area": "DK3"}, "'DK3', which no row"),
        (["t,price", *PLAIN[1:]], {}, "gives no unit for its prices. Set tables.energy_prices.unit"),
        (["t,Load (MWh)", *PLAIN[1:]], {}, "gives no unit for its prices"),
        (PLAIN, {"unit": "ct/kWh"}, "another unit than tables.energy_prices.unit"),
        (PLAIN, {"unit": "EUR"}, "unit cannot be 'EUR'"),
        (PLAIN, {"time_zone": "berlin"}, "tables.energy_prices.time_zone cannot be 'berlin'"),
        (IN_UTC, {}, "is in UTC, but the history does not say which clock it keeps"),
        ([*PLAIN, "2023-10-12 05:00,1"], {}, r"repeats row 79 for the price.*energy_prices.duplicates"),
        ([*PLAIN[:400], *PLAIN[402:]], {}, "lacks prices on 1 of the history's days: 2023-10-25"),
        (["day_type,time,price_per_mwh", "default,00:00,5"], {"column": "x"}, "column has no effect"),
    ],
)
def test_what_is_not_clear_is_asked(tmp_path, prices, form, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, prices, **form)


def test_another_currency_is_refused(tmp_path):
    load(tmp_path, ZONES, {"economics.currency": "€"}, column="#5")
    with pytest.raises(InputError, match=r"in EUR, but economics\.currency is 'NOK'"):
        load(tmp_path, ZONES, {"economics.currency": "NOK"}, column="#5")
