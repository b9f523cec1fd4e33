"""What a figure is made of. A mark with a name appears in the legend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from essplan.model.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE, WHITE = "#1c2530", "#8a939e", "#dfe3e8", "#ffffff"
WITH, WITHOUT, LIMIT = BLUE, ORANGE, RED
BROWN = "#8c613c"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY, BROWN)


class NothingToDraw(Exception):
    """The result holds nothing for this figure. The message says why."""


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike  # Either may have a row for each of several lines. NaN leaves a gap.
    colour: str
    name: str = ""
    width: float = 2.0  # pixels, as all lengths here
    is_dashed: bool = False
    opacity: float = 1.0

    @property
    def is_stepped(self) -> bool:
        """With one more x than y, each value holds between two of them."""
        return np.ndim(self.y) == 1 and np.size(self.x) == np.size(self.y) + 1


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str
    name: str = ""
    opacity: float = 1.0


@dataclass(frozen=True)
class Dots:
    x: ArrayLike
    y: ArrayLike
    colour: str
    name: str = ""
    size: float = 6.0
    is_square: bool = False
    edge: str | None = None


Mark = Line | Band | Dots


@dataclass(frozen=True)
class Axis:
    label: str = ""
    covers: Sequence[float] = ()  # besides the marks
    ticks: Mapping[float, str] | None = None  # by default, round numbers
    is_whole: bool = False
    is_log: bool = False


@dataclass(frozen=True)
class Plot:
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""


@dataclass(frozen=True)
class Bar:
    start: float
    end: float
    colour: str
    name: str = ""
    lane: int = 0  # within its row, from the top


@dataclass(frozen=True)
class Row:
    name: str
    text: str
    bars: Sequence[Bar]


@dataclass(frozen=True)
class Bars:
    x: Axis
    rows: Sequence[Row]
    rating: float | None = None  # a dashed line across the rows
    title: str = ""


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    rise: float  # of its middle above the point
    is_bold: bool
    needs_room: bool  # left out on a phone


@dataclass(frozen=True)
class Diagram:
    """Marks with no axes, between 0 and 1 each way. A map keeps its shape, and any other its height."""

    marks: Sequence[Mark]
    labels: Sequence[Label]
    height: float  # of a map, as a share of its width
    is_map: bool
    title: str = ""


Panel = Plot | Bars | Diagram


@dataclass(frozen=True)
class Chart:
    reading: str
    panels: Sequence[Panel]
    columns: int = 1  # where there is room


def stairs(edges: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    """Points of a line that holds each value between its two edges."""
    return np.repeat(np.asarray(edges, float), 2)[1:-1], np.repeat(np.asarray(values, float), 2)


def text_width(text: str) -> float:
    """In pixels at the page's 12 px, for a wide font."""
    return sum(7.8 if letter.isascii() and letter not in "MWmw@%" else 12.0 for letter in text)
