from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan.model.arrays import Floats, Ints
from essplan.model.network import Network

REACTIVE_UNSERVED: int
LOWER_VOLTAGE_LIMIT: int
UPPER_VOLTAGE_LIMIT: int
CURRENT_LIMIT: int
CONE_SIZE: int

class Assembly:
    def __init__(
        self,
        network: Network,
        p_kw: Floats,
        q_kvar: Floats,
        column_node: Ints,
        *,
        battery_node: Ints,
        battery_sizes: Floats,  # [battery]: kVA, kWh of room to charge, kWh to discharge
        loss_price: float,
        unserved_price: float,
        target_kw: Floats,
        allowance_kw: Floats,
        parts: NDArray[np.uint8] | None,
        cap_currents: bool,
    ) -> None: ...
    @property
    def cost_unit(self) -> float: ...
    @property
    def unserved_unit(self) -> float: ...
    @property
    def voltage_unit(self) -> float: ...
    @property
    def current_cap(self) -> float: ...
    def matrices(self) -> dict[str, Any]: ...
    def read(self, x: Floats, z: Floats) -> dict[str, Floats]: ...

def size_slopes(
    active_price: Floats,  # [site, step]
    reactive_price: Floats,
    batteries: Floats,  # [site]: kVA, kWh, charge room, discharge room
) -> tuple[Floats, Floats]: ...
