"""Meter exports, written with the standard library's clocks and read back."""

from datetime import UTC, date, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from made_up_history import load_history_study
from meter_exports import read_files, says

from essplan import InputError

HEADER = "timestamp,bus,p_kw"
FIRST = datetime(2023, 1, 2)


@pytest.fixture
def read(tmp_path):
    return partial(read_files, tmp_path)


def stamp(minutes):
    return f"{FIRST + timedelta(minutes=int(minutes)):%Y-%m-%d %H:%M}"


def rows(values, minutes=60, bus=2, start=0):
    return [f"{stamp(start + minutes * index)},{bus},{value}" for index, value in enumerate(values)]


def wave(count):
    return np.round(100 + 50 * np.sin(np.arange(count) ** 2), 2)


CHANGES = [
    ("Europe/Zurich", date(2023, 3, 26)),
    ("Europe/Zurich", date(2023, 10, 29)),
    ("America/New_York", date(2023, 11, 5)),
    ("America/Santiago", date(2023, 9, 3)),  # at midnight
    ("America/Santiago", date(2023, 4, 1)),
    ("Australia/Lord_Howe", date(2023, 4, 2)),  # by half an hour
]
QUARTER = timedelta(minutes=15)
# From a step's start in UTC and the zone, its stamp; and the settings that such stamps need.
STYLES = {
    "local": (lambda t, zone: t.astimezone(zone).replace(tzinfo=None), True, "start"),
    "offsets": (lambda t, zone: t.astimezone(zone), False, "start"),
    "utc": (lambda t, zone: t, True, "start"),
    "local ends": (lambda t, zone: (t + QUARTER).astimezone(zone).replace(tzinfo=None), True, "end"),
    "ends by the old time": (lambda t, zone: t.astimezone(zone).replace(tzinfo=None) + QUARTER, True, "end"),
    "ends with offsets": (lambda t, zone: (t + QUARTER).astimezone(zone), False, "end"),
    "ends with old offsets": (
        lambda t, zone: datetime.fromisoformat(t.astimezone(zone).isoformat()) + QUARTER,
        False,
        "end",
    ),
}


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("zone_name", "day"), CHANGES)
def test_days_of_23_and_25_hours(read, zone_name, day, style, way):
    zone, (written, needs_zone, stamps) = ZoneInfo(zone_name), STYLES[style]
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    first, end = ((midnight + timedelta(days)).astimezone(UTC) for days in (-1, 2))
    starts = [first + index * QUARTER for index in range((end - first) // QUARTER)]
    seen = [[] for _ in range(3 * 96)]
    for start, value in zip(starts, wave(len(starts)), strict=True):
        seen[96 + (start.astimezone(zone) - midnight) // QUARTER].append(value)  # by the wall clock
    shown = [index for index, values in enumerate(seen) if values]
    expected = np.interp(range(len(seen)), shown, [np.mean(seen[index]) for index in shown])

    lines = [f"{written(t, zone).isoformat()},2,{x}" for t, x in zip(starts, wave(len(starts)), strict=True)]
    export = read([HEADER, *lines[::way]], stamps=stamps, time_zone=zone_name if needs_zone else None)
    assert export.days.dates == tuple(day + timedelta(days) for days in (-1, 0, 1))
    np.testing.assert_allclose(export.days.p_kw.ravel(), expected)
    assert says(export, f"The clocks change on {day}") and not says(export, "missing readings")


def test_a_repeated_hour_without_a_zone_is_asked_about(read):
    hours = [0, 1, 2, 2, *range(3, 24)]
    lines = [HEADER, *(f"2023-10-29 {hour:02}:00,2,{index}" for index, hour in enumerate(hours))]
    for settings in ({}, {"duplicates": "last"}):
        with pytest.raises(InputError, match=r"row 5.*repeats row 4.*set history\.time_zone"):
            read(lines, **settings)


def test_a_skipped_hour_may_have_an_empty_row_but_no_reading(read):
    lines = [HEADER, *(f"2023-03-26 {hour:02}:00,2,{hour}" for hour in range(24))]
    with pytest.raises(InputError, match=r"row 4.*does not exist in Europe/Zurich"):
        read(lines, time_zone="Europe/Zurich")
    lines[3] = "2023-03-26 02:00,2,"
    assert read(lines, time_zone="Europe/Zurich").days.p_kw.ravel().tolist() == list(range(24))


def test_hours_in_utc_straddle_the_local_ones_in_india(read):
    lines = [line.replace(",", "Z,", 1) for line in rows(wave(72))]
    found = read([HEADER, *lines], time_zone="Asia/Kolkata").days.p_kw[1].ravel()
    np.testing.assert_allclose(found, (wave(72)[18:42] + wave(72)[19:43]) / 2)


def test_long_steps_keep_to_the_local_clock(read):
    stamps = [f"2023-03-{day} {hour:02}:00" for day in (25, 26, 27) for hour in (0, 6, 12, 18)]
    hours = [5 if text == "2023-03-26 00:00" else 6 for text in stamps]
    lines = [f"{text},2,{10 * length}" for text, length in zip(stamps, hours, strict=True)]
    found = read(["timestamp,bus,energy_kwh", *lines], time_zone="Europe/Zurich").days.p_kw
    np.testing.assert_allclose(found, np.full((3, 4, 1), 10))


@pytest.mark.parametrize(
    ("header", "cells", "settings"),
    [
        ("timestamp,bus,p_kw", lambda t, x: f"{t},2,{x}", {}),
        ("Bus;Timestamp;P (MW)", lambda t, x: f"2;{t};{x / 1000:.6f}".replace(".", ","), {}),
        ("timestamp,bus,energy_kwh", lambda t, x: f"{t},2,{x / 4}", {}),
        ("date,time,bus,p_wh", lambda t, x: f"{t.replace(' ', ',')},2,{x * 250}", {}),
        ("timestamp,2", lambda t, x: f"{t},{x}", {}),
        ("time,2 [kWh]", lambda t, x: f"{t},{x / 4}", {}),
        ("timestamp,2", lambda t, x: f"{t},{x / 4000}", {"unit": "MWh"}),
        ("Date,2024-01-05\n,timestamp,2", lambda t, x: f"7,{t},{x}", {}),
    ],
)
def test_layouts_and_units(read, header, cells, settings):
    days = read([header, *(cells(stamp(15 * i), x) for i, x in enumerate(wave(192)))], **settings).days
    assert days.bus == ("2",) and days.dates == (date(2023, 1, 2), date(2023, 1, 3))
    np.testing.assert_allclose(days.p_kw.ravel(), wave(192))


def test_stamps_that_look_like_ends_are_pointed_out(read):
    lines = [HEADER, *rows(wave(48), start=60)]
    assert says(read(lines), "history.stamps") and not says(read(lines, stamps="start"), "history.stamps")
    assert says(read(lines[:-5]), "history.stamps")  # downloaded in the middle of a day
    lines[-1] = lines[-1].replace("04 00:00", "03 24:00")
    np.testing.assert_allclose(read(lines, stamps="end").days.p_kw.ravel(), wave(48))


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("minutes", [(60, 15), (15, 60), (10, 15)])
def test_a_meter_that_changes_its_step_keeps_its_energy(read, minutes, stamps):
    length = np.concatenate([np.full(2880 // each, each) for each in minutes])
    ends, energy = length.cumsum(), wave(len(length))
    lines = [f"{stamp(t)},2,{x}" for t, x in zip(ends - length * (stamps == "start"), energy, strict=True)]
    export = read(["timestamp,bus,energy_kwh", *lines], stamps=stamps, step_minutes=60)
    np.testing.assert_allclose(export.days.p_kw.ravel(), np.bincount((ends - 1) // 60, energy))


def test_meters_with_other_steps_are_held_or_averaged(read):
    lines = [
        HEADER,
        *rows(wave(96), 15),
        *rows(wave(96), 15, 3),
        *rows(wave(24), 60, 4),
        *rows(wave(288), 5, 5),
    ]
    export = read(lines)
    np.testing.assert_allclose(export.days.p_kw[0, :, 2], wave(24).repeat(4))
    np.testing.assert_allclose(export.days.p_kw[0, :, 3], wave(288).reshape(96, 3).mean(axis=1))
    assert says(export, "steps of 5 and 15 and 60 minutes, and is read in steps of 15")


def test_a_wide_table_may_leave_cells_empty_between_longer_steps(read):
    lines = [f"{stamp(15 * index)},25,{'' if index % 4 else 100}" for index in range(96)]
    np.testing.assert_allclose(
        read(["timestamp,2,3", *lines], unit="kWh").days.p_kw, np.full((1, 96, 2), 100)
    )


def test_short_gaps_are_filled_and_long_ones_are_not(read):
    """Every other reading missing for a while is not a longer step, which would halve the power."""
    lines = rows(np.arange(288) % 96 / 4, 15)
    lines[50] = f"{stamp(750)},2,n/a"
    missing = {*range(10, 14), *range(20, 40, 2), *range(100, 105)}
    lines = ["timestamp,bus,energy_kwh", *(line for index, line in enumerate(lines) if index not in missing)]
    export = read(lines)
    np.testing.assert_allclose(export.days.p_kw[0, :, 0], range(96))
    assert np.flatnonzero(np.isnan(export.days.p_kw)).tolist() == list(range(100, 105))
    assert says(export, "15 of p_kw") and says(read(lines, max_gap_minutes=75), "20 of p_kw")


def test_days_with_long_gaps_are_left_out_and_listed(tmp_path):
    lines = [f"{stamp(60 * i)},{x},{'' if 500 <= i < 503 else x}" for i, x in enumerate(wave(24 * 42))]
    del lines[24 * 30 : 24 * 33]
    study = load_history_study(tmp_path, "\n".join(["timestamp,2,3", *lines]))
    listing = "2023-02-01 to 2023-02-03 (no readings); 2023-01-22 (readings missing at bus 3)"
    assert any(f"4 days are left out: {listing}" in warning for warning in study.warnings)
    assert "2023-01-22" not in study.prosumption.name + study.prosumption.held_out.name


def test_duplicates(read):
    lines = [HEADER, *rows(range(24)), *rows(range(4)), f"{stamp(300)},2,"]
    export = read(lines)
    assert export.days.p_kw.ravel().tolist() == list(range(24)) and says(export, "4 of its readings repeat")
    lines.append(f"{stamp(300)},2,9")
    with pytest.raises(InputError, match=r"row 31.*repeats row 7 for bus 2.*history\.duplicates"):
        read(lines)
    for rule, value in (("first", 5), ("last", 9), ("mean", 7)):
        assert read(lines, duplicates=rule).days.p_kw[0, 5, 0] == value


def test_kinds_meters_and_reactive_power(read):
    meters = ["Load,a,80,20", "load,b,40,", "PV,,30,"]
    lines = ["timestamp,bus,kind,meter,p_kw,q_kvar"]
    lines += [f"{stamp(60 * hour)},2,{meter}" for hour in range(24) for meter in meters]
    days = read(lines, power_factor=0.8).days
    assert days.kind == ("load", "load", "pv")
    np.testing.assert_allclose(days.q_kvar[0, 7], [20, 30, 0])
    np.testing.assert_allclose(
        read([HEADER, *rows([40, -8] * 12)], power_factor=0.8).days.reactive([0])[0, :2, 0], [30, 0]
    )
    assert says(read(lines), "no q_kvar for meter b at bus 2")


def test_labels_belong_to_the_day_of_the_step(read):
    lines = [f"{line},{'ab'[(i + 1) // 24 % 2]}" for i, line in enumerate(rows(wave(48), start=60))]
    assert read([f"{HEADER},day_type", *lines], stamps="end").days.day_type == ("a", "b")
    lines[5] = lines[5][:-1] + "c"
    with pytest.raises(InputError, match=r"row 7.*'c' differs from 'a' in row 2"):
        read([f"{HEADER},day_type", *lines], stamps="end")


@pytest.mark.parametrize(
    ("lines", "text"),
    [
        ([HEADER, *rows(wave(96).cumsum())], "running total"),
        ([HEADER, *rows([*wave(95), -8888])], "row 97: bus 2 reads -8,888 kW"),
        ([f"{HEADER},kind", *(f"{line},pv" for line in rows(-wave(24)))], "negative on the whole"),
        (
            [f"{HEADER},forecast", *(f"{line},1" for line in rows(wave(24)))],
            "not read: the column 'forecast'",
        ),
    ],
)
def test_doubtful_readings_warn(read, lines, text):
    assert says(read(lines), text)
    assert not says(read([HEADER, *rows(wave(96))]), text)


GOOD = [HEADER, *rows(wave(24))]
WITH_OFFSETS = [HEADER, *(line.replace(",", "+01:00,", 1) for line in GOOD[1:])]


@pytest.mark.parametrize(
    ("lines", "settings", "message"),
    [
        ([*GOOD, "2023-01-02 10:07,2,1"], {}, r"row 26.*7 minutes from row 12"),
        ([*GOOD, "2023-01-02 10:07,2,1"], {"stamps": "end"}, r"row 26.*53 minutes from row 13"),
        ([*GOOD, "2023-01-03 00:00:02,2,1"], {}, "row 26.*whole minute"),
        ([*GOOD, "2203-01-03 00:00,2,1"], {}, "row 26.*Correct the year"),
        ([*GOOD, "2023-01-03 00:00,4,1"], {}, "row 26: bus 4 has fewer than two readings"),
        ([*GOOD, "2023-01-03 00:00,2,8888888"], {}, "row 26.*empty the cell"),
        ([*WITH_OFFSETS, "2023-01-03 00:00,2,1"], {}, "row 26.*has no offset.*history.time_zone"),
        ([*WITH_OFFSETS, "2023-01-02 05:00Z,3,1", "2023-01-02 06:00Z,3,1"], {}, "history.time_zone"),
        ([HEADER, *rows(wave(24), 7)], {}, "7 minutes apart, which does not divide a day"),
        ([HEADER, GOOD[1], GOOD[1]], {}, "only time"),
        (["timestamp,bus,value", *GOOD[1:]], {}, "no unit for the column 'value'"),
        (["timestamp,,3", *GOOD[1:]], {}, "not clear whether the column '#2'"),
        (["timestamp,2,2", *GOOD[1:]], {}, "two columns for bus 2"),
        (["timestamp,2 (kW),3", *GOOD[1:]], {"unit": "kWh"}, "history.unit is 'kWh'"),
        (GOOD, {"unit": "kWh"}, "in kW, but history.unit is 'kWh'"),
        ([f"{HEADER},q_kvar", *(f"{x},1" for x in GOOD[1:])], {"power_factor": 0.9}, "has no effect"),
        (GOOD, {"time_zone": "zurich"}, "Did you mean 'Europe/Zurich'"),
        (GOOD, {"time_zone": 1}, "history.time_zone cannot be 1"),
        (GOOD, {"step_minutes": 7}, "must divide a day"),
    ],
)
def test_what_cannot_be_read_is_named(read, lines, settings, message):
    with pytest.raises(InputError, match=message):
        read(lines, **settings)
