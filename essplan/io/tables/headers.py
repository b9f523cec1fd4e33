"""Finding a column in a header, whatever its case, spacing and unit."""

import re
from collections.abc import Sequence
from unicodedata import normalize

Wanted = str | tuple[str, ...]
Row = Sequence[object]


_MONEY = ("eur", "usd", "gbp", "chf", "aud", "cad", "nok", "sek", "dkk", "pln")
POWER_UNIT = r"[km]?(?:w|var|va)h?"
UNIT = rf"{POWER_UNIT}|k?a|[μum]?s|ohms?|ω|k?m"
_NO_UNIT = r"|h|hhmm(?:ss)?|pu|text|(?:eur|usd|gbp|chf)[km]wh|" + "|".join(_MONEY)
_QUANTITIES = ("p", "q", "r", "x", "b", "g", "max", "length")

# For each unit that a wanted name can end in: the units that a file may use instead, with their factors.
OTHER_UNITS = {
    "kw": {"w": 1e-3, "kw": 1.0, "mw": 1e3},
    "kvar": {"var": 1e-3, "kvar": 1.0, "mvar": 1e3},
    "kva": {"va": 1e-3, "kva": 1.0, "mva": 1e3},
    "kwh": {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3},
    "kvarh": {"varh": 1e-3, "kvarh": 1.0, "mvarh": 1e3},
    "ohm": {"ohm": 1.0, "ohms": 1.0, "ω": 1.0},
    "us": {"us": 1.0, "μs": 1.0, "ms": 1e3, "s": 1e6},
    "km": {"km": 1.0, "m": 1e-3},
    "a": {"a": 1.0, "ka": 1e3},
}


def squeezed(header: object) -> str:
    """ "P (kW)" and "p_kw" both give "pkw"."""
    return "" if header is None else "".join(filter(str.isalnum, normalize("NFKC", str(header)).casefold()))


def spellings(name: str) -> dict[str, float]:
    """The squeezed headers that stand for `name`, each with the factor from its unit to that of `name`."""
    stem, _, unit = name.rpartition("_")
    if name == "price_per_mwh":
        joints = [money + per for money in ("", *_MONEY) for per in ("", "per")]
        return {
            f"price{joint}{energy}": factor
            for joint in joints
            for energy, factor in (("mwh", 1.0), ("kwh", 1e3))
        }
    if stem and unit in OTHER_UNITS:
        return {squeezed(stem) + other: factor for other, factor in OTHER_UNITS[unit].items()}
    return {squeezed(name): 1.0}


def missing_columns(row: Row, wanted: Sequence[Wanted]) -> list[str]:
    present = {squeezed(cell) for cell in row}
    choices = [(names,) if isinstance(names, str) else names for names in wanted]
    return [names[0] for names in choices if not any(present & spellings(name).keys() for name in names)]


def is_unit_row(row: Row) -> bool:
    return all(re.fullmatch(f"{UNIT}|{_NO_UNIT}", squeezed(cell)) for cell in row)


def with_unit(header: object, cell: object) -> object:
    """A header that names no unit takes the one below it, as "P" does "kW"."""
    bare = squeezed(header) in _QUANTITIES and re.fullmatch(UNIT, squeezed(cell))
    return f"{header} {cell}" if bare else header
