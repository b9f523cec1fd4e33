"""The one-cost controller against closed forms, linear programmes and a general solver on the AC flow."""

from dataclasses import fields, replace
from math import sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from random_feeders import LIMITS
from scipy.optimize import linprog, minimize
from small_study import small_study
from test_replay_simulator import nodal_flow, random_replay, scaled
from test_replay_simulator import run as simulate

import essplan
from essplan import Battery, Scenarios
from essplan._core import replay as kernels
from essplan.model.figures import COST_TERMS, Figures
from essplan.powerflow.flows import Injections
from essplan.validation.fleet import Fleet
from essplan.validation.policy import DayAhead, Terms
from essplan.validation.replay import StagePlan, replay

BATTERY = Battery("b", power_kva=100, energy_kwh=500)  # ±200 kWh
YEARS = 10
NO_COST = Figures(**{field.name: 0.0 for field in fields(Figures)})


def scenarios(p_kw, q_kvar=0.0, names=()):
    p_kw = np.array(p_kw, float)[:, :, None]
    return Scenarios(
        p_kw, 0 * p_kw + q_kvar, ["b"], ["all"] * len(p_kw), np.full(len(p_kw), 1 / len(p_kw)), names
    )


def lossless_study(planned, limit_kva=1e6, storage=(), **prices):
    lines = [essplan.Line("a", "b", 1e-9, 0.0, max_a=limit_kva / (20 * sqrt(3)))]
    grid = essplan.Grid(lines=lines, nominal_kv=20, slack_bus="a", min_voltage_pu=0.95, max_voltage_pu=1.05)
    usual = small_study()
    return small_study(
        model="one_cost",
        grid=grid,
        prosumption=planned,
        storage=replace(usual.storage, candidates=["b"], **dict(storage)),
        economics=replace(usual.economics, **prices),
    )


def run(*given, controller=None, **more):
    return replay([stage_plan(*given, **more)], NO_COST, controller=controller)


def stage_plan(study, days, plan_kw, batteries=(BATTERY,), peak_kw=0.0, unserved=(), contracts=(), **span):
    """In the plan's own schedules, the batteries only make up for the load's reactive power."""
    planned = study.prosumption
    idle = np.zeros((*planned.p_kw.shape[:2], len(batteries)))
    schedules = SimpleNamespace(
        day_types=("all",),
        day_type=planned.day_type,
        scenario=planned.name,
        plan_kw=np.array([plan_kw], float),
        plans_by_scenario=lambda: np.tile(plan_kw, (len(idle), 1)),
        connection_kw=np.full(idle.shape[:2], peak_kw),
        batteries=batteries,
        p_kw=idle,
        q_kvar=idle - planned.q_kvar[:, :, :1],
        unserved=unserved,
        **{"year": None, "end_year": None, "future": None, "future_probability": 1.0} | span,
    )
    return StagePlan(study, [days], schedules, planned, contracts)


def test_every_term_has_its_closed_form():
    """The battery gives 100 kW of the 130 due, and takes 100 kW of the 150 that are spare."""
    days = scenarios([[630] + [500] * 22 + [350]])
    storage = {"round_trip_efficiency": 0.81, "wear_per_mwh": 20}
    prices = {
        "surplus_per_mwh": 300,
        "energy_prices": {"all": [120] * 12 + [80] * 12},
        "peak_per_kw_year": 50,
    }
    study = lossless_study(days, storage=storage, **prices)
    found, _ = run(study, days, [500] * 24, peak_kw=1000)
    missing_kwh = 100 / 0.9 - 100 * 0.9
    a_day = {
        "imbalance_cost": 30 * 0.7 + 50 * 0.3,
        "energy_cost": -100 * 0.12 + 100 * 0.08 + missing_kwh * 0.12 / 0.9,
        "wear_cost": 100 * 0.02,
        "peak_cost": 50 * 530 / 365,
    }
    for name in COST_TERMS:
        assert getattr(found, name) == pytest.approx(YEARS * 365 * a_day.get(name, 0), abs=0.1)
    assert found.total_cost == pytest.approx(YEARS * 365 * sum(a_day.values()))
    assert (found.peak_kw, found.discharged_mwh_per_year) == pytest.approx((530, 36.5))
    assert found.battery_losses_mwh_per_year == pytest.approx(0.365 * missing_kwh)


