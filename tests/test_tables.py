"""A table as people really save it gives the same values as a clean one."""

import codecs
import re
import sys
from datetime import datetime, time, timedelta
from decimal import Decimal
from zipfile import ZipFile

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

from essplan import InputError
from essplan.io.forecast_file import read_forecast
from essplan.io.tables import TableForm, cells, read_table
from essplan.io.writing import write_csv
from essplan.model import limits

COLUMNS = ("bus", "time", "p_kw")
CLEAN = "bus,time,p_kw\n4,07:00,1234.5\nSüd,13:15,-0.25\n"
VALUES = (["4", "Süd"], [7 * 3600, 13 * 3600 + 900], [1234.5, -0.25])
ROWS = [list(COLUMNS), [4, time(7), 1234.5], ["Süd", time(13, 15), -0.25]]


@pytest.fixture
def table(tmp_path):
    def read(content, columns=COLUMNS, **form):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, TableForm(**form))

    return read


def values(table):
    return table.labels("bus").tolist(), table.times("time").tolist(), table.numbers("p_kw").tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces round cells": CLEAN.replace(",", " , "),
    "separator at line ends": CLEAN.replace("\n", ",\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'bus,time,p_kw\n4,07:00,"1234,5"\nSüd,13:15,"-0,25"\n',
    "commas for thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "points for thousands": "bus;time;p_kw\n4;07:00;1.234,5\nSüd;13:15;-0,25\n",
    "spaces for thousands": "bus;time;p_kw\n4;07:00;1\u202f234,5\nSüd;13:15;-0,25\n",
    "apostrophes for thousands": CLEAN.replace("1234", "1’234"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "typeset minus": CLEAN.replace("-", "−"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "negative in brackets": CLEAN.replace("-0.25", "(0.25)"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "case and spacing in headers": CLEAN.replace("bus,time,p_kw", " BUS ,Time,P (kW)"),
    "extra and shuffled columns": "note,p_kw,,time,bus\na,1234.5,,07:00,4\n,-0.25,x,13:15,Süd\n",
    "title rows": 'Feeder 7, "north\nexported; 2024\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "row of units": CLEAN.replace("p_kw\n", "p_kw\n-,hh:mm,[kW]\n"),
    "unit below a bare header": CLEAN.replace("p_kw\n", "P\n,,kW\n"),
    "units in cells": CLEAN.replace("1234.5", "1234.5 kW").replace("-0.25", "-0.25kW"),
    "totals in every column": CLEAN + "Total,20:15,1234.25\n",
    "header again": CLEAN.replace("Süd", "bus,time,p_kw\nSüd"),
    "totals and a note": CLEAN + "Total power,,1234.25\nMax,,1234.5\nExported by the portal\n",
    "names kept as text": CLEAN.replace("\n4,", '\n="4",'),
    "ranges": CLEAN.replace("07:00", "07:00 - 07:15").replace("13:15", "13:15-13:30"),
    "row of totals": CLEAN + "Total,,1234.25\n",
    "row of totals that sums names": "note,bus,time,p_kw\na,4,07:00,1234.5\nb,Süd,13:15,-0.25\nSum,4,,1\n",
    "bus 4.0": CLEAN.replace("\n4,", "\n4.0,"),
    "7:00": CLEAN.replace("07:00", "7:00"),
    "07:00:00": CLEAN.replace("07:00", "07:00:00").replace("13:15", "13:15:00"),
    "AM and PM": CLEAN.replace("07:00", "7:00 AM").replace("13:15", "1:15:00 pm"),
    "7.00": CLEAN.replace("07:00", "7.00").replace("13:15", "13.15"),
    "Excel's shares of a day": CLEAN.replace("07:00", "0.291666667").replace("13:15", "0.552083333"),
    "Excel's day zero": CLEAN.replace("07:00", "1899-12-31 07:00:00"),
    "watts": "bus,time,P [W]\n4,07:00,1234500\nSüd,13:15,-250\n",
    "megawatts": "bus,time,p_mw\n4,07:00,1.2345\nSüd,13:15,-0.00025\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(table, form):
    assert values(table(FORMS[form])) == VALUES


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Feeder 7"], [], [None, *ROWS[0]], [None, *ROWS[1], "note"], [], [None, *ROWS[2]]],
        [ROWS[0], [4.0, 7 / 24, "1234,5"], ["Süd", timedelta(hours=13.25), -0.25]],
    ],
)
def test_excel(tmp_path, rows):
    path = workbook(tmp_path / "book.xlsx", Notes=[["nothing", "here"]], Data=rows)
    assert values(read_table(path, COLUMNS)) == VALUES


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Old=ROWS[:2], New=ROWS)
    with pytest.raises(InputError, match=r"'Old', 'New' could each be meant. Name one in tables.sheet"):
        read_table(path, COLUMNS)
    assert values(read_table(path, COLUMNS, TableForm(sheet="New"))) == VALUES


@pytest.mark.parametrize(
    ("times", "powers"),
    [([time(7), time(13, 15)], VALUES[2]), (["7:00", "13:15"], [Decimal("1234.50"), Decimal("-0.25")])],
)
def test_parquet(tmp_path, times, powers):
    columns = {"Bus": pyarrow.array(VALUES[0]).dictionary_encode(), "time": times, "p_kw": powers}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "table.parquet")
    assert values(read_table(tmp_path / "table.parquet", COLUMNS)) == VALUES


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    path = workbook(tmp_path / "book.xlsx", Data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install 'essplan\[excel\]'"):
        read_table(path, COLUMNS)


def test_a_guessed_code_page_is_named_and_can_be_set(table):
    content = CLEAN.replace("Süd", "Łódź").encode("cp1250")
    guessed = table(content)
    assert guessed.labels("bus").names[1] == "£ódŸ"
    assert "tables.encoding" in guessed.warnings[0]
    assert table(content, encoding="cp1250").labels("bus").names[1] == "Łódź"


@pytest.mark.parametrize(("cell", "mark", "value"), [("1,234", ",", 1.234), ("1.234", ",", 1234)])
def test_a_doubtful_decimal_mark_is_asked_for(table, cell, mark, value):
    content = f"bus;time;p_kw\n4;07:00;{cell}\n"
    with pytest.raises(InputError, match=r"row 2, column 'p_kw'.*thousands separator. Set tables.decimal"):
        table(content).numbers("p_kw")
    assert table(content, decimal=mark).numbers("p_kw") == [value]


def test_another_column_settles_the_decimal_mark(table):
    assert table("bus;time;p_kw;q_kvar\n4.1;07:00;1.234;0,5\n").numbers("p_kw") == [1234]


def test_names_that_only_look_like_numbers_are_kept(table):
    names = ["4.1", "4.10", "4.0", "007"]
    assert (
        table("bus,x\n" + "".join(f"{name},0\n" for name in names), ["bus"]).labels("bus").tolist() == names
    )


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-01 07:15", "2024-02-13T00:00:00"),
        ("01.02.2024 07:15", "13.02.2024 00:00"),
        ("1/2/24 7:15", "13/2/24"),
        ("2/1/2024 7:15 AM", "2/13/2024 12:00 AM"),
        ("1-Feb-2024 07:15", "Feb 12, 2024 24:00"),
        ("45323.30208", "45335"),
        ("202402010715", "20240213"),
        ("20240201T071500", "2024021300"),
        ("1706771700", "1707782400000"),
        ("Thu, 1 février 2024 07:15 CET", "Di 13. Feb. 2024 00:00 Uhr"),
        ("01.02.2024 07:15 - 01.02.2024 07:30", "13.02.2024 00:00 - 00:15"),
        ("2024-02-01T07:15Z/2024-02-01T07:30Z", "2024-02-13 00:00-2024-02-13 00:15"),
    ],
)
def test_timestamps(table, stamps):
    read = table("timestamp;x\n" + "".join(f"{stamp};0\n" for stamp in stamps), ["timestamp"])
    assert read.timestamps("timestamp").clock.tolist() == [datetime(2024, 2, 1, 7, 15), datetime(2024, 2, 13)]


