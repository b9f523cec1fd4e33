"""Feeders whose laterals are each overloaded in the evening."""

import numpy as np

import essplan

NOMINAL_KV = 10


def amperes(kva):
    return kva / (3**0.5 * NOMINAL_KV)


def storage_at(candidates, **changes):
    sizes = {"max_power_kva": 1000, "max_energy_kwh": 6000, "min_hours": 1, "round_trip_efficiency": 0.81}
    prices = {"cost_per_site": 5000, "cost_per_kva": 100, "cost_per_kwh": 200}
    levels = {"min_soe": 0, "max_soe": 1, "initial_soe": 0}
    return essplan.Storage(candidates=candidates, **sizes | prices | levels | changes)


def ideal_study(p_kw, ratings_kva, *, parents=None, economics=None, **changes):
    """One day of `p_kw` [step, bus from 1], on lines of 2 km with next to no impedance: by default a star."""
    p_kw, buses = np.array([p_kw], float), list(range(1, len(ratings_kva) + 1))
    lines = [
        essplan.Line(parent, bus, 1e-4, 1e-4, 0, amperes(kva), length_km=2)
        for parent, bus, kva in zip(parents or [0] * len(buses), buses, ratings_kva, strict=True)
    ]
    prices = {"years": 10, "imbalance_per_mwh": 0, "losses_per_mwh": 100, "unserved_per_mwh": 10_000}
    return essplan.Study(
        model="one_cost",
        grid=essplan.Grid(
            lines=lines, nominal_kv=NOMINAL_KV, slack_bus=0, min_voltage_pu=0.9, max_voltage_pu=1.1
        ),
        prosumption=essplan.Scenarios(p_kw, 0 * p_kw, buses, ["all"], [1]),
        days_per_year={"all": 365},
        economics=essplan.Economics(**prices | (economics or {})),
        **changes,
    )


def laterals_study(count, scenarios=12, steps=24, seed=0):
    """They branch off a strong trunk, and are 10 to 25% past their ratings. Every bus is a candidate."""
    rng, hour = np.random.default_rng(seed), (np.arange(steps) + 0.5) * 24 / steps
    peak_kw, peak_hour = rng.uniform(300, 700, count), rng.uniform(17.5, 19.5, count)
    shape = 0.45 + 0.55 * np.exp(-(((hour[:, None] - peak_hour) / 2.5) ** 2))
    p_kw = peak_kw * shape * rng.normal(1, 0.03, (scenarios, steps, count))
    buses = list(range(2, count + 2))
    ratings = amperes(np.hypot(1, 0.2) * peak_kw / rng.uniform(1.1, 1.25, count))
    lines = [essplan.Line(0, 1, 0.05, 0.05, 0, amperes(2 * peak_kw.sum()))]
    lines += [essplan.Line(1, bus, 0.8, 0.5, 20, max_a) for bus, max_a in zip(buses, ratings, strict=True)]
    return essplan.Study(
        model="one_cost",
        grid=essplan.Grid(
            lines=lines, nominal_kv=NOMINAL_KV, slack_bus=0, min_voltage_pu=0.9, max_voltage_pu=1.1
        ),
        prosumption=essplan.Scenarios(
            p_kw, 0.2 * p_kw, buses, ["all"] * scenarios, [1 / scenarios] * scenarios
        ),
        days_per_year={"all": 365},
        storage=storage_at(
            [1, *buses],
            cost_per_site=20_000,
            round_trip_efficiency=0.9,
            min_soe=0.1,
            max_soe=0.9,
            initial_soe=0.5,
        ),
        economics=essplan.Economics(
            years=15, imbalance_per_mwh=30, losses_per_mwh=90, unserved_per_mwh=10_000
        ),
    )
