"""Seeded small studies on which storage may or may not pay, with limits that bind on demand."""

from dataclasses import replace

import numpy as np

import essplan

LIMITS = ("none", "ampacity", "undervoltage", "overvoltage")


def random_study(
    seed, limit="none", *, buses=7, candidates=3, scenarios=4, steps=8, storage=(), economics=()
):
    rng = np.random.default_rng(seed)
    kv, size_kw = (0.4, 10 ** rng.uniform(1.5, 2.5)) if seed % 3 == 2 else (20.0, 10 ** rng.uniform(3, 3.8))
    names = [f"b{index}" for index in range(buses)]
    ohm = 0.06 * 1000 * kv**2 / (size_kw * buses**0.8)
    lines = [
        essplan.Line(
            names[rng.integers(max(0, child - 3), child)],
            names[child],
            r_ohm=ohm * rng.uniform(0.2, 1),
            x_ohm=ohm * rng.uniform(0.1, 0.8),
            b_us=10 * size_kw / kv**2 / buses * rng.random(),
            max_a=3 * size_kw / kv,
        )
        for child in range(1, buses)
    ]
    grid = essplan.Grid(lines=lines, nominal_kv=kv, slack_bus="b0", min_voltage_pu=0.8, max_voltage_pu=1.2)
    days = _days(rng, names[1:], size_kw, scenarios, steps, sun=2.0 if limit == "overvoltage" else 0.6)
    terms = {
        "candidates": [str(bus) for bus in rng.choice(names[1:], candidates, replace=False)],
        "max_power_kva": size_kw,
        "max_energy_kwh": 4 * size_kw,
        "min_hours": 0.5,
        "min_soe": 0.1,
        "max_soe": 0.9,
        "initial_soe": 0.5,
        "cost_per_site": size_kw * 10 ** rng.uniform(0, 1.7),
        "cost_per_kva": 200,
        "cost_per_kwh": 150,
    }
    prices = {
        "years": 10,
        "imbalance_per_mwh": rng.uniform(300, 1200),
        "losses_per_mwh": 10 ** rng.uniform(1.7, 3.3),
        "unserved_per_mwh": 10000,
    }
    return essplan.Study(
        grid=_with_limit(rng, grid, days, limit),
        prosumption=days,
        days_per_year={"work": 250, "rest": 115},
        storage=essplan.Storage(**terms | dict(storage)),
        economics=essplan.Economics(**prices | dict(economics)),
    )


def changed(study, table, **values):
    return replace(study, **{table: replace(getattr(study, table), **values)})


def _days(rng, buses, size_kw, scenarios, steps, sun):
    shape = (2 * scenarios, steps, len(buses))
    noon = np.maximum(0.0, -np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps))[:, None]
    load = size_kw * rng.dirichlet(np.full(len(buses), 2.0)) * rng.uniform(0.5, 1.0, (steps, 1))
    load = load * rng.normal(1.0, 0.06, shape) * rng.normal(1.0, 0.04, (*shape[:2], 1))
    pv = (
        sun
        * size_kw
        * rng.dirichlet(np.full(len(buses), 2.0))
        * noon
        * rng.normal(1.0, 0.06, (*shape[:2], 1))
    )
    return essplan.Scenarios(
        load - pv,
        0.3 * load,
        buses,
        ["work"] * scenarios + ["rest"] * scenarios,
        rng.dirichlet(np.full(scenarios, 5.0), 2).ravel(),
    )


def _with_limit(rng, grid, days, limit):
    flow, share = (
        essplan.power_flow(grid, days.p_kw, days.q_kvar, days.bus, workers=1),
        rng.uniform(0.85, 0.95),
    )
    if limit == "undervoltage":
        return replace(grid, min_voltage_pu=1 - share * (1 - flow.min_voltage_pu.min()))
    if limit == "overvoltage":
        return replace(grid, max_voltage_pu=1 + share * (flow.max_voltage_pu.max() - 1))
    if limit == "ampacity":
        lines, weak = list(grid.lines), rng.integers(len(grid.lines))
        loading = flow.max_loading_percent[flow.bus.index(lines[weak].to_bus)] / 100
        lines[weak] = replace(lines[weak], max_a=share * loading * lines[weak].max_a)
        return replace(grid, lines=lines)
    return grid
