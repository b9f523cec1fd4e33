"""The tables that go on to other tools."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from made_up_result import AWKWARD_NAMES, made_up_one_cost_result, made_up_result
from small_study import write_study
from staged_result import staged_result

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


def test_a_bus_takes_its_headroom_and_no_more(tmp_path):
    study = essplan.load_study(write_study(tmp_path), {"model": "one_cost", "grid.min_voltage_pu": 0.9})
    result = essplan.evaluate(study, [essplan.Battery("3", 200, 800)])
    days, run, buses = study.prosumption, result.schedules, result.table("buses").set_index("bus")
    for when, p_kw, q_kvar in (("before", 0 * run.p_kw, 0 * run.q_kvar), ("after", run.p_kw, run.q_kvar)):
        for kind, sign in (("load", 1), ("generation", -1)):
            for share in (0.99, 1.01):
                added = p_kw + sign * share * buses.loc["3", f"{kind}_headroom_{when}_kw"]
                flow = essplan.power_flow(
                    study.grid,
                    np.dstack([days.p_kw, added]),
                    np.dstack([days.q_kvar, q_kvar]),
                    [*days.bus, "3"],
                )
                low, high = (
                    flow.min_voltage_pu < buses.lower_limit_pu,
                    flow.max_voltage_pu > buses.upper_limit_pu,
                )
                assert (low.any() or high.any() or flow.max_loading_percent.max() > 100) == (share > 1)
    assert buses.load_headroom_before_kw["3"] != pytest.approx(buses.load_headroom_after_kw["3"], rel=0.01)


def test_a_map_is_written_only_for_longitudes_and_latitudes(tmp_path):
    result = staged_result()
    essplan.save_result(result, tmp_path)
    features = json.loads((tmp_path / "grid.geojson").read_bytes())["features"]
    assert [one["geometry"]["type"] for one in features] == ["Point"] * 8 + ["LineString"] * 7
    assert features[1]["geometry"]["coordinates"] == list(result.grid.coordinates[1])
    assert [one["properties"]["storage_energy_kwh"] for one in features[:4]] == [0, 900, 901, 0]
    assert [one["properties"]["branch"] for one in features if one["properties"].get("reinforced")] == [
        "line 2-3"
    ]
    in_metres = tuple((1e5 * x, 1e5 * y) for x, y in result.grid.coordinates)
    essplan.save_result(replace(result, grid=replace(result.grid, coordinates=in_metres)), tmp_path)
    assert not (tmp_path / "grid.geojson").exists()


def test_an_alternative_that_is_only_estimated_has_no_row_of_figures(tmp_path):
    result = staged_result()
    result = replace(result, alternatives=replace(result.alternatives, storage_only_estimate=4e6))
    assert list(result.table("figures")["of"])[-1] == "wires_only"
    essplan.save_result(result, tmp_path, excel=True)
