"""A made-up area: a ring at 20 kV, and a low-voltage grid at each of its buses."""

from dataclasses import replace

import numpy as np

from essplan import Economics, Grid, Line, Reinforcement, Scenarios, Study, Transformer

# Each low-voltage grid's peak load and peak PV, in kW, behind a transformer of 100 kVA.
SIZES = ((60, 0), (130, 0), (40, 150), (85, 20))
HOURS = np.arange(0, 24, 3)


def small_grid(sizes=SIZES, backbone_a=100, **settings):
    count = len(sizes)
    ratings = {"hv_kv": 20, "lv_kv": 0.4, "rated_kva": 100, "vk_percent": 4, "vkr_percent": 1.2}
    transformers = [Transformer(f"m{at + 1}", f"{at}a", name=f"trafo {at}", **ratings) for at in range(count)]
    ring = [(f"m{at}", f"m{at + 1}") for at in range(count)]
    lines = [Line(*ends, 3, 2, 0, backbone_a, length_km=1, name=f"line {at}") for at, ends in enumerate(ring)]
    for at in range(count):
        lines += [Line(f"{at}{a}", f"{at}{b}", 0.02, 0.008, 0, 300, length_km=0.1) for a, b in ("ab", "bc")]
    coordinates = {f"m{at}": (10.01 + 0.01 * at, 50.1) for at in range(count + 1)}
    for at, (step, letter) in ((at, pair) for at in range(count) for pair in enumerate("abc")):
        coordinates[f"{at}{letter}"] = 10.02 + 0.01 * at, 50.1 + 0.002 * step
    grid = Grid(
        lines=lines,
        transformers=transformers,
        nominal_kv={"default": 0.4} | {f"m{at}": 20 for at in range(count + 1)},
        slack_bus="m0",
        min_voltage_pu=0.9,
        max_voltage_pu=1.1,
        coordinates=coordinates,
        spares=[Line("m0", f"m{count}", 6, 4, 0, backbone_a, name="tie")],
    )
    return replace(grid, **settings)


def small_days(sizes=SIZES):
    evening = 0.6 + 0.4 * np.cos((HOURS - 18) * np.pi / 12)
    sun = np.maximum(np.cos((HOURS - 12) * np.pi / 12), 0)
    load_kw, pv_kw = np.repeat(np.array(sizes, float) / 2, 2, axis=0).T
    load = np.array([1, 0.7, 0.4])[:, None, None] * evening[:, None] * load_kw
    pv = np.array([0.2, 0.6, 1])[:, None, None] * sun[:, None] * pv_kw
    buses = [f"{at}{letter}" for at in range(len(sizes)) for letter in "bc"]
    return Scenarios(load - pv, 0.2 * load, buses, ["all"] * 3, [0.2, 0.5, 0.3], generation_kw=pv)


def small_area(sizes=SIZES, grid=None, **settings):
    prices = {"imbalance_per_mwh": 0, "losses_per_mwh": 80, "unserved_per_mwh": 10000}
    return Study(
        **{
            "model": "one_cost",
            "grid": grid or small_grid(sizes),
            "prosumption": small_days(sizes),
            "days_per_year": {"all": 365},
            "economics": Economics(years=10, curtailment_per_mwh=60, currency="EUR", **prices),
            "reinforcement": Reinforcement(line_cost_per_km=50000, transformer_cost_per_mva=80000),
        }
        | settings
    )
