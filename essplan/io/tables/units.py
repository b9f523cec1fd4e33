"""Units of power and energy, wherever a file writes them."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    factor: float  # to kW, kvar, kVA or their hours
    power: str  # "W", "var" or "VA"
    is_energy: bool


UNITS = {
    name.lower(): Unit(name, factor, power, bool(hours))
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("M", 1e3), ("G", 1e6))
    for power in ("W", "var", "VA")
    for hours in ("", "h")
    for name in [prefix + power + hours]
}

_PREFIXES = {"kilo": "k", "mega": "m", "giga": "g"}
_LETTER = r"[^\W\d_]"
_WRITTEN = re.compile(
    rf"(?<!{_LETTER})(?P<prefix>(?:k|kilo|mega|giga|(?<=[(\[])[mg])[ _-]?|[mg])?"
    rf"(?P<power>watts?|w|var|va)(?P<hours>[·⋅*.-]?h|[ -]?hours?| h$| h(?=[)\]]))?(?!{_LETTER})",
    re.IGNORECASE,
)
_MINUS = re.compile(r"^\s*-[APRQ]\b|(?<![^\W_])[APRQ]-[\s_]*$")  # as in "A-", the active power that flows out
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[kKM](?:W[hH]?|wh?|[vV]arh?)$)")


def split_unit(text: str) -> tuple[str, Unit | None]:
    """The text without its unit, and that unit. A price or a rating, as in EUR/MWh or 40 kW, has none."""
    text = _CAMEL_CASE.sub(" ", text)
    for match in reversed(list(_WRITTEN.finditer(text))):
        before, after = text[: match.start()], text[match.end() :]
        bracketed = before.endswith(("(", "[")) and after.startswith((")", "]"))
        alone = not (before + after).strip()
        announced = re.search(r"(\bin|:) $", before) and not after.strip()
        announced = announced or (re.search(r"(?i)(\bp|power)([ _]\w+)?[ _]$", before) and not after)
        if len(match[0]) < 3 and not (match["prefix"] or match["hours"] or bracketed or alone or announced):
            continue  # "Feeder W" is a name.
        if re.search(r"(/|\bper )$", before) and "/" not in after and re.search(r"[€$£]|\w/$|per $", before):
            continue
        prefix = (match["prefix"] or "").lower().rstrip(" _-")
        power = "w" if match["power"].lower().startswith("w") else match["power"].lower()
        unit = UNITS[_PREFIXES.get(prefix, prefix) + power + ("h" if match["hours"] else "")]
        rest = before[:-1] + after[1:] if bracketed else before + after
        return (rest.strip(" _/") if _MINUS.search(rest) else rest.strip(" _-/")), unit
    return text, None


def units_stated(cells: Sequence[str]) -> list[Unit]:
    """The units that a row of a title gives for the table. Those of its own figures do not count."""
    filled = [cell for cell in cells if cell]
    found = []
    for index, cell in enumerate(filled):
        rest, unit = split_unit(cell)
        is_figure = re.search(r"\d ?(?:[kmg]?(?:w|var|va)h?)\b", cell, re.IGNORECASE) and rest != ""
        neighbours = filled[index + 1 : index + 2] if rest else filled[max(index - 1, 0) : index]
        if unit and not is_figure and not any(re.fullmatch(r"[\d.,' ]{1,12}", other) for other in neighbours):
            found.append(unit)
    return found
