"""Small seeded studies with options and growth, or with trading."""

from dataclasses import replace

import numpy as np
from planner_studies import planner_study

import essplan

STAGE_YEARS = {2: [0, 5], 3: [0, 3, 7]}


def wired_study(seed, *, options=None, stages=None, candidates=2):
    """2 to 8 options in 1 to 3 stages. Some are rivals, span two lines, or are weaker in one respect."""
    rng = np.random.default_rng([seed, 1])
    drawn = rng.integers(2, 9), rng.integers(1, 4)
    options, stages = options or drawn[0], stages or drawn[1]
    study = planner_study(seed, buses=7, candidates=candidates, day_types=2, scenarios=2, steps=8)
    offer = essplan.Reinforcement(
        options=_options(rng, study, options), life_years=[None, 40][rng.integers(2)]
    )
    economics = replace(study.economics, battery_life_years=[None, 8, 25][rng.integers(3)])
    if rng.random() < 0.4:  # as a grid operator plans
        economics = replace(economics, imbalance_per_mwh=0)
    growth = None
    if stages > 1:
        # The limits are then passed partway through the horizon.
        days, share = study.prosumption, rng.uniform(0.7, 0.9)
        study = replace(study, prosumption=replace(days, p_kw=share * days.p_kw, q_kvar=share * days.q_kvar))
        load, generation = (rng.uniform(1.0, 1.15, 2) / share) ** (1 / economics.years) - 1
        growth = essplan.Growth(
            load_per_year=load, generation_per_year=generation, stage_years=STAGE_YEARS[stages]
        )
        economics = replace(economics, discount_rate=rng.uniform(0.03, 0.09))
    dispatch = replace(study.dispatch, offset=["constant", "hourly"][rng.integers(2)])
    return replace(study, reinforcement=offer, growth=growth, economics=economics, dispatch=dispatch)


def _options(rng, study, count):
    days = study.prosumption
    flow = essplan.power_flow(study.grid, days.p_kw, days.q_kvar, days.bus, workers=1)
    by_name, network = {line.name: line for line in study.grid.lines}, study.grid.network
    fullest = [by_name[network.branch[1 + node]] for node in np.argsort(-flow.max_loading_percent[1:])]
    usual_cost, chances = 40 * abs(flow.connection_kw).max(), 0.6 ** np.arange(len(fullest))
    rows = []
    for number in range(count):
        lines = rng.choice([1, 1, 1, 2])
        for place in rng.choice(len(fullest), lines, replace=False, p=chances / chances.sum()):
            line = fullest[place]
            r, x, rating = rng.uniform(0.3, 1.05), rng.uniform(0.5, 1.2), rng.uniform(1.0, 2.2)
            values = r * line.r_ohm, x * line.x_ohm, 1.5 * line.b_us, rating * line.max_a
            cost = usual_cost * np.exp(rng.uniform(-3, 1))
            rows.append(essplan.Upgrade(f"option {number}", line.from_bus, line.to_bus, *values, cost))
    return rows


def trading_study(seed):
    """Lossy batteries that pay by trading alone. In half of them, the price is negative at noon."""
    rng = np.random.default_rng([seed, 2])
    study = planner_study(seed, buses=6, candidates=3, day_types=2, scenarios=2, steps=8)
    prices = np.array([70, 50, 110, 40, 10, 80, 190, 120]) * rng.uniform(0.6, 1.6, 8)
    prices[3:5] -= rng.choice([0, rng.uniform(30, 120)])
    storage = replace(
        study.storage, round_trip_efficiency=rng.uniform(0.8, 0.95), cost_per_kwh=rng.uniform(60, 200)
    )
    economics = replace(study.economics, energy_prices={"default": prices.tolist()})
    return replace(study, storage=storage, economics=economics)


def mixed_study(seed):
    """In turn: storage alone, trading, and options with growth. Few enough choices for a lower bound."""
    number, kind = divmod(seed, 3)
    if kind == 0:
        return planner_study(number, buses=8, candidates=3, day_types=2, scenarios=3, steps=12)
    if kind == 1:
        return trading_study(number)
    return wired_study(number, options=2, stages=2 + number // 6 % 2)
