"""What a grid file holds, in one form for all tools, before a feeder is chosen from it."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from math import copysign, inf, isclose, isnan, sqrt
from typing import Any
from unicodedata import normalize

from essplan.io.grids.overrides import Switching, TapSettings
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import KILOVOLTS, Branch, Line, Shunt, Switch, Transformer, Unit
from essplan.model.grid.taps import Regulator, TapChanger

Held = Mapping[str, Regulator]
Element = Line | Transformer | Switch | Shunt | Branch | Unit
BuildLink = Callable[[str | None], Iterable[Element]]  # from the bus at whose end it is open

VOLTAGE_CONTROLLED = "controls its voltage, which the model cannot hold. Give it a fixed power instead"
UNBALANCED = "is unbalanced, which the model cannot hold. Replace it by a balanced element"
VOLTAGE_DEPENDENT = "depends on the voltage, which the model cannot hold. Make it constant power or a shunt"
STAYS_FIXED = (
    "its tap stays where it is, since the regulator has no tap changer with a range of equal steps in ratio "
    "alone. To let it regulate, give it a range_pu in grid.regulators."
)
_OWN_WINDING = "of three windings, a regulator can hold only the bus that the tapped winding feeds"
UNKNOWN_KIND = "is of a kind that the model cannot hold. Replace it"


@dataclass(frozen=True)
class Row:
    """One element's values by column. None stands for a missing value."""

    name: str  # its kind and id, such as "line 12"
    values: Mapping[str, Any]

    def get(self, key: str, default: Any = None) -> Any:
        value = self.values.get(key)
        return default if value is None or (isinstance(value, float) and isnan(value)) else value

    def required(self, key: str) -> Any:
        if (value := self.get(key)) is None:
            raise InputError(f"{self.name}: {key} is missing or NaN. Give a value.")
        return value

    def number(self, key: str, default: float | None = None, **bounds: Any) -> float:
        if default is not None and self.get(key) is None:
            return default
        return checks.number(self.required(key), f"{self.name}: {key}", **bounds)

    def id(self, key: str) -> str:
        return checks.name(self.required(key), f"{self.name}: {key}")


@dataclass(frozen=True)
class Part:
    """An element in service. It is built, and so checked, only if it lies in the chosen feeder."""

    name: str
    buses: tuple[str, ...]  # those that it is connected to
    build: Callable[[], Iterable[Element]]
    merges: bool = False  # a closed switch


@dataclass(frozen=True)
class Supply:
    """A connection to the grid above."""

    name: str
    bus: str
    voltage_pu: float | None
    z_ohm: complex = 0j
    standby: bool = False  # It supplies only where no other does.


