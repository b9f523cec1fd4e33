"""Prices, and how money is counted over the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass

from essplan.model.checks import Frozen, number, number_or_table
from essplan.model.errors import InputError

_EXACT = "The answer is a true power flow only if this has a price."
_SHARE = "It is a share: write 0.05 for 5%."


@dataclass(frozen=True, kw_only=True)
class Economics(Frozen):
    """Prices in one currency. Give either `imbalance_per_mwh` or `max_dispatch_error_mwh_per_year`."""

    years: float
    imbalance_per_mwh: float | Mapping[str, float] | None = None  # one price, or one by day type
    max_dispatch_error_mwh_per_year: float | None = None  # a cap, in place of the price
    losses_per_mwh: float
    unserved_per_mwh: float
    discount_rate: float = 0.0
    upkeep_per_year: float = 0.0  # a share of the purchase price
    battery_life_years: float | None = None  # None: the horizon
    budget: float | None = None  # for the first purchase

    def __post_init__(self) -> None:
        self._set(years=number(self.years, "economics.years", above=0, at_most=200))
        for key in ("losses_per_mwh", "unserved_per_mwh"):
            self._set(**{key: number(getattr(self, key), f"economics.{key}", above=0, why=_EXACT)})
        for key in ("discount_rate", "upkeep_per_year"):
            share = number(getattr(self, key), f"economics.{key}", at_least=0, at_most=1, why=_SHARE)
            self._set(**{key: share})
        for key, least in (
            ("max_dispatch_error_mwh_per_year", 0),
            ("battery_life_years", 0.1),
            ("budget", 0),
        ):
            if (value := getattr(self, key)) is not None:
                self._set(**{key: number(value, f"economics.{key}", at_least=least)})
        price = self.imbalance_per_mwh
        if (price is None) == (self.max_dispatch_error_mwh_per_year is None):
            raise InputError(
                "Give exactly one of economics.imbalance_per_mwh, the price of a dispatch error, and "
                "economics.max_dispatch_error_mwh_per_year, a cap in its place."
            )
        if price is not None:
            self._set(imbalance_per_mwh=number_or_table(price, "economics.imbalance_per_mwh", at_least=0))

    def imbalance_price(self, day_type: str) -> float:
        """Per MWh of dispatch error; 0 under a cap."""
        price = self.imbalance_per_mwh
        if not isinstance(price, Mapping):
            return price or 0.0
        if day_type not in price and "default" not in price:
            raise InputError(
                f"economics.imbalance_per_mwh has no price for day type {day_type!r}. Add it, or a 'default'."
            )
        return price[day_type if day_type in price else "default"]
