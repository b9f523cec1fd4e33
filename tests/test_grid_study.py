"""Other tools' grids in a study file, and the prosumption that takes its sizes from them."""

import subprocess
import sys
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
import simbench
from peer_grids import LIMITS, OFFER, assert_matches_pandapower, shaken, simbench_net, small_net

import essplan
from essplan import InputError
from essplan.sweeps.variants import variants

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

VILLAGE = "1-LV-rural1--2-sw"
WITH_PROFILES = """
[grid]
file = "net.json"
min_voltage_pu = 0.9
max_voltage_pu = 1.1
[prosumption]
profiles = "profiles.csv"
days_per_year = { any = 365 }
[uncertainty]
load_sigma = 0.1
pv_sigma = 0.1
bus_correlation = 0.5
correlation_hours = 1
"""
PROFILES = "day_type,time,profile,factor,q_factor\n" + "".join(
    f"any,00:00,{name},{night},1\nany,12:00,{name},{noon},2\n"
    for name, night, noon in (("load", 0.5, 1), ("load 1", 0.1, 0.2), ("pv", 0, 0.8), ("wind", 1, 1))
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    pp.to_json(small_net(), str(folder / "net.json"))
    (folder / "study.toml").write_text(WITH_PROFILES + OFFER)
    (folder / "profiles.csv").write_text(PROFILES)
    (folder / "no_pv.csv").write_text(PROFILES.replace("pv", "sun"))
    (folder / "forecast.csv").write_text(
        "day_type,time,bus,kind,p_kw,q_kvar\nany,00:00,mill,load,70,7\nany,12:00,mill,load,90,9\n"
    )
    (folder / "simbench.toml").write_text(
        f'[grid]\nsimbench = "{VILLAGE}"\n[prosumption]\nhistory = "simbench"\n{OFFER}'
    )
    return folder


def test_profiles_take_their_sizes_from_the_net(folder):
    study = essplan.load_study(folder)
    forecast = study.prosumption
    assert (forecast.bus, forecast.kind) == (("2", "3", "5", "4"), ("load", "load", "load", "pv"))
    assert forecast.p_kw[0] == pytest.approx(np.array([[750, 80, 30, 0], [1500, 160, 60, 24]]))
    assert forecast.q_kvar[0] == pytest.approx(np.array([[500, 200, 10, 0], [1000, 400, 20, 0]]))
    assert any("no load or generator follows profile 'wind'" in warning for warning in study.warnings)
    profiles = {"any": {"load": [0.5, 1], "load 1": [0.1, 0.2], "pv": [0, 0.8]}}
    assert essplan.forecast_from_profiles(study.grid, profiles).p_kw == pytest.approx(forecast.p_kw)


def test_a_generator_that_may_be_pv_is_told_how_to_follow_that_profile():
    net = small_net()
    net.sgen["type"] = net.sgen["name"] = None
    with pytest.raises(InputError, match="If it is PV, say so in its type or name"):
        essplan.forecast_from_profiles(
            essplan.from_pandapower(net, **LIMITS), {"any": {"load": [1], "pv": [1]}}
        )


def test_the_nets_loads_are_not_added_to_a_given_forecast(folder):
    study = essplan.load_study(folder, {"prosumption.forecast": "forecast.csv"})
    assert study.prosumption.p_kw.ravel().tolist() == [70, 90]
    assert any("own loads and generators (4) do not count" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"prosumption.profiles": "no_pv.csv"}, "sgen 0 has no profile. Add one named 'sgen 0' or 'pv'"),
        ({"grid.frequency_hz": 60}, "only on power-grid-model's input"),
        ({"grid.out_of_service": ["line 9"]}, "no element in service has that kind and id"),
        ({"tables.grid.decimal": ","}, "the grid is not a table"),
        ({"grid.file": None}, "exactly one of the keys file and simbench"),
        ({"grid.simbench": "1-LV-rural1--0-SW"}, "Did you mean '1-LV-rural1--0-sw'"),
        ({"prosumption.history": "simbench"}, r"needs grid\.simbench"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(folder, changes, message):
    with pytest.raises(InputError, match=message):
        essplan.load_study(folder, changes)


def test_missing_simbench_is_named_with_its_install_command(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match=r"pip install 'essplan\[simbench\]'"):
        essplan.load_study(folder, {"grid.simbench": "1-LV-urban6--1-sw"})


def test_simbench_history_holds_simbenchs_own_powers(folder):
    changes = {"history.step_minutes": 60, "history.held_out_share": 0}
    study, net = essplan.load_study(folder / "simbench.toml", changes), simbench_net(VILLAGE)
    history, powers = study.prosumption, simbench.get_absolute_values(net, True)
    assert not any("do not count" in warning for warning in study.warnings)
    assert sum(study.days_per_year.values()) == pytest.approx(365, abs=0.3)
    stamps = net.profiles["load"].time
    # Reactive power is as observed, so it shows that each day has kept its place past the clock changes.
    for name, stamp in (("2016-07-05", "05.07.2016"), ("2016-12-31", "31.12.2016")):
        theirs = 1000 * powers["load", "q_mvar"][stamps.str.startswith(stamp)].T.groupby(net.load.bus).sum()
        ours = history.q_kvar[history.name.index(name)][:, [history.bus.index(str(b)) for b in theirs.index]]
        assert pytest.approx(theirs.to_numpy().reshape(-1, 24, 4).mean(axis=2)) == ours.T
    dates = [f"{name[8:]}.{name[5:7]}.{name[:4]}" for name in history.name]
    signs = {"load": 1, "storage": 1, "sgen": -1}
    net_kw = sum(1000 * sign * powers[table, "p_mw"].sum(axis=1) for table, sign in signs.items())
    assert history.p_kw.sum(axis=2).mean() == pytest.approx(
        net_kw[stamps.str[:10].isin(dates)].mean(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"history.step_minutes": 20}, "SimBench's steps last 15 minutes"),
        ({"history.time_zone": "UTC"}, "A setting of SimBench's history cannot be 'time_zone'"),
        ({"tables.decimal": ","}, "the study reads no table"),
    ],
)
def test_simbench_history_refuses_settings_for_files(folder, changes, message):
    with pytest.raises(InputError, match=message):
        essplan.load_study(folder / "simbench.toml", changes)


