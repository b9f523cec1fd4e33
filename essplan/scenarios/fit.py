"""The settings of the error model that give a history's errors, by matching moments.

In that model a meter's error is sigma f z, where f is its forecast. Sums of squares are divided, not
single errors, so a forecast near zero does no harm.
"""

from collections.abc import Sequence
from math import exp, sqrt

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.history import FittedUncertainty, MeterDays
from essplan.model.scenarios import KINDS

LONGEST_HOURS = 1000.0  # An error that lasts all day fits any long time.
ROUNDING = 1e-12  # of the forecast


def fit_uncertainty(
    meters: MeterDays, forecast: Floats, day_types: Sequence[Sequence[int]]
) -> FittedUncertainty:
    """`day_types` holds the days of each type. The plan takes out a type's mean error, and so does this."""
    errors = [_centred(meters.p_kw[days] - forecast[days]) for days in day_types]
    error, forecast = np.concatenate(errors), forecast[np.concatenate(day_types)]
    if abs(error).max() <= ROUNDING * abs(forecast).max():
        error, errors = np.zeros_like(error), []
    of_kind = {kind: np.array(meters.kind) == kind for kind in KINDS}
    sigma = {kind: _sigma(error[:, :, own], forecast[:, :, own]) for kind, own in of_kind.items()}
    loads = of_kind["load"]
    return FittedUncertainty(
        load_sigma=sigma["load"],
        pv_sigma=sigma["pv"],
        generation_sigma=sigma["generation"],
        bus_correlation=_bus_correlation(error[:, :, loads], forecast[:, :, loads], sigma["load"]),
        correlation_hours=_correlation_hours([(part * meters.sign).sum(axis=2) for part in errors]),
    )


def _centred(error: Floats) -> Floats:
    """Scaled so that its squares have no bias."""
    centred: Floats = (error - error.mean(axis=0)) * sqrt(len(error) / (len(error) - 1))
    return centred


def _sigma(error: Floats, forecast: Floats) -> float | None:
    return sqrt(np.sum(error**2) / squares) if (squares := np.sum(forecast**2)) else None


def _bus_correlation(error: Floats, forecast: Floats, sigma: float | None) -> float | None:
    """The one that gives the loads' total its variance."""
    pairs = _pair_products(abs(forecast))
    if not sigma or pairs <= ROUNDING * np.sum(forecast**2):
        return None
    return min(max(_pair_products(np.sign(forecast) * error) / (sigma**2 * pairs), 0.0), 1.0)


def _pair_products(values: Floats) -> float:
    return float(np.sum(values.sum(axis=2) ** 2) - np.sum(values**2))


def _correlation_hours(totals: Sequence[Floats]) -> float | None:
    """The one that gives the running error its variance, which sets a battery's capacity.

    Real errors are part noise and part drift, so the correlation of neighbouring steps would give too little.
    """
    if not totals or (steps := totals[0].shape[1]) == 1:
        return None
    step = np.arange(steps)
    lag, sums_with_both = abs(step[:, None] - step), steps - np.maximum(step[:, None], step)
    by_lag, observed = np.zeros(steps), 0.0
    for total in totals:
        spread = np.sqrt(np.sum(total**2, axis=0))
        by_lag += np.bincount(lag.ravel(), (sums_with_both * np.outer(spread, spread)).ravel())
        observed += np.sum(total.cumsum(axis=1) ** 2)
    if observed <= by_lag[0]:
        return 0.0
    low, high = 0.0, LONGEST_HOURS
    for _ in range(50):
        hours = (low + high) / 2
        modelled = np.sum(by_lag * exp(-24 / steps / hours) ** step)
        low, high = (hours, high) if modelled < observed else (low, hours)
    return high
