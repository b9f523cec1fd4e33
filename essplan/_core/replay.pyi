from collections.abc import Sequence
from typing import Any

from essplan.model.arrays import Floats, Ints
from essplan.model.network import Network
from essplan.powerflow.flows import Injections

ENERGY_CELLS: int

class CompiledFailure(Exception): ...

class Valuation:
    def __init__(
        self,
        network: Network,
        fleet: object,
        terms: object,
        planned: Injections,
        plan_kw: Floats,
        probability: Floats,
        /,
    ) -> None: ...
    def energy_values(self, prices: Floats, refill_price: float, surcharge: float, /) -> Floats: ...

# The fields of a `Trace`, and "collapse": the day and step without a power flow, or -1 for both.
def run_days(
    network: Network,
    fleet: object,
    day_ahead: object | None,
    controller: object | None,
    drawn: Injections,
    plan_kw: Floats,
    length: int,
    start_kwh: Floats,
    taps: Sequence[object],
    start_position: Ints,
    /,
) -> dict[str, Any]: ...
