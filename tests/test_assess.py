"""`assess`: its figures against other power flows, its years, its outages and its folder."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from small_area import SIZES, small_area, small_days, small_grid
from small_study import AS_FORECAST, FILES, write_study

import essplan
from essplan import Addition, EmergencyLimits, Future, Growth, InputError, Inverters, Line, assess
from essplan.areas import reading
from essplan.cli import run
from essplan.model.grid.switching import switched
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow
from essplan.scenarios.growth import grown


def by_name(result, table, key):
    return {row[key]: row for row in result.rows(table)}


def flow_of(study, grid=None):
    """The complex power flow, with the inverters' rules as a plan applies them."""
    study = replace(study, grid=grid or study.grid)
    days = study.prosumption
    injections = LocalControls.of(study, days).injections(days)
    return solve_power_flow(study.grid.network, injections, voltages=True)


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "inverters",
    [None, Inverters(control="cos_phi", max_share=0.8), Inverters(control={"2c": "volt_var"}, rated_kw=70)],
)
def test_its_figures_are_those_of_the_complex_power_flow(inverters):
    grid = small_grid(slack_voltage_pu={"high_load": 0.95, "low_load": 1.06})
    study = small_area(grid=grid, inverters=inverters)
    result, flow, network = assess(study), flow_of(study), grid.network
    buses, branches = by_name(result, "buses", "bus"), by_name(result, "branches", "branch")
    hours = 3 * 365 * study.prosumption.probability[:, None]
    for node, bus in list(enumerate(network.bus))[1:]:
        assert buses[bus]["min_voltage_pu"] == pytest.approx(flow.min_voltage_pu[node], abs=1e-6)
        assert buses[bus]["max_voltage_pu"] == pytest.approx(flow.max_voltage_pu[node], abs=1e-6)
        outside = abs(flow.voltage_pu[..., node] - 1) > 0.1
        assert buses[bus]["hours_over_limits"] == pytest.approx((hours * outside).sum())
        loading = branches[network.branch[node]]["max_loading_percent"]
        assert loading == pytest.approx(flow.max_loading_percent[node], rel=1e-5)
    assert buses["1c"]["hours_over_limits"] > 0
    assert branches["trafo 1"]["time"] == "all 1 18:00"
    losses = sum(result.tables["feeders"]["losses_mwh_per_year"])
    assert losses == pytest.approx((hours * flow.losses_kw).sum() / 1000, rel=1e-5)
    first = result.rows("feeders")[0]
    assert (first["feeder"], first["supplied_by"], first["buses"]) == ("trafo 1", "bus m0", 3)
    assert first["limits_broken"] == "transformer overload, low voltage"
    assert first["transformer_loading_percent"] == branches["trafo 1"]["max_loading_percent"]


@pytest.mark.parametrize("knows_generation", [True, False])
def test_each_feeders_first_year_is_that_of_the_grown_study(knows_generation):
    days = small_days() if knows_generation else replace(small_days(), generation_kw=None)
    late = Addition(name="pump", year=6, bus="0c", kind="load", kw=45, like_bus="1b", futures=["high"])
    futures = [Future(name="low", probability=0.5), Future(name="high", growth={"load_per_year": 0.03})]
    study = small_area(prosumption=days, growth=Growth(load_per_year=0.01, additions=[late]), futures=futures)
    feeders, node = by_name(assess(study), "feeders", "feeder"), study.grid.network.node_of
    for at in range(len(SIZES)):
        loadings = (
            flow_of(grown(study, year, "high")).max_loading_percent[node[f"{at}a"]] for year in range(10)
        )
        first = next(year for year, loading in enumerate(loadings) if loading > 100)
        row = feeders[f"trafo {at}"]
        assert (row["first_year_over_limits"], row["future"]) == (first, "high" if first else None)
    assert list(feeders) == ["trafo 1", "trafo 2", "trafo 3", "trafo 0", "bus m0"]


def test_a_feeder_with_no_power_flow_does_not_hide_the_others():
    result = assess(small_area(((60, 0), (3000, 0), (130, 0))))
    assert result.tables["feeders"]["limits_broken"][:2] == ["no power flow", "transformer overload"]
    assert [(one.code, one.element) for one in result.warnings if "no power flow" in one] == [
        ("no_power_flow", "trafo 1")
    ]
    buses = by_name(result, "buses", "bus")
    assert buses["1c"]["min_voltage_pu"] is None and buses["0c"]["load_headroom_kw"] > 30


def test_a_history_counts_every_whole_day_once():
    dates = np.arange("2023-01-01", "2024-01-01", dtype="datetime64[D]")
    p_kw = np.full((365, 4, 1), 50.0)
    p_kw[1, 2] = p_kw[200, 3] = 120  # The first of these days is too early for a baseline.
    study = small_area(prosumption=essplan.history_from_days(dates, p_kw, ["0b"]), days_per_year={})
    row = by_name(assess(study), "branches", "branch")["trafo 0"]
    assert row["hours_over_limits"] == pytest.approx(12)
    assert row["time"] in ("2023-01-02T12:00", "2023-07-20T18:00")


