"""The one-cost replay over many days: their order, the charge at midnight, reliefs, taps and futures."""

from dataclasses import replace
from math import sqrt

import numba
import numpy as np
import pytest
from made_up_history import dates
from small_study import small_study
from test_observed_days import one_line_study, sunny_history
from test_replay_priced import NO_COST, YEARS, lossless_study, run, scenarios, stage_plan

import essplan
from essplan import Contract, DatedPrices, FlexibilityOffer, InputError, Scenarios
from essplan.model.figures import COST_TERMS
from essplan.powerflow.flows import Injections, solve_power_flow
from essplan.scenarios.near_limits import DailyExtremes
from essplan.validation import own_controller
from essplan.validation.replay import replay


def named(p_kw):
    return scenarios(p_kw, names=[str(day) for day in dates(len(p_kw))])


def test_a_history_runs_in_calendar_order_and_each_kwh_has_its_own_days_price():
    """It is long enough to be run in pieces, and is handed over in another order."""
    count, seen = 70, []
    days = named(np.full((count, 24), 500.0))
    price = np.random.default_rng(0).uniform(-20, 200, (count, 24))
    study = lossless_study(days, energy_prices=DatedPrices(dates(count), price))

    def trickle(now):
        seen.append((now.energy_kwh[0, 0], now.price_per_mwh[0, now.step]))
        return np.full((1, 1), -0.1)

    backwards = replace(days, name=days.name[::-1])
    found, _ = run(study, backwards, [500] * 24, controller=trickle)
    assert np.array(seen) == pytest.approx(np.c_[250 - 0.1 * np.arange(24 * count), price.ravel()])
    settled = 0.1 * 24 * count * price[-1].max()
    assert found.energy_cost == pytest.approx(YEARS * 365 / count * (settled - 0.1 * price.sum()) / 1000)
    assert found.days == found.planned_on.days == count and found.unseen is None


def test_a_whole_history_curtails_what_its_days_demand():
    history = sunny_history()
    study = one_line_study(history, model="one_cost")
    study = replace(study, economics=replace(study.economics, imbalance_per_mwh=0, curtailment_per_mwh=100))
    result = essplan.evaluate(study, [])
    export_kw = -np.concatenate([history.p_kw, history.held_out.p_kw])
    most_kw = 1000 * (1 + 1000 * 10 / 121e3)  # at the rating, with the line's losses
    due = np.maximum(export_kw - most_kw, 0).mean() * 8.76
    found = result.validation
    assert due > 1 and found.curtailed_mwh_per_year == pytest.approx(due, rel=1e-3)
    assert result.with_storage.curtailed_mwh_per_year == pytest.approx(due, rel=5e-3)
    assert found.days == 140 == found.unseen.days + found.planned_on.days
    assert found.unseen.curtailed_mwh_per_day == 0
    assert found.planned_on.curtailed_mwh_per_day * found.planned_on.days == pytest.approx(
        due * 140 / 365, rel=1e-3
    )


def test_a_history_is_replayed_with_no_day_held_out_and_is_never_thinned():
    study = one_line_study(
        sunny_history(held_out_share=0), model="one_cost", validation=essplan.Validation(scenarios=5)
    )
    result = essplan.evaluate(study, [])
    assert result.validation.days == 140 and result.validation.unseen is None
    assert any(warning.element == "validation.scenarios" for warning in result.warnings)


def test_a_contract_serves_up_to_its_kw_and_then_load_is_shed():
    days = scenarios([[700, 620, 100, 100]])
    offer = FlexibilityOffer(bus="b", max_kw=80, price_per_mwh=250, fee_per_kw_year=20)
    study = replace(lossless_study(days, limit_kva=600), flexibility=[offer])
    found, _ = run(study, days, [600, 600, 100, 100], (), contracts=[Contract("b", 70)])
    a_year = 365 * 6 / 1000
    assert found.turned_down_mwh_per_year == pytest.approx(90 * a_year, rel=1e-3)
    assert found.unserved_mwh_per_year == pytest.approx(30 * a_year, rel=1e-3)
    assert found.flexibility_cost == pytest.approx(YEARS * (250 * 90 * a_year + 20 * 70), rel=1e-3)