@dataclass
class Source:
    switching: Switching
    taps: TapSettings
    kv: dict[str, float | None] = field(default_factory=dict)  # each bus in service
    dead_buses: set[str] = field(default_factory=set)
    limits: dict[str, dict[str, float]] = field(
        default_factory=lambda: {"min_voltage_pu": {}, "max_voltage_pu": {}}
    )
    aliases: dict[str, str] = field(default_factory=dict)
    clashes: dict[str, str] = field(default_factory=dict)  # names that are also other buses' ids
    names: dict[str, str] = field(default_factory=dict)  # of each bus that has one to itself
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    supplies: list[Supply] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    links: list[Part] = field(default_factory=list)  # each switch and branch, as it is with both ends closed
    notes: list[str] = field(default_factory=list)
    remarks: dict[str, dict[str, None]] = field(default_factory=dict)  # the elements of which each is true

    @classmethod
    def with_settings(cls, settings: Mapping[str, Any]) -> "Source":
        return cls(Switching(settings), TapSettings(settings))

    def regulated(self, name: str, transformer: Transformer, own: Regulator | None) -> Transformer:
        """With the file's `own` regulator, as the study changes it."""
        if (regulator := self.taps.regulator(name, own)) is None:
            return transformer
        if (
            transformer.tap_changer is None
            and regulator.range_pu is None
            and own
            and name not in self.taps.regulators
        ):
            self.remark(name, STAYS_FIXED)
            return transformer
        if name in self.taps.positions:
            self.remark(name, "grid.taps counts only while the regulator is off, or in the two-block model.")
        return replace(transformer, regulator=regulator)

    def regulated_leg(
        self, name: str, windings: Mapping[str, Transformer], own: Held
    ) -> dict[str, Transformer]:
        """Of three windings by their side, the first being the supply's. `own` goes by the side held."""
        tapped = next((side for side in list(windings)[1:] if windings[side].tap_changer), None)
        if tapped is not None and own.keys() <= {tapped}:
            return {**windings, tapped: self.regulated(name, windings[tapped], own.get(tapped))}
        if self.taps.regulator(name, next(iter(own.values()), None)):
            if name in self.taps.regulators:
                raise InputError(f'grid.regulators names {name}, but {_OWN_WINDING}. Set it to "off".')
            self.remark(name, f"its tap stays where it is, since {_OWN_WINDING}.")
        return dict(windings)

    def remark(self, name: str, text: str) -> None:
        self.remarks.setdefault(text, {})[name] = None

    def warnings(self) -> list[str]:
        return [*self.notes, *(f"{checks.listed(names, 4)}: {text}" for text, names in self.remarks.items())]

    def add_bus(
        self,
        bus: str,
        kv: float | None,
        low: float | None = None,
        high: float | None = None,
        live: bool = True,
    ) -> None:
        if bus in self.kv or bus in self.dead_buses:
            raise InputError(f"Bus {bus} is listed twice. Give each bus an id of its own.")
        if not live:
            self.dead_buses.add(bus)
            return
        self.kv[bus] = None if kv is None else checks.number(kv, f"The voltage of bus {bus}", **KILOVOLTS)
        for key, value in (("min_voltage_pu", low), ("max_voltage_pu", high)):
            if value is not None:
                self.limits[key][bus] = value

    def nominal_kv(self, bus: str) -> float:
        if (kv := self.kv[bus]) is None:
            raise InputError(f"Bus {bus} has no nominal voltage. Give grid.nominal_kv.")
        return kv

    def live(self, name: str, buses: Iterable[str]) -> bool:
        """Whether all these buses of an element are in service."""
        buses = tuple(buses)
        for bus in buses:
            if bus not in self.kv and bus not in self.dead_buses:
                raise InputError(f"{name} is at bus {bus}, which the grid does not have. Correct its bus.")
        return self.dead_buses.isdisjoint(buses)

    def add(
        self, name: str, buses: Iterable[str], build: Callable[[], Iterable[Element]], merges: bool = False
    ) -> None:
        if (buses := tuple(buses)) and self.live(name, buses):
            self.parts.append(Part(name, buses, build, merges))

    def closed_ends(self, name: str, ends: Iterable[str], opened: Collection[str]) -> list[str]:
        """Of a switch or branch that the file has open at the buses `opened`."""
        state = self.switching.state(name)
        return [bus for bus in ends if (bus not in opened if state is None else state)]

    def add_link(
        self, name: str, ends: Sequence[str], closed: Sequence[str], build: BuildLink, merges: bool = False
    ) -> None:
        """A switch or branch with two ends, of which those at the buses `closed` are closed."""
        if all(bus in self.kv for bus in ends):
            self.links.append(Part(name, tuple(ends), partial(build, None)))
        self.add(name, closed, partial(build, next((bus for bus in ends if bus not in closed), None)), merges)

    def add_switch(
        self, name: str, ends: Sequence[str], is_closed: bool, build: BuildLink | None = None
    ) -> None:
        """It merges its buses, unless it is built as a branch."""
        closed = self.closed_ends(name, ends, () if is_closed else ends)
        self.add_link(name, ends, closed, build or (lambda _: [Switch(*ends, name=name)]), merges=not build)

    def add_unit(self, name: str, bus: str, build: Callable[[], Unit]) -> None:
        """What is wrong with a load or generator matters only to a study that uses it."""

        def unit() -> list[Element]:
            try:
                return [build()]
            except InputError as error:
                return [Unit(bus, "load", 0.0, 0.0, name=name, problem=str(error))]

        self.add(name, [bus], unit)

    def add_refusal(self, name: str, buses: Iterable[str], problem: str) -> None:
        def refuse() -> list[Element]:
            raise refusal(name, problem)

        self.add(name, (bus for bus in buses if self.live(name, [bus])), refuse)

    def add_names(self, names: Mapping[str, Any]) -> None:
        """Let each bus answer to its name too, where no other bus has that name."""
        texts = {bus: _as_text(name) for bus, name in names.items() if isinstance(name, str | int | float)}
        counts = Counter(texts.values())
        self.names = {bus: text for bus, text in texts.items() if text and counts[text] == 1}
        self.aliases = {text: bus for bus, text in self.names.items() if text not in names}
        self.clashes = {text: bus for bus, text in self.names.items() if text in names and text != bus}


def star_leg(winding: Transformer, z_percent: complex, star_point: str) -> Branch:
    """One winding of three, between its bus and the star point. It is rated at its bus."""
    leg = winding._branch(z_percent=z_percent)
    unrated: dict[str, Any] = {"top_a" if leg.from_bus == star_point else "bottom_a": inf}
    return replace(leg, section=replace(leg.section, **unrated), star_point=star_point)


def star_of(first_second: complex, second_third: complex, first_third: complex) -> list[complex]:
    """Each winding's part in what is measured between two of them."""
    half_sum = (first_second + second_third + first_third) / 2
    return [half_sum - opposite for opposite in (second_third, first_third, first_second)]


def impedance_percent(name: str, size: float, real: float) -> complex:
    """From a short-circuit voltage, which has the sign of the reactance, and its real part."""
    if abs(real) > abs(size):
        raise InputError(
            f"{name}: the short-circuit voltage ({size:g}%) is below its own real part ({real:g}%). "
            "Correct one of them."
        )
    return complex(real, copysign(sqrt(size**2 - real**2), size))


def tap_changer(turns: float, **data: Any) -> TapChanger | None:
    """None unless the data are whole, and give the winding these `turns`. Its tap is then fixed."""
    with suppress(InputError):
        if isclose((changer := TapChanger(**data)).turns(changer.position), turns, rel_tol=1e-10):
            return changer
    return None


def refusal(name: str, problem: str) -> InputError:
    return InputError(f"{name} {problem}, or list it in grid.out_of_service.")


def _as_text(name: str | float) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return normalize("NFC", str(int(name) if whole else name)).strip()
