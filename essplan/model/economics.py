"""Prices, and how money is counted over the horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats
from essplan.model.checks import Frozen, FrozenMap, number, number_or_table
from essplan.model.dated_prices import DatedPrices, in_steps
from essplan.model.errors import InputError
from essplan.model.relief_prices import ReliefPrice, checked_relief_price

T = TypeVar("T")

# These may be dated, or tables by day type, where the key "default" serves the day types not named.
DAY_TYPE_KEYS = ("imbalance_per_mwh", "surplus_per_mwh", "energy_prices")

_LONGEST_CURRENCY = 12
_EXACT = "The answer is a true power flow only if this has a price."
_SHARE = "It is a share: write 0.05 for 5%."


@dataclass(frozen=True, kw_only=True)
class Economics(Frozen):
    """Prices in one currency. Give either `imbalance_per_mwh` or `max_dispatch_error_mwh_per_year`."""

    years: float
    imbalance_per_mwh: float | Mapping[str, float] | DatedPrices | None = None  # one, by day type or by date
    max_dispatch_error_mwh_per_year: float | None = None  # a cap, in place of the price
    losses_per_mwh: float
    unserved_per_mwh: ReliefPrice  # one price, or one by bus; "never" forbids shedding
    discount_rate: float = 0.0
    upkeep_per_year: float = 0.0  # a share of the purchase price
    battery_life_years: float | None = None  # None: the horizon
    budget: float | None = None  # for the first purchase
    surplus_per_mwh: float | Mapping[str, float] | DatedPrices | None = None  # None: the imbalance price
    curtailment_per_mwh: ReliefPrice | None = None  # likewise; None: the unserved price
    energy_prices: Mapping[str, Sequence[float]] | DatedPrices | None = None  # per MWh, steps from midnight
    peak_per_kw_year: float = 0.0
    currency: str | None = None  # only a label

    def __post_init__(self) -> None:
        self._set(years=number(self.years, "economics.years", above=0, at_most=200))
        for key, check in (("losses_per_mwh", number), ("unserved_per_mwh", checked_relief_price)):
            self._set(**{key: check(getattr(self, key), f"economics.{key}", above=0, why=_EXACT)})
        if self.curtailment_per_mwh is not None:
            key = "curtailment_per_mwh"
            self._set(**{key: checked_relief_price(self.curtailment_per_mwh, f"economics.{key}", at_least=0)})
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
        for key in ("imbalance_per_mwh", "surplus_per_mwh"):
            if isinstance(price := getattr(self, key), DatedPrices):
                _refuse_negative(price, key)
            elif price is not None:
                self._set(**{key: number_or_table(price, f"economics.{key}", at_least=0)})
        self._set(peak_per_kw_year=number(self.peak_per_kw_year, "economics.peak_per_kw_year", at_least=0))
        if not isinstance(self.energy_prices, DatedPrices | None):
            self._set(energy_prices=_energy_prices(self.energy_prices))
        if self.currency is not None:
            self._set(currency=_currency(self.currency))

    def imbalance_price(self, day_type: str) -> float:
        """Per MWh of dispatch error; 0 under a cap."""
        price = self.imbalance_per_mwh
        if isinstance(price, Mapping | DatedPrices):
            return _of_day_type(price, "imbalance_per_mwh", day_type)
        return price or 0.0

    def surplus_price(self, day_type: str) -> float:
        """Per MWh drawn under the dispatch plan."""
        price = self.surplus_per_mwh
        if price is None:
            return self.imbalance_price(day_type)
        if isinstance(price, Mapping | DatedPrices):
            return _of_day_type(price, "surplus_per_mwh", day_type)
        return price

    @property
    def curtailment_price(self) -> ReliefPrice:
        """Per MWh of generation that is cut."""
        return self.unserved_per_mwh if self.curtailment_per_mwh is None else self.curtailment_per_mwh

    def energy_price(self, day_type: str, steps: int) -> Floats:
        """Per MWh that the batteries draw, in each of a day's `steps`. By default, the price of losses.

        Power is constant within a step, so a step that spans several prices pays their mean.
        """
        if self.energy_prices is None:
            return np.full(steps, self.losses_per_mwh)
        prices = np.array(_of_day_type(self.energy_prices, "energy_prices", day_type))
        if steps % len(prices) == 0 or len(prices) % steps == 0:
            return in_steps(prices, steps)
        raise InputError(
            f"economics.energy_prices has {len(prices)} prices for day type {day_type!r}, and the "
            f"prosumption has {steps} steps a day. Give one price for each step."
        )


def _of_day_type(prices: Mapping[str, T] | DatedPrices, key: str, day_type: str) -> T:
    if isinstance(prices, DatedPrices):
        raise InputError(f"economics.{key} gives prices by date, so day type {day_type!r} has no one price.")
    if day_type not in prices and "default" not in prices:
        raise InputError(f"economics.{key} has no price for day type {day_type!r}. Add it, or a 'default'.")
    return prices[day_type if day_type in prices else "default"]


def _refuse_negative(prices: DatedPrices, key: str) -> None:
    for day, step in np.argwhere(prices.per_mwh < 0)[:1]:
        raise InputError(
            f"economics.{key} is {prices.per_mwh[day, step]:g} on {prices.dates[day]}, and must be at least "
            "0. It is what a miss of the plan costs on top of the energy: give the settlement price's "
            "distance from the day-ahead price where that is a loss, and 0 elsewhere."
        )


def _energy_prices(given: object) -> FrozenMap[tuple[float, ...]]:
    key = "economics.energy_prices"
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{key} must map each day type to a list of prices, not be {checks.shown(given)}. "
            "A study file may name a table of them."
        )
    day_types = checks.names(list(given), key)
    checks.distinct(day_types, key)
    prices = {}
    for day_type, values in zip(day_types, given.values(), strict=True):
        place = f"{key}.{day_type}"
        prices[day_type] = tuple(number(x, f"Each entry of {place}") for x in checks.sequence(values, place))
        if not prices[day_type]:
            raise InputError(f"{place} is empty. Give one price for each step.")
    return FrozenMap(prices)


def _currency(given: object) -> str:
    label = checks.plain_name(given) if isinstance(given, str) else ""
    if not (0 < len(label) <= _LONGEST_CURRENCY and label.isprintable()):
        raise InputError(
            f'economics.currency must be a label of at most {_LONGEST_CURRENCY} characters, such as "EUR", '
            f"not {checks.shown(given)}."
        )
    return label
