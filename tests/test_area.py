"""`area`: each feeder's own study, the check of all plans together, the budget, and resuming."""

import os
import shutil
from dataclasses import replace
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest
from loopback_cluster import LoopbackCluster
from small_area import SIZES, small_area, small_grid
from small_study import write_study

import essplan
from essplan import Addition, Future, Growth, InputError, Reinforcement, SolverError, area
from essplan.areas import feeder_job, planning
from essplan.areas.spending import with_priorities
from essplan.cli import run
from essplan.model.offers.built import built_study, standing_in
from essplan.sweeps import places

WEAK = {"grid": small_grid(backbone_a=8)}


@pytest.fixture
def planned(monkeypatch):
    """The study of each plan that was really made."""
    studies, real = [], feeder_job.run_study
    monkeypatch.setattr(
        feeder_job,
        "run_study",
        lambda study, *more, **keys: studies.append(study) or real(study, *more, **keys),
    )
    return studies


def feeders(result):
    return {row["feeder"]: row | {"seconds": None} for row in result.rows("feeders")}


def flow_with_plans(study, result, out):
    """From the saved results alone, in the complex power flow."""
    days, built = study.prosumption, []
    buses = list(study.grid.buses)
    p_kw, q_kvar = np.zeros((2, *days.p_kw.shape[:2], len(buses)))
    columns = [buses.index(bus) for bus in days.bus]
    p_kw[..., columns], q_kvar[..., columns] = days.p_kw, days.q_kvar
    for link in filter(None, result.tables["feeders"]["report"]):
        own = essplan.load_result((out / link).parent)
        built += own.reinforcements
        for cut in own.schedules.unserved:
            place = days.name.index(cut.scenario), int(cut.time[:2]) // 3, buses.index(cut.bus)
            p_kw[place] -= cut.p_kw
            q_kvar[place] -= cut.q_kvar
    grid = built_study(study, standing_in(study, built, 0)).grid
    return essplan.power_flow(grid, p_kw, q_kvar, buses)


def test_feeders_are_planned_upward_and_hold_together(tmp_path, planned):
    study = small_area(**WEAK)
    result = area(study, tmp_path, workers=1)
    rows = feeders(result)
    assert [one.grid.slack_bus for one in planned][2:3] == ["m0"]
    assert {name: (row["status"], row["cost"]) for name, row in rows.items()} == {
        "trafo 1": ("optimal", 8000),
        "trafo 2": ("optimal", 0),
        "bus m0": ("optimal", 50000),
        "trafo 0": ("within limits", None),
        "trafo 3": ("within limits", None),
    }
    assert "curtailed" in rows["trafo 2"]["what_to_do"]
    assert sum(result.tables["works"]["cost"]) == sum(result.tables["spending"]["cost"]) == 58000

    days = study.prosumption
    before = essplan.power_flow(study.grid, days.p_kw, days.q_kvar, days.bus, voltages=True)
    for own in planned[:2]:
        above = before.voltage_pu[..., before.bus.index(own.grid.slack_bus)]
        np.testing.assert_allclose(own.prosumption.slack_voltage_pu, above, atol=1e-6)
    after = flow_with_plans(study, result, tmp_path)
    assert all(row["keeps_limits"] for row in rows.values()) and after.max_loading_percent.max() < 100.5
    for at in range(len(SIZES)):
        loading = after.max_loading_percent[after.bus.index(f"{at}a")]
        assert rows[f"trafo {at}"]["planned_max_loading_percent"] == pytest.approx(loading, rel=1e-4)
    assert f'href="{rows["trafo 1"]["report"]}"' in (tmp_path / "report.html").read_text("utf-8")


def test_a_feeder_that_another_plan_pushes_over_is_planned_again(planned, monkeypatch):
    """The new cable above lowers the voltage at noon, so the curtailed transformer carries more current."""
    sizes = ((300, 0), (40, 150))
    grid = small_grid(sizes, backbone_a=8)
    grid = replace(grid, transformers=[replace(grid.transformers[0], rated_kva=630), grid.transformers[1]])
    lines = [replace(one, r_ohm=120, x_ohm=1) if one.name == "line 0" else one for one in grid.lines]
    lines = [replace(one, max_a=900, r_ohm=0.001) if one.from_bus[0] == "0" else one for one in lines]
    study = small_area(sizes, replace(grid, lines=lines, min_voltage_pu=0.8))
    assert all(area(study, workers=1).tables["feeders"]["keeps_limits"])
    assert [one.grid.slack_bus for one in planned] == ["m2", "m0", "m2"]
    monkeypatch.setattr(planning, "MOST_ROUNDS", 1)
    result = area(study, workers=1)
    assert not feeders(result)["trafo 1"]["keeps_limits"]
    assert "trafo 1 still breaks a limit" in str(result)


