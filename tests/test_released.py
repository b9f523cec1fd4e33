"""What earlier releases saved and documented goes on working. `test_format_1.py` has the first's files."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from test_format_1 import columns, leaves

import essplan
from essplan.cli import run

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "tests/format_1"
ONE_COST = FOLDER / "one_cost"
RELEASES = ("09918cb", "60ef699")


def test_a_one_cost_result_loads_with_nothing_lost(tmp_path):
    essplan.save_result(essplan.load_result(ONE_COST / "saved"), tmp_path)
    then, now = (json.loads((path / "result.json").read_bytes()) for path in (ONE_COST / "saved", tmp_path))
    tables = then.pop("checksums")
    assert dict(leaves(then)).items() <= dict(leaves(now)).items()
    assert len(tables) == 4
    for name in tables:
        assert columns(ONE_COST / "saved" / name).items() <= columns(tmp_path / name).items()


@pytest.mark.parametrize("folder", [FOLDER, ONE_COST], ids=RELEASES)
def test_a_released_result_has_its_report_drawn(folder, tmp_path):
    result = essplan.load_result(folder / "saved")
    essplan.write_report(result, tmp_path / "report.html")
    for text in (str(result), (tmp_path / "report.html").read_text("utf-8")):
        assert f"{result.planned.total_cost:,.0f}" in text


def test_a_one_cost_sweep_resumes_with_every_row_and_column(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "copy") / "one_cost"
    essplan.sweep(folder, {"growth.load_per_year": [0, 0.04, 9]}, folder / "swept", workers=1)
    then, now = columns(ONE_COST / "swept/sweep.csv"), columns(folder / "swept/sweep.csv")
    assert then.keys() <= now.keys()
    assert now["status"] == then["status"]
    for old, new in zip(then["total_cost"][:2], now["total_cost"], strict=False):
        assert 0.95 * float(old) < float(new) < 1.003 * float(old)
    assert "2 of 3 studies ended with a plan" in (folder / "swept/sweep.html").read_text("utf-8")


def git(*words):
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, encoding="utf-8")
    return done.stdout if done.returncode == 0 else pytest.skip("this checkout lacks the release's commit")


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_the_python_examples_of_a_releases_manual_run(release, tmp_path, monkeypatch):
    pages = git("ls-tree", "-r", "--name-only", release, "README.md", "docs").split()
    ran = 0
    for page in (page for page in pages if page.endswith(".md")):
        (folder := tmp_path / Path(page).stem).mkdir()
        monkeypatch.chdir(folder)
        namespace = {"__name__": "__main__"}
        text = git("show", f"{release}:{page}")
        for kind, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if kind == "python":
                exec(compile(code, f"{release}:{page}", "exec"), namespace)
                ran += 1
            elif page.endswith("tutorial.md") and kind == "toml":
                Path("study.toml").write_text(code, "utf-8")
            elif page.endswith("tutorial.md") and code.startswith("essplan "):
                assert run(shlex.split(code)[1:]) == 0
    assert ran > 10
