"""The settings that settle what a file leaves ambiguous."""

from dataclasses import dataclass
from typing import Literal

from essplan.model import checks
from essplan.model.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TableForm:
    """None: find out from the file."""

    encoding: str | None = None  # of a file that is not Unicode
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    sheet: str | None = None
    key: str = "tables"  # where the study holds these settings, for messages

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                b"a".decode(self.encoding, "ignore")
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f'{self.key}.encoding cannot be {self.encoding!r}. Give a code page such as "cp1250".'
                ) from None
        if self.decimal is not None:
            checks.one_of(self.decimal, f"{self.key}.decimal", (".", ","))
        if self.day_first is not None:
            checks.flag(self.day_first, f"{self.key}.day_first")
        if self.sheet is not None:
            object.__setattr__(self, "sheet", checks.name(self.sheet, f"{self.key}.sheet"))
