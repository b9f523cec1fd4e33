"""A sweep of 100 imbalance prices against a separate `essplan plan` for each, both as commands on all cores.

Every tenth price is run as a command, half before the sweep and half after, and stands for ten.
"""

import csv
import json
import subprocess
import sys
from time import perf_counter

import pytest

KEY = "economics.imbalance_per_mwh"
PRICES = range(300, 1300, 10)
SAMPLE = PRICES[5::10]


def seconds_of(*words):
    began = perf_counter()
    subprocess.run([sys.executable, "-m", "essplan", *words, "--quiet"], check=True, capture_output=True)
    return perf_counter() - began


@pytest.mark.benchmark(group="sweep of 100 prices")
def test_sweep(benchmark, shared, tmp_path):
    study = shared / "cases/swiss55/fixed.toml"

    def command(price, *options):
        return seconds_of("plan", study, "--set", f"{KEY}={price}", "--out", tmp_path / str(price), *options)

    commands = sum(map(command, SAMPLE[::2]))
    words = ["sweep", study, "--vary", f"{KEY}={','.join(map(str, PRICES))}", "--out", tmp_path / "sweep"]
    sweep = benchmark.pedantic(seconds_of, words)
    commands += sum(map(command, SAMPLE[1::2]))
    without_report = sum(command(price, "--no-report") for price in SAMPLE[1::3]) / len(SAMPLE[1::3])

    with (tmp_path / "sweep/sweep.csv").open(newline="") as file:
        swept = {int(row[KEY]): float(row["block2_objective"]) for row in csv.DictReader(file)}
    results = {price: json.loads((tmp_path / f"{price}/result.json").read_text()) for price in SAMPLE}
    error = max(abs(swept[price] / result["block2"]["objective"] - 1) for price, result in results.items())
    benchmark.extra_info.update(
        role="ours",
        target=3,
        ratio=commands / len(SAMPLE) * len(PRICES) / sweep,
        ratio_if_commands_draw_no_report=without_report * len(PRICES) / sweep,
        error=error,
    )
    assert list(swept) == list(PRICES)
    assert error < 2e-4
