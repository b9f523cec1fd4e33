"""The checks and conversions that all model data shares. `key` is the name that the user knows."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf, isfinite
from numbers import Real
from typing import Any, TypeVar, cast
from unicodedata import normalize

import numpy as np

from essplan.model.errors import InputError

T = TypeVar("T")

LARGEST_NUMBER = 1e15  # Solvers read much more as infinite.


class Frozen:
    """A base for frozen dataclasses that tidy their fields, and whose arrays stay read-only in a pickle."""

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def __setstate__(self, state: dict[str, object]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**state)


class FrozenMap(Mapping[str, T]):
    """A read-only mapping that, unlike a mapping proxy, can be pickled and hashed."""

    def __init__(self, items: Mapping[str, T] | Iterable[tuple[str, T]] = ()) -> None:
        self._items: dict[str, T] = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def number(
    value: object,
    key: str,
    *,
    above: float = -inf,
    at_least: float = -inf,
    at_most: float = inf,
    why: str = "",
) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{key} must be a number, not {shown(value)}.{_unquote(value)}")
    if not abs(cast(float, value)) <= LARGEST_NUMBER:
        raise InputError(f"{key} must be a finite number of at most {LARGEST_NUMBER:g}, not {shown(value)}.")
    result = float(value)
    if not (result > above and at_least <= result <= at_most):
        bounds = {"above": above, "at least": at_least, "at most": at_most}
        wanted = " and ".join(f"{word} {bound:,.12g}" for word, bound in bounds.items() if isfinite(bound))
        raise InputError(f"{key} must be {wanted}, not {result:,.12g}. {why}".strip())
    return result


def whole_number(value: object, key: str, *, at_least: int = 0, at_most: int = 2**63 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{key} must be a whole number, not {shown(value)}.{_unquote(value)}")
    if value < at_least:
        raise InputError(f"{key} must be at least {at_least:,}, not {shown(value)}.")
    if value > at_most:
        raise InputError(f"{key} must be at most {at_most:,}, not {shown(value)}.")
    return int(value)


def _unquote(value: object) -> str:
    is_quoted = isinstance(value, str) and value.lstrip("+-").replace(".", "", 1).isdigit()
    return " Write it without quotes." if is_quoted else ""


def flag(value: object, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false, not {shown(value)}.")
    return bool(value)


def one_of(value: object, key: str, choices: Iterable[str]) -> str:
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key} cannot be {shown(value)}. {suggestion(value, choices)}")
    return value


def instance(value: object, key: str, *kinds: type[Any]) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{key} must be of type {wanted}, not {type(value).__name__}.")


def name(value: object, key: str) -> str:
    """The name of a bus, day type or scenario. Names are text, and 4 means "4"."""
    if type(value) is str and value.isascii() and value.strip():  # Most are, and there may be millions.
        return value.strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"{key} must be a name in quotes or a whole number, not {shown(value)}.")
    text = plain_name(str(value))
    if not text:
        raise InputError(f"{key} holds an empty name.")
    return text


def plain_name(text: str) -> str:
    """Names that look the same are the same: accents are composed, and a no-break space is a space."""
    return normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ").strip()


def sequence(values: object, key: str) -> tuple[Any, ...]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{key} must be a list, not {shown(values)}.")
    return tuple(values)


def names(values: object, key: str) -> tuple[str, ...]:
    return tuple(name(value, f"Each entry of {key}") for value in sequence(values, key))


def distinct(values: Iterable[str], key: str) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{key} holds {value!r} twice. Keep one.")
        seen.add(value)


def numbers_by_name(values: object, key: str, **bounds: Any) -> FrozenMap[float]:
    if not isinstance(values, Mapping):
        raise InputError(f"{key} must be a table of names and numbers, not {shown(values)}.")
    labels = names(list(values), key)
    distinct(labels, key)
    pairs = zip(labels, values.values(), strict=True)
    return FrozenMap((label, number(value, f"{key}.{label}", **bounds)) for label, value in pairs)


def number_or_table(value: object, key: str, **bounds: Any) -> float | FrozenMap[float]:
    return (
        numbers_by_name(value, key, **bounds) if isinstance(value, Mapping) else number(value, key, **bounds)
    )


def suggestion(wrong: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    text = str(wrong).lower()[:200]
    if not text.isdigit() and (close := get_close_matches(text, by_lower_case, n=1, cutoff=0.7)):
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from {listed(by_lower_case.values(), most=16)}."


def listed(values: Iterable[object], most: int = 8) -> str:
    items = [shown(value) for value in values]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."
