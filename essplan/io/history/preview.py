"""An export's header and first rows as they were understood, for `essplan check`."""

from essplan.io.dated.clock import Clock
from essplan.io.dated.timeline import clock_text
from essplan.io.history.channels import Channel, Series
from essplan.io.history.layout import Layout
from essplan.io.tables import Table
from essplan.io.tables.cells import as_text

_ROWS = 3
_MOST_COLUMNS = 16
_MOST_SERIES = 6
_WIDEST_CELL = 32
_QUANTITIES = {"p_kw": "", "q_kvar": "reactive ", "forecast_p_kw": "forecast "}


class Preview:
    def __init__(self, table: Table, layout: Layout, clock: Clock) -> None:
        self._table, self._layout, self._clock = table, layout, clock
        self._meanings: dict[int, dict[str, None]] = {}
        self._series: list[list[str]] = []
        self._series_count = 0

    def add(self, channel: Channel, series: Series, is_total: bool) -> None:
        quantity, flow = series.register[:2]
        meaning = f"{_QUANTITIES[quantity]}{flow}"
        source = next(one for one in self._layout.sources if channel.cells.columns[0] in one.positions)
        own = f"{meaning} {channel.unit.name}{', running total' * is_total}"
        self._meanings.setdefault(source.position, {})[own] = None
        self._series_count += 1
        if len(self._series) < _MOST_SERIES:
            start = int(self._clock.local_offsets.local(series.power.start[:1])[0])
            powers = ", ".join(
                "none" if power != power else f"{power:.6g}" for power in series.power.values[:_ROWS]
            )
            unit = "kvar" if quantity == "q_kvar" else "kW"
            step = f"{series.power.step[0] // 60} min from {clock_text(start)}"
            self._series.append([channel.cells.name, meaning, step, f"{powers} {unit}"])

    def text(self) -> str:
        """Lines that must not be wrapped."""
        table, rows = self._table, [["column", "read as", "first rows"]]
        days = {source.position: source.day.positions for source in self._layout.sources if source.day}
        hidden = {position for positions in days.values() for position in positions[1:]}
        shown = [
            at
            for at, header in enumerate(table.headers)
            if at not in hidden and (header or not table.is_empty(at))
        ]
        for at in shown[:_MOST_COLUMNS]:
            header = table.headers[at] or f"#{at + 1}"
            header += f" ... {table.headers[days[at][-1]]}" if at in days else ""
            meaning = self._layout.roles.get(at) or ", ".join(self._meanings.get(at, ["not read"]))
            rows.append(
                [
                    _cut(header),
                    meaning,
                    " | ".join(_cut(as_text(cell)) for cell in table.cells(at, slice(_ROWS))),
                ]
            )
        side = "end" if self._clock.at_end else "start"
        return "\n".join(
            [
                f"{table.path.name}: the header is row {len(table.title) + 1}, and each time is the {side} "
                "of its step.",
                *_aligned(rows, len(shown) + 1, "columns"),
                "Its first steps, by the local clock:",
                *_aligned(self._series, self._series_count, "series"),
            ]
        )


def _cut(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."


def _aligned(rows: list[list[str]], count: int, what: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines + [f"  and {count - len(rows):,} more {what}"] * (count > len(rows))
