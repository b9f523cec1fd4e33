"""A feeder as its owner describes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, isclose
from typing import Any

from essplan.model.errors import InputError
from essplan.model.grid_elements import Branch, Line, Shunt, Switch, Transformer, bus_name, number
from essplan.model.grid_network import Level, build_network, unequal_ratios
from essplan.model.grid_tree import Tree, closed_ends, grow_tree, listing
from essplan.model.network import Network

__all__ = ["ByBus", "Grid", "Line", "Shunt", "Switch", "Transformer"]

# One value for all buses, or a value by bus, where the key "default" serves the buses not named.
ByBus = float | Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Grid:
    """A radial, balanced grid. It is checked when it is made.

    Branches between the same two buses are parallel units. Buses joined by a switch are one bus, which
    answers to each of their names and keeps the tightest of their limits.
    """

    lines: Sequence[Line] = ()
    nominal_kv: ByBus
    slack_bus: str
    slack_voltage_pu: float = 1.0
    min_voltage_pu: ByBus
    max_voltage_pu: ByBus
    transformers: Sequence[Transformer] = ()
    switches: Sequence[Switch] = ()
    shunts: Sequence[Shunt] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)  # another name -> the bus
    circuits: Sequence[Branch] = ()  # what a grid file holds that is neither a line nor a transformer
    notes: Sequence[str] = ()  # what its reader noticed

    buses: tuple[str, ...] = field(init=False)  # one name for each bus, the slack bus first
    network: Network = field(init=False)
    warnings: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._store_plain_values()
        branches = [
            *(e._branch() for e in self.transformers),
            *(e._branch() for e in self.lines),
            *self.circuits,
        ]
        buses = self._connected_buses(branches)
        tree = grow_tree(self.slack_bus, buses, branches, self.switches)
        self._check_names(tree, branches)
        levels = self._levels(tree)
        vars(self).update(
            buses=tuple(node.bus for node in tree.nodes if node.bus is not None),
            network=build_network(tree, levels, self.slack_voltage_pu, self.shunts, self.aliases),
            warnings=(*self.notes, *unequal_ratios(tree)),
        )

    def __repr__(self) -> str:
        return f"<Grid of {len(self.buses)} buses, fed at bus {self.slack_bus}>"

    def _store_plain_values(self) -> None:
        """Copies, so that what the caller does to its lists and dicts later changes nothing here."""
        values = vars(self)
        kinds = {"lines": Line, "transformers": Transformer, "switches": Switch, "shunts": Shunt}
        for key, kind in (*kinds.items(), ("circuits", Branch), ("notes", str)):
            values[key] = tuple(values[key]) if isinstance(values[key], Iterable) else (values[key],)
            if wrong := [element for element in values[key] if not isinstance(element, kind)]:
                raise InputError(f"grid.{key} holds {wrong[0]!r}. Give a list of {kind.__name__}.")
        place = "grid.aliases"
        values.update(
            slack_bus=bus_name(self.slack_bus, "grid.slack_bus"),
            slack_voltage_pu=number(self.slack_voltage_pu, "grid.slack_voltage_pu", "> 0"),
            nominal_kv=by_bus(self.nominal_kv, "nominal_kv"),
            min_voltage_pu=by_bus(self.min_voltage_pu, "min_voltage_pu"),
            max_voltage_pu=by_bus(self.max_voltage_pu, "max_voltage_pu"),
            aliases={bus_name(alias, place): bus_name(bus, place) for alias, bus in self.aliases.items()},
        )

    def _connected_buses(self, branches: list[Branch]) -> list[str]:
        ends = [bus for branch in branches for bus in closed_ends(branch)]
        ends += [bus for switch in self.switches for bus in (switch.from_bus, switch.to_bus)]
        known = dict.fromkeys(ends)
        if not branches:
            raise InputError("The grid has no line or transformer. Give at least one.")
        if self.slack_bus not in known:
            raise InputError(
                f"grid.slack_bus is {self.slack_bus!r}, but no line or transformer ends there. "
                f"Choose one of the grid's buses: {listing(known)}."
            )
        listed = self.nominal_kv if isinstance(self.nominal_kv, Mapping) else ()
        return list(dict.fromkeys([*(bus for bus in listed if bus in known), *known]))

    def _check_names(self, tree: Tree, branches: list[Branch]) -> None:
        places = [(shunt.name, shunt.bus) for shunt in self.shunts]
        places += [(f"grid.aliases[{alias!r}]", bus) for alias, bus in self.aliases.items()]
        spare = {"default", *(branch.open_at for branch in branches)}
        for key in ("nominal_kv", "min_voltage_pu", "max_voltage_pu"):
            if isinstance(values := getattr(self, key), Mapping):
                places += [(f"grid.{key}", bus) for bus in values if bus not in spare]
        for place, bus in places:
            if bus not in tree.main_name:
                raise InputError(
                    f"{place}: the grid has no bus {bus!r}. Its buses are {listing(tree.main_name)}."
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

    def _levels(self, tree: Tree) -> dict[str, Level]:
        self._check_nominal_voltages()
        levels: dict[str, Level] = {}
        for bus, main in tree.main_name.items():
            level = levels.get(main) or Level(self._at("nominal_kv", main))
            low = max(level.min_pu, self._at("min_voltage_pu", bus))
            high = min(level.max_pu, self._at("max_voltage_pu", bus))
            if low > high:
                raise InputError(
                    f"Bus {bus}: min_voltage_pu ({low:g}) is above max_voltage_pu ({high:g}). Correct one."
                )
            levels[main] = Level(level.kv, low, high)
        slack = levels[self.slack_bus]
        if not slack.min_pu <= self.slack_voltage_pu <= slack.max_pu:
            raise InputError(
                f"The slack bus {self.slack_bus} is held at {self.slack_voltage_pu:g} pu, outside its own voltage "
                f"limits of {slack.min_pu:g} to {slack.max_pu:g} pu, and no storage can change that. "
                "Change grid.slack_voltage_pu, or grid.min_voltage_pu and grid.max_voltage_pu."
            )
        return levels

    def _check_nominal_voltages(self) -> None:
        joints: list[Line | Switch] = [*(line for line in self.lines if line.open_at is None), *self.switches]
        for joint in joints:
            first, second = self._at("nominal_kv", joint.from_bus), self._at("nominal_kv", joint.to_bus)
            if not isclose(first, second, rel_tol=1e-6):
                raise InputError(
                    f"{joint.name} joins bus {joint.from_bus} at {first:g} kV to bus {joint.to_bus} at "
                    f"{second:g} kV. Give both the same nominal voltage, or put a transformer between them."
                )


def by_bus(values: Any, key: str) -> ByBus:
    """The checked value of `nominal_kv` or of a voltage limit. Limits of 0 and infinity stand for none."""

    def checked(value: object, place: str) -> float:
        if key == "nominal_kv":
            return number(value, place, "> 0")
        limit = number(value, place, ">= 0" if key == "min_voltage_pu" else "limit")
        if 10 < limit < inf:
            raise InputError(
                f"{place} is {limit:g}. Give it in per unit of the nominal voltage, such as 1.05."
            )
        return limit

    if not isinstance(values, Mapping):
        return checked(values, f"grid.{key}")
    return {
        bus_name(bus, f"grid.{key}"): checked(value, f"{key} of bus {bus}") for bus, value in values.items()
    }
