"""The ways in which growth may turn out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from essplan.model import checks
from essplan.model.additions import checked_entries
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.errors import InputError
from essplan.model.growth import RATE_KEYS, Growth
from essplan.model.scenarios import PROBABILITY_ROUNDING

_OWN_KEYS = (*RATE_KEYS, "additions", "profiles")


@dataclass(frozen=True, kw_only=True)
class Future(Frozen):
    """One course of growth. Which one comes is known from the second stage on."""

    name: str
    probability: float | None = None  # One future may leave it out, and takes the rest.
    growth: Mapping[str, Any] = field(default_factory=FrozenMap)  # keys of `Growth` that differ

    def __post_init__(self) -> None:
        self._set(name=checks.name(self.name, "A future's name"))
        place = f"future {self.name!r}"
        if self.probability is not None:
            key, why = f"{place}: probability", "It is a share: write 0.3 for 30%."
            self._set(probability=checks.number(self.probability, key, above=0, at_most=1, why=why))
        if not isinstance(self.growth, Mapping):
            raise InputError(
                f"{place}: growth must be a table of the keys that differ, such as "
                f"{{ load_per_year = 0.06 }}, not {checks.shown(self.growth)}."
            )
        for key in self.growth.keys() - _OWN_KEYS:
            if key == "stage_years":
                raise InputError(f"{place} has stage_years, which all futures share. Give it under [growth].")
            raise InputError(f"{place}: unknown key growth.{key}. {checks.suggestion(key, _OWN_KEYS)}")
        try:
            checked = Growth(**self.growth)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        self._set(growth=FrozenMap({key: getattr(checked, key) for key in self.growth}))


@dataclass(frozen=True)
class Outlook:
    """A future with all its growth spelt out. A study without futures has one, with no name."""

    name: str | None
    probability: float
    growth: Growth  # with only the additions that come in it


class _Purchase(Protocol):
    @property
    def future(self) -> str | None: ...


PurchaseT = TypeVar("PurchaseT", bound=_Purchase)


def bought_in(purchases: Iterable[PurchaseT], future: str | None) -> tuple[PurchaseT, ...]:
    """Those that are common to all futures, and this one's own."""
    return tuple(one for one in purchases if one.future in (None, future))


def checked_futures(given: object) -> tuple[Future, ...]:
    if isinstance(given, Mapping):
        raise InputError("futures must be a list of tables. Begin each with [[futures]], in double brackets.")
    futures = checked_entries(Future, given, "futures")
    checks.distinct((future.name for future in futures), "futures")
    return futures


def outlooks(growth: Growth | None, futures: Sequence[Future]) -> tuple[Outlook, ...]:
    common, names = growth or Growth(), [future.name for future in futures]
    for addition in (*common.additions, *(one for f in futures for one in f.growth.get("additions", ()))):
        for name in (name for name in addition.futures if name not in names):
            remedy = checks.suggestion(name, names) if names else "Describe it under [[futures]]."
            raise InputError(f"Addition {addition.name!r} names unknown future {name!r}. {remedy}")
    if not futures:
        return (Outlook(None, 1.0, common),)
    found = []
    for future, probability in zip(futures, _probabilities(futures), strict=True):
        own = replace(common, **future.growth)
        coming = tuple(one for one in own.additions if not one.futures or future.name in one.futures)
        found.append(Outlook(future.name, probability, replace(own, additions=coming)))
    return tuple(found)


def _probabilities(futures: Sequence[Future]) -> list[float]:
    total = sum(future.probability or 0.0 for future in futures)
    given = ", ".join(f"{future.name} {future.probability:g}" for future in futures if future.probability)
    without = [future.name for future in futures if future.probability is None]
    if len(without) > 1:
        raise InputError(f"The futures {checks.listed(without)} have no probability. Only one may lack it.")
    if without:
        if total > 1 - 1e-9:
            raise InputError(
                f"The futures' probabilities ({given}) add up to {total:.6g}, which leaves none for "
                f"{without[0]!r}. Lower them, or remove that future."
            )
        return [future.probability or 1 - total for future in futures]
    if abs(total - 1) > PROBABILITY_ROUNDING * (1 + 1e-6):
        raise InputError(
            f"The futures' probabilities ({given}) add up to {total:.6g}, not 1. Correct them, or leave "
            "out one future's, which then takes the rest."
        )
    return [(future.probability or 0.0) / (total if abs(total - 1) > 1e-12 else 1) for future in futures]