@pytest.mark.parametrize(
    ("prices", "cost", "worst"), [((900, 400), 60 * 0.4 + 40 * 0.9, 100), (("never", 400), 24, 108)]
)
def test_the_cheapest_bus_is_shed_first_and_a_forbidden_one_never(prices, cost, worst):
    lines = [
        essplan.Line("a", "b", 1e-9, 0.0, max_a=500 / (20 * sqrt(3))),
        essplan.Line("b", "c", 1e-9, 0.0, max_a=99),
    ]
    grid = essplan.Grid(lines=lines, nominal_kv=20, slack_bus="a", min_voltage_pu=0.9, max_voltage_pu=1.1)
    p_kw = np.array([[[540.0, 60.0]]])
    days = Scenarios(p_kw, 0 * p_kw, ["b", "c"], ["all"], [1])
    study = lossless_study(scenarios([[1]]), imbalance_per_mwh=0)
    economics = replace(study.economics, unserved_per_mwh=dict(zip("bc", prices, strict=True), default=1e4))
    found, _ = run(replace(study, grid=grid, prosumption=days, economics=economics), days, [500], ())
    assert found.unserved_cost == pytest.approx(YEARS * 8760 * cost, rel=1e-3)
    assert found.max_loading_percent == pytest.approx(worst, abs=0.01)
    assert bool(found.violations) == (worst > 100)


def test_each_future_counts_with_its_probability():
    low, high = scenarios([[510]] * 2), scenarios([[550]] * 2)
    stages = [
        stage_plan(
            lossless_study(days),
            days,
            [500],
            (),
            future=name,
            future_probability=chance,
            year=start,
            end_year=end,
        )
        for name, chance, spans in (("low", 0.7, [(low, 0, 10)]), ("high", 0.3, [(low, 0, 4), (high, 4, 10)]))
        for days, start, end in spans
    ]
    found, _ = replay(stages, NO_COST)
    error_kw = 0.7 * 10 + 0.3 * (0.4 * 10 + 0.6 * 50)
    assert found.dispatch_error_mwh_per_year == pytest.approx(8.76 * error_kw)
    assert found.imbalance_cost == pytest.approx(YEARS * 700 * 8.76 * error_kw)
    assert (found.days, found.peak_kw) == pytest.approx((2, 550))


@pytest.mark.parametrize("is_history", [True, False])
def test_a_tap_moves_in_whole_steps_once_the_voltage_leaves_its_band(is_history):
    """With no impedance, the voltage is that above times the ratio, in steps of the band of 0.02."""
    count = 40 if is_history else 1
    above = 1 + np.random.default_rng(2).uniform(-0.045, 0.045, (count, 24))
    above[0, 0] = 1.0
    line = essplan.Line("a", "b", 1e-9, 0.0, max_a=99, set_point_pu=1.0, range_pu=0.1, band_pu=0.02)
    grid = essplan.Grid(
        lines=[line], nominal_kv=20, slack_bus="a", min_voltage_pu=0.985, max_voltage_pu=1.015
    )
    days = replace((named if is_history else scenarios)(np.full((count, 24), 100.0)), slack_voltage_pu=above)
    found, _ = run(replace(lossless_study(days), grid=grid), days, [100] * 24, ())

    position, operations, voltages = 0, 0, []
    for pu in above.ravel():
        if abs(pu * (1 + 0.02 * position) - 1) > 0.01:
            nearest = min(range(-5, 6), key=lambda other, pu=pu: abs(pu * (1 + 0.02 * other) - 1))
            inside = [other for other in range(-5, 6) if abs(pu * (1 + 0.02 * other) - 1) <= 0.01]
            target = min(inside or [nearest], key=lambda other, now=position: abs(other - now))
            operations, position = operations + abs(target - position), target
        voltages.append(pu * (1 + 0.02 * position))
    assert list(found.tap_operations_per_year.values()) == pytest.approx([operations * 365 / count])
    assert max(voltages) > 1.006 and not found.violations  # past the limit that a plan keeps, of 1.005


