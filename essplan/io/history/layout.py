"""What the columns of a meter export were found to hold."""

from dataclasses import dataclass, field
from typing import NamedTuple

from essplan.io.dated.columns import Columns
from essplan.io.dated.time_columns import DayColumns
from essplan.io.history.words import Label
from essplan.io.tables import Table

NAMING_ROLES = ("bus", "kind", "meter", "register", "channels")


class Source(NamedTuple):
    """A column of readings, or those of a day's steps."""

    position: int
    label: Label
    meter: str | None = None  # that its header names
    day: DayColumns | None = None
    is_set: bool = False  # by the study
    has_own_name: bool = False  # such as p_kw, which goes before other columns that may hold the same

    @property
    def positions(self) -> tuple[int, ...]:
        return self.day.positions if self.day else (self.position,)


@dataclass
class Layout(Columns):
    sources: list[Source] = field(default_factory=list)
    voltages: dict[int, str] = field(default_factory=dict)  # each column of the voltage above, with its unit
    # The keys of all columns and registers that may hold a meter's power, and that the study does not name.
    unset: dict[str, dict[str, None]] = field(default_factory=lambda: {"columns": {}, "registers": {}})
    keys_used: set[str] = field(default_factory=set)  # of history.columns


def file_names(table: Table) -> list[str]:
    """By which history.meters may list it."""
    return [table.file.name, table.file.stem, f"{table.file.parent.name}/{table.file.name}"]
