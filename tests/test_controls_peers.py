"""Local controls against other power flows: pandapower with its controllers, and the reference audit."""

import csv
import runpy
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import essplan
from essplan import Grid, Inverters, Line, Regulator, TapChanger, Transformer
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow, squared_voltages, to_per_unit

BUSES = 8


def random_transformer(rng, up, bus, up_kv):
    """The head's steps down. One in mid-feeder may be fed from either side."""
    is_turned = up_kv == 0.4 and rng.random() < 0.5
    reach = int(rng.integers(1, 6))
    changer = TapChanger(
        side=str(rng.choice(["hv", "lv"])),
        step_percent=rng.uniform(0.8, 1.6),
        position=int(rng.integers(-1, 2)),
        lowest=-reach,
        highest=reach,
    )
    return Transformer(
        *((bus, up) if is_turned else (up, bus)),
        rated_kva=rng.uniform(400, 900),
        hv_kv=up_kv,
        lv_kv=0.4,
        vk_percent=rng.uniform(2, 6),
        vkr_percent=1.1,
        iron_loss_kw=1.5,
        i0_percent=0.5,
        tap_changer=changer,
        regulator=Regulator(rng.uniform(0.995, 1.005) + 0.002 * reach) if rng.random() < 0.7 else None,
    )


def random_feeder(rng):
    transformers, lines = [random_transformer(rng, "0", "1", 20)], []
    for bus in range(2, BUSES):
        up = str(rng.integers(max(1, bus - 2), bus))
        if rng.random() < 0.2:
            transformers.append(random_transformer(rng, up, str(bus), 0.4))
        else:
            r_ohm = rng.uniform(0.004, 0.02)
            lines.append(Line(up, str(bus), r_ohm, r_ohm * rng.uniform(0.3, 1.2), 200, 600))
    return Grid(
        lines=lines,
        transformers=transformers,
        nominal_kv={"0": 20, "default": 0.4},
        slack_bus="0",
        slack_voltage_pu={"high_load": rng.uniform(0.94, 1.0), "low_load": rng.uniform(1.01, 1.06)},
        min_voltage_pu=0.9,
        max_voltage_pu=1.1,
    )


def solved_by_pandapower(grid, slack_pu, load, made_kw, rated_kw, inverters):
    """Built here, so that it shares nothing with the export."""
    pp = pytest.importorskip("pandapower")
    from pandapower.auxiliary import ControllerNotConverged
    from pandapower.control import ContinuousTapControl
    from pandapower.control.controller import DERController as der

    net = pp.create_empty_network()
    pp.create_buses(net, BUSES, [20] + [0.4] * (BUSES - 1))
    pp.create_ext_grid(net, 0, slack_pu)
    pp.create_loads(net, range(BUSES), load.real / 1e3, load.imag / 1e3)
    for line in grid.lines:
        nanofarads = line.b_us * 1e3 / (100 * np.pi)
        ends = int(line.from_bus), int(line.to_bus)
        pp.create_line_from_parameters(net, *ends, 1, line.r_ohm, line.x_ohm, nanofarads, line.max_a / 1e3)
    for unit in grid.transformers:
        high, low, tap = int(unit.hv_bus), int(unit.lv_bus), unit.tap_changer
        index = pp.create_transformer_from_parameters(
            *(
                net,
                high,
                low,
                unit.rated_kva / 1e3,
                unit.hv_kv,
                unit.lv_kv,
                unit.vkr_percent,
                unit.vk_percent,
            ),
            *(unit.iron_loss_kw, unit.i0_percent),
            tap_side=tap.side,
            tap_neutral=0,
            tap_min=tap.lowest,
            tap_max=tap.highest,
            tap_step_percent=tap.step_percent,
            tap_pos=tap.position,
            tap_changer_type="Ratio",
        )
        if unit.regulator:
            side = "lv" if low > high else "hv"
            ContinuousTapControl(net, index, unit.regulator.set_point_pu, tol=1e-7, side=side)
    for bus in range(1, BUSES):
        control, factor = inverters.control[str(bus)], inverters.power_factor[str(bus)]
        p_kw = min(made_kw[bus], inverters.max_share[str(bus)] * rated_kw[bus])
        index = pp.create_sgen(net, bus, p_kw / 1e3, sn_mva=rated_kw[bus] / 1e3)
        if control == "cos_phi":
            model = der.QModelCosphiPCurve({"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -factor)})
        elif control == "volt_var" and p_kw >= 0.2 * rated_kw[bus]:
            shares = np.tan(np.arccos(factor)) * np.array([1, 0, 0, -1])
            model = der.QModelQVCurve({"vm_points_pu": inverters.volt_var_pu, "q_points_pu": shares})
        else:
            continue
        der.DERController(net, index, q_model=model, max_q_error=1e-7, damping_coef=1.6)
    options = {"run_control": True, "numba": False, "tolerance_mva": 1e-9}
    try:
        pp.runpp(net, max_iter=80, **options)
    except ControllerNotConverged:  # Its volt-var overshoots on the weakest feeders.
        for controller in net.controller.object:
            controller.damping_coef = 5
        pp.runpp(net, max_iter=400, **options)
    return net


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 200))])
def test_pandapower_and_its_controllers_agree(seed):
    rng = np.random.default_rng(seed)
    grid, names = random_feeder(rng), [str(bus) for bus in range(BUSES)]
    rated_kw = rng.uniform(20, 90, BUSES) * (np.arange(BUSES) > 0)
    made_kw = rated_kw * np.array([0, 1, rng.uniform(0.1, 1) if rng.random() < 0.6 else 0.25])[:, None]
    load = rng.uniform(10, 60, BUSES) * np.array([1, 0.1, rng.uniform(0.1, 1)])[:, None] * (1 + 0.3j)
    inverters = Inverters(
        control={bus: str(rng.choice(["none", "cos_phi", "volt_var", "volt_var"])) for bus in names[1:]},
        power_factor={bus: rng.uniform(0.85, 0.95) for bus in names[1:]},
        max_share={bus: rng.choice([1, 0.7]) for bus in names[1:]},
        volt_var_pu=(0.93, 0.97, 1.03, 1.07) if seed % 2 else (0.95, 0.995, 1.005, 1.05),
    )
    net_kw = (load.real - made_kw)[None]
    flow = essplan.power_flow(
        grid, net_kw, load.imag[None], names, inverters=inverters, generation_kw=made_kw[None], voltages=True
    )
    totals, slack = net_kw[0].sum(axis=1), grid.slack_voltage_pu
    slack_pu = np.interp(totals[2], totals[[1, 0]], [slack["low_load"], slack["high_load"]])
    net = solved_by_pandapower(grid, slack_pu, load[2], made_kw[2], rated_kw, inverters)
    error_pu = np.abs(flow.voltage_pu[0, 2, grid.network.nodes(names)] - net.res_bus.vm_pu.to_numpy()).max()
    assert error_pu < 1e-5
    assert flow.connection_kw[0, 2] == pytest.approx(1e3 * net.res_ext_grid.p_mw[0], abs=0.01)
    assert flow.connection_kvar[0, 2] == pytest.approx(1e3 * net.res_ext_grid.q_mvar[0], abs=0.01)

    controls = LocalControls.from_extremes(grid, inverters, names, rated_kw, totals)
    step = controls.applied(net_kw, load.imag[None], made_kw[None]).take([2])
    loading = solve_power_flow(grid.network, step).max_loading_percent
    for unit, theirs in zip(grid.transformers, net.res_trafo.loading_percent, strict=True):
        assert loading[grid.network.nodes([unit.hv_bus, unit.lv_bus]).max()] == pytest.approx(
            theirs, abs=0.01
        )


