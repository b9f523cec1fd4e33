"""From replayed days to yearly figures, with their 95% intervals.

The days of each type are a sample of that type, so a yearly total is a stratified estimate.
"""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import Any

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.figures import COST_TERMS
from essplan.model.replay import Violation
from essplan.model.study import Study
from essplan.validation.days import are_dates
from essplan.validation.tally import Tally

Interval = tuple[float, float]
Z_95 = 1.959963984540054


class Year:
    """If a day type has no replayed day, the others stand in for it."""

    def __init__(
        self, study: Study, tallies: Sequence[Tally], charges: Callable[[float], dict[str, float]]
    ) -> None:
        """`charges` gives what the year costs whatever its days are, from its peak."""
        self.study, self.tallies, self.charges = study, tallies, charges
        self.is_whole_history = study.model == "one_cost" and are_dates(tallies[0].name)
        self.days = sum(study.days_per_year.values())
        days = np.array([study.days_per_year[tally.day_type] for tally in tallies], dtype=float)
        self.weight = days / days.sum()

    def daily(self, name: str) -> list[Floats]:
        return [tally.totals[name] for tally in self.tallies]

    def mean(self, daily: Sequence[Floats]) -> float:
        return float(self.weight @ self._means(daily))

    def share(self, name: str) -> float:
        """Exactly 0 or 1 where all days agree."""
        yes = self.mean(self.daily(name))
        return yes / (yes + self.mean([1 - values for values in self.daily(name)]))

    def total(self, name: str) -> float:
        return self.days * self.mean(self.daily(name))

    def highest(self, name: str) -> float:
        """That of a whole history. Of a sample, the mean over years whose days are drawn from it."""
        levels = np.unique(np.concatenate(self.daily(name)))
        if self.is_whole_history:
            return float(levels[-1])
        none_above = np.ones(len(levels))
        for tally, days in zip(self.tallies, self.days * self.weight, strict=True):
            rank = np.searchsorted(levels, tally.totals[name])
            at_most = np.bincount(rank, tally.probability, len(levels)).cumsum()
            none_above *= (at_most / at_most[-1]) ** days
        return float(np.sum(levels * np.diff(none_above, prepend=0.0)))

    def margin(self, daily: Sequence[Floats]) -> float | None:
        """Half the 95% interval of the mean, by Student's t with Welch's degrees of freedom."""
        means = self._means(daily)
        probability = [tally.probability for tally in self.tallies]
        count = np.array([1 / np.sum(p**2) for p in probability])
        freedom = count - 1
        sampled = freedom > 1e-9
        if sampled.any():
            squares = [np.sum(p * (x - m) ** 2) for p, x, m in zip(probability, daily, means, strict=True)]
            variance = np.array(squares) * count / np.where(sampled, freedom, 1.0)
            # A type with a single day borrows the spread of the others.
            variance[~sampled] = np.average(variance[sampled], weights=freedom[sampled])
            freedom[~sampled] = 1.0
        elif len(means) > 1:
            variance, freedom = (
                np.full(len(means), means.var(ddof=1)),
                np.full(len(means), 1 - 1 / len(means)),
            )
        else:
            return None
        parts = self.weight**2 * variance / count
        if parts.sum() == 0:
            return 0.0
        from scipy.special import stdtrit  # A run without a replay should not wait for SciPy.

        return float(stdtrit(1 / np.sum((parts / parts.sum()) ** 2 / freedom), 0.975)) * sqrt(parts.sum())

    def share_interval(self, name: str) -> Interval:
        """Wilson's, which stays wide where all days agree."""
        share = self.share(name)
        spread = Z_95**2 * float(self.weight**2 @ [np.sum(tally.probability**2) for tally in self.tallies])
        centre = (share + spread / 2) / (1 + spread)
        half = sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
        return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))

    def _means(self, daily: Sequence[Floats]) -> Floats:
        return np.array([np.sum(tally.probability * x) for tally, x in zip(self.tallies, daily, strict=True)])


def year_figures(year: Year, worth: float, investment: float) -> tuple[dict[str, Any], dict[str, Interval]]:
    """`worth` is the present value of 1 in each of the years that `year` stands for."""
    names, peak_kw = year.tallies[0].totals, max(year.highest("peak"), 0.0)
    daily = {name: [worth * cost for cost in year.daily(name)] for name in COST_TERMS if name in names}
    daily["total_cost"] = [np.sum(costs, axis=0) for costs in zip(*daily.values(), strict=True)]
    daily |= {name: year.daily(name) for name in names if name.endswith("_per_year")}

    figures: dict[str, Any] = dict.fromkeys(COST_TERMS, 0.0) | {"investment_cost": investment}
    figures |= {name: worth * charge for name, charge in year.charges(peak_kw).items()}
    figures |= {"total_cost": sum(figures.values()), "peak_kw": peak_kw}
    intervals = {}
    for name, amounts in daily.items():
        fixed = figures.get(name, 0.0)
        figures[name] = value = fixed + year.days * year.mean(amounts)
        if (margin := year.margin(amounts)) is not None:
            signed = name in ("imported_mwh_per_year", "energy_cost") or min(map(np.min, amounts)) < 0
            floor = -np.inf if signed else fixed
            intervals[name] = max(floor, value - year.days * margin), value + year.days * margin
    for name in ("on_plan", "within_limits"):
        figures[f"share_of_days_{name}"] = year.share(name)
        intervals[f"share_of_days_{name}"] = year.share_interval(name)
    extremes = np.array([tally.extremes for tally in year.tallies])
    figures["min_voltage_pu"] = float(extremes[:, 0].min())
    figures["max_voltage_pu"] = float(extremes[:, 1].max())
    figures["max_loading_percent"] = 100 * float(extremes[:, 2].max())
    return figures, intervals


def violations(year: Year) -> list[Violation]:
    network = year.study.grid.network
    steps = np.average([tally.broken_steps for tally in year.tallies], axis=0, weights=year.weight)
    days = np.average([tally.broken_days for tally in year.tallies], axis=0, weights=year.weight)
    excess = np.max([tally.excess for tally in year.tallies], axis=0)
    found = []
    for limit, node in np.argwhere(steps > 0):
        if limit == 2:
            element, bound, worst = network.branch[node], 100.0, 100 * (1 + excess[limit, node])
        else:
            v = network.v_max[node] if limit else network.v_min[node]
            beyond = v + excess[limit, node] if limit else v - excess[limit, node]
            element = f"bus {network.bus[node]}"
            bound, worst = network.voltage_scale[node] * np.sqrt([v, beyond])
        found.append(
            Violation(
                kind="overload" if limit == 2 else "overvoltage" if limit else "undervoltage",
                element=element,
                limit=float(bound),
                worst=float(worst),
                share_of_steps=min(1.0, float(steps[limit, node])),
                share_of_days=min(1.0, float(days[limit, node])),
            )
        )
    return found
