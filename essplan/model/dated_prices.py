"""Prices that differ from date to date, as a market publishes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Floats, read_only
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.history import checked_dates, date_ranges


@dataclass(frozen=True, eq=False)
class DatedPrices(Frozen):
    """Prices per MWh for whole days, in equal steps from midnight by the clock of the history."""

    dates: tuple[date, ...]  # rising
    per_mwh: Floats  # [day, step]; NaN where there is no price

    def __post_init__(self) -> None:
        dates = checked_dates(self.dates, "dates")
        prices = read_only(self.per_mwh, "per_mwh", ("day", "step"))
        if len(dates) != len(prices):
            raise InputError(f"dates has {len(dates)} entries, but per_mwh has {len(prices)} days.")
        for before, after in pairwise(dates):
            if after <= before:
                raise InputError(f"dates must rise, but {after} follows {before}. Sort the days.")
        for day, step in np.argwhere(abs(prices) > checks.LARGEST_NUMBER)[:1]:
            checks.number(float(prices[day, step]), f"The price on {dates[day]}")
        if np.isnan(prices).all():
            raise InputError("per_mwh holds no price, only NaN.")
        self._set(dates=dates, per_mwh=prices)

    def __str__(self) -> str:
        return f"by date, from {self.dates[0]} to {self.dates[-1]}"


def prices_on(prices: DatedPrices, days: Sequence[str], steps: int, key: str) -> Floats:
    """[day, step] for days that are named by their date. `key` is the study's name for these prices."""
    rows = {str(day): row for row, day in enumerate(prices.dates)}
    whole = np.asarray(~np.isnan(prices.per_mwh).any(axis=1))
    if missing := sorted({day for day in days if day not in rows or not whole[rows[day]]}):
        raise InputError(_lacking(prices, missing, key))
    return in_steps(prices.per_mwh[[rows[day] for day in days]], steps)


def _lacking(prices: DatedPrices, days: Sequence[str], key: str) -> str:
    try:
        dates = tuple(map(date.fromisoformat, days))
    except ValueError:
        return (
            f"{key} gives prices by date, but the prosumption's days have no dates. "
            "Give the prosumption as a history, or the prices by day type."
        )
    return (
        f"{key} lacks prices on {len(dates):,} of the history's days: {date_ranges(dates, 3)}. Its "
        f"prices run from {prices.dates[0]} to {prices.dates[-1]}. Give prices for all of each observed "
        "day, or leave those days out of the history."
    )


def in_steps(prices: Floats, steps: int) -> Floats:
    """[..., step]. Power is constant within a step, so a step that spans several prices pays their mean."""
    common = int(np.lcm(prices.shape[-1], steps))
    fine = prices.repeat(common // prices.shape[-1], axis=-1)
    return np.asarray(fine.reshape(*prices.shape[:-1], steps, -1).mean(axis=-1))
