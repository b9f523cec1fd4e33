"""Each kind of option gives the grid that a planner would draw by hand."""

from dataclasses import replace

import numpy as np
import pytest
from small_study import write_study
from test_offers import (
    NAMEPLATE,
    PRICES,
    assert_edits_are_exact,
    assert_same_network,
    named,
    study_of,
    village,
)

import essplan
from essplan import (
    CapacitorOffer,
    InputError,
    Line,
    LineRegulatorOffer,
    LineType,
    Reinforcement,
    Shunt,
    Transformer,
    TransformerType,
    Upgrade,
)
from essplan.io.grids.pandapower_options import build_options
from essplan.io.grids.pandapower_taps import TapWriter
from essplan.io.study_file import with_settings
from essplan.model.grid import Regulator, TapChanger, check_regulators
from essplan.model.grid.options import reinforced
from essplan.model.inverters import Inverters
from essplan.model.offers.built import built_inverters, built_network, built_study, standing_options
from essplan.model.offers.purchases import purchases
from essplan.model.offers.standing import Standing, after
from essplan.model.study import study_options
from essplan.powerflow.flows import Injections, solve_power_flow

CABLE = LineType(
    name="240", cost_per_km=30, r_ohm_per_km=0.002, x_ohm_per_km=0.001, b_us_per_km=3, max_a=360, rated_kv=1
)
LARGER = TransformerType(name="630", cost=9000, rated_kva=630, **NAMEPLATE)
HIGHER = replace(LARGER, name="630 high", lv_kv=0.42)
BANKS = [CapacitorOffer(bus=2, kvar=kvar, cost=10 * kvar) for kvar in (20, 40)]
EVERYTHING = PRICES | {"line_types": [CABLE], "transformer_types": [LARGER, HIGHER], "capacitors": BANKS}


def with_built(study, *names):
    return built_network(study, after(Standing(), named(study, *names)))


@pytest.mark.parametrize("seed", range(3))
def test_the_edited_network_is_that_of_the_built_grid(seed):
    assert_edits_are_exact(study_of(**EVERYTHING), seed, rounds=40)


def test_types_go_in_place_of_a_branch_or_beside_it():
    study, today = study_of(**EVERYTHING), village()
    names = (
        "line 1-2 + 2 x 240",
        "line 2-3 replaced by 240",
        "T replaced by 630 high",
        "capacitor 40 kvar at bus 2",
    )
    lines = [line for line in today.lines if line.name != "line 2-3"]
    lines += [Line(2, 3, 0.006, 0.003, 9, 360), *2 * [Line(1, 2, 0.004, 0.002, 6, 360)]]
    by_hand = village(
        lines=lines,
        transformers=[Transformer("mv", "0", rated_kva=630, **NAMEPLATE | {"lv_kv": 0.42})],
        shunts=[*today.shunts, Shunt("2", q_kvar=-40)],
    )
    assert_same_network(with_built(study, *names), by_hand.network)
    assert [option.cost for option in named(study, *names)] == [120, 90, 9000, 400]


def test_only_what_fits_and_helps_is_offered():
    same = replace(CABLE, name="same", r_ohm_per_km=0.02, x_ohm_per_km=0.008, max_a=270)
    names = {option.name for option in study_options(study_of(**EVERYTHING | {"line_types": [same]}))}
    assert {"line 0-1 + same", "line 0-1 replaced by 2 x same", "T + 630", "T replaced by 630 high"} <= names
    assert not {"line 0-1 replaced by same", "T + 630 high"} & names


def test_a_second_cable_of_a_type_is_paid_once():
    study = study_of(line_types=[CABLE], trench_cost_per_km=100)
    first, second, other = named(
        study, "line 1-2 + 240", "line 1-2 + 2 x 240", "line 1-2 replaced by 2 x 240"
    )
    (_, (job,)), (_, (anew,)) = (
        purchases(study, after(Standing(), [first]), [one], 5) for one in (second, other)
    )
    assert (job.cost, job.equipment) == (260, "1 × 240, beside the present one")
    assert (anew.cost, anew.equipment) == (320, "2 × 240, in place of the present one")


