"""The whole command on two cores, start-up included, in passes."""

from typing import NamedTuple

import pytest
from commands import ALL_BUSES, BARE, WIDE_GAP, planned, run_command

pytestmark = pytest.mark.whole

ONE_COST = ("--set", "model=one_cost", "--set", "storage.round_trip_efficiency=0.88")


class Row(NamedTuple):
    study: str
    options: tuple
    most_passes: float
    most_gigabytes: float
    snapshots: float = 1  # in one of this row's passes, over those of fixed.toml


ROWS = {
    "one_cost_swiss": Row("one_cost/swiss55/study.toml", BARE, 5, 1),
    "one_cost_congested": Row("one_cost/swiss55_congested/study.toml", BARE, 12, 1),
    "one_cost_all_sites": Row("one_cost/swiss55/study.toml", BARE + ALL_BUSES, 12, 1),
    **{f"one_cost_100_buses_{seed}": Row(f"large 100 {seed}", BARE, 8, 1) for seed in (0, 8, 19)},
    "one_cost_1000_buses": Row("large 1000 0", BARE + WIDE_GAP, 30, 2),
    "one_cost_simbench_lv": Row("one_cost/simbench_lv/study.toml", BARE, 6, 1),
    "one_cost_simbench_mv": Row("one_cost/simbench_mv/study.toml", BARE + WIDE_GAP, 30, 2),
    "one_cost_20_laterals": Row("laterals 20", BARE + WIDE_GAP, 15, 1),
    **{
        f"wires_{name}": Row(f"wires/{name}/study.toml", BARE + WIDE_GAP, 10, 1)
        for name in ("village", "suburb", "countryside")
    },
    "wires_simbench_village": Row("wires/simbench_village/study.toml", WIDE_GAP, 15, 1),
    "wires_simbench_suburb": Row("wires/simbench_suburb/study.toml", WIDE_GAP, 15, 1),
    "wires_simbench_countryside": Row("wires/simbench_countryside/study.toml", WIDE_GAP, 30, 2),
    "one_cost_with_replay_and_report": Row("swiss55/study.toml", ONE_COST, 12, 2),
    "two_block_fixed": Row("swiss55/fixed.toml", BARE, 10, 1),
    "two_block_congested": Row("swiss55/congested.toml", BARE, 40, 1),
    "two_block_all_sites": Row("swiss55/fixed.toml", BARE + ALL_BUSES, 12, 1),
    "two_block_with_replay_and_report": Row("swiss55/study.toml", (), 12, 2),
    "two_block_unreduced": Row("swiss55/unreduced.toml", BARE, 10, 4, 1000 / 39),
}


@pytest.mark.benchmark(group="whole command")
@pytest.mark.parametrize("name", ROWS)
def test_plan(benchmark, study_file, pass_seconds, tmp_path, name):
    row = ROWS[name]
    path = study_file(row.study)
    if "simbench" in name:
        run_command("check", path)  # fills SimBench's cache
    planned(
        benchmark,
        [path, *row.options],
        tmp_path,
        row.snapshots * pass_seconds,
        row.most_passes,
        row.most_gigabytes,
    )


@pytest.mark.long
@pytest.mark.benchmark(group="100 buses, by seed")
@pytest.mark.parametrize("seed", sorted(set(range(25)) - {0, 8, 19}))
def test_other_seeds(benchmark, study_file, pass_seconds, tmp_path, seed):
    row = ROWS["one_cost_100_buses_0"]
    planned(
        benchmark,
        [study_file(f"large 100 {seed}"), *row.options],
        tmp_path,
        pass_seconds,
        row.most_passes,
        row.most_gigabytes,
    )


@pytest.mark.benchmark(group="first run against the second")
def test_first_run(benchmark, tmp_path, monkeypatch):
    """Empty cache folders stand for a new install. pip compiles the Python files as it installs them."""
    for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    first = benchmark.pedantic(run_command, ["plan", "--out", tmp_path / "first"])
    second = run_command("plan", "--out", tmp_path / "second")
    benchmark.extra_info.update(extra_seconds=first.seconds - second.seconds, most_extra_seconds=5)
    assert first.status == second.status == 0
