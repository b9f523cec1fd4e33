"""Sweeps: their rows, what they reuse, and what they must never reuse."""

import csv
import signal
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import fields, replace

import numpy as np
import pytest
from loopback_cluster import until
from made_up_result import made_up_one_cost_result
from random_studies import LIMITS, random_study
from small_study import AS_FORECAST, FILES, small_scenarios, small_study, write_study

import essplan
from essplan import Battery, InputError, SolverError, _core, sweep
from essplan.benders.sites import Sites
from essplan.cli import run
from essplan.execution.build import build_name
from essplan.io import study_file
from essplan.planning.protocol import WarmStart
from essplan.planning.two_block.warm_start import starting_sizes
from essplan.sweeps import job
from essplan.sweeps.fingerprint import fingerprint
from essplan.sweeps.outcome import Outcome
from essplan.sweeps.points import points
from essplan.sweeps.variants import variants

PRICE = "economics.imbalance_per_mwh"
PRICES = {PRICE: [10, 400, 700, 1500]}
FORECAST = AS_FORECAST | {"uncertainty.scenarios": 12, "reduction.count": 4, "validation.scenarios": 0}


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def planned(monkeypatch):
    """The study and the start of each plan that was really made."""
    calls, real = [], job.run_study

    def spy(study, options, *, sets, start, **more):
        calls.append((study, start))
        return real(study, options, sets=sets, start=start, **more)

    monkeypatch.setattr(job, "run_study", spy)
    return calls


def swept(*arguments, **options):
    return [row | {"seconds": None} for row in sweep(*arguments, **{"report": False} | options)]


def table(folder):
    with (folder / "sweep.csv").open(newline="", encoding="utf-8") as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def test_each_row_is_the_plan_of_its_own_study(study, out, monkeypatch):
    made, real = [], job.prepare_scenarios
    monkeypatch.setattr(job, "prepare_scenarios", lambda *arguments: made.append(1) or real(*arguments))
    grid = {PRICE: np.array([700, 1500]), "grid.min_voltage_pu": (0.9, 0.95), "uncertainty.seed": range(2)}
    rows = swept(study, grid, out, overrides=FORECAST, workers=2)
    assert len(made) == 2
    assert [[row[key] for key in grid] for row in rows[:3]] == [[700, 0.9, 0], [700, 0.9, 1], [700, 0.95, 0]]
    assert len({row["block1_objective"] for row in rows}) == 4
    for row, line in zip(rows, table(out), strict=True):
        alone = essplan.plan(essplan.load_study(study, FORECAST | {key: row[key] for key in grid}))
        assert row["block1_objective"] == alone.block1.objective
        assert row["block2_objective"] == pytest.approx(alone.block2.objective, rel=5e-4)
        assert line == {key: "" if cell is None else str(cell) for key, cell in row.items()} | {
            "seconds": None
        }


def test_a_rows_start_is_fixed_by_its_place(study, tmp_path, planned, monkeypatch):
    prices = [700 + 50 * step for step in range(6)]
    rows = swept(study, {PRICE: prices}, tmp_path / "one", workers=1)
    sizes = {row["energy_kwh"]: row["row"] for row in reversed(rows)}
    expected = [None, *(sizes[rows[parent]["energy_kwh"]] for parent in (0, 0, 2, 0, 4))]
    assert [start and sizes[start.block2[0].energy_kwh] for _, start in planned] == expected

    last_ended, spy = threading.Event(), job.run_study

    def second_ends_last(study, options, **more):
        assert study.economics.imbalance_per_mwh != prices[1] or last_ended.wait(100)
        return spy(study, options, **more)

    monkeypatch.setattr(job, "run_study", second_ends_last)
    order = []

    def note(row):
        order.append(row["row"])
        assert [int(line["row"]) for line in table(tmp_path / "three")] == order
        if len(order) == 5:
            last_ended.set()

    assert swept(study, {PRICE: prices}, tmp_path / "three", workers=3, progress=note) == rows
    assert order[-1] == 2
    assert table(tmp_path / "three") == table(tmp_path / "one")


