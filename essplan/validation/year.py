"""From replayed days to yearly figures, with their 95% intervals.

The days of each type are a sample of that type, so a yearly total is a stratified estimate.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.figures import COST_TERMS
from essplan.model.relief_prices import one_price
from essplan.model.replay import Violation
from essplan.model.study import Study
from essplan.validation.ledger import Ledger

Interval = tuple[float, float]
Z_95 = 1.959963984540054
ENERGIES = ("dispatch_error", "losses", "imported", "unserved", "curtailed", "battery_losses", "discharged")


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

    def expected_highest(self, name: str) -> float:
        """The mean of a year's highest value, where each of its days is drawn from those replayed."""
        levels = np.unique(np.concatenate(self.daily(name)))
        none_above = np.ones(len(levels))
        for ledger, days in zip(self.ledgers, self.days * self.weight, strict=True):
            rank = np.searchsorted(levels, ledger.totals[name])
            at_most = np.bincount(rank, ledger.probability, len(levels)).cumsum()
            none_above *= (at_most / at_most[-1]) ** days
        return float(np.sum(levels * np.diff(none_above, prepend=0.0)))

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
        from scipy.special import stdtrit  # A run without a replay should not wait for SciPy.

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


def year_figures(
    year: Year, worth: float, investment: float, *, in_a_row: bool
) -> tuple[dict[str, Any], dict[str, Interval]]:
    """`worth` is the present value of 1 in each of the years that `year` stands for."""
    economics, peak_kw = year.study.economics, max(year.expected_highest("peak"), 0.0)
    daily = {name: [worth * cost for cost in costs] for name, costs in _daily_costs(year, in_a_row).items()}
    daily["total_cost"] = [np.sum(costs, axis=0) for costs in zip(*daily.values(), strict=True)]
    extras = ("plan_offset",) if in_a_row else ("restoring_charge", "restoring_discharge")
    daily |= {f"{name}_mwh_per_year": year.daily(name) for name in (*ENERGIES, *extras)}

    figures: dict[str, Any] = dict.fromkeys(COST_TERMS, 0.0) | {"investment_cost": investment}
    figures["peak_cost"] = worth * economics.peak_per_kw_year * peak_kw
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
    extremes = np.array([ledger.extremes for ledger in year.ledgers])
    figures["min_voltage_pu"] = float(extremes[:, 0].min())
    figures["max_voltage_pu"] = float(extremes[:, 1].max())
    figures["max_loading_percent"] = 100 * float(extremes[:, 2].max())
    return figures, intervals


def _daily_costs(year: Year, in_a_row: bool) -> dict[str, list[Floats]]:
    """By the name of the figure, what each day costs."""
    economics, costs = year.study.economics, defaultdict(list)
    for ledger in year.ledgers:
        totals, surplus = ledger.totals, ledger.totals["surplus"]
        costs["imbalance_cost"].append(
            economics.imbalance_price(ledger.day_type) * (totals["dispatch_error"] - surplus)
            + economics.surplus_price(ledger.day_type) * surplus
        )
        costs["loss_cost"].append(economics.losses_per_mwh * totals["losses"])
        if year.study.model == "one_cost":
            costs["unserved_cost"].append(one_price(economics.unserved_per_mwh) * totals["unserved"])
            costs["curtailment_cost"].append(one_price(economics.curtailment_price) * totals["curtailed"])
            costs["wear_cost"].append(totals["wear_cost"])
            # Days in a row buy their charge back themselves.
            costs["energy_cost"].append(totals["energy_cost"] + (0 if in_a_row else totals["restoring_cost"]))
    return costs


def violations(year: Year) -> list[Violation]:
    network = year.study.grid.network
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
    return found
