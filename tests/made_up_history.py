"""Histories whose errors are known, as arrays and as meter exports."""

from datetime import date, timedelta

import numpy as np
from small_study import FILES

import essplan


def dates(count, first=date(2023, 1, 1)):
    return [first + timedelta(day) for day in range(count)]


def ar1(random, shape, hours):
    """Standard normals [day, step, ...] whose correlation falls by e in `hours`."""
    z, keep = random.standard_normal(shape), np.exp(-24 / shape[1] / hours) if hours else 0.0
    for step in range(1, shape[1]):
        z[:, step] = keep * z[:, step - 1] + np.sqrt(1 - keep**2) * z[:, step]
    return z


def made_up(days=365, *, steps=24, load_sigma=0.1, pv_sigma=0.2, correlation=0.4, hours=2.0, seed=1):
    """Arguments for `history_from_days`: loads at buses 2 and 3, and PV at 3. The forecast varies by day."""
    random, angle = np.random.default_rng(seed), 2 * np.pi * (np.arange(steps) + 0.5) / steps
    shapes = [600 - 200 * np.cos(angle), 300 + 100 * np.sin(angle), 500 * np.maximum(0, -np.cos(angle))]
    forecast = np.stack(shapes, axis=1) * random.uniform(0.7, 1.3, (days, 1, 3))
    z = ar1(random, (days, steps, 4), hours)
    loads = np.sqrt(correlation) * z[:, :, 3:] + np.sqrt(1 - correlation) * z[:, :, :2]
    return {
        "dates": dates(days),
        "p_kw": forecast * (1 + np.dstack([load_sigma * loads, pv_sigma * z[:, :, 2]])),
        "forecast_p_kw": forecast,
        "bus": ["2", "3", "3"],
        "kind": ["load", "load", "pv"],
    }


def expected_error_mwh(given):
    """E|e| is sqrt(2/pi) of the standard deviation. These are the defaults of `made_up`."""
    a, b, pv = np.moveaxis(given["forecast_p_kw"], 2, 0)
    deviation = np.sqrt(0.1**2 * (a**2 + b**2 + 2 * 0.4 * a * b) + (0.2 * pv) ** 2)
    return np.sqrt(2 / np.pi) * deviation.mean() * 8760 / 1e3


def as_long_table(given):
    steps, lines = given["p_kw"].shape[1], ["timestamp,bus,kind,p_kw,forecast_p_kw"]
    for (day, step, meter), power in np.ndenumerate(given["p_kw"]):
        hour, minute = divmod(1440 * step // steps, 60)
        lines.append(
            f"{given['dates'][day]} {hour:02}:{minute:02},{given['bus'][meter]},{given['kind'][meter]},"
            f"{power},{given['forecast_p_kw'][day, step, meter]}"
        )
    return "\n".join(lines) + "\n"


def write_history_study(folder, export):
    old = 'scenarios = "scenarios.csv"\ndays_per_year = { all = 365 }'
    assert old in FILES["study.toml"]
    (folder / "study.toml").write_text(FILES["study.toml"].replace(old, 'history = "meters.csv"'))
    (folder / "lines.csv").write_text(FILES["lines.csv"])
    (folder / "meters.csv").write_text(export, "utf-8")
    return folder / "study.toml"


def load_history_study(folder, export, **history):
    overrides = {f"history.{key}": value for key, value in history.items()}
    return essplan.load_study(write_history_study(folder, export), overrides)
