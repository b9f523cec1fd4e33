"""Finds the scenarios whose AC power flow breaks a limit."""

import numpy as np

from essplan.model.arrays import Ints
from essplan.model.network import Network
from essplan.powerflow.flows import Injections, PowerFlow, solve_power_flow

LIMIT_TOLERANCE = 1e-6  # to which the engines keep a limit
_SCREENED_TOGETHER = 8  # A power flow reports only its extremes, so a group that breaks a limit is split.


def breaks_a_limit(network: Network, flow: PowerFlow, tolerance: float = 0.0) -> bool:
    """A snapshot with no solution does. `tolerance` is in pu of voltage, or of a rating."""
    low, high = network.kept_limits_pu
    excess = [low - flow.min_voltage_pu, flow.max_voltage_pu - high, flow.max_loading_percent / 100 - 1]
    return bool((np.array(excess)[:, 1:] > tolerance).any() or np.isnan(flow.losses_kw).any())


def scenarios_over_limits(network: Network, source: Injections, workers: int) -> Ints:
    """Those of the prosumption `source` that break a limit or have no solution."""

    def within(first: int, end: int) -> list[int]:
        flow = solve_power_flow(network, source.days(slice(first, end)), workers=workers)
        if not breaks_a_limit(network, flow):
            return []
        if end - first == 1:
            return [first]
        width = _SCREENED_TOGETHER if end - first > _SCREENED_TOGETHER else 1
        return [row for start in range(first, end, width) for row in within(start, min(start + width, end))]

    return np.array(within(0, len(source.p_kw)), dtype=np.int32)
