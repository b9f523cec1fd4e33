"""Plans on other tools' grids, confirmed by pandapower's power flow of the exported answer."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries
from peer_grids import OFFER, cineldi_net, own_flow, simbench_net, small_net, voltages

import essplan
from essplan import InputError, to_pandapower
from essplan.io.grids.pandapower_options import build_options
from essplan.model.grid.options import reinforced
from essplan.model.offers import options_on_offer

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

DAY = {"load": [0.4, 0.5, 0.8, 0.7, 1.0, 0.6], "pv": [0, 0.1, 0.7, 0.9, 0.2, 0]}


def study_of(grid, candidates, **storage):
    terms = {"max_power_kva": 2000, "max_energy_kwh": 20000, "min_hours": 0.5}
    states = {"min_soe": 0.1, "max_soe": 0.9, "initial_soe": 0.5}
    costs = {"cost_per_site": 5000, "cost_per_kva": 100, "cost_per_kwh": 100}
    return essplan.Study(
        grid=grid,
        prosumption=essplan.forecast_from_profiles(grid, {"any": DAY}),
        days_per_year={"any": 365},
        uncertainty=essplan.Uncertainty(
            load_sigma=0.05, pv_sigma=0.1, bus_correlation=0.5, correlation_hours=0, scenarios=30
        ),
        reduction=essplan.Reduction(count=4),
        storage=essplan.Storage(candidates=candidates, **terms | states | costs | storage),
        economics=essplan.Economics(
            years=10, imbalance_per_mwh=700, losses_per_mwh=100, unserved_per_mwh=1e4
        ),
        validation=essplan.Validation(scenarios=0),
    )


def confirmed(net, study, result, row):
    """Runs one scenario's day in pandapower. Returns its voltages and its highest loading."""
    schedules, network = result.schedules, study.grid.network
    copy = to_pandapower(
        net, study, result, day_type=schedules.day_type[row], scenario=schedules.scenario[row]
    )
    logged = [("res_ext_grid", "p_mw"), ("res_bus", "vm_pu")]
    logged += [(f"res_{table}", "loading_percent") for table in ("line", "trafo") if len(net[table])]
    writer = OutputWriter(copy, output_path=None, log_variables=logged)
    steps = range(schedules.plan_kw.shape[1])
    run_timeseries(copy, steps, verbose=False, numba=False, recycle=False, tolerance_mva=1e-9)
    drawn_mw, voltage, *loadings = (writer.output[".".join(key)] for key in logged)
    (supply,) = copy.ext_grid.index[copy.ext_grid.bus == int(study.grid.slack_bus)]
    assert 1000 * drawn_mw[supply].to_numpy() == pytest.approx(schedules.connection_kw[row], abs=1e-3)
    voltage = voltage[[int(bus) for bus in study.grid.buses[1:]]].to_numpy()
    nodes = network.nodes(study.grid.buses[1:])
    assert (voltage >= (np.sqrt(network.v_min) * network.voltage_scale)[nodes] - 1e-6).all()
    assert (voltage <= (np.sqrt(network.v_max) * network.voltage_scale)[nodes] + 1e-6).all()
    loading = max(table.max(axis=None) for table in loadings)
    assert loading <= 100.001
    return voltage, loading


@pytest.fixture(scope="module")
def planned():
    """The small transformer is too small for the peak."""
    net = small_net()
    net.load.loc[2, ["bus", "p_mw"]] = 4, 0.42
    net.trafo.loc[0, "tap_pos"] = -1
    study = study_of(essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1), ["mill", "street"])
    return net, study, essplan.plan(study)


def test_storage_relieves_a_transformer_and_pandapower_agrees(planned):
    net, study, result = planned
    before = pp.to_json(net)
    assert result.status == "optimal"
    assert result.without_storage.max_loading_percent > 105
    assert result.with_storage.unserved_mwh_per_year == pytest.approx(0, abs=1e-3)
    loadings = [confirmed(net, study, result, row)[1] for row in range(len(result.schedules.scenario))]
    assert max(loadings) == pytest.approx(result.with_storage.max_loading_percent, abs=1e-3)
    assert pp.to_json(net) == before


