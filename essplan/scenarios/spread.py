"""Gives a reduced set the mean and the spread of the full one.

Medoids are central, so they understate the errors. In each step their deviations are scaled until the buses
together vary as in the full set. What the feeder's total still lacks is then shared among the buses as
the full set shares it, by regression. No value leaves the range that the full set has at its bus and step,
so PV stays off at night and no load turns negative.

The variance of each step fixes a battery's power, but not its energy: that follows the peak of the running
error. So the totals are also tilted until those peaks are distributed as in the full set.

Observed days are never altered. Other days take their place, and their probabilities move.
"""

from dataclasses import dataclass, replace

import numpy as np

from essplan._core import scenarios as kernels
from essplan.model.arrays import Floats, Ints
from essplan.scenarios.days import Days, centred, mean, running_peak

TILTS = 6
ROUNDS = 30
CLOSE = 1e-9  # relative
MOST_TILT = 3.0  # the log of the largest ratio between two days' changes of weight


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
    wanted = _totals(full, chosen, variance)
    values += (wanted - values[:, :, :buses].sum(axis=2))[:, :, None] * share + moments.mean
    _keep_in_range(values, probability, moments, variance)
    p_kw, q_kvar = values[:, :, :buses], values[:, :, buses:]
    return replace(chosen, p_kw=p_kw, q_kvar=q_kvar, generation_kw=_generation_behind(full, chosen, p_kw))


def _generation_behind(full: Days, chosen: Days, p_kw: Floats) -> Floats | None:
    """It takes the share of the change in net power that it has in the full set, by regression."""
    if full.generation_kw is None or chosen.generation_kw is None:
        return None
    net = centred(full.p_kw, full.probability)
    share = _ratio(mean(net * full.generation_kw, full.probability), mean(net**2, full.probability))
    moved = chosen.generation_kw + share.clip(-1, 0) * (p_kw - chosen.p_kw)
    moved = np.maximum(moved, (full.p_kw + full.generation_kw).min(axis=0) - p_kw)  # No load turns negative.
    inside: Floats = moved.clip(full.generation_kw.min(axis=0), full.generation_kw.max(axis=0))
    return inside


def observed_with_spread_of(full: Days, chosen: Days) -> Days:
    """Real days whose total error varies as in the full set.

    The full set is ranked by the size of the error. Each chosen day gives way to the nearest among those of
    its own rank. Weight then moves to or from the days that stray most.
    """
    sizes = _error_size(full)
    ranked = np.argsort(sizes, kind="stable").astype(np.int32)
    order = np.argsort(_error_size(chosen), kind="stable")
    rank = full.probability[ranked].cumsum() - full.probability[ranked] / 2
    ends = np.searchsorted(rank, chosen.probability[order].cumsum()[:-1])
    rows, probability = [], []
    for at, group in zip(order, np.split(ranked, ends), strict=True):
        if len(group):
            distance = ((full.total_error[group] - chosen.total_error[at]) ** 2).sum(axis=1)
            rows.append(group[distance.argmin()])
            probability.append(full.probability[group].sum())
    chosen = full.take(np.sort(rows), np.array(probability)[np.argsort(rows)])
    return _reweighted(chosen, _variance(full, full.probability))


def _reweighted(days: Days, variance: float) -> Days:
    size = _error_size(days)
    if np.ptp(size) <= CLOSE * size.max():
        return days
    tilts = sorted(np.linspace(-MOST_TILT, MOST_TILT, 241), key=abs)
    weights = days.probability * np.exp(np.outer(tilts, (size - size.min()) / np.ptp(size)))
    weights /= weights.sum(axis=1, keepdims=True)
    return replace(days, probability=min(weights, key=lambda tried: abs(_variance(days, tried) - variance)))


def _error_size(days: Days) -> Floats:
    return np.asarray(np.sqrt((days.total_error**2).sum(axis=1)))


def _variance(days: Days, probability: Floats) -> float:
    """Of the total error, summed over the steps."""
    return float(mean(centred(days.total_error, probability) ** 2, probability).sum())


def _totals(full: Days, chosen: Days, variance: Floats) -> Floats:
    """[scenario, step]: the chosen total errors, with the full set's variances and running peaks."""
    probability, running = chosen.probability, full.total_error.cumsum(axis=1)
    # Row t: the errors that go with one more unit of running error at step t, by regression.
    tilt = np.einsum("st,su->tu", full.probability[:, None] * running, full.total_error)
    tilt = _ratio(tilt, mean(running**2, full.probability)[:, None])
    peaks = running_peak(full.total_error)
    error = _with_variance(chosen.total_error, probability, variance)
    for _ in range(TILTS):
        running = error.cumsum(axis=1)
        step = abs(running).argmax(axis=1)
        peak = running[np.arange(len(step)), step]
        wanted = np.sign(peak) * _rank_means(abs(peak), probability, peaks, full.probability)
        error = centred(error + (wanted - peak)[:, None] * tilt[step], probability)
        error = _with_variance(error, probability, variance)
    return error


def _rank_means(values: Floats, probability: Floats, full: Floats, full_probability: Floats) -> Floats:
    """For each value, the mean of `full` over the slice of probability that has the same rank."""
    order, full_order = np.argsort(values, kind="stable"), np.argsort(full, kind="stable")
    integral = np.interp(
        np.r_[0, probability[order].cumsum()],
        np.r_[0, full_probability[full_order].cumsum()],
        np.r_[0, (full_probability * full)[full_order].cumsum()],
    )
    means = np.empty_like(values)
    means[order] = np.diff(integral) / probability[order]
    return means.clip(full.min(), full.max())  # A minute probability magnifies rounding.


def _keep_in_range(values: Floats, probability: Floats, moments: Moments, variance: Floats) -> None:
    """In place. Clipping loses variance, and restoring it may leave the range again, so the two alternate."""
    buses, share = values.shape[2] // 2, _ratio(moments.covariance, variance[:, None])
    steps = np.arange(len(variance), dtype=np.int32)
    for _ in range(ROUNDS):
        part = values[:, steps]
        steps = steps[((part < moments.low[steps]) | (part > moments.high[steps])).any(axis=(0, 2))]
        if not len(steps):
            return
        part = _inside(values[:, steps], probability, moments, steps)
        total = centred(part[:, :, :buses].sum(axis=2), probability)
        lacking = _with_variance(total, probability, variance[steps]) - total
        lacking[:, abs(lacking).max(axis=0) <= CLOSE * np.sqrt(variance[steps])] = 0.0
        values[:, steps] = part + lacking[:, :, None] * share[steps]
    values[:, steps] = _inside(values[:, steps], probability, moments, steps)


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