def test_a_plan_is_dropped_once_the_plan_above_cures_its_feeder(planned, tmp_path):
    sizes = ((90, 0), (60, 0))
    grid = small_grid(sizes, backbone_a=4, min_voltage_pu={"default": 0.9, "1c": 0.95})
    lines = [replace(one, r_ohm=80) if one.name == "line 0" else one for one in grid.lines]
    study = small_area(sizes, replace(grid, lines=lines))
    rows = feeders(area(study, tmp_path, workers=1))
    assert feeders(area(study, tmp_path, workers=1)) == rows
    assert [path.name for path in (tmp_path / "feeders").iterdir()] == ["bus-m0"]
    assert [one.grid.slack_bus for one in planned] == ["m2", "m0"]
    row = rows["trafo 1"]
    assert (row["limits_broken"], row["status"], row["cost"]) == ("low voltage", "within limits", None)
    assert row["keeps_limits"] and "cure it" in row["what_to_do"]


def test_each_feeder_gets_its_part_of_the_settings(planned):
    pump = Addition(name="pump", year=2, bus="0c", kind="load", kw=50, like_bus="1b")
    study = small_area(
        growth=Growth(load_per_year={"default": 0.0, "1b": 0.02}, additions=[pump]),
        futures=[Future(name="calm", probability=0.5, growth={"additions": []}), Future(name="busy")],
        reinforcement=Reinforcement(
            transformer_cost_per_mva=80000, capacitors=[essplan.CapacitorOffer(bus="1c", kvar=10, cost=900)]
        ),
        flexibility=[essplan.FlexibilityOffer(bus="0b", max_kw=5, price_per_mwh=9000)],
        inverters=essplan.Inverters(control={"2c": "cos_phi"}),
        economics=replace(small_area().economics, years=4, unserved_per_mwh={"default": 9000, "2b": "never"}),
    )
    result = area(study, workers=1)
    own = {one.grid.slack_bus: one for one in planned}
    assert [len(own[bus].flexibility) for bus in ("m1", "m2", "m3")] == [1, 0, 0]
    assert [len(own[bus].reinforcement.capacitors) for bus in ("m1", "m2", "m3")] == [0, 1, 0]
    assert [own[bus].inverters is not None for bus in ("m1", "m2", "m3")] == [False, False, True]
    assert {one.growth.stage_years for one in planned} == {(0, 2)}
    late = [row for row in result.rows("works") if row["feeder"] == "trafo 0"]
    assert [(row["year"], row["future"], row["cost"]) for row in late] == [(2, "busy", 4000)]
    assert all(result.tables["feeders"]["keeps_limits"])


@pytest.mark.parametrize("imbalance_per_mwh", [0, 5])
def test_a_history_is_planned_on_its_own_dates(imbalance_per_mwh, planned):
    days, rng = small_area().prosumption, np.random.default_rng(0)
    dates, rows = np.arange("2024-05-01", "2024-06-10", dtype="datetime64[D]"), rng.integers(0, 3, 40)
    rows[:14] = 1
    made = days.generation_kw[rows]
    history = essplan.history_from_days(
        dates, np.dstack([days.p_kw[rows] + made, made]), days.bus * 2, kind=["load"] * 8 + ["pv"] * 8
    )
    prices = {"imbalance_per_mwh": imbalance_per_mwh, "curtailment_per_mwh": 20}
    economics = replace(small_area().economics, **prices)
    result = area(small_area(prosumption=history, days_per_year={}, economics=economics), workers=1)
    assert [isinstance(one.prosumption, essplan.History) for one in planned] == [bool(imbalance_per_mwh)] * 2
    assert feeders(result)["trafo 2"]["planned_max_loading_percent"] == pytest.approx(100, abs=0.1)
    assert all(result.tables["feeders"]["keeps_limits"])


def test_a_budget_serves_the_best_savings_for_the_money_first():
    table = {"cost": [500, None, 0, 300, 100, 900], "saving": [2000, None, 5, 900, 150, None]}
    ranked = with_priorities(table, 1500)
    assert ranked["priority"] == [3, None, 1, 4, 5, 2]
    assert ranked["within_budget"] == [True, None, True, False, True, True]
    study = small_area(**WEAK)
    result = area(replace(study, economics=replace(study.economics, budget=10000)), workers=1)
    assert [feeders(result)[name]["within_budget"] for name in ("trafo 1", "bus m0")] == [True, False]
    assert result.tables["spending"]["cost_within_budget"] == [8000]
    assert "serves 2 of the 3 plans, for 8,000 EUR" in str(result)


