import json
import sys
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from peer_grids import LIMITS, assert_matches_pandapower, own_flow, shaken, small_net, solved, voltages

import essplan
from essplan import InputError, from_pandapower

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

_small_net = cache(small_net)


@pytest.fixture
def net():
    return deepcopy(_small_net())


def test_case33bw_loses_the_published_power():
    net = networks.case33bw()
    grid = from_pandapower(net)
    assert own_flow(grid).losses_kw.item() == pytest.approx(202.68, abs=0.005)
    assert grid.network.v_min[1:] == pytest.approx(0.81)
    assert grid.warnings == ()
    assert_matches_pandapower(net, grid)


@pytest.mark.parametrize("name", ["cigre_network_mv", "cigre_network_lv", "kerber_dorfnetz"])
def test_published_grids_match_also_when_shaken(name):
    net = getattr(networks, f"create_{name}")()
    assert_matches_pandapower(net)
    assert_matches_pandapower(shaken(net, 0))


def test_one_of_several_feeders_can_be_chosen(net):
    pp.create_switch(net, 2, 1, "l", closed=False)
    pp.create_ext_grid(net, 3, vm_pu=0.99)
    with pytest.raises(InputError, match="several slack buses: ext_grid 0 at bus 0, ext_grid 1 at bus 3"):
        from_pandapower(net, **LIMITS)
    for bus in ("grid", "village"):
        grid = from_pandapower(net, slack_bus=bus, **LIMITS)
        assert any("Left out" in warning for warning in grid.warnings)
        assert_matches_pandapower(net, grid)


@pytest.mark.slow
def test_each_feeder_of_oberrhein_matches():
    net = networks.mv_oberrhein()
    for changed in (net, shaken(net, 0)):
        for bus in changed.ext_grid.bus:
            assert_matches_pandapower(changed, from_pandapower(changed, slack_bus=bus, **LIMITS))


def _set(table, index, **values):
    def change(net):
        for key, value in values.items():
            if key not in net[table]:
                net[table][key] = {str: None, bool: False}.get(type(value), 0.5)
            net[table].loc[index, key] = value

    return change


def _step_up(net):
    bus = pp.create_bus(net, 10)
    pp.create_transformer_from_parameters(net, bus, 5, 0.1, 10, 0.4, 1, 4, 0.3, 0.5)
    _set("trafo", 2, tap_side="hv", tap_changer_type="Ratio", tap_pos=2, tap_neutral=0, tap_step_percent=2)(
        net
    )
    pp.create_load(net, bus, 0.02)


def _tap_table(net):
    columns = ["id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"]
    rows = [(0, 0, 1.0, 0.0, 12.0, 0.3), (0, 1, 1.02, 0.0, 13.0, 0.4)]
    net["trafo_characteristic_table"] = pd.DataFrame(rows, columns=columns)
    _set("trafo", 0, tap_dependency_table=True, id_characteristic_table=0, tap_pos=1)(net)


def _warm_lines(net):
    net.line["temperature_degree_celsius"] = 70.0
    net.line["alpha"] = 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def _empty_alpha(net):
    _warm_lines(net)
    net.line.loc[0, "alpha"] = np.nan


def _standby_transformer(net):
    spare = pp.create_bus(net, 0.4, in_service=False)
    pp.create_switch(net, spare, pp.create_transformer(net, 3, spare, "0.4 MVA 20/0.4 kV"), "t", closed=False)


