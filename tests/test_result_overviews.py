"""The tables that go on to other tools."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from made_up_result import AWKWARD_NAMES, made_up_one_cost_result, made_up_result

import essplan
from essplan.io import result_workbook

RELEASED = Path(__file__).parent / "format_1"
NAMES = (*AWKWARD_NAMES, "#N/A", "NA", "bell\x07", "_x0041_")
AWKWARD = made_up_one_cost_result(stage_years=(0, 5), buses=NAMES, day_types=NAMES[:2])


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("folder", ["saved", "one_cost/saved"])
def test_the_works_add_up_to_the_purchase_cost(folder, tmp_path):
    result = essplan.load_result(RELEASED / folder)
    essplan.save_result(result, tmp_path)
    works = rows(tmp_path / "works.csv")
    assert len(works) == len(result.storage) + len(result.reinforcements) > 0
    assert sum(float(row["cost"]) for row in works) == pytest.approx(result.appraisal.purchase_cost, 1e-12)


def test_a_later_work_counts_by_its_futures_probability():
    result = made_up_one_cost_result(stage_years=(0, 5))
    cable = replace(result.reinforcements[0], future="high")
    days = replace(result.schedules, future="high", future_probability=0.25)
    works = replace(result, storage=(), reinforcements=(cable,), schedules=days).table("works")
    assert works[["future", "price", "probability", "cost"]].values.tolist() == [
        ["high", 80_000, 0.25, 20_000]
    ]


def test_a_branch_lies_between_its_buses_with_its_loadings():
    result = essplan.load_result(RELEASED / "one_cost/saved")
    mill = result.table("branches").set_index("branch").loc["line village-Mühle"]
    assert (mill.from_bus, mill.to_bus, mill.reinforced) == ("village", "Mühle", True)
    assert mill.max_loading_before_percent == result.without_storage.max_loading_percent
    assert mill.headroom_before_percent < 0 < mill.headroom_after_percent
    assert result.table("buses").min_voltage_before_pu.min() == result.without_storage.min_voltage_pu


def test_a_table_of_steps_holds_the_schedules_with_their_names():
    table, days = AWKWARD.table("schedules"), AWKWARD.schedules
    last = table[table.year == 5]
    np.testing.assert_array_equal(last.p_kw.to_numpy().reshape(days.p_kw.shape), days.p_kw)
    assert list(dict.fromkeys(last.day_type)) == list(NAMES[:2])
    assert list(dict.fromkeys(last.bus)) == [one.bus for one in days.batteries]
    assert list(AWKWARD.table("buses").bus) == list(NAMES)
    assert AWKWARD.table("figures").set_index("of").total_cost["planned"] == AWKWARD.planned.total_cost
    with pytest.raises(essplan.InputError, match=r"no table 'work'\. Did you mean 'works'"):
        AWKWARD.table("work")


def test_names_stay_text_in_the_files_and_the_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(result_workbook, "MOST_ROWS", 400)
    essplan.save_result(AWKWARD, tmp_path, excel=True)
    assert [row["bus"] for row in rows(tmp_path / "buses.csv")][:2] == ["'=1+1", NAMES[1]]
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    cells = [row[0] for row in book["buses"].iter_rows(min_row=2)]
    assert [openpyxl.utils.escape.unescape(cell.value) for cell in cells[:-1]] == list(NAMES[:-1])
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b", "inlineStr"}
    steps = sum(sheet.max_row - 1 for sheet in book if sheet.title.startswith("dispatch_plans"))
    assert steps == len(AWKWARD.table("dispatch_plans"))


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(result_workbook, "MOST_ROWS", 100)
    essplan.save_result(result := made_up_result(), tmp_path, excel=True)
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    found = [row[-3] for name in ("", " 2", " 3") for row in list(book[f"schedules{name}"].values)[1:]]
    np.testing.assert_allclose(found, result.schedules.p_kw.ravel(), rtol=1e-14)


def test_the_users_own_files_stay_and_a_stale_workbook_goes(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,x,y\n")
    essplan.save_result(made_up_result(), tmp_path, excel=True)
    essplan.save_result(made_up_result(sites=1), tmp_path)
    assert (tmp_path / "buses.csv").read_text() == "bus,x,y\n"
    assert len(rows(tmp_path / "buses.essplan.csv")) == 12 and len(rows(tmp_path / "works.csv")) == 1
    assert not (tmp_path / "result.xlsx").exists()
    openpyxl.Workbook().save(tmp_path / "result.xlsx")
    essplan.save_result(made_up_result(), tmp_path)
    assert (tmp_path / "result.xlsx").exists()
