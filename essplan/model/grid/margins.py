"""Planning margins: the share of its rating that a branch may carry, out from the slack bus and back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from essplan.model import checks
from essplan.model.checks import FrozenMap
from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch

# A percentage, or one for "out" and one for "back"; or either of these by branch, by kind and as "default".
Margins = float | Mapping[str, float | Mapping[str, float]]

KEY = "grid.max_loading_percent"
_DIRECTIONS = ("out", "back")
_GROUPS = ("line", "transformer", "default")


def checked_margins(given: object) -> Margins:
    if not isinstance(given, Mapping) or given.keys() & _DIRECTIONS:
        return _checked(given, KEY)
    names = checks.names(list(given), KEY)
    pairs = zip(names, given.values(), strict=True)
    return FrozenMap((name, _checked(value, f"{KEY}.{name}")) for name, value in pairs)


def _checked(given: object, key: str) -> float | FrozenMap[float]:
    bounds: dict[str, Any] = {"at_least": 5, "at_most": 1000, "why": "It is a percentage: write 60 for 60%."}
    for direction in given if isinstance(given, Mapping) else ():
        checks.one_of(direction, f"A direction in {key}", _DIRECTIONS)
    return checks.number_or_table(given, key, **bounds)


def _by_name(margins: Margins) -> Mapping[str, Any]:
    is_table = isinstance(margins, Mapping) and not margins.keys() & _DIRECTIONS
    return margins if isinstance(margins, Mapping) and is_table else {"default": margins}


def check_margin_names(margins: Margins, branches: Iterable[str]) -> None:
    known = dict.fromkeys([*_GROUPS, *branches])
    for name in _by_name(margins):
        if name not in known:
            raise InputError(
                f"{KEY} names {name!r}, which is neither a branch nor a kind of branch. "
                + checks.suggestion(name, known)
            )


def rating_shares(margins: Margins, units: Sequence[Branch]) -> tuple[float, float]:
    """Out and back, for parallel units. A name goes before a kind, and the tightest of a rank holds."""
    table = _by_name(margins)
    ranks = [unit.name for unit in units], [unit.kind for unit in units], ["default"]

    def share(direction: str) -> float:
        for names in ranks:
            entries = [table[name] for name in names if name in table]
            found = [entry.get(direction) if isinstance(entry, Mapping) else entry for entry in entries]
            if percents := [percent for percent in found if percent is not None]:
                return float(min(percents)) / 100
        return 1.0

    return share("out"), share("back")
