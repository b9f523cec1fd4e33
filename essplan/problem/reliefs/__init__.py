"""The devices without stored energy. Each kind is one file, and one entry of `_KINDS`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essplan.model.arrays import Floats, Ints
from essplan.model.study import Study
from essplan.problem.reliefs.contracts import contracts
from essplan.problem.reliefs.last_resorts import last_resorts
from essplan.problem.reliefs.relief import Relief

__all__ = ["ContractOffer", "Relief", "Reliefs"]

_KINDS = (last_resorts, contracts)


@dataclass(frozen=True)
class ContractOffer:
    """A relief of load at one node, up to a number of kW that the plan chooses."""

    node: int
    price: float  # per kWh
    most_kw: float
    fee_per_kw_year: float


@dataclass(frozen=True, eq=False)
class Reliefs:
    """All of a study's, and the merit order that they make at each node."""

    kinds: Sequence[Relief]

    @classmethod
    def of(cls, study: Study) -> "Reliefs":
        return cls(tuple(relief for kind in _KINDS for relief in kind(study)))

    @cached_property
    def load_price(self) -> Floats:
        """[node], per kWh: of the cheapest relief that needs no contract; infinite if there is none."""
        return self._cheapest("load")

    @cached_property
    def export_price(self) -> Floats:
        return self._cheapest("export")

    @cached_property
    def contracts(self) -> tuple[ContractOffer, ...]:
        """Those that are cheaper than what the bus has without one."""
        return tuple(
            ContractOffer(node, float(one.price[node]), float(most[node]), float(fee[node]))
            for one in self.kinds
            if (most := one.most_kw) is not None and (fee := one.fee_per_kw_year) is not None
            for node in np.flatnonzero((one.price < self.load_price) & (most > 0)).tolist()
        )

    def shares_kw(self, node: Ints, added_kw: Floats, contracted_kw: Floats) -> Floats:
        """[kind, entry]: what each kind gives of the power `added_kw` to the consumption at `node`."""
        price, room = np.empty((2, len(self.kinds), len(node)))
        for index, one in enumerate(self.kinds):
            acts = ((added_kw < 0) == (one.lowers == "load")) & np.isfinite(one.price[node])
            price[index] = np.where(acts, one.price[node], np.inf)
            room[index] = np.where(acts, np.inf if one.most_kw is None else contracted_kw[node], 0.0)
        order = np.argsort(price, axis=0, kind="stable")
        given = np.minimum(np.take_along_axis(room, order, 0).cumsum(axis=0), np.abs(added_kw))
        shares: Floats = np.empty_like(given)
        np.put_along_axis(shares, order, np.diff(given, axis=0, prepend=0.0), 0)
        return shares

    def _cheapest(self, lowers: str) -> Floats:
        prices = [one.price for one in self.kinds if one.lowers == lowers and one.most_kw is None]
        return np.asarray(np.min(prices, axis=0))
