"""Work on a real Dask cluster equals local work, bit for bit, whatever happens to the workers."""

import os
import pickle
import socket
import time
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytest
from loopback_cluster import LoopbackCluster
from random_feeders import random_case
from small_study import AS_FORECAST, write_study

import essplan
from essplan import EssplanError, InputError
from essplan.cli import run
from essplan.engines.conic_engine import ConicEngine
from essplan.engines.subproblem import InfeasibleScenario
from essplan.execution import cluster_workers
from essplan.execution.cluster import ClusterEngine, connect
from essplan.io.result_json import to_json
from essplan.sweeps import places, runner


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    running.fill(2).set_status("running", 2)
    return running


class Remembering(ConicEngine):
    """Its costs depend on every request that it has seen, as a warm start's last digits do."""

    memory = 0.0

    def solve(self, request):
        self.memory = self.memory / 2 + request.target_kw[:, 0]
        if (hopeless := np.flatnonzero(request.allowance_kw[:, 0] < 0)).size:
            raise InfeasibleScenario(int(hopeless[0]))
        operation = super().solve(request)
        return replace(operation, cost=operation.cost + self.memory)


def case():
    subproblem, request = random_case(1, "ampacity", nodes=4, scenarios=19, steps=2, short=True)
    return subproblem, [replace(request, target_kw=request.target_kw * scale) for scale in (1, 0.9, 0.8, 1.1)]


def solve_both(remote, local, request):
    operation = remote.solve(request)
    np.testing.assert_equal(asdict(operation), asdict(local.solve(request)))
    return operation


def held(cluster):
    return {key for keys in cluster.client.has_what().values() for key in keys if key.startswith("_Parcel")}


@pytest.mark.slow
def test_the_engine_sends_its_data_once_and_survives_a_killed_worker(cluster):
    subproblem, requests = case()
    with connect(cluster.address) as client:
        remote, local = ClusterEngine(subproblem, client, Remembering), Remembering(subproblem)
        assert solve_both(remote, local, requests[0]).unserved.scenario.max() >= 8
        data = held(cluster)
        assert [len(data & set(keys)) for keys in client.has_what().values()] == [1, 1]
        solve_both(remote, local, requests[1])
        assert held(cluster) == data
        hopeless = replace(requests[0], allowance_kw=-np.eye(19)[:, [11, 11]])
        for engine in (remote, local):
            with pytest.raises(InfeasibleScenario, match="11"):
                engine.solve(hopeless)
        solve_both(remote, local, requests[2])
        cluster.kill_worker()
        solve_both(remote, local, requests[3])


def spill(dask_worker):
    for key in list(dask_worker.data):
        dask_worker.data[key] = pickle.loads(pickle.dumps(dask_worker.data[key]))


@pytest.mark.slow
def test_the_engine_survives_data_that_is_spilt_and_a_worker_that_retires(cluster):
    subproblem, requests = case()
    remote, local = ClusterEngine(subproblem, cluster.client, Remembering), Remembering(subproblem)
    solve_both(remote, local, requests[0])
    cluster.client.run(spill)
    solve_both(remote, local, requests[1])
    name, worker = cluster.workers.popitem()
    cluster.client.retire_workers([cluster.addresses()[name]])
    worker.wait()
    solve_both(remote, local, requests[2])


def test_a_paused_worker_hands_its_work_on_and_is_not_chosen_again(cluster, monkeypatch):
    monkeypatch.setattr(cluster_workers, "WATCH_SECONDS", 0.2)
    monkeypatch.setattr(cluster_workers, "WORKER_WAIT_SECONDS", 0.5)
    subproblem, requests = case()
    remote, local = ClusterEngine(subproblem, cluster.client, Remembering), Remembering(subproblem)
    solve_both(remote, local, requests[0])
    cluster.set_status("paused")
    assert len(cluster_workers.worker_threads(cluster.client)) == 1
    solve_both(remote, local, requests[1])
    cluster.set_status("paused", 2)
    with pytest.raises(EssplanError, match="workers have been paused"):
        remote.solve(requests[2])


def pause_midway(seconds):
    from distributed import get_worker
    from distributed.core import Status

    time.sleep(seconds)
    worker = get_worker()
    worker.loop.add_callback(setattr, worker, "status", Status.paused)
    time.sleep(seconds)
    return "done"


