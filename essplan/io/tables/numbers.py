"""Numbers with either decimal mark, and with thousands separators."""

import re
from collections.abc import Iterable, Sequence
from math import inf, nan
from numbers import Number
from typing import Any, cast

import numpy as np

from essplan.io.tables.cells import BadCell
from essplan.model.arrays import Floats

_MISSING = {
    "",
    "-",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "--",
    "---",
    "?",
    "n/e",
    "n.a.",
    "n.v.",
    "<na>",
    "\\n",
}
_MISSING |= {"#nv", "#n/b", "#n/d", "missing", "unavailable", "unknown", "undefined"}
_INFINITE = {"inf": inf, "+inf": inf, "infinity": inf, "∞": inf, "-inf": -inf}
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width characters


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    digits = rf"(?:{grouped})(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{digits})(?: ?%)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


MONEY_SIGN = re.compile(r"[€$£]|(?<=\d )(?:EUR|USD|GBP|CHF|[NS][OE]K|DKK|PLN)$", re.MULTILINE)
_WITH_UNIT = re.compile(r"(.*\d)\s*([A-Za-z]{1,5})\s*")


def _tidy(text: str) -> str:
    text = text.translate(_TIDY).strip().lower()
    if text.startswith("(") and text.endswith(")"):  # negative, as accountants write it
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text  # and as billing systems do


def _marks(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    tidy = _tidy(text)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(tidy)]


def is_number(value: object) -> bool:
    return isinstance(value, Number) or (isinstance(value, str) and bool(_marks(value)))


def is_missing(value: object) -> bool:
    return value is None or value != value or (isinstance(value, str) and _tidy(value) in _MISSING)


def unit_in_cell(value: object) -> str:
    """As "kWh" is in "0.5 kWh"."""
    match = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    return match[2] if match and _marks(match[1]) else ""


def without_unit(values: list[Any], header: str) -> list[Any]:
    """Without the unit that the squeezed header ends in, or the sign of money, if the first cells have it."""
    cells = [value for value in values[:20] if isinstance(value, str)]
    if re.search("cost|price", header) and (sign := MONEY_SIGN.search("\n".join(cells))):
        return [value.replace(sign[0], "") if isinstance(value, str) else value for value in values]
    unit = next(filter(None, map(unit_in_cell, cells)), "")
    prefixed = (f"{prefix}{unit.lower()}" for prefix in "kmgu")
    if unit and header.endswith(unit.lower()) and not header.endswith(tuple(prefixed)):
        return [
            value.strip().removesuffix(unit) if unit_in_cell(value) == unit else value for value in values
        ]
    return values


def _marked(values: Iterable[Any]) -> Iterable[tuple[int, str]]:
    return (
        (i, text) for i, text in enumerate(values) if isinstance(text, str) and ("." in text or "," in text)
    )


def proven_mark(values: Iterable[Any]) -> str | None:
    """The decimal mark of the first value that can be read in only one way."""
    return next((marks[0] for _, text in _marked(values) if len(marks := _marks(text)) == 1), None)


def first_ambiguous(values: Iterable[Any], *, trust_points: bool) -> int | None:
    """The position of the first value such as 1,234, which either mark can read."""
    doubtful = (
        i for i, text in _marked(values) if len(_marks(text)) == 2 and ("," in text or not trust_points)
    )
    return next(doubtful, None)


def parse_numbers(values: Sequence[Any], mark: str, *, percent: bool = False) -> Floats:
    """Missing values give NaN."""
    if set(map(type, values)) <= {int, float}:
        return np.array(values, float)
    try:
        text = "".join(values)
        if text.isascii() and "_" not in text and (mark == "." or "." not in text):
            return np.array(values if mark == "." else [value.replace(",", ".") for value in values], float)
    except (TypeError, ValueError):
        pass
    return np.array([_number(index, value, mark, percent) for index, value in enumerate(values)], float)


def _number(index: int, value: object, mark: str, percent: bool) -> float:
    if value is None:
        return nan
    if isinstance(value, Number):  # Parquet's decimals too
        return float(cast(float, value))
    if not isinstance(value, str):
        raise BadCell(index, "is a date or a time, not a number. Format the column as numbers.")
    text = _tidy(value)
    if text in _MISSING or text in _INFINITE:
        return _INFINITE.get(text, nan)
    if not _NUMBER[mark].fullmatch(text) or (text.endswith("%") and not percent):
        if _marks(text) and mark not in _marks(text):
            raise BadCell(
                index, f"is not a number with {mark!r} as its decimal mark. Use one mark throughout."
            )
        raise BadCell(index, "is not a number. Give the value alone, with no text or unit.")
    digits = re.sub("[ '%,]" if mark == "." else "[ '%.]", "", text).replace(",", ".")
    return float(digits) / 100 if text.endswith("%") else float(digits)
