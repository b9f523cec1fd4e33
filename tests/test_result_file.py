import csv
import errno
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from math import inf, nan
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from made_up_result import AWKWARD_NAMES, assert_same, made_up_one_cost_result, made_up_result

from essplan import InputError, load_result, save_result
from essplan.io import result_file, result_tables

FILES = {"result.json", "dispatch_plans.csv", "lder.csv", "connection.csv", "schedules.csv", "unserved.csv"}
OVERVIEWS = {"works.csv", "buses.csv", "branches.csv"}


@pytest.fixture
def saved(tmp_path):
    save_result(made_up_result(), tmp_path)
    return tmp_path


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit(folder, change):
    document = json.loads((folder / "result.json").read_text())
    change(document)
    (folder / "result.json").write_text(json.dumps(document))


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"sites": 0},
        {"day_types": ("only",), "scenarios": 1, "steps": 1, "sites": 1},
        {"scenarios": 50, "steps": 96},
        {"buses": AWKWARD_NAMES, "day_types": ("-#a,b", "two\r\nlines", "NaN", " ")},
    ],
)
def test_a_result_loads_whole_and_equal(tmp_path, shape):
    result = made_up_result(**shape)
    save_result(result, tmp_path / "new" / "folder")
    assert_same(load_result(tmp_path / "new" / "folder"), result)
    assert set(contents(tmp_path / "new" / "folder")) == FILES | OVERVIEWS


@pytest.mark.parametrize(
    "shape", [{}, {"sites": 0}, {"from_history": True}, {"stage_years": (0, 5, 10), "buses": AWKWARD_NAMES}]
)
def test_a_one_cost_result_loads_whole_and_replaces_a_two_block_one(saved, shape):
    result = made_up_one_cost_result(**shape)
    save_result(result, saved)
    assert_same(load_result(saved), result)
    assert set(contents(saved)) == FILES - {"lder.csv"} | {"flexibility.csv"} | OVERVIEWS
    document = json.loads((saved / "result.json").read_text())
    assert (document["model"], document["block1"], document["block1_allocation"]) == ("one_cost", None, None)
    assert [one["year"] for one in document["storage"]] == [one.year for one in result.storage]
    assert all("year" in one for one in document["alternatives"]["storage_only"]["storage"])
    assert ("year" in rows_of(saved / "connection.csv")[0]) == ("stage_years" in shape)


def test_the_rows_of_a_stage_carry_its_year(tmp_path):
    result = made_up_one_cost_result(stage_years=(0, 5, 10))
    save_result(result, tmp_path)
    for stage in result.stage_schedules:
        for name, column in (("schedules.csv", "p_kw"), ("dispatch_plans.csv", "offset_kw")):
            found = [float(row[column]) for row in rows_of(tmp_path / name) if row["year"] == str(stage.year)]
            assert found == getattr(stage, column).ravel().tolist()


def test_an_lder_table_that_essplan_did_not_write_stays(tmp_path):
    (tmp_path / "lder.csv").write_text("my own")
    save_result(made_up_one_cost_result(), tmp_path)
    assert (tmp_path / "lder.csv").read_text() == "my own"


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@example(list("abcd"), [-inf, nan])
@given(
    st.lists(st.text(min_size=1), min_size=4, max_size=4, unique=True),
    st.lists(st.floats(), min_size=2, max_size=2),
)
def test_any_names_and_numbers_survive(tmp_path_factory, names, numbers):
    result = made_up_result(buses=tuple(names), day_types=tuple(names[:2]), scenarios=1, steps=2)
    result.schedules.lder[0] = result.grid.min_voltage_pu[:2] = numbers
    result = replace(result, exactness=replace(result.exactness, max_power_error_kw=numbers[0]))
    folder = tmp_path_factory.mktemp("result")
    save_result(result, folder)
    assert_same(load_result(folder), result)


def test_the_json_is_strict_and_has_the_documented_keys(saved):
    document = json.loads((saved / "result.json").read_text(), parse_constant=pytest.fail)
    assert (document["format"], document["status"]) == (1, "optimal")
    assert document["block1"] == {
        "objective": 750_000,
        "storage": [{"bus": "2", "power_kva": 400, "energy_kwh": 900}],
        "leftover_mwh_per_year": 29,
    }
    assert {"objective", "lower_bound", "iterations", "storage"} <= set(document["block2"])
    for key in ("without_storage", "block1_allocation", "with_storage", "validation"):
        assert document[key]["losses_mwh_per_year"] == 60
    assert document["grid"]["upper_limit_pu"][:2] == ["inf", 1.05]