@pytest.mark.slow
def test_a_paused_worker_ends_what_it_has_begun(cluster):
    address = min(cluster.addresses().values())
    assert cluster_workers.Placed(cluster.client, address, 2.5).call(pause_midway) == "done"


@pytest.mark.slow
def test_a_worker_that_joins_late_has_its_version_checked(tmp_path):
    subproblem, requests = case()
    with LoopbackCluster(tmp_path) as cluster, connect(cluster.address) as client:
        cluster.fill(1, "--preload", "import essplan; essplan.__version__ = '0.0.1'")
        with pytest.raises(InputError, match=r"Worker tcp.* has essplan 0\.0\.1"):
            ClusterEngine(subproblem, client, ConicEngine).solve(requests[0])


FORECAST = AS_FORECAST | {"uncertainty.scenarios": 40, "reduction.count": 19, "validation.scenarios": 0}
PRICES = {"economics.imbalance_per_mwh": range(700, 1500, 100)}


def test_a_plan_equals_the_local_one_though_a_worker_is_killed(cluster, tmp_path):
    def kill_midway(progress):
        if progress.stage == "block2" and progress.iteration >= 1 and len(cluster.workers) == 2:
            assert all(cluster.client.has_what().values())
            cluster.kill_worker()

    study = essplan.load_study(write_study(tmp_path), FORECAST)
    remote = essplan.plan(study, scheduler=cluster.address, progress=kill_midway)
    assert len(cluster.workers) == 1
    assert remote.block2.iterations > 1
    assert to_json(replace(remote, seconds={})) == to_json(replace(essplan.plan(study), seconds={}))


ONE_COST = FORECAST | {"model": "one_cost", "storage.round_trip_efficiency": 0.9, "validation.scenarios": 20}


def test_a_one_cost_plan_runs_on_a_worker_and_stops_where_it_would_here(cluster, tmp_path, monkeypatch):
    def run_both(call, stop_at=None):
        found = []
        for scheduler in (None, cluster.client):
            steps = []

            def progress(step, steps=steps):
                steps.append(step)
                return len(steps) == stop_at

            with monkeypatch.context() as patch:
                if scheduler:
                    patch.delattr("essplan.planning.pipeline.solve_for_every_year")
                found.append(
                    (steps, to_json(replace(call(scheduler=scheduler, progress=progress), seconds={})))
                )
        assert found[0] == found[1]
        return found[0][1]

    study = essplan.load_study(write_study(tmp_path), ONE_COST)
    assert "unfinished" not in str(run_both(partial(essplan.plan, study)))
    assert "it was cancelled" in str(run_both(partial(essplan.plan, study), stop_at=3))
    run_both(partial(essplan.evaluate, study, [essplan.Battery("3", 50, 200)]))
    with pytest.raises(essplan.InfeasibleError, match="voltage"):
        too_high = essplan.load_study(write_study(tmp_path), ONE_COST | {"grid.min_voltage_pu": 1.04})
        essplan.plan(too_high, scheduler=cluster.client)


def test_ctrl_c_keeps_a_workers_best_plan(cluster, tmp_path):
    def interrupt(progress):
        if progress.upper_bound is not None:
            raise KeyboardInterrupt

    study = essplan.load_study(write_study(tmp_path), ONE_COST)
    result = essplan.plan(study, scheduler=cluster.client, progress=interrupt)
    assert result.status == "unfinished" and "it was interrupted" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["killed", "spilt"])
def test_a_one_cost_plan_begins_again_if_its_worker_is_lost(cluster, tmp_path, trouble):
    def disturb(progress):
        steps.append(progress)
        if len(steps) == 3 and trouble == "spilt":
            cluster.client.run(spill)
        elif len(steps) == 3:
            first = min(cluster.addresses().items(), key=lambda item: item[1])[0]
            cluster.workers[first] = cluster.workers.pop(first)
            cluster.kill_worker()

    study, steps, local_steps = essplan.load_study(write_study(tmp_path), ONE_COST), [], []
    remote = essplan.plan(study, scheduler=cluster.client, progress=disturb)
    local = essplan.plan(study, progress=local_steps.append)
    assert (steps, to_json(replace(remote, seconds={}))) == (local_steps, to_json(replace(local, seconds={})))


