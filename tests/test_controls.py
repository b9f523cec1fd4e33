"""Taps, regulators, margins, the voltage above and the inverters: their values, and their errors."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_history import made_up
from random_controls import controlled_case
from small_study import AS_FORECAST, P_KW, UNCERTAINTY, small_scenarios, small_study, write_study

import essplan
from essplan import Grid, InputError, Inverters, Line, Regulator, TapChanger, Transformer
from essplan.cli.description import description
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import UnservedLoad, solve_power_flow, squared_voltages, to_per_unit
from essplan.scenarios.growth import days_in_year, grown
from essplan.scenarios.prepare import fresh_scenarios, prepare_scenarios

LIMITS = {"slack_bus": "1", "min_voltage_pu": 0.95, "max_voltage_pu": 1.05}
REGULATOR = {"set_point_pu": 1.0, "range_pu": 0.05, "band_pu": 0.02}
CHANGER = TapChanger(step_percent=2.5, lowest=-2, highest=2)
MADE_KW = np.broadcast_to(np.array([[0, 0], [0, 100], [0, 500], [0, 50.0]]), P_KW.shape)
ONE_COST = {"model": "one_cost"}


def chain(*taps, **settings):
    lines = [Line(bus, bus + 1, 0.5, 0.3, 0, 200, **tap) for bus, tap in enumerate(taps, 1)]
    return Grid(lines=lines, nominal_kv=11, **(LIMITS | settings))


def substation(*units, **settings):
    rating = {"rated_kva": 4000, "hv_kv": 33, "lv_kv": 11, "vk_percent": 6, "vkr_percent": 1}
    transformers = [Transformer(1, 2, **(rating | unit), name=f"T{at}") for at, unit in enumerate(units)]
    lines, kv = [Line(2, 3, 0.5, 0.3, 0, 200)], {"1": 33, "default": 11}
    return Grid(lines=lines, transformers=transformers, nominal_kv=kv, **(LIMITS | settings))


def flow_of(grid, *p_kw, **given):
    p_kw = np.array(p_kw, float)[None, :, None]
    return essplan.power_flow(grid, p_kw, 0 * p_kw, [grid.buses[-1]], voltages=True, **given)


def controlled_study(**changes):
    return small_study(**(ONE_COST | {"prosumption": small_scenarios(generation_kw=MADE_KW)} | changes))


def test_a_fixed_tap_sits_at_the_end_away_from_the_slack_bus():
    plain, tapped = flow_of(chain({}), 1000), chain({"ratio": 0.975})
    turned = replace(tapped, lines=[replace(tapped.lines[0], from_bus="2", to_bus="1")])
    for grid in (tapped, turned):
        flow = flow_of(grid, 1000)
        assert flow.voltage_pu[0, 0, 1] == pytest.approx(0.975 * plain.voltage_pu[0, 0, 1])
        assert flow.max_loading_percent == pytest.approx(plain.max_loading_percent)


def test_a_regulator_holds_its_set_point_until_its_range_ends():
    loads = -20000, 0, 5000, 20000
    plain, held = (flow_of(chain(tap), *loads).voltage_pu[0, :, 1] for tap in ({}, REGULATOR))
    assert held == pytest.approx([0.95 * plain[0], 1, 1, 1.05 * plain[3]])


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_regulators_positions_are_those_of_its_tap_changer(side):
    changer = replace(CHANGER, side=side, position=1)
    grid = substation({"tap_changer": changer, "regulator": Regulator(1.0)})
    (unit,) = substation({"tap_changer": changer}).transformers
    fixed = [replace(grid, transformers=[unit.at_tap(at)]).network.voltage_scale[1] for at in range(-2, 3)]
    assert grid.network.tap_ratios(1) * grid.network.voltage_scale[1] == pytest.approx(sorted(fixed))
    assert grid.network.band_pu[1] == 0.025


def test_parallel_units_move_together():
    regulated = {"tap_changer": CHANGER, "regulator": Regulator(1.02)}
    pair = flow_of(substation(regulated, {"tap_changer": CHANGER}), 500, 6000)
    whole = flow_of(substation(regulated | {"rated_kva": 8000}), 500, 6000)
    assert pair.voltage_pu == pytest.approx(whole.voltage_pu)
    assert pair.max_loading_percent == pytest.approx(whole.max_loading_percent)


def test_the_nearest_dead_band_narrows_the_limits_and_an_edit_moves_them():
    network = chain({}, REGULATOR, {"ratio": 1.02}, REGULATOR | {"band_pu": 0.01}, {}).network
    half = np.array([0, 0.01, 0.01, 0.005, 0.005])
    assert network.kept_limits_pu[:, 1:] == pytest.approx(np.array([0.95 + half, 1.05 - half]))
    assert (np.sqrt(network.v_max) * network.voltage_scale)[1:] == pytest.approx(1.05)
    edited = replace(network, band_pu=2 * network.band_pu)
    assert edited.kept_limits_pu[0, 1:] == pytest.approx(0.95 + 2 * half)


@pytest.mark.parametrize(
    ("margins", "out", "back"),
    [
        (50, [0.5, 0.5], [0.5, 0.5]),
        ({"out": 60}, [0.6, 0.6], [1, 1]),
        ({"transformer": 120, "line": {"out": 50, "back": 90}}, [1.2, 0.5], [1.2, 0.9]),
        ({"default": 80, "line": 70, "line 2-3": {"back": 40}}, [0.8, 0.7], [0.8, 0.4]),
    ],
)
def test_margins_go_by_branch_kind_and_direction(margins, out, back):
    for p_kw, shares in ((2000, out), (-2000, back)):
        plain = flow_of(substation({}), p_kw).max_loading_percent[1:]
        loading = flow_of(substation({}, max_loading_percent=margins), p_kw).max_loading_percent[1:]
        assert loading == pytest.approx(plain / shares)


def test_the_voltage_above_follows_the_total_and_stays_beyond_it():
    grid = chain({}, {}, slack_voltage_pu={"high_load": 0.97, "low_load": 1.04})
    assert flow_of(grid, -100, 100, 300).voltage_pu[0, :, 0] == pytest.approx([1.04, 1.005, 0.97])
    study = controlled_study(grid=grid)
    controls = LocalControls.of(study, study.prosumption)
    assert controls.injections(small_scenarios(p_kw=100 * P_KW)).slack_pu == pytest.approx(0.97)
    assert study.settings()["grid"]["slack_voltage_pu"] == {"high_load": 0.97, "low_load": 1.04}
    assert flow_of(grid, 0, 9, slack_voltage_pu=[[1.01, 0.99]]).voltage_pu[0, :, 0] == pytest.approx(
        [1.01, 0.99]
    )


def test_generation_is_clipped_before_the_rules_read_it():
    study = controlled_study(inverters=Inverters(control="cos_phi", power_factor=0.8, max_share=0.75))
    drawn = LocalControls.of(study, study.prosumption).injections(study.prosumption)
    assert (drawn.p_kw - P_KW)[0, :, 1] == pytest.approx([0, 0, 125, 0])
    assert drawn.inverters.fixed_kvar[0, :, 0] == pytest.approx([0, 0, 375 * np.tan(np.arccos(0.9)), 0])
    assert drawn.q_kvar is study.prosumption.q_kvar


@pytest.mark.parametrize(("rated_kw", "clipped_kw"), [(None, 0), (600, 400)])
def test_only_a_given_rating_clips_an_unseen_day(rated_kw, clipped_kw):
    study = controlled_study(inverters=Inverters(control="volt_var", rated_kw=rated_kw))
    drawn = LocalControls.of(study, study.prosumption).injections(small_scenarios(generation_kw=2 * MADE_KW))
    assert (drawn.p_kw - P_KW).max() == clipped_kw


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("strength", "curve"), [(10, (0.93, 0.97, 1.03, 1.07)), (2, (0.99, 1, 1, 1.01))])
def test_strong_volt_var_settles_on_its_curve(seed, strength, curve):
    network, drawn = controlled_case(seed, nodes=20, strength=strength)
    inverters = replace(drawn.inverters, curve_pu=curve)
    drawn = replace(drawn, inverters=inverters)
    voltage_pu = solve_power_flow(network, drawn, voltages=True).voltage_pu
    absorbed = inverters.fixed_kvar + inverters.volt_var_kvar * np.interp(voltage_pu, curve, [-1, 0, 0, 1])
    as_load = replace(drawn, q_kvar=drawn.q_kvar + absorbed, inverters=None)
    assert np.abs(solve_power_flow(network, as_load, voltages=True).voltage_pu - voltage_pu).max() < 1e-7
    assert np.abs(to_per_unit(network, squared_voltages(network, drawn)) - voltage_pu).max() < 1e-6


def test_the_bits_do_not_depend_on_the_workers():
    network, drawn = controlled_case(1, steps=3000)
    one, three = (solve_power_flow(network, drawn, workers=n, voltages=True).voltage_pu for n in (1, 3))
    assert np.array_equal(one, three)


def test_a_subset_of_snapshots_keeps_all_that_they_draw():
    network, drawn = controlled_case(2)
    at = np.array([[0, 0, 0], [7, 2, 7], [3, 4, 5]], dtype=np.int32)
    cut = UnservedLoad(scenario=at[0], step=at[1], node=at[2], p_kw=np.arange(5.0, 8), q_kvar=np.ones(3))
    drawn = replace(drawn, unserved=cut, storage=replace(drawn, p_kw=-0.1 * drawn.p_kw))
    whole = solve_power_flow(network, drawn).connection_kw
    steps = [7, 0, 2, 7]
    assert solve_power_flow(network, drawn.take(steps)).connection_kw == pytest.approx(whole[:, steps])
    assert solve_power_flow(network, drawn.days([0, 0])).connection_kw == pytest.approx(whole[[0, 0]])


def test_drawn_days_carry_generation_only_where_it_is_needed(tmp_path):
    keys = AS_FORECAST | ONE_COST | {"prosumption.scenarios": None, "reduction.count": 8}
    keys["uncertainty"] = UNCERTAINTY | {"load_sigma": 0, "scenarios": 200}
    plain = essplan.load_study(write_study(tmp_path), keys)
    study = essplan.load_study(tmp_path, keys | {"inverters.control": "cos_phi"})
    sets, without = prepare_scenarios(study), prepare_scenarios(plain)
    assert without.full.generation_kw is None
    assert np.array_equal(sets.planning.p_kw, without.planning.p_kw)
    for days in (sets.full, sets.planning, *fresh_scenarios(study)):
        assert np.ptp(days.generation_kw[:, 2]) > 100
        assert np.abs((days.p_kw + days.generation_kw)[..., 0] - [400, 600, 500, 900]).max() < 1e-6


@pytest.mark.parametrize("has_forecast", [True, False])
def test_a_history_gives_its_generation_and_its_voltage_through_growth(has_forecast):
    given = made_up(40, steps=4, pv_sigma=0.1)
    if not has_forecast:
        del given["forecast_p_kw"]
    measured = np.random.default_rng(0).uniform(0.99, 1.01, (40, 4))
    measured[30, 1] = np.nan
    history = essplan.history_from_days(**given, slack_voltage_pu=measured)
    growth, inverters = essplan.Growth(generation_per_year=0.1), Inverters(max_share=0.7)
    study = controlled_study(prosumption=history, days_per_year={}, growth=growth, inverters=inverters)
    later = grown(study, 2)
    full = prepare_scenarios(later).full
    for days in (full, days_in_year(study, growth, 2, 1), *fresh_scenarios(later)):
        rows = [list(map(str, given["dates"])).index(name) for name in days.name]
        assert days.generation_kw[..., 1] == pytest.approx(1.21 * given["p_kw"][rows, :, 2])
        assert np.array_equal(LocalControls.of(later, full).injections(days).slack_pu, measured[rows])
    only_loads = given | {key: given[key][..., :2] for key in given if key.endswith("p_kw")}
    loads = essplan.history_from_days(**only_loads | {"bus": [2, 3], "kind": None}, slack_voltage_pu=measured)
    load_kw = {
        name: kw
        for part in (loads, loads.held_out)
        for name, kw in zip(part.name, part.forecast_p_kw, strict=True)
    }
    expected = np.array([load_kw[name] for name in full.name])
    assert full.forecast_p_kw + full.forecast_generation_kw == pytest.approx(expected)


@pytest.mark.parametrize("name", ["days.csv", "days.npz"])
def test_generation_and_the_measured_voltage_are_saved_and_read(tmp_path, name):
    days = small_scenarios(generation_kw=MADE_KW, slack_voltage_pu=1 + np.arange(8).reshape(2, 4) / 100)
    essplan.save_scenarios(days, tmp_path / name)
    read = essplan.load_study(write_study(tmp_path), ONE_COST | {"prosumption.scenarios": name}).prosumption
    assert np.array_equal(read.generation_kw, days.generation_kw)
    assert np.array_equal(read.slack_voltage_pu, days.slack_voltage_pu)


def test_the_two_block_model_reads_a_regulator_as_a_fixed_tap():
    study = small_study(grid=chain(REGULATOR | {"set_point_pu": 1.02}, {}))
    assert not study.grid.network.has_controls
    assert [(w.code, w.element) for w in study.warnings if "fixed tap" in w] == [
        ("regulator_held", "line 1-2")
    ]
    again = replace(study, **ONE_COST)
    assert again.grid.network.regulated.tolist() == [1]
    assert "line 1-2 holds bus 2 at 1.02 pu" in description(again)
    assert not any("fixed tap" in warning for warning in again.warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"grid": chain({}, {}, slack_voltage_pu={"high_load": 0.97, "low_load": 1.04})},
        {"grid": chain({}, {}, max_loading_percent=60)},
        {"inverters": Inverters(control="cos_phi")},
        {"prosumption": small_scenarios(slack_voltage_pu=np.ones((2, 4)))},
    ],
)
def test_the_two_block_model_refuses_the_other_controls(changes):
    with pytest.raises(InputError, match="not part of the two-block model"):
        small_study(**changes)


def regulating(*regulators, **unit):
    return substation(*({"tap_changer": CHANGER, "regulator": one} | unit for one in regulators))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (
            chain(REGULATOR | {"set_point_pu": 1.06}, {}),
            "line 1-2 has a set point of 1.06 pu, outside bus 2's",
        ),
        (chain({"set_point_pu": 1.04, "range_pu": 0.01}, {}), "outside its range.* 0.99 to 1.01 pu"),
        (chain(REGULATOR | {"band_pu": 0.1}, {}), "dead band of 0.1 pu, which leaves no room"),
        (chain(REGULATOR, {}, min_voltage_pu={"default": 0.9, "3": 1.04}), "no room between bus 3's"),
        (chain(REGULATOR | {"set_point_pu": 1.045}, {}), "dead band of 1.035 to 1.055 pu"),
        (regulating(Regulator(1.0), Regulator(1.02)), "T0 and T1 fight over bus 2"),
        (regulating(Regulator(1.0, holds="hv")), "can hold only bus 2"),
        (regulating(Regulator(1.0), vkr_percent=0, iron_loss_kw=9, i0_percent=1), "no winding resistance"),
    ],
)
def test_a_regulator_that_cannot_work_is_refused_where_it_would_regulate(grid, message):
    with pytest.raises(InputError, match=message):
        controlled_study(grid=grid)
    with pytest.raises(InputError, match=message):
        flow_of(grid, 100)
    assert not small_study(grid=grid).grid.network.has_controls


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: chain({"band_pu": 0.02}), "band_pu has no effect without set_point_pu"),
        (lambda: chain({"set_point_pu": 1}), "needs range_pu"),
        (lambda: chain(REGULATOR | {"range_pu": 10}), "line 1-2: range_pu must be"),
        (lambda: chain(REGULATOR | {"ratio": 1.02}), "not both"),
        (lambda: chain({"ratio": 97.5}), "It is a ratio"),
        (lambda: chain({}, slack_voltage_pu={"high_load": 1}), "high_load and low_load"),
        (lambda: chain({}, max_loading_percent=0.6), "write 60"),
        (lambda: chain({}, max_loading_percent={"line": {"up": 60}}), "direction"),
        (lambda: flow_of(chain({}, max_loading_percent={"lines": 60}), 1), "Did you mean 'line'"),
        (lambda: substation({"regulator": Regulator(1.0)}), "T0 has no tap changer"),
        (lambda: substation({"tap_changer": CHANGER, "hv_tap": 1.025}), "position gives 1"),
        (lambda: substation({"tap_changer": CHANGER}).transformers[0].at_tap(3), "at most 2"),
        (lambda: Inverters(control={"3": "voltvar"}), "Did you mean 'volt_var'"),
        (lambda: Inverters(max_share=70), "write 0.7"),
        (lambda: Inverters(volt_var_pu=(0.97, 0.93, 1.03, 1.07)), "four rising"),
        (lambda: Inverters(volt_var_pu=(0.97, 0.97, 1.03, 1.07)), "would not settle"),
        (lambda: small_study(**ONE_COST, inverters=Inverters(control="cos_phi")), "only net power"),
        (lambda: controlled_study(inverters=Inverters(rated_kw={"2": 5})), "that bus has no generation"),
        (lambda: controlled_study(inverters=Inverters(rated_kw={"9": 5})), "grid does not have"),
        (lambda: small_scenarios(generation_kw=-MADE_KW), "generation_kw is -500 at bus 3"),
        (lambda: small_scenarios(slack_voltage_pu=np.full((2, 4), 230)), "in per unit"),
        (lambda: flow_of(chain({}), 1, inverters=Inverters()), "only together"),
    ],
)
def test_bad_input_gets_a_clear_error(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_volt_var_that_does_not_settle_is_refused():
    """On a line with no reactance, absorbing more only collapses the voltage of the loads."""
    grid = Grid(lines=[Line(1, 2, 5, 0)], nominal_kv=11, slack_voltage_pu=1.04, **LIMITS)
    inverters = Inverters(control="volt_var", power_factor=0.3, volt_var_pu=(0.5, 0.51, 0.51, 0.52))
    with pytest.raises(InputError, match="Volt-var does not settle in the power flow at 12:00"):
        flow_of(grid, 0, 100, inverters=inverters, generation_kw=np.array([[[0], [1e5]]]))


def test_the_summary_says_where_a_dead_band_or_a_margin_has_moved_a_limit():
    grid = chain(REGULATOR | {"set_point_pu": 1.039}, {}, max_loading_percent=90)
    result = essplan.evaluate(controlled_study(grid=grid), [])
    assert (result.first_breach.place, result.first_breach.allowed) == ("bus 3", pytest.approx(1.04))
    assert result.grid.upper_limit_pu[2] == pytest.approx(1.05)
    text = " ".join(str(result).split())
    assert "The limit of 1.04 pu is the bus's own 1.05 pu, narrowed" in text
    assert "planning margin" in text
