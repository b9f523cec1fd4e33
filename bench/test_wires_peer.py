"""The search for wires alone, beside one MILP of the whole problem. The true AC flow prices both choices."""

import pytest

import essplan

pytestmark = [pytest.mark.whole, pytest.mark.filterwarnings("ignore:Solution may be inaccurate")]

GAP = 0.01


@pytest.mark.benchmark(group="wires alone against one MILP in HiGHS")
@pytest.mark.parametrize("name", ["village", pytest.param("suburb", marks=pytest.mark.long)])
def test_highs(benchmark, shared, name):
    from peer_wires import choose_options

    study = essplan.load_study(shared / "cases/wires" / name / "study.toml", {"storage.max_sites": 0})
    names, seconds, gap = choose_options(study, GAP)
    theirs = essplan.evaluate(study, [], reinforcements=names).with_storage.total_cost
    result = benchmark.pedantic(essplan.plan, [study], {"gap": GAP, "workers": 1}, rounds=3)
    benchmark.extra_info.update(
        role="ours",
        target=1,
        ratio=seconds / benchmark.stats["median"],
        peer_seconds=seconds,
        peer_gap=gap,
        cost=round(result.with_storage.total_cost),
        peer_cost=round(theirs),
        percent_dearer=100 * (result.with_storage.total_cost / theirs - 1),
        most_percent_dearer=100 * GAP,
    )
    assert result.status == "optimal"
