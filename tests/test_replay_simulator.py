"""The simulator and its controller on random feeders, against a nodal power flow and brute force."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from random_feeders import LIMITS, random_case

from essplan.powerflow.flows import Injections
from essplan.problem.battery import BatteryDevice
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet
from essplan.validation.simulator import Simulator


def random_replay(seed, limit="none", *, batteries=2, efficiency=0.9, days=5, steps=12, hours=(1, 6)):
    """A network, a fleet and days. The batteries are at times too small for the errors."""
    case, _ = random_case(seed, limit, nodes=9, scenarios=days, steps=steps)
    rng = np.random.default_rng(seed)
    total = case.p_kw.sum(axis=2)
    max_kw = rng.uniform(0.3, 1.5, batteries) * np.abs(total - total.mean(axis=0)).max()
    capacity = max_kw * rng.uniform(*hours, batteries)
    fleet = Fleet(
        devices=devices(rng.integers(0, 9, batteries), efficiency),
        max_kw=max_kw,
        min_kwh=0.1 * capacity,
        max_kwh=0.9 * capacity,
        initial_kwh=rng.uniform(0.2, 0.8, batteries) * capacity,
        circular=False,
    )
    return case.network, fleet, as_days(case.p_kw, case.q_kvar, case.column_node, total.mean(axis=0))


def devices(nodes, one_way):
    terms = SimpleNamespace(round_trip_efficiency=one_way**2, wear_per_mwh=0.0)
    return [BatteryDevice(str(node), node, terms) for node in nodes]


def as_days(p_kw, q_kvar, column_node, plan_kw):
    count = len(p_kw)
    return ReplayDays(
        day_type=("a",) * count,
        name=tuple(map(str, range(count))),
        probability=np.full(count, 1 / count),
        plan_kw=np.tile(plan_kw, (count, 1)),
        drawn=Injections(p_kw, q_kvar, column_node),
        prices=None,
    )


def run(network, fleet, days, controller=None, known=None):
    """The trace, with the batteries' `power` as [P or Q, day, step, battery]."""
    trace = Simulator(network, fleet, controller).run(days, known)
    return SimpleNamespace(**vars(trace), power=np.array([trace.p_kw, trace.q_kvar]))


def scaled(days, p_kw, q_kvar=1.0):
    return replace(
        days, drawn=replace(days.drawn, p_kw=days.drawn.p_kw * p_kw, q_kvar=days.drawn.q_kvar * q_kvar)
    )


def nodal_flow(network, load):
    """By complex currents. `load` is [snapshot, node]; gives voltage, loading, import and losses."""
    n, nodes = network, len(network.parent)
    below = np.eye(nodes)
    for node in range(nodes - 1, 0, -1):
        below[n.parent[node]] += below[node]
    z, top, bottom = n.r + 1j * n.x, n.g_top + 1j * n.b_top, n.g_bottom + 1j * n.b_bottom
    shunt = n.g_shunt + 1j * n.b_shunt + bottom
    np.add.at(shunt, n.parent[1:], top[1:])
    u = np.full(load.shape, np.sqrt(n.v_slack), dtype=complex)
    for _ in range(60):
        series = (np.conj(load / u) + shunt * u) @ below.T
        u = np.sqrt(n.v_slack) - (z * series) @ below
    ends = np.abs(series + top * u[:, n.parent]) / n.rating_top, np.abs(series - bottom * u) / n.rating_bottom
    losses = np.abs(series) ** 2 @ n.r + np.abs(u) ** 2 @ shunt.real
    return np.abs(u), np.maximum(*ends), (u[:, 0] * np.conj(series[:, 0])).real, losses


def loads(network, fleet, days, power):
    """[day and step, node], where `power` is [P or Q, day, step, battery]."""
    one, drawn = np.eye(len(network.parent)), days.drawn
    load = (drawn.p_kw + 1j * drawn.q_kvar) @ one[drawn.column_node] + (power[0] + 1j * power[1]) @ one[
        fleet.node
    ]
    return load.reshape(-1, len(one))