def test_pandapower_types_equal_those_that_pandapower_builds():
    pandapower = pytest.importorskip("pandapower")

    def net_with(transformers, cables, kvar=0, tap=1):
        net = pandapower.create_empty_network()
        grid, high, low, end = (pandapower.create_bus(net, kv) for kv in (20, 20, 0.4, 0.4))
        pandapower.create_ext_grid(net, grid)
        pandapower.create_line(net, grid, high, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
        for mva in transformers:
            pandapower.create_transformer(net, high, low, f"{mva} MVA 20/0.4 kV", tap_pos=tap)
        for size, count in cables:
            pandapower.create_line(net, low, end, 0.3, f"NAYY 4x{size} SE", parallel=count)
        pandapower.create_shunt(net, end, -kvar / 1000)
        return net

    def grid_of(net):
        return essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1)

    cable, transformer = "NAYY 4x150 SE", "0.63 MVA 20/0.4 kV"
    study = study_of(
        grid_of(net_with([0.25], [(50, 1)])),
        line_types=[LineType(name=cable, cost_per_km=1)],
        transformer_types=[TransformerType(name=transformer, cost=1)],
        capacitors=[CapacitorOffer(bus=3, kvar=30, cost=1)],
        tap_change_cost=1,
    )
    assert not any(option.name.startswith("line 0") for option in study_options(study))
    for names, by_hand in (
        (["trafo 0 tap -2", f"trafo 0 + {transformer}"], ([0.25, 0.63], [(50, 1)], 0, -2)),
        ([f"trafo 0 + {transformer}", f"line 1 replaced by 2 x {cable}"], ([0.25, 0.63], [(150, 2)])),
        (
            [f"trafo 0 replaced by 2 x {transformer}", f"line 1 + {cable}", "capacitor 30 kvar at bus 3"],
            ([0.63, 0.63], [(50, 1), (150, 1)], 30),
        ),
    ):
        standing, wanted = after(Standing(), named(study, *names)), grid_of(net_with(*by_hand)).network
        assert_same_network(built_network(study, standing), wanted)
        exported, options = net_with([0.25], [(50, 1)]), standing_options(study, standing)
        added = build_options(exported, options, int)
        TapWriter(exported, reinforced(study.grid, options), added, int, {}, 0, False).write()
        assert_same_network(grid_of(exported).network, wanted)


def test_every_pandapower_line_type_has_its_voltage():
    library = pytest.importorskip("pandapower.std_types").basic_line_std_types()
    for name, data in library.items():
        kv = LineType(name=name, cost_per_km=1).rated_kv
        assert data["voltage_rating"] == ("LV" if kv <= 1 else "MV" if kv <= 52 else "HV"), name


def test_the_settings_of_a_study_give_its_options_again():
    study = study_of(**EVERYTHING)
    again = with_settings(study, {"reinforcement": study.settings()["reinforcement"]})
    assert study_options(again) == study_options(study)


CHANGER = TapChanger(step_percent=2.5, lowest=-2, highest=2, position=1)
BOOSTER = LineRegulatorOffer(from_bus=2, to_bus=1, cost=7000)
CONTROLS = {"tap_change_cost": 500, "regulator_cost": 9000, "line_regulators": [BOOSTER]}


def tapped(changer=CHANGER, **more):
    return village(transformers=[replace(village().transformers[0], tap_changer=changer, **more)])


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("regulator", [None, Regulator(1.012)])
def test_taps_and_regulators_combine_with_all_else(side, regulator):
    grid = tapped(replace(CHANGER, side=side), regulator=regulator)
    grid = replace(grid, max_loading_percent={"line 0-1": {"out": 60, "back": 90}})
    rows = [
        Upgrade("raised", 0, 1, 0.01, 0.01, 5, 300, 1, ratio=1.02),
        Upgrade("plain", 0, 1, 0.01, 0.01, 0, 300, 1),
    ]
    controls = CONTROLS | ({"regulator_cost": None} if regulator else {"regulator_set_point_pu": 1.01})
    study = study_of(grid, **EVERYTHING, **controls, options=rows)
    assert_edits_are_exact(study, seed=1, rounds=120)
    standing = after(Standing(), named(study, "raised", "T +1", "line 1-2 regulator at 0.98 pu"))
    days, flows = study.prosumption, []
    for network in (built_network(study, standing), built_study(study, standing).grid.network):
        flows.append(solve_power_flow(network, Injections(days.p_kw, days.q_kvar, network.nodes(days.bus))))
    assert flows[0].losses_kw == pytest.approx(flows[1].losses_kw, rel=1e-9)
    assert flows[0].min_voltage_pu == pytest.approx(flows[1].min_voltage_pu, rel=1e-9)
    assert flows[0].min_voltage_pu[grid.network.node_of["2"]] == pytest.approx(0.98)