def test_a_failed_feeder_stops_no_other_and_only_what_is_missing_is_planned_again(
    tmp_path, planned, monkeypatch
):
    study, spy = small_area(), feeder_job.run_study

    def failing(own, *more, **keys):
        if own.grid.slack_bus == "m2":
            raise SolverError("no answer")
        return spy(own, *more, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(feeder_job, "run_study", failing)
        rows = feeders(area(study, tmp_path, workers=1, report=False))
    assert [rows["trafo 1"][key] for key in ("status", "error", "keeps_limits")] == [
        "failed",
        "no answer",
        False,
    ]
    assert rows["trafo 2"]["status"] == "optimal"
    whole = feeders(area(study, tmp_path, workers=1, report=False))
    assert feeders(area(study, tmp_path, workers=1, report=False)) == whole
    assert [one.grid.slack_bus for one in planned] == ["m3", "m2"]
    shutil.rmtree(tmp_path / "feeders/trafo-2")
    assert feeders(area(study, tmp_path, workers=1, report=False)) == whole
    dearer = replace(study, reinforcement=replace(study.reinforcement, transformer_cost_per_mva=90000))
    assert feeders(area(dearer, tmp_path, workers=1, report=False))["trafo 1"]["cost"] == 9000
    assert feeders(area(study, tmp_path, workers=1, report=False)) == whole
    assert essplan.load_result(tmp_path / "feeders/trafo-1").appraisal.purchase_cost == 8000


def test_processes_give_the_answer_of_one_worker():
    study = small_area(**WEAK)
    assert feeders(area(study, workers=2)) == feeders(area(study, workers=1))


def test_a_job_that_kills_its_process_is_given_up(monkeypatch):
    monkeypatch.setattr(places, "MAX_LOSSES", 1)
    with pytest.raises(places.JobLost):
        places.Processes(1).run(SimpleNamespace(shares="", run=os._exit), 1, Event())


def test_a_folder_of_studies_is_planned_as_plan_would(tmp_path, capsys):
    for name in ("north", "south"):
        (tmp_path / name).mkdir()
        write_study(tmp_path / name, "study.toml", "format = 1", 'format = 1\nmodel = "one_cost"')
    (tmp_path / "broken.toml").write_text("[grid")
    tight = "grid.min_voltage_pu=0.995"
    words = ["area", str(tmp_path), "--out", str(tmp_path / "out"), "--workers", "1", "--set", tight]
    assert run(words) == 2
    assert "broken, bad input" in capsys.readouterr().out
    alone = essplan.plan(essplan.load_study(tmp_path / "north", {"grid.min_voltage_pu": 0.995}))
    (saved,) = (tmp_path / "out/studies/south").rglob("result.json")
    assert essplan.load_result(saved).with_storage.total_cost == alone.with_storage.total_cost
    assert f'href="{saved.parent.relative_to(tmp_path / "out")}/report.html"' in (
        tmp_path / "out/report.html"
    ).read_text("utf-8")


@pytest.mark.parametrize(
    ("studies", "options", "message"),
    [
        ([], {}, "list of studies is empty"),
        ([3], {}, "Each study"),
        (["a.toml", "./a.toml"], {}, "a.toml"),
        (small_area(), {"budget": -1}, "budget"),
        (small_area(), {"overrides": {"economics.years": 3}}, "not a Study"),
        (small_area(), {"progress": True}, "must be a function"),
    ],
)
def test_a_run_that_cannot_begin_writes_nothing(studies, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        area(studies, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("kill", [False, True])
def test_a_cluster_gives_the_local_answer(kill, tmp_path):
    def kill_midway(text):
        if kill and "optimal" in text and len(cluster.workers) == 2:
            cluster.kill_worker()

    study = small_area(((130, 0), (140, 0), (40, 150), (150, 0), (30, 160), (125, 0)))
    with LoopbackCluster(tmp_path) as cluster:
        cluster.fill(2)
        remote = area(study, tmp_path / "remote", scheduler=cluster.address, progress=kill_midway)
        assert len(cluster.workers) == 2 - kill
    assert feeders(remote) == feeders(area(study, tmp_path / "local", workers=1))
    assert remote.tables["feeders"]["status"].count("optimal") == 6
