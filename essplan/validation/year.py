"""From replayed days to yearly figures, with their 95% intervals.

The days of each type are a sample of that type, so a yearly total is a stratified estimate.
"""

from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np
from scipy.special import stdtrit

from essplan.model.arrays import Floats
from essplan.model.horizon import annuity
from essplan.model.network import Network
from essplan.model.replay import ConsecutiveDays, Replay, Violation
from essplan.model.study import Study
from essplan.validation.ledger import Ledger

Interval = tuple[float, float]
Z_95 = 1.959963984540054


class Year:
    """If a day type has no replayed day, the others stand in for it."""

    def __init__(self, study: Study, ledgers: Sequence[Ledger]) -> None:
        self.study, self.ledgers = study, ledgers
        self.days = sum(study.days_per_year.values())
        days = np.array([study.days_per_year[ledger.day_type] for ledger in ledgers], dtype=float)
        self.weight = days / days.sum()

    def daily(self, name: str) -> list[Floats]:
        return [ledger.totals[name] for ledger in self.ledgers]

    def mean(self, daily: Sequence[Floats]) -> float:
        return float(self.weight @ self._means(daily))

    def share(self, name: str) -> float:
        """Exactly 0 or 1 where all days agree."""
        yes = self.mean(self.daily(name))
        return yes / (yes + self.mean([1 - values for values in self.daily(name)]))

    def total(self, name: str) -> float:
        return self.days * self.mean(self.daily(name))

    def margin(self, daily: Sequence[Floats]) -> float | None:
        """Half the 95% interval of the mean, by Student's t with Welch's degrees of freedom."""
        means = self._means(daily)
        probability = [ledger.probability for ledger in self.ledgers]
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
        return float(stdtrit(1 / np.sum((parts / parts.sum()) ** 2 / freedom), 0.975)) * sqrt(parts.sum())

    def share_interval(self, name: str) -> Interval:
        """Wilson's, which stays wide where all days agree."""
        share = self.share(name)
        spread = Z_95**2 * float(self.weight**2 @ [np.sum(ledger.probability**2) for ledger in self.ledgers])
        centre = (share + spread / 2) / (1 + spread)
        half = sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
        return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))

    def _means(self, daily: Sequence[Floats]) -> Floats:
        return np.array(
            [np.sum(ledger.probability * x) for ledger, x in zip(self.ledgers, daily, strict=True)]
        )


def summarise(year: Year, in_a_row: Year | None, investment_cost: float) -> Replay:
    extras = ("battery_losses", "restoring_charge", "restoring_discharge")
    figures, intervals = _figures(year, investment_cost, extras)
    consecutive = None
    if in_a_row is not None:
        consecutive = ConsecutiveDays(**_figures(in_a_row, investment_cost, ("plan_offset",))[0])
    return Replay(
        **figures,
        intervals=intervals,
        days=sum(len(ledger.probability) for ledger in year.ledgers),
        violations=_violations(year, year.study.grid.network),
        consecutive=consecutive,
    )


def _figures(
    year: Year, investment: float, extras: Sequence[str]
) -> tuple[dict[str, Any], dict[str, Interval]]:
    figures: dict[str, Any] = {
        "investment_cost": investment,
        "unserved_cost": 0.0,
        "unserved_mwh_per_year": 0.0,
    }
    intervals = {}
    for name, daily in _daily_amounts(year, extras).items():
        fixed = investment if name == "total_cost" else 0.0
        figures[name] = value = fixed + year.days * year.mean(daily)
        if (margin := year.margin(daily)) is not None:
            floor = -np.inf if name == "imported_mwh_per_year" else min(fixed, value)
            intervals[name] = max(floor, value - year.days * margin), value + year.days * margin
    for name in ("on_plan", "within_limits"):
        figures[f"share_of_days_{name}"] = year.share(name)
        intervals[f"share_of_days_{name}"] = year.share_interval(name)
    extremes = np.array([ledger.extremes for ledger in year.ledgers])
    figures["min_voltage_pu"] = float(extremes[:, 0].min())
    figures["max_voltage_pu"] = float(extremes[:, 1].max())
    figures["max_loading_percent"] = 100 * float(extremes[:, 2].max())
    return figures, intervals


def _daily_amounts(year: Year, extras: Sequence[str]) -> dict[str, list[Floats]]:
    """By the name of the figure, what each day would add to it."""
    economics = year.study.economics
    years = annuity(economics)
    imbalance = [
        years * economics.imbalance_price(ledger.day_type) * ledger.totals["dispatch_error"]
        for ledger in year.ledgers
    ]
    losses = [years * economics.losses_per_mwh * mwh for mwh in year.daily("losses")]
    energies = ("dispatch_error", "losses", "imported", *extras)
    return {
        "imbalance_cost": imbalance,
        "loss_cost": losses,
        "total_cost": [a + b for a, b in zip(imbalance, losses, strict=True)],
        **{f"{name}_mwh_per_year": year.daily(name) for name in energies},
    }


def _violations(year: Year, network: Network) -> tuple[Violation, ...]:
    steps = np.average([ledger.broken_steps for ledger in year.ledgers], axis=0, weights=year.weight)
    days = np.average([ledger.broken_days for ledger in year.ledgers], axis=0, weights=year.weight)
    excess = np.max([ledger.excess for ledger in year.ledgers], axis=0)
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
    return tuple(sorted(found, key=lambda v: (-v.share_of_steps, -abs(v.worst / v.limit - 1))))
