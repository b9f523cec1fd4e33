"""SimBench's ten grids of scenario 2 under growth, as whole commands with replay and report, on two cores."""

from collections import Counter

import pytest
from commands import WIDE_GAP, as_words, planned, run_command
from grid_checks import best_saving_nearby, confirm_in_pandapower

import essplan

pytestmark = [
    pytest.mark.whole,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]

GRIDS = [f"1-LV-{name}--2-sw" for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")]
GRIDS += [f"1-MV-{name}--2-sw" for name in ("rural", "semiurb", "urban", "comm")]
# By level: the study whose prices and limits it takes, its passes, its memory, and the rival plans tried.
KINDS = {"LV": ("simbench_suburb", 1.5 * 15, 1, 16), "MV": ("simbench_countryside", 1.5 * 30, 2, 8)}
TAPS = {"reinforcement.tap_change_cost": 500}
VOLT_VAR = {"reinforcement.inverter_control": "volt_var", "reinforcement.inverter_control_cost": 10_000}
SETTINGS = {
    "LV": TAPS | VOLT_VAR | {"reinforcement.regulator_cost": 18_000},
    "MV": TAPS | VOLT_VAR,  # Its transformers regulate already, so it is offered their other set points.
}


def plan_grid(benchmark, shared, pass_seconds, out, code, changes):
    name, most_passes, most_gigabytes, _ = KINDS[code[2:4]]
    path, changes = shared / "cases/wires" / name / "study.toml", changes | {"grid.simbench": code}
    run_command("check", path, *as_words(changes))  # fills SimBench's cache
    planned(benchmark, [path, *WIDE_GAP, *as_words(changes)], out, pass_seconds, most_passes, most_gigabytes)
    return essplan.load_study(path, changes | {"validation.scenarios": 0}), essplan.load_result(out)


@pytest.mark.long
@pytest.mark.benchmark(group="SimBench's ten grids")
@pytest.mark.parametrize("code", GRIDS)
def test_grid(benchmark, shared, pass_seconds, tmp_path, code):
    study, result = plan_grid(benchmark, shared, pass_seconds, tmp_path, code, {})
    benchmark.extra_info.update(confirm_in_pandapower(code, study, result))
    benchmark.extra_info.update(
        best_saving_nearby(study, result, KINDS[code[2:4]][3]),
        most_percent_saved_nearby=100 * float(WIDE_GAP[1]),
    )


@pytest.mark.benchmark(group="with taps, regulators and volt-var on offer")
@pytest.mark.parametrize("code", ["1-LV-semiurb5--2-sw", "1-MV-rural--2-sw"])
def test_with_settings(benchmark, shared, pass_seconds, tmp_path, code):
    study, result = plan_grid(benchmark, shared, pass_seconds, tmp_path, code, SETTINGS[code[2:4]])
    benchmark.extra_info.update(confirm_in_pandapower(code, study, result), buys=bought(result))


@pytest.mark.benchmark(group="with taps on offer")
@pytest.mark.parametrize(
    "code", ["1-LV-semiurb5--2-sw", pytest.param("1-MV-rural--2-sw", marks=pytest.mark.long)]
)
def test_with_taps(benchmark, shared, pass_seconds, tmp_path, code):
    study, result = plan_grid(benchmark, shared, pass_seconds, tmp_path, code, TAPS)
    benchmark.extra_info.update(confirm_in_pandapower(code, study, result), buys=bought(result))
    assert "MV" in code or "line" not in {job.kind for job in result.jobs}


def bought(result):
    kinds = Counter([job.kind for job in result.jobs] + ["battery"] * len(result.storage))
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "nothing"
