"""What the generators' inverters do on their own: a cap on active power, and a rule for reactive power."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from essplan.model import checks
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.errors import InputError

CONTROLS = ("none", "cos_phi", "volt_var")
VOLT_VAR_PU = (0.93, 0.97, 1.03, 1.07)
BUS_KEYS = ("control", "power_factor", "rated_kw", "max_share")

_BOUNDS: dict[str, dict[str, Any]] = {
    "power_factor": {"at_least": 0.3, "at_most": 1, "why": "Give the lowest cos φ, such as 0.9."},
    "rated_kw": {"above": 0},
    "max_share": {"above": 0, "at_most": 1, "why": "It is a share of the rating: write 0.7 for 70%."},
}


@dataclass(frozen=True, kw_only=True)
class Inverters(Frozen):
    """Each of the first four is one value, or a table by bus in which "default" serves the others."""

    control: str | Mapping[str, str] = "none"
    power_factor: float | Mapping[str, float] = 0.9
    rated_kw: float | Mapping[str, float] | None = None  # by default the bus's highest generation in a stage
    max_share: float | Mapping[str, float] = 1.0
    volt_var_pu: tuple[float, ...] = VOLT_VAR_PU  # the corners of the curve

    def __post_init__(self) -> None:
        self._set(control=_checked_control(self.control), volt_var_pu=_checked_curve(self.volt_var_pu))
        for key, bounds in _BOUNDS.items():
            if (value := getattr(self, key)) is not None or key != "rated_kw":
                self._set(**{key: checks.number_or_table(value, f"inverters.{key}", **bounds)})


def _checked_control(given: object) -> str | FrozenMap[str]:
    key = "inverters.control"
    if not isinstance(given, Mapping):
        return checks.one_of(given, key, CONTROLS)
    buses = checks.names(list(given), key)
    checks.distinct(buses, key)
    pairs = zip(buses, given.values(), strict=True)
    return FrozenMap((bus, checks.one_of(control, f"{key}.{bus}", CONTROLS)) for bus, control in pairs)


def _checked_curve(given: object) -> tuple[float, ...]:
    key, why = "inverters.volt_var_pu", "Give it in per unit, such as 1.03."
    corners = tuple(
        checks.number(value, f"Each entry of {key}", at_least=0.5, at_most=1.5, why=why)
        for value in checks.sequence(given, key)
    )
    if len(corners) != 4 or sorted(corners) != list(corners):
        raise InputError(
            f"{key} must be four rising voltages, such as {list(VOLT_VAR_PU)}, not {list(corners)}."
        )
    if min(corners[1] - corners[0], corners[3] - corners[2]) < 1e-3 - 1e-12:
        raise InputError(
            f"{key} is {list(corners)}, a curve so steep that volt-var would not settle. "
            "Give each slope a width of at least 0.001 pu."
        )
    return corners