def test_rows_start_from_their_own_family_and_added_rows_change_no_start():
    changes = [{PRICE: price, "uncertainty.seed": seed} for price in range(40) for seed in (1, 2)]
    found = points(changes)
    assert [point.row for point in found if point.parent is None] == [1, 33, 65, 2, 34, 66]
    assert all(
        point.parent < point.row and (point.row - point.parent) % 2 == 0 for point in found if point.parent
    )
    assert points(changes[:50]) == [point for point in found if point.row <= 50]


def test_failures_are_rows_and_only_those_that_may_pass_are_tried_again(study, out, planned, monkeypatch):
    errors, spy = {11: SolverError("no answer"), 12: MemoryError(), 13: KeyError("x")}, job.run_study

    def failing(study, options, **more):
        if study.economics.years in errors:
            raise errors[study.economics.years]
        return spy(study, options, **more)

    monkeypatch.setattr(job, "run_study", failing)
    impossible = {"economics.max_dispatch_error_mwh_per_year": 0, "storage.max_energy_kwh": 1}
    changes = [*({"economics.years": years} for years in (-1, 11, 12, 13)), impossible, {}]
    rows = swept(study, changes, out, report=True)
    assert [row["status"] for row in rows] == ["bad input", *["failed"] * 3, "infeasible", "optimal"]
    for row, words in zip(rows, ["years must be above 0", "no answer", "memory", "KeyError"], strict=False):
        assert words in row["error"]
    assert "1 of 6 studies ended with a plan" in (out / "sweep.html").read_text("utf-8")
    errors.clear()
    planned.clear()
    assert swept(study, changes, out)[4:] == rows[4:]
    assert sorted(study.economics.years for study, _ in planned) == [11, 12, 13]
    assert not (out / "sweep.html").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "options"),
    [
        ("study.toml", "cost_per_kwh = 300", "cost_per_kwh = 301", {}),
        ("study.toml", "all = 365", "all = 364", {}),
        ("lines.csv", "0.8", "0.9", {}),
        ("scenarios.csv", "960", "961", {}),
        (None, "", "", {"overrides": {"economics.years": 11}}),
        (None, "", "", {"engine": "conic"}),
    ],
)
def test_changed_input_is_planned_again(study, out, planned, file, old, new, options):
    changes = {PRICE: [700]}
    first = swept(study, changes, out)
    write_study(study.parent, file, old, new)
    second = swept(study, changes, out, **options)
    assert first != second == swept(study, changes, study.parent / "fresh", **options)
    write_study(study.parent, "study.toml", "format = 1", "format = 1  # a comment")
    assert swept(study, changes, out) == first
    assert len(planned) == 3


def test_another_version_plans_again(study, out, planned, monkeypatch):
    swept(study, {PRICE: [10]}, out)
    monkeypatch.setattr(essplan, "__version__", "99")
    swept(study, {PRICE: [10]}, out)
    assert len(planned) == 2


def test_a_build_is_named_by_its_sources(tmp_path, monkeypatch):
    def name(folder, text):
        (tmp_path / folder / "planning").mkdir(parents=True)
        (tmp_path / folder / "planning" / "search.py").write_text(text)
        monkeypatch.setattr(essplan, "__file__", str(tmp_path / folder / "__init__.py"))
        return build_name()

    first = name("here", "gap = 1")
    assert first == name("there", "gap = 1") != name("edited", "gap = 2")
    monkeypatch.setattr(_core, "source_digest", lambda: "another core")
    assert name("recompiled", "gap = 1") != first


def test_a_list_of_studies_needs_no_changes_and_no_folder(study, out, monkeypatch):
    monkeypatch.chdir(study.parent)
    before = set(study.parent.iterdir())
    other = small_study(prosumption=small_scenarios(probability=(0.5, 0.5)))
    rows = sweep([study, other, "missing.toml"])
    assert set(study.parent.iterdir()) == before
    assert [(row["study"], row["status"]) for row in rows] == [
        (str(study), "optimal"),
        (2, "optimal"),
        ("missing.toml", "bad input"),
    ]
    assert rows[1]["total_cost"] == essplan.plan(other).with_storage.total_cost != rows[0]["total_cost"]
    sweep([study, other], {PRICE: [10, 700]}, out)
    assert [(row["study"], row[PRICE]) for row in table(out)][1:3] == [(str(study), "700"), ("2", "10")]
    assert "4 of 4 studies" in (out / "sweep.html").read_text("utf-8")


