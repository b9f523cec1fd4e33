"""The elements of a grid, in the units of their data sheets."""

from dataclasses import KW_ONLY, dataclass
from math import inf, sqrt
from typing import Any, Literal

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.grid.sections import Section

NOT_NEGATIVE: dict[str, Any] = {"at_least": 0, "why": "The model cannot hold a negative value: correct it."}
KILOVOLTS: dict[str, Any] = {"at_least": 0.01, "at_most": 2000, "why": "Give it in kV, between phases."}


def limit(value: object, key: str) -> float:
    """A rating, which is infinite where there is none."""
    if isinstance(value, float) and value == inf:
        return inf
    return checks.number(value, key, above=0, why="Leave it out where there is no limit.")


class _Element(Frozen):
    """Checks the fields of a frozen element, and stores them as plain text and floats."""

    name: str

    def _name_buses(self, kind: str, *fields: str) -> None:
        place = self.name or f"{kind} {'-'.join(str(getattr(self, field)) for field in fields)}"
        buses = {field: checks.name(getattr(self, field), f"{place}: {field}") for field in fields}
        self._set(**buses, name=str(self.name) or f"{kind} {'-'.join(buses.values())}")
        if (open_at := getattr(self, "open_at", None)) is not None:
            key = f"{self.name}: open_at"
            self._set(open_at=checks.one_of(checks.name(open_at, key), key, buses.values()))

    def _check(self, *fields: str, **bounds: Any) -> None:
        for field in fields:
            self._set(**{field: checks.number(getattr(self, field), f"{self.name}: {field}", **bounds)})


@dataclass(frozen=True)
class Branch:
    """Any element with two ends, as a circuit. Lines and transformers become this."""

    name: str
    from_bus: str
    to_bus: str
    section: Section  # its top is at from_bus
    open_at: str | None = None
    star_point: str | None = None  # the end that lies inside a three-winding transformer, and is no bus
    is_source: bool = False  # the impedance of the grid above, which leads from the slack bus


@dataclass(frozen=True)
class Line(_Element):
    """A line or cable, with whole-line values. One that is open at an end still charges."""

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    b_us: float = 0.0
    max_a: float = inf
    _: KW_ONLY
    g_us: float = 0.0
    length_km: float | None = None  # This and `parallel` serve only to price more of the same line.
    parallel: float = 1.0  # how many equal circuits the values stand for together
    open_at: str | None = None  # the bus at whose end a switch is open
    name: str = ""  # as messages show it; by default "line FROM-TO"

    def __post_init__(self) -> None:
        self._name_buses("line", "from_bus", "to_bus")
        self._check("r_ohm", "x_ohm", "g_us", **NOT_NEGATIVE)
        self._check("b_us")
        self._check("parallel", at_least=1)
        if self.length_km is not None:
            self._check("length_km", **NOT_NEGATIVE)
        self._set(max_a=limit(self.max_a, f"{self.name}: max_a"))
        if self.from_bus == self.to_bus:
            raise InputError(f"{self.name} starts and ends at bus {self.to_bus}. Correct one of its ends.")

    def _branch(self) -> Branch:
        half = complex(self.g_us, self.b_us) * 0.5e-6
        section = Section(complex(self.r_ohm, self.x_ohm), half, half, self.max_a, self.max_a)
        return Branch(self.name, self.from_bus, self.to_bus, section, self.open_at)


