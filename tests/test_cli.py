"""The commands that solve nothing, and their help."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from small_study import write_study

from essplan import Future, example_study, load_study
from essplan.cli import _parser, run
from essplan.cli.description import description
from essplan.io.example import STUDY

COMMANDS = re.findall(r"^    (\w+)", _parser().format_help(), re.MULTILINE)


def libraries_loaded_by(*words):
    """The packages outside the standard library that a command line imports."""
    code = (
        "import sys; before = set(sys.modules); from essplan.cli import run; assert run(sys.argv[1:]) == 0; "
        "print(*{name.split('.')[0] for name in sys.modules.keys() - before}, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True, check=True)
    return {name for name in done.stderr.split() if name[0] != "_"} - sys.stdlib_module_names


def test_help_waits_for_no_library():
    assert libraries_loaded_by("--help") == {"essplan"}


def test_reading_a_study_takes_only_numpy():
    assert libraries_loaded_by("check", str(STUDY)) - {"cython_runtime"} == {"essplan", "numpy"}


def test_the_commands():
    assert {"plan", "evaluate", "scenarios", "check", "init"} <= set(COMMANDS)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_each_help_has_examples_that_parse(capsys, command):
    assert run([*command.split(), "--help"]) == 0
    examples = re.findall(rf"^  essplan ({command}.*?)(?:  .*)?$", capsys.readouterr().out, re.MULTILINE)
    assert examples
    for example in examples:
        assert "--help" in example or _parser().parse_args(shlex.split(example)).run


def test_check_says_what_was_understood(tmp_path, capsys):
    assert run(["check", str(write_study(tmp_path)), "--set", "prosumption.days_per_year.all=100"]) == 0
    out, err = capsys.readouterr()
    assert "3 buses, 2 branches" in out and "4 steps of 360 minutes" in out
    # By hand: the totals are 500, 650, 200 and 1100 kW, and 80 kW more with a probability of 0.75.
    assert re.search(r"all +100 +2 +200 +1,180 +16,140\n", out)
    assert "adds up to 100" in out and out.endswith("The study is valid, with 1 warning.\n")
    assert not err


def test_init_writes_the_example(tmp_path, capsys):
    assert run(["init", str(tmp_path / "my feeder")]) == 0
    assert load_study(tmp_path / "my feeder").settings() == example_study().settings()
    (hint,) = re.findall(r"essplan (check .*)", capsys.readouterr().out)
    assert run(shlex.split(hint)) == 0


def test_the_keys_that_the_example_comments_out_are_valid():
    text = re.sub(r"^# (\w+ = )", r"\1", STUDY.read_text("utf-8"), flags=re.MULTILINE)
    study = example_study(tomllib.loads(text))
    assert (study.storage.max_sites, study.economics.discount_rate, study.warnings) == (1, 0.05, ())


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_saved_scenarios_serve_as_a_study_s_own(tmp_path, capsys, suffix):
    saved = []
    for workers in ([], ["--workers", "3"]):
        path = tmp_path / f"{len(saved)}.{suffix}"
        small = ["--set", "uncertainty.scenarios=20", "--set", "reduction.count=3", *workers]
        assert run(["scenarios", str(STUDY), "--out", str(path), *small]) == 0
        assert re.search(r"winter +90 +20 +3 ", capsys.readouterr().out)
        saved.append(example_study({"prosumption.scenarios": path}).prosumption)
    assert len(saved[0].p_kw) == 9
    np.testing.assert_array_equal(saved[0].p_kw, saved[1].p_kw)


def test_a_reader_that_has_left_is_no_error(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert run(["check", str(STUDY)]) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_behind_standard_output(monkeypatch, capsys):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert run(["check", str(STUDY)]) == 2
    assert "Standard output cannot be written" in capsys.readouterr().err


def test_a_fault_of_our_own_shows_no_traceback(monkeypatch, capsys):
    monkeypatch.setattr("essplan.io.study_file.load_study", lambda *_: 1 / 0)
    assert run(["check", "study.toml"]) == 1
    assert "A fault in essplan: ZeroDivisionError" in capsys.readouterr().err
    monkeypatch.setenv("ESSPLAN_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run(["check", "study.toml"])


def test_a_study_that_names_no_model_is_told_which_to_use(tmp_path, capsys):
    study = str(write_study(tmp_path))
    for words, is_told in (([], True), (["--set", "model=two_block"], False)):
        assert run(["check", study, *words]) == 0
        assert ('use model = "one_cost"' in capsys.readouterr().out) == is_told


def test_check_shows_the_futures_and_the_emergency_limits():
    futures = [
        Future(name="low", probability=0.7),
        Future(name="high", growth={"load_per_year": 0.06}),
    ]
    study = example_study({"outages.min_voltage_pu": 0.88}, name="village")
    text = " ".join(description(replace(study, futures=futures)).split())
    assert "Futures low: probability = 0.7 high: probability = 0.3, load_per_year = 0.06" in text
    assert "min_voltage_pu = 0.88" in text.partition("Outages")[2]
