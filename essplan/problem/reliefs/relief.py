"""A device that stores no energy: it turns a bus's load or its export down, at a price."""

from dataclasses import dataclass
from typing import Literal

from essplan.model.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Relief:
    """Load is turned down with its reactive power in proportion, and export without.

    All reliefs of a bus together take no more than its net load or export, and the cheapest goes first.
    """

    lowers: Literal["load", "export"]
    price: Floats  # [node], per kWh; infinite where it is not on offer
    cost_term: str  # the fields of `Figures` that book it
    energy_term: str
    # [node]. With these, it serves only up to the kW that the plan contracts. A bus has one such at most.
    most_kw: Floats | None = None
    fee_per_kw_year: Floats | None = None