def test_a_row_cut_short_holds_only_for_the_same_time_limit(study, out, planned):
    cut = swept(study, {PRICE: [700]}, out, time_limit_s=1e-6)
    assert cut[0]["status"] == "unfinished"
    assert swept(study, {PRICE: [700]}, out, time_limit_s=1e-6) == cut
    whole = swept(study, {PRICE: [700]}, out, time_limit_s=1e4)
    assert whole[0]["status"] == "optimal"
    assert swept(study, {PRICE: [700]}, out) == whole
    assert len(planned) == 2


def test_fingerprints_tell_apart_what_looks_alike():
    values = [1, 1.0, True, "1", None, [1], [[1]], {1: 1}, [1, 1], ["a", "b"], ["a';'b"], [[], 1], [[1], []]]
    values += [np.zeros((2, 3)), np.zeros((3, 2)), np.zeros((2, 3), dtype=int), np.eye(2000)]
    values.append(np.diag(np.arange(2000) != 1000).astype(float))
    assert len(set(map(fingerprint, values))) == len(values)


CHANGES = [
    {PRICE: {"all": 300}, "storage.cost_per_kwh.3": 100},
    {"economics.max_dispatch_error_mwh_per_year": 5},
    {"storage.existing": [{"bus": 2, "power_kva": 10, "energy_kwh": 10}], "storage.candidates": "all"},
    {"reduction.tolerance": 0.1, "uncertainty.pv_sigma": 0},
    {"reduction.method": "none"},
    {"validation.round_trip_efficiency": 0.8},
    {"grid.min_voltage_pu.3": 0.9, "prosumption.days_per_year.all": 300},
]


def test_reuse_gives_the_study_that_reading_gives(study, monkeypatch):
    study.write_text(FILES["study.toml"].replace('scenarios = "scenarios.csv"', 'forecast = "forecast.csv"'))
    with study.open("a") as file:
        file.write(
            "\n[uncertainty]\nload_sigma = 0.1\npv_sigma = 0.1\nbus_correlation = 0\ncorrelation_hours = 0\n"
        )
        file.write("[reduction]\ncount = 5\n")
    expected = [essplan.load_study(study, change) for change in CHANGES]
    from_object, from_file = variants(essplan.load_study(study)), variants(study)
    reads, real = [], study_file.read_forecast
    monkeypatch.setattr(study_file, "read_forecast", lambda *arguments: reads.append(1) or real(*arguments))
    study.write_text("edited while the sweep runs")
    for change, read in zip(CHANGES, expected, strict=True):
        assert fingerprint(from_file(change)) == fingerprint(read)
        assert fingerprint(replace(from_object(change), sources=read.sources)) == fingerprint(read)
    assert len(reads) == 5  # A change of the existing batteries' buses is read again, and so is its undoing.


def test_a_study_from_arrays_is_swept_and_its_changed_arrays_are_noticed(study, out, planned):
    rows = swept(small_study(), {PRICE: [700]}, out)
    assert rows == swept(study, {PRICE: [700]}, out)
    other = small_study(prosumption=small_scenarios(probability=(0.5, 0.5)))
    assert swept(other, {PRICE: [700]}, out) != rows
    with pytest.raises(InputError, match=r"grid\.file cannot be changed in a Study object"):
        sweep(other, {"grid.file": ["lines.csv"]}, out)


def test_a_history_is_swept_with_its_replay(out):
    history = essplan.history_from_days(
        p_kw=400 + np.random.default_rng(0).normal(0, 50, (60, 4, 1)),
        bus=["3"],
        dates=np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]"),
    )
    study = small_study(prosumption=history, days_per_year={})
    (row,) = swept(study, {"validation.round_trip_efficiency": [0.8]}, out)
    alone = essplan.plan(replace(study, validation=essplan.Validation(round_trip_efficiency=0.8)))
    assert row["replay_total_cost"] == alone.validation.total_cost
    assert all(
        row[field.name] == getattr(alone.with_storage, field.name) for field in fields(alone.with_storage)
    )


def test_progress_stops_a_sweep_and_the_rest_follows_later(study, out, planned):
    whole = swept(study, PRICES, study.parent / "whole")
    planned.clear()
    assert (
        swept(study, PRICES, out, workers=1, progress=lambda row: row["row"] == 2, report=True) == whole[:2]
    )
    assert not (out / "sweep.html").exists()
    (out / "sweep.csv").write_text("row;saved by a spreadsheet")
    assert swept(study, PRICES, out) == whole
    assert table(out) == table(study.parent / "whole")
    assert len(planned) == 4


