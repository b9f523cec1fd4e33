"""The whole command with reinforcement on offer, on two cores, in passes."""

import numpy as np
import pytest
from commands import BARE, as_words, planned, run_command

import essplan

pytestmark = pytest.mark.whole


def parallel_units(study_path, folder):
    return {"reinforcement.transformer_cost_per_mva": 60_000, "reinforcement.line_cost_per_km": 60_000}


def five_options_in_three_stages(study_path, folder):
    """Each of the five fullest lines may be doubled, at 60,000 to 140,000. The fullest costs most."""
    study = essplan.load_study(study_path)
    days = study.prosumption
    fullest = np.argsort(
        -essplan.power_flow(study.grid, days.p_kw, days.q_kvar, days.bus).max_loading_percent
    )[:5]
    lines = {line.name: line for line in study.grid.lines}
    rows = ["name,from_bus,to_bus,r_ohm,x_ohm,b_us,max_a,cost"]
    for rank, line in enumerate(lines[study.grid.network.branch[node]] for node in fullest):
        doubled = line.r_ohm / 2, line.x_ohm / 2, 2 * line.b_us, 2 * line.max_a
        rows.append(
            ",".join(map(str, (line.name, line.from_bus, line.to_bus, *doubled, 140e3 - 20e3 * rank)))
        )
    (folder / "options.csv").write_text("\n".join(rows))
    growth = {"load_per_year": 0.02, "generation_per_year": 0.02, "stage_years": [0, 4, 7]}
    return {"reinforcement.options": folder / "options.csv"} | {f"growth.{k}": v for k, v in growth.items()}


@pytest.mark.benchmark(group="whole command with reinforcement")
@pytest.mark.parametrize(
    ("name", "changes", "most_passes"),
    [("simbench_lv", parallel_units, 60), ("swiss55_congested", five_options_in_three_stages, 25)],
    ids=["simbench_lv", "swiss55_congested"],
)
def test_plan(benchmark, study_file, pass_seconds, tmp_path, name, changes, most_passes):
    path, out = study_file(f"one_cost/{name}/study.toml"), tmp_path / "out"
    run_command("check", path)  # fills SimBench's cache
    planned(benchmark, [path, *BARE, *as_words(changes(path, tmp_path))], out, pass_seconds, most_passes, 1)
