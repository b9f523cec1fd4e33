"""Prices a schedule, whether it was planned or replayed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.powerflow.flows import UnservedLoad
from essplan.problem.battery import BatteryDevice, stored_kw
from essplan.problem.prices import Prices


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """How some days were run, and what the AC power flow made of it. Arrays are [day, step]."""

    batteries: Sequence[BatteryDevice]
    p_kw: Floats  # [day, step, battery]; charging is positive
    relief: UnservedLoad  # added to consumption: less load is negative, less export positive
    contracted_kw: Floats  # [node]
    plan_kw: Floats
    import_kw: Floats
    losses_kw: Floats


def daily_totals(prices: Prices, schedule: Schedule) -> dict[str, Floats]:
    """[day], by the field of `Figures` that it adds to: the day's money, or its MWh."""
    days, steps = schedule.import_kw.shape
    hours, p_kw, relief = 24 / steps, schedule.p_kw, schedule.relief
    miss_kw, discharge_kw = schedule.import_kw - schedule.plan_kw, np.maximum(-p_kw, 0.0)
    wear_price = np.array([battery.wear_price for battery in schedule.batteries])
    an_hour = {
        "imbalance_cost": np.where(miss_kw > 0, prices.imbalance, -prices.surplus) * miss_kw,
        "loss_cost": prices.losses * schedule.losses_kw,
        "energy_cost": prices.energy * p_kw.sum(axis=2),
        "wear_cost": (wear_price * discharge_kw).sum(axis=2),
        "dispatch_error_mwh_per_year": np.abs(miss_kw) / 1000,
        "losses_mwh_per_year": schedule.losses_kw / 1000,
        "imported_mwh_per_year": schedule.import_kw / 1000,
        "battery_losses_mwh_per_year": (p_kw - stored_kw(schedule.batteries, p_kw)).sum(axis=2) / 1000,
        "discharged_mwh_per_year": discharge_kw.sum(axis=2) / 1000,
    }
    totals = {name: hours * values.sum(axis=1) for name, values in an_hour.items()}
    shares_kw = prices.reliefs.shares_kw(relief.node, relief.p_kw, schedule.contracted_kw)
    for kind, kw in zip(prices.reliefs.kinds, shares_kw, strict=True):
        price = np.where(kw > 0, kind.price[relief.node], 0.0)
        for name, values in ((kind.cost_term, price * kw), (kind.energy_term, kw / 1000)):
            totals[name] = totals.get(name, 0.0) + hours * np.bincount(relief.scenario, values, days)
    return totals


def yearly_charges(prices: Prices, peak_kw: float, contracted_kw: Floats) -> dict[str, float]:
    """What a year costs whatever its days were, by the field of `Figures` that it adds to."""
    charges = {"peak_cost": prices.peak_per_kw_year * max(peak_kw, 0.0)}
    for kind in prices.reliefs.kinds:
        if kind.fee_per_kw_year is not None:
            fees = float((kind.fee_per_kw_year * contracted_kw).sum())
            charges[kind.cost_term] = charges.get(kind.cost_term, 0.0) + fees
    return charges
