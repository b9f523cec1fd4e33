"""`essplan plan` and `essplan evaluate`, from the command line to the files that they write."""

import csv
import json
import re
import signal
import subprocess
import sys
from itertools import count
from pkgutil import resolve_name

import pytest
from small_study import write_study

from essplan.cli import progress, run

QUICK = ("--no-report", "--set", "validation.scenarios=0")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command on the small study; gives its status, its two streams unwrapped, and its result."""
    monkeypatch.chdir(tmp_path)
    outs = (tmp_path / f"out{number}" for number in count())

    def run_command(name, *words, change=()):
        write_study(tmp_path, *change)
        result = next(outs) / "result.json"
        status = run([name, "study.toml", "--out", str(result.parent), "--no-report", *words])
        out, err = (" ".join(text.split()) for text in capsys.readouterr())
        return status, out, err, json.loads(result.read_text()) if result.parent.exists() else None

    return run_command


def test_storage_pays_on_the_bundled_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["plan", *QUICK]) == 0
    result = json.loads((tmp_path / "essplan-out/result.json").read_text())
    assert result["status"] == "optimal" and result["block2"]["storage"]
    assert result["with_storage"]["total_cost"] < 0.5 * result["without_storage"]["total_cost"]
    assert result["block2"]["conic_fallbacks"] == 0 and result["warnings"] == []
    assert capsys.readouterr().out.startswith("Build ")


@pytest.mark.slow
def test_the_first_command_of_a_new_user(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["plan"]) == 0
    assert "On unseen days" in capsys.readouterr().out
    assert "<svg" in (tmp_path / "essplan-out/report.html").read_text("utf-8")


def test_a_process_keeps_its_streams_apart_and_loads_no_idle_library(tmp_path):
    words = ["plan", write_study(tmp_path), "--out", tmp_path / "out", *QUICK]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "essplan", *words], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert done.stdout.startswith("Build ") and "iteration" not in done.stdout
    assert re.search(r"block 2 .* lower bound [\d,]+  upper bound [\d,]+  gap 0.0\d+%\n", done.stderr)
    loaded = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))
    assert "numpy" in loaded and not loaded & {"scipy", "pandas", "numba", "matplotlib", "dask", "cvxpy"}


def test_quiet_and_workers_change_no_result(command):
    loud, quiet = command("plan", "--workers", "1"), command("plan", "--workers", "3", "--quiet")
    assert (loud[0], quiet[0], quiet[2]) == (0, 0, "") and "block 1" in loud[2]
    assert loud[1].replace("out0", "out1") == quiet[1]
    assert loud[3] | {"seconds": None} == quiet[3] | {"seconds": None}


def test_quiet_still_warns(command):
    assert "adds up to 300" in command("plan", "--quiet", "--set", "prosumption.days_per_year.all=300")[2]


def test_set_changes_the_plan_and_is_recorded(command):
    status, _, _, result = command("plan", "--set", "storage.candidates=[3]", "--set", "economics.years=20")
    assert (status, [site["bus"] for site in result["block2"]["storage"]]) == (0, ["3"])
    assert result["settings"]["economics"]["years"] == 20


def test_building_nothing_is_an_answer(command):
    status, out, _, result = command("plan", "--set", "storage.cost_per_site=1e9")
    assert (status, result["status"], result["block2"]["storage"]) == (0, "optimal", [])
    assert out.startswith("Build nothing")


@pytest.mark.parametrize("engine", ["reduced", "conic"])
def test_evaluate_prices_the_storage_given(command, engine):
    status, _, _, result = command("evaluate", "--storage", "2:100:400", "3:50:100", "--engine", engine)
    assert (status, result["block2"]["engine"]) == (0, engine)
    assert result["with_storage"]["investment_cost"] == pytest.approx(2 * 1000 + 150 * 200 + 500 * 300)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("plan", "--set", "storage.candidates=[9]"), "unknown bus '9'"),
        (("plan", "--solver", "gurobi"), "Choose one of: clarabel"),
        (("plan", "--out", "lines.csv"), "lines.csv is not a folder"),
        (("evaluate", "--storage", "2:100"), "takes BUS:KVA:KWH"),
        (("evaluate", "--storage", "2:-1:100"), "power_kva of the battery at bus 2 must be at least 0"),
        (("evaluate", "--storage", "9:100:100"), "no bus '9'"),
    ],
)
def test_bad_input_solves_and_writes_nothing(command, words, message):
    status, out, err, result = command(*words)
    assert (status, out, result) == (2, "", None)
    assert err.startswith("Error: ") and message in err


def test_limits_that_nothing_can_meet(command):
    limits = ["--set", "grid.min_voltage_pu=0.999", "--set", "storage.max_power_kva=5"]
    status, out, err, result = command("plan", "--quiet", *limits)
    assert (status, out, result) == (3, "", None)
    # The voltage is lowest at the feeder's end, under the highest load.
    assert re.match(r"Infeasible: .*bus 3 .*0\.999 pu.*day type all, scenario 2, at 18:00", err)


def test_unserved_load_is_told_with_where_and_when(command, tmp_path):
    # 40 A carry 762 kVA, and the evening's 1100 kW need far more than 5 kVA of storage to get through.
    weak = ("lines.csv", "40,200", "40,40")
    status, out, _, result = command("plan", "--set", "storage.max_power_kva=5", change=weak)
    assert status == 0 and result["with_storage"]["unserved_mwh_per_year"] > 365 * 6 * 0.3
    assert re.search(r"unserved\. At worst it sheds [^:]* at bus [23], on day type all[^:]* 18:00", out)
    with (tmp_path / "out0/unserved.csv").open() as file:
        assert max(csv.DictReader(file), key=lambda row: float(row["p_kw"]))["time"] == "18:00"


def test_a_time_limit_keeps_the_best_plan_so_far(command):
    status, out, _, result = command("plan", "--time-limit", "1e-9")
    assert (status, result["status"]) == (4, "unfinished")
    assert out.startswith("Unfinished") and "time limit" in out


def signal_when(monkeypatch, number, is_due):
    """Raise a real signal, once, at the first step of progress that `is_due`."""
    sent = []

    def show(_, step):
        if not sent and is_due(step):
            sent.append(step)
            signal.raise_signal(number)

    monkeypatch.setattr(progress._Display, "show", show)
    return sent


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_best_plan_so_far(command, monkeypatch, number):
    handler = signal.getsignal(signal.SIGTERM)
    sent = signal_when(monkeypatch, number, lambda step: step.stage == "block2" and step.iteration >= 2)
    status, out, _, result = command("plan")
    assert (status, result["status"]) == (4, "unfinished") and out.startswith("Unfinished")
    assert result["block2"]["storage"] and result["block2"]["objective"] <= sent[0].upper_bound * (1 + 1e-9)
    assert signal.getsignal(signal.SIGTERM) is handler


@pytest.mark.parametrize(
    "step", ["essplan.planning.two_block.model.appraise", "essplan.io.result_file.save_result"]
)
@pytest.mark.parametrize(("times", "status"), [(1, 0), (2, 4)])
def test_only_a_second_ctrl_c_can_cost_a_finished_plan(command, monkeypatch, step, times, status):
    carry_on = resolve_name(step)

    def interrupted(*arguments, **options):
        for _ in range(times):
            signal.raise_signal(signal.SIGINT)
        return carry_on(*arguments, **options)

    monkeypatch.setattr(step, interrupted)
    ended, _, err, result = command("plan", "--set", "validation.scenarios=0")
    assert (ended, result is None) == (status, times == 2)
    assert "Ctrl-C again does not wait" in err


@pytest.mark.parametrize("stage", ["block1", "block2"])
@pytest.mark.parametrize("words", [["plan"], ["evaluate", "--storage", "2:100:400"]])
def test_ctrl_c_before_any_plan_never_passes_for_solved(command, monkeypatch, stage, words):
    signal_when(monkeypatch, signal.SIGINT, lambda step: step.stage == stage)
    status, _, err, result = command(*words)
    assert status == 4
    assert result["status"] == "unfinished" if result else "interrupted" in err


def test_ctrl_c_in_the_replay_keeps_the_finished_plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    signal_when(monkeypatch, signal.SIGINT, lambda step: step.stage == "validation")
    assert (
        run(["plan", "--no-report", "--set", "uncertainty.scenarios=3", "--set", "storage.max_sites=1"]) == 0
    )
    result = json.loads((tmp_path / "essplan-out/result.json").read_text())
    assert (result["status"], result["validation"]) == ("optimal", None)
    assert "no replay" in " ".join(result["warnings"])
