"""Equipment that can be offered. A line or transformer is given by its data, or by a pandapower type."""

import re
from dataclasses import dataclass
from importlib import import_module
from math import pi
from typing import Any

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.grid.elements import KILOVOLTS, NOT_NEGATIVE

REGULATOR_BOUNDS: dict[str, dict[str, Any]] = {
    "set_point_pu": {"at_least": 0.5, "at_most": 1.5, "why": "Give it in per unit, such as 1.02."},
    "range_pu": {"above": 0, "at_most": 0.3, "why": "Give it in per unit: 0.1 for ±10%."},
    "band_pu": {"at_least": 0, "at_most": 0.5, "why": "Give it in per unit, such as 0.02."},
}
_HERTZ = 50  # pandapower's types give a capacitance.


class _Type(Frozen):
    name: str

    def _complete(self, key: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
        """With none of its data given, the name is that of a pandapower type."""
        self._set(name=checks.name(self.name, f"reinforcement.{key}.name"))
        if all(getattr(self, field) is None for field in required):
            library = self._from_pandapower(f"reinforcement.{key}: {self.name!r} has no data")
            self._set(**{field: value for field, value in library.items() if getattr(self, field) is None})
        if missing := [field for field in required if getattr(self, field) is None]:
            raise InputError(
                f"reinforcement.{key}: {self.name!r} lacks {', '.join(missing)}. Give all of "
                f"{', '.join(required)}, or none of them for a pandapower type."
            )
        self._set(**{field: 0.0 for field in optional if getattr(self, field) is None})

    def _from_pandapower(self, problem: str) -> dict[str, float]:
        raise NotImplementedError

    def _check(self, *fields: str, **bounds: Any) -> None:
        for field in fields:
            self._set(
                **{field: checks.number(getattr(self, field), f"type {self.name!r}: {field}", **bounds)}
            )


@dataclass(frozen=True, kw_only=True)
class LineType(_Type):
    """One circuit of a cable or an overhead line."""

    name: str
    cost_per_km: float  # without the trench
    r_ohm_per_km: float | None = None
    x_ohm_per_km: float | None = None
    b_us_per_km: float | None = None
    max_a: float | None = None
    rated_kv: float | None = None  # None: the grid's lines must all have one voltage

    def __post_init__(self) -> None:
        self._complete("line_types", ("r_ohm_per_km", "x_ohm_per_km", "max_a"), ("b_us_per_km",))
        self._check("cost_per_km", "r_ohm_per_km", "max_a", above=0)
        self._check("x_ohm_per_km", "b_us_per_km", **NOT_NEGATIVE)
        if self.rated_kv is not None:
            self._check("rated_kv", **KILOVOLTS)

    def _from_pandapower(self, problem: str) -> dict[str, float]:
        data = _library_type("basic_line_std_types", self.name, problem)
        # All names end in their voltage, but those of low-voltage cables.
        kv = re.search(r"([\d.]+)( kV)?$", self.name)
        return {
            "r_ohm_per_km": data["r_ohm_per_km"],
            "x_ohm_per_km": data["x_ohm_per_km"],
            "b_us_per_km": 2 * pi * _HERTZ * data["c_nf_per_km"] / 1000,
            "max_a": 1000 * data["max_i_ka"],
            "rated_kv": float(kv[1]) if kv else 1.0,
        }


@dataclass(frozen=True, kw_only=True)
class TransformerType(_Type):
    """One two-winding transformer. It takes the tap changer and phase shift of the one that it joins."""

    name: str
    cost: float
    rated_kva: float | None = None
    hv_kv: float | None = None
    lv_kv: float | None = None
    vk_percent: float | None = None
    vkr_percent: float | None = None
    iron_loss_kw: float | None = None
    i0_percent: float | None = None

    def __post_init__(self) -> None:
        required = "rated_kva", "hv_kv", "lv_kv", "vk_percent", "vkr_percent"
        self._complete("transformer_types", required, ("iron_loss_kw", "i0_percent"))
        self._check("cost", "rated_kva", "vk_percent", above=0)
        self._check("vkr_percent", above=0, at_most=self.vk_percent, why="It is the real part of vk_percent.")
        self._check("hv_kv", "lv_kv", **KILOVOLTS)
        self._check("iron_loss_kw", "i0_percent", **NOT_NEGATIVE)

    def _from_pandapower(self, problem: str) -> dict[str, float]:
        data = _library_type("basic_trafo_std_types", self.name, problem)
        return {
            "rated_kva": 1000 * data["sn_mva"],
            "hv_kv": data["vn_hv_kv"],
            "lv_kv": data["vn_lv_kv"],
            "iron_loss_kw": data["pfe_kw"],
            **{key: data[key] for key in ("vk_percent", "vkr_percent", "i0_percent")},
        }


@dataclass(frozen=True, kw_only=True)
class CapacitorOffer(Frozen):
    """A bank that is always switched on. Of several at one bus, at most one stands."""

    bus: str
    kvar: float  # at nominal voltage
    cost: float

    def __post_init__(self) -> None:
        self._set(bus=checks.name(self.bus, "reinforcement.capacitors.bus"))
        place = f"reinforcement.capacitors, at bus {self.bus}"
        self._set(
            kvar=checks.number(self.kvar, f"{place}: kvar", above=0),
            cost=checks.number(self.cost, f"{place}: cost", at_least=0),
        )


@dataclass(frozen=True, kw_only=True)
class LineRegulatorOffer(Frozen):
    """A regulator at that end of a line which is away from the slack bus."""

    from_bus: str
    to_bus: str
    cost: float
    range_pu: float = 0.1
    band_pu: float = 0.02
    set_point_pu: float | None = None  # None: the plan chooses it

    def __post_init__(self) -> None:
        for key in ("from_bus", "to_bus"):
            self._set(**{key: checks.name(getattr(self, key), f"reinforcement.line_regulators.{key}")})
        place = f"reinforcement.line_regulators, from bus {self.from_bus} to bus {self.to_bus}"
        for key, bounds in ({"cost": {"at_least": 0}} | REGULATOR_BOUNDS).items():
            if key != "set_point_pu" or self.set_point_pu is not None:
                self._set(**{key: checks.number(getattr(self, key), f"{place}: {key}", **bounds)})


def _library_type(table: str, name: str, problem: str) -> dict[str, Any]:
    try:
        types: dict[str, dict[str, Any]] = getattr(import_module("pandapower.std_types"), table)()
    except ImportError:
        raise InputError(
            f"{problem}. Give it, or for a pandapower type install: pip install 'essplan[pandapower]'"
        ) from None
    if name not in types:
        raise InputError(f"{problem}, and pandapower has no such type. {checks.suggestion(name, types)}")
    return types[name]