def test_a_saved_simbench_net_takes_its_own_profiles(folder, tmp_path):
    net = deepcopy(simbench_net(VILLAGE))
    net.profiles = {name: table[: 96 * 100] for name, table in net.profiles.items()}
    net.load["scaling"] = 2.0
    pp.to_json(net, str(tmp_path / "saved.json"))
    saved = essplan.load_study(folder / "simbench.toml", {"grid.file": tmp_path / "saved.json"}).prosumption
    direct = essplan.history_from_simbench(net, essplan.from_pandapower(net))
    assert saved.name == direct.name and saved.p_kw == pytest.approx(direct.p_kw, abs=1e-9)


def test_a_second_load_of_simbench_gives_the_same_study_without_its_package(folder):
    study = essplan.load_study(folder / "simbench.toml")
    net = simbench_net(VILLAGE)
    grid = essplan.from_pandapower(net)
    assert (study.grid.lines, study.grid.units) == (grid.lines, grid.units)
    assert (study.grid.transformers, study.grid.coordinates) == (grid.transformers, grid.coordinates)
    assert (study.prosumption.p_kw == essplan.history_from_simbench(net, grid).p_kw).all()
    script = (
        "import sys, essplan; print(essplan.load_study(sys.argv[1]).prosumption.p_kw.sum(), "
        "sys.modules.keys() & {'simbench', 'pandapower', 'pandas'})"
    )
    said = subprocess.check_output([sys.executable, "-c", script, folder / "simbench.toml"], text=True)
    assert said.split() == [str(study.prosumption.p_kw.sum()), "set()"]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("time", "noon", "quarter-hours"), ("time", "01.01.2016 00:07", "quarter-hours"), ("x", "?", "'x'")],
)
def test_spoilt_simbench_profiles_are_named(column, value, message):
    net = deepcopy(simbench_net(VILLAGE))
    net.profiles["load"].loc[5, column] = value
    with pytest.raises(InputError, match=rf"profiles\['load'\].*{message}"):
        essplan.history_from_simbench(net, essplan.from_pandapower(net))


