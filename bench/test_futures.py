"""Three futures against one, as whole commands with replay and report, on two cores."""

import json

import pytest
from commands import run_command

pytestmark = pytest.mark.whole

# The middle one is the study's own growth.
FUTURES = """[
    { name = "low", probability = 0.3, growth = { load_per_year = 0.005, generation_per_year = 0.01 } },
    { name = "middle", probability = 0.4 },
    { name = "high", probability = 0.3, growth = { load_per_year = 0.035, generation_per_year = 0.03 } },
]"""


@pytest.mark.benchmark(group="three futures against one")
def test_simbench_suburb(benchmark, shared, tmp_path):
    words = ["plan", shared / "cases/wires/simbench_suburb/study.toml", "--workers", 2, "--out", tmp_path]
    run_command("check", words[1])  # so that SimBench's cache is filled for both
    one = run_command(*words)
    three = benchmark.pedantic(run_command, [*words, "--set", f"futures={FUTURES}"])
    result = json.loads((tmp_path / "result.json").read_text())
    benchmark.extra_info.update(
        time_ratio=three.seconds / one.seconds,
        most_time_ratio=3,
        memory_ratio=three.gigabytes / one.gigabytes,
        most_memory_ratio=3,
        seconds_of_one=one.seconds,
    )
    assert (one.status, three.status, result["status"], len(result["futures"])) == (0, 0, "optimal", 3)
