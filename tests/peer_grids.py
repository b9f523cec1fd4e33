"""Grids made with other tools, and comparisons with those tools' own power flows."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest

import essplan
from essplan.io.grids import simbench_package
from essplan.powerflow.flows import power_flow

LIMITS = {"min_voltage_pu": 0.8, "max_voltage_pu": 1.2}
OFFER = """
[storage]
candidates = [3, 4]
max_power_kva = 2000
max_energy_kwh = 8000
min_hours = 0.5
min_soe = 0.1
max_soe = 0.9
initial_soe = 0.5
cost_per_site = 5000
cost_per_kva = 200
cost_per_kwh = 300
[economics]
years = 10
imbalance_per_mwh = 700
losses_per_mwh = 100
unserved_per_mwh = 10000
"""

simbench_net = cache(simbench_package.simbench_net)  # Shared between tests: do not change it.


def own_flow(grid):
    """The power flow of the grid's own loads and generators, as they stand in its file."""
    signs = [1 if unit.kind in ("load", "storage") else -1 for unit in grid.units]
    p_kw, q_kvar = np.array([(unit.p_kw, unit.q_kvar) for unit in grid.units]).T * signs
    nodes = grid.network.nodes(unit.bus for unit in grid.units)
    return power_flow(grid.network, p_kw[None, None].copy(), q_kvar[None, None].copy(), nodes)


def voltages(grid, flow, buses):
    return flow.max_voltage_pu[grid.network.nodes(map(str, buses))]


def solved(net, **options):
    import pandapower as pp

    net = deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50, **options)
    return net


def assert_matches_pandapower(net, grid=None):
    """Returns the largest error in voltage and the relative error in losses."""
    grid = grid or essplan.from_pandapower(net, **LIMITS)
    flow, peer = own_flow(grid), solved(net)
    buses = [bus for bus in net.bus.index if str(bus) in grid.network.node_of]
    voltage_error = abs(voltages(grid, flow, buses) - peer.res_bus.vm_pu[buses].to_numpy()).max()
    assert voltage_error < 1e-8
    supplied = peer.res_ext_grid[net.ext_grid.bus.isin(buses)].sum()
    losses_kw = 1000 * sum(
        peer[f"res_{table}"].pl_mw[_fed_from(net, table, buses)].sum()
        for table in ("line", "trafo", "trafo3w", "impedance")
    )
    if "p_from_mw" in peer.res_switch:
        losses_kw += 1000 * (peer.res_switch.p_from_mw + peer.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    assert flow.losses_kw.item() == pytest.approx(losses_kw, rel=1e-6)
    assert flow.connection_kw.item() == pytest.approx(1000 * supplied.p_mw, abs=1e-3)
    assert flow.connection_kvar.item() == pytest.approx(1000 * supplied.q_mvar, abs=1e-3)
    if len(net.ext_grid) == 1:
        assert buses == peer.res_bus.vm_pu.dropna().index.tolist()
    _assert_loadings_match(grid, flow, peer)
    return voltage_error, abs(flow.losses_kw.item() / losses_kw - 1)


def _fed_from(net, table, buses):
    """Which branches have a closed end at one of the buses."""
    ends, code = net[table].filter(like="_bus"), {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(table)
    fed = ends.isin(buses)
    for switch in net.switch[(net.switch.et == code) & ~net.switch.closed].itertuples():
        fed.loc[switch.element] &= ends.loc[switch.element] != switch.bus
    return fed.any(axis=1)


def _assert_loadings_match(grid, flow, peer):
    """Parallel units may look fuller than they are, and never emptier."""
    for node, label in enumerate(grid.network.branch):
        elements = [name.split()[:2] for name in label.split(" and ")]
        if label and all(table in ("line", "trafo") for table, _ in elements):
            theirs = max(peer[f"res_{table}"].loading_percent[int(index)] for table, index in elements)
            ours = flow.max_loading_percent[node]
            if len(elements) > 1:
                assert ours >= theirs - 1e-4 or max(ours, theirs) < 100, label
            elif np.isfinite(grid.network.rating_top[node] + grid.network.rating_bottom[node]):
                assert ours == pytest.approx(theirs, abs=1e-4), label


def small_net():
    """110 kV, 20 kV and 0.4 kV, with buses 0 to 5."""
    import pandapower as pp

    net = pp.create_empty_network()
    names = ["grid", "station", "mill", "village", "street", "farm"]
    pp.create_buses(net, 6, [110, 20, 20, 20, 0.4, 0.4], name=names)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer(net, 3, 4, "0.4 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 3], [2, 2], [3.0, 2.0], "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_line(net, 4, 5, 0.1, "NAYY 4x150 SE")
    pp.create_loads(net, [2, 3, 5], [1.5, 0.8, 0.06], [0.5, 0.2, 0.01])
    pp.create_sgen(net, 4, 0.03, type="PV")
    return net


def cineldi_tables(shared):
    """MATPOWER's matrices on a base of 10 MVA, and the published flows."""
    return [
        pd.read_csv(shared / f"data/cineldi/CINELDI_MV_reference_grid_base_{name}.csv", sep=";")
        for name in ("bus", "branch", "branch_pf_sol")
    ]


def cineldi_net(shared):
    from pandapower.converter.pypower import from_ppc

    bus, branch, _ = (table.to_numpy(float) for table in cineldi_tables(shared))
    gen = np.array([[1, 0, 0, 99, -99, 1, 10, 1, 99, -99]], float)
    return from_ppc({"baseMVA": 10, "bus": bus, "branch": branch, "gen": gen})


def shaken(net, seed):
    """A copy with other taps, switches, parallel counts, directions and indices. It stays radial."""
    import pandapower as pp
    from pandapower import toolbox

    rng, net = np.random.default_rng(seed), deepcopy(net)
    net.f_hz = rng.choice([50, 60])
    lines, trafos = len(net.line), len(net.trafo)
    net.trafo = net.trafo.assign(
        tap_side=rng.choice(["hv", "lv"], trafos),
        tap_changer_type="Ratio",
        tap_neutral=0.0,
        tap_pos=rng.integers(-2, 3, trafos).astype(float),
        tap_step_percent=rng.uniform(0.2, 0.8, trafos),
        parallel=rng.integers(1, 3, trafos),
        df=rng.uniform(0.8, 1, trafos),
    )
    net.line = net.line.assign(
        parallel=rng.integers(1, 4, lines),
        df=rng.uniform(0.7, 1, lines),
        g_us_per_km=rng.uniform(0, 2, lines),
    )
    turned = rng.random(lines) < 0.5
    net.line.loc[turned, ["from_bus", "to_bus"]] = net.line.loc[turned, ["to_bus", "from_bus"]].to_numpy()
    net.load["scaling"] = rng.uniform(0.3, 1, len(net.load))
    net.sgen["scaling"] = rng.uniform(0, 0.5, len(net.sgen))
    for line in rng.choice(net.line.index[lines // 2 :], 2):
        pp.create_switch(net, net.line[rng.choice(["from_bus", "to_bus"])][line], line, "l", closed=False)
    for load in rng.choice(net.load.index, 2):
        old = net.load.bus[load]
        net.load.loc[load, "bus"] = new = pp.create_bus(net, net.bus.vn_kv[old])
        pp.create_switch(net, old, new, "b")
    net.measurement = net.measurement.iloc[:0]
    for table in ("bus", "line", "trafo"):
        new_indices = 3 * rng.permutation(len(net[table])) + 1000
        toolbox.reindex_elements(net, table, lookup=dict(zip(net[table].index, new_indices, strict=True)))
        net[table] = net[table].sample(frac=1, random_state=seed)
    return net