def test_each_tap_position_is_offered_and_moves_all_units():
    study = study_of(tapped(), tap_change_cost=500, transformer_types=[LARGER])
    taps = [option for option in study_options(study) if option.is_setting]
    assert [(option.name, option.cost) for option in taps] == [(f"T tap {at}", 500) for at in range(-2, 3)]
    assert_same_network(with_built(study, "T tap 1"), study.grid.network)
    units = [Transformer("mv", "0", rated_kva=630, hv_tap=0.95, **NAMEPLATE)]
    units.append(replace(village().transformers[0], hv_tap=0.95))
    found = with_built(study, "T + 630", "T tap -2")
    assert_same_network(found, replace(village(transformers=units).network, tap_side=found.tap_side))


@pytest.mark.parametrize(
    ("grid", "offer", "lowest", "highest", "count"),
    [
        (tapped(regulator=Regulator(1.012, band_pu=0.03)), {"tap_change_cost": 0}, 0.915, 1.085, 36),
        (village(), {"regulator_cost": 1, "regulator_band_pu": 0.04}, 0.92, 1.08, 33),
        (
            village(),
            {"line_regulators": [replace(BOOSTER, from_bus="grid", to_bus="mv", range_pu=0.03)]},
            0.97,
            1.03,
            13,
        ),
    ],
)
def test_set_points_keep_to_the_limits_and_the_range(grid, offer, lowest, highest, count):
    study = study_of(grid, **offer)
    aims = [option.changes[0].set_point_pu for option in study_options(study)]
    assert (aims[0], aims[-1], len(aims)) == (lowest, highest, count)
    for option in study_options(study):
        check_regulators(built_study(study, after(Standing(), [option])).grid)


def test_a_replacement_keeps_a_regulator_that_only_one_unit_has():
    unit = tapped().transformers[0]
    grid = village(transformers=[unit, replace(unit, name="U", regulator=Regulator(1.02))])
    study = study_of(grid, transformer_types=[LARGER])
    assert with_built(study, "U replaced by 630").set_point_pu[grid.network.node_of["0"]] == 1.02


def test_a_row_states_its_lines_tap(tmp_path):
    rows = (
        "name,from_bus,to_bus,r_ohm,x_ohm,b_us,max_a,ratio,set_point_pu,range_pu,band_pu,cost\n"
        "tap,1,2,0.5,0.3,40,200,0.975,,,,5\nregulator,1,2,0.5,0.3,40,200,,1.01,0.1,0.02,90\n"
        "cable,1,2,0.2,0.3,40,400,,,,,70\n"
    )
    (tmp_path / "rows.csv").write_text(rows)
    study = essplan.load_study(
        write_study(tmp_path), {"model": "one_cost", "reinforcement.options": "rows.csv"}
    )
    options = study_options(study)
    assert [(one.kind, one.is_setting, one.is_section) for one in options] == [
        ("tap", True, False),
        ("regulator", False, False),
        ("line", False, True),
    ]
    assert study.warnings == ()
    standing, lines = Standing(), study.grid.lines
    wanted = (
        {"ratio": 0.975},
        {"set_point_pu": 1.01, "range_pu": 0.1, "band_pu": 0.02},
        {"r_ohm": 0.2, "max_a": 400},
    )
    for option, values in zip(options, wanted, strict=True):
        standing, grid = (
            after(standing, [option]),
            replace(study.grid, lines=[replace(lines[0], **values), lines[1]]),
        )
        assert_same_network(built_network(study, standing), grid.network)
    (warning,) = replace(study, grid=replace(grid, lines=[replace(lines[0], ratio=1.02), lines[1]])).warnings
    assert "'cable' leaves line 1-2 without the tap" in warning


