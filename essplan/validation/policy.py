"""What the one-cost controller knows a day ahead: the prices, and what the planning days teach."""

from dataclasses import dataclass, replace

import numpy as np

from essplan._core import replay as kernels
from essplan.model.arrays import Floats
from essplan.model.economics import Economics
from essplan.model.relief_prices import one_price
from essplan.model.result import Schedules
from essplan.model.scenarios import Scenarios, step_times
from essplan.model.study import Study
from essplan.scenarios.days import mean
from essplan.validation.days import each_day_type
from essplan.validation.fleet import Fleet

AT_THE_PEAK = 1e-4  # relative
PRICE_UNDER_A_CAP = 0.05  # of the unserved price


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """Per kWh, on one day type."""

    shortfall: float  # of import over the plan
    surplus: float
    unserved: float
    curtailment: float
    energy: Floats  # [step]: of the batteries' net power
    restoring: float  # of stored energy that is missing at the end of the day
    peak_kw: float = np.inf  # the import to stay under
    over_peak: float = 0.0
    sheds_for_peak: bool = False


@dataclass(frozen=True, eq=False)
class Policy:
    prices: Prices
    energy_value: (
        Floats  # [step, battery, cell of its range of energy]: the worth of a kWh held after the step
    )
    usual_q_kvar: Floats  # [step, battery]


def policies(study: Study, fleet: Fleet, schedules: Schedules, planned: Scenarios) -> dict[str, Policy]:
    """By day type. `planned` are the scenarios of the schedules."""
    network, labels, found = study.grid.network, np.array(planned.day_type), {}
    for days in each_day_type(network, planned, schedules.plans_by_scenario()):
        p_kw, q_kvar = (powers[labels == days.day_type] for powers in (schedules.p_kw, schedules.q_kvar))
        charge_kw = mean(np.maximum(p_kw, 0.0).sum(axis=2), days.probability)
        prices = _prices(study.economics, days.day_type, charge_kw, fleet.pooled_efficiency)
        if study.economics.peak_per_kw_year:
            prices = _with_peak(prices, study.economics.peak_per_kw_year / planned.step_hours, schedules)
        values = kernels.energy_values(network, fleet, prices, days, days.probability, p_kw, q_kvar)
        found[days.day_type] = Policy(prices, values, mean(q_kvar, days.probability))
    return found


def _prices(economics: Economics, day_type: str, charge_kw: Floats, efficiency: float) -> Prices:
    """Energy is restored at the mean price at which the plan charges, with `charge_kw` [step]."""
    energy = economics.energy_price(day_type, len(charge_kw)) / 1000
    shortfall, surplus = economics.imbalance_price(day_type), economics.surplus_price(day_type)
    if economics.max_dispatch_error_mwh_per_year is not None:  # Errors have no price, yet the plan counts.
        shortfall = PRICE_UNDER_A_CAP * one_price(economics.unserved_per_mwh)
        surplus = max(surplus, min(shortfall, one_price(economics.curtailment_price)))
    return Prices(
        shortfall=shortfall / 1000,
        surplus=surplus / 1000,
        unserved=one_price(economics.unserved_per_mwh) / 1000,
        curtailment=one_price(economics.curtailment_price) / 1000,
        energy=energy,
        restoring=float(np.average(energy, weights=charge_kw if charge_kw.any() else None)) / efficiency,
    )


def _with_peak(prices: Prices, over_peak: float, schedules: Schedules) -> Prices:
    """The plan's peak is kept by the batteries, and by shedding only if the plan itself sheds for it."""
    peak_kw = max(float(schedules.connection_kw.max()), 0.0)
    times = step_times(schedules.connection_kw.shape[1])
    at_peak = {
        (schedules.day_type[row], schedules.scenario[row], times[step])
        for row, step in np.argwhere(schedules.connection_kw >= peak_kw * (1 - AT_THE_PEAK))
    }
    sheds = any(
        cut.p_kw > AT_THE_PEAK * peak_kw and (cut.day_type, cut.scenario, cut.time) in at_peak
        for cut in schedules.unserved
    )
    return replace(prices, peak_kw=peak_kw, over_peak=over_peak, sheds_for_peak=sheds)
