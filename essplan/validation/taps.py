"""The regulators whose taps the replay moves in whole steps."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.network import Network

_MOST_STEPS = 100  # to each side; each step takes a power flow


@dataclass(frozen=True, eq=False, kw_only=True)
class SteppedTap:
    node: int
    set_point_pu: float
    band_pu: float  # the full width
    ratios: Floats  # rising


def stepped_taps(network: Network) -> list[SteppedTap]:
    """Where its positions are not known, a regulator's step is its band. With neither, it stays ideal."""
    found = []
    for node in network.regulated.tolist():
        ratios, band = network.tap_ratios(node), float(network.band_pu[node])
        low, high = network.ratio_min[node], network.ratio_max[node]
        if not len(ratios) and band:
            ratios = np.linspace(low, high, 1 + 2 * min(ceil((high - low) / (2 * band) - 1e-9), _MOST_STEPS))
        if len(ratios) > 1 and low < high:
            set_point = float(network.set_point_pu[node])
            found.append(SteppedTap(node=node, set_point_pu=set_point, band_pu=band, ratios=ratios))
    return found
