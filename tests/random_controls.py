"""Seeded grids with random taps, regulators, margins and inverters, and what their buses draw."""

from dataclasses import replace

import numpy as np

from essplan.model.grid import Grid, Line, Regulator, TapChanger, Transformer
from essplan.powerflow.flows import Injections, InverterKvar


def controlled_grid(rng, nodes=9, size_kva=400.0):
    """A transformer at the head, and lines of which some have a tap or a regulator."""
    changer = TapChanger(
        side=str(rng.choice(["hv", "lv"])),
        step_percent=1.5,
        position=int(rng.integers(-1, 2)),
        lowest=-2,
        highest=3,
    )
    head = Transformer(
        *"01",
        rated_kva=1.5 * size_kva,
        hv_kv=20,
        lv_kv=0.41,
        vk_percent=rng.uniform(4, 8),
        vkr_percent=1.2,
        iron_loss_kw=0.004 * size_kva,
        i0_percent=0.6,
        tap_changer=changer,
        regulator=Regulator(rng.uniform(1.0, 1.04)) if rng.random() < 0.7 else None,
    )
    lines, ohms = [], 1000 * 0.4**2 / size_kva
    for node in range(2, nodes):
        r = rng.uniform(0.2, 1.0) * 0.35 / nodes * ohms
        ends = [str(rng.integers(max(1, node - 3), node)), str(node)][:: rng.choice([1, -1])]
        line = Line(*ends, r, r * rng.uniform(0.3, 1.5), 2e5 * rng.random() / nodes / ohms, 1.2 * size_kva)
        if (kind := rng.random()) < 0.15:
            line = replace(line, set_point_pu=rng.uniform(0.97, 1.05), range_pu=rng.uniform(0.01, 0.06))
        elif kind < 0.3:
            line = replace(line, ratio=rng.uniform(0.97, 1.03))
        lines.append(replace(line, g_us=0.05 * line.b_us))
    return Grid(
        lines=lines,
        transformers=[head],
        nominal_kv={"0": 20, "default": 0.4},
        slack_bus="0",
        min_voltage_pu=0.85,
        max_voltage_pu=1.15,
        max_loading_percent={"line": {"out": 60, "back": 90}} if rng.random() < 0.5 else 100,
    )


def controlled_case(seed, *, nodes=9, steps=12, strength=1.0):
    """A network and injections. `strength` multiplies the reactive power of volt-var."""
    rng = np.random.default_rng(seed)
    network = controlled_grid(rng, nodes).network
    share = 400 * rng.dirichlet(np.full(nodes, 2.0), 2)
    load = share[0] * rng.uniform(0.1, 1.0, (1, steps, 1))
    generation = share[1] * rng.uniform(0, 1.5, (1, steps, 1))
    every = np.arange(nodes, dtype=np.int32)
    inverters = InverterKvar(
        node=every,
        fixed_kvar=0.2 * generation * (rng.random(nodes) < 0.3),
        volt_var_kvar=strength * 0.7 * share[1] * (rng.random(generation.shape) < 0.7),
    )
    slack_pu = rng.uniform(0.96, 1.05, (1, steps))
    return network, Injections(load - generation, 0.3 * load, every, inverters=inverters, slack_pu=slack_pu)
