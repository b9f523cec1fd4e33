"""The prices of shedding load and of curtailing generation, which may differ by bus or forbid the cut."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.checks import FrozenMap
from essplan.model.errors import InputError
from essplan.model.network import Network

Price = float | Literal["never"]
# One price for all buses, or a price by bus, where the key "default" serves the buses not named.
ReliefPrice = Price | Mapping[str, Price]
RELIEF_KEYS = ("unserved_per_mwh", "curtailment_per_mwh")


class NodePrices(NamedTuple):
    """[node], per MWh. Infinite where the cut is forbidden."""

    unserved: Floats
    curtailment: Floats


def checked_relief_price(given: object, key: str, **bounds: Any) -> ReliefPrice:
    def checked(value: object, place: str) -> Price:
        if isinstance(value, str) and value == "never":
            return "never"
        if isinstance(value, str | float) and (value == inf or str(value).isalpha()):
            raise InputError(f'{place} must be a price or "never", not {checks.shown(value)}.')
        return checks.number(value, place, **bounds)

    if not isinstance(given, Mapping):
        return checked(given, key)
    if not given:
        raise InputError(f"{key} is an empty table. Give a price, or one for each bus.")
    buses = checks.names(list(given), key)
    checks.distinct(buses, key)
    return FrozenMap((bus, checked(x, f"{key}.{bus}")) for bus, x in zip(buses, given.values(), strict=True))


def node_prices(network: Network, unserved: ReliefPrice, curtailment: ReliefPrice | None) -> NodePrices:
    """Curtailment without a price of its own costs what shedding does at that bus."""
    shed = _by_node(network, unserved, np.full(len(network.bus), inf))
    return NodePrices(shed, _by_node(network, {} if curtailment is None else curtailment, shed.copy()))


def one_price(price: ReliefPrice) -> float:
    """For code that holds a single price for all buses."""
    if not isinstance(price, float):
        raise InputError(
            'This calculation cannot hold prices by bus, or "never", in economics.unserved_per_mwh and '
            "curtailment_per_mwh. Give each one number."
        )
    return price


def finite_prices(price: ReliefPrice) -> list[float]:
    values: Iterable[Price] = price.values() if isinstance(price, Mapping) else [price]
    return [value for value in values if not isinstance(value, str)]


def _by_node(network: Network, price: ReliefPrice, prices: Floats) -> Floats:
    table = price if isinstance(price, Mapping) else {"default": price}
    for bus in sorted(table, key=lambda bus: bus != "default"):
        prices[slice(None) if bus == "default" else network.node_of[bus]] = (
            inf if table[bus] == "never" else table[bus]
        )
    return prices