def test_a_nets_own_storage_follows_its_profile_or_the_plan_but_not_both(folder):
    path, net = folder / "simbench.toml", simbench_net(VILLAGE)
    existing = [{"bus": net.bus.name[net.storage.bus[0]], "power_kva": 10, "energy_kwh": 20}]
    plain, operated = (essplan.load_study(path, keys) for keys in ({}, {"storage.existing": existing}))
    without = essplan.load_study(path, {"grid.out_of_service": ["storage 0"]})
    assert (operated.prosumption.p_kw == without.prosumption.p_kw).all()
    assert plain.prosumption.p_kw.sum() != without.prosumption.p_kw.sum()
    assert [
        w for w in operated.warnings if "'storage 0'" in w and "left out of the prosumption" not in w
    ] == []
    assert any("counts twice" in warning for warning in replace(plain, storage=operated.storage).warnings)
    changed = variants(path)
    swept = [changed(keys).prosumption.p_kw.sum() for keys in ({"storage.existing": existing}, {})]
    assert swept == [without.prosumption.p_kw.sum(), plain.prosumption.p_kw.sum()]


def test_a_net_of_pandapower_1_is_named_as_such():
    net = {key: table for key, table in small_net().items() if key != "sn_mva"} | {"sn_kva": 1000}
    with pytest.raises(InputError, match="version 1 of pandapower"):
        essplan.from_pandapower(net, **LIMITS)


def test_a_load_added_to_a_simbench_net_needs_a_profile():
    net = deepcopy(simbench_net(VILLAGE))
    index = pp.create_load(net, 3, 0.01)
    with pytest.raises(InputError, match=f"load {index} follows none of the net's profiles"):
        essplan.history_from_simbench(net, essplan.from_pandapower(net))
    with pytest.raises(InputError, match="The net has no profiles"):
        essplan.history_from_simbench(small_net(), essplan.from_pandapower(net, **LIMITS))


def test_simbench_profiles_of_one_name_stay_with_their_own_kind_of_unit():
    net = deepcopy(simbench_net(VILLAGE))
    net.profiles["storage"] = net.profiles["load"][["time"]].assign(**{net.sgen.profile[0]: 0.25})
    net.load["in_service"] = net.storage["in_service"] = False
    pp.create_storage(net, net.sgen.bus[0], 0.004, 1, profile=net.sgen.profile[0])
    history = essplan.history_from_simbench(net, essplan.from_pandapower(net), held_out_share=0)
    solar_kw = 1000 * net.profiles["renewables"][net.sgen.profile].to_numpy() @ net.sgen.p_mw.to_numpy()
    ours = history.p_kw[history.name.index("2016-03-01")].sum(axis=1)
    assert solar_kw[60 * 96 : 61 * 96].max() > 1
    assert ours == pytest.approx(1 - solar_kw[60 * 96 : 61 * 96])


def test_simbenchs_tap_counts_although_its_package_gives_it_no_type():
    net = deepcopy(simbench_net(VILLAGE))
    net.trafo["tap_pos"], net.trafo["tap_changer_type"] = -1, None
    grid = essplan.from_pandapower(net)
    assert grid.transformers[0].hv_tap == pytest.approx(0.975)
    assert any("pandapower ignores it" in warning for warning in grid.warnings)


SLOW_CODES = (
    "MV-rural--0-sw",
    "MV-semiurb--1-sw",
    "MV-comm--0-sw",
    "LV-semiurb4--1-no_sw",
    "LV-urban6--0-sw",
)


@pytest.mark.parametrize(
    "code", [VILLAGE, *(pytest.param(f"1-{code}", marks=pytest.mark.slow) for code in SLOW_CODES)]
)
def test_simbench_grids_match_pandapower_also_when_shaken(code):
    net = deepcopy(simbench_net(code))
    del net["profiles"]
    net.trafo["autoTap"] = 0  # pandapower's plain power flow moves no tap.
    assert_matches_pandapower(net)
    assert_matches_pandapower(shaken(net, 0))
