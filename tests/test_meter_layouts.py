"""An export in any layout gives the powers that were written into it, and tells what it assumed."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from meter_exports import (
    DAYS,
    KW,
    LONG,
    ROWS,
    SLACK,
    STARTS,
    STEP,
    drawn,
    fed,
    iso,
    joined,
    long,
    net_kw,
    read_files,
    says,
    wide,
)
from meter_layouts import LAYOUTS, PLAIN, two_rows

from essplan import InputError
from essplan.io.history.export import read_export
from essplan.io.history.form import MeterForm
from essplan.io.history.meter_table import MeterTable, Place
from essplan.io.tables import TableForm


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_powers(tmp_path, layout):
    files, keys = LAYOUTS[layout] if isinstance(LAYOUTS[layout], tuple) else (LAYOUTS[layout], {})
    export = read_files(tmp_path, files, **keys)
    assert export.days.dates == tuple(start.date() for start in STARTS[::48])
    np.testing.assert_allclose(net_kw(export), KW, atol=1e-9)
    assert not says(export, "missing readings")


@pytest.mark.parametrize(
    ("layout", "texts"),
    [
        (
            "other columns",
            ["not read: the columns number 1", "'Status' (as in 'ok')", "'Total'", "'Temperature'"],
        ),
        (
            "totals and notes",
            ["rows 50, 195, 196, 197 and 1 more, taken for totals or notes ('Daily total 5 5')"],
        ),
        ("totals as a bus", ["the readings of 'Total', taken for totals"]),
        ("title with dates", ["above the header, 'Report Feeder', 'Date 14.08.2023'"]),
        ("energy beside power", ["'Demand kW'", "'Cost'"]),
        ("export only while it flows", ["export counts as 0 where only import has a reading"]),
        ("a day a row, starts", ['Set history.unit = "kW" to confirm']),
        ("a meter exchanged", ["follow each other count as one, 2 in all"]),
        ("generation beside net power", ["not read: the column 'pv_kw'"]),
        ("wide, with PV", ["'PV 3' is subtracted"]),
        ("empty rows with odd stamps", ["rows 10, 11, taken for empty"]),
        ("files that overlap", ["Readings in 'b.csv' repeat others"]),
    ],
)
def test_what_is_left_out_or_assumed_is_told(tmp_path, layout, texts):
    export = read_files(tmp_path, LAYOUTS[layout])
    assert [text for text in texts if not says(export, text)] == []
    assert read_files(tmp_path, PLAIN, power_factor=1).warnings == []


def test_reactive_power_and_forecasts_keep_their_signs(tmp_path):
    header = "t,bus,Actual Load [MW],Day-ahead Forecast [MW],Inductive (kvarh),Capacitive (kvarh)"
    days = read_files(tmp_path, long(header, lambda t, n, x: f"{iso(t)},{n},{x / 1000},0.25,30,10")).days
    assert (days.forecast_p_kw == 250).all() and (days.q_kvar == 40).all()
    np.testing.assert_allclose(days.p_kw.reshape(-1, 2), KW)


def test_a_two_way_meter_of_a_plant_gives_what_it_produces(tmp_path):
    lines = long("t,bus,kind,Import kWh,Export kWh", lambda t, n, x: f"{iso(t)},{n},pv,{drawn(x)},{fed(x)}")
    np.testing.assert_allclose(read_files(tmp_path, lines).days.p_kw.reshape(-1, 2), -KW)


def test_meters_side_by_side_are_added_and_keep_their_gaps(tmp_path):
    """Also if one is idle, or both read the same."""
    lines = [
        "t,bus,meter,p_kw",
        *(f"{iso(t)},{n},{m},{x // 2 * (m != 'idle')}" for t, n, x in LONG for m in ("a", "b", "idle")),
    ]
    np.testing.assert_allclose(net_kw(read_files(tmp_path, lines)), KW)
    kept = [line for line in lines if not re.match("2023-05-12 1.*,3,a", line)]
    assert np.isnan(net_kw(read_files(tmp_path, kept))).sum() == 20


def test_a_meter_at_the_head_of_the_feeder_is_pointed_out(tmp_path):
    lines = wide("t,1,2,3", lambda t, a, b: f"{iso(t)},{1.02 * (a + b)},{a},{b}")
    assert says(read_files(tmp_path, lines), "bus 1 reads what all other meters do together")
    np.testing.assert_allclose(net_kw(export := read_files(tmp_path, lines, meters={"1": ""})), KW)
    assert export.days.bus == ("2", "3") and not says(export, "together")


def test_a_title_may_say_that_the_readings_are_produced(tmp_path):
    lines = ["Grandeur;Unite", "Production;W", "Horodate;Valeur", *(f"{iso(t)};{a}" for t, a, _ in ROWS)]
    export = read_files(tmp_path, {"3.csv": lines})
    assert export.days.kind == ("generation",) and says(export, "read as generation, by its title")


@pytest.mark.parametrize(("name", "warns"), [("ExportData_May", False), ("school_export", True)])
def test_a_file_named_for_its_download_is_no_export(tmp_path, name, warns):
    lines = ["t,kW", *(f"{iso(t)},{abs(a)}" for t, a, _ in ROWS)]
    export = read_files(tmp_path, {f"{name}.csv": lines}, meters={"*": "2"})
    assert bool(says(export, "despite its name")) == warns


def test_flows_in_unknown_words_are_pointed_out(tmp_path):
    lines = two_rows("t,bus,meter,kWh", lambda t, *rest: joined([iso(t), *rest]), ("Otto", "Anto"))
    assert says(read_files(tmp_path, lines), "'Anto' and 'Otto' at bus 3 are added up, but take turns")
    np.testing.assert_allclose(net_kw(read_files(tmp_path, lines, registers={"Anto": "export"})), KW)
    lines = long("t,bus,Register,kWh", lambda t, n, x: f"{iso(t)},{n},Anto,{fed(x)}")
    assert says(read_files(tmp_path, lines), "the register 'Anto' is read as consumption")


def test_a_zero_that_is_flagged_as_missing_is_a_gap(tmp_path):
    lines = wide(
        "t,2,Status,3,Status", lambda t, a, b: f"{iso(t)},{'0,Missing' if t.day == 12 else f'{a},ok'},0,ok"
    )
    assert np.isnan(read_files(tmp_path, lines).days.p_kw).all(axis=1).tolist() == [
        [day == 1, False] for day in range(4)
    ]


def test_a_gap_in_one_flow_is_no_zero(tmp_path):
    lines = two_rows("t,bus,Direction,kWh", lambda t, *rest: joined([iso(t), *rest]))
    for flow in ("Import", "Export"):
        kept = [line for line in lines if not re.match(f"2023-05-12 1.*,3,{flow}", line)]
        assert np.flatnonzero(np.isnan(net_kw(read_files(tmp_path, kept))[:, 1])).tolist() == list(
            range(68, 88)
        )


@pytest.mark.parametrize("code", ["-9999", "9999", "-999.9", "99999.99", "65535", "-1", "-32768", "9999999"])
def test_codes_for_a_gap(tmp_path, code):
    lines = wide("t,2,3", lambda t, a, b: f"{iso(t)},{code if t.day in (12, 13) else a},{b}")
    export = read_files(tmp_path, lines)
    assert np.isnan(export.days.p_kw).any(axis=1).tolist() == [[day in (1, 2), False] for day in range(4)]
    assert says(export, f"96 readings of {code} are taken for gaps")


def test_other_codes_are_pointed_out_and_true_readings_kept(tmp_path):
    def read(code, **keys):
        return read_files(
            tmp_path, wide("t,2,3", lambda t, a, b: f"{iso(t)},{code if t.day == 12 else a},{b}"), **keys
        )

    assert says(read(-88888), "history.gap_codes = [-88888]") and says(read(0), "history.gap_codes = [0]")
    assert np.isnan(read(-88888, gap_codes=[-88888]).days.p_kw).sum() == 48
    assert (read(9999, gap_codes=[]).days.p_kw[1, :, 0] == 9999).all()
    assert read_files(tmp_path, [*PLAIN[:-1], f"{iso(STARTS[-1])},999,0"]).days.p_kw[-1, -1, 0] == 999


def test_a_running_total_may_drop_out_or_start_again(tmp_path):
    totals = 1e6 + 50.0 * np.arange(481)
    totals[100:102], totals[300:] = 0, totals[300:] - totals[299] + 7
    lines = ["t,2 (kWh)", *(f"{iso(STARTS[0] + at * STEP)},{total}" for at, total in enumerate(totals))]
    export = read_files(tmp_path, lines, max_gap_minutes=90)
    np.testing.assert_allclose(export.days.p_kw, np.full((10, 48, 1), 100))
    assert says(export, "4 of p_kw")


@pytest.mark.parametrize("day", [datetime(2023, 3, 26), datetime(2023, 10, 29)])
@pytest.mark.parametrize("layout", ["periods", "a day a row", "files"])
def test_numbered_hours_and_many_files_keep_to_the_clock(tmp_path, day, layout):
    zone = ZoneInfo("Europe/Madrid")
    first = (day - timedelta(1)).replace(tzinfo=zone).astimezone(UTC)
    by_date = {}
    for hour in range(71 if day.month == 3 else 73):
        local = (first + timedelta(hours=hour)).astimezone(zone)
        by_date.setdefault(local.date(), []).append(local)
    keys = {"time_zone": zone.key}
    if layout == "periods":
        files = [
            "Fecha,Hora,2",
            *(f"{d},{n},{t.hour + 1}" for d, own in by_date.items() for n, t in enumerate(own, 1)),
        ]
    elif layout == "a day a row":
        files = [
            f"bus,date,{joined(range(1, 26))}",
            *(f"2,{d},{joined(t.hour + 1 for t in own)}" for d, own in by_date.items()),
        ]
    else:
        keys, files = (
            {},
            {f"{d}.csv": ["t,2", *(f"{t},{t.hour + 1}" for t in own)] for d, own in by_date.items()},
        )
    np.testing.assert_allclose(
        read_files(tmp_path, files, **keys).days.p_kw.ravel(), np.tile(np.arange(1, 25), 3)
    )
    if keys and day.month == 10:
        with pytest.raises(InputError, match=r"25 hours.*history\.time_zone"):
            read_files(tmp_path, files)


def read_saved(path):
    return read_export([path], TableForm(), MeterForm(), MeterTable({}, ("2", "3")), SLACK)


@pytest.mark.parametrize("index", ["row numbers", "time"])
def test_a_frame_as_pandas_saves_it(tmp_path, index):
    frame = pd.DataFrame(KW, pd.DatetimeIndex(STARTS), ["2", "3"])
    frame = (frame if index == "time" else frame.reset_index(names="t")).sort_values("2")
    for name, save in (("a.parquet", frame.to_parquet), ("a.csv", frame.to_csv), ("a.xlsx", frame.to_excel)):
        save(tmp_path / name)
        np.testing.assert_allclose(net_kw(read_saved(tmp_path / name)), KW)


def test_a_workbook_with_a_sheet_for_each_day_or_meter(tmp_path):
    def read(sheets, **places):
        book = openpyxl.Workbook()
        book.active.append(["Exported by the portal"])
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        meters = MeterTable({name: Place(bus) for name, bus in places.items()}, ("2", "3"))
        return read_export([tmp_path / "a.xlsx"], TableForm(), MeterForm(), meters, SLACK)

    export = read({f"day {at}": [("t", "2", "3"), *ROWS[at : at + 48]] for at in range(0, len(ROWS), 48)})
    np.testing.assert_allclose(net_kw(export), KW)
    assert says(export, "not read: the sheets 'Sheet'")
    by_meter = {f"M{bus}": [("t", "kW"), *((t, x) for t, n, x in LONG if n == bus)] for bus in (2, 3)}
    np.testing.assert_allclose(net_kw(read(by_meter, M2="2", M3="3")), KW)
    with pytest.raises(InputError, match=r"M3 and .*M2 both have meter a\.xlsx at bus 2"):
        read(by_meter, **{"a.xlsx": "2"})
    with pytest.raises(InputError, match="could each be meant"):
        read(by_meter | {"Days": [("t", "kWh"), *((t, 1) for t in STARTS[::48])]})


def test_a_workbook_with_a_day_a_row_and_times_as_headers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["bus", "date", *(step / 48 for step in range(1, 49))])
    for cell in book.active[1][2:]:
        cell.number_format = "hh:mm"
    for start, bus, powers in DAYS:
        book.active.append([bus, start, *powers])
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(net_kw(read_saved(tmp_path / "a.xlsx")), KW)
