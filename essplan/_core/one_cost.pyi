from collections.abc import Callable
from enum import Enum
from typing import Literal

from essplan.model.arrays import Floats, Ints

class Case:
    def __init__(self, case: object, hours: Floats, /) -> None: ...

class Directions(Enum):
    FREE = 0
    FOLLOW = 1
    TURN_EVEN = 2
    TURN_ODD = 3
    SHAKE = 4

class AcCheck:
    cost: float
    relief_cost: float
    missed_saving: float
    excess_cost: float
    unmodelled_gain: float
    burning_gain: float
    peak_kw: float
    error_kwh: float
    voltage_excess: float
    loading_excess: float
    lacked_power_flow: bool
    breach: tuple[float, int, int, int]  # kVA, snapshot, kind, node
    limit_prices: list[tuple[int, int, int, float]]  # the dearest snapshot, kind, node, price
    earnings: list[float]
    addition_gain: list[float]
    move_cost: list[float]
    move_turnover: list[float]

class Solver:
    def __init__(
        self,
        fleets: tuple[tuple[Case, object, float], ...],
        shared: object,
        workers: int,
        similar: Solver | None,
        /,
    ) -> None: ...
    def linearise(self, damping: float, candidates: Ints, /) -> list[AcCheck]: ...
    def choose_directions(self, choice: Directions, /) -> None: ...
    def solve(
        self,
        tolerance: float,
        least_scale: float,
        cutoff: float,
        kept: float,
        checkpoint: Callable[[], None],
        /,
    ) -> tuple[Literal["optimal", "above_cutoff", "stalled"], float, float, int]: ...
    def shared_values(self) -> Floats: ...
    def schedule(self, case: int, /) -> tuple[Floats, Floats, Floats, Floats, Ints, Ints, Floats, Floats]: ...