@pytest.mark.parametrize("controller", [None, lambda seen: 0 * seen.energy_kwh])
def test_without_help_load_is_shed_and_generation_curtailed_to_the_limit(controller):
    days = scenarios([[700, 100, -650, 100]])
    study = lossless_study(days, limit_kva=600, curtailment_per_mwh=800)
    found, _ = run(
        study, days, [600, 100, -600, 100], (BATTERY,) if controller else (), controller=controller
    )
    assert found.unserved_cost == pytest.approx(YEARS * 365 * 6 * 100 * 10, rel=2e-3)
    assert found.curtailment_cost == pytest.approx(YEARS * 365 * 6 * 50 * 0.8, rel=2e-3)
    assert not found.violations and 99.9 < found.max_loading_percent <= 100


@pytest.mark.parametrize("sign", [1, -1])
def test_charge_or_room_is_kept_back_for_a_limit(sign):
    """The morning's errors would use up the 150 kWh that the evening needs."""
    evening = [0] * 18 + [150] * 3 + [0] * 3
    morning = np.array([1] * 18 + [0] * 6)
    planned = scenarios(sign * (500 + np.array(evening) + np.outer([-30, 0, 70], morning)))
    unseen = scenarios(sign * (500 + np.array([evening]) + 60 * morning))
    study = lossless_study(planned, limit_kva=600)
    plan_kw = sign * np.minimum(500 + np.array(evening), 600)
    found, _ = run(study, unseen, plan_kw)
    assert found.unserved_mwh_per_year + found.curtailed_mwh_per_year < 0.365 * 1
    assert found.dispatch_error_mwh_per_year == pytest.approx(0.365 * (18 * 60 - 50), rel=0.01)
    greedy, _ = run(study, unseen, plan_kw, controller=lambda seen: seen.error_kw[:, None])
    assert greedy.unserved_mwh_per_year + greedy.curtailed_mwh_per_year == pytest.approx(
        0.365 * 150, rel=0.01
    )


def test_the_peak_is_kept_by_the_battery_and_by_shedding_only_if_the_plan_sheds_for_it():
    evening = np.array([0] * 18 + [150] * 3 + [0] * 3)
    plan_kw, morning = np.minimum(500 + evening, 600), np.array([1] * 18 + [0] * 6)
    study = lossless_study(scenarios(500 + evening + np.outer([-30, 0, 70], morning)), peak_per_kw_year=100)
    found, _ = run(study, scenarios([500 + evening + 60 * morning]), plan_kw, peak_kw=600)
    assert found.peak_kw == pytest.approx(600, abs=0.01)

    spike = scenarios([[500] * 23 + [720]])
    found, _ = run(study, spike, plan_kw, peak_kw=600)
    assert (found.peak_kw, found.unserved_mwh_per_year) == pytest.approx((620, 0), abs=0.01)
    cut = SimpleNamespace(day_type="all", scenario="1", time="18:00", p_kw=5.0)
    found, _ = run(study, spike, plan_kw, peak_kw=600, unserved=[cut])
    assert (found.peak_kw, found.unserved_mwh_per_year) == pytest.approx((600, 0.365 * 20), abs=0.01)


def test_the_peak_is_that_of_a_mean_year_however_many_days_are_replayed():
    peaks = np.random.default_rng(0).uniform(500, 600, 5000)
    days = scenarios(peaks[:, None])
    found, _ = run(lossless_study(scenarios([[550]])), days, [550], ())
    years = np.random.default_rng(1).choice(peaks, (4000, 365)).max(axis=1)
    assert found.peak_kw == pytest.approx(years.mean(), abs=0.02) and found.peak_kw < peaks.max() - 0.1


def test_reactive_power_within_the_circle_comes_before_shedding():
    days = scenarios([[80] * 24], q_kvar=60)
    found, _ = run(lossless_study(days, limit_kva=81), days, [80] * 24)
    assert not found.violations and found.total_cost == pytest.approx(0, abs=1)


def test_cheap_curtailment_takes_the_place_of_a_dear_surplus():
    days = scenarios([[-300]])
    found, _ = run(lossless_study(days, curtailment_per_mwh=50), days, [-200], ())
    assert (found.curtailed_mwh_per_year, found.imbalance_cost) == pytest.approx((876, 0), abs=1e-2)