def test_both_engines_agree_behind_transformers(planned):
    _, study, result = planned
    conic = essplan.plan(study, engine="conic")
    assert conic.block2.objective == pytest.approx(result.block2.objective, rel=3e-4)


def test_the_copy_stands_at_the_chosen_step_and_takes_a_saved_result(planned, tmp_path):
    net, study, result = planned
    essplan.save_result(result, tmp_path / "out")
    schedules = result.schedules
    loaded = essplan.load_result(tmp_path / "out")
    copy = to_pandapower(net, study, loaded, scenario=schedules.scenario[1], time="16:00")
    pp.runpp(copy, numba=False)
    assert 1000 * copy.res_ext_grid.p_mw.sum() == pytest.approx(schedules.connection_kw[1, 4], abs=0.01)
    stored_kwh = 10 * copy.storage.soc_percent * copy.storage.max_e_mwh
    assert stored_kwh.to_numpy() == pytest.approx(schedules.energy_kwh[1, 3], abs=0.01)


def test_unserved_load_and_a_slack_bus_further_down_are_exported(planned):
    net = deepcopy(planned[0])
    pp.create_gen(net, 5, 0.01)
    settings = {"slack_bus": "mill", "slack_voltage_pu": 1.01, "out_of_service": ["gen 0"]}
    grid = essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1, **settings)
    study = study_of(grid, ["village"])
    result = essplan.plan(study)
    assert result.with_storage.unserved_mwh_per_year > 1
    worst = max(result.schedules.unserved, key=lambda entry: entry.p_kw)
    assert confirmed(net, study, result, result.schedules.scenario.index(worst.scenario))[1] > 99


def test_the_copy_has_the_switches_as_the_study_set_them(planned):
    net = deepcopy(planned[0])
    tie = pp.create_line(net, 1, 3, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    pp.create_switches(net, [3, 2], [tie, 1], "l", closed=[False, True])
    settings = {"close": [f"line {tie}"], "open": ["switch 1"], "min_voltage_pu": 0.9, "max_voltage_pu": 1.1}
    study = study_of(essplan.from_pandapower(net, **settings), ["street"])
    result = essplan.plan(study)
    assert to_pandapower(net, study, result).switch.closed.tolist() == [True, False]
    confirmed(net, study, result, 0)


def test_what_does_not_belong_together_is_refused(planned):
    net, study, result = planned
    with pytest.raises(InputError, match="time cannot be '17:00'"):
        to_pandapower(net, study, result, time="17:00")
    with pytest.raises(InputError, match="Give the study that was planned"):
        to_pandapower(net, replace(study, uncertainty=replace(study.uncertainty, seed=1)), result)
    other = deepcopy(net)
    other.line = other.line.drop(1)
    with pytest.raises(InputError, match="The net has no 'line 1' in service"):
        to_pandapower(other, study, result)


def test_a_plan_on_cineldi_is_confirmed(shared):
    net = cineldi_net(shared)
    study = study_of(essplan.from_pandapower(net, min_voltage_pu=0.97), [5, 47, 96])
    result = essplan.plan(study)
    assert result.status == "optimal"
    assert result.without_storage.min_voltage_pu < 0.969
    confirmed(net, study, result, result.schedules.connection_without_storage_kw.max(axis=1).argmax())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "candidates"), [("1-MV-rural--0-sw", [2, 15, 68]), ("1-LV-rural1--0-sw", [4, 5, 11])]
)
def test_a_plan_on_a_year_of_simbench_is_confirmed(code, candidates, tmp_path):
    (tmp_path / "study.toml").write_text(
        f'[grid]\nsimbench = "{code}"\n[prosumption]\nhistory = "simbench"\n{OFFER}'
    )
    changes = {"storage.candidates": candidates, "history.step_minutes": 60, "reduction.count": 6}
    study = essplan.load_study(tmp_path, changes)
    result = essplan.plan(study)
    assert result.status == "optimal"
    assert result.block2.storage
    drawn = result.schedules.connection_without_storage_kw
    for row in (drawn.min(axis=1).argmin(), drawn.max(axis=1).argmax()):
        confirmed(simbench_net(code), study, result, row)


