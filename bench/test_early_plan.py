"""What a time limit buys: the plan after a fifth of the time that the whole search takes, on two cores."""

from time import perf_counter

import numpy as np
import pytest

import essplan

pytestmark = [pytest.mark.whole, pytest.mark.long]

STUDIES = {
    "congested": ("one_cost/swiss55_congested/study.toml", None),
    "100_buses": ("large 100 0", None),
    "1000_buses": ("large 1000 0", 0.01),
    "simbench_mv": ("one_cost/simbench_mv/study.toml", 0.01),
    "wires_suburb": ("wires/suburb/study.toml", 0.01),
    "wires_simbench_countryside": ("wires/simbench_countryside/study.toml", 0.01),
}


def timed(study, **options):
    began = perf_counter()
    return essplan.plan(study, workers=2, **options), perf_counter() - began


@pytest.mark.benchmark(group="a fifth of the time")
@pytest.mark.parametrize("name", STUDIES)
def test_early_plan(benchmark, study_file, name):
    path, gap = STUDIES[name]
    study = essplan.load_study(study_file(path), {"validation.scenarios": 0})
    shown = [perf_counter()]
    final, seconds = timed(study, gap=gap, progress=lambda _: shown.append(perf_counter()))
    shown.append(perf_counter())
    limit = seconds / 5
    early, taken = benchmark.pedantic(timed, (study,), {"gap": gap, "time_limit_s": limit})
    benchmark.extra_info.update(
        percent_dearer=100 * (early.with_storage.total_cost / final.with_storage.total_cost - 1),
        most_percent_dearer=1,
        seconds_over_limit=taken - limit,
        most_seconds_over_limit=max(0.1 * limit, 2),
        seconds_without_progress=float(np.diff(shown).max()),
        most_seconds_without_progress=5,
        loading_percent=early.with_storage.max_loading_percent,
        whole_search_seconds=seconds,
    )
    assert final.status == "optimal"