def test_each_stage_counts_for_its_own_years():
    """Six years miss the plan by 10 kW. In the last four, a battery leaves 30 kW of one hour's miss."""
    early, late = scenarios([[510] * 24] * 2), scenarios([[500] * 12 + [630] + [400] + [500] * 10] * 2)
    stages = [
        stage_plan(lossless_study(early), early, [500] * 24, (), year=0, end_year=6),
        stage_plan(lossless_study(late), late, [500] * 24, year=6),
    ]
    found, warnings = replay(stages, replace(NO_COST, investment_cost=5.0))
    error_mwh = 6 * 87.6 + 4 * 0.03 * 365
    assert found.dispatch_error_mwh_per_year == pytest.approx(error_mwh / YEARS)
    assert (found.imbalance_cost, found.investment_cost) == pytest.approx((700 * error_mwh, 5))
    assert found.total_cost == pytest.approx(sum(getattr(found, term) for term in COST_TERMS))
    assert found.intervals["total_cost"] == pytest.approx((found.total_cost,) * 2)
    assert (found.days, found.peak_kw) == pytest.approx((2, 530))
    assert found.consecutive.dispatch_error_mwh_per_year >= 0.6 * 87.6
    assert "cost of dispatch errors grows most" in warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_value_of_energy_is_the_slope_of_a_linear_programme(seed):
    random, steps, hours, limit = np.random.default_rng(seed), 12, 2.0, 600
    load, plan = random.uniform(450, 690, steps), random.uniform(450, 590, steps)
    study = lossless_study(
        scenarios([load]), limit, storage={"round_trip_efficiency": 0.81, "wear_per_mwh": 20}
    )
    energy = random.uniform(0.8, 1.2, steps)  # dear enough that charging and discharging at once never pays
    prices = np.column_stack([np.full(steps, 0.7), np.full(steps, 0.3), energy])
    node, idle, fleet = np.array([1], np.int32), np.zeros((1, steps, 1)), Fleet.of(study, [BATTERY])
    drawn = Injections(load[None, :, None], idle, node, Injections(idle, idle, node))
    valuation = kernels.Valuation(study.grid.network, fleet, terms(2, 10), drawn, plan[None], np.ones(1))
    values = valuation.energy_values(prices, 1.0, 0.0)[:, 0]
    missing, spare = values[-1, [0, -1]]
    assert missing >= 1 / 0.9 and spare <= 0.98 * 0.9

    def rest_of_day(kwh, first=1, miss=(0.7, 0.3)):
        """Columns: charge, discharge, over the plan, under it, shed; then what the end lacks or spares."""
        n = steps - first
        one, none, so_far, ends = np.eye(n), np.zeros((n, n)), hours * np.tri(n), np.zeros((n, 2))
        stored = np.hstack([0.9 * so_far, -so_far / 0.9, none, none, none, ends])
        cost = hours * np.r_[energy[first:], 0.02 - energy[first:], np.repeat([*miss, 10], n)]
        found = linprog(
            np.r_[cost, missing, -spare],
            A_ub=np.vstack([stored, -stored, np.hstack([one, -one, none, none, -one, ends])]),
            b_ub=np.r_[np.repeat([450 - kwh, kwh - 50], n), limit - load[first:]],
            A_eq=np.vstack([np.hstack([one, -one, -one, one, -one, ends]), np.r_[stored[-1, :-2], 1, -1]]),
            b_eq=np.r_[(plan - load)[first:], 250 - kwh],
            bounds=[(0, 100)] * (2 * n) + [(0, None)] * (3 * n + 2),
        )
        assert found.success
        return found

    edges = 250 + 400 / 63 * np.arange(-30, 31, 10)
    expected = -np.diff([rest_of_day(kwh).fun for kwh in edges]) / np.diff(edges)
    assert values[0, 2:62].reshape(6, -1).mean(axis=1) == pytest.approx(expected, abs=1e-4)
    # If the plan can be moved at will, the day ends where it began.
    assert rest_of_day(250, 0, miss=(0, 0)).x[-2:] == pytest.approx([0, 0], abs=2.01)


