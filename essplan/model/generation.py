"""Whether a prosumption tells generation from load, as the inverters' rules need."""

from collections.abc import Iterable, Mapping

import numpy as np

from essplan.model import checks
from essplan.model.additions import Addition
from essplan.model.errors import InputError
from essplan.model.growth import day_arrays
from essplan.model.inverters import BUS_KEYS, Inverters
from essplan.model.network import Network
from essplan.model.scenarios import Forecast, Scenarios


def generating_buses(source: Scenarios | Forecast, additions: Iterable[Addition], owner: str) -> list[str]:
    """Refuses a prosumption that has none, or holds only net power. `owner` is the key that needs them."""
    added, units = [one.bus for one in additions if one.kind != "load"], day_arrays(source)
    if isinstance(source, Scenarios) and source.generation_kw is not None:
        buses = [source.bus[column] for column in np.flatnonzero(source.generation_kw.any(axis=(0, 1)))]
    elif isinstance(units, Scenarios):
        raise InputError(
            f"{owner} needs each bus's generation, but the scenarios hold only net power. "
            "Add a column generation_kw, beside p_kw."
        )
    else:
        buses = [bus for bus, kind in zip(units.bus, units.kind, strict=True) if kind != "load"]
    if not buses + added:
        raise InputError(
            f"{owner} needs each bus's generation, but the prosumption has none, or holds only net power. "
            'Give the generators apart from the loads, with the kind "pv" or "generation".'
        )
    return buses + added


def check_inverter_buses(inverters: Inverters, network: Network, generating: Iterable[str]) -> None:
    nodes = {network.node_of[bus] for bus in generating}
    for key in BUS_KEYS:
        named: dict[int, str] = {}
        for bus in table if isinstance(table := getattr(inverters, key), Mapping) else ():
            if bus == "default":
                continue
            if (node := network.node_of.get(bus)) is None:
                raise InputError(
                    f"inverters.{key} names bus {bus!r}, which the grid does not have. "
                    + checks.suggestion(bus, [*network.node_of, "default"])
                )
            if node not in nodes:
                raise InputError(
                    f"inverters.{key}.{bus} has no effect: that bus has no generation. Remove it."
                )
            if (other := named.setdefault(node, bus)) != bus:
                raise InputError(f"inverters.{key} names one bus twice, as {other!r} and {bus!r}. Keep one.")
