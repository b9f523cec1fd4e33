"""The one-cost reference studies, each planned by the command and priced by their own audit."""

import json
import runpy

import pytest

import essplan
from essplan.cli import run

SMALL = ["tracking", "no_battery", "midday_export", "evening_peak", "two_laterals"]
SMALL += ["cheap_curtailment", "tariffs", "trading", "cable_or_battery"]
SWISS = [pytest.param(name, marks=pytest.mark.slow) for name in ("swiss55", "swiss55_congested")]


TRUE_AC = [f"one_cost/{name}" for name in ("tracking", "midday_export", "cheap_curtailment")]
TRUE_AC += [f"measures/{name}" for name in ("tap_position", "regulator", "volt_var", "cos_phi_offer")]
TRUE_AC += [
    "measures/flexible_load",
    "measures/dear_trading",
    "wires/village",
    "wires/suburb",
    "wires/countryside",
]
ROUNDING = 0.05  # of the references' costs


def excess(cost, reference):
    scale = max(abs(reference["total_cost"]), reference.get("investment_cost", 0))
    return (cost - reference["total_cost"]) / scale


def planned_and_audited(shared, study_file, out, *options):
    assert run(["plan", str(study_file), *options, "--out", str(out), "--no-report", "--quiet"]) == 0
    figures, broken = runpy.run_path(str(shared / "audit.py"))["audit"](study_file, out)
    assert broken == {}
    return essplan.load_result(out), figures


def test_no_reference_under_the_true_limits_is_left_out(shared):
    found = shared.glob("cases/*/*/true_ac.json")
    assert {"/".join(path.parts[-3:-1]) for path in found} == set(TRUE_AC)


@pytest.mark.parametrize("name", TRUE_AC)
def test_a_reference_under_the_true_limits_is_met(shared, tmp_path, name):
    folder, has_cables = shared / "cases" / name, name.startswith("wires")
    expected = json.loads((folder / "true_ac.json").read_text())
    options = ["--gap", "0.01"] if has_cables else []
    result, figures = planned_and_audited(shared, folder / "study.toml", tmp_path, *options)
    best, cost = expected["best"], figures["total_cost"]
    burning_pays = excess(best.get("relaxed_cost", best["total_cost"]), best) < -1e-4
    assert result.status == "optimal"
    assert result.with_storage.total_cost == pytest.approx(cost, rel=1e-4)
    assert excess(cost, best) <= (0.01 if has_cables or burning_pays else 0.003)
    if has_cables:
        assert excess(result.alternatives.wires_only.total_cost, expected["wires_only"]) <= 0.01
    else:
        assert result.lower_bound <= min(best["total_cost"] + ROUNDING, result.with_storage.total_cost)
        assert min(excess(result.lower_bound, best), excess(result.lower_bound, figures)) >= -0.1


@pytest.mark.parametrize("name", SMALL + SWISS)
def test_a_reference_is_met(shared, tmp_path, name):
    study_file = shared / "cases" / "one_cost" / name / "study.toml"
    expected = json.loads(study_file.with_name("expected.json").read_text())
    result, figures = planned_and_audited(shared, study_file, tmp_path)
    assert excess(figures["total_cost"], expected["best"]) <= 2e-3
    assert (result.status, result.model, result.block1) == ("optimal", "one_cost", None)
    assert 0 <= result.gap <= 1e-3
    assert not (tmp_path / "lder.csv").exists()
    for key, value in figures.items():
        assert getattr(result.with_storage, key) == pytest.approx(value, rel=1e-4, abs=1e-3), key
    if nothing := expected.get("without_new_storage") or expected.get("nothing"):
        assert excess(result.do_nothing.total_cost, nothing) <= 2e-3
    for key in expected.keys() & {"wires_only", "storage_only"}:
        assert excess(getattr(result.alternatives, key).total_cost, expected[key]) <= 2e-3

    study = essplan.load_study(study_file)
    again = essplan.evaluate(study, result.storage, reinforcements=result.reinforcements)
    assert abs(excess(again.with_storage.total_cost, figures)) <= 2e-3
