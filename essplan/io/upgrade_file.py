"""The table of reinforcement options."""

from math import inf, isnan, nan
from pathlib import Path
from unicodedata import normalize

from essplan.io.tables import Table, TableForm, read_table
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.reinforcement import TAP_KEYS, Upgrade

COLUMNS = ("name", "from_bus", "to_bus", "r_ohm", "x_ohm", "b_us", "max_a", "cost")


def read_upgrades(path: Path, form: TableForm | None = None) -> tuple[list[Upgrade], list[str]]:
    """Its rows, and warnings about the file."""
    table = read_table(path, COLUMNS, form)
    _check_spellings(table)
    columns = [
        *(table.labels(key).tolist() for key in ("name", "from_bus", "to_bus")),
        *(table.numbers(key).tolist() for key in ("r_ohm", "x_ohm")),
        table.numbers("b_us", missing=0.0).tolist(),
        table.numbers("max_a", missing=inf, infinite=True).tolist(),
        table.numbers("cost").tolist(),
    ]
    taps = {key: table.numbers(key, missing=nan).tolist() for key in TAP_KEYS if table.has(key)}
    upgrades = []
    for row, values in enumerate(zip(*columns, strict=True)):
        tap = {key: cells[row] for key, cells in taps.items() if not isnan(cells[row])}
        try:
            upgrades.append(Upgrade(*values, **tap))
        except InputError as error:
            raise InputError(f"{table.where(row)}, {error}") from None
    unrated = dict.fromkeys(upgrade.name for upgrade in upgrades if upgrade.max_a == inf)
    doubts = [f"{path}: no rating limits option {listed(unrated, 4)}."] if unrated else []
    return upgrades, [*table.warnings, *doubts]


def _check_spellings(table: Table) -> None:
    """Rows with one name are built together, so a slip in a name would offer half an option."""
    first: dict[str, str] = {}
    for row, name in enumerate(table.labels("name").tolist()):
        other = first.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            problem = f"is nearly {other!r}. Spell them alike to build them together, or else rename one."
            table.refuse(row, "name", problem)
