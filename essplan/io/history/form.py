"""The settings that say how a meter export is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.history import DayRules

DAY = 86400
UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


@dataclass(frozen=True, kw_only=True)
class MeterForm(checks.Frozen):
    time_zone: str | None = None
    stamps: Literal["start", "end"] | None = None
    unit: str | None = None  # of a wide table
    step_minutes: int | None = None
    max_gap_minutes: float = 60.0
    duplicates: Literal["first", "last", "mean"] | None = None
    power_factor: float | None = None

    def __post_init__(self) -> None:
        choices = {"stamps": ("start", "end"), "unit": UNITS, "duplicates": ("first", "last", "mean")}
        for key, allowed in choices.items():
            if (value := getattr(self, key)) is not None:
                checks.one_of(value, f"history.{key}", allowed)
        if self.time_zone is not None:
            _check_zone(self.time_zone)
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


HISTORY_KEYS = tuple(field.name for kind in (MeterForm, DayRules) for field in fields(kind))


def history_settings(table: Mapping[str, Any]) -> tuple[MeterForm, DayRules]:
    """A study's table `history`, whose keys are known to be right."""
    reading = {field.name for field in fields(MeterForm)}
    return (
        MeterForm(**{key: value for key, value in table.items() if key in reading}),
        DayRules(**{key: value for key, value in table.items() if key not in reading}),
    )


def _check_zone(name: str) -> None:
    from zoneinfo import ZoneInfo, available_timezones

    try:
        ZoneInfo(name)
    except (LookupError, OSError, TypeError, ValueError):
        city = str(name).rpartition("/")[2].replace(" ", "_").lower()
        close = sorted(zone for zone in available_timezones() if zone.rpartition("/")[2].lower() == city)
        remedy = f"Did you mean {close[0]!r}?" if close else 'Give a name such as "Europe/Zurich" or "UTC".'
        raise InputError(f"history.time_zone cannot be {checks.shown(name)}. {remedy}") from None
