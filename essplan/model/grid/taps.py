"""Tap changers and voltage regulators, and what a branch's taps come to in the network."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import ceil
from typing import Any, Literal

import numpy as np

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.network import Network

_SIDES = ("hv", "lv")
_MOST_POSITIONS = 1000
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class TapChanger(Frozen):
    """The taps of one winding. Each position above `neutral` adds `step_percent` to its voltage."""

    side: Literal["hv", "lv"] = "hv"
    step_percent: float
    position: float = 0
    lowest: int
    highest: int
    neutral: int = 0

    def __post_init__(self) -> None:
        checks.one_of(self.side, "A tap changer's side", _SIDES)
        for key in ("lowest", "highest", "neutral"):
            bounds = {"at_least": -_MOST_POSITIONS, "at_most": _MOST_POSITIONS}
            self._set(**{key: checks.whole_number(getattr(self, key), f"A tap changer's {key}", **bounds)})
        span: dict[str, Any] = {"at_least": self.lowest, "at_most": self.highest}
        self._set(
            step_percent=checks.number(self.step_percent, "A tap changer's step_percent"),
            position=checks.number(self.position, "A tap changer's position", **span),
        )
        if not self.step_percent or not all(0.5 <= self.turns(end) <= 1.5 for end in span.values()):
            raise InputError(
                f"A tap changer's positions {self.lowest} to {self.highest} in steps of "
                f"{self.step_percent:g}% must change the winding's voltage, and by at most half. "
                "Correct the step."
            )

    def turns(self, position: float) -> float:
        """The winding's voltage at a position, over its rated voltage."""
        return 1 + (position - self.neutral) * self.step_percent / 100


@dataclass(frozen=True)
class Regulator(Frozen):
    """Moves a tap under load, to hold the bus that the branch feeds at a set point."""

    set_point_pu: float
    _: KW_ONLY
    band_pu: float | None = None  # the full width of the dead band; by default one tap step
    range_pu: float | None = None  # the turns stay within 1 ± this; by default the tap changer's range
    holds: Literal["hv", "lv"] | None = None  # if given, it must be the side away from the slack bus

    def __post_init__(self) -> None:
        why = "Give it in per unit, such as {}.".format
        self._set(
            set_point_pu=checks.number(
                self.set_point_pu, "set_point_pu", at_least=0.5, at_most=1.5, why=why(1.02)
            )
        )
        if self.band_pu is not None:
            self._set(band_pu=checks.number(self.band_pu, "band_pu", at_least=0, at_most=0.5, why=why(0.02)))
        if self.range_pu is not None:
            self._set(range_pu=checks.number(self.range_pu, "range_pu", above=0, at_most=0.5, why=why(0.1)))
        if self.holds is not None:
            checks.one_of(self.holds, "The side that a regulator holds", _SIDES)


@dataclass(frozen=True)
class Regulation:
    """A regulator as a branch carries it. Turns are those of the tapped winding, over its present ones."""

    set_point_pu: float
    band_pu: float
    fewest_turns: float
    most_turns: float
    positions: int = 0  # 0 where the steps are not known
    holds_from_bus: bool | None = None


def regulation(regulator: Regulator, changer: TapChanger | None) -> Regulation:
    """Of a transformer, whose high side is its branch's `from_bus`. It needs a range or a tap changer."""
    step, now = (abs(changer.step_percent) / 100, changer.turns(changer.position)) if changer else (0.0, 1.0)
    if (reach := regulator.range_pu) is not None:
        ends, positions = [1 - reach, 1 + reach], 2 * ceil(reach / step - _ROUNDING) + 1 if step else 0
    else:
        assert changer is not None
        ends = sorted(map(changer.turns, (changer.lowest, changer.highest)))
        positions = changer.highest - changer.lowest + 1
    band = step if regulator.band_pu is None else regulator.band_pu
    holds_from_bus = None if regulator.holds is None else regulator.holds == "hv"
    return Regulation(regulator.set_point_pu, band, ends[0] / now, ends[1] / now, positions, holds_from_bus)


def set_point_range(network: Network, node: int, slack_pu: tuple[float, float]) -> tuple[float, float]:
    """What a regulator can give at no load, while the bus above it keeps its limits."""
    above, scale = network.parent[node], network.voltage_scale
    low, high = np.sqrt([network.v_min[above], network.v_max[above]]) if above else slack_pu
    return low * network.ratio_min[node] * scale[node], high * network.ratio_max[node] * scale[node]


def regulator_problems(network: Network, slack_pu: tuple[float, float]) -> Iterator[str]:
    """Settings that no operation could honour. `slack_pu` is the lowest and the highest voltage above."""
    low, high = np.sqrt([network.v_min, network.v_max]) * network.voltage_scale
    for node in network.regulated.tolist():
        aim, band = network.set_point_pu[node], network.band_pu[node]
        whose = f"The regulator of {network.branch[node]}"
        limits = f"bus {network.bus[node]}'s limits of {low[node]:g} to {high[node]:g} pu"
        least, most = set_point_range(network, node, slack_pu)
        behind = np.flatnonzero(network.regulator_above == node)
        tight = behind[np.argmin((high - low)[behind])]
        if not low[node] - _ROUNDING <= aim <= high[node] + _ROUNDING:
            yield f"{whose} has a set point of {aim:g} pu, outside {limits}. Choose one between them."
        elif not least - _ROUNDING <= aim <= most + _ROUNDING:
            yield (
                f"{whose} has a set point of {aim:g} pu, outside its range: at no load its taps give "
                f"{least:.4g} to {most:.4g} pu. Change the set point, or widen the range."
            )
        elif band >= high[tight] - low[tight] - _ROUNDING:
            yield (
                f"{whose} has a dead band of {band:g} pu, which leaves no room between bus "
                f"{network.bus[tight]}'s limits of {low[tight]:g} and {high[tight]:g} pu. Narrow the band."
            )
        elif not low[node] - _ROUNDING <= aim - band / 2 <= aim + band / 2 <= high[node] + _ROUNDING:
            yield (
                f"{whose} has a dead band of {aim - band / 2:g} to {aim + band / 2:g} pu, which leaves no "
                f"room within {limits}. Move the set point, or narrow the band."
            )
