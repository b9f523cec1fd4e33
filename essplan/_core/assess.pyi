import numpy as np
from numpy.typing import NDArray

from essplan.model.arrays import Bools, Floats, Indices, Ints
from essplan.model.network import Network

class SeriesStore:
    def row(self, index: int, /) -> NDArray[np.float32]: ...

def survey(
    network: Network, loads: object, group: Indices, watched: Indices, bytes_in_memory: int, workers: int, /
) -> tuple[Floats, Floats, Indices, SeriesStore]: ...
def peak_power(network: Network, loads: object, with_all_behind: bool, workers: int, /) -> Floats: ...
def headroom(
    network: Network,
    loads: object,
    first_name: int,
    broken: Bools,
    supply: NDArray[np.float32],
    detached: Indices,
    shapes: Floats,
    shape_of: Indices,
    curtailed_share: float,
    bytes_in_memory: int,
    workers: int,
    /,
) -> tuple[Floats, Ints, SeriesStore]: ...
