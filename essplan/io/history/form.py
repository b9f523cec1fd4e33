"""The settings that say how a meter export is to be read."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

from essplan.io.dated.form import TimeForm, check_zone
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.history import DayRules

DAY = 86400
OPEN = "?"  # a value that the user has yet to choose
ANY_FLOW = '"import", "export", "net", "pv", "reactive import", "reactive export" or "ignore"'
_MOST_KEYS = 40  # in a message
UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh")
ROLES = (
    *("timestamp", "date", "time", "period", "end", "year", "month", "day", "minute", "zone"),
    *("bus", "meter", "kind", "day_type", "register", "unit", "ignore"),
)
FLOWS = ("net", "import", "export", "pv", "generation")
_READINGS = re.compile(
    rf"(?:(?:reactive|forecast)(?: (?:{'|'.join(FLOWS)}))?|{'|'.join(FLOWS)})(?: [kM]?(?:W|var)h?)?"
)
_VOLTAGE = re.compile(r"voltage (pu|k?V( to neutral)?)")
_ZONED = re.compile(r"(timestamp|date) (UTC(?:[+-][01]?\d(?::[0-5]\d)?)?|\w+/\w+)")


@dataclass(frozen=True, kw_only=True)
class MeterForm(TimeForm):
    meters: str | Mapping[str, str] | None = None  # a table's file, or the bus of each meter
    columns: Mapping[str, str] | None = None  # the meaning of each header
    registers: Mapping[str, str] | None = None
    unit: str | None = None  # of readings whose file gives none
    running_totals: bool | None = None
    gap_codes: tuple[float, ...] | None = None
    step_minutes: int | None = None
    max_gap_minutes: float = 60.0
    power_factor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit is not None:
            checks.one_of(self.unit, "history.unit", UNITS)
        if self.meters is not None and not isinstance(self.meters, str | PathLike):
            self._set(meters=_by_name(self.meters, "history.meters", _bus))
        if self.columns is not None:
            self._set(columns=_by_name(self.columns, "history.columns", _column))
        if self.registers is not None:
            self._set(registers=_by_name(self.registers, "history.registers", _register))
        if self.running_totals is not None:
            checks.flag(self.running_totals, "history.running_totals")
        if self.gap_codes is not None:
            codes = checks.sequence(self.gap_codes, "history.gap_codes")
            self._set(gap_codes=tuple(checks.number(code, "Each of history.gap_codes") for code in codes))
        if self.step_minutes is not None:
            minutes = checks.whole_number(self.step_minutes, "history.step_minutes", at_least=1)
            if DAY % (60 * minutes):
                raise InputError(
                    f"history.step_minutes must divide a day, as 15 or 60 do; {minutes} does not."
                )
            self._set(step_minutes=minutes)
        gap = checks.number(self.max_gap_minutes, "history.max_gap_minutes", at_least=0, at_most=1440)
        self._set(max_gap_minutes=gap)
        if self.power_factor is not None:
            self._set(
                power_factor=checks.number(self.power_factor, "history.power_factor", at_least=0.1, at_most=1)
            )

    @property
    def key(self) -> str:
        return "history"

    def telling_apart(self, cells: dict[str, str], *, lacks_time: bool) -> str:
        if not cells:
            return "Add a column that tells the rows apart, such as time, meter or register."
        choices = '"time" or "period"' if lacks_time else '"meter", or "register" if it holds directions'
        return f"If a column tells the rows apart, say what it holds.{ask('columns', cells, choices)}"


def ask(table: str, names: Iterable[str], choices: str, blank: str = OPEN) -> str:
    """Lines for the study file, to end a message with. They hold no guess, so they must be filled in."""
    lines = [f'{json.dumps(name, ensure_ascii=False)} = "{blank}"' for name in names]
    more = [f"# and {len(lines) - _MOST_KEYS:,} more"] if len(lines) > _MOST_KEYS else []
    block = "\n".join([f"[history.{table}]", *lines[:_MOST_KEYS], *more])
    return f' Add these keys to the study, and replace each "{blank}" with {choices}:\n\n{block}'


HISTORY_KEYS = tuple(field.name for kind in (MeterForm, DayRules) for field in fields(kind))


def history_settings(table: Mapping[str, Any]) -> tuple[MeterForm, DayRules]:
    """A study's table `history`, whose keys are known to be right."""
    reading = {field.name for field in fields(MeterForm)}
    return (
        MeterForm(**{key: value for key, value in table.items() if key in reading}),
        DayRules(**{key: value for key, value in table.items() if key not in reading}),
    )


def column_meaning(meaning: str) -> tuple[str, str]:
    """A value of history.columns as a role, or "readings"; and the zone or the unit that follows a role."""
    role, _, rest = meaning.partition(" ")
    return (role, rest) if role in (*ROLES, "voltage") else ("readings", "")


def _by_name(table: object, key: str, check: Callable[[object, str], str]) -> checks.FrozenMap[str]:
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of keys, not {checks.shown(table)}.")
    for name, value in table.items():
        if value == OPEN:
            raise InputError(f'{key}: {name!r} is still "{OPEN}". Replace that with what it stands for.')
        if isinstance(value, Mapping):
            raise InputError(
                f'{key}.{name} is a table. Put a name that holds a point in quotes, as in "a.csv".'
            )
    return checks.FrozenMap(
        (checks.name(name, key), check(value, f"{key}.{name}")) for name, value in table.items()
    )


def _bus(value: object, key: str) -> str:
    return "" if value == "" else checks.name(value, key)


def _column(value: object, key: str) -> str:
    if isinstance(value, str) and (zoned := _ZONED.fullmatch(value)):
        if "/" in zoned[2]:
            check_zone(zoned[2], f"The zone in {key}")
        return value
    if isinstance(value, str) and value.startswith("voltage"):
        if not _VOLTAGE.fullmatch(value):
            raise InputError(
                f'{key} cannot be {value!r}. Write "voltage pu", "voltage kV" or "voltage V"; "to neutral" '
                "may follow the last two."
            )
        return value
    return _meaning(value, key, ROLES)


def _register(value: object, key: str) -> str:
    return _meaning(value, key, ("ignore",))


def _meaning(value: object, key: str, others: tuple[str, ...]) -> str:
    if isinstance(value, str) and (value in others or _READINGS.fullmatch(value)):
        if ("var" in value) != value.startswith("reactive") and re.search("W|var", value):
            raise InputError(f"{key} cannot be {value!r}. Reactive power is in var, and all other in W.")
        return value
    choices = ", ".join((*FLOWS, "reactive", "forecast", *others))
    raise InputError(
        f'{key} cannot be {checks.shown(value)}. Choose from {choices}. A unit may follow, as in "export '
        'kWh".'
    )
