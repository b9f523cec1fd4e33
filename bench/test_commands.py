"""The whole command on the Swiss studies, start-up included, in passes."""

import json
import os
import subprocess
import sys

import pytest

CASES = {  # the study, its options, the most passes, the most GB, and its snapshots over fixed.toml's
    "fixed": ("fixed", [], 10, 2, 1),
    "congested": ("congested", [], 40, 2, 1),
    "all_sites": ("fixed", ["--set", 'storage.candidates="all"'], 60, 2, 1),
    "unreduced": ("unreduced", [], 10, 4, 1000 / 39),
    "study": ("study", [], 150, 2, 1),
}


@pytest.mark.benchmark(group="whole command")
@pytest.mark.parametrize("case", CASES)
def test_plan(benchmark, shared, pass_seconds, tmp_path, case):
    name, options, most_passes, most_gb, scale = CASES[case]
    command = [sys.executable, "-m", "essplan", "plan", shared / f"cases/swiss55/{name}.toml", *options]
    command += [
        "--out",
        tmp_path,
        "--quiet",
        "--no-report",
        "--set",
        "validation.scenarios=0",
        "--workers",
        "2",
    ]

    def run():
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        assert process.returncode == 0
        return usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)

    gigabytes = benchmark.pedantic(run, rounds=3 if case == "fixed" else 1)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["status"] == "optimal"
    benchmark.extra_info.update(
        passes=benchmark.stats["median"] / (scale * pass_seconds),
        most_passes=most_passes,
        pass_seconds=pass_seconds,
        gigabytes=gigabytes,
        most_gigabytes=most_gb,
        subproblem_solves=result["block2"]["iterations"],
    )