def test_an_outage_is_restored_by_the_tie_that_does_best():
    grid = small_grid(backbone_a=11)
    grid = replace(grid, spares=[*grid.spares, Line("m0", "m2", 1, 1, 0, 7, name="weak tie")])
    study = small_area(grid=grid, growth=Growth(load_per_year=0.04))
    outages = by_name(assess(study, outages=True), "outages", "branch")
    assert [outages[f"line {at}"]["restored_by"] for at in range(4)] == ["tie"] * 4
    for at in range(4):
        restored, row = switched(grid, out=[f"line {at}"], closed=["tie"]), outages[f"line {at}"]
        flow, is_line = (
            flow_of(grown(study, 0), restored),
            [name[:5] != "trafo" for name in restored.network.branch],
        )
        assert row["max_line_loading_percent"] == pytest.approx(flow.max_loading_percent[is_line].max(), 1e-5)
        assert row["min_voltage_pu"] == pytest.approx(flow.min_voltage_pu.min(), abs=1e-6)
    restored = switched(grid, out=["line 0"], closed=["tie"])
    tie = restored.network.branch.index("tie")
    year = next(y for y in range(10) if flow_of(grown(study, y), restored).max_loading_percent[tie] > 100)
    assert outages["line 0"]["passes"] and outages["line 0"]["first_year_failing"] == year > 0
    spur = outages["trafo 2"]
    assert (spur["restored_by"], spur["unsupplied_kw"], spur["passes"]) == (None, pytest.approx(40), False)
    strict = replace(study, outages=EmergencyLimits(max_loading_percent=80))
    assert by_name(assess(strict, outages=True), "outages", "branch")["line 0"]["limit"] == "rating of tie"


def test_a_parallel_unit_restores_supply_alone():
    grid = small_grid()
    twice = replace(grid.transformers[1], rated_kva=200, parallel=2)
    twin = replace(grid.transformers[0], name="trafo 9")
    study = small_area(
        grid=replace(grid, transformers=[grid.transformers[0], twin, twice, *grid.transformers[2:]])
    )
    outages = by_name(assess(study, outages=True), "outages", "branch")
    assert (outages["trafo 0"]["restored_by"], outages["trafo 0"]["passes"]) == ("trafo 9", True)
    assert (outages["trafo 1"]["restored_by"], outages["trafo 1"]["limit"]) == (
        "trafo 1",
        "rating of trafo 1",
    )
    assert outages["trafo 1"]["max_transformer_loading_percent"] == pytest.approx(141, abs=1)


@pytest.mark.parametrize(("backbone_a", "failing"), [(100, ()), (8, ("line 0",))])
def test_a_plan_says_whether_its_rings_pass_their_outages(backbone_a, failing, tmp_path):
    result = essplan.plan(small_area(grid=small_grid(backbone_a=backbone_a)), workers=1)
    assert result.outages.failing[:1] == failing
    assert ("passes the outage" if not failing else "fails") in " ".join(str(result).split())
    essplan.save_result(result, tmp_path)
    assert essplan.load_result(tmp_path).outages == result.outages


def test_the_command_needs_only_a_grid_and_a_prosumption(tmp_path, capsys):
    study, out = write_study(tmp_path), tmp_path / "out"
    study.write_text(FILES["study.toml"].split("[storage]")[0] + "[growth]\nload_per_year = 0.2\n")
    forecast = [f"--set=prosumption.{key}" for key in ("scenarios=", 'forecast="forecast.csv"')]
    assert run(["assess", str(study), "--out", str(out), "--outages", *forecast]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "from year" in said and "do not add up" in said and "followed for 20 years" in said
    names = {"feeders.csv", "buses.csv", "branches.csv", "report.html"}
    assert {path.name for path in out.iterdir()} == {*names, "outages.csv"}
    assert run(["assess", str(study), "--out", str(out)]) == 0
    assert {path.name for path in out.iterdir()} == names
    with pytest.raises(InputError, match="Did you mean 'years'"):
        assess(study, overrides=AS_FORECAST | {"economics.yeras": 3})


def test_it_writes_a_map_and_replaces_no_file_of_the_users(tmp_path):
    result = assess(small_area(), tmp_path)
    assert table(tmp_path / "feeders.csv")[0]["feeder"] == "trafo 1"
    features = json.loads((tmp_path / "grid.geojson").read_text())["features"]
    assert len(features) == len(result.rows("buses")) + len(result.rows("branches")) == 33
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [10.01, 50.1]}
    assert "Overloaded transformer" in (tmp_path / "report.html").read_text("utf-8")
    drawn = small_grid(coordinates={f"m{at}": (at, 0.5 * at) for at in range(5)})
    assess(small_area(grid=drawn), tmp_path)
    assert not (tmp_path / "grid.geojson").exists()
    (tmp_path / "buses.csv").write_text("bus,x,y\n")
    with pytest.raises(InputError, match="not from assess or area"):
        assess(small_area(), tmp_path)
    assert (tmp_path / "buses.csv").read_text() == "bus,x,y\n"


def test_an_area_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_BUS_STEPS", 400)
    with pytest.raises(InputError, match="17 buses in 24 steps are past the limit of 400"):
        assess(small_area())
