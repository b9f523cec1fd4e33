"""Small studies with additions and futures."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

import essplan

STEPS = 24
HOURS = np.arange(STEPS)
EVENING = 0.5 + 0.5 * np.exp(-(((HOURS - 18) / 3) ** 2))
SUN = np.maximum(0, np.cos((HOURS - 12) / 12 * np.pi)) ** 2
NOISE = essplan.Uncertainty(
    load_sigma=0.02, pv_sigma=0.02, bus_correlation=0.5, correlation_hours=2, scenarios=6
)

STORAGE = essplan.Storage(
    candidates=["2"],
    max_power_kva=1500,
    max_energy_kwh=9000,
    min_hours=1,
    min_soe=0,
    max_soe=1,
    initial_soe=0.5,
    cost_per_site=5000,
    cost_per_kva=20,
    cost_per_kwh=25,
)


def chain(max_a=100.0):
    """Buses 0 to 3 at 10 kV, where 100 A carry 1,732 kVA."""
    lines = [essplan.Line(str(bus), str(bus + 1), r_ohm=0.3, x_ohm=0.2, max_a=max_a) for bus in range(3)]
    return essplan.Grid(lines=lines, nominal_kv=10, slack_bus="0", min_voltage_pu=0.9, max_voltage_pu=1.1)


def study_of(prosumption, *, years=10, **tables):
    economics = essplan.Economics(
        years=years, discount_rate=0.05, imbalance_per_mwh=0, losses_per_mwh=50, unserved_per_mwh=10000
    )
    if isinstance(prosumption, essplan.Forecast):
        tables = {"uncertainty": NOISE, "reduction": essplan.Reduction(method="none")} | tables
    if not isinstance(prosumption, essplan.History):
        day_types = set(prosumption.day_type)
        tables["days_per_year"] = dict.fromkeys(day_types, 365 / len(day_types))
    tables = {"grid": chain(), "economics": economics} | tables
    return essplan.Study(model="one_cost", prosumption=prosumption, **tables)


def units(load_kw=600.0, pv_kw=300.0):
    """kW [step, unit] of a load and PV at bus 2, and of a load at bus 1."""
    return np.column_stack([load_kw * EVENING, pv_kw * SUN, np.full(STEPS, 100.0)])


BUS, KIND = ("2", "2", "1"), ("load", "pv", "load")


def forecast(p_kw, bus=BUS, kind=KIND, q_kvar=None):
    p_kw = np.stack([p_kw, p_kw]) if p_kw.ndim == 2 else p_kw
    return essplan.Forecast(p_kw, 0 * p_kw if q_kvar is None else q_kvar, bus, kind, ("winter", "summer"))


def history(p_kw, bus=BUS, kind=KIND, q_kvar=None):
    dates = [date(2024, 1, 1) + timedelta(day) for day in range(len(p_kw))]
    return essplan.history_from_days(dates, p_kw, bus, kind=kind, q_kvar=q_kvar)


def scenarios(p_kw, bus, q_kvar=None):
    count = len(p_kw)
    q_kvar = 0 * p_kw if q_kvar is None else q_kvar
    return essplan.Scenarios(p_kw, q_kvar, bus, ("any",) * count, np.full(count, 1 / count))


def with_growth(study, futures=(), **growth):
    return replace(study, growth=essplan.Growth(**growth), futures=futures)


def forked_study(seed, **tables):
    """Two or three futures on a chain whose two first lines may each get one of two cables."""
    rng = np.random.default_rng([seed, 21])
    shape = np.array([[0.5, 0.8, 1.0, 0.7], [0.4, 0.9, 0.95, 0.6]])[:, :, None]
    days = scenarios(shape * [rng.uniform(100, 500), rng.uniform(1100, 1500)], ("1", "2"))
    options = [
        essplan.Upgrade(f"{name} {at}", str(at), str(at + 1), 30 / max_a, 0.15, 0, max_a, price)
        for at in range(2)
        for name, max_a, price in (
            ("small", rng.uniform(115, 140), rng.uniform(4e4, 1e5)),
            ("large", rng.uniform(170, 260), rng.uniform(1e5, 1.8e5)),
        )
    ]
    chances = rng.dirichlet(np.full(rng.integers(2, 4), 2.0))
    futures = [
        essplan.Future(name=f"future {at}", probability=chance, growth={"load_per_year": rate})
        for at, (chance, rate) in enumerate(zip(chances, rng.uniform(0, 0.06, 3), strict=False))
    ]
    ferry = essplan.Addition(
        name="ferry", year=4, bus="2", kind="load", kw=rng.choice([0, 300, 900]), futures=["future 0"]
    )
    offer = essplan.Reinforcement(options=options, life_years=rng.choice([None, 40]))
    study = study_of(days, reinforcement=offer, **tables)
    study = replace(study, economics=replace(study.economics, unserved_per_mwh=rng.choice([300, 10000])))
    return with_growth(study, futures, additions=[ferry], stage_years=[0, 4])


def ferry_study():
    ferry = essplan.Addition(name="ferry", year=5, bus="2", kind="load", kw=900, futures=["ferry, large"])
    futures = [essplan.Future(name="ferry, large", probability=0.25), essplan.Future(name="none")]
    study = study_of(
        forecast(units(1300)),
        reinforcement=forked_study(0).reinforcement,
        validation=essplan.Validation(scenarios=5),
    )
    return with_growth(study, futures, additions=[ferry])


def cineldi_study(shared):
    """Made-up profiles and lengths. A hub comes in year 3, and a ferry in year 7 of one future in two."""
    from peer_grids import cineldi_net

    net = cineldi_net(shared)
    length_km = np.maximum(net.line.r_ohm_per_km / 0.4, 0.05)  # as if each had 0.4 ohm per km
    for column in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"):
        net.line[column] /= length_km
    net.line["length_km"] = length_km
    grid = essplan.from_pandapower(net)
    factors = {"winter": {"load": 0.9 * EVENING}, "summer": {"load": 0.5 * EVENING}}
    study = study_of(essplan.forecast_from_profiles(grid, factors), grid=grid, years=15)
    storage = essplan.Storage(
        candidates=["47", "96", "111"],
        max_power_kva=4000,
        max_energy_kwh=12000,
        min_hours=1,
        min_soe=0.1,
        max_soe=0.9,
        initial_soe=0.5,
        cost_per_site=30000,
        cost_per_kva=150,
        cost_per_kwh=300,
        round_trip_efficiency=0.9,
    )
    additions = [
        essplan.Addition(name="hub", year=3, bus="48", kind="load", kw=2000, profile="hub"),
        essplan.Addition(
            name="ferry", year=7, bus="111", kind="load", kw=3000, profile="ferry", futures=["ferry"]
        ),
    ]
    return replace(
        study,
        storage=storage,
        reinforcement=essplan.Reinforcement(line_cost_per_km=80000, life_years=40),
        validation=essplan.Validation(scenarios=20),
        growth=essplan.Growth(
            load_per_year=0.005,
            additions=additions,
            profiles={
                "hub": [0.1, 0.1, 0.5, 0.7, 0.8, 1.0, 0.9, 0.3],
                "ferry": np.isin(HOURS, [7, 12, 18]) * 1.0,
            },
        ),
        futures=[essplan.Future(name="no ferry", probability=0.5), essplan.Future(name="ferry")],
    )
