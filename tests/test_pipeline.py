"""What `plan` and `evaluate` promise to a program that embeds them."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_studies import changed, random_study
from references import assert_optimal_and_exact

import essplan


def fingerprint(result):
    days = result.schedules
    arrays = (days.p_kw, days.q_kvar, days.plan_kw, days.leftover_kw, days.connection_kw)
    return result.block1, result.block2, result.with_storage, [array.tobytes() for array in arrays]


@pytest.mark.parametrize("scenarios", [1, 3, 9, 21])
def test_the_workers_change_no_bit(scenarios):
    study = random_study(6, "undervoltage", scenarios=scenarios, steps=4, candidates=2)
    first, *others = (fingerprint(essplan.plan(study, workers=count)) for count in (1, 2, 7))
    assert others == [first, first]


def test_the_instruction_set_changes_no_bit():
    script = (
        "import essplan._core, random_studies as r, planner_studies as p;"
        "print(essplan._core.instruction_set(),"
        "essplan.plan(r.random_study(1, 'ampacity', scenarios=5)).block2,"
        "essplan.plan(p.planner_study(2)).block2)"
    )

    def run(isa):
        path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
        env = (
            {key: value for key, value in os.environ.items() if key != "ESSPLAN_ISA"}
            | {"PYTHONPATH": path}
            | isa
        )
        return subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split(" ", 1)

    widest, expected = run({})
    names = ["portable", "avx2", "avx512"]
    for name in names[: max(names.index(widest), 1)]:
        assert run({"ESSPLAN_ISA": name}) == [name, expected]


def test_threads_do_not_disturb_each_other_and_all_pickles():
    studies = [random_study(seed, "ampacity", candidates=2) for seed in range(4)]
    alone = [fingerprint(essplan.plan(study)) for study in studies]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(essplan.plan, pickle.loads(pickle.dumps(studies))))
    assert [fingerprint(result) for result in pickle.loads(pickle.dumps(together))] == alone


def test_the_schedules_obey_the_model(capfd):
    study = random_study(1, "ampacity")
    result = essplan.plan(study)
    days, scenarios = result.schedules, study.prosumption
    assert_optimal_and_exact(result)
    assert capfd.readouterr() == ("", "")
    power, energy = np.array([(battery.power_kva, battery.energy_kwh) for battery in days.batteries]).T
    assert (np.maximum(abs(days.p_kw), abs(days.q_kvar)) <= power / 2**0.5 + 1e-9).all()
    assert (abs(days.energy_kwh - 0.5 * energy) <= 0.4 * energy + 1e-2).all()
    error_kw = days.plan_kw[[days.day_types.index(day) for day in days.day_type]] - days.connection_kw
    assert (abs(error_kw) <= abs(days.leftover_kw) + 0.011).all()
    total = scenarios.p_kw.sum(axis=2)
    assert days.block1_plan_kw[0] == pytest.approx(scenarios.probability[:4] @ total[:4])
    assert days.lder[:4] == pytest.approx(abs(days.leftover_kw[:4] / (days.block1_plan_kw[0] - total[:4])))
    assert result.with_storage.max_loading_percent <= 100.001 < result.without_storage.max_loading_percent
    figures = result.with_storage
    assert figures.total_cost - figures.imbalance_cost == pytest.approx(result.block2.objective, rel=1e-4)


def test_evaluating_block_1s_storage_gives_the_plans_figures_for_it():
    study = random_study(0)
    result = essplan.plan(study)
    again = essplan.evaluate(study, result.block1.storage)
    assert vars(again.with_storage) == pytest.approx(vars(result.block1_allocation), rel=1e-4)
    assert (again.kind, again.status, again.block2.lower_bound) == ("evaluation", "optimal", None)


def test_storage_that_cannot_keep_the_voltage_is_evaluated_by_shedding_load():
    study = random_study(6, "undervoltage")
    result = essplan.evaluate(study, [essplan.Battery("b1", 1, 2)])
    assert (
        result.with_storage.min_voltage_pu
        >= study.grid.min_voltage_pu - 1e-6
        > result.without_storage.min_voltage_pu
    )
    assert max(entry.p_kw for entry in result.schedules.unserved) > 10
    assert any("sheds" in warning for warning in result.warnings)


def test_a_study_without_errors_builds_nothing():
    result = essplan.plan(random_study(0, scenarios=1))
    assert_optimal_and_exact(result)
    assert result.block2.storage == ()
    assert np.isnan(result.schedules.lder).all()
    assert result.with_storage.total_cost == pytest.approx(result.without_storage.total_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("answer", "status"), [(np.True_, "unfinished"), (np.False_, "optimal"), (12, "optimal")]
)
def test_only_a_true_from_progress_stops_a_run_be_it_numpys(answer, status):
    study = random_study(1, "ampacity", candidates=2, scenarios=2, steps=4)
    result = essplan.plan(study, progress=lambda now: now.upper_bound is not None and answer)
    assert result.status == status


@pytest.mark.parametrize("how", ["cancel", "interrupt"])
def test_a_stop_at_any_step_keeps_a_true_plan_and_a_true_bound(how):
    study = random_study(1, "ampacity", candidates=2, scenarios=2, steps=4)
    steps = []
    best = essplan.plan(study, progress=steps.append)
    assert [step.stage for step in steps][:2] == ["scenarios", "block1"]
    searching = [index for index, step in enumerate(steps) if step.upper_bound is not None]
    for last in searching[:: len(searching) // 8 + 1] + ([0] if how == "cancel" else []):
        calls = iter(range(10**6))

        def progress(_, calls=calls, last=last):
            if next(calls) == last and how == "interrupt":
                raise KeyboardInterrupt
            return how == "cancel" and next(calls) >= 2 * last

        result = essplan.plan(study, progress=progress)
        assert result.status == "unfinished"
        assert "Unfinished" in result.warnings[0]
        assert result.exactness.max_power_error_kw < 0.1
        assert result.block2.lower_bound <= result.block2.objective
        if result.block1 == best.block1:
            assert result.block2.lower_bound <= best.block2.objective * (1 + 2e-3)  # γ moves with a split


def test_a_scenario_that_the_reduction_missed_is_added_if_it_overloads_a_line():
    study = random_study(0, scenarios=30, storage={"max_power_kva": 60})
    days, leaf = study.prosumption, study.prosumption.bus[-1]
    p_kw = days.p_kw.copy()
    p_kw[7, 3, -1] += 2.5 * p_kw[:, :, -1].max()
    probability = np.full(60, 1 / 30)
    probability[:30] = np.where(np.arange(30) == 7, 1e-4, (1 - 1e-4) / 29)
    amperes = 0.8 * p_kw[7, 3, -1] / (3**0.5 * 20)
    lines = [replace(line, max_a=amperes) if line.to_bus == leaf else line for line in study.grid.lines]
    study = replace(
        changed(study, "grid", lines=lines),
        prosumption=replace(days, p_kw=p_kw, probability=probability),
        reduction=essplan.Reduction(count=3),
    )
    result = essplan.plan(study)
    assert [record.added_for_limits for record in result.reduction] == [1, 0]
    assert result.without_storage.max_loading_percent > 120
    assert result.with_storage.max_loading_percent <= 100.001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: essplan.plan("study.toml"), "study"),
        (lambda study: essplan.plan(study, engine="fast"), "engine"),
        (lambda study: essplan.plan(study, solver="gurobi"), "gurobi"),
        (lambda study: essplan.plan(study, workers=0), "workers"),
        (lambda study: essplan.plan(study, time_limit_s=-1), "time_limit_s"),
        (lambda study: essplan.plan(study, progress=True), "progress"),
        (lambda study: essplan.evaluate(study, [essplan.Battery("b9", 1, 1)]), "b9"),
        (lambda study: essplan.evaluate(study, [essplan.Battery("b1", 1, 1)] * 2), "two batteries"),
        (lambda study: essplan.evaluate(study, [("b1", 1, 1)]), "Battery"),
        (lambda study: essplan.operating_cost(study, None, []), "block1"),
        (
            lambda study: essplan.power_flow(study.grid, np.ones((2, 2)), np.ones((2, 2)), ["b1", "b2"]),
            "shape",
        ),
        (lambda study: essplan.power_flow(study.grid, [[[1]]], [[[1]]], ["c1"]), "c1"),
        (lambda study: essplan.plan(changed(study, "grid", nominal_kv=0.4)), "no solution on day type work"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(essplan.InputError, match=message):
        call(random_study(0))
