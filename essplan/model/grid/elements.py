"""The elements of a grid, in the units of their data sheets."""

from dataclasses import KW_ONLY, dataclass, replace
from math import inf, isclose, sqrt
from typing import Any, Literal

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.grid.sections import Section
from essplan.model.grid.taps import Regulation, Regulator, TapChanger, regulation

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
    tapped: Literal["from", "to", "line"] | None = None  # a winding, or a line's end away from the slack bus
    line_ratio: float = 1.0  # a line's fixed tap, which the section does not hold
    regulation: Regulation | None = None

    @property
    def kind(self) -> str:
        is_line = self.tapped == "line" or (self.tapped is None and self.section.ratio == 1)
        return "line" if is_line else "transformer"


@dataclass(frozen=True)
class Line(_Element):
    """A line or cable, with whole-line values. One that is open at an end still charges.

    An ideal tap may follow it, at the end away from the slack bus: a fixed `ratio`, or a regulator.
    """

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
    ratio: float = 1.0  # the bus's voltage over that at the line's end
    set_point_pu: float | None = None
    range_pu: float | None = None  # the regulator's ratio stays within 1 ± this
    band_pu: float | None = None  # the full width of its dead band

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
        self._check("ratio", at_least=0.7, at_most=1.4, why="It is a ratio, such as 0.975.")
        self._check_regulator()

    def _check_regulator(self) -> None:
        if self.set_point_pu is None:
            if idle := [key for key in ("range_pu", "band_pu") if getattr(self, key)]:
                raise InputError(f"{self.name}: {idle[0]} has no effect without set_point_pu. Give both.")
            return
        if self.range_pu is None:
            raise InputError(f"{self.name}: a regulator needs range_pu, such as 0.1 for ±10%.")
        if self.ratio != 1:
            raise InputError(f"{self.name}: a tap has a fixed ratio or a set_point_pu, not both. Keep one.")
        try:
            checked = Regulator(self.set_point_pu, band_pu=self.band_pu, range_pu=self.range_pu)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        self._set(set_point_pu=checked.set_point_pu, band_pu=checked.band_pu, range_pu=checked.range_pu)

    def _branch(self) -> Branch:
        half = complex(self.g_us, self.b_us) * 0.5e-6
        section = Section(complex(self.r_ohm, self.x_ohm), half, half, self.max_a, self.max_a)
        control = None
        if self.set_point_pu and self.range_pu:
            control = Regulation(self.set_point_pu, self.band_pu or 0.0, 1 - self.range_pu, 1 + self.range_pu)
        ends = self.from_bus, self.to_bus
        return Branch(
            self.name, *ends, section, self.open_at, tapped="line", line_ratio=self.ratio, regulation=control
        )


@dataclass(frozen=True)
class Transformer(_Element):
    """A two-winding transformer. It is full when either winding carries its rated current."""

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
    tap_changer: TapChanger | None = None  # Its position sets `hv_tap` or `lv_tap`.
    regulator: Regulator | None = None  # Without a tap changer, it taps the high side.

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
        self._check_taps()

    def _check_taps(self) -> None:
        if (changer := self.tap_changer) is not None:
            checks.instance(changer, f"{self.name}: tap_changer", TapChanger)
            key, turns = f"{changer.side}_tap", changer.turns(changer.position)
            if getattr(self, key) == 1:
                self._set(**{key: turns})
            if not isclose(getattr(self, key), turns, rel_tol=1e-9):
                raise InputError(
                    f"{self.name}: {key} is {getattr(self, key):g}, but the tap changer's position gives "
                    f"{turns:g}. Leave {key} out, and move the tap with at_tap."
                )
        if self.regulator is not None:
            checks.instance(self.regulator, f"{self.name}: regulator", Regulator)
            if changer is None and self.regulator.range_pu is None:
                raise InputError(f"{self.name} has no tap changer, so its regulator needs a range_pu.")

    def at_tap(self, position: float) -> "Transformer":
        """The same transformer with its tap changer at another position."""
        if (changer := self.tap_changer) is None:
            raise InputError(f"{self.name} has no tap changer, so it has no position {position}.")
        checks.number(position, f"{self.name}: the tap", at_least=changer.lowest, at_most=changer.highest)
        turns: dict[str, Any] = {f"{changer.side}_tap": changer.turns(position)}
        return replace(self, tap_changer=replace(changer, position=position), **turns)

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
        return Branch(
            self.name,
            self.hv_bus,
            self.lv_bus,
            section,
            self.open_at,
            tapped="to" if self.tap_changer and self.tap_changer.side == "lv" else "from",
            regulation=regulation(self.regulator, self.tap_changer) if self.regulator else None,
        )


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
