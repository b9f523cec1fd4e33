"""The algebra of pi sections behind ideal transformers: turning, joining and splitting them, all exactly.

top ---(ratio : 1)---+--- z ---+--- bottom
                   y_top    y_bottom
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf


@dataclass(frozen=True)
class Section:
    """Ohms and siemens are those seen from the bottom; each rating is in its own end's amperes."""

    z: complex
    y_top: complex = 0j
    y_bottom: complex = 0j
    top_a: float = inf
    bottom_a: float = inf
    ratio: float = 1.0  # top volts over bottom volts, at no load
    shift_degree: float = 0.0

    def turned(self) -> "Section":
        """The same circuit with its ends exchanged."""
        square = self.ratio**2
        shunts = self.y_bottom / square, self.y_top / square
        return Section(
            self.z * square, *shunts, self.bottom_a, self.top_a, 1 / self.ratio, -self.shift_degree
        )

    def with_tap_below(self, gain: float) -> "Section":
        """The same circuit, followed by an ideal tap that multiplies the voltage by `gain`."""
        if gain == 1:
            return self
        shunts = self.y_top / gain**2, self.y_bottom / gain**2
        ratings = self.top_a, self.bottom_a / gain
        return Section(self.z * gain**2, *shunts, *ratings, self.ratio / gain, self.shift_degree)


def in_parallel(units: Sequence[Section], phase_volts: float) -> Section:
    """One section with the admittance matrix of all the units, rated so that none of them is overloaded.

    At either end, unit i carries `share_i * I + stray_i * V`. The stray part circulates between units that
    differ in ratio or charging. Its angle to the load is unknown, so all of it, at the top voltage
    `phase_volts`, comes off the unit's rating. A rating of 0 or less means that it alone fills a unit.
    Units must agree in phase shift, and in ratio too if any has no impedance.
    """
    ratio = _common_ratio(units)
    gains = [ratio / unit.ratio for unit in units]
    if shorts := sum(not unit.z for unit in units):
        z, series = 0j, [0j] * len(units)
        shares = [0j if unit.z else complex(1 / shorts) for unit in units]
    else:
        series = [1 / unit.z for unit in units]
        z = 1 / sum(gain * y for gain, y in zip(gains, series, strict=True))
        shares = [gain * y * z for gain, y in zip(gains, series, strict=True)]
    parts = list(zip(units, gains, series, strict=True))
    tops = [gain**2 * unit.y_top + gain * (gain - 1) * y for unit, gain, y in parts]
    bottoms = [unit.y_bottom + (1 - gain) * y for unit, gain, y in parts]
    volts = phase_volts / ratio
    top_a = _first_full([unit.top_a * ratio for unit in units], shares, tops, volts) / ratio
    bottom_a = _first_full([unit.bottom_a for unit in units], shares, bottoms, volts)
    return Section(z, sum(tops), sum(bottoms), top_a, bottom_a, ratio, units[0].shift_degree)


def _common_ratio(units: Sequence[Section]) -> float:
    """Any ratio would be exact. This one leaves the smallest shunts to stand for the circulating current."""
    if any(not unit.z for unit in units) or all(unit.ratio == units[0].ratio for unit in units):
        return units[0].ratio
    return sum(1 / abs(unit.z) for unit in units) / sum(1 / abs(unit.z) / unit.ratio for unit in units)


def _first_full(ratings: list[float], shares: list[complex], shunts: list[complex], volts: float) -> float:
    total = sum(shunts)
    return min(
        (rating - abs(shunt - share * total) * volts) / abs(share)
        for rating, share, shunt in zip(ratings, shares, shunts, strict=True)
        if share
    )


def with_passive_impedance(section: Section) -> tuple[Section, ...]:
    """The section itself or, if its r or x is negative, two in a row that together equal it.

    A T circuit with iron losses and no copper losses has such a pi form. This undoes the step from T to pi.
    A leg of a star, which is negative by more than its shunts explain, stays as it is.
    """
    half = complex(max(section.z.real, 0.0), max(section.z.imag, 0.0)) / 2
    if abs(section.z - 2 * half) <= 1e-14 * abs(section.z):
        return (replace(section, z=2 * half),)
    if abs(section.z - 2 * half) > 4 * abs(half**2 * (section.y_top + section.y_bottom)):
        return (section,)
    y_middle = (section.z - 2 * half) / half**2
    at_each_end = y_middle * half / section.z
    upper = replace(section, z=half, y_top=section.y_top - at_each_end, y_bottom=y_middle, bottom_a=inf)
    return upper, Section(half, 0j, section.y_bottom - at_each_end, inf, section.bottom_a)
