"""Study files, changes to them, and the files of scenarios and forecasts that they name."""

import io
import zipfile

import numpy as np
import pytest
from small_study import AS_FORECAST, FILES, P_KW, Q_KVAR, small_scenarios, small_study, write_study

from essplan import Battery, InputError, load_study, save_scenarios
from essplan.io.scenario_file import read_scenarios
from essplan.io.study_text import parse_value, split_setting, with_overrides
from essplan.io.writing import atomic_file


def assert_same_scenarios(first, second):
    for key in ("p_kw", "q_kvar", "bus", "day_type", "probability", "name"):
        np.testing.assert_array_equal(getattr(first, key), getattr(second, key), key)


def test_files_give_the_same_study_as_arrays(tmp_path):
    read, made = load_study(write_study(tmp_path)), small_study()
    assert_same_scenarios(read.prosumption, made.prosumption)
    assert (read.storage, read.economics, read.days_per_year) == (made.storage, made.economics, {"all": 365})
    for key in ("bus", "parent", "r", "x", "b_top", "rating_top", "v_min", "v_max"):
        np.testing.assert_array_equal(getattr(read.grid.network, key), getattr(made.grid.network, key))
    assert read.warnings == ()


def test_a_forecast(tmp_path):
    forecast = load_study(write_study(tmp_path, "forecast.csv", ",pv,", ",PV,"), AS_FORECAST).prosumption
    assert (forecast.bus, forecast.kind, forecast.day_type) == (("2", "2"), ("load", "pv"), ("all",))
    assert forecast.p_kw.tolist() == [[[400, 0], [600, 50], [500, 700], [900, 20]]]


def test_the_swiss_tables_read_as_pandas_and_numpy_read_them(shared):
    import pandas

    folder = shared / "cases/swiss55"
    forecast = load_study(folder / "study.toml").prosumption
    rows = pandas.read_csv(folder / "forecast.csv", dtype={"bus": str}, float_precision="round_trip")
    units = {unit: column for column, unit in enumerate(zip(forecast.bus, forecast.kind, strict=True))}
    at = (
        rows.day_type.map(forecast.day_type.index),
        pandas.to_timedelta(rows.time + ":00") // pandas.Timedelta("15min"),
        [units[unit] for unit in zip(rows.bus, rows.kind, strict=True)],
    )
    assert len(rows) == forecast.p_kw.size
    assert (forecast.p_kw[at] == rows.p_kw).all() and (forecast.q_kvar[at] == rows.q_kvar).all()
    with np.load(folder / "scenarios.npz") as arrays:
        assert (load_study(folder / "fixed.toml").prosumption.q_kvar == arrays["q_kvar"]).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_saved_on_windows(tmp_path, encoding):
    path = write_study(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "lines.csv").rename(tmp_path / "data/lines.csv")
    text = "# Étude\n" + FILES["study.toml"].replace('"lines.csv"', r"'data\lines.csv'")
    path.write_text(text, encoding, newline="\r\n")
    assert load_study(tmp_path).storage == small_study().storage


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    path = write_study(tmp_path)
    path.write_text("# Étude\n" + FILES["study.toml"].replace("{ all", '{ "été"'), "cp1252")
    with pytest.raises(InputError, match=r"line 13 holds characters of an unknown code page"):
        load_study(path)