def violation(network, voltage, loading):
    """The controller's own measure, by snapshot."""
    beyond = np.maximum(0, np.maximum(network.v_min - voltage**2, voltage**2 - network.v_max))
    return (25 * beyond**2 + np.maximum(0, loading - 1) ** 2).sum(axis=1)


def remembering(seen):
    return 0.5 * (seen.error_kw + 0.1 * seen.past_error_kw.sum(axis=1))[:, None] + 0 * seen.energy_kwh


def greedy(seen):
    return np.full(seen.energy_kwh.shape, 1e9 * (-1) ** (seen.step // 4)), np.full(
        seen.energy_kwh.shape, -1e9
    )


@pytest.mark.parametrize("controller", [None, remembering])
@pytest.mark.parametrize("limit", LIMITS)
def test_changing_the_future_never_changes_the_past(limit, controller):
    network, fleet, days = random_replay(3, limit)
    before = run(network, fleet, days, controller)
    for now in (1, 6, 11):
        scale = np.where(np.arange(12) < now, 1.0, 0.8)[:, None]
        other = scaled(days, scale, 1 / scale)
        after = run(network, fleet, other, controller)
        assert np.array_equal(after.power[:, :, :now], before.power[:, :, :now])
        assert np.array_equal(after.connection_kw[:, :now], before.connection_kw[:, :now])
        assert not np.array_equal(after.power[:, :, now:], before.power[:, :, now:])


@pytest.mark.parametrize("controller", [None, greedy])
@pytest.mark.parametrize("seed", range(12))
def test_the_energy_balances_and_the_batteries_keep_their_limits(seed, controller):
    network, fleet, days = random_replay(seed, LIMITS[seed % 6], batteries=1 + seed % 4)
    trace = run(network, fleet, days, controller)
    voltage, loading, _, losses = nodal_flow(network, loads(network, fleet, days, trace.power))
    p_kw, hours = trace.p_kw, 2.0
    heat = np.where(p_kw > 0, 0.1 * p_kw, -p_kw * (1 / 0.9 - 1)).sum(axis=(1, 2))
    stored = (trace.energy_kwh[:, -1] - trace.energy_kwh[:, 0]).sum(axis=1)
    used = hours * (days.drawn.p_kw.sum(axis=(1, 2)) + losses.reshape(-1, 12).sum(axis=1) + heat) + stored
    assert hours * trace.connection_kw.sum(axis=1) == pytest.approx(
        used, abs=1e-8 * np.abs(days.plan_kw).sum()
    )
    assert (np.abs(trace.power) <= fleet.max_kw * (1 + 1e-12)).all()
    assert (trace.energy_kwh >= fleet.min_kwh - 1e-9).all()
    assert (trace.energy_kwh <= fleet.max_kwh + 1e-9).all()
    by_day = voltage.reshape(5, -1)
    extremes = np.array([by_day.min(axis=1), by_day.max(axis=1), loading.reshape(5, -1).max(axis=1)])
    assert pytest.approx(extremes, abs=1e-8) == np.sqrt(trace.extremes).T
    broken = np.array([voltage**2 < network.v_min, voltage**2 > network.v_max, loading > 1])
    assert np.array_equal(trace.broken_steps, broken.reshape(3, 5, 12, 9).sum(axis=2).transpose(1, 0, 2))


@pytest.mark.parametrize("seed", range(8))
def test_an_error_is_left_only_when_every_battery_is_at_a_limit(seed):
    network, fleet, days = random_replay(seed, batteries=1 + seed % 4, hours=(0.5, 3))
    trace = run(network, fleet, days)
    error = (trace.plan_kw - trace.connection_kw)[:, :, None]
    p_kw, after = trace.p_kw, trace.energy_kwh[:, 1:]
    cannot_charge = np.isclose(p_kw, fleet.max_kw) | np.isclose(after, fleet.max_kwh)
    cannot_discharge = np.isclose(p_kw, -fleet.max_kw) | np.isclose(after, fleet.min_kwh)
    assert (cannot_charge | (error < 1e-3)).all()
    assert (cannot_discharge | (error > -1e-3)).all()
    assert 0 < np.mean(np.abs(error) < 1e-3) < 1
    assert not trace.q_kvar.any()


@pytest.mark.parametrize("limit", LIMITS[1:])
def test_limits_are_kept_wherever_brute_force_can_keep_them(limit):
    rescued = 0
    for seed in range(6):
        network, fleet, days = random_replay(seed, limit, batteries=1, days=3, hours=(99, 100))
        fleet = replace(fleet, max_kw=2 * fleet.max_kw, devices=devices([8], 0.9))
        trace = run(network, fleet, days)

        def badness(power, network=network, fleet=fleet, days=days):
            return violation(network, *nodal_flow(network, loads(network, fleet, days, power))[:2])

        grid = np.linspace(-1, 1, 5) * fleet.max_kw[0]
        tried = [
            np.broadcast_to(np.reshape([p, q], (2, 1, 1, 1)), trace.power.shape) for p in grid for q in grid
        ]
        possible = np.min([badness(power) for power in tried], axis=0) == 0
        assert not badness(trace.power)[possible].any()
        rescued += np.count_nonzero(badness(0 * trace.power)[possible])
    assert rescued >= 3


def two_branches(limit_kva):
    """A loaded bus behind a weak line, and an empty one beside it; one step, on plan with idle batteries."""
    network = random_case(0, nodes=3, general=False)[0].network
    zero, rating = np.zeros(3), np.array([np.inf, limit_kva, np.inf])
    network = replace(network, parent=np.array([-1, 0, 0], dtype=np.int32), r=zero, x=zero, v_slack=1.0)
    network = replace(network, b_top=zero, b_bottom=zero, rating_top=rating, rating_bottom=rating)
    node = np.array([1], dtype=np.int32)
    return network, as_days(np.full((1, 1, 1), 80.0), np.full((1, 1, 1), 60.0), node, [80.0])


@pytest.mark.parametrize(
    ("limit_kva", "nodes", "p_kw", "q_kvar"),
    [
        (90, [1], [0], [-(60 - (90**2 - 80**2) ** 0.5)]),  # reactive power is enough
        (70, [1, 2], [-10, 10], [-60, 0]),  # the other battery keeps the plan
        (70, [1], [-10], [-60]),  # the plan gives way
        (70, [2], [0], [0]),  # nothing helps, so the plan is kept
    ],
)
def test_a_limit_costs_the_plan_no_more_than_it_must(limit_kva, nodes, p_kw, q_kvar):
    network, days = two_branches(limit_kva)
    one = np.ones(len(nodes))
    sizes = {"max_kw": 99 * one, "min_kwh": 0 * one, "max_kwh": 4e3 * one, "initial_kwh": 2e3 * one}
    fleet = Fleet(devices=devices(nodes, 1.0), **sizes, circular=False)
    found_kw, found_kvar = run(network, fleet, days).power[:, 0, 0]
    assert found_kw == pytest.approx(p_kw, abs=0.01)
    assert found_kvar == pytest.approx(q_kvar, abs=0.2)  # At the top of the circle, a kvar hardly counts.


def test_a_controller_sees_the_grid_with_idle_batteries():
    network, fleet, days = random_replay(1, "all")
    seen = []
    trace = run(network, fleet, days, lambda now: seen.append(now) or now.max_p_kw)
    voltage, loading, imported, _ = nodal_flow(network, loads(network, fleet, days, 0 * trace.power))
    assert np.hstack([now.voltage_pu for now in seen]).reshape(60, -1) == pytest.approx(voltage, abs=1e-8)
    assert np.hstack([now.loading_percent for now in seen]).reshape(60, -1) == pytest.approx(
        100 * loading, abs=1e-6
    )
    errors = days.plan_kw.T - imported.reshape(5, 12).T
    assert np.array([now.error_kw for now in seen]) == pytest.approx(errors, abs=1e-5)
    assert seen[7].past_error_kw == pytest.approx(errors[:7].T, abs=1e-5)
    assert np.array_equal(trace.p_kw, np.stack([now.max_p_kw for now in seen], axis=1))
