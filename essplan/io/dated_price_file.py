"""Prices by date, as markets publish them."""

import re
from dataclasses import replace

import numpy as np

from essplan.io.dated.clock import Clock
from essplan.io.dated.columns import Cells, Columns, cells_of, holds_numbers
from essplan.io.dated.series import Intervals, in_order, like_clock_change, spans
from essplan.io.dated.time_columns import DayColumns, mostly
from essplan.io.dated.timeline import Timeline
from essplan.io.dated.times import Times
from essplan.io.dated.zones import HOUR, Offsets, zone_offsets
from essplan.io.price_file import PriceForm
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text
from essplan.io.tables.clock import DAY
from essplan.io.tables.numbers import MONEY_SIGN, is_number
from essplan.io.tables.words import Words, plain
from essplan.model.checks import LARGEST_NUMBER, listed
from essplan.model.dated_prices import DatedPrices
from essplan.model.errors import InputError
from essplan.model.history import History

_LONGEST_GAP = HOUR  # that is filled, as where a file without a zone skips an hour in spring
_PRICE = Words("price* *preis* prijs* *prijs prix precio* prezz* preco* *pris cena hinta rrp lmp tari[ef]+")
_HUNDREDTHS = "c|ct|cts|cents?|eurocents?|snt|p|pence|ore|rp|gr"
_CURRENCIES = "eur|usd|gbp|chf|aud|nzd|cad|nok|sek|dkk|pln|czk|huf|ron|bgn"
_MONEY = f"{_CURRENCIES}|euros?|kr|currency"
_UNIT = re.compile(
    rf"(?:\b(?:(?P<small>{_HUNDREDTHS})(?: (?:{_MONEY}))?|(?P<money>{_MONEY})) )?"
    r"(?P<per>\bper )?\b(?P<size>[km]) ?wh\b"
)
# Markets write CET for the time that changes to CEST in summer.
_MARKET_ZONES = {
    "CET": "Europe/Brussels",
    "MEZ": "Europe/Brussels",
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
}


def read_dated_prices(table: Table, form: PriceForm, history: History | None) -> DatedPrices:
    columns, is_confirmed = Columns(), form.time_zone is not None
    columns.find_times(table, range(len(table.headers)))
    if form.area is not None:
        _keep_area(table, form)
    column = _price_column(table, columns, form)
    positions = (column,) if isinstance(column, int) else column.positions
    header = table.headers[column] if isinstance(column, int) else column.text
    factor = _factor(table, columns, f"{header} {columns.below[positions[0]]}", form)
    values = np.stack([table.numbers(at, missing=np.nan, unit="price") for at in positions], axis=1)
    for row, at in np.argwhere(abs(values) > LARGEST_NUMBER / factor):
        table.refuse(int(row), positions[at], "is too large for a price. Check the value.")
    table.warn_of_gap_codes("the price", values[:, 0])

    _check_currency(table, f"{header} {form.unit}", form)
    form = replace(form, time_zone=form.time_zone or (history.settings.get("time_zone") if history else None))
    times = _times(table, columns, form, is_confirmed=is_confirmed)
    cells = cells_of(table, "the price", column, np.arange(len(table)), factor * values, times, form)
    clock = _clock(table, times, cells, form)
    readings = in_order(table, cells, clock)
    if len(readings.values) < 2:
        raise InputError(
            f"{table.path}: the column {table.column_name(positions[0])} has fewer than two prices."
        )
    series = Intervals.of(*spans(table, cells, readings, clock, at_end=clock.at_end), readings.values)
    is_local = np.isnan(cells.offset_minutes).all()
    if clock.side is None and is_local and cells.written.min() % DAY == series.step[0]:
        table.warn(
            f"{table.path} begins one step after midnight, as if its stamps ended their steps. They are read "
            f'as starts: set {form.key}.stamps to "end" or "start".'
        )
    offsets = _local_clock(table, times, clock, form, history)
    timeline = Timeline(str(table.path), [series], offsets, int(np.gcd.reduce(series.step)))
    prices, filled = timeline.days(timeline.cells(series), _LONGEST_GAP)
    if filled:
        table.warn(
            f"{table.path}: gaps of up to an hour, {filled / HOUR:,g} h in all, are filled along a straight "
            "line."
        )
    return DatedPrices(timeline.dates, prices)


def _times(table: Table, columns: Columns, form: PriceForm, *, is_confirmed: bool) -> Times:
    """The form's zone `is_confirmed` if the study gives it for this file, and not only for the history."""
    times = columns.times(table, form)
    if times.zone or is_confirmed or not np.isnan(times.offset_minutes).all():
        return times
    if name := re.search("|".join(_MARKET_ZONES), table.headers[columns.date] + table.headers[times.column]):
        return times._replace(zone=_MARKET_ZONES[name[0]])
    if form.time_zone:
        table.warn(
            f"{table.path} names no time zone, and is read in {form.time_zone}. Set {form.key}.time_zone to "
            "confirm or change that."
        )
    return times