def test_a_one_cost_sweep_equals_the_local_one(cluster, tmp_path):
    sweep = partial(essplan.sweep, write_study(tmp_path), PRICES, overrides=ONE_COST, report=False)
    remote, local = sweep(tmp_path / "remote", scheduler=cluster.client), sweep(tmp_path / "local")
    assert [row | {"seconds": None} for row in remote] == [row | {"seconds": None} for row in local]
    assert {row["status"] for row in remote} == {"optimal"}


@pytest.mark.parametrize("kill", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_sweep_equals_the_local_one_and_sends_its_data_once(cluster, tmp_path, kill):
    def rows(name, **options):
        found = essplan.sweep(
            write_study(tmp_path), PRICES, tmp_path / name, overrides=FORECAST, report=False, **options
        )
        return [row | {"seconds": None} for row in found]

    def watch(row):
        data.update(held(cluster) - before)
        if kill and len(data) == len(cluster.workers) == 2:
            cluster.kill_worker()

    data, before = set(), held(cluster)
    remote = rows("remote", scheduler=cluster.client, progress=watch)
    assert remote == rows("local")
    assert {row["status"] for row in remote} == {"optimal"}
    assert (len(data), len(cluster.workers)) == (2, 2 - kill)


@pytest.mark.slow
def test_a_sweep_that_is_stopped_on_the_cluster_goes_on_locally(cluster, tmp_path):
    def rows(name, **options):
        found = essplan.sweep(
            write_study(tmp_path), seeds, tmp_path / name, overrides=FORECAST, report=False, **options
        )
        return [row | {"seconds": None} for row in found]

    seeds = {"uncertainty.seed": range(3)}
    assert len(rows("out", scheduler=cluster.client, progress=lambda row: True)) == 1
    assert rows("out") == rows("local")


class DeadlyWorkbench(runner.Workbench):
    def run(self, job, stop=None):
        os._exit(1)


@pytest.mark.slow
def test_a_row_that_kills_its_workers_is_recorded(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(places, "MAX_LOSSES", 2)
    monkeypatch.setattr(runner, "Workbench", DeadlyWorkbench)
    (row,) = essplan.sweep(
        write_study(tmp_path), [{}], tmp_path / "out", scheduler=cluster.client, report=False
    )
    assert (row["status"], row["error"][:28]) == ("failed", "2 workers in a row were lost")


def deadly(subproblem):
    os._exit(1)


@pytest.mark.slow
def test_work_that_kills_every_worker_ends_with_a_message(cluster, monkeypatch):
    monkeypatch.setattr(cluster_workers, "WORKER_WAIT_SECONDS", 1)
    subproblem, requests = case()
    with pytest.raises(EssplanError, match=r"no worker for 1 s\. Start one with `dask worker tcp"):
        ClusterEngine(subproblem, cluster.client, deadly).solve(requests[0])


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_a_message(tmp_path):
    subproblem, requests = case()
    with LoopbackCluster(tmp_path) as cluster, connect(cluster.fill(1).address) as client:
        engine = ClusterEngine(subproblem, client, ConicEngine)
        engine.solve(requests[0])
        cluster.scheduler.kill()
        with pytest.raises(EssplanError, match="connection to the Dask scheduler is lost"):
            engine.solve(requests[1])


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler_gives_a_message(listens, monkeypatch):
    monkeypatch.setattr(cluster_workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"), connect(address):
            pass


@pytest.mark.parametrize("words", [["plan"], ["sweep", "--vary", "economics.years=10"]])
def test_a_command_with_an_unreachable_scheduler_writes_nothing(words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster_workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        options = ["--scheduler", f"127.0.0.1:{ours.getsockname()[1]}", "--out", str(tmp_path / "out")]
        assert run([words[0], str(write_study(tmp_path)), *words[1:], *options]) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("scheduler", ["", " ", 8786, None])
def test_what_is_no_address_is_refused(scheduler):
    with pytest.raises(InputError, match="must be an address"), connect(scheduler):
        pass


def test_a_cluster_with_another_version_is_refused_and_the_client_stays_open(cluster, monkeypatch):
    monkeypatch.setattr(essplan, "__version__", "0.0.0")
    with pytest.raises(InputError, match=r"Install essplan 0\.0\.0"), connect(cluster.client):
        pass
    assert cluster.client.status == "running"
