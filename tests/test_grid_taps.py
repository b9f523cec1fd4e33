"""Taps and regulators as other tools hold them and as a study sets them, against those tools' flows."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import test_grid_power_grid_model as pgm
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from peer_grids import LIMITS, assert_matches_pandapower, own_flow, small_net, solved, voltages
from test_grid_three_windings import station

import essplan
from essplan import InputError, from_pandapower, from_power_grid_model
from essplan.model.grid import Regulator, TapChanger

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

SMALL = small_net()
TAPS = {"tap_neutral": 0, "tap_min": -8, "tap_max": 8, "tap_pos": 0, "tap_changer_type": "Ratio"}


@pytest.fixture
def net():
    return deepcopy(SMALL)


def assert_regulates_alike(net, grid=None):
    grid = grid or from_pandapower(net, **LIMITS)
    ours, peer = voltages(grid, own_flow(grid), net.bus.index), solved(net, run_control=True)
    assert ours == pytest.approx(peer.res_bus.vm_pu.to_numpy(), abs=1e-6)
    return ours


@pytest.mark.parametrize("seed", range(6))
def test_a_tap_controller_keeps_its_side_and_range(net, seed):
    rng = np.random.default_rng(seed)
    net.trafo = net.trafo.assign(
        tap_side=rng.choice(["hv", "lv"], 2),
        tap_step_percent=rng.uniform(0.5, 1.5, 2),
        tap_neutral=[3.0, 0.0],
        tap_pos=[4.0, -1.0],
        tap_min=[1.0, -3.0],
        tap_max=[9.0, 1.0],
    )
    for trafo in (0, 1):  # Some of these set points lie beyond the range.
        ContinuousTapControl(net, trafo, rng.uniform(0.98, 1.06), tol=1e-8)
    assert_regulates_alike(net)
    mirrored, taps = deepcopy(net), ["tap_step_percent", "tap_neutral", "tap_pos"]
    mirrored.trafo[[*taps, "tap_min", "tap_max"]] = -net.trafo[[*taps, "tap_max", "tap_min"]].to_numpy()
    assert_regulates_alike(net, from_pandapower(mirrored, **LIMITS))


def test_controllers_are_read_alike_from_a_net_and_from_its_json(net, tmp_path):
    DiscreteTapControl(net, np.array([0, 1]), np.array([1.0, 0.96]), np.array([1.03, 1.0]))
    ContinuousTapControl(net, 0, 0.9, in_service=False)
    ConstControl(net, "load", "p_mw", 0)
    pp.to_json(net, str(tmp_path / "net.json"))
    for grid in from_pandapower(net, **LIMITS), essplan.load_grid(tmp_path / "net.json", **LIMITS):
        assert [unit.regulator for unit in grid.transformers] == [
            Regulator(1.015, band_pu=0.03, holds="lv"),
            Regulator(0.98, band_pu=0.04, holds="lv"),
        ]
        assert grid.transformers[0].tap_changer == TapChanger(step_percent=1.5, lowest=-9, highest=9)
        assert grid.warnings == ("'controller 2': only tap controllers are read, so it does not act.",)


def test_simbenchs_auto_tap_is_a_regulator_with_a_band_of_one_step(net):
    columns = {"autoTap": [1, 0], "autoTapSide": ["lv", None], "autoTapSetp": [1.035, np.nan]}
    net.trafo = net.trafo.assign(**columns, tap_changer_type=None)
    grid = from_pandapower(net, **LIMITS)
    assert voltages(grid, own_flow(grid), [1]) == pytest.approx(1.035)
    assert grid.network.band_pu[grid.network.regulated].tolist() == [0.015]
    net.trafo["autoTapSetp"] = np.nan  # as in SimBench's urban grid
    grid = from_pandapower(net, **LIMITS)
    assert grid.transformers[0].regulator.set_point_pu == 1.025 and "autoTapSetp is empty" in grid.warnings[0]


def test_a_study_sets_taps_and_regulators(net):
    DiscreteTapControl(net, 0, 1.0, 1.02)
    changed = from_pandapower(net, **LIMITS, regulators={"trafo 0": {"set_point_pu": 1.04}})
    assert changed.transformers[0].regulator == Regulator(1.04, band_pu=0.02, holds="lv")
    fixed = [
        from_pandapower(net, **LIMITS, taps={"trafo 0": -3, "trafo 1": 2}, regulators=off)
        for off in ("off", {"trafo 0": "off"})
    ]
    new = from_pandapower(net, **LIMITS, regulators={"trafo 0": "off", "trafo 1": {"set_point_pu": 1.0}})
    net.controller["in_service"] = False
    ContinuousTapControl(net, 1, 1.0, tol=1e-8)
    assert_regulates_alike(net, new)
    net.trafo["tap_pos"] = -3, 2
    for grid in fixed:
        assert_matches_pandapower(net, grid)


def test_a_study_puts_a_regulator_on_a_line(net):
    grid = from_pandapower(net, **LIMITS, regulators={"line 2": {"set_point_pu": 1.03, "range_pu": 0.1}})
    assert voltages(grid, own_flow(grid), [5]) == pytest.approx(1.03)


@pytest.mark.parametrize("ratios", [[0.96, 0.98, 1, 1.02, 1.04], [0.96, 0.99, 1, 1.02, 1.04]])
def test_a_table_of_taps_regulates_if_its_steps_are_equal(net, ratios):
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": range(-2, 3), "voltage_ratio": ratios, "angle_deg": 0.0}
    ).assign(vk_percent=6.0, vkr_percent=1.4)
    net.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    set_by_study = from_pandapower(net, **LIMITS, taps={"trafo 1": -1})
    net.trafo.loc[1, "tap_pos"] = -1
    assert_matches_pandapower(net, set_by_study)
    DiscreteTapControl(net, 1, 0.98, 1.02)
    grid, is_even = from_pandapower(net, **LIMITS), ratios[1] == 0.98
    assert (len(grid.network.regulated), len(grid.warnings)) == (is_even, not is_even)


@pytest.mark.parametrize(("tapped", "held"), [("mv", "mv"), ("lv", "lv"), ("hv", "mv")])
def test_three_windings_regulate_only_the_bus_of_the_tapped_one(tapped, held):
    net = station(tap_side=tapped, tap_step_percent=1.25, tap_step_degree=0, **TAPS)
    set_by_study = from_pandapower(net, **LIMITS, taps={"trafo3w 0": 2})
    net.trafo3w["tap_pos"] = 2.0
    assert_matches_pandapower(net, set_by_study)
    ContinuousTapControl(net, 0, 1.02, tol=1e-8, side=held, element="trafo3w")
    if tapped == held:
        assert_regulates_alike(net)
    else:
        assert "its tap stays where it is" in from_pandapower(net, **LIMITS).warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"taps": {"trafo 1": 3}}, "trafo 1 to 3, which is none of its positions.* from -2 to 2"),
        ({"taps": {"trafo 1": 0.975}}, "none of its positions"),
        ({"taps": {"trafo 7": 1}}, "grid.taps names 'trafo 7', but the feeder has no such"),
        ({"taps": {"load 0": 1}}, "grid.taps names 'load 0'"),
        ({"taps": 1}, "grid.taps must be a table"),
        ({"regulators": False}, 'must be "off" or a table by element'),
        ({"regulators": {"trafo 0": 1.02}}, "such as { set_point_pu"),
        ({"regulators": {"trafo 0": {"setpoint": 1}}}, "Did you mean 'set_point_pu'"),
        ({"regulators": {"trafo 0": {"band_pu": 0.02}}}, "has no regulator yet"),
        ({"regulators": {"trafo 0": {"set_point_pu": 20}}}, "of trafo 0: set_point_pu must be"),
        ({"regulators": {"line 0": {"set_point_pu": 1}}}, "line 0: a regulator needs range_pu"),
        ({"regulators": {"trafo 7": "off"}}, "grid.regulators names 'trafo 7'"),
    ],
)
def test_taps_and_regulators_that_cannot_be_set_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        from_pandapower(SMALL, **LIMITS, **settings)


def test_two_controllers_of_one_tap_and_a_tap_that_is_missing_are_refused(net):
    net.trafo.loc[1, "tap_changer_type"] = None
    with pytest.raises(InputError, match="trafo 1, which has no tap changer without a tap_changer_type"):
        from_pandapower(net, **LIMITS, taps={"trafo 1": 1})
    ContinuousTapControl(net, 0, 1.0)
    ContinuousTapControl(net, 0, 1.03)
    with pytest.raises(InputError, match="'controller 0', 'controller 1' fight over the tap of trafo 0"):
        from_pandapower(net, **LIMITS)


def test_a_study_sets_the_taps_of_a_table_of_lines_and_of_matpower(tmp_path):
    rows = "from_bus,to_bus,r_ohm,x_ohm,b_us,max_a,set_point_pu,range_pu\n"
    rows += "1,2,1,1,0,99,1.02,0.1\n2,3,1,1,0,99,,\n"
    (tmp_path / "lines.csv").write_text(rows)
    bus = "; ".join(f"{n} {3 if n == 1 else 1} 0 0 0 0 1 1 0 11 1 1.1 0.9" for n in (1, 2, 3))
    branch = "1 2 0.01 0.01 0 5 0 0 1.01 0 1; 2 3 0.01 0.01 0 5 0 0 0 0 1"
    (tmp_path / "case.m").write_text(f"mpc.baseMVA = 1;\nmpc.bus = [{bus}];\nmpc.branch = [{branch}];\n")

    def at_no_load(file, **settings):
        grid = essplan.load_grid(tmp_path / file, nominal_kv=11, slack_bus=1, **LIMITS, **settings)
        return voltages(grid, essplan.power_flow(grid, *np.zeros((2, 1, 1, 1)), ["2"]), [2, 3])

    assert at_no_load("lines.csv", taps={"line 2-3": 0.95}) == pytest.approx([1.02, 1.02 * 0.95])
    assert at_no_load("lines.csv", regulators="off") == pytest.approx([1, 1])
    assert at_no_load("lines.csv", regulators={"line 1-2": {"set_point_pu": 1.04}})[0] == pytest.approx(1.04)
    regulators = {"branch 1": {"set_point_pu": 1.03, "range_pu": 0.1}}
    assert at_no_load("case.m", taps={"branch 2": 1.25}, regulators=regulators) == pytest.approx(
        [1.03, 0.824]
    )


def regulated_input(rng, **regulator):
    """20 kV, a transformer with a regulator, and two lines with a load or generator at each end."""
    side, way = int(rng.integers(2)), int(rng.choice([-1, 1]))
    plate = {"u1": 2e4, "u2": 400, "sn": 6e5, "uk": 0.04, "pk": 6e3, "i0": 0.003, "p0": 900, "clock": 5}
    tap = {"tap_side": side, "tap_size": 0.0125 * (2e4, 400)[side], "tap_pos": 2, "tap_nom": 1}
    tap |= {"tap_min": 1 - 6 * way, "tap_max": 1 + 5 * way, "winding_from": 2, "winding_to": 1}
    cable = {"r1": 0.03, "x1": 0.012, "c1": 0, "tan1": 0, "i_n": 500}
    control = {"id": 30, "regulated_object": 10, "status": 1, "control_side": 1, "u_set": 404, "u_band": 8}
    return pgm.arrays(
        node=[{"id": node, "u_rated": 400 if node else 2e4} for node in range(4)],
        source=[pgm.appliance(5, 0, u_ref=rng.uniform(0.96, 1.05), sk=1e30)],
        transformer=[pgm.branch(10, 0, 1, **plate, **tap)],
        line=[pgm.branch(11, 1, 2, **cable), pgm.branch(12, 1, 3, **cable)],
        sym_load=[
            pgm.appliance(20 + node, node, type=0, p_specified=rng.uniform(-2e5, 2e5), q_specified=2e4)
            for node in (2, 3)
        ],
        transformer_tap_regulator=[control | regulator],
    )


def test_power_grid_models_regulator_is_read_and_a_study_overrides_it():
    data = regulated_input(np.random.default_rng(0), u_band=np.nan, line_drop_compensation_r=0.1)
    grid = from_power_grid_model(data, **LIMITS)
    assert voltages(grid, own_flow(grid), [1]) == pytest.approx(1.01)
    assert grid.network.band_pu[grid.network.regulated] == pytest.approx([0.0125])
    assert "line drop compensation has no effect" in grid.warnings[0]
    fixed = from_power_grid_model(data, **LIMITS, regulators="off", taps={"transformer 10": -2})
    data["transformer"]["tap_pos"] = -2
    assert voltages(fixed, own_flow(fixed), range(4)) == pytest.approx(pgm.solved(data)["node"]["u_pu"])


def keeps_narrowed_limits(grid):
    flow, (low, high) = own_flow(grid), grid.network.kept_limits_pu
    return (low <= flow.min_voltage_pu).all() and (flow.max_voltage_pu <= high).all()


def test_a_state_within_the_narrowed_limits_breaks_none_under_power_grid_models_regulator():
    kept = []
    for seed in range(150):
        data = regulated_input(np.random.default_rng(seed))
        if keeps_narrowed_limits(from_power_grid_model(data, min_voltage_pu=0.97, max_voltage_pu=1.05)):
            for strategy in ("any_valid_tap", "min_voltage_tap", "max_voltage_tap"):
                kept += [*pgm.solved(data, tap_changing_strategy=strategy)["node"]["u_pu"][1:]]
    assert 300 < len(kept) < 1200
    assert 0.97 <= min(kept) < 0.975 and 1.045 < max(kept) <= 1.05


def test_a_state_within_the_narrowed_limits_breaks_none_under_pandapowers_discrete_control(net):
    rng, kept = np.random.default_rng(0), []
    net.trafo.loc[1, ["tap_min", "tap_max", "tap_step_percent"]] = -6, 6, 1.25
    net.line.loc[2, "length_km"] = 0.2
    DiscreteTapControl(net, 1, 1.0, 1.02)
    limits = {"min_voltage_pu": {"default": 0.8, "5": 0.97}, "max_voltage_pu": {"default": 1.2, "5": 1.05}}
    for p_mw in (-0.14, -0.118, -0.118, 0.105, 0.115, 0.14) * 3:
        net.load.loc[2, "p_mw"], net.ext_grid["vm_pu"] = p_mw, rng.uniform(0.99, 1.06)
        net.trafo.loc[1, "tap_pos"] = 6 * np.sign(p_mw)  # It then stops at the band's worse edge.
        if keeps_narrowed_limits(from_pandapower(net, **limits)):
            kept.append(solved(net, run_control=True).res_bus.vm_pu[5])
    assert 3 <= len(kept) < 18
    assert 0.97 <= min(kept) < 0.98 and 1.04 < max(kept) <= 1.05
