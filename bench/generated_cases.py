"""Studies of the reference cases' sizes and under their names, for a checkout that has no ../shared.

They are generated, so their times are like those of the reference cases but not the same.
"""

import generated_feeders as generated
import numpy as np
from lateral_studies import laterals_study
from planner_studies import write_planner_study

SIZES = {"max_power_kva": 3000, "max_energy_kwh": 6000, "min_hours": 0.5}
STATES = {"min_soe": 0.1, "max_soe": 0.9, "initial_soe": 0.5}
STORAGE = SIZES | STATES | {"cost_per_site": 80_000, "cost_per_kva": 200, "cost_per_kwh": 280}
LOSSY = {"round_trip_efficiency": 0.88}
ECONOMICS = {"years": 12, "imbalance_per_mwh": 600, "losses_per_mwh": 100, "unserved_per_mwh": 10_000}
SIGMA = 0.09


def write_cases(cases):
    _write_swiss_size(cases)
    for name, code in (("simbench_lv", "1-LV-rural1--2-sw"), ("simbench_mv", "1-MV-rural--2-sw")):
        small = {"max_power_kva": 300, "max_energy_kwh": 1500, "cost_per_site": 8000} if "LV" in code else {}
        tables = {
            "model": "one_cost",
            "grid": {"simbench": code},
            "prosumption": {"history": "simbench"},
            "storage": {"candidates": "all"} | STORAGE | LOSSY | small,
            "economics": ECONOMICS | {"imbalance_per_mwh": 100, "curtailment_per_mwh": 300},
        }
        _write_study(cases / "one_cost" / name / "study.toml", tables)
    small = {"buses": 10, "candidates": 3, "day_types": 2, "scenarios": 6, "steps": 24}
    write_planner_study(cases / "one_cost/evening_peak", 7, **small)
    return cases


def write_large_feeder(folder, buses, seed):
    """4 day types of 20 scenarios and 96 steps. Every bus is a candidate, and two lines are overloaded."""
    rng = np.random.default_rng(seed)
    profiles = generated.random_profiles(rng, buses + 1, 4, 96, peak_kw=10_000, pv_kw=7000)
    days = generated.random_days(rng, profiles, 20, SIGMA, 0.15, correlation_hours=1)
    feeder = generated.random_feeder(rng, 20, days, 0.045)
    feeder = generated.overloaded(rng, feeder, days[:20, 44:80], 2, 0.2)
    tables = _tables(feeder, profiles, "all", folder)
    tables["storage"] |= LOSSY
    tables["economics"] |= {"imbalance_per_mwh": 100}
    path = _write_study(folder / "study.toml", {"model": "one_cost"} | tables)
    generated.write_lines(folder / "lines.csv", feeder)
    generated.write_scenarios(folder / "scenarios.npz", feeder, profiles.day_types, days, np.full(80, 0.05))
    return path


def write_laterals(folder, count):
    """12 scenarios of 24 steps."""
    study = laterals_study(count)
    days, grid = study.prosumption, study.grid
    generated.write_lines(folder / "lines.csv", grid)
    arrays = {key: getattr(days, key) for key in ("p_kw", "q_kvar", "bus", "day_type", "probability")}
    np.savez(folder / "scenarios.npz", **arrays)
    tables = {
        "model": "one_cost",
        "grid": generated.grid_table(grid, 0.1),
        "prosumption": {"scenarios": "scenarios.npz", "days_per_year": dict(study.days_per_year)},
    }
    for name in ("storage", "economics"):
        tables[name] = {key: value for key, value in study.settings()[name].items() if value is not None}
    return generated.write_toml(folder / "study.toml", tables)


def _write_swiss_size(cases):
    """55 buses, and 8 day types of 39 scenarios and 96 steps."""
    rng, folder = np.random.default_rng(0), cases / "swiss55"
    profiles = generated.random_profiles(rng, 55, 8, 96, peak_kw=5000, pv_kw=3000)
    days = generated.random_days(rng, profiles, 39, SIGMA, SIGMA, correlation_hours=0)
    feeder = generated.random_feeder(rng, 21, days, 0.015)
    weak = generated.overloaded(rng, feeder, days, 1, 0.1)
    behind_weak_line = feeder.buses[np.argmax(feeder.max_a / weak.max_a)]
    candidates = list(dict.fromkeys([behind_weak_line, "4", "16", "27", "41", "50"]))[:5]

    fixed = _tables(feeder, profiles, candidates, folder)
    congested = fixed | {"grid": generated.grid_table(feeder, 0.05, str(folder / "lines_congested.csv"))}
    drawn = fixed | {
        "prosumption": {"forecast": "forecast.csv", "days_per_year": fixed["prosumption"]["days_per_year"]},
        "uncertainty": {"load_sigma": SIGMA, "pv_sigma": SIGMA, "bus_correlation": 1, "correlation_hours": 0},
    }
    unreduced = drawn | {"reduction": {"method": "none"}}
    for name, tables in {
        "fixed": fixed,
        "congested": congested,
        "study": drawn,
        "unreduced": unreduced,
    }.items():
        _write_study(folder / f"{name}.toml", tables)
    for name, tables in {"swiss55": fixed, "swiss55_congested": congested}.items():
        one_cost = {"model": "one_cost", "storage": tables["storage"] | LOSSY}
        _write_study(cases / "one_cost" / name / "study.toml", tables | one_cost)
    generated.write_lines(folder / "lines.csv", feeder)
    generated.write_lines(folder / "lines_congested.csv", weak)
    generated.write_scenarios(
        folder / "scenarios.npz", feeder, profiles.day_types, days, np.full(312, 1 / 39)
    )
    _write_forecast(folder / "forecast.csv", feeder, profiles)


def _tables(feeder, profiles, candidates, folder):
    days_per_year = dict.fromkeys(profiles.day_types, 365 / len(profiles.day_types))
    return {
        "grid": generated.grid_table(feeder, 0.05, str(folder / "lines.csv")),
        "prosumption": {"scenarios": str(folder / "scenarios.npz"), "days_per_year": days_per_year},
        "storage": {"candidates": candidates} | STORAGE,
        "economics": dict(ECONOMICS),
    }


def _write_study(path, tables):
    path.parent.mkdir(parents=True, exist_ok=True)
    return generated.write_toml(path, tables)


def _write_forecast(path, feeder, profiles):
    times, buses = generated.times_of(profiles.pv_kw.shape[1]), feeder.buses
    rows = [
        f"{profiles.day_types[day]},{times[step]},{buses[bus]},{kind},{kva.real:.3f},{kva.imag:.3f}\n"
        for kind, power in (("load", profiles.load_kva), ("pv", profiles.pv_kw))
        for (day, step, bus), kva in np.ndenumerate(power)
    ]
    path.write_text("day_type,time,bus,kind,p_kw,q_kvar\n" + "".join(rows))