def test_inverter_control_is_one_option():
    study = study_of(**PRICES)
    offer = Reinforcement(inverter_control="volt_var", inverter_control_cost=1500)
    with pytest.raises(InputError, match=r"reinforcement\.inverter_control"):
        replace(study, reinforcement=offer)  # Only net power is known.
    days = replace(study.prosumption, generation_kw=np.full_like(study.prosumption.p_kw, 30))
    study = replace(study, prosumption=days, reinforcement=offer, inverters=Inverters(power_factor=0.95))
    standing = after(Standing(), options := named(study, "inverter control"))
    assert built_inverters(study, Standing()) is study.inverters
    assert built_study(study, standing).inverters == Inverters(control="volt_var", power_factor=0.95)
    assert_same_network(built_network(study, standing), study.grid.network)
    _, (job,) = purchases(study, Standing(), options, 0)
    assert (job.place, job.equipment, job.cost) == ("all inverters", "volt-var", 1500)
    with pytest.raises(InputError, match="have that control already"):
        replace(study, inverters=Inverters(control="volt_var"))


ROW = {
    "name": "a",
    "from_bus": 1,
    "to_bus": 2,
    "r_ohm": 0.1,
    "x_ohm": 0.1,
    "b_us": 0,
    "max_a": 300,
    "cost": 1,
}
DATA = {"name": "x", "cost_per_km": 1, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "max_a": 300}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"line_types": [DATA | {"rated_kv": 20}]}, "'x' is rated for 20 kV and fits nowhere.*at 0.4 kV"),
        ({"line_types": [DATA, DATA]}, "line_types holds 'x' twice"),
        ({"line_types": [DATA | {"max_a": None}]}, "'x' lacks max_a"),
        ({"line_types": [DATA | {"max_a": 0}]}, "type 'x': max_a must be above 0"),
        ({"line_types": [{"name": "x"}]}, "Missing key: reinforcement.line_types.cost_per_km"),
        ({"line_types": [{"name": "NAYY 4x150", "cost_per_km": 1}]}, "has no data"),
        ({"line_types": DATA}, "must be a list"),
        ({"transformer_types": [replace(LARGER, hv_kv=10)]}, "fits nowhere.*transformers of 20/0.4 kV"),
        ({"capacitors": [{"bus": 9, "kvar": 1, "cost": 1}]}, "has no bus '9'"),
        ({"capacitors": [{"bus": "grid", "kvar": 1, "cost": 1}]}, "slack bus grid has no effect"),
        ({"capacitors": BANKS, "cost_per_job": 5}, "cost_per_job has no effect"),
        ({"transformer_types": [LARGER], "trench_cost_per_km": 5}, "trench_cost_per_km has no effect"),
        ({"cost_per_job": 5}, "offers nothing"),
        ({"tap_change_cost": 5}, "tap_change_cost has no effect"),
        (PRICES | {"regulator_band_pu": 0.01}, "only with regulator_cost"),
        ({"regulator_cost": 5, "regulator_band_pu": 0.2}, "no set point is within"),
        ({"regulator_cost": 5, "regulator_set_point_pu": 1.1}, "a set point of 1.1 pu is not one"),
        ({"line_regulators": [BOOSTER, BOOSTER]}, "line 1-2 is named twice"),
        ({"line_regulators": [replace(BOOSTER, to_bus=4)]}, "no closed branch joins"),
        ({"line_regulators": [replace(BOOSTER, from_bus="mv", to_bus=0)]}, "T is not a line"),
        ({"inverter_control": "cos_phi"}, "only with inverter_control_cost"),
        ({"inverter_control": "none", "inverter_control_cost": 1}, "cannot be 'none'"),
        ({"options": [ROW | {"ratio": 97.5}]}, "option 'a': ratio must be"),
        ({"options": [ROW | {"set_point_pu": 1.0}]}, "option 'a': a regulator needs range_pu"),
        ({"options": [ROW | {"set_point_pu": 1.2, "range_pu": 0.1}]}, "Option 'a'.*outside bus 2's limits"),
        ({"options": [ROW | {"from_bus": "mv", "to_bus": 0, "ratio": 0.975}]}, "T has taps of its own"),
    ],
)
def test_bad_input(table, message):
    with pytest.raises(InputError, match=message):
        with_settings(study_of(**PRICES), {"reinforcement": table})
