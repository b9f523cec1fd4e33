"""The limits on the true flows: their excess against the AC power flow, their slopes against differences."""

from dataclasses import replace

import numpy as np
import pytest
from random_controls import controlled_case
from random_feeders import random_case

from essplan.powerflow.flows import Injections, solve_power_flow
from essplan.powerflow.slopes import CURRENT, MAX_VOLTAGE, MIN_VOLTAGE, limit_excess, limit_slopes


def case(seed):
    if seed >= 3:
        return controlled_case(seed)
    day, _ = random_case(seed, "all")
    return day.network, Injections(day.p_kw, day.q_kvar, day.column_node)


def differences(network, injections, side):
    """[backward or forward, snapshot, kind, limit's node, consuming node]: at a kink, only one is right."""
    shape, step = (*injections.p_kw.shape[:2], 1), 1e-6 * np.abs(injections.p_kw).sum(axis=2).max()

    def excess(node, more):
        powers = np.full(shape, more), np.zeros(shape)
        added = Injections(*(powers[::-1] if side else powers), np.array([node], dtype=np.int32))
        return np.nan_to_num(limit_excess(network, replace(injections, storage=added)).excess, neginf=0)

    nodes = range(len(network.parent))
    return np.array(
        [np.stack([(excess(n, way) - excess(n, 0.0)) / way for n in nodes], -1) for way in (-step, step)]
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_excess_is_that_of_the_ac_power_flow(seed):
    network, injections = case(seed)
    excess, losses = limit_excess(network, injections)
    flow = solve_power_flow(network, injections, voltages=True)
    v = (flow.voltage_pu.reshape(len(excess), -1) / network.voltage_scale) ** 2
    lowest, highest = network.kept_limits
    assert losses == pytest.approx(flow.losses_kw.ravel(), rel=1e-5)
    assert excess[:, MIN_VOLTAGE, 1:] == pytest.approx((lowest - v)[:, 1:], abs=1e-7)
    assert excess[:, MAX_VOLTAGE, 1:] == pytest.approx((v - highest)[:, 1:], abs=1e-7)
    assert ((excess[:, CURRENT] > 0).any(axis=0) == (flow.max_loading_percent > 100)).all()
    assert (np.isinf(excess[:, CURRENT]) == np.isinf(network.rating_top)).all()
    assert (excess[:, :, 0] == -np.inf).all()


@pytest.mark.parametrize("seed", range(15))
def test_slopes_match_differences(seed):
    network, injections = case(seed)
    snapshot, kind, node = np.nonzero(np.isfinite(limit_excess(network, injections).excess))
    for side, slopes in enumerate(limit_slopes(network, injections, snapshot, node, kind)):
        expected = differences(network, injections, side)[:, snapshot, kind, node]
        for rows in (kind == CURRENT, kind != CURRENT):
            error = np.abs(expected[:, rows] - slopes[rows]).min(axis=0)
            assert error.max() < 1e-3 * np.abs(slopes[rows]).max()


def test_a_snapshot_with_no_solution_holds_nan():
    network, injections = case(0)
    p_kw = injections.p_kw.copy()
    p_kw[0, 1] = 1e3 * np.abs(p_kw).max()
    excess, losses = limit_excess(network, replace(injections, p_kw=p_kw))
    assert np.isnan(excess[1]).all()
    assert np.flatnonzero(np.isnan(losses)).tolist() == [1]


@pytest.mark.parametrize("row", [(12, 1, 0), (-1, 1, 0), (0, 0, 0), (0, 99, 0), (0, 1, 3)])
def test_a_limit_that_does_not_exist_is_refused(row):
    with pytest.raises(ValueError, match="node"):
        limit_slopes(*case(0), *np.array(row)[:, None])
