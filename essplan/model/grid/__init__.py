"""A feeder as its owner describes it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from math import inf, isclose
from typing import Any

from essplan.model import checks
from essplan.model.checks import Frozen, FrozenMap
from essplan.model.errors import InputError
from essplan.model.grid.elements import (
    KILOVOLTS,
    Branch,
    Line,
    Link,
    Shunt,
    Switch,
    Transformer,
    Unit,
    ends_of,
)
from essplan.model.grid.margins import Margins, check_margin_names, checked_margins
from essplan.model.grid.network import Level, build_network, negative_legs, unequal_ratios, with_regulators
from essplan.model.grid.taps import Regulator, TapChanger, regulator_problems
from essplan.model.grid.tree import Tree, closed_ends, grow_tree, natural_order, twins_joined
from essplan.model.limits import MAX_BUSES
from essplan.model.network import Network

__all__ = ["ByBus", "Grid", "Line", "Regulator", "Shunt", "Switch", "TapChanger", "Transformer"]

# One value for all buses, or a value by bus, where the key "default" serves the buses not named.
ByBus = float | Mapping[str, float]
BY_BUS_KEYS = ("nominal_kv", "min_voltage_pu", "max_voltage_pu")

_SLACK_CASES = ("high_load", "low_load")
_PER_UNIT = "Give it in per unit of the nominal voltage, such as 1.05."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Grid(Frozen):
    """A radial, balanced grid. It is checked when it is made.

    Branches between the same two buses are parallel units. Buses joined by a switch are one bus, which
    answers to each of their names and keeps the tightest of their limits. The limits do not bind the slack
    bus, whose voltage is given.
    """

    lines: Sequence[Line] = ()
    nominal_kv: ByBus
    slack_bus: str
    slack_voltage_pu: float | Mapping[str, float] = 1.0  # or one at "high_load" and one at "low_load"
    min_voltage_pu: ByBus
    max_voltage_pu: ByBus
    transformers: Sequence[Transformer] = ()
    switches: Sequence[Switch] = ()
    shunts: Sequence[Shunt] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)  # another name -> the bus
    circuits: Sequence[Branch] = ()  # what a grid file holds that is neither a line nor a transformer
    units: Sequence[Unit] = ()  # its own loads and generators, which count only as sizes for profiles
    spares: Sequence[Link] = ()  # open switches and branches out of service, which an outage may close
    notes: Sequence[str] = ()  # what its reader noticed
    ambiguous_names: Sequence[str] = ()  # in its file, each is one bus's name and another's id
    file_ids: Mapping[str, str] = field(default_factory=dict)  # by bus, where the buses go by name
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # x and y, for the report
    max_loading_percent: Margins = 100.0  # of each rating; the network's ratings are what this leaves
    file_taps: Mapping[str, float] = field(default_factory=dict)  # positions that replaced its file's
    _taps_held: bool = False  # Its regulators are read as fixed taps.

    buses: tuple[str, ...] = field(init=False)  # one name for each bus, the slack bus first
    network: Network = field(init=False)
    warnings: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._store_plain_values()
        branches = [
            *(e._branch() for e in self.transformers),
            *(e._branch() for e in self.lines),
            *twins_joined(self.circuits, self.switches),
        ]
        buses = self._connected_buses(branches)
        tree = grow_tree(self.slack_bus, buses, branches, self.switches)
        self._check_names(tree, branches)
        levels = self._levels(tree, {branch.star_point for branch in branches})
        slack_pu = sum(self.slack_voltages) / 2
        network = build_network(tree, levels, slack_pu, self.shunts, self.aliases, self.max_loading_percent)
        regulated = [branch.name for branch in branches if branch.regulation]
        problems: list[str] = []
        if regulated and not self._taps_held:
            network, problems = with_regulators(network, tree)
            problems += regulator_problems(network, (min(self.slack_voltages), max(self.slack_voltages)))
        self._set(_regulated=tuple(regulated), _problems=tuple(problems))
        doubts = *unequal_ratios(tree), *negative_legs(network), *self._slack_outside_limits()
        self._set(
            buses=tuple(node.bus for node in tree.nodes if node.bus is not None and node.bus in levels),
            network=network,
            warnings=(*self.notes, *doubts),
        )

    @property
    def slack_voltages(self) -> tuple[float, float]:
        """In per unit, at high load and at low load."""
        given = self.slack_voltage_pu
        return (given["high_load"], given["low_load"]) if isinstance(given, Mapping) else (given, given)

    @classmethod
    def from_arrays(
        cls,
        *,
        from_bus: Iterable[Any],
        to_bus: Iterable[Any],
        r_ohm: float | Iterable[float],
        x_ohm: float | Iterable[float],
        b_us: float | Iterable[float] = 0.0,
        max_a: float | Iterable[float] = inf,
        g_us: float | Iterable[float] = 0.0,
        length_km: float | Iterable[float | None] | None = None,
        parallel: float | Iterable[float] = 1.0,
        **settings: Any,
    ) -> "Grid":
        """A grid from the columns of a table of lines. `settings` are the other fields of a grid."""
        starts = checks.sequence(from_bus, "from_bus")
        columns: dict[str, Any] = {"from_bus": starts}
        given: dict[str, Any] = {"to_bus": to_bus, "r_ohm": r_ohm, "x_ohm": x_ohm, "b_us": b_us}
        given |= {"max_a": max_a, "g_us": g_us, "length_km": length_km, "parallel": parallel}
        for key, values in given.items():
            one_for_all = not isinstance(values, Iterable)
            columns[key] = (values,) * len(starts) if one_for_all else checks.sequence(values, key)
            if len(columns[key]) != len(starts):
                raise InputError(f"{key} has {len(columns[key])} entries, but from_bus has {len(starts)}.")
        for key in settings:
            known = [field.name for field in fields(cls) if field.init and field.name != "lines"]
            checks.one_of(key, "A keyword of Grid.from_arrays", [*known, *columns])
        lines = [Line(**{key: values[row] for key, values in columns.items()}) for row in range(len(starts))]
        return cls(lines=lines, **settings)

    def __repr__(self) -> str:
        return f"<Grid of {len(self.buses)} buses, fed at bus {self.slack_bus}>"

    def _store_plain_values(self) -> None:
        """Copies, so that what the caller does to its lists and dicts later changes nothing here."""
        kinds = {"lines": Line, "transformers": Transformer, "switches": Switch, "shunts": Shunt}
        others = {"circuits": Branch, "units": Unit, "notes": str, "ambiguous_names": str}
        for key, kind in (*kinds.items(), *others.items()):
            self._set(**{key: checks.sequence(getattr(self, key), f"grid.{key}")})
            for element in getattr(self, key):
                checks.instance(element, f"Each entry of grid.{key}", kind)
        self._set(spares=checks.sequence(self.spares, "grid.spares"))
        for spare in self.spares:
            checks.instance(spare, "Each entry of grid.spares", Line, Transformer, Switch, Branch)
        checks.instance(self.aliases, "grid.aliases", Mapping)
        checks.instance(self.file_ids, "grid.file_ids", Mapping)
        checks.instance(self.coordinates, "grid.coordinates", Mapping)
        aliases = (checks.names(pair, "grid.aliases") for pair in self.aliases.items())
        self._set(
            slack_bus=checks.name(self.slack_bus, "grid.slack_bus"),
            slack_voltage_pu=_slack_voltage(self.slack_voltage_pu),
            max_loading_percent=checked_margins(self.max_loading_percent),
            aliases=FrozenMap((alias, bus) for alias, bus in aliases),
            file_taps=checks.numbers_by_name(self.file_taps, "grid.file_taps"),
            file_ids=FrozenMap(self.file_ids),
            coordinates=FrozenMap(_point(*entry) for entry in self.coordinates.items()),
            **{key: by_bus(getattr(self, key), key) for key in BY_BUS_KEYS},
        )

    def _connected_buses(self, branches: list[Branch]) -> list[str]:
        ends = [bus for branch in branches for bus in closed_ends(branch)]
        ends += [bus for switch in self.switches for bus in (switch.from_bus, switch.to_bus)]
        known = dict.fromkeys(ends)
        if not branches:
            raise InputError("The grid has no line or transformer. Give at least one.")
        if len(known) > MAX_BUSES:
            raise InputError(f"{len(known):,} buses are past the limit of {MAX_BUSES:,}. Plan one feeder.")
        if self.slack_bus not in known:
            raise InputError(
                f"grid.slack_bus is {self.slack_bus!r}, but no line or transformer ends there. "
                + checks.suggestion(self.slack_bus, known)
            )
        return sorted(known, key=natural_order)

    def _check_names(self, tree: Tree, branches: list[Branch]) -> None:
        places = [(shunt.name, shunt.bus) for shunt in self.shunts] + [(u.name, u.bus) for u in self.units]
        places += [(f"grid.aliases[{alias!r}]", bus) for alias, bus in self.aliases.items()]
        places += [(link.name, bus) for link in self.spares for bus in ends_of(link)]
        places += [("grid.coordinates", bus) for bus in self.coordinates]
        spare = {"default", *(branch.open_at for branch in branches)}
        for key in BY_BUS_KEYS:
            if isinstance(values := getattr(self, key), Mapping):
                places += [(f"grid.{key}", bus) for bus in values if bus not in spare]
        for place, bus in places:
            if bus not in tree.main_name:
                raise InputError(
                    f"{place}: the grid has no bus {bus!r}. {checks.suggestion(bus, tree.main_name)}"
                )
        for alias, bus in self.aliases.items():
            if tree.main_name.get(alias, tree.main_name[bus]) != tree.main_name[bus]:
                raise InputError(f"grid.aliases: {alias!r} is the name of another bus than {bus}. Rename it.")

    def _at(self, key: str, bus: str) -> float:
        values: ByBus = getattr(self, key)
        if not isinstance(values, Mapping):
            return values
        if (value := values.get(bus, values.get("default"))) is None:
            raise InputError(f'grid.{key} has no value for bus {bus}. Add one, or a "default".')
        return value

    def _levels(self, tree: Tree, star_points: set[str | None]) -> dict[str, Level]:
        self._check_nominal_voltages()
        levels: dict[str, Level] = {}
        for bus, main in tree.main_name.items():
            if bus in star_points:
                continue
            level = levels.get(main) or Level(self._at("nominal_kv", main))
            low = max(level.min_pu, self._at("min_voltage_pu", bus))
            high = min(level.max_pu, self._at("max_voltage_pu", bus))
            if main == self.slack_bus:
                low, high = 0.0, inf
            if low > high:
                raise InputError(
                    f"grid.min_voltage_pu ({low:g}) is above grid.max_voltage_pu ({high:g}) at bus {bus}. "
                    "Correct one."
                )
            levels[main] = Level(level.kv, low, high)
        return levels

    def _slack_outside_limits(self) -> Iterator[str]:
        low, high = (self._at(key, self.slack_bus) for key in ("min_voltage_pu", "max_voltage_pu"))
        for held in dict.fromkeys(pu for pu in self.slack_voltages if not low <= pu <= high):
            yield (
                f"The slack bus {self.slack_bus} is held at {held:g} pu, outside the limits "
                f"of {low:g} to {high:g} pu. They bind only the other buses."
            )

    def _check_nominal_voltages(self) -> None:
        joints: list[Line | Switch] = [*(line for line in self.lines if line.open_at is None), *self.switches]
        for joint in joints:
            first, second = self._at("nominal_kv", joint.from_bus), self._at("nominal_kv", joint.to_bus)
            if not isclose(first, second, rel_tol=1e-6):
                raise InputError(
                    f"{joint.name} joins bus {joint.from_bus} at {first:g} kV to bus {joint.to_bus} at "
                    f"{second:g} kV. Give both the same nominal voltage, or put a transformer between them."
                )


def check_regulators(grid: Grid) -> None:
    """Refuses a regulator that cannot work. Making the grid does not: one model reads it as a fixed tap."""
    for problem in vars(grid)["_problems"]:
        raise InputError(problem)


def check_margins(grid: Grid) -> None:
    """Refuses a margin for an unknown branch. Making the grid does not: an option may replace the branch."""
    elements: list[Line | Transformer | Branch] = [*grid.transformers, *grid.lines, *grid.circuits]
    check_margin_names(grid.max_loading_percent, (element.name for element in elements))


def regulated_branches(grid: Grid) -> tuple[str, ...]:
    """Those that have a regulator, whether or not their taps are held."""
    names: tuple[str, ...] = vars(grid)["_regulated"]
    return names


def with_taps_held(grid: Grid, held: bool) -> Grid:
    return replace(grid, _taps_held=held) if regulated_branches(grid) and held != grid._taps_held else grid


def _slack_voltage(given: object) -> float | FrozenMap[float]:
    key = "grid.slack_voltage_pu"
    if isinstance(given, Mapping) and set(given) != set(_SLACK_CASES):
        raise InputError(
            f"{key} must be a number, or a table of high_load and low_load, not of {checks.listed(given)}. "
            "Write it as { high_load = 0.965, low_load = 1.055 }."
        )
    return checks.number_or_table(given, key, at_least=0.5, at_most=1.5, why=_PER_UNIT)


def _point(bus: object, given: object) -> tuple[str, tuple[float, float]]:
    place = f"grid.coordinates of bus {bus}"
    values = [checks.number(value, place) for value in checks.sequence(given, place)]
    if len(values) != 2:
        raise InputError(f"{place} has {len(values)} numbers. Give x and y.")
    return checks.name(bus, "grid.coordinates"), (values[0], values[1])


def by_bus(values: Any, key: str) -> ByBus:
    """The checked value of `nominal_kv` or of a voltage limit. Limits of 0 and infinity stand for none."""

    def checked(value: object, place: str) -> float:
        if key == "nominal_kv":
            return checks.number(value, place, **KILOVOLTS)
        if key == "max_voltage_pu" and isinstance(value, float) and value == inf:
            return inf
        least = 0.1 if key == "max_voltage_pu" else 0
        return checks.number(value, place, at_least=least, at_most=10, why=_PER_UNIT)

    if not isinstance(values, Mapping):
        return checked(values, f"grid.{key}")
    buses = checks.names(list(values), f"grid.{key}")
    pairs = zip(buses, values.values(), strict=True)
    return FrozenMap((bus, checked(value, f"grid.{key} of bus {bus}")) for bus, value in pairs)
