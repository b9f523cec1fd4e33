"""bench/paper.py, which sets essplan beside the paper."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from essplan import Validation, evaluate, load_study, plan

ROOT = Path(__file__).parents[1]
paper = SimpleNamespace(**runpy.run_path(str(ROOT / "bench" / "paper.py")))


@pytest.fixture(scope="module")
def data(shared):
    return paper.read_swiss_data(shared / "data" / "swiss55" / "55nodes_real_swiss_distribution_grid.mat")


def test_the_published_file_gives_the_reference_study(shared, data):
    grid, forecast = data
    reference = load_study(shared / "cases" / "swiss55" / "study.toml")
    nodes = grid.network.nodes(reference.grid.network.bus)
    for key in ("r", "x", "b_top", "rating_top"):
        np.testing.assert_allclose(
            getattr(grid.network, key)[nodes], getattr(reference.grid.network, key), 1e-8
        )
    units = list(zip(forecast.bus, forecast.kind, strict=True))
    given = reference.prosumption
    order = [units.index(unit) for unit in zip(given.bus, given.kind, strict=True)]
    assert len(order) == len(units)
    np.testing.assert_allclose(forecast.p_kw[..., order], given.p_kw, atol=1e-3)
    np.testing.assert_allclose(forecast.q_kvar[..., order], given.q_kvar, atol=1e-3)


def test_the_page_holds_the_bounds_that_the_script_finds(data):
    assert paper.markdown(paper.bound_rows(*data)) in (ROOT / "docs" / "paper.md").read_text("utf-8")


@pytest.mark.slow
def test_the_sites_are_those_that_the_page_discusses(data):
    study = paper.one_day_study(*data)
    found = [
        [battery.bus for battery in plan(replace(variant, economics=prices)).block2.storage]
        for variant in (study, paper.with_weak_line(study))
        for prices in (paper.MARKET, paper.DEAR)
    ]
    assert found == [["4"], ["4", "27"], ["27"], ["4", "27"]]


@pytest.mark.slow
def test_the_papers_batteries_give_its_investment_and_losses(data):
    study = replace(paper.study_of(*data, count=39), economics=paper.DEAR, validation=Validation(scenarios=0))
    result = evaluate(study, paper.PAPERS_BATTERIES)
    assert result.status == "optimal"
    assert result.with_storage.investment_cost == pytest.approx(1.01e6, abs=5e3)
    assert result.without_storage.losses_mwh_per_year == pytest.approx(59.578, 0.02)
    assert result.with_storage.losses_mwh_per_year == pytest.approx(53.879, 0.02)
