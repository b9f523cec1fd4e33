"""Options as data: what stands, what it costs, and the grid that it gives."""

from dataclasses import fields, replace

import numpy as np
import pytest

import essplan
from essplan import (
    Economics,
    Grid,
    Growth,
    InputError,
    Line,
    Reinforcement,
    Scenarios,
    Shunt,
    Study,
    Transformer,
)
from essplan.model.offers import network_edits
from essplan.model.offers.built import built_network, built_study, standing_in
from essplan.model.offers.purchases import purchases
from essplan.model.offers.standing import Standing, after
from essplan.model.study import study_options
from essplan.planning.arguments import checked_reinforcements

NAMEPLATE = {"hv_kv": 20, "lv_kv": 0.4, "vk_percent": 4, "vkr_percent": 1.2, "iron_loss_kw": 0.6}
PRICES = {"line_cost_per_km": 1000, "transformer_cost_per_mva": 20000}


def village(**changes):
    """grid -- mv -(transformer)- 0 -- 1 -- 2 -- 3, with 1 -- 4 and 0 -- 5. The line to bus n is n km long."""
    ends = {1: 0, 2: 1, 3: 2, 4: 1, 5: 0}
    lines = [Line(top, bus, 0.02, 0.008, 20, 270, length_km=bus) for bus, top in ends.items()]
    given = {
        "lines": [Line("grid", "mv", 2, 1, 100, 300), *lines],
        "transformers": [Transformer("mv", "0", rated_kva=250, i0_percent=0.5, name="T", **NAMEPLATE)],
        "shunts": [Shunt("2", p_kw=0.5, q_kvar=-5)],
        "nominal_kv": {"default": 0.4, "grid": 20, "mv": 20},
    }
    return Grid(slack_bus="grid", min_voltage_pu=0.9, max_voltage_pu=1.1, **given | changes)


def study_of(grid=None, **offer):
    grid = grid or village()
    buses = grid.buses[-3:]
    power = np.random.default_rng(0).uniform(-30, 30, (1, 4, 3))
    return Study(
        model="one_cost",
        grid=grid,
        prosumption=Scenarios(power, 0.3 * power, buses, ("all",), np.ones(1)),
        days_per_year={"all": 365},
        economics=Economics(years=15, imbalance_per_mwh=0, losses_per_mwh=100, unserved_per_mwh=5000),
        growth=Growth(load_per_year=0.01),
        reinforcement=Reinforcement(**offer),
    )


def named(study, *names):
    offered = {option.name: option for option in study_options(study)}
    return [offered[name] for name in names]


def assert_same_network(fast, exact):
    for field in fields(exact):
        found, wanted = getattr(fast, field.name), getattr(exact, field.name)
        if isinstance(wanted, np.ndarray):
            np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-14, err_msg=field.name)
        elif field.name not in ("bus", "branch"):
            assert found == wanted, field.name


def assert_edits_are_exact(study, seed, rounds=25):
    random, options, standing = np.random.default_rng(seed), study_options(study), Standing()
    for index in random.integers(len(options), size=rounds):
        standing = after(standing, [options[index]])
        assert_same_network(built_network(study, standing), built_study(study, standing).grid.network)


@pytest.mark.parametrize("copper", [1.2, 0])
def test_the_edited_network_is_that_of_the_built_grid(copper):
    """Without copper losses the transformer has a point inside it."""
    grid = village(transformers=[replace(village().transformers[0], vkr_percent=copper)])
    assert_edits_are_exact(study_of(grid, **PRICES), seed=1)


def test_a_few_grids_are_built_for_any_number_of_options(monkeypatch):
    lines = [Line(bus // 2, bus, 0.02, 0.01, 0, 300, length_km=0.1) for bus in range(1, 200)]
    grid = Grid(lines=lines, nominal_kv=20, slack_bus="0", min_voltage_pu=0.9, max_voltage_pu=1.1)
    study, builds, build = study_of(grid, line_cost_per_km=1), [], network_edits.changed_grid
    monkeypatch.setattr(network_edits, "changed_grid", lambda *given: builds.append(1) or build(*given))
    for option in study_options(study):
        (node,) = option.nodes
        network = built_network(study, after(Standing(), [option]))
        assert network.r[node] == pytest.approx(grid.network.r[node] / (1 + option.added))
        assert np.count_nonzero(network.r != grid.network.r) == 1
    assert len(builds) == 2


def test_a_later_option_takes_the_place_of_the_one_that_stood():
    study = study_of(**PRICES)
    one, two, other = named(study, "line 0-1 +1", "line 0-1 +2", "T +1")
    late, direct = after(after(Standing(), [one, other]), [two]), after(Standing(), [two, other])
    assert len({late, direct}) == 1
    assert late != after(Standing(), [one, other])
    with pytest.raises(InputError, match="both change"):
        after(Standing(), [one, two])


def test_adjoining_sections_are_one_job():
    study = study_of(**PRICES, trench_cost_per_km=50, cost_per_job=7)
    options = named(study, "line 2-3 +1", "line 0-5 +2", "line 0-1 +1", "line 1-4 +1", "T +1")
    built, jobs = purchases(study, Standing(), options, 5, "high")
    assert [(job.kind, job.place, job.length_km, job.cost) for job in jobs] == [
        ("transformer", "T", None, 5000),
        ("line", "from bus 0 to buses 4 and 5", 10, 15 * 1000 + 10 * 50 + 7),
        ("line", "from bus 2 to bus 3", 3, 3 * 1050 + 7),
    ]
    cost = {one.name: one.cost for one in built}
    assert len(cost) == 5
    assert [sum(cost[name] for name in job.options) for job in jobs] == [job.cost for job in jobs]
    assert {(one.year, one.future) for one in (*built, *jobs)} == {(5, "high")}


def test_each_copy_is_paid_once_and_the_trench_each_time():
    study = study_of(line_cost_per_km=1000, trench_cost_per_km=50, max_parallel=3)
    built = checked_reinforcements(study, {"line 1-2 +3": 10, "line 1-2 +1": 0})
    assert [(one.year, one.cost) for one in built] == [(0, 2100), (10, pytest.approx(4100))]
    assert checked_reinforcements(study, built) == built
    ratings = [built_network(study, standing_in(study, built, year)).rating_top[4] for year in (0, 9, 10)]
    assert np.array(ratings) / study.grid.network.rating_top[4] == pytest.approx([2, 2, 4])


def test_a_row_that_replaces_another_is_paid_in_full():
    rows = [
        essplan.Upgrade(name, 1, 2, 0.01, 0.01, 0, amperes, amperes)
        for name, amperes in (("a", 300), ("b", 400))
    ]
    built = checked_reinforcements(study_of(options=rows), [("a", 0), ("b", 5), ("a", 10)])
    assert [one.cost for one in built] == [300, 400, 300]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["T +1", "T +2"], "both change T"),
        ([("T +1", 0), ("T +1", 5)], "stands already in year 5"),
        ({"T +2": 0, "T +1": 5}, "has fewer copies than 'T .2'"),
    ],
)
def test_a_timetable_that_cannot_be_built_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        checked_reinforcements(study_of(**PRICES), given)
