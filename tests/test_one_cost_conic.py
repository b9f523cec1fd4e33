"""The one-cost model's conic engine and its CVXPY export: against each other, the ledger and references."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import random_feeders
from direction_oracle import optimum, study_of, trading
from one_cost_ledger import Plan, price
from planner_studies import planner_study
from random_controls import controlled_grid
from random_studies import changed
from small_study import STORAGE

import essplan
from essplan import InputError, cvxpy_one_cost
from essplan.execution.options import Options
from essplan.execution.watch import Stopped, Watch
from essplan.model.errors import OutOfTime
from essplan.model.storage import no_storage
from essplan.planning.one_cost.accounts import accounts_of
from essplan.planning.one_cost.candidate import Opening
from essplan.planning.one_cost.conic import solve_conic
from essplan.planning.one_cost.pricing import Pricer
from essplan.planning.one_cost.sizing import Sizing
from essplan.powerflow.slopes import MIN_VOLTAGE
from essplan.problem.decisions import Problem

TINY = {"buses": 6, "day_types": 2, "scenarios": 2, "steps": 6}
REFERENCES = (
    *(f"one_cost/{name}" for name in ("tracking", "no_battery", "midday_export", "evening_peak")),
    *(f"one_cost/{name}" for name in ("two_laterals", "cheap_curtailment", "tariffs", "trading")),
    *("measures/dear_trading", "measures/flexible_load"),
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def solved(study, sites, *, solver=None):
    sizing = Sizing(Problem.of(study, study.prosumption), openings=[Opening(bus) for bus in sites])
    return sizing, solve_conic(sizing, Options(workers=1, solver=solver), Watch())


def ledger_of(study, sizing, solution):
    (fleet,), (operation,) = sizing.fleets, solution.operations
    cut, load = np.zeros((*operation.import_kw.shape, len(study.grid.buses)), complex), operation.relief
    cut[load.scenario, load.step, load.node] = -load.p_kw - 1j * load.q_kvar
    # The ledger's tolerances are shares of the sizes, so an empty site is given a token size.
    sizes = np.maximum(solution.shared, 1e-3)
    batteries = tuple(
        essplan.Battery(one.device.bus, sizes[one.power], 2e-3 + sizes[one.energy]) for one in fleet.batteries
    )
    plan_kw = fleet.case.mean(fleet.case.base_plan_kw) + operation.offset_kw
    return price(study, Plan(batteries, plan_kw, operation.p_kw + 1j * operation.q_kvar, cut))


def with_free_sites(study):
    study = changed(study, "storage", cost_per_site=0, max_sites=None)
    return study, study.candidates[:2]


@pytest.mark.parametrize("seed", [seed if seed in (3, 9) else slow(seed) for seed in range(48)])
def test_the_engine_keeps_every_rule_and_agrees_with_cvxpy(seed):
    study, sites = with_free_sites(planner_study(seed, **TINY))
    sizing, solution = solved(study, sites, solver=("clarabel", "ecos")[seed % 5 == 4])
    ledger = ledger_of(study, sizing, solution)
    assert ledger.broken == {} and solution.breach is None
    assert solution.objective == pytest.approx(
        ledger.total, abs=2e-5 * ledger.size + 4
    )  # The token sizes cost 4.
    assert solution.bound <= solution.objective
    # Where burning would pay, the two may settle on different directions.
    allowed = 5e-4 * ledger.size + solution.objective - solution.bound
    assert cvxpy_one_cost(study, sites).solve() == pytest.approx(ledger.total, abs=allowed)


@pytest.mark.parametrize("name", [slow(name) for name in REFERENCES])
def test_both_forms_meet_the_references(shared, name):
    folder = shared / "cases" / name
    known = next(path for path in (folder / "true_ac.json", folder / "expected.json") if path.exists())
    study, best = essplan.load_study(folder / "study.toml"), json.loads(known.read_text())["best"]
    sites, cost = [battery["bus"] for battery in best["storage"]], best["total_cost"]
    sizing, solution = solved(study, sites)
    if not study.flexibility:
        assert ledger_of(study, sizing, solution).broken == {}
    for found in (solution.objective, cvxpy_one_cost(study, sites).solve()):
        assert cost - 0.1 * abs(cost) <= solution.bound <= found <= cost + 1e-3 * abs(cost)


@pytest.mark.parametrize(
    ("seed", "limit"), [(1, "ampacity"), slow(2, "undervoltage"), slow(3, "overvoltage")]
)
def test_both_forms_agree_behind_a_transformer_with_shunts(seed, limit):
    study = replace(random_feeders.random_study(seed, limit), model="one_cost")
    study, sites = with_free_sites(changed(study, "storage", round_trip_efficiency=0.85))
    sizing, solution = solved(study, sites)
    figures = accounts_of(sizing, solution, 1)[0].figures
    assert solution.breach is None and figures.max_loading_percent < 100.01
    allowed = 5e-4 * solution.objective + solution.objective - solution.bound
    assert cvxpy_one_cost(study, sites).solve() == pytest.approx(solution.objective, abs=allowed)


def controlled_study(seed, *, regulated):
    """Taps, margins, a moving voltage above, inverters, a contract and prices by bus, past tight limits."""
    rng = np.random.default_rng(seed)
    grid = controlled_grid(rng, nodes=6)
    if not regulated:
        lines = [replace(line, set_point_pu=None, range_pu=None) for line in grid.lines]
        grid = replace(grid, lines=lines, transformers=[replace(grid.transformers[0], regulator=None)])
    grid = replace(
        grid,
        min_voltage_pu=0.94,
        max_voltage_pu=1.07,
        slack_voltage_pu={"high_load": 0.99, "low_load": 1.01},
        max_loading_percent={"line": {"out": 55, "back": 70}},
    )
    buses = ["2", "3", "4", "5"]
    load = rng.uniform(30, 70, (2, 4, 4)) * np.array([0.6, 0.5, 0.8, 1.6])[:, None]
    generation = rng.uniform(80, 160, (2, 4, 4)) * np.array([0, 1, 0.5, 0])[:, None]
    return essplan.Study(
        model="one_cost",
        grid=grid,
        prosumption=essplan.Scenarios(
            load - generation, 0.3 * load, buses, ["day"] * 2, [0.3, 0.7], generation_kw=generation
        ),
        days_per_year={"day": 365},
        inverters=essplan.Inverters(control="volt_var" if regulated else "cos_phi"),
        flexibility=[essplan.FlexibilityOffer(bus="5", max_kw=15, price_per_mwh=150, fee_per_kw_year=20)],
        storage=essplan.Storage(**STORAGE | {"candidates": ["4"], "cost_per_kwh": 1500}),
        economics=essplan.Economics(
            years=10,
            imbalance_per_mwh=60,
            losses_per_mwh=100,
            unserved_per_mwh={"default": 1500, "3": "never"},
            curtailment_per_mwh={"default": 200, "2": 90, "4": "never"},
        ),
    )


@pytest.mark.parametrize("regulated", [False, True])
@pytest.mark.parametrize("seed", [seed if seed == 0 else slow(seed) for seed in range(16)])
def test_the_forms_agree_with_the_kernel_under_local_controls_and_contracts(seed, regulated):
    study = controlled_study(seed, regulated=regulated)
    sizing, solution = solved(study, ["4"])
    kernel = Pricer(sizing.problem, Options(workers=1), Watch()).finish(sizing)
    assert solution.breach is None and solution.bound <= solution.objective
    assert solution.objective == pytest.approx(kernel.objective, rel=1e-3)
    if not regulated:
        block = cvxpy_one_cost(study, ["4"])
        assert block.solve() == pytest.approx(solution.objective, rel=5e-4)
        booked = accounts_of(sizing, solution, 1)[0].figures.flexibility_cost
        assert block.variables["flexibility_cost"].value == pytest.approx(booked, rel=0.01, abs=1)


def test_the_bound_allows_for_a_battery_that_raises_the_losses_to_be_rid_of_a_surplus():
    study, sites = with_free_sites(planner_study(12, **TINY))
    # With the slope of reactive power in its import, the engine finds such a plan, and the ledger passes it.
    assert solved(study, sites)[1].bound <= 78_468


def test_a_dual_times_the_cost_unit_is_what_its_constraint_costs():
    block = cvxpy_one_cost(study_of(trading(21)), ["bus"])
    block.solve()
    kwh = block.batteries()[0].energy_kwh / 2
    costs = [block.subject_to(block.variables["energy_kwh"] <= most).solve() for most in (kwh - 1, kwh + 1)]
    block.subject_to(limit := block.variables["energy_kwh"] <= kwh).solve()
    assert costs[0] - costs[1] > 10
    assert limit.dual_value * block.cost_unit == pytest.approx((costs[0] - costs[1]) / 2, rel=0.01)


@pytest.mark.parametrize("cost_per_site", [0, 1e7])
def test_with_free_sites_the_export_chooses_whether_to_build(cost_per_site):
    case = trading(21)
    case = replace(case, storage=case.storage | {"cost_per_site": cost_per_site})
    block, (cost, size) = cvxpy_one_cost(study_of(case)), optimum(case)
    assert block.solve("ECOS_BB") == pytest.approx(cost, abs=1e-3 * size)
    assert len(block.batteries()) == (cost_per_site == 0)


def test_the_export_prices_a_study_without_storage():
    study = replace(planner_study(1, **TINY), storage=no_storage())
    block = cvxpy_one_cost(study)
    assert block.solve() == pytest.approx(solved(study, [])[1].objective, rel=5e-4)
    assert block.batteries() == ()


def test_a_cap_on_the_error_binds_and_no_energy_is_burnt_to_meet_it():
    study, sites = with_free_sites(planner_study(0, **TINY))
    study = changed(study, "storage", round_trip_efficiency=0.7, wear_per_mwh=0)
    (case,) = Problem.of(study, study.prosumption).cases
    cap = 0.4 * case.per_year(np.abs(case.without_storage.connection_kw - case.base_plan_kw)) / 1000
    prices = essplan.Economics(
        years=10, max_dispatch_error_mwh_per_year=cap, losses_per_mwh=90, unserved_per_mwh=10_000
    )
    study = replace(study, economics=prices)
    sizing, solution = solved(study, sites)
    ledger = ledger_of(study, sizing, solution)
    assert ledger.broken == {} and solution.bound < 0.995 * ledger.total  # Burning would pay.
    block = cvxpy_one_cost(study, sites)
    assert block.solve() == pytest.approx(ledger.total, rel=0.02)
    assert block.variables["surcharge_cost"].value == pytest.approx(0, abs=1e-5 * ledger.total)
    assert case.per_year(np.abs(block.variables["error_kw"].value)) / 1000 == pytest.approx(cap, rel=1e-3)


def test_a_limit_that_nothing_can_keep_is_named():
    study = planner_study(0, **TINY)
    study = changed(study, "grid", slack_voltage_pu=1.0, min_voltage_pu=1.02, max_voltage_pu=1.2)
    _, solution = solved(study, [])
    assert solution.breach.kind == MIN_VOLTAGE
    with pytest.raises(essplan.InfeasibleError):
        cvxpy_one_cost(study, []).solve()


def test_the_engine_stops_within_a_solve_when_time_is_up(monkeypatch):
    study, watch = planner_study(0, **TINY), Watch()
    sizing = Sizing(Problem.of(study, study.prosumption))
    with pytest.raises(Stopped):
        solve_conic(sizing, Options(), Watch(None, 1e-9))
    monkeypatch.setattr(watch, "seconds_to_finish", lambda: 0.0)
    monkeypatch.setattr(watch, "checkpoint", lambda: None)
    with pytest.raises(OutOfTime):
        solve_conic(sizing, Options(), watch)


def test_the_exports_variables_are_a_plan_in_the_users_units_and_take_constraints():
    study, sites = with_free_sites(planner_study(2, **TINY))
    free = cvxpy_one_cost(study, sites)
    least, kwh = free.solve(), sum(battery.energy_kwh for battery in free.batteries())
    block = free.subject_to(
        cp.sum(free.variables["energy_kwh"][:2]) <= kwh / 2, free.variables["q_kvar"] == 0
    )
    cost = block.solve()
    value = {name: expression.value for name, expression in block.variables.items()}
    storage, cut = (
        (value[p] + 1j * value[q]).reshape(4, 6, -1)
        for p, q in (("p_kw", "q_kvar"), ("unserved_kw", "unserved_kvar"))
    )
    ledger = price(
        study, Plan(block.batteries() + study.storage.existing, value["plan_kw"][::2], storage, -cut)
    )
    assert ledger.broken == {} and cost > 1.001 * least
    assert {name: value[name] for name in ledger.costs} == pytest.approx(ledger.costs, abs=2e-4 * cost)
    assert sum(battery.energy_kwh for battery in block.batteries()) == pytest.approx(kwh / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: cvxpy_one_cost(study).solve(), "mixed-integer conic"),
        (lambda study: cvxpy_one_cost(study, ["0"]), "not among storage.candidates"),
        (lambda study: cvxpy_one_cost(replace(study, growth=essplan.Growth(load_per_year=0.02))), "growth"),
        (lambda _: cvxpy_one_cost(controlled_study(0, regulated=True)), "the regulator of"),
        (
            lambda _: cvxpy_one_cost(
                changed(controlled_study(0, regulated=False), "inverters", control="volt_var")
            ),
            "volt_var",
        ),
        (lambda study: cvxpy_one_cost(changed(study, "storage", unit_kva=10, unit_kwh=40)), "whole units"),
        (lambda _: cvxpy_one_cost(random_feeders.random_study(0)), 'needs a study with model = "one_cost"'),
        (essplan.cvxpy_block1, "Use plan, evaluate or cvxpy_one_cost"),
        (essplan.cvxpy_block2, 'needs a study with model = "two_block"'),
        (essplan.solve_block1, 'needs a study with model = "two_block"'),
        (lambda study: essplan.assemble(study, [], "winter"), 'needs a study with model = "two_block"'),
    ],
)
def test_what_an_export_cannot_hold_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(planner_study(0, **TINY))
