"""The changes that can stand in a branch's tap. Each is made on whatever conductors stand there."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

from essplan.model.grid.elements import Line, Transformer
from essplan.model.grid.options import BranchChange, Element
from essplan.model.grid.taps import Regulator, TapChanger

_LARGEST_STEP_PU = 0.025


@dataclass(frozen=True)
class TapChange(BranchChange):
    """Parallel units move together."""

    part = "tap"

    def applied(self, elements: tuple[Element, ...]) -> tuple[Element, ...]:
        return tuple(map(self._on, elements))

    def _on(self, unit: Element) -> Element:
        """As it stands, this class gives back today's tap."""
        return unit


@dataclass(frozen=True)
class TapPosition(TapChange):
    position: int

    def _on(self, unit: Element) -> Element:
        assert isinstance(unit, Transformer)
        return unit.at_tap(self.position)


@dataclass(frozen=True)
class FixedRatio(TapChange):
    """At the end of a line."""

    ratio: float

    def _on(self, unit: Element) -> Element:
        if not isinstance(unit, Line):
            return unit
        return replace(unit, ratio=self.ratio, set_point_pu=None, range_pu=None, band_pu=None)


@dataclass(frozen=True)
class SetPoint(TapChange):
    """Of the regulator that is there."""

    set_point_pu: float

    @cached_property
    def at_nominal(self) -> "SetPoint":
        """All set points give the same network but for that one entry, so this change stands for them."""
        return replace(self, set_point_pu=1.0)

    def _on(self, unit: Element) -> Element:
        if isinstance(unit, Line):
            return unit if unit.set_point_pu is None else replace(unit, set_point_pu=self.set_point_pu)
        if isinstance(unit, Transformer) and unit.regulator:
            return replace(unit, regulator=replace(unit.regulator, set_point_pu=self.set_point_pu))
        return unit


@dataclass(frozen=True)
class NewRegulator(SetPoint):
    """At a transformer it brings its own taps, on the high side, in steps no wider than its dead band."""

    range_pu: float
    band_pu: float

    def _on(self, unit: Element) -> Element:
        aim, reach, band = self.set_point_pu, self.range_pu, self.band_pu
        if isinstance(unit, Line):
            return replace(unit, ratio=1.0, set_point_pu=aim, range_pu=reach, band_pu=band)
        if not isinstance(unit, Transformer):
            return unit
        steps = ceil(reach / min(max(band, 0.001), _LARGEST_STEP_PU) - 1e-9)
        changer = TapChanger(step_percent=100 * reach / steps, lowest=-steps, highest=steps)
        return replace(
            unit, hv_tap=1.0, lv_tap=1.0, tap_changer=changer, regulator=Regulator(aim, band_pu=band)
        )