@dataclass(frozen=True)
class Transformer(_Element):
    """A two-winding transformer with fixed taps. It is full when either winding carries its rated current."""

    hv_bus: str
    lv_bus: str
    _: KW_ONLY
    rated_kva: float
    hv_kv: float
    lv_kv: float
    vk_percent: float
    vkr_percent: float
    iron_loss_kw: float = 0.0
    i0_percent: float = 0.0
    hv_tap: float = 1.0  # the winding's voltage at its tap, over its rated voltage
    lv_tap: float = 1.0
    shift_degree: float = 0.0  # matters only in that parallel units must agree
    max_loading_percent: float = 100.0
    parallel: float = 1.0  # how many equal units `rated_kva` and `iron_loss_kw` stand for together
    circuit: Literal["t", "pi"] = "t"  # magnetising branch in the middle, or half at each end
    open_at: str | None = None
    name: str = ""

    def __post_init__(self) -> None:
        self._name_buses("transformer", "hv_bus", "lv_bus")
        self._check("rated_kva", at_least=1e-3)
        self._check("hv_kv", "lv_kv", **KILOVOLTS)
        self._check("hv_tap", "lv_tap", at_least=0.1, at_most=10, why="It is a ratio, such as 1.025.")
        self._check("vk_percent", "vkr_percent", "iron_loss_kw", "i0_percent", **NOT_NEGATIVE)
        self._check("shift_degree")
        self._check("parallel", at_least=1)
        self._set(max_loading_percent=limit(self.max_loading_percent, f"{self.name}: max_loading_percent"))
        checks.one_of(self.circuit, f"{self.name}: circuit", ("t", "pi"))
        if self.vkr_percent > self.vk_percent:
            raise InputError(
                f"{self.name}: the short-circuit voltage ({self.vk_percent:g}%) is below its own real part "
                f"({self.vkr_percent:g}%). Correct one of them."
            )

    def _branch(
        self, hv_share_of_r: float = 0.5, hv_share_of_x: float = 0.5, *, z_percent: complex | None = None
    ) -> Branch:
        """`z_percent` replaces the short-circuit voltages in a leg of a star, where it may be negative."""
        if z_percent is None:
            z_percent = complex(self.vkr_percent, sqrt(self.vk_percent**2 - self.vkr_percent**2))
        ohms = 1000 * (self.lv_kv * self.lv_tap) ** 2 / self.rated_kva
        z = z_percent / 100 * ohms
        iron = self.iron_loss_kw / self.rated_kva
        y = complex(iron, -sqrt(max((self.i0_percent / 100) ** 2 - iron**2, 0.0))) / ohms
        y_top = y_bottom = y / 2
        if self.circuit == "t" and z:
            z_hv = complex(z.real * hv_share_of_r, z.imag * hv_share_of_x)
            z_lv = z - z_hv
            z += z_hv * z_lv * y
            y_top, y_bottom = y * z_lv / z, y * z_hv / z
        amperes_at_1_kv = self.rated_kva * self.max_loading_percent / 100 / sqrt(3)
        ratio = self.hv_kv * self.hv_tap / (self.lv_kv * self.lv_tap)
        ratings = amperes_at_1_kv / self.hv_kv, amperes_at_1_kv / self.lv_kv
        section = Section(z, y_top, y_bottom, *ratings, ratio, self.shift_degree)
        return Branch(self.name, self.hv_bus, self.lv_bus, section, self.open_at)


@dataclass(frozen=True)
class Switch(_Element):
    """A closed switch, which makes its two buses one bus with two names."""

    from_bus: str
    to_bus: str
    _: KW_ONLY
    name: str = ""

    def __post_init__(self) -> None:
        self._name_buses("switch", "from_bus", "to_bus")


@dataclass(frozen=True)
class Shunt(_Element):
    """A fixed admittance, by what it draws at nominal voltage. A capacitor's `q_kvar` is negative."""

    bus: str
    _: KW_ONLY
    p_kw: float = 0.0
    q_kvar: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        self._name_buses("shunt at", "bus")
        self._check("p_kw", **NOT_NEGATIVE)
        self._check("q_kvar")


@dataclass(frozen=True)
class Unit(_Element):
    """A load or generator of a grid file. It counts only as the size of a profile."""

    bus: str
    kind: str  # "load" and "storage" are positive when consuming, "pv" and "generation" when producing
    p_kw: float
    q_kvar: float
    profile: str = ""  # its own, if the file names one
    name: str = ""
    problem: str = ""  # why it cannot size a profile, which matters only if it has to

    def __post_init__(self) -> None:
        self._name_buses(f"{self.kind} at", "bus")
        self._check("p_kw", "q_kvar")


Link = Line | Transformer | Switch | Branch


def ends_of(link: Link) -> tuple[str, str]:
    return (link.hv_bus, link.lv_bus) if isinstance(link, Transformer) else (link.from_bus, link.to_bus)
