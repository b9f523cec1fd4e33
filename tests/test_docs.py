"""The manual's examples run, and its links and names lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from essplan import load_result
from essplan.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


def examples(page):
    """Blocks marked `python` run; those marked `py` are fragments."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


def test_the_tutorial_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = TUTORIAL.read_text("utf-8")
    for kind, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "toml":
            with Path("study.toml").open("a", encoding="utf-8") as study:
                study.write(code)
        elif kind == "python":
            exec(code, {})
        else:
            assert run(shlex.split(code)[1:]) == 0

    setting, result = load_result("setting"), load_result("results")
    assert [job.equipment for job in setting.jobs] == ["tap 1"]
    assert setting.do_nothing.curtailed_mwh_per_year == pytest.approx(44, abs=0.5)
    assert setting.first_breach.value == pytest.approx(1.063, abs=5e-4)
    table = re.findall(r"\| ([\d,]+) \| ([\d,]+) \| ([\d,]+) \|$", text, re.MULTILINE)
    for row, step in zip(table, result.first_steps, strict=True):
        stated = [float(cost.replace(",", "")) for cost in row]
        assert stated == pytest.approx([*step.total_costs.values(), step.expected_cost], rel=5e-3)
    assert [(one.year, one.future) for one in (*result.storage, *result.jobs)] == [(0, None), (5, "fast")]
    assert result.storage[0].power_kva == pytest.approx(300, rel=0.1)
    assert result.first_year_over_limits == 2
    assert 1000 * result.planned.unserved_mwh_per_year == pytest.approx(20, abs=8)
    assert result.triggers[0].peak_kw == pytest.approx(4600, abs=50)


@pytest.mark.slow
def test_mypy_accepts_the_examples_and_rejects_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    for page in PAGES:
        (tmp_path / f"in_{page.stem}.py").write_text("\n".join(examples(page)), "utf-8")
    (tmp_path / "wrong.py").write_text("import essplan\nessplan.plan(essplan.example_study(), wokers=1)\n")
    lenient = [
        "--allow-untyped-defs",
        "--allow-untyped-calls",
        "--allow-untyped-decorators",
        "--follow-imports=silent",
    ]
    command = [sys.executable, "-m", "mypy", *lenient, *tmp_path.glob("*.py")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = [line for line in printed.splitlines() if ": error:" in line]
    assert len(errors) == 1 and '"wokers"' in errors[0], printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_method_names_code_that_exists():
    places = re.findall(r"`([\w/]+\.[\w.]+): (\w+)`", (ROOT / "docs/method.md").read_text("utf-8"))
    assert len(places) > 15
    for file, name in places:
        path = ROOT / ("essplan" if file.endswith(".py") else "core_cpp") / file
        assert re.search(rf"\b{name}\b", path.read_text("utf-8")), f"{file} has no {name}"


def test_an_own_master_finds_the_plans_cost():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/own_master.py"], text=True)
    own, planned = (float(cost.replace(",", "")) for cost in re.findall(r"costs ([\d,]+)", printed))
    assert own == pytest.approx(planned, rel=2e-4)
