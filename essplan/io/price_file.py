"""A table of prices, by day type or by date."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from essplan.io.daily import day_cells
from essplan.io.dated.form import TimeForm
from essplan.io.tables import HeaderSearch, Table, TableForm, find_table
from essplan.io.tables.margins import trim_margins
from essplan.model import checks
from essplan.model.checks import LARGEST_NUMBER
from essplan.model.dated_prices import DatedPrices
from essplan.model.errors import InputError
from essplan.model.history import History
from essplan.model.scenarios import step_times

COLUMNS = ("day_type", "time", "price_per_mwh")


@dataclass(frozen=True, kw_only=True)
class PriceForm(TimeForm):
    """How a file of prices by date is to be read. None: as the file says."""

    name: str  # of the key in [economics] that names the file
    currency: str = ""  # the study's
    column: str | None = None
    area: str | None = None  # a text in the rows to read
    unit: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("column", "area", "unit"):
            if (value := getattr(self, key)) is not None:
                self._set(**{key: checks.name(value, f"{self.key}.{key}")})

    @property
    def key(self) -> str:
        return f"tables.{self.name}"

    def telling_apart(self, cells: dict[str, str], *, lacks_time: bool) -> str:
        if lacks_time or not cells:
            return "Give each row its own time."
        return (
            f"If the rows are for several areas or auctions, name one in {self.key}.area, such as "
            f"{checks.listed(cells.values(), 3)}."
        )


PRICE_KEYS = tuple(field.name for field in fields(PriceForm) if field.name not in ("name", "currency"))


def read_prices(
    path: Path, table_form: TableForm, form: PriceForm, history: History | None
) -> tuple[dict[str, list[float]] | DatedPrices, list[str]]:
    """The prices per MWh, and warnings about the file. Dated ones keep the clock of the `history`."""
    wanted = COLUMNS if form.name == "energy_prices" else ()
    table = find_table(path, HeaderSearch(wanted, dated=True), table_form)
    if not (wanted and table.has("day_type") and table.has("time")) or _has_many_dates(table):
        from essplan.io.dated_price_file import read_dated_prices

        return read_dated_prices(table, form, history), list(table.warnings)
    for key in PRICE_KEYS:
        if getattr(form, key) is not None:
            raise InputError(f"{form.key}.{key} has no effect: {path} gives prices by day type. Remove it.")
    trim_margins(table)
    return _by_day_type(table), list(table.warnings)


def _has_many_dates(table: Table) -> bool:
    """More than day types. A date beside each day type only says where its prices are from."""
    return table.has("date") and len(table.sample("date", 999)) > len(table.sample("day_type", 999))


def _by_day_type(table: Table) -> dict[str, list[float]]:
    day_types = table.labels("day_type")
    cell, steps = day_cells(table, day_types.codes, lambda day: f"day type {day_types.names[day]!r}")
    counts = np.bincount(day_types.codes)
    if counts.min() < steps:
        day = int(counts.argmin())  # A misspelt name makes a day type with a single row.
        missing = np.setdiff1d(np.arange(steps), cell[day_types.codes == day] % steps)[0]
        raise InputError(
            f"{table.path}: the price at {step_times(steps)[missing]} is missing for day type "
            f"{day_types.names[day]!r}, which has {counts[day]} of the day's {steps} steps. "
            "Add the rows, or correct a misspelt name."
        )
    values = table.numbers("price_per_mwh")
    for row in np.flatnonzero(abs(values) > LARGEST_NUMBER):
        table.refuse(int(row), "price_per_mwh", "is too large for a price. Check the value.")
    table.warn_of_gap_codes("price_per_mwh", values)
    prices = values[np.argsort(cell)].reshape(-1, steps)
    return dict(zip(day_types.names, prices.tolist(), strict=True))
