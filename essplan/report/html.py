"""Templates and figures to HTML."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from essplan.report.charts.canvas import Chart, NothingToDraw

# Matplotlib takes its SVG options only from its global settings, so threads take turns to borrow them.
_SETTINGS_LOCK = threading.Lock()
_TAG = re.compile(r"<[^>]*>")
_NAMES = re.compile(r' xmlns(?::\w+)?="[^"]*"| id="([^"]*)"')
_EXCESS_DIGITS = re.compile(r"(?<=\.\d\d)\d+")  # beyond a hundredth of a point


@dataclass(frozen=True)
class Plate:
    """A figure as the page shows it."""

    name: str
    title: str
    reading: str  # with no figure, the reason
    svg: str = ""


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("essplan.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**values)


def plate(name: str, title: str, draw: Callable[[], Chart]) -> Plate:
    """Draw in matplotlib's own style, whatever the caller's is. `name` must be unique in the page."""
    options = {"svg.fonttype": "none", "svg.hashsalt": name}  # real text, and the same ids every time
    svg = io.StringIO()
    with _SETTINGS_LOCK, matplotlib.style.context(["default", options]), warnings.catch_warnings():
        # The browser finds the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "(Glyph|Matplotlib currently does not support) ")
        try:
            chart = draw()
        except NothingToDraw as reason:
            return Plate(name, title, str(reason))
        _fix_layout(chart.figure)
        chart.figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Plate(name, title, chart.reading, _inline(svg.getvalue()))


def _fix_layout(figure: Figure) -> None:
    """With its layout engine still attached, a figure is drawn twice when it is saved."""
    if (engine := figure.get_layout_engine()) is not None:
        figure.set_dpi(72)
        FigureCanvasSVG(figure)
        engine.execute(figure)
        figure.set_layout_engine(None)


def _inline(document: str) -> str:
    """Leave out the prologue, the style rule for all elements, repeated ids and needless digits."""
    svg = re.sub(r"<style.*?</style>", "", document[document.index("<svg") :], count=1)
    used = set(re.findall(r'#([\w-]+)[)"]', svg))

    def tidy(tag: re.Match[str]) -> str:
        if tag[0].startswith("<path"):
            return _EXCESS_DIGITS.sub("", tag[0])
        return _NAMES.sub(lambda name: name[0] if name[1] in used else "", tag[0])

    return _TAG.sub(tidy, svg)
