"""The figures by which one choice of storage is judged."""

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
