"""Tiny trading studies, and their optimum by a MILP with a binary for each step's direction.

The MILP is written from the model's definition, and uses nothing of essplan. The study's one line has next
to no impedance, so the import is the load plus the battery's power, and the rating is |p| <= R.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import essplan

YEARS = 10
NOISE = 1e-6  # of the cost terms: the losses of the line, and the tolerances of the MILP


@dataclass(frozen=True)
class Trading:
    load_kw: np.ndarray  # [day type, scenario, step]
    probability: np.ndarray  # [day type, scenario]
    days: np.ndarray  # [day type]: of a year
    energy_per_mwh: np.ndarray  # [day type, step]
    hourly_offset: bool
    storage: dict
    economics: dict


def trading(seed):
    rng = np.random.default_rng([seed, 1])
    shape = day_types, scenarios, steps = [(1, 2, 6), (1, 3, 6), (1, 2, 8), (2, 2, 4), (1, 4, 4)][seed % 5]
    mean_kw = rng.uniform(-200, 600, (day_types, 1, steps))
    energy = rng.normal(rng.uniform(-40, 90), rng.uniform(20, 150), (day_types, steps))
    energy[0, rng.integers(steps)] = -rng.uniform(5, 200)
    most_kva = round(rng.uniform(100, 600))
    storage = {
        "max_power_kva": most_kva,
        "max_energy_kwh": most_kva * int(rng.integers(2, 9)),
        "min_hours": float(rng.choice([0.5, 1, 2])),
        "min_soe": 0.1,
        "max_soe": 0.9,
        "initial_soe": float(rng.choice([0.3, 0.5, 0.7])),
        "cost_per_site": round(rng.uniform(0, 20_000)),
        "cost_per_kva": round(rng.uniform(50, 250)),
        "cost_per_kwh": round(rng.uniform(50, 350)),
        "round_trip_efficiency": round(rng.uniform(0.7, 0.95), 2),
        "wear_per_mwh": int(rng.choice([0, 0, 10, 30])),
    }
    economics = {
        "imbalance_per_mwh": float(rng.choice([700, round(rng.uniform(20, 700))])),
        "peak_per_kw_year": float(rng.choice([0, 0, 0, 60])),
    }
    economics["surplus_per_mwh"] = float(rng.choice([economics["imbalance_per_mwh"], rng.integers(0, 700)]))
    return Trading(
        load_kw=mean_kw + rng.normal(0, rng.uniform(10, 120), shape),
        probability=rng.dirichlet(np.full(scenarios, 6.0), day_types),
        days=365 * rng.dirichlet(np.full(day_types, 20.0)),
        energy_per_mwh=energy.round(1),
        hourly_offset=bool(rng.random() < 0.85),
        storage=storage,
        economics=economics,
    )


def study_of(case):
    day_types, scenarios, steps = case.load_kw.shape
    names, p_kw = [f"type {index}" for index in range(day_types)], case.load_kw.reshape(-1, steps, 1)
    line = essplan.Line("source", "bus", 1e-6, 1e-6)
    return essplan.Study(
        model="one_cost",
        grid=essplan.Grid(
            lines=[line], nominal_kv=20, slack_bus="source", min_voltage_pu=0.9, max_voltage_pu=1.1
        ),
        prosumption=essplan.Scenarios(
            p_kw, 0 * p_kw, ["bus"], np.repeat(names, scenarios).tolist(), case.probability.ravel()
        ),
        days_per_year=dict(zip(names, case.days.tolist(), strict=True)),
        storage=essplan.Storage(candidates=["bus"], **case.storage),
        economics=essplan.Economics(
            years=YEARS,
            losses_per_mwh=100,
            unserved_per_mwh=10_000,  # so dear that nothing is shed or curtailed
            energy_prices=dict(zip(names, case.energy_per_mwh, strict=True)),
            **case.economics,
        ),
        dispatch=essplan.Dispatch(offset="hourly" if case.hourly_offset else "constant"),
    )


def optimum(case):
    """The least cost, and the sum of its terms' absolute values."""
    terms, prices, shape = case.storage, case.economics, case.load_kw.shape
    day_types, _, steps = shape
    hours, one_way, most = 24 / steps, terms["round_trip_efficiency"] ** 0.5, terms["max_power_kva"]
    shapes = dict.fromkeys(("built", "kva", "kwh", "peak"), ())
    shapes |= dict.fromkeys(("charge", "discharge", "charges", "over", "under"), shape)
    shapes["offset"] = (day_types, 1, steps if case.hourly_offset else 1)
    name_of = np.repeat(list(shapes), [int(np.prod(own)) for own in shapes.values()])
    # Each variable is an array of rows, whose last axis runs over the MILP's columns.
    built, kva, kwh, peak, charge, discharge, charges, over, under, offset = (
        np.eye(len(name_of))[name_of == name].reshape(*own, -1) for name, own in shapes.items()
    )

    def rule(rows, low=-np.inf, high=np.inf):
        low, high = (np.broadcast_to(end, rows.shape[:-1]).ravel() for end in (low, high))
        return LinearConstraint(rows.reshape(-1, len(name_of)), low, high)

    gained = hours * np.cumsum(one_way * charge - discharge / one_way, axis=2)
    level = terms["initial_soe"] * kwh + gained
    chance = case.probability[..., None]
    forecast_error = case.load_kw - (chance * case.load_kw).sum(axis=1, keepdims=True)
    rules = [
        rule(kva - most * built, high=0),
        rule(kwh - terms["max_energy_kwh"] * built, high=0),
        rule(terms["min_hours"] * kva - kwh, high=0),
        rule(charge + discharge - kva, high=0),
        rule(charge - most * charges, high=0),
        rule(discharge + most * charges, high=most),
        rule(level - terms["max_soe"] * kwh, high=0),
        rule(level - terms["min_soe"] * kwh, low=0),
        rule((chance * gained[:, :, -1]).sum(axis=1), 0, 0),
        rule(over - under - charge + discharge + offset, forecast_error, forecast_error),
        rule(peak - charge + discharge, low=case.load_kw),
    ]
    mwh = (YEARS * case.days[:, None, None] * chance * hours / 1000)[..., None]  # of 1 kW in a step
    by_step = (
        prices["imbalance_per_mwh"] * over + prices["surplus_per_mwh"] * under,
        case.energy_per_mwh[:, None, :, None] * (charge - discharge),
        terms["wear_per_mwh"] * discharge,
    )
    costs = np.array(
        [
            terms["cost_per_site"] * built + terms["cost_per_kva"] * kva + terms["cost_per_kwh"] * kwh,
            YEARS * prices["peak_per_kw_year"] * peak,
            *((mwh * cost).sum(axis=(0, 1, 2)) for cost in by_step),
        ]
    )
    is_binary = np.isin(name_of, ("built", "charges"))
    found = milp(
        costs.sum(axis=0),
        constraints=rules,
        integrality=is_binary,
        bounds=Bounds(np.where(name_of == "offset", -np.inf, 0), np.where(is_binary, 1, np.inf)),
        options={"mip_rel_gap": 1e-8},
    )
    assert found.status == 0, found.message
    return float(found.fun), float(np.abs(costs @ found.x).sum())


def judged(seed, known=None, **options):
    """How far the plan's cost and its lower bound lie above the optimum, as shares of its terms' sum."""
    case = trading(seed)
    cost, size = known or optimum(case)
    result = essplan.plan(study_of(case), workers=1, **options)
    bound = np.inf if result.lower_bound is None else result.lower_bound
    return (result.with_storage.total_cost - cost) / size, (bound - cost) / size
