"""The settings that say how a file's stamps are to be read."""

from dataclasses import dataclass
from typing import Literal

from essplan.model import checks
from essplan.model.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TimeForm(checks.Frozen):
    time_zone: str | None = None
    stamps: Literal["start", "end"] | None = None
    duplicates: Literal["first", "last", "mean"] | None = None

    def __post_init__(self) -> None:
        for key, allowed in {"stamps": ("start", "end"), "duplicates": ("first", "last", "mean")}.items():
            if (value := getattr(self, key)) is not None:
                checks.one_of(value, f"{self.key}.{key}", allowed)
        if self.time_zone is not None:
            check_zone(self.time_zone, f"{self.key}.time_zone")

    @property
    def key(self) -> str:
        """Where the study holds these settings, for messages."""
        raise NotImplementedError

    def telling_apart(self, cells: dict[str, str], *, lacks_time: bool) -> str:
        """Advice on two rows for one time. `cells` are those in which one differs, by their unread column."""
        raise NotImplementedError


def check_zone(name: str, key: str) -> None:
    from zoneinfo import ZoneInfo, available_timezones

    try:
        ZoneInfo(name)
    except (LookupError, OSError, TypeError, ValueError):
        city = str(name).rpartition("/")[2].replace(" ", "_").lower()
        close = sorted(zone for zone in available_timezones() if zone.rpartition("/")[2].lower() == city)
        remedy = f"Did you mean {close[0]!r}?" if close else 'Give a name such as "Europe/Zurich" or "UTC".'
        raise InputError(f"{key} cannot be {checks.shown(name)}. {remedy}") from None
