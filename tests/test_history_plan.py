"""From a meter export to a plan and its replay."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from made_up_history import expected_error_mwh, made_up
from small_study import small_study

import essplan

SIMBENCH_STUDY = """
[grid]
simbench = "1-LV-rural1--0-sw"
min_voltage_pu = 0.9
max_voltage_pu = 1.1
[prosumption]
history = "meters.csv"
[history]
time_zone = "Europe/Berlin"
[storage]
candidates = [3, 4]
max_power_kva = 150
max_energy_kwh = 500
min_hours = 0.5
min_soe = 0.1
max_soe = 0.9
initial_soe = 0.5
cost_per_site = 5000
cost_per_kva = 200
cost_per_kwh = 300
[economics]
years = 10
imbalance_per_mwh = 700
losses_per_mwh = 100
unserved_per_mwh = 10000
"""


def test_a_made_up_history_gives_its_known_error_and_a_battery_that_holds():
    given = made_up()
    study = small_study(prosumption=essplan.history_from_days(**given), days_per_year={})
    result = essplan.plan(study)
    assert result.status == "optimal" and result.block2.storage and result.validation.days == 91
    without = result.without_storage.dispatch_error_mwh_per_year
    assert without == pytest.approx(expected_error_mwh(given), rel=0.05)
    assert result.validation.dispatch_error_mwh_per_year < 0.5 * without
    unseen = essplan.plan(replace(study, storage=replace(study.storage, cost_per_site=1e9))).validation
    low, high = unseen.intervals["dispatch_error_mwh_per_year"]
    assert low < expected_error_mwh(given) < high


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_a_year_of_simbench_profiles_as_a_meter_export(tmp_path):
    """As a German meter would save it: local time, energy per step, semicolons and decimal commas."""
    import pandas as pd
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    powers, parts = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True), []
    for table, kind in (("load", "load"), ("sgen", "pv")):
        for index, bus in net[table].bus.items():
            part = {"timestamp": net.profiles["load"].time, "bus": bus, "kind": kind, "meter": index}
            part["energy_kwh"] = 250 * powers[table, "p_mw"][index]
            part["q_kvarh"] = 250 * powers[table, "q_mvar"][index] if kind == "load" else np.nan
            parts.append(pd.DataFrame(part))
    pd.concat(parts).round(5).to_csv(tmp_path / "meters.csv", sep=";", decimal=",", index=False)
    (tmp_path / "study.toml").write_text(SIMBENCH_STUDY)

    subprocess.run([sys.executable, "-m", "essplan", "plan", tmp_path, "--out", tmp_path / "out"], check=True)
    result = json.loads((tmp_path / "out/result.json").read_text("utf-8"))
    without, claim, replay = (result[key] for key in ("without_storage", "with_storage", "validation"))
    assert result["status"] == "optimal" and result["block2"]["storage"] and replay["days"] > 80
    net_mwh = (powers["load", "p_mw"].sum(axis=1) - powers["sgen", "p_mw"].sum(axis=1)).mean() * 8760
    assert without["imported_mwh_per_year"] - without["losses_mwh_per_year"] == pytest.approx(
        net_mwh, rel=0.05
    )
    error = "dispatch_error_mwh_per_year"
    assert claim[error] < without[error] and replay[error] < without[error]
