"""What `assess` and `area` found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from essplan.model import checks
from essplan.model.display import renderers
from essplan.model.notice import Notice

if TYPE_CHECKING:
    import pandas

Columns = dict[str, list[Any]]  # An empty cell is None.

WITHIN_LIMITS = "within limits"  # the status of a feeder that needs no plan


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaResult:
    """Its tables are those of the folder: "feeders", "buses", "branches", "outages", "works", "spending"."""

    kind: Literal["assessment", "plan"]
    tables: Mapping[str, Columns]
    years: int  # that were looked at: 1 without growth
    currency: str | None = None
    budget: float | None = None
    warnings: tuple[Notice, ...] = ()

    def rows(self, name: str) -> list[dict[str, Any]]:
        columns = self.tables[checks.one_of(name, "The table's name", self.tables)]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def table(self, name: str) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.tables[checks.one_of(name, "The table's name", self.tables)])

    def __repr__(self) -> str:
        return f"<AreaResult: {self.kind} of {len(self.tables['feeders']['feeder'])} feeders>"

    def __str__(self) -> str:
        return str(renderers["area"](self))


def columns_of(rows: list[dict[str, Any]], names: tuple[str, ...]) -> Columns:
    return {name: [row.get(name) for row in rows] for name in names}
