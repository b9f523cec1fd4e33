"""Taps, regulators, inverters and every kind of option, as pandapower solves them in the exported copy."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import test_grid_power_grid_model as pgm
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries
from peer_grids import small_net
from test_grid_taps import TAPS, regulated_input
from test_grid_three_windings import station

import essplan
from essplan import BuiltOption, Reinforcement, Unserved, to_pandapower
from essplan.model.inverters import Inverters
from essplan.model.offers.built import built_study, standing_in
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

CABLE, LARGER = "NAYY 4x150 SE", "0.63 MVA 20/0.4 kV"
NET = small_net()
NET.line.loc[2, "length_km"] = 0.25
pp.create_switch(NET, 5, 2, "l")
OFFER = Reinforcement(
    tap_change_cost=1,
    regulator_cost=1,
    inverter_control="volt_var",
    inverter_control_cost=1,
    line_types=[essplan.LineType(name=CABLE, cost_per_km=1)],
    transformer_types=[essplan.TransformerType(name=LARGER, cost=1)],
    capacitors=[essplan.CapacitorOffer(bus=5, kvar=30, cost=1)],
    line_regulators=[essplan.LineRegulatorOffer(from_bus=4, to_bus=5, cost=1)],
)


def study_of(net, keys, far="5", **settings):
    """Night, noon and evening, with PV at the far end."""
    made_kw = np.array([[[0, 0], [0, 170], [0, 40.0]]])
    p_kw = np.array([[[900, 20], [3000, 10], [4000, 150.0]]]) - made_kw
    days = essplan.Scenarios(p_kw, 0.2 * (p_kw + made_kw), ["2", far], ["any"], [1], generation_kw=made_kw)
    return essplan.Study(
        model="one_cost",
        grid=essplan.from_pandapower(net, min_voltage_pu=0.85, max_voltage_pu=1.15, **keys),
        prosumption=days,
        days_per_year={"any": 365},
        economics=essplan.Economics(years=10, imbalance_per_mwh=0, losses_per_mwh=90, unserved_per_mwh=1e4),
        **settings,
    )


def flow_of(study):
    injections = LocalControls.of(study, study.prosumption).injections(study.prosumption)
    return solve_power_flow(study.grid.network, injections, voltages=True)


@pytest.fixture(scope="module")
def idle():
    return essplan.plan(study_of(NET, {}))


def as_if_planned(idle, study, names):
    """A result that builds just these options, whether or not a search would. And the study as built."""
    schedules = replace(idle.schedules, connection_without_storage_kw=flow_of(study).connection_kw)
    built = tuple(BuiltOption(name=name, cost=1, year=0) for name in names)
    return replace(idle, schedules=schedules, reinforcements=built), built_study(
        study, standing_in(study, built, 0)
    )


def through_the_day(copy):
    """Voltages [step, bus], and the import in kW."""
    logged = [("res_bus", "vm_pu"), ("res_ext_grid", "p_mw")]
    writer = OutputWriter(copy, output_path=None, log_variables=logged)
    run_timeseries(copy, range(3), verbose=False, numba=False, recycle=False)
    return writer.output["res_bus.vm_pu"], 1000 * writer.output["res_ext_grid.p_mw"].sum(axis=1).to_numpy()


MOVING = {"slack_voltage_pu": {"high_load": 0.97, "low_load": 1.05}}
CASES = {
    "taps": (
        {"taps": {"trafo 0": 3, "line 0": 1.02}},
        None,
        ["trafo 1 tap -2", "capacitor 30 kvar at bus 5"],
    ),
    "regulators in a row": (
        MOVING | {"regulators": {"trafo 0": {"set_point_pu": 1.0, "range_pu": 0.02}}},
        Inverters(control="cos_phi", max_share=0.8),
        ["trafo 0 set point 1.01 pu", "trafo 1 regulator at 1.02 pu", "line 2 regulator at 0.98 pu"],
    ),
    "units beside regulated ones": (
        MOVING,
        None,
        [
            *(f"trafo 1 + {LARGER}", "trafo 1 regulator at 1.03 pu", "inverter control"),
            *(f"line 2 + {CABLE}", "line 2 regulator at 1.05 pu"),
        ],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_copy_gives_the_plans_own_flow_at_its_step_and_through_the_day(idle, case):
    keys, inverters, names = CASES[case]
    study = study_of(NET, keys, reinforcement=OFFER, inverters=inverters)
    result, built = as_if_planned(idle, study, names)
    flow, before = flow_of(built), pp.to_json(NET)
    ours = flow.voltage_pu[0][:, built.grid.network.nodes(map(str, range(6)))]
    copy = to_pandapower(NET, study, result, time="08:00")
    pp.runpp(copy, numba=False)
    assert copy.res_bus.vm_pu[:6].to_numpy() == pytest.approx(ours[1], abs=1e-6)
    voltages, import_kw = through_the_day(copy)
    assert voltages.to_numpy()[:, :6] == pytest.approx(ours, abs=1e-6)
    assert import_kw == pytest.approx(flow.connection_kw[0], abs=1e-3)
    assert abs(flow.voltage_pu - flow_of(study).voltage_pu).max() > 0.01
    assert pp.to_json(NET) == before


@pytest.mark.parametrize(("side", "step"), [("hv", 1.5), ("lv", -1.5)])
def test_whole_taps_stay_on_their_steps_and_within_the_dead_band(idle, side, step):
    net = deepcopy(NET)
    net.trafo.loc[0, ["tap_side", "tap_step_percent", "tap_pos"]] = side, step, 2
    DiscreteTapControl(net, 0, 1.01, 1.03)
    study = study_of(net, MOVING, reinforcement=OFFER)
    result, built = as_if_planned(idle, study, ["line 2 regulator at 1 pu"])
    copy = to_pandapower(net, study, result, whole_taps=True)
    for _ in range(2):
        assert (copy.trafo.tap_pos % 1 == 0).all() and copy.trafo.loc[0, ["tap_min", "tap_max"]].tolist() == [
            -9,
            9,
        ]
        voltages, _ = through_the_day(copy)
    half_bands = built.grid.network.band_pu[built.grid.network.regulated] / 2
    assert (abs(voltages[[1, 5]] - [1.02, 1.0]).max() <= half_bands).all()
    assert abs(voltages[1] - 1.02).max() > 1e-3
    pp.runpp(exact := to_pandapower(net, study, result, time="16:00"), numba=False)
    assert exact.res_bus.vm_pu[[1, 5]].tolist() == pytest.approx([1.02, 1.0], abs=1e-6)


@pytest.mark.parametrize(
    "keys", [{"taps": {"trafo3w 0": -3}}, {"regulators": {"trafo3w 0": {"set_point_pu": 1.0}}}]
)
def test_the_tap_of_three_windings_is_written_back(idle, keys):
    net = station(tap_side="mv", tap_step_percent=1.25, tap_step_degree=0, **TAPS)
    study = study_of(net, keys, far="3")
    pp.runpp(copy := to_pandapower(net, study, as_if_planned(idle, study, [])[0]), numba=False)
    ours = flow_of(study).voltage_pu[0, 0, study.grid.network.nodes("0123")]
    assert copy.res_bus.vm_pu.to_numpy() == pytest.approx(ours, abs=1e-7)
    assert copy.trafo3w.tap_pos[0] != 0


def test_load_that_a_contract_turns_down_is_left_out(idle):
    days = idle.schedules
    entry = Unserved(day_type="any", scenario=days.scenario[0], time="16:00", bus="5", p_kw=30.0, q_kvar=6.0)
    result = replace(idle, schedules=replace(days, turned_down=(entry,)))
    loads = to_pandapower(NET, study_of(NET, {}), result, time="16:00").load.query("in_service and bus == 5")
    assert loads[["p_mw", "q_mvar"]].sum().tolist() == pytest.approx([0.08, 0.024])


def tight_plan(grid, buses, seed):
    """Export at noon and load in the evening both pass the voltage limits, so the plan sits on them."""
    rng = np.random.default_rng(seed)
    p_kw = np.array([20, -190, 170.0])[:, None] * rng.uniform(0.85, 1.15, (2, 3, len(buses)))
    sizes = {"max_power_kva": 30, "max_energy_kwh": 500, "min_hours": 1}
    states = {"min_soe": 0.1, "max_soe": 0.9, "initial_soe": 0.5}
    costs = {"cost_per_site": 100, "cost_per_kva": 100, "cost_per_kwh": 100}
    study = essplan.Study(
        model="one_cost",
        grid=grid,
        prosumption=essplan.Scenarios(p_kw, 0.2 * p_kw.clip(0), buses, ["any"] * 2, [0.5, 0.5]),
        days_per_year={"any": 365},
        storage=essplan.Storage(candidates=buses[:1], **sizes, **states, **costs),
        economics=essplan.Economics(years=10, imbalance_per_mwh=0, losses_per_mwh=90, unserved_per_mwh=1e3),
    )
    result = essplan.plan(study, workers=1)
    assert result.status == "optimal" and result.storage
    assert result.without_storage.min_voltage_pu < 0.98 and result.without_storage.max_voltage_pu > 1.04
    return study, result


@pytest.mark.parametrize("seed", range(2))
def test_a_plan_breaks_no_limit_under_pandapowers_discrete_control(seed):
    net = deepcopy(NET)
    net.trafo.loc[1, ["tap_min", "tap_max", "tap_step_percent"]] = -6, 6, 1.25
    DiscreteTapControl(net, 1, 1.0, 1.02)
    limits = {"min_voltage_pu": {"default": 0.9, "5": 0.97}, "max_voltage_pu": {"default": 1.1, "5": 1.05}}
    study, result = tight_plan(essplan.from_pandapower(net, **limits, **MOVING), ["5"], seed)
    found = []
    for scenario in result.schedules.scenario:
        for time, start in (("08:00", -6), ("16:00", 6)):  # From there it stops at the band's worse edge.
            copy = to_pandapower(net, study, result, scenario=scenario, time=time, whole_taps=True)
            copy.trafo.loc[1, "tap_pos"] = start
            pp.runpp(copy, numba=False, run_control=True)
            found.append(copy.res_bus.vm_pu[5])
    assert 0.97 <= min(found) < 0.98 and 1.04 < max(found) <= 1.05


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_breaks_no_limit_under_power_grid_models_regulator(seed):
    data = regulated_input(np.random.default_rng(seed))
    data["line"]["r1"] = 0.045
    grid = essplan.from_power_grid_model(data, min_voltage_pu=0.97, max_voltage_pu=1.05)
    study, result = tight_plan(grid, ["2", "3"], seed)
    days, schedules, found = study.prosumption, result.schedules, []
    kva = days.p_kw + 1j * days.q_kvar
    kva[..., 0] += schedules.p_kw[..., 0] + 1j * schedules.q_kvar[..., 0]
    for cut in schedules.unserved:
        place = days.name.index(cut.scenario), int(cut.time[:2]) // 8, days.bus.index(cut.bus)
        kva[place] -= complex(cut.p_kw, cut.q_kvar)
    for powers in 1000 * kva.reshape(-1, 2):
        data["sym_load"]["p_specified"], data["sym_load"]["q_specified"] = powers.real, powers.imag
        for strategy in ("any_valid_tap", "min_voltage_tap", "max_voltage_tap"):
            found += [*pgm.solved(data, tap_changing_strategy=strategy)["node"]["u_pu"][1:]]
    # At the band's lower edge, a load draws 1% more current, and its drop of 0.03 pu grows by as much.
    assert 0.97 - 0.0004 <= min(found) < 0.983 and 1.037 < max(found) <= 1.05


def test_a_whole_tap_settles_where_the_plans_lies_halfway_between_two_steps(idle):
    def exported(set_point_pu, **keywords):
        study = study_of(
            NET, {"slack_voltage_pu": 1.08, "regulators": {"trafo 1": {"set_point_pu": set_point_pu}}}
        )
        return to_pandapower(NET, study, as_if_planned(idle, study, [])[0], time="16:00", **keywords)

    halfway = exported(1.05)
    halfway.trafo.loc[1, "tap_pos"] = -0.5
    pp.runpp(halfway, numba=False)
    pp.runpp(copy := exported(halfway.res_bus.vm_pu[4], whole_taps=True), numba=False, run_control=True)
    assert copy.trafo.tap_pos[1] in (-1, 0)
