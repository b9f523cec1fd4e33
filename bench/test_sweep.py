"""A sweep of 100 imbalance prices against a separate `essplan plan --no-report` for each, on all cores.

Every tenth price is run as a command, half before the sweep and half after, and stands for ten.
"""

import csv
import json

import pytest
from commands import run_command

pytestmark = pytest.mark.whole

KEY = "economics.imbalance_per_mwh"
PRICES = range(300, 1300, 10)
SAMPLE = PRICES[5::10]
ROWS = {  # the study, the factor to reach, and twice the model's gap
    "one_cost": ("one_cost/swiss55/study.toml", 1.5, 2e-3),
    "two_block": ("swiss55/fixed.toml", 1.5, 2e-4),
}


def seconds_of(*words):
    run = run_command(*words)
    assert run.status == 0
    return run.seconds


@pytest.mark.benchmark(group="sweep of 100 prices")
@pytest.mark.parametrize("model", ROWS)
def test_sweep(benchmark, cases, tmp_path, model):
    name, target, tolerance = ROWS[model]
    study = cases / name

    def command(price):
        out = tmp_path / str(price)
        return seconds_of("plan", study, "--set", f"{KEY}={price}", "--out", out, "--no-report")

    commands = sum(map(command, SAMPLE[::2]))
    words = ["sweep", study, "--vary", f"{KEY}={','.join(map(str, PRICES))}", "--out", tmp_path / "sweep"]
    sweep = benchmark.pedantic(seconds_of, words)
    commands += sum(map(command, SAMPLE[1::2]))

    with (tmp_path / "sweep/sweep.csv").open(newline="") as file:
        swept = {int(row[KEY]): float(row["block2_objective"]) for row in csv.DictReader(file)}
    results = {price: json.loads((tmp_path / f"{price}/result.json").read_text()) for price in SAMPLE}
    error = max(abs(swept[price] / result["block2"]["objective"] - 1) for price, result in results.items())
    ratio = commands / len(SAMPLE) * len(PRICES) / sweep
    benchmark.extra_info.update(role="ours", target=target, ratio=ratio, error=error)
    assert list(swept) == list(PRICES)
    assert error < tolerance
