"""A whole service area: the two commands, ten times the feeders, and the peer's power flow alone."""

import csv
from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest
from commands import run_command

pytestmark = pytest.mark.whole

PEER_STEPS = 480  # of the year's 35,136, which would take too long and too much memory


@pytest.fixture(scope="module")
def rural(shared):
    """Loaded once, so that SimBench's grid is in the cache."""
    from essplan.areas.reading import read_area

    study = shared / "cases/area/rural/study.toml"
    return study, read_area(study, {}, 1, to_plan=False)


@pytest.mark.benchmark(group="area of 5,481 buses")
@pytest.mark.parametrize(("command", "most_passes"), [("assess", 30), ("area", 300)])
def test_command(benchmark, rural, pass_seconds, tmp_path, command, most_passes):
    run = benchmark.pedantic(run_command, [command, rural[0], "--out", tmp_path])
    benchmark.extra_info.update(
        passes=run.seconds / pass_seconds, most_passes=most_passes, gb=run.gigabytes, most_gb=4
    )
    with (tmp_path / "feeders.csv").open(newline="") as file:
        feeders = list(csv.DictReader(file))
    assert run.status == 0
    assert sum(float(row["transformer_loading_percent"]) > 100 for row in feeders) == 36


@pytest.mark.benchmark(group="power flow of the area's year")
def test_our_year(benchmark, rural):
    from essplan.assessment.survey import survey
    from essplan.model.limits import usable_cores

    area = rural[1]
    found = benchmark.pedantic(survey, [area.network, area.loads(area.units, None, 1), usable_cores()])
    assert not len(found.unsolved)


@pytest.mark.benchmark(group="power flow of the area's year")
def test_peers_sample(benchmark, rural, pass_seconds):
    """power-grid-model on all cores, on the same circuit in per unit, with its tap held."""
    from peer_power_flow import solve_batch, table
    from power_grid_model import PowerGridModel

    from essplan.assessment.survey import LOW_VOLTAGE, survey

    area = rural[1]
    network, nodes = (
        replace(area.network, **dict.fromkeys(("ratio_min", "ratio_max"), np.ones(len(area.network.bus)))),
        np.unique(area.units.node),
    )
    count, steps = len(network.bus), np.linspace(0, len(area.days.hours) - 1, PEER_STEPS).astype(int)
    loads = area.loads(area.units, None, 1).in_steps(steps)
    # On a base of 1 kV and 1 kVA, a unit of impedance is 1,000 ohms.
    own = network.g_bottom + network.g_shunt + 1j * (network.b_bottom + network.b_shunt)
    np.add.at(own, network.parent[1:], (network.g_top + 1j * network.b_top)[1:])
    ends = {"from_node": network.parent[1:], "to_node": np.arange(1, count), "from_status": 1, "to_status": 1}
    model = PowerGridModel(
        {
            "node": table("node", count, 0, u_rated=1000),
            "line": table(
                "line",
                count - 1,
                count,
                r1=1000 * network.r[1:],
                x1=1000 * network.x[1:],
                c1=0,
                tan1=0,
                i_n=1,
                **ends,
            ),
            "shunt": table(
                "shunt",
                count,
                2 * count,
                node=np.arange(count),
                status=1,
                g1=own.real / 1000,
                b1=own.imag / 1000,
            ),
            "source": table("source", 1, 3 * count, node=0, status=1, u_ref=network.v_slack**0.5, sk=1e30),
            "sym_load": table("sym_load", len(nodes), 4 * count, node=nodes, status=1, type=0),
        }
    )
    watts = [
        1000 * np.ascontiguousarray(one.summed(loads.tables, count)[nodes].T) for one in (loads.p, loads.q)
    ]
    began = perf_counter()
    theirs = benchmark.pedantic(solve_batch, [model, *watts], {"threading": 0})
    seconds = (perf_counter() - began) * len(area.days.hours) / PEER_STEPS
    ours = survey(network, loads, 1).extreme[:, LOW_VOLTAGE] / network.voltage_scale
    error = float(abs(theirs["node"]["u_pu"].min(axis=0) - ours).max())
    benchmark.extra_info.update(
        seconds_for_the_year=seconds, passes_for_the_year=seconds / pass_seconds, error=error
    )
    assert error < 1e-5


def write_area(folder, feeders, buses=20, days=30):
    """Low-voltage grids along 20 kV lines, ten to a line. One in five is overloaded."""
    import pandapower as pp

    rng, net, loaded = np.random.default_rng(0), pp.create_empty_network(), []
    pp.create_ext_grid(net, top := pp.create_bus(net, 110), vm_pu=1.02)
    data = {
        "vn_hv_kv": 110,
        "vn_lv_kv": 20,
        "vk_percent": 12,
        "vkr_percent": 0.4,
        "pfe_kw": 0,
        "i0_percent": 0,
    }
    pp.create_transformer_from_parameters(
        net, top, busbar := pp.create_bus(net, 20), sn_mva=0.6 * feeders, **data
    )
    stations = pp.create_buses(net, feeders, 20)
    starts = np.where(np.arange(feeders) % 10, np.roll(stations, 1), busbar)
    pp.create_lines(net, starts, stations, 1.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    for station in stations:
        own = pp.create_buses(net, buses, 0.4)
        pp.create_transformer(net, station, own[0], "0.25 MVA 20/0.4 kV")
        pp.create_lines(net, own[np.maximum(np.arange(1, buses) - 3, 0)], own[1:], 0.03, "NAYY 4x150 SE")
        loaded += list(own[1:])
    folder.mkdir()
    pp.to_json(net, str(folder / "grid.json"))
    size_kw = np.repeat(np.where(np.arange(feeders) % 5, 150, 300), buses - 1) / (buses - 1)
    shape = (0.7 + 0.3 * np.cos((np.arange(24) - 18) * np.pi / 12)) * rng.uniform(0.5, 1, (days, 1))
    p_kw = shape[..., None] * size_kw * rng.uniform(0.8, 1.2, (days, 24, len(loaded)))
    labels = {
        "bus": np.array(loaded, str),
        "day_type": ["all"] * days,
        "probability": np.full(days, 1 / days),
    }
    np.savez(folder / "days.npz", p_kw=p_kw, q_kvar=0.2 * p_kw, **labels)
    (folder / "study.toml").write_text(
        'model = "one_cost"\n[grid]\nfile = "grid.json"\nmin_voltage_pu = 0.9\nmax_voltage_pu = 1.1\n'
        '[prosumption]\nscenarios = "days.npz"\ndays_per_year = { all = 365 }\n'
        "[reinforcement]\nline_cost_per_km = 80000\ntransformer_cost_per_mva = 16000\n"
        "[economics]\nyears = 20\nimbalance_per_mwh = 0\nlosses_per_mwh = 90\nunserved_per_mwh = 10000\n"
    )
    return folder


@pytest.mark.benchmark(group="ten times the feeders")
@pytest.mark.parametrize("command", ["assess", "area"])
def test_scaling(benchmark, tmp_path, command):
    few, many = (
        [command, write_area(tmp_path / str(count), count), "--out", tmp_path / f"out {count}"]
        for count in (30, 300)
    )
    small, large = run_command(*few), benchmark.pedantic(run_command, many)
    ratios = {
        "times_the_time": large.seconds / small.seconds,
        "times_the_memory": large.gigabytes / small.gigabytes,
    }
    benchmark.extra_info.update(**ratios, most_times_the_time=12, most_times_the_memory=3)
    assert small.status == large.status == 0
