from collections.abc import Sequence

from essplan.model.arrays import Floats, Ints
from essplan.model.network import Network
from essplan.powerflow.flows import Injections

def philox(key: Sequence[int], counter: Sequence[int], /) -> list[int]: ...
def generate(
    p: Floats,
    q: Floats,
    forecast_p: Floats,
    forecast_q: Floats,
    column: Ints,
    source: Ints,
    sources: Sequence[tuple[float, float, int]],
    shared_stream: int,
    persistence: float,
    key: tuple[int, int],
    workers: int,
) -> None: ...
def variables(p_kw: Floats, q_kvar: Floats, workers: int, /) -> tuple[Floats, Floats]: ...
def lattice(values: Floats, workers: int, /) -> tuple[Floats, float]: ...
def gram_to_distances(gram: Floats, spacing: float, workers: int) -> None: ...
def moments(values: Floats, total_error: Floats, probability: Floats, workers: int, /) -> Floats: ...

class CdfDistance:
    def __init__(
        self, values: Floats, probability: Floats, copies: Floats, pool: Floats, workers: int, /
    ) -> None: ...
    def of_pool(self, probability: Floats, /) -> float: ...
    def search_medoids(
        self, distances: Floats, probability: Floats, least: int, most: int, tolerance: float, /
    ) -> tuple[Ints, Floats, list[tuple[int, float]]]: ...
    def search_groups(
        self, order: Ints, probability: Floats, least: int, most: int, tolerance: float, /
    ) -> tuple[Ints, Floats, list[tuple[int, float]]]: ...

def daily_extremes(network: Network, days: Injections, workers: int, /) -> Floats: ...
