"""A future low-voltage grid with its year of profiles, checked by pandapower from SimBench's own tables."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

import essplan

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]


def consumption_mva(net):
    """[time, bus], complex. The hour that the clocks repeat is averaged, and the one they skip filled in."""
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    parts = (("load", "p_mw", 1), ("load", "q_mvar", 1j), ("sgen", "p_mw", -1), ("storage", "p_mw", 1))
    powers = np.zeros((len(net.profiles["load"]), len(net.bus)), complex)
    for table, column, sign in parts:
        for index, bus in net[table].bus.items():
            powers[:, bus] += sign * values[table, column][index].to_numpy()
    times = pd.to_datetime(net.profiles["load"].time, dayfirst=True).to_numpy()
    real, imag = (
        pd.DataFrame(part, times).resample("15min").mean().interpolate()
        for part in (powers.real, powers.imag)
    )
    return real + 1j * imag


def extremes(net, powers):
    """The highest loading, the least margin of voltage, and each step's import in kW.

    Each step is a copy of the feeder in one large net: a power flow for each would take minutes.
    """
    steps, buses = powers.shape
    large = pp.create_empty_network(f_hz=net.f_hz)
    for table in ("bus", "line", "trafo", "ext_grid"):
        large[table] = net[table].iloc[np.tile(np.arange(len(net[table])), steps)].reset_index(drop=True)
        for column in {"bus", "from_bus", "to_bus", "hv_bus", "lv_bus"} & set(large[table]):
            large[table][column] += buses * np.arange(steps).repeat(len(net[table]))
    pp.create_loads(large, large.bus.index, powers.real.ravel(), powers.imag.ravel())
    pp.runpp(large, numba=False, calculate_voltage_angles=False, init="flat", tolerance_mva=1e-9)
    voltage = large.res_bus.vm_pu
    return (
        max(large.res_line.loading_percent.max(), large.res_trafo.loading_percent.max()),
        min((voltage - large.bus.min_vm_pu).min(), (large.bus.max_vm_pu - voltage).min()),
        1000 * large.res_ext_grid.p_mw.to_numpy(),
    )


WIRES = {"reinforcement.transformer_cost_per_mva": 60_000, "reinforcement.line_cost_per_km": 60_000}


@pytest.mark.parametrize("offer", [{}, WIRES], ids=["storage", "wires"])
def test_the_plan_keeps_the_limits_that_the_readings_break(shared, tmp_path, offer):
    study = essplan.load_study(shared / "cases/one_cost/simbench_lv/study.toml", offer)
    result = essplan.plan(study, workers=1)
    assert (result.status, len(study.candidates)) == ("optimal", 14)
    assert [option.name for option in result.reinforcements] == (["trafo 0 +1"] if offer else [])
    assert result.validation.total_cost == pytest.approx(result.with_storage.total_cost, rel=0.1)
    essplan.save_result(result, tmp_path / "out")

    def saved(name):
        table = pd.read_csv(tmp_path / f"out/{name}.csv")
        return table.set_index(pd.to_datetime(table.scenario + " " + table.time))

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    assert net.switch.closed.all() and not (net.switch.et == "b").any()
    net.trafo["tap_changer_type"] = "Ratio"  # SimBench leaves it empty, and pandapower then ignores the tap.
    connection = saved("connection")
    powers = consumption_mva(net).loc[connection.index].to_numpy()
    loading, _, _ = extremes(net, powers)
    assert loading > 200 and result.without_storage.max_loading_percent == pytest.approx(loading, rel=1e-6)

    exported = essplan.to_pandapower(net, study, result, time="12:00")
    pp.runpp(exported, numba=False, tolerance_mva=1e-9)
    assert 1000 * exported.res_ext_grid.p_mw.sum() == pytest.approx(
        connection.connection_kw.iloc[48], abs=1e-3
    )

    net.trafo["parallel"] += len(result.reinforcements)
    for table, sign in ((saved("schedules"), 1), (saved("unserved"), -1)):
        places = connection.index.get_indexer(table.index), table.bus.to_numpy()
        np.add.at(powers, places, sign * (table.p_kw + 1j * table.q_kvar).to_numpy() / 1000)
    loading, voltage_margin, import_kw = extremes(net, powers)
    assert loading <= 100.002 and voltage_margin >= -2e-6  # the tolerances of a solve
    assert result.with_storage.max_loading_percent == pytest.approx(loading, rel=1e-6)
    np.testing.assert_allclose(import_kw, connection.connection_kw, atol=1e-3)