def _clipped_generator(net):
    net.sgen[["max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.02, 0.01, np.nan
    net.sgen["scaling"] = 0.5
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)


def _second_tap(**more):
    def change(net):
        net.trafo = net.trafo.assign(
            tap2_side="lv", tap2_pos=2.0, tap2_neutral=0.0, tap2_step_percent=1.0, **more
        )

    return change


def _voltage_dependence_turned_off(net):
    net.load["const_z_p_percent"] = 40.0
    pp.set_user_pf_options(net, voltage_depend_loads=False)


def _leaky_line_bypassed(net):
    net.line["g_us_per_km"] = 5.0
    pp.create_switch(net, 2, 3, "b")


CHANGES = {
    "empty alpha": _empty_alpha,
    "standby transformer": _standby_transformer,
    "clipped generator": _clipped_generator,
    "second tap": _second_tap(tap2_changer_type="Ratio"),
    "second tap of no type": _second_tap(),
    "tap with no neutral": _set("trafo", 0, tap_pos=4, tap_neutral=np.nan),
    "voltage dependence turned off": _voltage_dependence_turned_off,
    "leaky line bypassed": _leaky_line_bypassed,
    "tap with an angle": _set("trafo", 0, tap_pos=4, tap_step_degree=30),
    "tap of no type": _set("trafo", 0, tap_pos=4, tap_changer_type=None),
    "ideal phase shifter": _set("trafo", 0, tap_pos=4, tap_changer_type="Ideal"),
    "tap table": _tap_table,
    "no copper losses": _set("trafo", 1, vkr_percent=0.0),
    "uneven leakage": _set("trafo", 1, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9),
    "fed from below": _step_up,
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "warm lines": _warm_lines,
    "unequal taps in parallel": lambda net: pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=1),
    "unequal lines in parallel": lambda net: pp.create_line(net, 2, 1, 4, "48-AL1/8-ST1A 20.0"),
    "transformer open below": lambda net: pp.create_switch(net, 4, 1, "t", closed=False),
    "transformer at a dead bus": _set("bus", 4, in_service=False),
    "line at a dead bus": _set("bus", 3, in_service=False),
    "line out of service": _set("line", 2, in_service=False),
    "load out of service": _set("load", 0, in_service=False),
    "line bypassed by a switch": lambda net: pp.create_switch(net, 2, 3, "b"),
    "switch with impedance": lambda net: pp.create_switch(net, 2, 3, "b", z_ohm=0.5),
    "shunt": lambda net: pp.create_shunt(net, 5, q_mvar=-0.01, p_mw=0.001, vn_kv=0.42, step=2, max_step=3),
    "ward": lambda net: pp.create_ward(net, 2, 0.1, 0.05, 0.2, -0.1),
    "motor": lambda net: pp.create_motor(net, 2, 0.2, 0.85, efficiency_percent=90, loading_percent=80),
    "storage": lambda net: pp.create_storage(net, 2, 0.2, 1, q_mvar=0.1),
    "load at the slack bus": lambda net: pp.create_load(net, 0, 1, 1),
    "impedance": lambda net: pp.create_impedance(
        net, 2, pp.create_bus(net, 10), 0.01, 0.02, 2, bf_pu=0.02, bt_pu=0.05, gf_pu=0.001, gt_pu=0.003
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_element_has_pandapowers_physics(net, change, tmp_path):
    if change in ("empty alpha", "clipped generator", "second tap", "second tap of no type"):
        pytest.importorskip("pandapower", minversion="3.5")
    CHANGES[change](net)
    assert_matches_pandapower(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    saved, direct = essplan.load_grid(tmp_path / "net.json", **LIMITS), from_pandapower(net, **LIMITS)
    assert own_flow(saved).max_voltage_pu == pytest.approx(own_flow(direct).max_voltage_pu, abs=1e-12)


@pytest.mark.parametrize("column", ["tap_side", "tap_changer_type", "tap_neutral", "tap_step_percent"])
def test_a_tap_that_has_no_effect_gets_a_warning(net, column):
    _set("trafo", 0, tap_pos=4, **{column: None})(net)
    (warning,) = from_pandapower(net, **LIMITS).warnings
    assert "trafo 0" in warning and column in warning


def _new_kind(net):
    net["heat_pump"] = pd.DataFrame({"bus": [2], "p_mw": [0.1], "in_service": [True]})


UNREAD = {
    "trafo_loading": lambda net: pp.set_user_pf_options(net, trafo_loading="power"),
    "'ac' has no effect": lambda net: pp.set_user_pf_options(net, ac=False, max_iteration=30),
    "new_option": lambda net: pp.set_user_pf_options(net, new_option=1),
    "tap2_changer_type": _second_tap(),
    "'sgen 0': scaling is 0": _set("sgen", 0, scaling=0.0),
    "heat_pump": _new_kind,
}


@pytest.mark.parametrize("message", UNREAD)
def test_what_has_no_effect_is_named(net, message, tmp_path):
    UNREAD[message](net)
    pp.to_json(net, str(tmp_path / "net.json"))
    for grid in (from_pandapower(net, **LIMITS), essplan.load_grid(tmp_path / "net.json", **LIMITS)):
        (warning,) = grid.warnings
        assert message in warning


UNFIT = {
    "asymmetric_load 0 is unbalanced": lambda net: pp.create_asymmetric_load(net, 5, p_a_mw=0.01),
    "asymmetric_sgen 0 is unbalanced": lambda net: pp.create_asymmetric_sgen(net, 5, p_a_mw=0.01),
    "load 3 depends on the voltage": lambda net: pp.create_load(net, 2, 1, const_z_p_percent=30),
    "load 1: p_mw is missing": _set("load", 1, p_mw=np.nan),
}


@pytest.mark.parametrize("message", UNFIT)
def test_a_load_that_the_model_cannot_hold_matters_only_as_a_size(net, message):
    UNFIT[message](net)
    grid = from_pandapower(net, **LIMITS)
    assert grid.network.r == pytest.approx(from_pandapower(_small_net(), **LIMITS).network.r)
    with pytest.raises(InputError, match=message):
        essplan.forecast_from_profiles(grid, {"any": {"load": [1, 1], "pv": [0, 1]}})


def test_a_workbook_gives_the_same_grid(net, tmp_path):
    _warm_lines(net)
    pp.create_switch(net, 5, 2, "l", closed=False)
    net.load.loc[0, "in_service"] = False
    with pd.ExcelWriter(tmp_path / "net.xlsx", engine="openpyxl") as book:  # as `to_excel` does
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    grid = essplan.load_grid(tmp_path / "net.xlsx", **LIMITS)
    assert grid.aliases["mill"] == "2"
    assert_matches_pandapower(net, grid)


def test_a_line_without_impedance_equals_a_switch(net):
    net.line.loc[1, "length_km"] = 0.0
    grid = from_pandapower(net, **LIMITS)
    net.line.loc[1, "in_service"] = False
    pp.create_switch(net, 2, 3, "b")
    assert_matches_pandapower(net, grid=from_pandapower(net, **LIMITS))
    assert voltages(grid, own_flow(grid), net.bus.index) == pytest.approx(solved(net).res_bus.vm_pu, abs=1e-9)


REFUSED = {
    "line 3 closes a loop with line 1, line 0": lambda net: pp.create_line(net, 3, 1, 1, "NAYY 4x50 SE"),
    "gen 0 controls its voltage": lambda net: pp.create_gen(net, 2, 1),
    "xward 0 controls its voltage": lambda net: pp.create_xward(net, 2, 1, 1, 1, 1, 1, 1, 1),
    "impedance 0 has a negative reactance": lambda net: pp.create_impedance(
        net, 0, pp.create_bus(net, 110), 0.01, -0.5, 2
    ),
    "dcline 0 is of a kind": lambda net: pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1),
    "trafo 0 and trafo 2 are in parallel with different phase": lambda net: (
        pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.3, 12, 14, 0.07)
    ),
    "line 1: r_ohm_per_km must be at least 0, not -1": _set("line", 1, r_ohm_per_km=-1.0),
    "line 1: x_ohm_per_km is missing": _set("line", 1, x_ohm_per_km=np.nan),
    "line 1 is at bus 77": _set("line", 1, to_bus=77),
    "trafo 1 turns 20 kV into 10 kV": _set("trafo", 1, vn_lv_kv=10.0),
    "no slack bus": _set("ext_grid", 0, in_service=False),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_the_model_cannot_hold_is_refused_by_name(net, message):
    REFUSED[message](net)
    with pytest.raises(InputError, match=message):
        from_pandapower(net, **LIMITS)


def test_all_refusals_come_at_once_and_their_remedy_works(net):
    pp.create_gen(net, 2, 1)
    pp.create_xward(net, 2, 1, 1, 1, 1, 1, 1, 1)
    pp.create_ext_grid(net, 3)
    with pytest.raises(InputError, match="One feeder has several slack buses"):
        from_pandapower(net, slack_bus=0, **LIMITS)
    with pytest.raises(InputError, match=r"gen 0 .*\nxward 0 .*grid.out_of_service"):
        from_pandapower(net, out_of_service=["ext_grid 1"], **LIMITS)
    grid = from_pandapower(net, out_of_service=["ext_grid 1", "gen 0", "xward 0"], **LIMITS)
    assert_matches_pandapower(_small_net(), grid)


def test_a_slack_bus_further_down_takes_its_subtree(net):
    pp.create_gen(net, 1, 0, in_service=False)
    with pytest.raises(InputError, match=r"Give grid\.slack_voltage_pu"):
        from_pandapower(net, slack_bus="village", **LIMITS)
    expected = solved(net).res_bus.vm_pu
    grid = from_pandapower(net, slack_bus="village", slack_voltage_pu=expected[3], **LIMITS)
    assert grid.buses == ("3", "4", "5")
    assert voltages(grid, own_flow(grid), grid.buses) == pytest.approx(expected[3:], abs=1e-9)


def test_a_bus_answers_to_its_name_where_that_is_unique(net):
    net.bus["name"] = ["grid", "twin", "twin", "5", None, 17]
    grid = from_pandapower(net, **LIMITS)
    assert dict(grid.aliases) == {"grid": "0", "17": "5"}
    assert "'5' is not the bus with id 3" in grid.warnings[0]


def test_settings_override_the_nets_limits_by_bus(net):
    with pytest.raises(InputError, match=r"holds no voltage limits\. Give grid\.min_voltage_pu"):
        from_pandapower(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    network = from_pandapower(net, min_voltage_pu={"farm": 0.95}, max_voltage_pu=1.04).network
    nodes = network.nodes(["1", "5"])
    assert (np.sqrt(network.v_min) * network.voltage_scale)[nodes] == pytest.approx([0.9, 0.95])
    assert (np.sqrt(network.v_max) * network.voltage_scale)[nodes] == pytest.approx(1.04)
    with pytest.raises(InputError, match="nominal_kv is 20, but the grid has 110 kV at bus 0"):
        from_pandapower(net, nominal_kv=20)


def test_a_file_runs_no_code_and_needs_no_pandapower(net, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "trap", "_class": "x", "_object": "{}"}
    document["_object"]["line"]["_module"] = "trap"
    (tmp_path / "net.json").write_text(json.dumps(document))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    assert len(essplan.load_grid(tmp_path / "net.json", **LIMITS).buses) == 6
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="pickle can run code"):
        essplan.load_grid(tmp_path / "net.p")


def test_a_damaged_net_gives_a_grid_or_a_clear_error(net, tmp_path):
    pp.create_switch(net, 2, 1, "l")
    pp.create_shunt(net, 2, 0.1)
    text, rng = pp.to_json(net), np.random.default_rng(0)
    odd = [None, "x", -1, 0, 1e300, 1e-300, True, [], {}, 2.5, 1e14]
    outcomes = set()
    for _ in range(120):
        document = json.loads(text)
        table = document["_object"][
            rng.choice(["bus", "line", "trafo", "load", "ext_grid", "switch", "shunt"])
        ]
        content = json.loads(table["_object"])
        row = content["data"][rng.integers(len(content["data"]))]
        row[rng.integers(len(row))] = odd[rng.integers(len(odd))]
        table["_object"] = json.dumps(content)
        (tmp_path / "net.json").write_text(json.dumps(document))
        try:
            network = essplan.load_grid(tmp_path / "net.json", **LIMITS).network
            assert np.isfinite([network.r, network.x, network.b_top, network.g_shunt]).all()
            outcomes.add("grid")
        except InputError as error:
            assert str(error).startswith(str(tmp_path))
            outcomes.add("error")
    assert outcomes == {"grid", "error"}


def test_a_table_of_values_per_km_is_not_to_be_renamed(net, tmp_path):
    net.line.to_csv(tmp_path / "line.csv")
    with pytest.raises(InputError, match="multiply those per km by the length"):
        essplan.load_grid(tmp_path / "line.csv", nominal_kv=20, slack_bus=1, **LIMITS)


def test_the_worst_phase_of_the_european_feeder_drops_as_the_docs_say():
    net = networks.ieee_european_lv_asymmetric("on_peak_566")
    pp.runpp_3ph(net, numba=False)
    worst_phase = net.res_bus_3ph.filter(regex="vm_._pu").min(axis=None)
    homes = net.asymmetric_load
    pp.create_loads(net, homes.bus, *(homes.filter(regex=f"^{key}_._m").sum(axis=1) for key in "pq"))
    homes["in_service"] = False
    grid = essplan.from_pandapower(net, **LIMITS)
    balanced = voltages(grid, own_flow(grid), net.bus.index).min()
    drops = [100 * (net.ext_grid.vm_pu[0] - pu) for pu in (worst_phase, balanced)]
    assert [*drops, drops[0] / drops[1]] == pytest.approx([5.4, 2.1, 2.6], abs=0.05)