def test_offsets_are_kept_beside_the_clock(table):
    read = table("timestamp,x\n2024-02-01T07:15-03:30,0\n2024-02-01 07:15Z,0\n2024-02-01,0\n", ["timestamp"])
    np.testing.assert_equal(read.timestamps("timestamp").offset_minutes, [-210, 0, np.nan])


def test_zones_by_name_and_hyphens_that_are_no_offsets(table):
    def offsets(*stamps):
        read = table("t;x\n" + "".join(f"2024-02-01 {stamp};0\n" for stamp in stamps), ["t"]).timestamps("t")
        assert [clock.hour for clock in read.clock.tolist()] == [4, 5, 6]
        return read.offset_minutes

    np.testing.assert_equal(offsets("04:00 CEST", "05:00 (CET)", "06:00 -0700 PDT"), [120, 60, -420])
    np.testing.assert_equal(offsets("04:00-05:00", "05:00-05:00", "06:00-04:00"), [-300, -300, -240])
    np.testing.assert_equal(offsets("04:00-05:00", "05:00-06:00", "06:00-07:00"), np.nan)


@pytest.mark.parametrize("text", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("converted", [lambda day: day, lambda day: f"{day:%Y-%m-%d}", to_excel])
def test_dates_that_a_spreadsheet_half_converted_are_put_right(tmp_path, text, converted):
    days = [datetime(2023, 1, 1) + timedelta(day) for day in range(365)]
    for swap in (True, False):
        early = {
            day: day.replace(month=day.day, day=day.month) if swap else day for day in days if day.day < 13
        }
        rows = [[converted(early[day]) if day in early else day.strftime(text), 0] for day in days]
        read = read_table(workbook(tmp_path / "book.xlsx", Data=[["date", "x"], *rows]), ["date"])
        assert read.timestamps("date").clock.tolist() == days
        assert any("swapped back" in warning for warning in read.warnings) == swap


@pytest.mark.parametrize("day_zero", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_day_numbers_and_midnight_in_both_of_excels_calendars(tmp_path, day_zero):
    book, noon = openpyxl.Workbook(), datetime(2024, 1, 8, 12)
    book.epoch = day_zero
    book.active.append(["date", "time", "share"])
    for share in (0.5, 1.0):
        book.active.append([to_excel(noon, day_zero), share, share])
        book.active.cell(book.active.max_row, 2).number_format = "hh:mm"
    book.save(tmp_path / "book.xlsx")
    read = read_table(tmp_path / "book.xlsx", ["date"])
    assert read.timestamps("date").clock.tolist() == [noon, noon]
    assert read.times("time").tolist() == read.times("share").tolist() == [43200, 86400]


@pytest.mark.parametrize(
    ("saved", "recalculate", "power"),
    [("", "1", None), ("0", "1", None), ("0", "0", 0), ("2469", "1", 2469)],
)
def test_a_formula_counts_only_with_a_saved_value(tmp_path, saved, recalculate, power):
    with ZipFile(workbook(tmp_path / "a.xlsx", Data=[*ROWS, [5, time(7), "=2*C2"]])) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name, text in parts.items():
            text = re.sub("</f><v( ?/>|></v>)", f"</f><v>{saved}</v>", text)
            new.writestr(name, text.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{recalculate}"'))
    read = read_table(tmp_path / "b.xlsx", COLUMNS)
    if power is None:
        with pytest.raises(InputError, match=r"row 4, column 'p_kw': '=2\*C2' is a formula with no saved"):
            read.numbers("p_kw", missing=0)
    else:
        assert read.numbers("p_kw")[2] == power


def test_what_is_not_read_is_named(table, tmp_path):
    read = table("All values in MW\nbus,time,p_kw,export_kw,\n4,07:00,1,7,x\nTotal,,1,7,\n")
    values(read)
    (warning,) = read.warnings
    for part in ("'export_kw' (as in '7')", "number 5 (as in 'x')", "the unit MW", "row 4, taken for totals"):
        assert part in warning
    read = read_table(workbook(tmp_path / "book.xlsx", Data=[ROWS[0], [*ROWS[1], 9]], PV=[[1]]), COLUMNS)
    values(read)
    assert "number 4 (as in '9'); the sheet 'PV'" in read.warnings[0]
    read = table("sep=,\n" + CLEAN)
    assert values(read) and read.warnings == ()


@pytest.mark.parametrize(("header", "cell"), [("Price (EUR/MWh)", "€85.5"), ("price_per_kwh", "0.0855")])
def test_prices_per_kwh_and_with_their_sign(table, header, cell):
    read = table(f"time,{header}\n07:00,{cell}\n", ["time", "price_per_mwh"])
    assert read.numbers("price_per_mwh") == pytest.approx([85.5])


def test_a_code_for_no_value_in_a_forecast_is_pointed_out(tmp_path):
    rows = "".join(f"any,{hour}:00,2,load,{-9999 if hour == 5 else 80 + hour},0\n" for hour in range(24))
    (tmp_path / "forecast.csv").write_text("day_type,time,bus,kind,p_kw,q_kvar\n" + rows)
    (warning,) = read_forecast(tmp_path / "forecast.csv")[1]
    assert "row 7: p_kw is -9999, which looks like a code" in warning


def test_parquet_columns_of_any_type_do_no_harm(tmp_path):
    pytest.importorskip("pyarrow", minversion="18")  # to write UUIDs
    others = {
        "asset": pyarrow.array([bytes([n] * 16) for n in (1, 200)], pyarrow.uuid()),
        "shape": pyarrow.array([b"\xff", b"\x00"]),
        "half": pyarrow.array(np.array([1, np.nan], np.float16)),
        "tags": pyarrow.array([[1], []]),
    }
    columns = {"bus": [b"4", "Süd".encode()], "time": ["7:00", "13:15"], "p_kw": VALUES[2], **others}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "table.parquet")
    read = read_table(tmp_path / "table.parquet", COLUMNS)
    assert values(read) == VALUES and all(repr(name) in read.warnings[0] for name in others)


def test_values_keep_their_rows_when_there_are_too_many_to_hold_loose(table, monkeypatch):
    monkeypatch.setattr(cells, "_LOOSE_VALUES", 30)
    read = table("bus,time,p_kw\n" + "".join(f"{row % 50},07:00,{row % 700}\n\n" for row in range(9000)))
    assert read.numbers("p_kw").tolist() == [row % 700 for row in range(9000)]
    assert read.labels("bus").names == tuple(map(str, range(50)))


def test_a_doubtful_date_is_asked_for(table):
    content = "timestamp,x\n01/02/2024 00:00,0\n"
    with pytest.raises(InputError, match=r"day or the month first. Set tables.day_first"):
        table(content, ["timestamp"]).timestamps("timestamp")
    for day_first, month in ((True, 2), (False, 1)):
        stamps = table(content, ["timestamp"], day_first=day_first).timestamps("timestamp")
        assert stamps.clock[0].item().month == month


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("bus,time,p_kw\n", "a header but no rows"),
        ("4,07:00,1\n", "no header row with the columns bus, time, p_kw.*begins with '4', '07:00'"),
        (CLEAN.replace("time", "tme"), "no column 'time'.*If 'tme' holds time, rename it"),
        (CLEAN.replace("p_kw", "P"), "'P' names no unit.*'p_w', 'p_kw', 'p_mw'"),
        (CLEAN.replace("p_kw", "p_kw,p_mw"), "'p_kw', 'p_mw' each give p_kw"),
        (CLEAN.replace("p_kw\n", "p_kw\n,,MW\n"), "row 2 gives the unit 'MW'"),
        ("bus,time,p_kw,Unit\n4,07:00,1,kW\n5,07:00,1,MW\n", "row 3, column 'Unit': 'MW' is not the unit"),
        (CLEAN.replace("1234.5", "1234,5"), "row 2 has 4 cells, but the header has 3"),
        (CLEAN.replace("-0.25", "NaN"), "row 3, column 'p_kw': 'NaN' is not a finite number"),
        (CLEAN.replace("-0.25", "1e999"), "row 3, column 'p_kw': '1e999' is not a finite number"),
        (CLEAN.replace("-0.25", "5 W"), "row 3, column 'p_kw': '5 W' is not a number"),
        (CLEAN.replace("-0.25", "1_0"), "row 3, column 'p_kw': '1_0' is not a number"),
        (CLEAN.replace("-0.25", "5%"), "row 3, column 'p_kw': '5%' is not a number"),
        ("title\n\n" + CLEAN.replace("-0.25", ""), "row 5, column 'p_kw' is empty"),
        (CLEAN.replace("-0.25", '"-0,25"'), "Use one mark throughout"),
        (CLEAN.replace("13:15", "25:00"), "'25:00' is not a time of day"),
        (CLEAN.replace("\n4,", '\n"4,'), "unclosed quote"),
        (b"\xe9\n" + CLEAN.encode(), "mix UTF-8 with another encoding, which garbles 'SÃ¼d'"),
        (b"\xd0\xcf\x11\xe0 and more", "old or password-protected Excel"),
        (b"PK\x03\x04 and more", "cannot be read as an Excel workbook"),
        (b"PAR1 and more", "cannot be read as Parquet"),
    ],
)
def test_each_fault_names_its_cause(table, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        values(table(content))


@pytest.mark.parametrize("oddity", ["", "\n", '"a\nb",00:00,1\n', "short\n", "x,00:00,1,,\n"])
def test_a_long_file_keeps_its_row_numbers_past_any_oddity(table, oddity):
    plain = "".join(f"{row},07:00,{row}.5\r\n" for row in range(3000))
    read = table("bus,time,p_kw\n" + plain + oddity + plain)
    powers = read.numbers("p_kw", missing=0)
    assert powers[:3000].tolist() == powers[-3000:].tolist() == [row + 0.5 for row in range(3000)]
    assert read.row_number(len(read) - 1) == 6001 + bool(oddity)


def test_a_short_row_does_not_borrow_from_a_long_one(table):
    with pytest.raises(InputError, match="row 3 has 4 cells"):
        table("bus,time,p_kw\n4,07:00\n5,4,07:00,1\n")


def test_a_bus_called_total_is_data(table):
    assert table(CLEAN.replace("Süd", "Total")).labels("bus").names == ("4", "Total")


@pytest.mark.parametrize(("size", "message"), [(5 * 10**9, "past the limit"), (10**9, "GB of memory")])
def test_a_file_too_large_is_refused_unread(tmp_path, monkeypatch, size, message):
    monkeypatch.setattr(limits, "machine_memory", lambda: 2 * 10**9)
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(size)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "sparse.csv", COLUMNS)


