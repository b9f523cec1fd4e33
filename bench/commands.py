"""Runs the command as a user would, and measures it."""

import json
import subprocess
import sys
from dataclasses import dataclass

# A process starts with its parent's peak memory, so the command's parent must be small.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.perf_counter() - began, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""
BARE = ("--no-report", "--set", "validation.scenarios=0")
ALL_BUSES = ("--set", 'storage.candidates="all"')
WIDE_GAP = ("--gap", "0.01")
GIVE_UP = 5  # times the target


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    status: int


def run_command(*words):
    command = [sys.executable, "-m", "essplan", *map(str, words), "--quiet"]
    seconds, peak, status = subprocess.check_output([sys.executable, "-S", "-c", _LAUNCHER, *command]).split()
    return Run(float(seconds), int(peak) / (2**30 if sys.platform == "darwin" else 2**20), int(status))


def as_words(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def planned(benchmark, words, out, pass_seconds, most_passes, most_gigabytes):
    """Plans on two cores. The plan must end optimal."""
    limit = ["--time-limit", GIVE_UP * most_passes * pass_seconds]
    run = benchmark.pedantic(run_command, ["plan", *words, "--out", out, "--workers", 2, *limit])
    benchmark.extra_info.update(
        passes=run.seconds / pass_seconds,
        most_passes=most_passes,
        gigabytes=run.gigabytes,
        most_gigabytes=most_gigabytes,
        pass_seconds=pass_seconds,
    )
    result = json.loads((out / "result.json").read_text())
    benchmark.extra_info.update(
        status=result["status"],
        gap=result["gap"],
        cost=round(result["with_storage"]["total_cost"]),
        batteries=len(result["storage"]),
        options=len(result["reinforcements"]),
    )
    assert (run.status, result["status"]) == (0, "optimal")
