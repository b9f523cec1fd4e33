"""The figures by which one choice of storage is judged."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Costs are present values over the horizon."""

    investment_cost: float
    imbalance_cost: float
    loss_cost: float
    unserved_cost: float
    total_cost: float
    dispatch_error_mwh_per_year: float
    losses_mwh_per_year: float
    unserved_mwh_per_year: float
    imported_mwh_per_year: float  # net of exports
    min_voltage_pu: float
    max_voltage_pu: float
    max_loading_percent: float
    energy_cost: float = 0.0  # of the batteries' net power; negative where they earn
    wear_cost: float = 0.0
    curtailment_cost: float = 0.0
    peak_cost: float = 0.0
    peak_kw: float = 0.0  # the highest import
    battery_losses_mwh_per_year: float = 0.0
    discharged_mwh_per_year: float = 0.0
    curtailed_mwh_per_year: float = 0.0
    flexibility_cost: float = 0.0  # the contracts' fees, and the price of what is turned down
    turned_down_mwh_per_year: float = 0.0


# The fields that add up to `total_cost`.
COST_TERMS = (
    "investment_cost",
    "imbalance_cost",
    "loss_cost",
    "unserved_cost",
    "energy_cost",
    "wear_cost",
    "curtailment_cost",
    "peak_cost",
    "flexibility_cost",
)


def over_stages(name: str, values: Sequence[float], years: Sequence[float]) -> float:
    """Costs add up, yearly amounts and shares are the mean over the years, and extremes are those of all."""
    if name.endswith("_cost") or len(values) == 1:
        return float(sum(values))
    if name.endswith("_per_year") or name.startswith("share_of_"):
        return float(sum(value * length for value, length in zip(values, years, strict=True)) / sum(years))
    return float(min(values) if name.startswith("min_") else max(values))
