"""Contracts under which the operator may turn a load down."""

from dataclasses import dataclass

from essplan.model import checks
from essplan.model.checks import Frozen


@dataclass(frozen=True, kw_only=True)
class FlexibilityOffer(Frozen):
    """A load that can be turned down. The energy does not come back later."""

    bus: str
    max_kw: float
    price_per_mwh: float  # for what is turned down
    fee_per_kw_year: float = 0.0  # for what is contracted

    def __post_init__(self) -> None:
        self._set(bus=checks.name(self.bus, "flexibility.bus"))
        place = f"of the offer at bus {self.bus}"
        self._set(max_kw=checks.number(self.max_kw, f"flexibility.max_kw {place}", above=0))
        for key in ("price_per_mwh", "fee_per_kw_year"):
            self._set(**{key: checks.number(getattr(self, key), f"flexibility.{key} {place}", at_least=0)})


@dataclass(frozen=True)
class Contract:
    """What is contracted at a bus for one stage. The next stage has contracts of its own."""

    bus: str
    kw: float
    year: int = 0  # in which the stage starts
    future: str | None = None  # None: in every future
