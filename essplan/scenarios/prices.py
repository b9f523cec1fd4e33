"""The prices in each step of some days."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.dated_prices import DatedPrices, prices_on
from essplan.model.economics import Economics
from essplan.model.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class StepPrices:
    """Each [scenario, step], per MWh."""

    energy: Floats  # of what the batteries draw
    imbalance: Floats  # of import over the dispatch plan; 0 under a cap
    surplus: Floats  # of import under it


def step_prices(economics: Economics, days: Scenarios) -> StepPrices:
    """A day has its date's prices where they are dated, and otherwise those of its day type."""
    steps = days.p_kw.shape[1]

    def prices(key: str, of_day_type: Callable[[str], Floats | float]) -> Floats:
        if isinstance(dated := getattr(economics, key), DatedPrices):
            return prices_on(dated, days.name, steps, f"economics.{key}")
        rows = {day_type: of_day_type(day_type) * np.ones(steps) for day_type in set(days.day_type)}
        return np.array([rows[day_type] for day_type in days.day_type])

    imbalance = prices("imbalance_per_mwh", economics.imbalance_price)
    has_surplus_price = economics.surplus_per_mwh is not None
    return StepPrices(
        energy=prices("energy_prices", lambda day_type: economics.energy_price(day_type, steps)),
        imbalance=imbalance,
        surplus=prices("surplus_per_mwh", economics.surplus_price) if has_surplus_price else imbalance,
    )
