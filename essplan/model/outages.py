"""What is allowed while a branch is out, and how a grid fares then."""

from dataclasses import dataclass

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError


@dataclass(frozen=True, kw_only=True)
class EmergencyLimits(Frozen):
    """A study's table `outages`. The planning margins of `grid.max_loading_percent` do not hold then."""

    max_loading_percent: float = 100.0
    min_voltage_pu: float | None = None  # None: each bus's own
    max_voltage_pu: float | None = None

    def __post_init__(self) -> None:
        key, why = "outages.max_loading_percent", "It is a percentage: write 120 for 120%."
        self._set(
            max_loading_percent=checks.number(
                self.max_loading_percent, key, at_least=5, at_most=1000, why=why
            )
        )
        for key in ("min_voltage_pu", "max_voltage_pu"):
            if (value := getattr(self, key)) is not None:
                why = "Give it in per unit of the nominal voltage, such as 0.88."
                self._set(**{key: checks.number(value, f"outages.{key}", above=0, at_most=10, why=why)})
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or 11):
            raise InputError("outages.min_voltage_pu is not below outages.max_voltage_pu. Correct one.")


@dataclass(frozen=True, kw_only=True)
class OutageCheck:
    """The planned grid, with each branch of its rings out in turn."""

    checked: int
    failing: tuple[str, ...]  # the branches after whose outage no restored state keeps the emergency limits