def test_overrides(tmp_path):
    changes = {
        "economics.years": 15,
        "storage.cost_per_kwh.3": 100,
        "storage.existing": [{"bus": 1, "power_kva": 10, "energy_kwh": 20}],
        "economics.max_dispatch_error_mwh_per_year": 5,
    }
    study = load_study(write_study(tmp_path), changes)
    assert (study.economics.years, study.economics.imbalance_per_mwh) == (15, None)
    assert [study.storage.at(bus).cost_per_kwh for bus in "23"] == [300, 100]
    assert study.storage.existing == (Battery("1", 10, 20),)


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("economics.years=15", "economics.years", 15),
        ('storage.candidates = ["4", 27]', "storage.candidates", ["4", 27]),
        ("storage.candidates=[north,south]", "storage.candidates", ["north", "south"]),
        ("storage.candidates=all", "storage.candidates", "all"),
        ('storage.min_soe."a=b.c"=0.2', 'storage.min_soe."a=b.c"', 0.2),
        ("reduction=", "reduction", None),
    ],
)
def test_settings_as_the_command_line_gives_them(text, key, value):
    assert (split_setting(text)[0], parse_value(split_setting(text)[1])) == (key, value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "reads only format = 1"),
        ({"economic.years": 1}, "Unknown key economic. Did you mean 'economics'"),
        ({"storage.years": 1}, r"It belongs under \[economics\]"),
        ({"economics": None}, r"The table \[economics\] is missing"),
        ({"storage.min_soe": None}, "Missing key: storage.min_soe"),
        ({"economics.budget": None}, "cannot be removed"),
        ({"economics.years": "ten"}, "economics.years must be a number, not 'ten'"),
        ({"economics.years": "1.5"}, "Write it without quotes"),
        ({"economics.years": True}, "economics.years must be a number"),
        ({"economics.years": float("nan")}, "economics.years must be a finite number"),
        ({"economics.discount_rate": 5}, "write 0.05 for 5%"),
        ({"economics.imbalance_per_mwh": {"al": 1}}, "day type 'al'.*Did you mean 'all'"),
        ({"storage.max_soe": 90}, "write 0.9 for 90%"),
        ({"storage.initial_soe": 0.95}, r"initial_soe \(0.95\) must not be above storage.max_soe"),
        ({"storage.min_power_kva.3": 600}, "min_power_kva has no value for bus 2"),
        ({"storage.min_power_kva": {"default": 0, "3": 600}}, "must not be above.*at bus 3"),
        ({"storage.cost_per_kva.1": 5}, "has no effect: '1' is not among storage.candidates"),
        ({"storage.candidates": ["2", "9"]}, 'storage.candidates names unknown bus .9.*Or write "all"'),
        ({"storage.candidates": "2"}, '"all" or a list'),
        ({"prosumption.days_per_year": {}}, "days_per_year lacks day type 'all'"),
        ({"prosumption.forecast": "forecast.csv"}, "A forecast needs the table uncertainty"),
        ({"prosumption.profiles": "forecast.csv"}, "has no column 'profile'"),
        ({"uncertainty": AS_FORECAST["uncertainty"]}, "only on a forecast"),
        ({"reduction": {"count": 1, "tolerance": 0.1}}, "not both"),
        ({"grid.file": "line.csv"}, "no such file. Did you mean 'lines.csv'"),
        ({"tables.encoding": "klingon"}, "tables.encoding cannot be 'klingon'"),
        ({"tables.prosumption.sheet": "Data"}, "sheet has no effect"),
    ],
)
def test_bad_settings(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_study(write_study(tmp_path), changes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.95", "0,95", "line 7.*decimal point"),
        ('"lines.csv"', "lines.csv", "line 4.*Put text in quotes"),
        ('"lines.csv"', "“lines.csv”", "straight quotes"),
        ('"lines.csv"', r'"C:\data\lines.csv"', "Write paths with /"),
        ("format = 1", "format =\xa01", "no-break"),
        ("[prosumption]", '[prosumption]\nforecast = "forecast.csv"', "it has forecast and scenarios"),
    ],
)
def test_bad_toml(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"study\.toml.*{message}"):
        load_study(write_study(tmp_path, "study.toml", old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("all,1,0.25,06:00,2", "all,1,0.25,00:00,2", "row 4 repeats row 2: both are for bus 2.* at 00:00"),
        ("all,1,0.25,06:00,2", "ALL,1,0.25,06:00,2", "day type 'ALL'.*Only row 4 has these names"),
        ("all,1,0.25,06:00,2", "all,1,0.3,06:00,2", "row 4, column 'probability'.*0.25 in row 2"),
        ("00:00", "24:00", "Give the start of each step"),
        (":00,", ":30,", "'00:30' is not the start of a step"),
        ("06:00", "05:00", "300 minutes apart, which does not divide a day"),
        (",900,", ",9e12,", "row 8, column 'p_kw'.*more than any grid carries"),
    ],
)
def test_bad_scenario_tables(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"scenarios\.csv.*{message}"):
        load_study(write_study(tmp_path, "scenarios.csv", old, new))