def test_the_replay_follows_the_inverters_rules():
    p_kw = -np.array([[0.0, 300, 900, 500]])[:, :, None]
    days = Scenarios(p_kw, 0 * p_kw, ["3"], ["all"], [1], generation_kw=-p_kw)
    study = one_line_study(sunny_history(), model="one_cost")
    inverters = essplan.Inverters(control="cos_phi", max_share=0.8)
    study = replace(study, prosumption=days, days_per_year={"all": 365}, inverters=inverters)
    found, _ = run(study, days, [0] * 4, ())
    made_kw = np.array([0, 300, 720, 500])
    kva = made_kw / (1 - 0.2 * np.clip(made_kw / 900 - 0.5, 0, 1))
    voltage2 = np.ones(4)
    for _ in range(50):
        voltage2 = 1 + 2 * made_kw * 10 / 121e3 - (kva * 10 / 121e3) ** 2 / voltage2
    assert found.losses_mwh_per_year == pytest.approx(8.76 * np.mean(kva**2 * 10 / 121e3 / voltage2))


def follow(seen):
    kw = 0.5 * seen.error_kw + 0.01 * seen.past_error_kw.sum(axis=1) - 0.01 * seen.price_per_mwh[:, seen.step]
    kw += (seen.day_type == "all") + seen.voltage_pu[:, seen.battery_bus[0]] + seen.plan_kw[:, 0] / 500
    if seen.energy_kwh[0, 0] > 449:
        raise ValueError("full")
    return kw.reshape((-1, 1)), 0.1 * seen.max_p_kw - 0.1 * seen.max_q_kvar + seen.loading_percent[:, 1:]


@pytest.mark.slow
def test_a_numba_controller_is_called_by_the_core_and_gives_what_python_gives(monkeypatch):
    days = scenarios(np.random.default_rng(3).normal(500, 10, (300, 12)))
    study, compiled = lossless_study(days), numba.njit(follow)
    in_python = run(study, days, [500] * 12, controller=follow)[0]
    with pytest.raises(ValueError, match="full"):
        run(study, days, [900] * 12, controller=compiled)
    monkeypatch.delattr(own_controller.OwnController, "__call__")
    found = replay([stage_plan(study, days, [500] * 12)], NO_COST, controller=compiled, workers=2)[0]
    assert found.discharged_mwh_per_year > 1
    for name in ("total_cost", "discharged_mwh_per_year", "max_loading_percent"):
        assert getattr(found, name) == pytest.approx(getattr(in_python, name))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "message"),
    [(lambda seen: seen.error_kw, "the shape"), (lambda seen: np.nan * seen.max_p_kw, "NaN")],
)
def test_a_numba_controllers_bad_answer_is_explained(controller, message):
    days = scenarios([[500]])
    with pytest.raises(InputError, match=message):
        run(lossless_study(days), days, [500], controller=numba.njit(controller))


