from essplan.model.arrays import Floats, Indices, Ints
from essplan.model.network import Network

def power_flow(
    network: Network, injections: object, voltages: bool, workers: int, /
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats | None]: ...

# The last three are None unless `bounds` is set.
def branch_flow(
    network: Network, injections: object, bounds: bool, workers: int, /
) -> tuple[Floats, Floats, Floats, Floats]: ...
def lossless_voltage_excess(
    network: Network, injections: object, workers: int, /
) -> tuple[Floats, Floats, Ints, Ints]: ...
def limit_excess(network: Network, injections: object, workers: int, /) -> tuple[Floats, Floats]: ...
def limit_slopes(
    network: Network, injections: object, snapshot: Indices, node: Indices, kind: Indices, /
) -> tuple[Floats, Floats]: ...
