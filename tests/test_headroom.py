"""Headroom against bisection in every step, on power flows that share none of its screening."""

from dataclasses import replace

import numpy as np
import pytest
from nodal_power_flow import nodal_power_flow
from random_controls import controlled_grid

from essplan import Grid, Line, Transformer
from essplan.assessment import headroom as module
from essplan.assessment import survey
from essplan.assessment.feeders import Feeders
from essplan.assessment.headroom import CURTAILED_PV, FIRM_PV, GENERATION, LOAD, headroom
from essplan.powerflow.flows import Injections, InverterKvar, solve_power_flow
from essplan.powerflow.loads import Loads
from essplan.powerflow.slopes import limit_excess


def seeds(quick, every):
    return [pytest.param(seed, marks=() if seed < quick else pytest.mark.slow) for seed in range(every)]


def year_of(rng, network, size_kw, days, volt_var=False):
    """Loads and PV with their own daily shapes and weather, and the PV's common shape."""
    count, hours = len(network.bus), np.arange(24)[:, None]
    load_kw, pv_kw = size_kw * rng.dirichlet(np.full(count, 2.0), 2) * network.is_bus
    evening = 0.6 + 0.4 * np.cos((hours - rng.uniform(10, 21, count)) * np.pi / 12)
    load = load_kw * evening * rng.uniform(0.5, 1, (days, 1, 1)) * rng.uniform(0.7, 1, (days, 24, count))
    sun = np.maximum(np.cos((hours - 12) * np.pi / 13), 0) * rng.uniform(0.1, 1, (days, 1, 1))
    pv = pv_kw * sun * rng.uniform(0.85, 1, (days, 24, count))
    every = np.arange(count, dtype=np.int32)
    inverters = (
        InverterKvar(node=every, volt_var_kvar=0.48 * pv_kw * (pv > 0.2 * pv_kw)) if volt_var else None
    )
    return Injections(load - pv, 0.3 * load, every, inverters=inverters), sun.ravel() / sun.max()


def lines_grid(rng, count=10):
    lines = [
        Line(
            str(rng.integers(max(0, bus - 3), bus)),
            str(bus),
            r,
            r * rng.uniform(0.3, 2),
            30,
            rng.uniform(70, 250),
        )
        for bus, r in enumerate(rng.uniform(0.1, 1.6, count - 1), 1)
    ]
    return Grid(lines=lines, nominal_kv=10, slack_bus="0", min_voltage_pu=0.92, max_voltage_pu=1.07)


def added(injections, node, kw):
    p_kw = injections.p_kw.copy()
    p_kw[..., node] += np.reshape(kw, (-1, p_kw.shape[1])) if np.ndim(kw) else kw
    return replace(injections, p_kw=p_kw)


def bisected(holds, shape=()):
    low, high = np.zeros(shape), np.full(shape, 1e5)
    for _ in range(19):
        middle = np.where(low > 0, np.sqrt(low * high), high / 16)
        fits = holds(middle)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return low


def by_step(network, injections, node, sign):
    """The most kW in each step, by the rule for limits that are broken already."""
    before = limit_excess(network, injections).excess
    nodes = np.arange(len(network.bus))
    counts = (before <= 0).all(axis=0)
    counts[0 if sign > 0 else 1] = True
    counts[2] |= (nodes <= node) & (node < network.subtree_end)

    def holds(kw):
        after = limit_excess(network, added(injections, node, sign * kw)).excess
        return (after <= np.maximum(before, 0) + 1e-9)[:, counts].all(axis=1)

    return bisected(holds, len(before))


def with_shape(shape):
    return lambda nodes: (shape[None], np.zeros(len(nodes), int))


def assert_true(found, network, injections, shape, nodes, tolerance=0.005):
    for node in nodes:
        load, made = by_step(network, injections, node, 1), by_step(network, injections, node, -1)
        lit = shape > 0
        curtailed = bisected(lambda kw: np.maximum(kw * shape - made, 0).sum() <= 0.03 * kw * shape.sum())  # noqa: B023
        expected = load.min(), made.min(), (made[lit] / shape[lit]).min(), curtailed
        assert found.kw[node] == pytest.approx(np.array(expected), rel=tolerance, abs=0.05)


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_it_equals_bisection_on_the_nodal_admittance_matrix(seed):
    rng = np.random.default_rng(seed)
    grid = lines_grid(rng)
    network = grid.network
    injections, _ = year_of(rng, network, 900, 10)
    found, ratings = headroom(network, Loads.of(injections), 1), [line.max_a for line in grid.lines]

    def holds(node, kw):
        drawn = added(injections, node, kw)
        try:
            flow = nodal_power_flow(grid, network.bus, drawn.p_kw + 1j * drawn.q_kvar)
        except ArithmeticError:
            return False
        return (flow.current_a <= ratings).all() and (abs(flow.voltage_pu - 0.995) <= 0.075).all()

    assert holds(1, 0)
    for node in range(1, len(network.bus)):
        for kw in found.kw[node, [LOAD, GENERATION]] * [1, -1]:
            assert holds(node, 0.998 * kw) and not holds(node, 1.002 * kw)


