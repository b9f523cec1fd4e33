"""Prosumption as scenarios or as a forecast, and the settings that turn one into the other."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from essplan.model import checks
from essplan.model.arrays import Floats, read_only
from essplan.model.checks import Frozen, number, whole_number
from essplan.model.errors import InputError
from essplan.model.limits import MAX_POWER_KW, MAX_SCENARIOS, check_size

KINDS = ("load", "pv", "generation")
GENERATION = ("generation_kw", "forecast_generation_kw")
PROBABILITY_ROUNDING = 1e-4  # A sum this near to 1 is taken as rounded, and scaled to 1.


def clock_time(seconds: int) -> str:
    """A time of day as HH:MM, with seconds only where there are some."""
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


def step_times(steps: int) -> tuple[str, ...]:
    """The start of each step of a day."""
    return tuple(clock_time(round(step * 86400 / steps)) for step in range(steps))


@dataclass(frozen=True, eq=False)
class Scenarios(Frozen):
    """Whole days of net consumption. The probabilities of each day type add up to 1."""

    p_kw: Floats  # [scenario, step, bus]
    q_kvar: Floats
    bus: tuple[str, ...]
    day_type: tuple[str, ...]  # [scenario]
    probability: Floats  # [scenario]
    name: tuple[str, ...] = ()  # [scenario]; by default 1, 2, ... within each day type
    # Each observed day's own day-ahead forecast. Without the reactive one, that power is taken as known.
    forecast_p_kw: Floats | None = field(default=None, kw_only=True)
    forecast_q_kvar: Floats | None = field(default=None, kw_only=True)
    # What p_kw is net of, for the inverters' rules. Without its forecast, it is taken as known.
    generation_kw: Floats | None = field(default=None, kw_only=True)
    forecast_generation_kw: Floats | None = field(default=None, kw_only=True)
    slack_voltage_pu: Floats | None = field(default=None, kw_only=True)  # [scenario, step], as measured

    if TYPE_CHECKING:  # The fields hold tuples and arrays, but any list will do for them.

        def __init__(
            self,
            p_kw: ArrayLike,
            q_kvar: ArrayLike,
            bus: Iterable[str | int],
            day_type: Iterable[str | int],
            probability: ArrayLike,
            name: Iterable[str | int] = (),
            *,
            forecast_p_kw: ArrayLike | None = None,
            forecast_q_kvar: ArrayLike | None = None,
            generation_kw: ArrayLike | None = None,
            forecast_generation_kw: ArrayLike | None = None,
            slack_voltage_pu: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        p_kw, q_kvar = _powers(self.p_kw, self.q_kvar, ("scenario", "step", "bus"))
        count, _, buses = p_kw.shape
        day_type = _labels(self.day_type, "day_type", count, "scenarios")
        self._set(
            p_kw=p_kw,
            q_kvar=q_kvar,
            bus=_labels(self.bus, "bus", buses, "buses"),
            day_type=day_type,
            name=_labels(
                checks.sequence(self.name, "name") or _numbered(day_type), "name", count, "scenarios"
            ),
        )
        checks.distinct(self.bus, "bus")
        for (day, name), times in Counter(zip(self.day_type, self.name, strict=True)).items():
            if times > 1:
                raise InputError(f"Day type {day!r} has {times} scenarios named {name!r}. Rename them.")
        self._set(probability=self._checked_probability())
        _check_values({"p_kw": p_kw, "q_kvar": q_kvar} | self._checked_forecast(), self._place)
        self._check_generation()
        self._check_slack_voltage()

    @property
    def step_hours(self) -> float:
        return 24.0 / int(self.p_kw.shape[1])

    def _scenario(self, index: int) -> str:
        return f"day type {self.day_type[index]!r}, scenario {self.name[index]}"

    def _place(self, index: int, bus: int) -> str:
        return f"bus {self.bus[bus]}, {self._scenario(index)}"

    def _checked_forecast(self) -> dict[str, Floats]:
        if self.forecast_p_kw is None:
            if self.forecast_q_kvar is not None:
                raise InputError(
                    "forecast_q_kvar has no effect without forecast_p_kw. Give both, or neither."
                )
            return {}
        reactive = self.q_kvar if self.forecast_q_kvar is None else self.forecast_q_kvar
        arrays = {}
        for key, given in (("forecast_p_kw", self.forecast_p_kw), ("forecast_q_kvar", reactive)):
            arrays[key] = array = read_only(given, key, ("scenario", "step", "bus"))
            if array.shape != self.p_kw.shape:
                raise InputError(f"p_kw has shape {self.p_kw.shape}, but {key} has shape {array.shape}.")
        self._set(**arrays)
        return arrays

    def _check_generation(self) -> None:
        if self.forecast_generation_kw is not None and (
            self.generation_kw is None or self.forecast_p_kw is None
        ):
            raise InputError("forecast_generation_kw has no effect without generation_kw and forecast_p_kw.")
        for key in GENERATION:
            if (given := getattr(self, key)) is None:
                continue
            array = read_only(given, key, ("scenario", "step", "bus"))
            if array.shape != self.p_kw.shape:
                raise InputError(f"p_kw has shape {self.p_kw.shape}, but {key} has shape {array.shape}.")
            _check_values({key: array}, self._place)
            if array.min() < 0:
                row, step, bus = map(int, np.unravel_index(array.argmin(), array.shape))
                raise InputError(
                    f"{key} is {array.min():g} at {self._place(row, bus)}, "
                    f"{step_times(array.shape[1])[step]}. It is what the bus produces, so give 0 or more."
                )
            self._set(**{key: array})

    def _check_slack_voltage(self) -> None:
        if self.slack_voltage_pu is None:
            return
        key, shape = "slack_voltage_pu", self.p_kw.shape[:2]
        array = read_only(self.slack_voltage_pu, key, ("scenario", "step"))
        if array.shape != shape:
            raise InputError(
                f"{key} must have the shape {shape} of p_kw's days and steps, not {array.shape}."
            )
        for row, step in np.argwhere(~(abs(array - 1) <= 0.5))[:1]:
            raise InputError(
                f"{key} is {array[row, step]:g} in {self._scenario(row)}, {step_times(shape[1])[step]}. "
                "Give it in per unit of the nominal voltage, between 0.5 and 1.5."
            )
        self._set(slack_voltage_pu=array)

    def _checked_probability(self) -> Floats:
        probability = read_only(self.probability, "probability", ("scenario",))
        _check_length("probability", len(probability), len(self.day_type), "scenarios")
        for index in np.flatnonzero(~((probability > 0) & (probability <= 1 + PROBABILITY_ROUNDING))):
            raise InputError(
                f"The probability of {self._scenario(int(index))} must be above 0 and at most 1, "
                f"not {probability[index]:g}."
            )
        day_types, group = np.unique(self.day_type, return_inverse=True)
        totals = np.bincount(group, probability)
        for index in np.flatnonzero(abs(totals - 1) > PROBABILITY_ROUNDING):
            raise InputError(
                f"The probabilities of day type {str(day_types[index])!r} add up to {totals[index]:.6g}, "
                "not 1. Look for a missing scenario, or give more digits."
            )
        if abs(totals - 1).max() < 1e-10:  # Left alone, so that saving and loading changes no bit.
            return probability
        return read_only(probability / totals[group], "probability", ("scenario",))


@dataclass(frozen=True, eq=False)
class Forecast(Frozen):
    """One day for each day type and unit. PV and generation are positive when producing."""

    p_kw: Floats  # [day type, step, unit]
    q_kvar: Floats
    bus: tuple[str, ...]  # [unit]
    kind: tuple[str, ...]  # [unit]: "load", "pv" or "generation"
    day_type: tuple[str, ...]

    if TYPE_CHECKING:

        def __init__(
            self,
            p_kw: ArrayLike,
            q_kvar: ArrayLike,
            bus: Iterable[str | int],
            kind: Iterable[str],
            day_type: Iterable[str | int],
        ) -> None: ...

    def __post_init__(self) -> None:
        p_kw, q_kvar = _powers(self.p_kw, self.q_kvar, ("day type", "step", "unit"))
        days, _, units = p_kw.shape
        self._set(
            p_kw=p_kw,
            q_kvar=q_kvar,
            bus=_labels(self.bus, "bus", units, "units"),
            kind=tuple(
                checks.one_of(kind, "kind", KINDS) for kind in _labels(self.kind, "kind", units, "units")
            ),
            day_type=_labels(self.day_type, "day_type", days, "day types"),
        )
        checks.distinct(self.day_type, "day_type")
        _check_values(
            {"p_kw": p_kw, "q_kvar": q_kvar},
            lambda day, unit: f"bus {self.bus[unit]}, day type {self.day_type[day]!r}",
        )


@dataclass(frozen=True, kw_only=True)
class Uncertainty(Frozen):
    """How far the truth strays from a forecast."""

    load_sigma: float
    pv_sigma: float
    generation_sigma: float = 0.0
    bus_correlation: float
    correlation_hours: float
    scenarios: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        share = "It is a share of the forecast: write 0.09 for 9%."
        for key in ("load_sigma", "pv_sigma", "generation_sigma"):
            self._set(
                **{key: number(getattr(self, key), f"uncertainty.{key}", at_least=0, at_most=2, why=share)}
            )
        self._set(
            bus_correlation=number(
                self.bus_correlation, "uncertainty.bus_correlation", at_least=0, at_most=1
            ),
            correlation_hours=number(self.correlation_hours, "uncertainty.correlation_hours", at_least=0),
            scenarios=whole_number(
                self.scenarios, "uncertainty.scenarios", at_least=1, at_most=MAX_SCENARIOS
            ),
            seed=whole_number(self.seed, "uncertainty.seed"),
        )


@dataclass(frozen=True, kw_only=True)
class Reduction(Frozen):
    """How many scenarios to plan on, and which. Without `count`, the tolerance defaults to 0.035."""

    method: Literal["kmedoids", "sorted_groups", "none"] = "kmedoids"
    tolerance: float | None = None
    count: int | None = None
    match_variance: bool = True

    def __post_init__(self) -> None:
        checks.one_of(self.method, "reduction.method", ("kmedoids", "sorted_groups", "none"))
        self._set(match_variance=checks.flag(self.match_variance, "reduction.match_variance"))
        if self.tolerance is not None:
            self._set(tolerance=number(self.tolerance, "reduction.tolerance", above=0))
        if self.count is not None:
            self._set(count=whole_number(self.count, "reduction.count", at_least=1, at_most=MAX_SCENARIOS))
        given = [key for key in ("tolerance", "count") if getattr(self, key) is not None]
        if given and self.method == "none":
            raise InputError(f'reduction.{given[0]} has no effect with reduction.method = "none". Remove it.')
        if len(given) == 2:
            raise InputError("Give reduction.tolerance or reduction.count, not both.")


def _powers(p_kw: object, q_kvar: object, axes: tuple[str, str, str]) -> tuple[Floats, Floats]:
    if isinstance(p_kw, np.ndarray) and p_kw.ndim == 3:
        check_size("p_kw", scenarios=p_kw.shape[0], steps=p_kw.shape[1], buses=p_kw.shape[2])
    active, reactive = read_only(p_kw, "p_kw", axes), read_only(q_kvar, "q_kvar", axes)
    if active.shape != reactive.shape:
        raise InputError(f"p_kw has shape {active.shape}, but q_kvar has shape {reactive.shape}.")
    return active, reactive


def _labels(values: object, key: str, count: int, axis: str) -> tuple[str, ...]:
    labels = checks.names(values, key)
    _check_length(key, len(labels), count, axis)
    return labels


def _check_length(key: str, length: int, count: int, axis: str) -> None:
    if length != count:
        raise InputError(f"{key} has {length} entries, but p_kw has {count} {axis}.")


def _numbered(day_types: tuple[str, ...]) -> list[int]:
    seen: Counter[str] = Counter()
    numbers = []
    for day_type in day_types:
        seen[day_type] += 1
        numbers.append(seen[day_type])
    return numbers


def _check_values(powers: dict[str, Floats], place: Callable[[int, int], str]) -> None:
    for key, values in powers.items():
        if not -MAX_POWER_KW <= values.min() <= values.max() <= MAX_POWER_KW:
            day, step, column = np.unravel_index(np.argmin(abs(values) <= MAX_POWER_KW), values.shape)
            raise InputError(
                f"{key} is {values[day, step, column]:g} at {place(int(day), int(column))}, "
                f"{step_times(values.shape[1])[step]}. Give a finite number of at most {MAX_POWER_KW:g}."
            )