def _clock(table: Table, times: Times, cells: Cells, form: PriceForm) -> Clock:
    """Even without a zone, the hour that repeats in autumn gets its mean."""
    if not (clock := Clock(table, times, form)).is_unknown:
        return clock
    stamps, counts = np.unique(cells.written[~np.isnan(cells.values)], return_counts=True)
    twice = stamps[counts > 1]
    only_autumn = all(like_clock_change(twice[twice // DAY == day]) for day in np.unique(twice // DAY))
    rule = form.duplicates or ("mean" if only_autumn else None)
    return Clock(table, times, replace(form, time_zone="UTC", duplicates=rule))


def _check_currency(table: Table, header: str, form: PriceForm) -> None:
    def codes(text: str) -> set[str]:
        return set(
            re.findall(rf"\b(?:{_CURRENCIES})\b", plain(text.replace("€", " eur ").replace("£", " gbp ")))
        )

    if table.has("currency"):
        table.use_column(table.position("currency"))
        header = " ".join(map(as_text, table.sample("currency", 5))) or header
    own, of_study = codes(header) or codes(str(table.title)), codes(form.currency)
    if own and of_study and not own & of_study:
        raise InputError(
            f"{table.path} gives prices in {min(own).upper()}, but economics.currency is {form.currency!r}. "
            "Currencies are not converted: give all prices in one."
        )


def _local_clock(
    table: Table, times: Times, clock: Clock, form: PriceForm, history: History | None
) -> Offsets:
    """That of the history, if both it and the prices name one."""
    if history and (zone := history.settings.get("time_zone")):
        return zone_offsets(zone, int(times.written.min()), int(times.written.max()))
    has_clock = form.time_zone or times.zone or not np.isnan(times.offset_minutes).all()
    if history and history._meters and history._meters.utc_offsets and has_clock:
        return Offsets(*history._meters.utc_offsets)
    if history and not form.time_zone and (times.offset_minutes == 0).all():
        raise InputError(
            f"{table.path} is in UTC, but the history does not say which clock it keeps. Name that in "
            f'history.time_zone or in {form.key}.time_zone, as in "Europe/Zurich".'
        )
    return clock.local_offsets


def _keep_area(table: Table, form: PriceForm) -> None:
    def is_area(cell: object) -> bool:
        return as_text(cell).casefold() == str(form.area).casefold()

    texts = [at for at in range(len(table.headers)) if not holds_numbers(table, at)]
    for position in texts:
        if (rows := table.rows_where(position, is_area)).any():
            table.use_column(position)
            return table.leave_out(~rows, None)
    raise InputError(
        f"{form.key}.area is {form.area!r}, which no row of {table.path} holds. Correct it, or choose a "
        f"column with {form.key}.column."
    )


def _price_column(table: Table, columns: Columns, form: PriceForm) -> int | DayColumns:
    if len(columns.days) == 1 and form.column is None:
        return columns.days[0]
    found = [at for at in range(len(table.headers)) if at not in columns.roles and _holds_prices(table, at)]
    if (name := form.column) is None:
        priced = [at for at in found if _PRICE.are_in(table.headers[at]) or _stated(table.headers[at])]
        found = fitting = priced or found
    else:
        fitting = [at for at in found if name.casefold() in (table.headers[at].casefold(), f"#{at + 1}")]
        fitting = fitting or [at for at in found if f" {plain(name)} " in f" {plain(table.headers[at])} "]
    if not found:
        raise InputError(
            f"{table.path} has no column of prices; its header holds {listed(table.headers, 12)}. Add one."
        )
    if len(fitting) != 1:
        problem = (
            "it is not clear which column holds the prices"
            if name is None
            else f"{name!r} does not name one column of numbers"
        )
        raise InputError(
            f"{table.path}: {problem}. Set {form.key}.column to one of "
            f"{listed(map(table.key_of, fitting or found), 30)}."
        )
    for position in range(len(table.headers)) if name else ():  # The study has chosen.
        if holds_numbers(table, position, empty=True):
            table.use_column(position)
    return fitting[0]


def _holds_prices(table: Table, position: int) -> bool:
    return holds_numbers(table, position) or mostly(
        table.sample(position, 20), lambda cell: is_number(MONEY_SIGN.sub("", str(cell)))
    )


def _stated(text: str) -> float | None:
    """The factor to money per MWh, if the text gives a price's unit."""
    text = re.sub("[€$£]", " currency ", text.replace("/", " per ").replace("¢", " c ").replace("ø", "o"))
    words = plain(re.sub(r"(?i)([km]wh)e?(?![a-z])", lambda match: f" {match[1].lower()}", text))
    for unit in _UNIT.finditer(words):
        if unit["small"] or unit["money"] or unit["per"] or _PRICE.are_in(words):
            return (1e3 if unit["size"] == "k" else 1.0) / (100 if unit["small"] else 1)
    return None


def _factor(table: Table, columns: Columns, header: str, form: PriceForm) -> float:
    """From the header, or else from a column of units or the title, or else from the study."""
    given = _stated(form.unit) if form.unit else None
    if form.unit and not given:
        raise InputError(f'{form.key}.unit cannot be {form.unit!r}. Write it as in "EUR/MWh" or "ct/kWh".')
    stated = {_stated(header)} - {None}
    for position in () if stated else range(len(table.headers)):
        if own := {_stated(as_text(cell)) for cell in table.sample(position, 5)} - {None}:
            stated |= own
            table.use_column(position)
    for index, row in () if stated else enumerate(table.title):
        if factor := _stated(" ".join(row)):
            stated.add(factor)
            table.use_title_row(index)
    if (
        not (stated or given)
        and table.headers[columns.date].startswith("Delivery Start")
        and re.search(r"Price \([A-Z]{3}\)", header)
    ):
        return 1.0  # Nord Pool's portal names only the currency.
    if given and stated and given not in stated:
        raise InputError(
            f"{table.path} gives its prices another unit than {form.key}.unit, {form.unit!r}. Keep one."
        )
    if factor := given or (stated.pop() if len(stated) == 1 else None):
        return factor
    raise InputError(
        f"{table.path} gives {'several units' if stated else 'no unit'} for its prices. "
        f'Set {form.key}.unit, as in "EUR/MWh" or "ct/kWh".'
    )