def terms(nodes, curtailment):
    one = np.ones(nodes)
    return Terms(
        shedding=10 * one,
        curtailment=curtailment * one,
        contract=np.inf * one,
        contract_kw=0 * one,
        highest_price=10,
    )


def priced_replay(seed, limit, **options):
    network, fleet, days = random_replay(seed, limit, **options)
    idle = np.zeros((*days.plan_kw.shape, len(fleet)))
    known = DayAhead(
        terms=terms(len(network.parent), 2),
        prices=np.tile([0.7, 0.3, 0.1], (*days.plan_kw.shape, 1)),
        usual_p_kw=idle,
        usual_q_kvar=idle,
        energy_value=np.full((1, *idle.shape[1:], 64), 0.1),
        table=np.zeros(len(days), np.int32),
    )
    return network, replace(fleet, circular=True), days, known


@pytest.mark.parametrize("limit", LIMITS[1:])
def test_a_step_at_a_limit_costs_what_a_general_solver_finds_on_the_ac_flow(limit):
    compared = 0
    for seed in range(3):
        network, fleet, days, known = priced_replay(
            seed, limit, days=4, steps=1, efficiency=1.0, hours=(999, 1000)
        )
        fleet, drawn = replace(fleet, max_kw=0.3 * fleet.max_kw), days.drawn
        trace, one = simulate(network, fleet, days, known=known), np.eye(len(network.parent))
        assert (np.hypot(*trace.power) <= fleet.max_kw * (1 + 1e-9)).all()
        for day in np.flatnonzero(trace.held_by_limits)[:1]:
            load = (drawn.p_kw + 1j * drawn.q_kvar)[day, 0] @ one[drawn.column_node]
            cut = np.where(load.real > 0, load, load.real)
            unit = abs(load).sum()
            cut_price = np.where(load.real > 0, 10, -2) * load.real

            def state(x, load=load, cut=cut, fleet=fleet, network=network, one=one):
                powers = (x[:2] + 1j * x[2:4]) * fleet.max_kw
                return nodal_flow(network, (load - x[6:] * cut + powers @ one[fleet.node])[None])

            def margins(x, plan=days.plan_kw[day, 0], n=network, unit=unit):
                voltage, loading, import_kw, _ = state(x)
                v, miss = voltage[0, 1:] ** 2, (import_kw - plan) / unit
                found = [30 * (v - n.v_min[1:]), 30 * (n.v_max[1:] - v), 1 - loading[0, 1:]]
                return np.concatenate([*found, 1 - x[:2] ** 2 - x[2:4] ** 2, x[4] - miss, x[5] + miss]).clip(
                    max=9
                )

            slope = np.r_[0, 0, 0, 0, 0.7, 0.3, cut_price / unit]
            best = minimize(
                lambda x, slope=slope: slope @ x,
                np.zeros(len(slope)),
                jac=lambda _, slope=slope: slope,
                bounds=[(-1, 1)] * 4 + [(0, 1)] * (len(slope) - 4),
                constraints={"type": "ineq", "fun": margins},
                method="SLSQP",
            )
            if best.success:
                miss = trace.connection_kw[day, 0] - days.plan_kw[day, 0]
                added_kw = trace.relief.p_kw[trace.relief.scenario == day]
                ours = max(0.7 * miss, -0.3 * miss) + np.maximum(-10 * added_kw, 2 * added_kw).sum()
                assert not trace.broken_steps[day].any()
                assert ours / unit == pytest.approx(best.fun, rel=0.03, abs=3e-3)
                compared += 1
    assert compared


@pytest.mark.parametrize("limit", LIMITS)
def test_the_priced_controller_keeps_the_batteries_limits_and_never_sees_the_future(limit):
    network, fleet, days, known = priced_replay(3, limit, batteries=3)
    trace = simulate(network, fleet, days, known=known)
    assert (np.hypot(*trace.power) <= fleet.max_kw * (1 + 1e-9)).all()
    assert (fleet.min_kwh - 1e-6 <= trace.energy_kwh).all() and (
        trace.energy_kwh <= fleet.max_kwh + 1e-6
    ).all()
    later = simulate(network, fleet, scaled(days, np.where(np.arange(12) < 6, 1, 0.8)[:, None]), known=known)
    assert np.array_equal(later.power[:, :, :6], trace.power[:, :, :6]) and not np.array_equal(
        later.power, trace.power
    )
