"""Gives a reduced set the mean and the spread of the full one.

Medoids are central, so they understate the errors. In each step their deviations are scaled until the buses
together vary as in the full set. What the feeder's total still lacks is then shared among the buses as
the full set shares it, by regression. No value leaves the range that the full set has at its bus and step,
so PV stays off at night and no load turns negative.
"""

from dataclasses import dataclass

import numpy as np

from essplan._core import scenarios as kernels
from essplan.model.arrays import Floats, Ints
from essplan.scenarios.days import Days, centred, mean

ROUNDS = 30
CLOSE = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Moments:
    """The full set's, each [step, variable]. The variables are every bus's kW, then every bus's kvar."""

    mean: Floats
    variance: Floats
    low: Floats
    high: Floats
    covariance: Floats  # with the step's total error


def with_spread_of(full: Days, chosen: Days, workers: int) -> Days:
    probability, buses = chosen.probability, chosen.p_kw.shape[2]
    parts = [
        kernels.moments(x, full.total_error, full.probability, workers) for x in (full.p_kw, full.q_kvar)
    ]
    moments = Moments(*np.concatenate(parts, axis=2))
    variance = mean(full.total_error**2, full.probability)
    share = _ratio(moments.covariance, variance[:, None])

    values = np.concatenate([chosen.p_kw, chosen.q_kvar], axis=2)
    values = centred(values - values[0], probability)
    values *= np.sqrt(_ratio(moments.variance.sum(axis=1), mean(values**2, probability).sum(axis=1)))[:, None]
    wanted = _with_variance(chosen.total_error, probability, variance)
    values += (wanted - values[:, :, :buses].sum(axis=2))[:, :, None] * share + moments.mean

    steps = np.arange(len(variance), dtype=np.int32)
    for _ in range(ROUNDS):
        part = values[:, steps]
        steps = steps[((part < moments.low[steps]) | (part > moments.high[steps])).any(axis=(0, 2))]
        if not len(steps):
            break
        part = _inside(values[:, steps], probability, moments, steps)
        total = centred(part[:, :, :buses].sum(axis=2), probability)
        lacking = _with_variance(total, probability, variance[steps]) - total
        lacking[:, abs(lacking).max(axis=0) <= CLOSE * np.sqrt(variance[steps])] = 0.0
        values[:, steps] = part + lacking[:, :, None] * share[steps]
    values[:, steps] = _inside(values[:, steps], probability, moments, steps)
    return Days(values[:, :, :buses], values[:, :, buses:], probability, chosen.name)


def _with_variance(error: Floats, probability: Floats, variance: Floats) -> Floats:
    """A step whose errors are only rounding stays without."""
    found = mean(error**2, probability)
    return error * np.sqrt(_ratio(variance, np.where(found > CLOSE**2 * variance, found, 0.0)))


def _inside(values: Floats, probability: Floats, moments: Moments, steps: Ints) -> Floats:
    """Clips to the range, and wins the mean back by moving each value a share of its way to one end."""
    low, high = moments.low[steps], moments.high[steps]
    values = values.clip(low, high)
    found = mean(values, probability)
    lacking = moments.mean[steps] - found
    end = np.where(lacking > 0, high, low)
    inside: Floats = (values + _ratio(lacking, end - found) * (end - values)).clip(low, high)
    return inside


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero where `below` is."""
    ratio: Floats = above / np.where(below == 0, np.inf, below)
    return ratio
