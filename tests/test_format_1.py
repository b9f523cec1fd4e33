"""A result as the first release wrote it. Later releases may add keys and columns, and change no others."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import essplan

FOLDER = Path(__file__).parent / "format_1"
SAVED = FOLDER / "saved"
TABLES = sorted(path.name for path in SAVED.glob("*.csv"))


def leaves(value, place=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*place, key))
    else:
        yield place, value


def document(folder):
    found = json.loads((folder / "result.json").read_bytes())
    assert set(found.pop("checksums")) >= set(TABLES)
    return dict(leaves(found))


def columns(path):
    with path.open(newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_it_loads_with_nothing_lost(tmp_path):
    essplan.save_result(essplan.load_result(SAVED), tmp_path)
    assert document(SAVED).items() <= document(tmp_path).items()
    assert len(TABLES) == 5
    for name in TABLES:
        assert columns(SAVED / name).items() <= columns(tmp_path / name).items()


def test_it_gains_the_newer_keys():
    result = essplan.load_result(SAVED)
    assert (result.model, result.do_nothing, result.reinforcements) == ("two_block", None, ())
    assert result.storage == result.block2.storage != ()
    assert result.gap == pytest.approx(1 - result.block2.lower_bound / result.block2.objective)
    assert result.with_storage.peak_kw == max(map(float, columns(SAVED / "connection.csv")["connection_kw"]))
    today = essplan.plan(essplan.load_study(FOLDER / "study.toml"))
    assert result.first_year_over_limits == today.first_year_over_limits
    assert result.without_storage.peak_kw == pytest.approx(today.without_storage.peak_kw)
    discharged = today.with_storage.discharged_mwh_per_year
    assert result.with_storage.discharged_mwh_per_year == pytest.approx(discharged, rel=0.05) != 0


def test_its_tables_add_up_to_its_figures():
    result = essplan.load_result(SAVED)
    days, year = result.schedules, result.settings["prosumption"]["days_per_year"]
    hours = 6 * days.probability * [year[name] for name in days.day_type]
    plan_kw = days.plan_kw[[days.day_types.index(name) for name in days.day_type]]
    row = {label: at for at, label in enumerate(zip(days.day_type, days.scenario, strict=True))}
    found = {
        "dispatch_error": hours @ abs(plan_kw - days.connection_kw).sum(axis=1),
        "imported": hours @ days.connection_kw.sum(axis=1),
        "unserved": sum(
            hours[row[one.day_type, one.scenario]] * (abs(one.p_kw) + abs(one.q_kvar))
            for one in days.unserved
        ),
    }
    for name, kwh in found.items():
        assert getattr(result.with_storage, f"{name}_mwh_per_year") == pytest.approx(kwh / 1000, 1e-4)


def test_its_study_gives_the_same_keys_and_columns_today(tmp_path):
    def kinds(folder):
        return {
            (*(key for key in place if isinstance(key, str)), type(value))
            for place, value in document(folder).items()
            if value is not None and place[0] != "versions"
        }

    essplan.save_result(essplan.plan(essplan.load_study(FOLDER / "study.toml")), tmp_path)
    assert kinds(SAVED) <= kinds(tmp_path)
    for name in TABLES:
        then = list(columns(SAVED / name))
        assert list(columns(tmp_path / name))[: len(then)] == then


def test_its_sweep_resumes_with_every_row_and_column(tmp_path):
    out, new = shutil.copytree(FOLDER / "swept", tmp_path / "swept"), []
    prices = {"economics.imbalance_per_mwh": [500, 700, -1, 900, 300]}
    essplan.sweep(FOLDER, prices, out, progress=lambda row: new.append(row["row"]))
    assert new == [5]
    then, now = columns(FOLDER / "swept" / "sweep.csv"), columns(out / "sweep.csv")
    assert list(now)[: len(then)] == list(then)
    for name in then.keys() - {"warnings", "error"}:
        assert now[name][:4] == then[name]
    assert now["warnings"][0].startswith(then["warnings"][0])
    assert "An earlier release" in now["warnings"][0]
    assert "4 of 5 studies ended with a plan" in (out / "sweep.html").read_text("utf-8")


def test_a_sweep_of_the_second_release_resumes_with_every_cell(tmp_path):
    out, new = shutil.copytree(FOLDER / "swept_again", tmp_path / "swept"), []
    prices = {"economics.imbalance_per_mwh": [500, 700, 900]}
    essplan.sweep(FOLDER, prices, out, progress=lambda row: new.append(row["row"]), report=False)
    assert new == [3]
    then, now = columns(FOLDER / "swept_again" / "sweep.csv"), columns(out / "sweep.csv")
    assert list(now)[: len(then)] == list(then)
    assert {name: now[name][:2] for name in then} == then


def test_its_sweep_is_not_taken_for_that_of_another_study(tmp_path):
    out, new = shutil.copytree(FOLDER / "swept", tmp_path / "swept"), []
    change = {"storage.max_sites": 0, "validation.scenarios": 0}
    prices = {"economics.imbalance_per_mwh": [500]}
    essplan.sweep(FOLDER, prices, out, overrides=change, progress=new.append, report=False)
    assert [row["sites"] for row in new] == [""]
