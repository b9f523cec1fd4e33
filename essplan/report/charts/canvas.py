"""What all figures share. Nothing here touches pyplot or matplotlib's global settings."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

WIDTH = 9.0  # inches; the page scales a figure to its column
FONT = 9.5

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1c2530", "#8a939e", "#dfe3e8"
WITH, WITHOUT, LIMIT = BLUE, ORANGE, RED
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)

# For any text that holds a user's name, in which `$` must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@dataclass(frozen=True)
class Chart:
    figure: Figure
    reading: str


class NothingToDraw(Exception):
    """The result holds nothing for this figure. The message says why."""


def canvas(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = NotebookFigure(figsize=(WIDTH, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=FONT, color=GREY)
        axes.grid(color=PALE, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def label(axes: Axes, *, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(x, fontsize=FONT, **PLAIN)
    axes.set_ylabel(y, fontsize=FONT, **PLAIN)
    # A given height spares matplotlib a search for one, each time that it measures the panel.
    axes.set_title(title, loc="left", y=1, fontsize=FONT + 0.5, fontweight="bold", **PLAIN)


def legend(figure: Figure, *, columns: int = 4) -> None:
    """One legend above the panels, where it hides no data."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    box = figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize=FONT
    )
    for text in box.get_texts():
        text.set(**PLAIN)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Horizontal bars, the first at the top."""
    axes.set_yticks(range(len(names)), [short(name, 40) for name in names], **PLAIN)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)


def end_labels(axes: Axes, ends: Iterable[float], texts: Iterable[str], *, room: float = 0.15) -> None:
    """A text to the right of each horizontal bar."""
    for row, (end, text) in enumerate(zip(ends, texts, strict=True)):
        axes.annotate(text, (end, row), xytext=(5, 0), textcoords="offset points", va="center", fontsize=FONT)
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + room * (right - left))


def plain_numbers(axis: Axis, *, ticks: int = 6, integer: bool = False) -> None:
    """Thousands separators, and no offset or power of ten in a corner."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=integer))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.12g}"))


def short(name: str, most: int = 24) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"
