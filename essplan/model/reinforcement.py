"""The reinforcement that a study puts on offer."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.equipment import (
    REGULATOR_BOUNDS,
    CapacitorOffer,
    LineRegulatorOffer,
    LineType,
    TransformerType,
)
from essplan.model.errors import InputError
from essplan.model.grid.elements import NOT_NEGATIVE, Line, limit

MOST_PARALLEL = 10
TAP_KEYS = ("ratio", "set_point_pu", "range_pu", "band_pu")


@dataclass(frozen=True)
class Upgrade(Frozen):
    """A branch as it would be afterwards. Upgrades with one name are built together, and their costs add up.

    A transformer's ohms, siemens and amperes are those on its low-voltage side.
    """

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    b_us: float
    max_a: float
    cost: float
    _: KW_ONLY
    ratio: float = 1.0  # This and the next three are as a line's.
    set_point_pu: float | None = None
    range_pu: float | None = None
    band_pu: float | None = None

    def __post_init__(self) -> None:
        self._set(name=checks.name(self.name, "An option's name"))
        place = f"option {self.name!r}"
        for key in ("from_bus", "to_bus"):
            self._set(**{key: checks.name(getattr(self, key), f"{place}: {key}")})
        for key in ("r_ohm", "x_ohm", "cost"):
            self._set(**{key: checks.number(getattr(self, key), f"{place}: {key}", **NOT_NEGATIVE)})
        self._set(b_us=checks.number(self.b_us, f"{place}: b_us"), max_a=limit(self.max_a, f"{place}: max_a"))
        tap = {key: getattr(self, key) for key in TAP_KEYS}
        if tap != {key: getattr(Upgrade, key) for key in TAP_KEYS}:
            checked = Line("from", "to", 0, 0, name=place, **tap)
            self._set(**{key: getattr(checked, key) for key in TAP_KEYS})


# The keys that hold a list, each with the type of its entries.
LIST_KEYS: dict[str, type] = {
    "options": Upgrade,
    "line_types": LineType,
    "transformer_types": TransformerType,
    "line_regulators": LineRegulatorOffer,
    "capacitors": CapacitorOffer,
}
_COPY_KEYS = ("line_cost_per_km", "transformer_cost_per_mva")
# Each of these has an effect only with one of the others.
_NEEDS = {
    "max_parallel": (*_COPY_KEYS, "line_types", "transformer_types"),
    **{f"regulator_{key}": ("regulator_cost",) for key in REGULATOR_BOUNDS},
    "inverter_control": ("inverter_control_cost",),
    "inverter_control_cost": ("inverter_control",),
}
_OFFERING_KEYS = (*LIST_KEYS, *_COPY_KEYS, "tap_change_cost", "regulator_cost", "inverter_control")


@dataclass(frozen=True, kw_only=True)
class Reinforcement(Frozen):
    """What may be built or set in the grid, and at what price."""

    options: Sequence[Upgrade] = ()
    line_cost_per_km: float | None = None  # of one more like it, in parallel
    transformer_cost_per_mva: float | None = None  # likewise
    max_parallel: int = 2  # most to add on one branch
    life_years: float | None = None  # None: to the end of the horizon
    line_types: Sequence[LineType] = ()
    transformer_types: Sequence[TransformerType] = ()
    trench_cost_per_km: float = 0.0  # once for a section in a stage
    cost_per_job: float = 0.0  # once for each run of adjoining sections in a stage
    tap_change_cost: float | None = None  # for each move of an off-load tap or a set point
    regulator_cost: float | None = None  # at a transformer
    regulator_range_pu: float = 0.1
    regulator_band_pu: float = 0.02
    regulator_set_point_pu: float | None = None  # None: the plan chooses it
    inverter_control: Literal["cos_phi", "volt_var"] | None = None
    inverter_control_cost: float | None = None
    line_regulators: Sequence[LineRegulatorOffer] = ()
    capacitors: Sequence[CapacitorOffer] = ()

    def __post_init__(self) -> None:
        for key, kind in LIST_KEYS.items():
            self._set(**{key: checks.sequence(getattr(self, key), f"reinforcement.{key}")})
            for entry in getattr(self, key):
                checks.instance(entry, f"Each entry of reinforcement.{key}", kind)
        for key in ("line_types", "transformer_types"):
            checks.distinct((kind.name for kind in getattr(self, key)), f"reinforcement.{key}")
        self._set(
            max_parallel=checks.whole_number(
                self.max_parallel, "reinforcement.max_parallel", at_least=1, at_most=MOST_PARALLEL
            )
        )
        self._check(*_COPY_KEYS, above=0)
        self._check("life_years", at_least=1)
        self._check("trench_cost_per_km", "cost_per_job", at_least=0)
        self._check("tap_change_cost", "regulator_cost", "inverter_control_cost", at_least=0)
        for key, bounds in REGULATOR_BOUNDS.items():
            self._check(f"regulator_{key}", **bounds)
        if self.inverter_control is not None:
            checks.one_of(self.inverter_control, "reinforcement.inverter_control", ("cos_phi", "volt_var"))
        for key, others in _NEEDS.items():
            if self._has(key) and not any(map(self._has, others)):
                raise InputError(
                    f"reinforcement.{key} has an effect only with {' or '.join(others)}. "
                    "Add that, or remove it."
                )
        if not any(map(self._has, _OFFERING_KEYS)):
            raise InputError(
                f"The table reinforcement offers nothing. Give one of {', '.join(_OFFERING_KEYS)}, or remove "
                "the table."
            )

    def _has(self, key: str) -> bool:
        return bool(getattr(self, key) != getattr(Reinforcement, key))

    def _check(self, *keys: str, **bounds: Any) -> None:
        for key in filter(self._has, keys):
            self._set(**{key: checks.number(getattr(self, key), f"reinforcement.{key}", **bounds)})