@pytest.mark.parametrize("volt_var", [False, True])
@pytest.mark.parametrize("seed", seeds(2, 100))
def test_it_holds_under_local_controls_in_the_complex_power_flow(seed, volt_var):
    rng = np.random.default_rng(seed)
    network = replace(controlled_grid(rng), min_voltage_pu=0.9, max_voltage_pu=1.12).network
    injections, shape = year_of(rng, network, 110, 40, volt_var)
    injections = replace(injections, slack_pu=1 + 0.02 * np.cos(rng.uniform(0, 6, injections.p_kw.shape[:2])))
    found = headroom(network, Loads.of(injections), 1, shapes=with_shape(shape))
    low, high = network.kept_limits_pu

    def holds(node, kw):
        flow = solve_power_flow(network, added(injections, node, kw))
        inside = (
            (flow.min_voltage_pu >= low) & (flow.max_voltage_pu <= high) & (flow.max_loading_percent <= 100)
        )
        return inside[1:].all() and not np.isnan(flow.losses_kw).any()

    for node in range(1, len(network.bus)) if holds(1, 0.0) else ():
        for kw in (found.kw[node, LOAD], -found.kw[node, GENERATION], -found.kw[node, FIRM_PV] * shape):
            assert holds(node, 0.995 * kw) and not holds(node, 1.005 * kw)
    assert_true(found, network, injections, shape, [rng.integers(1, len(network.bus))])


def test_a_broken_limit_leaves_no_room_only_where_the_power_adds_to_it():
    lines = [Line("0", "a", 1, 1, 0, 200), Line("a", "b", 1, 1, 0, 20), Line("a", "c", 1, 1, 0, 100)]
    network = Grid(lines=lines, nominal_kv=10, slack_bus="0", min_voltage_pu=0.9, max_voltage_pu=1.1).network
    p_kw = np.array([[[0, 0, 500, 10], [0, 0, 100, 10]]], float)
    injections = Injections(p_kw, 0 * p_kw, np.arange(4, dtype=np.int32))
    found = headroom(network, Loads.of(injections), 1)
    assert found.kw[2, LOAD] == 0
    assert found.limits(network, LOAD) == [
        "",
        "rating of line 0-a",
        "rating of line a-b",
        "rating of line a-c",
    ]
    assert found.kw[2, GENERATION] == pytest.approx(100 + 20 * 10 * 3**0.5, rel=0.01)
    assert np.isnan(found.kw[0]).all() and np.isnan(found.kw[:, CURTAILED_PV]).all()


def test_with_no_limit_it_ends_where_the_flow_does():
    lines = [Line("0", "a", 0, 0), Line("a", "b", 2, 0)]
    network = Grid(lines=lines, nominal_kv=10, slack_bus="0", min_voltage_pu=0, max_voltage_pu=np.inf).network
    none = np.zeros((1, 1, 1))
    found = headroom(network, Loads.of(Injections(none, none, np.zeros(1, np.int32))), 1)
    assert found.kw[1:, LOAD] == pytest.approx([np.inf, 1000 * 10**2 / (4 * 2)], rel=0.005)
    assert found.limits(network, LOAD)[1:] == ["", "no power flow"]


def area_grid(rng, feeders=12, buses=5):
    """The backbone is weak enough to set the headroom of some low-voltage buses."""
    ratings = np.linspace(rng.uniform(24, 40), 12, feeders)
    lines = [
        Line(f"m{at}", f"m{at + 1}", *rng.uniform(0.3, 0.9, 2), 20, ratings[at]) for at in range(feeders)
    ]
    data = {
        "hv_kv": 20,
        "lv_kv": 0.4,
        "vk_percent": 4,
        "vkr_percent": 1.2,
        "iron_loss_kw": 0.5,
        "i0_percent": 1,
    }
    transformers = [Transformer(f"m{at + 1}", f"{at}.0", rated_kva=250, **data) for at in range(feeders)]
    for at, bus in np.ndindex(feeders, buses):
        start = f"{at}.{rng.integers(max(0, bus - 1), bus + 1)}"
        lines.append(Line(start, f"{at}.{bus + 1}", rng.uniform(0.01, 0.05), 0.01, 0, 300))
    kv = {"default": 0.4} | {f"m{at}": 20 for at in range(feeders + 1)}
    limits = {"min_voltage_pu": {"default": 0.9, f"m{feeders}": 0.982}, "max_voltage_pu": 1.06}
    return Grid(lines=lines, transformers=transformers, nominal_kv=kv, slack_bus="m0", **limits)


@pytest.mark.parametrize("seed", seeds(1, 20))
def test_feeders_that_are_solved_apart_give_the_headroom_of_the_whole(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    grid = area_grid(rng)
    network, heads = grid.network, Feeders.of(grid).head
    injections, shape = year_of(rng, network, 900, 8, volt_var=seed % 2)
    loads, shapes = Loads.of(injections), with_shape(shape)
    whole = headroom(network, loads, 1, heads=heads, shapes=shapes)
    monkeypatch.setattr(module, "_LEAST_NODES", 20)
    apart = headroom(network, loads, 1, heads=heads, shapes=shapes)
    assert not np.array_equal(apart.kw, whole.kw, equal_nan=True)
    np.testing.assert_allclose(apart.kw, whole.kw, rtol=0.003, atol=0.05)
    limits = {
        limit for use in (LOAD, GENERATION) for limit in apart.limits(network, use)[heads[1] : heads[2]]
    }
    assert len(limits) > 2
    assert_true(apart, network, injections, shape, [network.node_of["11.1"]])
    monkeypatch.setattr(survey, "BYTES_IN_MEMORY", 0)
    np.testing.assert_array_equal(headroom(network, loads, 3, heads=heads, shapes=shapes).kw, apart.kw)