def test_names_that_look_like_formulas_are_written_as_text(tmp_path):
    names = ["=1+1", "+A", "-B", "@C", "'=D", 'a;=b,"c"', "plain"]
    write_csv(tmp_path / "out.csv", {"bus": names, "p_kw": np.full(len(names), -1.5)})
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[1] == "'=1+1,-1.5"
    assert not [line for line in lines if line.lstrip('"')[0] in "=+-@"]
    assert read_table(tmp_path / "out.csv", ["bus"]).labels("bus").tolist() == names


def test_parquet_keeps_a_counting_index_and_passes_over_an_open_end(tmp_path):
    import pandas as pd
    import pyarrow.parquet

    frame = pd.DataFrame({"p_kw": [1.5, 2.5]}, pd.RangeIndex(7, 3, -2, name="bus"))
    ends = pyarrow.array([253402300799] * 2, pyarrow.timestamp("s", "Asia/Tokyo"))
    pyarrow.parquet.write_table(pyarrow.table(frame).append_column("until", ends), tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet", ("bus", "p_kw"))
    assert table.labels("bus").tolist() == ["7", "5"] and "'until'" in table.warnings[0]
    with pytest.raises(InputError, match=r"row 1, column 'until'.*out of range"):
        table.timestamps("until")


def test_a_wide_title_may_come_again_with_its_header(tmp_path):
    block = "Report,of,the,feeder\nbus,p_kw\n{},1.5\n"
    (tmp_path / "a.csv").write_text(block.format(2) + block.format(3))
    table = read_table(tmp_path / "a.csv", ("bus", "p_kw"))
    assert (
        table.labels("bus").tolist() == ["2", "3"] and "rows 4, 5, taken for the title" in table.warnings[0]
    )
    (tmp_path / "a.csv").write_text(block.format(2) + "line,from,to\n")
    with pytest.raises(InputError, match=r"row 4 has 3 cells.*another table"):
        read_table(tmp_path / "a.csv", ("bus", "p_kw"))