@pytest.mark.parametrize(
    "way",
    [signal.SIGKILL, *(pytest.param(way, marks=pytest.mark.slow) for way in (signal.SIGTERM, signal.SIGINT))],
)
def test_a_killed_sweep_resumes_without_losing_or_repeating_a_row(study, out, planned, way):
    """The command's fifth row never ends of itself, so the signal comes midway."""
    prices = [700, 800, 900, 1000, 1100, 1200]
    code = """
import signal, time
from essplan.cli import main
from essplan.sweeps import job
def stuck(study, options, real=job.run_study, **more):
    while study.economics.imbalance_per_mwh == 1100:
        options.progress(None)
        time.sleep(0.05)
    return real(study, options, **more)
job.run_study = stuck
signal.signal(signal.SIGINT, signal.default_int_handler)
main()"""
    words = ["sweep", study, "--vary", f"{PRICE}={str(prices)[1:-1]}", "--out", out, "--workers", "2"]
    with subprocess.Popen([sys.executable, "-c", code, *words], stderr=subprocess.PIPE, text=True) as command:
        try:
            until(lambda: command.poll() or ((out / "sweep.csv").exists() and len(table(out)) == 4))
            if way == signal.SIGKILL:
                with pytest.raises(InputError, match="Another sweep is running"):
                    sweep(study, PRICES, out)
            command.send_signal(way)
            assert ("run the same command again" in command.communicate(timeout=100)[1]) == (
                way != signal.SIGKILL
            )
        finally:
            command.kill()
    assert command.returncode == (-way if way == signal.SIGKILL else 4)
    with (out / "sweep.csv").open("a") as file:
        file.write("5,1100,opti")
    swept(study, {PRICE: prices}, out)
    assert Counter(study.economics.imbalance_per_mwh for study, _ in planned) == {1100: 1, 1200: 1}
    swept(study, {PRICE: prices}, study.parent / "whole")
    assert table(out) == table(study.parent / "whole")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"economics.yeras": [1, 2]}, {}, "Did you mean 'years'"),
        ({PRICE: 700}, {}, "must be a list"),
        ({PRICE: []}, {}, "no value for"),
        ({}, {}, "changes nothing"),
        ([PRICE], {}, "Each entry of changes"),
        ([{4: 1}], {}, "not a dotted study key"),
        ({PRICE: range(1000), "economics.years": range(1000)}, {}, "1,000,000 rows"),
        (PRICES, {"overrides": {PRICE: 5}}, "both set and varied"),
        (PRICES, {"engine": "fast"}, "engine cannot be"),
        (PRICES, {"progress": True}, "must be a function"),
    ],
)
def test_a_sweep_that_cannot_begin_writes_nothing(study, out, changes, options, message):
    with pytest.raises(InputError, match=message):
        sweep(study, changes, out, **options)
    assert not out.exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [("sweep.csv", "not from a sweep"), ("sweep.html", "not from a sweep"), ("sweep.journal", "damaged")],
)
def test_files_that_are_not_a_sweeps_stay(study, out, name, message):
    out.mkdir()
    (out / name).write_text("my own notes\n" * 20)
    with pytest.raises(InputError, match=message):
        sweep(study, PRICES, out)
    assert (out / name).read_text() == "my own notes\n" * 20


def test_the_command_crosses_a_list_with_a_grid(study, out, capsys):
    words = ["sweep", str(study), "--out", str(out), "--no-report", "--set", "storage.cost_per_site=5"]
    words += [
        "--vary",
        'storage.candidates=[2],["2", "3"]',
        "--row",
        "--row",
        "economics.years=0",
        f"{PRICE}=9",
    ]
    assert run(words) == 2
    said = capsys.readouterr()
    assert [list(line.values())[:5] for line in table(out)] == [
        ["1", "[2]", "", "", "optimal"],
        ["2", '["2", "3"]', "", "", "optimal"],
        ["3", "[2]", "0", "9", "bad input"],
        ["4", '["2", "3"]', "0", "9", "bad input"],
    ]
    assert "4 rows: 2 optimal and 2 bad input." in said.out
    assert "Rows 3 and 4, bad input: " in said.err
    assert run([*words[:-3], "--quiet"]) == 0
    assert "An earlier run had ended 2." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Say what to sweep"),
        (["--vary", PRICE], "KEY=VALUE"),
        (["--vary", f"{PRICE}=1,,2"], "empty value"),
        (["--vary", f"{PRICE}=1", "--vary", f"{PRICE}=2"], "given twice"),
        (["--vary", f"{PRICE}=1", "--row", f"{PRICE}=2"], "both --row and --vary"),
        (["--vary", "storage.candidates=[2,3"], "not a TOML value"),
    ],
)
def test_the_command_explains_bad_changes(study, out, capsys, words, message):
    assert run(["sweep", str(study), "--out", str(out), *words]) == 2
    assert message in capsys.readouterr().err


