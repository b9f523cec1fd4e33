"""The area's works in one list, what they cost in each year, and which feeders to serve first."""

from collections import defaultdict
from math import inf
from typing import Any

from essplan.model.area import Columns, columns_of

_SPENT = 1 + 1e-9  # of the budget


def with_priorities(feeders: Columns, budget: float | None) -> Columns:
    """By the saving for each unit spent. A plan that no longer fits the budget makes way for the next."""
    cost, saving = feeders["cost"], feeders["saving"]

    def merit(at: int) -> float:
        """With no saving known, doing nothing cannot keep the limits."""
        return inf if saving[at] is None or not cost[at] else saving[at] / cost[at]

    priority: list[Any] = [None] * len(cost)
    is_served: list[Any] = [None] * len(cost)
    spent = 0.0
    for rank, at in enumerate(
        sorted((at for at in range(len(cost)) if cost[at] is not None), key=merit, reverse=True), 1
    ):
        priority[at] = rank
        if budget is not None:
            is_served[at] = spent + cost[at] <= budget * _SPENT
            spent += cost[at] * is_served[at]
    return feeders | {"priority": priority, "within_budget": is_served}


def spending(works: Columns, feeders: Columns) -> Columns:
    """Not discounted. With futures, each cost is weighted by its probability."""
    keys = [name for name in ("study", "feeder") if name in feeders]
    served = dict(
        zip(zip(*(feeders[key] for key in keys), strict=True), feeders["within_budget"], strict=True)
    )
    has_budget = any(one is not None for one in served.values())
    by_year = defaultdict(list)
    for year, cost, *feeder in zip(works["year"], works["cost"], *(works[key] for key in keys), strict=True):
        by_year[year].append((tuple(feeder), cost))
    rows = [
        {
            "year": year,
            "cost": sum(cost for _, cost in own),
            "cost_within_budget": sum((cost for feeder, cost in own if served[feeder]), 0.0)
            if has_budget
            else None,
            "feeders": len({feeder for feeder, _ in own}),
            "works": len(own),
        }
        for year, own in sorted(by_year.items())
    ]
    return columns_of(rows, ("year", "cost", "cost_within_budget", "feeders", "works"))