def test_a_bus_with_no_rows_draws_nothing(tmp_path):
    path = write_study(tmp_path)
    rows = [row for row in FILES["scenarios.csv"].splitlines(True) if row.split(",")[1::3] != ["2", "3"]]
    (tmp_path / "scenarios.csv").write_text("".join(rows))
    study = load_study(path)
    assert study.prosumption.p_kw[:, 0].tolist() == [[400, 100], [460, 0]]
    assert "no rows for bus 3 in day type 'all', scenario 2" in study.warnings[0]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".NPZ"])
@pytest.mark.parametrize("steps", [1, 7, 24, 64, 1440])
def test_saved_scenarios_load_bit_for_bit(tmp_path, suffix, steps):
    p_kw, q_kvar = np.random.default_rng(steps).normal(0, 1000, (2, 3, steps, 2))
    days = {"day_type": ["été", "=b", "été"], "probability": [1 / 3, 1, 2 / 3], "name": [7, "x, y", 2]}
    saved = small_scenarios(p_kw=p_kw, q_kvar=q_kvar, bus=["-1", 'a "b"'], **days)
    save_scenarios(saved, tmp_path / "new" / f"days{suffix}")
    loaded, warnings = read_scenarios(tmp_path / "new" / f"days{suffix}")
    assert_same_scenarios(loaded, saved)
    assert (loaded.step_hours, warnings) == (24 / steps, [])


ARRAYS = {
    "p_kw": P_KW,
    "q_kvar": Q_KVAR,
    "bus": [2, 3],
    "day_type": [b"all"] * 2,
    "probability": [0.25, 0.75],
}


def test_an_archive_from_plain_numpy(tmp_path):
    np.savez_compressed(tmp_path / "days.npz", **ARRAYS, notes=[{}])
    assert_same_scenarios(read_scenarios(tmp_path / "days.npz")[0], small_scenarios())


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (ARRAYS | {"bus": np.array(["2", "3"], object)}, "bus is a pickle"),
        ({"p_kw": P_KW}, "lacks the array 'q_kvar', 'bus'"),
        (ARRAYS | {"bus": [2, 3, 4]}, "bus has 3 entries"),
    ],
)
def test_bad_archives(tmp_path, arrays, message):
    np.savez(tmp_path / "days.npz", **arrays)
    with pytest.raises(InputError, match=rf"days\.npz.*{message}"):
        read_scenarios(tmp_path / "days.npz")


def test_an_archive_too_large_is_refused_by_its_header(tmp_path):
    np.savez(tmp_path / "days.npz", **{key: array for key, array in ARRAYS.items() if key != "p_kw"})
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 1440, 10**4)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(tmp_path / "days.npz", "a") as archive:
        archive.writestr("p_kw.npy", header.getvalue())
    with pytest.raises(InputError, match="GB of memory"):
        read_scenarios(tmp_path / "days.npz")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "days.npz").write_text("old")
    with pytest.raises(InputError, match="No space left"), atomic_file(tmp_path / "days.npz") as file:
        file.write(b"new")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("days.npz", "old")]


def test_only_the_lists_themselves_take_an_entrys_name_in_a_key():
    tables = with_overrides({}, {"tables.additions.sheet": "new"})
    assert tables == {"tables": {"additions": {"sheet": "new"}}}
    assert with_overrides(tables, {"tables.additions.sheet": None}) == {"tables": {"additions": {}}}