def test_daily_extremes_are_those_of_each_days_power_flow():
    network = small_study().grid.network
    p_kw = np.random.default_rng(0).normal(0, 900, (11, 5, 2))
    p_kw[3, 2] = 1e7
    days = Injections(p_kw, 0.3 * p_kw, np.array([1, 2], np.int32))
    found, (low, high) = DailyExtremes.of(network, days, 2), network.kept_limits_pu
    for day in range(11):
        flow = solve_power_flow(network, days.days([day]))
        margin = np.minimum(flow.min_voltage_pu - low, high - flow.max_voltage_pu)[1:].min()
        loading = np.inf if day == 3 else flow.max_loading_percent.max()
        expected = (
            loading,
            flow.min_voltage_pu.min(),
            flow.max_voltage_pu.max(),
            margin,
            np.nanmax(flow.connection_kw),
        )
        assert [values[day] for values in vars(found).values()] == pytest.approx(expected, abs=1e-6, rel=1e-6)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))]
)
def test_with_no_uncertainty_the_replay_is_near_the_plan_and_never_under_its_bound(seed):
    random = np.random.default_rng(seed)
    load_kw = 500 + 350 * np.sin(np.linspace(0, 2 * np.pi, 24) + random.uniform(0, 6))
    forecast = essplan.Forecast(load_kw[None, :, None], np.zeros((1, 24, 1)), ["3"], ["load"], ["all"])
    certain = essplan.Uncertainty(
        load_sigma=0, pv_sigma=0, bus_correlation=0, correlation_hours=1, scenarios=1
    )
    study = one_line_study(sunny_history(), model="one_cost", validation=essplan.Validation(scenarios=14))
    terms = {"round_trip_efficiency": random.choice([0.75, 1]), "initial_soe": random.choice([0.1, 0.5, 0.9])}
    prices = {
        "imbalance_per_mwh": random.choice([0, 20, 700]),
        "energy_prices": {"all": random.uniform(-40, 260, 24)},
    }
    result = essplan.plan(
        replace(
            study,
            prosumption=forecast,
            days_per_year={"all": 365},
            uncertainty=certain,
            storage=replace(study.storage, cost_per_site=0, cost_per_kva=30, cost_per_kwh=60, **terms),
            economics=replace(study.economics, **prices),
        )
    )
    claim, found = result.with_storage, result.validation
    scale = sum(abs(getattr(claim, term)) for term in COST_TERMS)
    assert result.storage and not found.violations
    assert result.lower_bound - 1e-4 * scale <= found.total_cost <= claim.total_cost + 0.05 * scale


def test_a_replay_that_gains_from_the_dead_band_says_so():
    line = essplan.Line("1", "3", 10.0, 0.0, max_a=99, set_point_pu=1.0, range_pu=0.1, band_pu=0.04)
    lines = [line, essplan.Line("3", "4", 30.0, 0.0, max_a=99)]
    grid = essplan.Grid(lines=lines, nominal_kv=11, slack_bus="1", min_voltage_pu=0.95, max_voltage_pu=1.05)
    p_kw = np.full((14, 2, 2), [150.0, -160.0])
    history = essplan.history_from_days(
        dates(14), p_kw, ["3", "4"], forecast_p_kw=p_kw, day_type=["all"] * 14
    )
    result = essplan.evaluate(
        replace(one_line_study(sunny_history(), model="one_cost"), grid=grid, prosumption=history), []
    )
    assert result.with_storage.curtailed_mwh_per_year > 100 and result.validation.curtailed_mwh_per_year == 0
    assert "replay_uses_dead_band" in [warning.code for warning in result.warnings]


@pytest.mark.slow
@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_transformers_tap_moves_as_pandapowers_does(side):
    import pandapower as pp
    from pandapower.control import DiscreteTapControl

    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high, vm_pu=1.0)
    taps = {"tap_neutral": 0, "tap_min": -6, "tap_max": 6, "tap_pos": 0, "tap_step_percent": 1.0}
    pp.create_transformer_from_parameters(
        net, high, low, 0.4, 20, 0.4, 4, 6, 0, 0, tap_side=side, tap_changer_type="Ratio", **taps
    )
    pp.create_load(net, low, 0)
    DiscreteTapControl(net, 0, 0.992, 1.008)
    grid = essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1)
    p_kw = np.random.default_rng(0).uniform(-350, 350, (2, 12))
    p_kw[0, 0] = 0
    positions, voltages = [], []
    for kw in p_kw.ravel():
        net.load.p_mw = kw / 1000
        pp.runpp(net, run_control=True, numba=False)
        positions.append(net.trafo.tap_pos.iloc[0])
        voltages.append(net.res_bus.vm_pu[low])
    days = replace(named(p_kw), bus=[str(low)])
    study = lossless_study(named(p_kw))
    study = replace(study, grid=grid, prosumption=days, storage=replace(study.storage, candidates=[str(low)]))
    found, _ = run(study, days, [0] * 12, ())
    assert list(found.tap_operations_per_year.values()) == pytest.approx(
        [182.5 * abs(np.diff(positions)).sum()]
    )
    assert (found.min_voltage_pu, found.max_voltage_pu) == pytest.approx(
        (min(voltages), max(voltages)), abs=1e-6
    )
