"""Prices, and how money is counted over the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Economics:
    years: float
    imbalance_per_mwh: float | Mapping[str, float] | None = None  # one price, or one by day type
    max_dispatch_error_mwh_per_year: float | None = None  # a cap, in place of the price
    losses_per_mwh: float
    unserved_per_mwh: float
    discount_rate: float = 0.0
    upkeep_per_year: float = 0.0  # a share of the purchase price
    battery_life_years: float | None = None  # None: the horizon
    budget: float | None = None  # for the first purchase