@pytest.mark.parametrize(
    ("case", "option"),
    [
        ("volt_var", None),
        ("cos_phi_offer", "inverter control"),
        ("tap_position", "tap -2"),
        ("regulator", None),
        ("regulator", "regulated transformer"),
    ],
)
def test_the_reference_audit_agrees(shared, tmp_path, case, option):
    audit, folder = runpy.run_path(str(shared / "audit.py")), shared / "cases/measures" / case
    tables = tomllib.loads((folder / "study.toml").read_text())
    upgrades = audit["read_upgrades"](folder, tables, [option])
    tree = audit["read_tree"](folder, tables["grid"], upgrades)
    settings = audit["read_settings"](folder, tables, tree.names, [option])
    days = audit["read_days"](folder / "scenarios.csv", tree.names)
    by_day_type = [audit["power_flow"](tree, power, settings[name]) for name, (_, power) in days.items()]
    import_mw, voltage_pu, loading = map(np.concatenate, zip(*by_day_type, strict=True))

    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    lines = {(row["from_bus"], row["to_bus"]): row for row in audit["rows"](folder / "lines.csv") + upgrades}
    with open(tmp_path / "lines.csv", "w", newline="") as file:
        columns = dict.fromkeys(key for row in lines.values() for key in row if key not in ("name", "cost"))
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(lines.values())
    study = essplan.load_study(tmp_path, {"reinforcement": None} if "reinforcement" in tables else {})
    if option == "inverter control":
        control = tables["reinforcement"]["inverter_control"]
        study = replace(study, inverters=replace(study.inverters or Inverters(), control=control))
    network, nodes = study.grid.network, study.grid.network.nodes(tree.names)
    drawn = LocalControls.of(study, study.prosumption).injections(study.prosumption)
    flow = solve_power_flow(network, drawn, voltages=True)
    assert np.abs(flow.voltage_pu[..., nodes] - voltage_pu).max() < 1e-9
    assert np.abs(flow.connection_kw - 1e3 * import_mw).max() < 1e-6
    assert flow.max_loading_percent[nodes] == pytest.approx(100 * loading.max(axis=(0, 1)), abs=1e-6)
    swept_pu = to_per_unit(network, squared_voltages(network, drawn))
    assert np.abs(swept_pu[..., nodes] - voltage_pu).max() < 1e-7
    assert network.kept_limits_pu[1, nodes] == pytest.approx(tables["grid"]["max_voltage_pu"] - tree.margin)
