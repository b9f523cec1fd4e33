"""`assess` on real grids, against pandapower in the steps that it names."""

from copy import deepcopy
from datetime import datetime

import pytest
from peer_grids import LIMITS, simbench_net, solved

import essplan

pytestmark = pytest.mark.slow


def at_time(net, time):
    """With SimBench's own profiles, read apart from essplan."""
    net, tables = deepcopy(net), net.profiles
    row = tables["load"].time.tolist().index(datetime.fromisoformat(time).strftime("%d.%m.%Y %H:%M"))
    load, made, stored = tables["load"].iloc[row], {}, tables["storage"]
    for name in ("powerplants", "renewables"):
        made |= dict(tables[name].iloc[row]) if len(tables[name]) else {}
    net.load.p_mw *= [load[f"{name}_pload"] for name in net.load.profile]
    net.load.q_mvar *= [load[f"{name}_qload"] for name in net.load.profile]
    net.sgen.p_mw *= [made[name] for name in net.sgen.profile]
    net.storage.p_mw *= [stored[name].iloc[row] for name in net.storage.profile]
    return net


def restored(net, row):
    net = deepcopy(net)
    table, index = row["branch"].split()
    net[table].loc[int(index), "in_service"] = False
    table, index = row["restored_by"].split()
    if table == "switch":
        net.switch.loc[int(index), "closed"] = True
    else:
        net.switch.loc[(net.switch.et == table[0]) & (net.switch.element == int(index)), "closed"] = True
    return solved(net)


def simbench_study(folder, code, more=""):
    path = folder / "study.toml"
    path.write_text(f'[grid]\nsimbench = "{code}"\n{more}\n[prosumption]\nhistory = "simbench"\n')
    return path


def test_restored_states_of_a_simbench_grid(tmp_path):
    code = "1-MV-rural--0-sw"
    rows = essplan.assess(simbench_study(tmp_path, code, 'regulators = "off"'), outages=True).rows("outages")
    rows, net = [row for row in rows if row["restored_by"]], deepcopy(simbench_net(code))
    net.trafo["tap_changer_type"] = "Ratio"
    assert len(rows) > 60 and rows[0]["restored_by"] == "trafo 1"
    for row in rows[::8]:
        peer = restored(at_time(net, row["time"]), row)
        assert row["max_line_loading_percent"] == pytest.approx(peer.res_line.loading_percent.max(), abs=1e-3)
        assert row["min_voltage_pu"] <= peer.res_bus.vm_pu.min() + 1e-6
        assert row["unsupplied_kw"] == 0 and peer.res_bus.vm_pu[peer.load.bus].notna().all()


@pytest.mark.parametrize("supply", [0, 1])
def test_restored_states_of_oberrhein(supply):
    from pandapower.networks import mv_oberrhein

    net = mv_oberrhein()
    grid = essplan.from_pandapower(net, slack_bus=net.ext_grid.bus[supply], **LIMITS)
    day = essplan.forecast_from_profiles(grid, {"all": {"load": [1.0], "pv": [1.0], "generation": [1.0]}})
    study = essplan.Study(
        model="one_cost",
        grid=grid,
        prosumption=day,
        days_per_year={"all": 365},
        uncertainty=essplan.Uncertainty(
            load_sigma=0, pv_sigma=0, bus_correlation=0, correlation_hours=0, scenarios=1
        ),
        economics=essplan.Economics(years=1, imbalance_per_mwh=0, losses_per_mwh=1, unserved_per_mwh=1000),
    )
    result = essplan.assess(study, outages=True)
    rows = [row for row in result.rows("outages") if row["restored_by"]]
    buses = [int(bus) for bus in result.tables["buses"]["bus"]]
    assert len(rows) > 5
    for row in rows[::3]:
        peer = restored(net, row)
        lines = peer.line.from_bus.isin(buses) & peer.line.to_bus.isin(buses)
        assert row["max_line_loading_percent"] == pytest.approx(
            peer.res_line.loading_percent[lines].max(), abs=1e-3
        )
        assert row["min_voltage_pu"] == pytest.approx(peer.res_bus.vm_pu[buses].min(), abs=1e-6)


def test_the_transformers_of_a_whole_area(tmp_path):
    """Some seconds for the year, and one for each step in pandapower."""
    code = "1-MVLV-rural-all-2-sw"
    result = essplan.assess(simbench_study(tmp_path, code, 'regulators = "off"'))
    net = deepcopy(simbench_net(code))
    net.trafo["tap_changer_type"] = "Ratio"
    rows = [row for row in result.rows("branches") if row["branch"].startswith("trafo")]
    peers = {time: solved(at_time(net, time)).res_trafo for time in {row["time"] for row in rows}}
    for row in rows:
        theirs = peers[row["time"]].loading_percent[int(row["branch"].split()[1])]
        assert row["max_loading_percent"] == pytest.approx(theirs, abs=1e-3)
    assert sum(row["max_loading_percent"] > 100 for row in rows) == 36