def test_rows_carry_the_labels_of_their_values(tmp_path):
    result = made_up_result(buses=("0", "a", "=b", "c"), steps=96)
    save_result(result, tmp_path)
    schedules = result.schedules
    key = {"day_type": "summer", "scenario": "2", "time": "07:15"}

    def value(name, column, key):
        (row,) = [row for row in rows_of(tmp_path / name) if key.items() <= row.items()]
        return float(row[column])

    assert (
        value("schedules.csv", "q_kvar", key | {"battery": "2", "bus": "'=b"}) == schedules.q_kvar[4, 29, 1]
    )
    assert value("lder.csv", "leftover_kw", key) == schedules.leftover_kw[4, 29]
    assert value("connection.csv", "connection_kw", key) == schedules.connection_kw[4, 29]
    assert (
        value("dispatch_plans.csv", "plan_kw", {"day_type": "summer", "time": "07:15"})
        == schedules.plan_kw[1, 29]
    )
    assert value("unserved.csv", "p_kw", {"bus": "c", "time": "12:00"}) == 40
    assert rows_of(tmp_path / "lder.csv")[0]["lder"] == ""


def test_nothing_of_an_earlier_run_is_left(saved):
    (saved / "report.html").write_bytes(result_file.REPORT_MARK)
    (saved / "notes.txt").write_text("mine")
    save_result(made_up_result(sites=0), saved)
    assert set(contents(saved)) == FILES | OVERVIEWS | {"notes.txt"}
    assert rows_of(saved / "schedules.csv") == []


def test_a_page_that_essplan_did_not_write_stays(saved):
    (saved / "report.html").write_text("my own page")
    save_result(made_up_result(), saved)
    assert (saved / "report.html").read_text() == "my own page"


def test_a_folder_in_a_tables_place_stops_the_save_before_it_starts(tmp_path):
    (tmp_path / "lder.csv").mkdir()
    with pytest.raises(InputError, match=r"lder\.csv cannot be written"):
        save_result(made_up_result(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["lder.csv"]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_save_leaves_the_earlier_result_as_it_was(saved, monkeypatch, failure, raised):
    def failing(name, schedules):
        yield from result_tables.table_chunks(name, schedules)
        if name == "schedules.csv":
            raise failure

    (saved / "report.html").write_bytes(result_file.REPORT_MARK)
    before = contents(saved)
    monkeypatch.setattr(result_file, "table_chunks", failing)
    with pytest.raises(raised):
        save_result(made_up_result(seed=1), saved)
    assert contents(saved) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda it: it.update(format=2), "has format 2.*Upgrade"),
        (lambda it: it.pop("format"), "not a result of essplan"),
        (lambda it: it.update(status="fine"), "status should be 'optimal' or 'unfinished', not 'fine'"),
        (lambda it: it["block2"].pop("objective"), "block2.objective is missing"),
        (
            lambda it: it["block2"]["storage"][1].update(power_kva="big"),
            r"storage\[1\].power_kva should be a number",
        ),
        (lambda it: it["validation"].update(intervals=3), "validation.intervals should be an object"),
        (lambda it: it["grid"].update(min_voltage_pu=["x"]), "min_voltage_pu should be a list of numbers"),
        (lambda it: it["grid"]["parent"].pop(), "grid.parent has 11 entries"),
        (lambda it: it["schedules"].update(steps=96), "do not fit the rows of dispatch_plans.csv"),
        (lambda it: it["schedules"]["probability"].pop(), "schedules.probability has 5 entries"),
        (lambda it: it.pop("schedules"), "schedules should be an object"),
    ],
)
def test_a_damaged_index_is_named(saved, change, message):
    edit(saved, change)
    with pytest.raises(InputError, match=f"result.json.*{message}"):
        load_result(saved)


@pytest.mark.parametrize("name", sorted(FILES))
def test_a_cut_or_missing_file_is_named(saved, name):
    (saved / name).write_bytes((saved / name).read_bytes()[:-9])
    with pytest.raises(InputError, match=f"{name} (was changed|is not valid JSON)"):
        load_result(saved)
    (saved / name).unlink()
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        load_result(saved)


def test_a_table_of_another_run_is_refused(saved):
    save_result(made_up_result(seed=1), saved / "other")
    shutil.copy(saved / "other" / "lder.csv", saved)
    with pytest.raises(InputError, match=r"lder\.csv.*another run"):
        load_result(saved)


def test_windows_line_ends_and_later_fields_do_no_harm(saved):
    edit(saved, lambda it: it["block2"].update(added_later=1))
    for name, data in contents(saved).items():
        (saved / name).write_bytes(b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"))
    assert_same(load_result(saved / "result.json"), made_up_result())


def test_saving_imports_no_heavy_library(tmp_path):
    code = (
        "import sys, essplan; sys.path.append('.'); from tests.made_up_result import made_up_result;"
        "from essplan.report.summary import summary;"
        "essplan.save_result(made_up_result(), sys.argv[1]); summary(made_up_result());"
        "print({'pandas', 'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert run.stdout == "set()\n", run.stderr
