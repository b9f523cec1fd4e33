"""Options and growth as input: what they make of a grid and its prosumption, and what is refused."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from small_study import AS_FORECAST, ECONOMICS, P_KW, Q_KVAR, small_study, write_study

import essplan
from essplan import Economics, Growth, InputError, Reinforcement, Upgrade
from essplan.assessment.breach import first_breach
from essplan.model.grid.options import reinforced
from essplan.model.horizon import purchase_factor
from essplan.model.offers import options_on_offer
from essplan.model.study import study_options, study_stages
from essplan.scenarios.growth import grown
from essplan.scenarios.prepare import prepare_scenarios
from essplan.sweeps.variants import variants

HEADER = "name,from_bus,to_bus,r_ohm,x_ohm,b_us,max_a,cost\n"
ROWS = "trunk,2,1,0.2,0.2,60,400,70000\nboth,1,2,0.3,0.2,,300,40000\nboth,2,3,0.4,0.3,30,200,25000\n"
ARRAYS = ("r", "x", "b_top", "g_top", "b_bottom", "rating_top", "rating_bottom", "parent", "voltage_scale")


def load(folder, rows=ROWS, **keys):
    (folder / "upgrades.csv").write_text(HEADER + rows)
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    given = {"model": "one_cost", "reinforcement.options": "upgrades.csv"} | keys
    return essplan.load_study(write_study(folder), given)


def assert_same_network(first, second):
    for name in ARRAYS:
        assert getattr(first.network, name) == pytest.approx(getattr(second.network, name), rel=1e-9), name


def test_rows_with_one_name_are_built_together(tmp_path):
    study = load(tmp_path)
    trunk, both = study_options(study)
    assert (trunk.cost, both.cost) == (70000, 65000)
    lines = [essplan.Line(1, 2, 0.3, 0.2, 0, 300), essplan.Line(2, 3, 0.4, 0.3, 30, 200)]
    assert_same_network(reinforced(study.grid, [both]), replace(study.grid, lines=lines))
    with pytest.raises(InputError, match="'trunk' and 'both' both change line 1-2"):
        reinforced(study.grid, [trunk, both])
    assert study.warnings == ()


def test_a_parallel_line_is_a_second_row_in_the_table_of_lines(tmp_path):
    write_study(tmp_path)
    header, row = "from_bus,to_bus,r_ohm,x_ohm,b_us,max_a,length_km\n", "1,2,0.5,0.3,40,200,2.5\n"
    (tmp_path / "lines.csv").write_text(header + row + "3,2,0.8,0.4,20,100,\n")
    keys = {"model": "one_cost", "reinforcement.line_cost_per_km": 1000}
    study = essplan.load_study(tmp_path, keys)
    options = study_options(study)
    assert [(option.name, option.cost) for option in options] == [
        ("line 1-2 +1", 2500),
        ("line 1-2 +2", 5000),
    ]
    (tmp_path / "lines.csv").write_text(header + 3 * row + "3,2,0.8,0.4,20,100,\n")
    assert_same_network(reinforced(study.grid, options[1:]), essplan.load_study(tmp_path).grid)


def test_options_on_a_pandapower_net_equal_the_net_changed_by_hand():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    high, low, end = (pandapower.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV")
    pandapower.create_line(net, low, end, 0.3, "NAYY 4x150 SE", parallel=2)

    def grid():
        return essplan.from_pandapower(net, min_voltage_pu=0.9, max_voltage_pu=1.1)

    today, ohms = grid(), 0.4**2 / 0.63
    larger = Upgrade("larger", 0, 1, 0.01 * ohms, 0.06 * ohms, 0, 630 / 0.4 / 3**0.5, 9000)
    offer = Reinforcement(options=[larger], line_cost_per_km=1000, transformer_cost_per_mva=40000)
    options = {option.name: option for option in options_on_offer(today, offer)}
    costs = {"larger": 9000, "trafo 0 +1": 10000, "trafo 0 +2": 20000, "line 0 +1": 300, "line 0 +2": 600}
    assert {name: option.cost for name, option in options.items()} == pytest.approx(costs)
    net.trafo.loc[0, "parallel"], net.line.loc[0, "parallel"] = 3, 3
    assert_same_network(reinforced(today, [options["trafo 0 +2"], options["line 0 +1"]]), grid())
    net.line.loc[0, "parallel"] = 2
    keys = ["parallel", "sn_mva", "vkr_percent", "vk_percent", "i0_percent"]
    net.trafo.loc[0, keys] = 1, 0.63, 1.0, np.hypot(1, 6), 0.0
    assert_same_network(reinforced(today, [options["larger"]]), grid())


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("a,1,3,1,1,0,300,5\n", {}, r"'a'.*no closed branch joins bus 1 to bus 3.*lead to bus '2'"),
        ("a,1,9,1,1,0,300,5\n", {}, r"'a'.*no bus '9'"),
        ("a,1,2,1,1,0,300,5\na,2,1,1,1,0,300,5\n", {}, "two rows for line 1-2"),
        ("a,1,2,1,1,0,300,5\nA.,2,3,1,1,0,300,5\n", {}, "row 3, column 'name': 'A.' is nearly 'a'"),
        ("a,1,2,1,1,0,300,-5\n", {}, r"upgrades.csv, row 2, option 'a': cost must be at least 0"),
        ("a,1,2,1,1,0,300,\n", {}, r"upgrades.csv, row 2, column 'cost' is empty"),
        (ROWS, {"model": "two_block"}, r'table reinforcement has no effect.*model = "one_cost"'),
        (ROWS, {"reinforcement__line_cost_per_km": 5}, "no line of the grid has a length"),
        (ROWS, {"reinforcement__transformer_cost_per_mva": 5}, "has no transformer"),
        (ROWS, {"reinforcement__max_parallel": 3}, "max_parallel has an effect only with"),
        (ROWS, {"reinforcement__options": []}, "offers nothing"),
        (ROWS, {"reinforcement__options": 4}, "must be a file's name"),
        (ROWS, {"growth__load_per_year": 3}, "not 3. It is a share: write 0.03 for 3%"),
        (ROWS, {"growth__stage_years": [0, 6, 3]}, "has 3 after 6"),
        (ROWS, {"growth__stage_years": [2030, 2035]}, "must begin with 0"),
        (ROWS, {"growth__stage_years": [0, 10]}, "holds 10, but the horizon ends"),
        (ROWS, {"growth__load_per_year": {"2": 0.1}}, "no value for bus 3"),
        (ROWS, {"growth__load_per_year": {"7": 0.1}}, "names bus '7'"),
    ],
)
def test_bad_input(tmp_path, rows, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, rows, **keys)


def test_a_two_block_study_refuses_growth():
    with pytest.raises(InputError, match=r'table growth has no effect.*model = "one_cost"'):
        small_study(growth=Growth(load_per_year=0.01))


def test_a_lower_rating_gets_a_warning(tmp_path):
    (warning,) = load(tmp_path, "thin,1,2,0.4,0.3,0,100,5\n").warnings
    assert "'thin' lowers the rating of line 1-2 from 3,811 to 1,905 kVA" in warning


@pytest.mark.parametrize("from_file", [True, False])
def test_every_key_can_be_swept(tmp_path, from_file):
    study = load(tmp_path, growth__load_per_year=0.01)
    path = tmp_path / "study.toml"
    tables = '[growth]\nload_per_year = 0.01\n[reinforcement]\noptions = "upgrades.csv"\n'
    path.write_text(f'model = "one_cost"\n{path.read_text()}{tables}')
    changed = variants(path if from_file else study)
    for years in (20, 12):
        new = changed(
            {"growth.load_per_year.3": 0.05, "reinforcement.life_years": 40, "economics.years": years}
        )
        assert new.growth.load_per_year == {"default": 0.01, "3": 0.05}
        assert new.reinforcement == replace(study.reinforcement, life_years=40)
        assert [stage.start for stage in study_stages(new)] == list(range(0, years, 5))


def test_a_stage_is_planned_on_its_last_year():
    economics = Economics(**ECONOMICS | {"years": 12.5})
    study = small_study(model="one_cost", growth=Growth(), economics=economics)
    assert [(s.start, s.end, s.last) for s in study_stages(study)] == [(0, 5, 4), (5, 10, 9), (10, 12.5, 12)]


@pytest.mark.parametrize(
    ("life", "factor"),
    [(None, 1.05**-4), (40, 1.05**-4 - 34 / 40 * 1.05**-10), (4, 1.05**-4 + 1.05**-8 - 0.5 * 1.05**-10)],
)
def test_the_present_cost_of_a_later_purchase(life, factor):
    assert purchase_factor(Economics(**ECONOMICS, discount_rate=0.05), 4, life) == pytest.approx(factor)


GROWTH = Growth(load_per_year={"default": 0.1, "3": 0.2}, generation_per_year=0.3)


def test_net_power_grows_by_its_sign():
    study = small_study(model="one_cost", growth=GROWTH)
    factor = np.where(P_KW > 0, [1.1**2, 1.2**2], 1.3**2)
    later = grown(study, 2).prosumption
    assert (later.p_kw, later.q_kvar) == (pytest.approx(P_KW * factor), pytest.approx(Q_KVAR * factor))
    assert "consumption grows as load and export as generation" in study.warnings[0]


def test_a_forecast_grows_by_kind(tmp_path):
    today = essplan.load_study(write_study(tmp_path), AS_FORECAST)
    study = replace(today, model="one_cost", growth=GROWTH)
    assert grown(study, 3).prosumption.p_kw == pytest.approx(today.prosumption.p_kw * [1.1**3, 1.3**3])
    assert study.warnings == ()


def test_a_history_grows_by_kind_with_its_forecasts_and_held_out_days():
    dates = [date(2024, 1, 1) + timedelta(day) for day in range(56)]
    p_kw = np.random.default_rng(0).uniform(50, 100, (56, 4, 3))

    def history(factor):
        return essplan.history_from_days(dates, p_kw * factor, [2, 2, 3], kind=["load", "pv", "load"])

    study = small_study(model="one_cost", prosumption=history(1), days_per_year={}, growth=GROWTH)
    later, by_hand = grown(study, 1).prosumption, history([1.1, 1.3, 1.2])
    for found, expected in ((later, by_hand), (later.held_out, by_hand.held_out)):
        assert found.p_kw == pytest.approx(expected.p_kw)
        assert found.forecast_p_kw == pytest.approx(expected.forecast_p_kw)
    assert not any("net power" in warning for warning in study.warnings)


def steady_study(kw, **changes):
    """One lossless line of 1000 kVA. One day in four has `kw` for six hours, and all else is 100 kW."""
    p_kw = np.full((2, 4, 1), 100.0)
    p_kw[0, 2] = kw
    line = essplan.Line(1, 2, changes.pop("r_ohm", 0), 0, 0, changes.pop("max_a", 100 / 3**0.5))
    grid = essplan.Grid(lines=[line], nominal_kv=10, slack_bus=1, min_voltage_pu=0.95, max_voltage_pu=1.05)
    days = essplan.Scenarios(p_kw, 0 * p_kw, [2], ["all"] * 2, [0.25, 0.75])
    storage = replace(small_study().storage, candidates=[2])
    return small_study(grid=grid, prosumption=days, storage=storage, **changes)


def breach_of(study):
    return first_breach(study, prepare_scenarios(study), 1)


def test_the_first_year_over_a_rating():
    breach = breach_of(steady_study(800, model="one_cost", growth=Growth(load_per_year=0.05)))
    assert (breach.year, breach.limit, breach.place, breach.limits_broken) == (5, "loading", "line 1-2", 1)
    assert (breach.value, breach.hours_per_year) == pytest.approx((80 * 1.05**5, 365 / 4 * 6))
    assert breach_of(steady_study(800, model="one_cost", growth=Growth(load_per_year=0.02))) is None


@pytest.mark.parametrize(
    ("kw", "limit", "allowed"), [(900, "min_voltage", 0.95), (-900, "max_voltage", 1.05)]
)
def test_a_voltage_that_is_out_of_limits_today(kw, limit, allowed):
    breach = breach_of(steady_study(kw, r_ohm=8, max_a=500))
    assert (breach.year, breach.limit, breach.place) == (0, limit, "bus 2")
    assert (breach.value, breach.allowed) == pytest.approx((0.5 + (0.25 - 0.08 * kw / 1000) ** 0.5, allowed))


def test_a_two_block_result_keeps_what_breaks(tmp_path):
    result = essplan.plan(steady_study(1100, r_ohm=0.01))
    essplan.save_result(result, tmp_path)
    assert essplan.load_result(tmp_path).first_breach == result.first_breach
    assert (result.first_year_over_limits, round(result.first_breach.value)) == (0, 110)
