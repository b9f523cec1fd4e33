"""Finding the header row, and a column in it whatever its case, spacing and unit."""

from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from essplan.model.checks import listed
from essplan.model.errors import InputError

Wanted = str | tuple[str, ...]
Row = Sequence[object]

HEADER_SEARCH_ROWS = 100

# For each unit that a wanted name can end in: the units that a file may use instead, with their factors.
_UNITS = {
    "kw": {"w": 1e-3, "kw": 1.0, "mw": 1e3},
    "kvar": {"var": 1e-3, "kvar": 1.0, "mvar": 1e3},
    "kva": {"va": 1e-3, "kva": 1.0, "mva": 1e3},
    "kwh": {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3},
    "kvarh": {"varh": 1e-3, "kvarh": 1.0, "mvarh": 1e3},
    "ohm": {"ohm": 1.0, "ohms": 1.0, "ω": 1.0},
    "us": {"us": 1.0, "μs": 1.0, "ms": 1e3, "s": 1e6},
    "a": {"a": 1.0, "ka": 1e3},
}


def squeezed(header: object) -> str:
    """ "P (kW)" and "p_kw" both give "pkw"."""
    return "" if header is None else "".join(filter(str.isalnum, normalize("NFKC", str(header)).casefold()))


def spellings(name: str) -> dict[str, float]:
    """The squeezed headers that stand for `name`, each with the factor from its unit to that of `name`."""
    stem, _, unit = name.rpartition("_")
    if stem and unit in _UNITS:
        return {squeezed(stem) + other: factor for other, factor in _UNITS[unit].items()}
    return {squeezed(name): 1.0}


def missing_columns(row: Row, wanted: Sequence[Wanted]) -> list[str]:
    present = {squeezed(cell) for cell in row}
    choices = [(names,) if isinstance(names, str) else names for names in wanted]
    return [names[0] for names in choices if not any(present & spellings(name).keys() for name in names)]


def find_header(rows: Sequence[Row], wanted: Sequence[Wanted]) -> int | None:
    """The first row that names all wanted columns. One cell alone is a title."""
    for index, row in enumerate(rows):
        if sum(bool(squeezed(cell)) for cell in row) > 1 and not missing_columns(row, wanted):
            return index
    return None


def no_header(path: Path, rows: Sequence[Row], wanted: Sequence[Wanted]) -> InputError:
    """An error that says what the likeliest header row lacks."""
    best = min(rows, key=lambda row: len(missing_columns(row, wanted)), default=())
    missing = missing_columns(best, wanted)
    if len(missing) in (0, len(wanted)):
        return InputError(
            f"{path} has no header row in its first {HEADER_SEARCH_ROWS} rows. "
            f"It needs the columns {', '.join(missing_columns((), wanted))}."
        )
    found = [str(cell).strip() for cell in best if squeezed(cell)]
    spare = [cell for cell in found if len(missing_columns([cell], wanted)) == len(wanted)]
    remedy = _renaming(missing[0], spare)
    return InputError(
        f"{path} has no column {listed(missing)}; its header holds {listed(found, 12)}. {remedy}"
    )


def _renaming(name: str, spare_headers: Sequence[str]) -> str:
    from difflib import get_close_matches

    stem, _, unit = name.rpartition("_")
    for header in spare_headers:
        if unit in _UNITS and squeezed(header) == squeezed(stem):
            choices = listed(f"{stem}_{other}" for other in _UNITS[unit])
            return f"{header!r} names no unit. Rename it to one of {choices}."
    close = get_close_matches(name, spare_headers, n=1)
    return f"If {close[0]!r} holds {name}, rename it." if close else "Add or rename a column."
