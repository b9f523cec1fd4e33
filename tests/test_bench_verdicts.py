"""The benchmarks fail on a missed target or a regression, and on nothing else."""

import runpy
from pathlib import Path

import pytest

judged = runpy.run_path(str(Path(__file__).parents[1] / "bench/verdicts.py"))["judged"]


def run(name, seconds=1.0, **info):
    names = {"fullname": name, "name": name, "param": None, "group": "plans"}
    return names | {"stats": {"median": seconds}, "extra_info": info}


@pytest.mark.parametrize(
    ("passes", "saved", "failure"),
    [(5, 4, None), (5, None, None), (7, 4, "REGRESSED from 4"), (11, 12, "MISSED"), (11, None, "MISSED")],
)
def test_passes_are_held_to_the_target_and_to_the_saved_figure(passes, saved, failure):
    before = [run("plan", passes=saved, most_passes=10)] if saved else []
    _, failures = judged([run("plan", passes=passes, most_passes=10)], before)
    assert [failure in line for line in failures] == [True] * bool(failure)


@pytest.mark.parametrize(
    ("ours", "peer", "failure"), [(3, 300, None), (2, 100, "REGRESSED"), (20, 100, "MISSED")]
)
def test_a_slower_machine_is_no_regression(ours, peer, failure):
    def pair(ours, peer):
        return [run("ours", ours, role="ours", target=10), run("peer", peer, role="peer")]

    _, failures = judged(pair(ours, peer), pair(1, 100))
    assert [failure in line for line in failures] == [True] * bool(failure)
