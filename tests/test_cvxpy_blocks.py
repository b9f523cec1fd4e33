"""Both blocks as CVXPY problems: their optima, their named variables, and what a researcher adds."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_feeders import random_study

import essplan
from essplan import InfeasibleError, InputError, SolverError, cvxpy_block1, cvxpy_block2
from essplan.planning import cvxpy_blocks
from essplan.planning.power_flow import power_flow

SMALL = ["loose", "two_sites", "congested", "reverse_flow", "overvoltage", "undervoltage"]
NO_LEFTOVER = np.zeros((5, 6))


def changed(study, table, **values):
    return replace(study, **{table: replace(getattr(study, table), **values)})


def pooled_leftover(study, batteries):
    """What one battery of the summed sizes leaves, if it absorbs all that it can at each step."""
    scenarios, storage = study.prosumption, study.storage
    total, day_type = scenarios.p_kw.sum(axis=2), np.array(scenarios.day_type)
    leftover = (day_type[:, None] == day_type) * scenarios.probability @ total - total
    power = sum(battery.power_kva for battery in batteries) / 2**0.5
    energy = sum(battery.energy_kwh for battery in batteries)
    stored = storage.initial_soe * energy
    for error in leftover.T:
        wanted = stored + scenarios.step_hours * error.clip(-power, power)
        after = wanted.clip(storage.min_soe * energy, storage.max_soe * energy)
        error -= (after - stored) / scenarios.step_hours
        stored = after
    return leftover


@pytest.mark.slow
@pytest.mark.parametrize("case", SMALL)
def test_both_blocks_reach_the_references(case, shared):
    study = essplan.load_study(shared / "cases" / case / "study.toml")
    expected = json.loads((shared / "cases" / case / "expected.json").read_text())
    first = cvxpy_block1(study)
    assert first.solve() == pytest.approx(expected["block1"]["objective"], rel=1e-5)
    sites = [battery["bus"] for battery in expected["block2"]["storage"]]
    second = cvxpy_block2(study, sites, leftover_kw=pooled_leftover(study, first.batteries()))
    assert second.solve() == pytest.approx(expected["block2"]["objective"], rel=expected["tolerance"])


@pytest.mark.parametrize(("seed", "limit"), [(0, "none"), (1, "ampacity"), (3, "overvoltage")])
def test_block_2s_variables_are_an_ac_power_flow_in_the_users_units(seed, limit):
    study = random_study(seed, limit)
    block = cvxpy_block2(study, study.candidates, leftover_kw=NO_LEFTOVER + 1.0)
    cost = block.solve()
    value = {name: variable.value for name, variable in block.variables.items()}
    network, scenarios = study.grid.network, block.scenarios
    p_kw, q_kvar = (
        np.concatenate([given, np.hstack([value[key], value[unserved]]).reshape(5, 6, -1)], axis=2)
        for given, key, unserved in (
            (scenarios.p_kw, "p_kw", "unserved_kw"),
            (scenarios.q_kvar, "q_kvar", "unserved_kvar"),
        )
    )
    nodes = network.nodes([*scenarios.bus, *block.bus, *study.grid.buses])
    flow = power_flow(network, p_kw, q_kvar, nodes, voltages=True)
    assert value["squared_voltage_pu"].ravel() == pytest.approx(flow.voltage_pu.ravel() ** 2, abs=1e-5)
    assert value["losses_kw"] == pytest.approx(flow.losses_kw, abs=0.01)
    day_type = np.array(scenarios.day_type)
    mean = (day_type[:, None] == day_type) * scenarios.probability
    plan_kw = mean @ (scenarios.p_kw.sum(axis=2) + flow.losses_kw)
    assert value["error_kw"] == pytest.approx(plan_kw - flow.connection_kw, abs=0.02)
    assert np.abs(value["error_kw"]).max() < 1.001
    gained = 4 * value["p_kw"].reshape(5, 6, 2).cumsum(axis=1).reshape(30, 2)
    start = study.storage.initial_soe * value["energy_kwh"]
    assert value["stored_kwh"] == pytest.approx(start + gained, abs=0.01)
    assert value["investment_cost"] + value["operating_cost"] == pytest.approx(cost)


def test_an_added_constraint_acts_as_the_studys_own_limit_does():
    study = random_study(0)
    free = cvxpy_block1(study)
    cost, (battery,) = free.solve(), free.batteries()
    half = battery.energy_kwh / 2
    capped = free.subject_to(cp.sum(free.variables["energy_kwh"]) <= half).solve()
    assert capped > 1.01 * cost
    assert capped == pytest.approx(
        cvxpy_block1(changed(study, "storage", max_energy_kwh=half, max_sites=1)).solve()
    )
    assert free.solve() == pytest.approx(cost)
    with pytest.raises(InfeasibleError):
        free.subject_to(free.variables["power_kva"][0] <= -1).solve()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_block_2_with_free_sites_finds_the_best_set():
    study = random_study(2, "undervoltage", nodes=4, steps=3)
    first, second = study.candidates
    blocks = [
        cvxpy_block2(study, sites, leftover_kw=np.zeros((5, 3)))
        for sites in ([], [first], [second], [first, second], None)
    ]
    with pytest.raises(InputError, match="mixed-integer conic"):
        blocks[-1].solve()
    costs = [block.solve() for block in blocks[:-1]]
    assert blocks[0].batteries() == ()
    assert blocks[-1].solve("ECOS_BB", accept_inaccurate=True) == pytest.approx(min(costs), rel=2e-3)
    best = blocks[np.argmin(costs)]
    assert [battery.bus for battery in blocks[-1].batteries()] == [
        battery.bus for battery in best.batteries()
    ]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_solver_that_stops_short_is_not_believed():
    block = cvxpy_block2(study := random_study(0), study.candidates[:1], leftover_kw=NO_LEFTOVER)
    with pytest.raises(SolverError, match="ended as user_limit"):
        block.solve(max_iter=2)
    with pytest.raises(SolverError, match="accept_inaccurate=True"):
        block.solve(tol_feas=1e-30)
    with pytest.raises(SolverError, match="NO_SUCH"):
        block.solve("NO_SUCH")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: cvxpy_block1("study.toml"), "study must be of type Study"),
        (lambda study: cvxpy_block1(study).batteries(), "Call solve"),
        (lambda study: cvxpy_block1(study).subject_to(True), "must be of type Constraint"),
        (lambda study: cvxpy_block2(study, ["0"], leftover_kw=NO_LEFTOVER), "not among storage.candidates"),
        (lambda study: cvxpy_block2(study, "4", leftover_kw=NO_LEFTOVER), "sites must be a list"),
        (lambda study: cvxpy_block2(study, study.candidates * 2, leftover_kw=NO_LEFTOVER), "twice"),
        (lambda study: cvxpy_block2(study, leftover_kw=NO_LEFTOVER.T), "5 scenarios of 6 steps"),
        (lambda study: cvxpy_block2(study, leftover_kw=NO_LEFTOVER * np.nan), r"leftover_kw\[0, 0\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(random_study(0))


def test_a_missing_cvxpy_is_named_with_the_remedy(monkeypatch):
    monkeypatch.setattr(cvxpy_blocks, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"essplan\[cvxpy\]"):
        cvxpy_block1(random_study(0))