def test_without_a_scheduler_dask_is_not_imported(study, out):
    code = f"import sys, essplan; essplan.sweep(*sys.argv[1:2], {PRICES}, sys.argv[2], report=False); "
    code += "assert not {'dask', 'distributed'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, study, out], check=True)


def test_a_warm_start_grows_with_block_1_and_needs_its_sites():
    sites = Sites(small_study(), ["2", "3"])
    start = WarmStart((Battery("2", 100, 400),), (Battery("2", 60, 100), Battery("3", 50, 320)))
    assert starting_sizes(start, sites, np.array([0, 200, 0, 600.0])).tolist() == [120, 100, 150, 480]
    assert starting_sizes(replace(start, block1=()), sites, np.zeros(4)).tolist() == [60, 50, 100, 320]
    assert starting_sizes(start, Sites(small_study(), ["2"]), np.zeros(2)) is None


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 24))])
def test_a_warm_start_from_an_unlike_study_finds_the_cold_answer(seed, out):
    study = random_study(seed, LIMITS[seed % 4], candidates=3, scenarios=3, steps=6)
    changes = [{}, {PRICE: 3000}, {"storage.max_sites": 1}, {"storage.max_power_kva": 30}, {PRICE: 1}]
    changes += [{"economics.budget": 5e4}, {"storage.candidates": study.candidates[-1:]}, {}]
    for change, row in zip(changes, swept(study, changes, out), strict=True):
        if row["status"] == "infeasible":
            with pytest.raises(essplan.InfeasibleError):
                essplan.plan(variants(study)(change))
        else:
            cold = essplan.plan(variants(study)(change))
            # γ can settle elsewhere along the split between sites, the more so where load is shed.
            tolerance = (2e-3 if len(cold.block2.storage) > 1 else 2e-4) * cold.block2.objective
            tolerance += 0.02 * cold.with_storage.unserved_cost * (len(cold.block2.storage) > 1)
            assert row["status"] == "optimal"
            assert row["block2_objective"] == pytest.approx(cold.block2.objective, abs=tolerance)


def test_a_row_with_futures_gives_the_expected_size_and_names_each_future():
    result = made_up_one_cost_result(stage_years=(0, 5))
    later = [
        replace(result.schedules, future=name, future_probability=p)
        for name, p in (("high", 0.25), ("low", 0.75))
    ]
    bought = Battery("2", 100, 200), Battery("2", 400, 800, 5, "high"), Battery("2", 40, 80, 5, "low")
    result = replace(result, storage=bought, earlier_schedules=tuple(later[:1]), schedules=later[1])
    cells = Outcome.of_result(result, 0).cells
    assert (cells["power_kva"], cells["energy_kwh"]) == (230, 460)
    assert cells["storage"] == "2:100.0:200.0 2:400.0:800.0@5/high 2:40.0:80.0@5/low"


def test_observed_days_are_reduced_under_each_rows_own_inverters(monkeypatch):
    days = small_scenarios()
    days = replace(days, forecast_p_kw=days.p_kw, generation_kw=np.maximum(-days.p_kw, 0))
    study = small_study(model="one_cost", prosumption=days, inverters=essplan.Inverters(max_share=0.9))
    shares, real = [], job.prepare_scenarios

    def spy(study, workers):
        shares.append(study.inverters.max_share)
        return real(study, workers)

    monkeypatch.setattr(job, "prepare_scenarios", spy)
    swept(study, {"inverters.max_share": [0.5, 0.7]}, workers=1)
    assert shares == [0.5, 0.7]
