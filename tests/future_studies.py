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