OFFERS = {
    "more in parallel": {"line_cost_per_km": 6e4, "transformer_cost_per_mva": 6e4},
    "own options": {
        "options": [
            essplan.Upgrade("transformer", "village", "street", 0.002, 0.012, 0, 1200, 2e4),
            essplan.Upgrade("cable", "mill", "station", 0.3, 0.35, 250, 420, 9e4),
        ]
    },
}


@pytest.mark.parametrize("offer", OFFERS)
def test_pandapower_solves_the_options_as_they_were_planned(offer):
    net = small_net()
    net.trafo.loc[1, ["tap_pos", "parallel", "df"]] = 2, 2, 0.9
    pp.create_line(net, 1, 2, 3.5, "NA2XS2Y 1x185 RM/25 12/20 kV")
    grid = essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1)
    options = options_on_offer(grid, essplan.Reinforcement(**OFFERS[offer]))
    options = [option for option in options if option.added != 1]
    build_options(net, options, int)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    built = reinforced(grid, options)
    flow = own_flow(built)
    assert flow.connection_kw.item() == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), abs=1e-4)
    assert abs(flow.connection_kw - own_flow(grid).connection_kw) > 0.1
    assert voltages(built, flow, net.bus.index) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    loadings = flow.max_loading_percent[built.network.nodes(["street", "mill"])]
    found = net.res_trafo.loading_percent[1], net.res_line.loading_percent[[0, 3]].max()
    assert loadings == pytest.approx(found, abs=0.03)  # Unlike lines share their charging unevenly.


def test_each_year_is_exported_with_what_stands_then():
    """The line is full from year 5, and the transformer from year 10."""
    net = pp.create_empty_network()
    high, low, end = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, low, end, 0.1, "NAYY 4x150 SE")
    pp.create_load(net, end, 0.14)
    larger = essplan.Upgrade("larger", high, low, 0.0025, 0.015, 0, 630 / 0.4 / 3**0.5, 12_000)
    grid = essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1)
    p_kw = np.array([[[60.0], [140.0]]])
    study = replace(
        study_of(grid, [end], cost_per_kwh=1e4),
        model="one_cost",
        prosumption=essplan.Scenarios(p_kw, 0.1 * p_kw, [end], ["any"], [1]),
        uncertainty=None,
        reduction=None,
        economics=essplan.Economics(
            years=15, discount_rate=0.05, imbalance_per_mwh=20, losses_per_mwh=20, unserved_per_mwh=1e4
        ),
        growth=essplan.Growth(load_per_year=0.05),
        reinforcement=essplan.Reinforcement(options=[larger], line_cost_per_km=60_000),
    )
    result = essplan.plan(study)
    for year, lines, mva, days in zip(
        (0, 7, 14), (1, 2, 2), (0.25, 0.25, 0.63), result.stage_schedules, strict=True
    ):
        copy = to_pandapower(net, study, result, time="12:00", year=year)
        pp.runpp(copy, numba=False, tolerance_mva=1e-9)
        assert copy.line.parallel[copy.line.in_service].sum() == lines
        assert copy.trafo.sn_mva[copy.trafo.in_service].sum() == pytest.approx(mva)
        assert 1000 * copy.res_ext_grid.p_mw.sum() == pytest.approx(days.connection_kw[0, 1], abs=1e-3)
        assert max(copy.res_line.loading_percent.max(), copy.res_trafo.loading_percent.max()) < 100
