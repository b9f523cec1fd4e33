"""Choosing one feeder of a source, and making a grid of it with the study's settings."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from math import inf, isclose
from typing import Any, Literal, TypedDict

from essplan.io.grids.bus_names import bus_labels, relabelled, settle_naming
from essplan.io.grids.source import Element, Part, Source, Supply
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import ByBus, Grid, by_bus
from essplan.model.grid.elements import Branch, Line, Shunt, Switch, Transformer, Unit
from essplan.model.grid.margins import Margins
from essplan.model.grid.naming import refuse_mixture
from essplan.model.grid.sections import Section
from essplan.model.grid.tree import Groups


class Settings(TypedDict, total=False):
    """The keys of a study's [grid] table that apply to every tool's grid."""

    nominal_kv: ByBus
    slack_bus: str | int
    slack_voltage_pu: float | Mapping[str, float]
    max_loading_percent: Margins
    min_voltage_pu: ByBus
    max_voltage_pu: ByBus
    out_of_service: Sequence[str]
    open: Sequence[str]
    close: Sequence[str]
    taps: Mapping[str, float]
    regulators: Literal["off"] | Mapping[str, Literal["off"] | Mapping[str, float]]
    buses_by: Literal["id", "name"]


_FIELDS = {
    "lines": Line,
    "transformers": Transformer,
    "switches": Switch,
    "shunts": Shunt,
    "circuits": Branch,
    "units": Unit,
}
_NO_LIMIT = {"min_voltage_pu": 0.0, "max_voltage_pu": inf}
_MOST_PROBLEMS = 10


def make_grid(source: Source, settings: Mapping[str, Any]) -> Grid:
    for key in settings:
        checks.one_of(key, "A setting of the grid", Settings.__annotations__)
    settings = {key: value for key, value in settings.items() if value is not None}
    settle_naming(source, settings.get("buses_by"))
    source.switching.refuse_unknown()
    _take_out_of_service(source, settings.get("out_of_service", ()))
    supply, parts = _feeder(source, settings)
    reached = {supply.bus, *(bus for part in parts for bus in part.buses)}
    buses = [bus for bus in source.kv if bus in reached]
    _settle_nominal_kv(source, buses, settings)
    elements = [source.taps.applied(element) for element in _built(parts)]
    source.taps.refuse_unknown()
    spares = _spares(source, reached)
    kv = {bus: source.nominal_kv(bus) for bus in buses}
    limits = {key: _limits(source, buses, supply, key, settings) for key in _NO_LIMIT}
    slack_bus = supply.bus
    if (slack_pu := settings.get("slack_voltage_pu", supply.voltage_pu)) is None:
        raise InputError(f"{supply.name} holds no voltage. Give grid.slack_voltage_pu.")
    if supply.z_ohm:  # The voltage is held behind the impedance.
        slack_bus = supply.name
        elements.append(Branch(supply.name, slack_bus, supply.bus, Section(supply.z_ohm), is_source=True))
        kv[slack_bus] = kv[supply.bus]
        for key, none in _NO_LIMIT.items():
            limits[key][slack_bus] = none
    aliases = {alias: bus for alias, bus in source.aliases.items() if bus in reached}
    labels = bus_labels(source) if settings.get("buses_by") == "name" else {}
    if labels:
        elements = [relabelled(element, labels) for element in elements]
        spares = [relabelled(spare, labels) for spare in spares]
        aliases = {bus: labels[bus] for bus in buses if bus not in source.aliases and bus != labels[bus]}
    fields: dict[str, Any] = {key: [e for e in elements if type(e) is kind] for key, kind in _FIELDS.items()}
    fields["spares"] = spares
    for key, values in {"nominal_kv": kv, **limits}.items():
        fields[key] = _one_if_equal({labels.get(bus, bus): value for bus, value in values.items()})
    return Grid(
        **fields,
        slack_bus=labels.get(slack_bus, slack_bus),
        slack_voltage_pu=slack_pu,
        max_loading_percent=settings.get("max_loading_percent", 100.0),
        aliases=aliases,
        file_taps=source.taps.positions,
        notes=[*source.warnings(), *_idle_storage(fields["units"]), *_left_out(source, reached, supply)],
        ambiguous_names=list(source.clashes),
        file_ids={label: bus for bus, label in labels.items()},
        coordinates={
            labels.get(bus, bus): source.coordinates[bus] for bus in buses if bus in source.coordinates
        },
    )


def _take_out_of_service(source: Source, given: object) -> None:
    names = checks.names(given, "grid.out_of_service")
    known = {part.name for part in source.parts} | {supply.name for supply in source.supplies}
    for name in names:
        if name not in known:
            raise InputError(
                f"grid.out_of_service names {name!r}, but no element in service has that kind and id. "
                f"Write it as in {checks.listed(sorted(known), 2)}."
            )
    source.parts = [part for part in source.parts if part.name not in names]
    source.supplies = [supply for supply in source.supplies if supply.name not in names]


def _groups(joined: Iterable[Sequence[str]]) -> Groups:
    groups = Groups()
    for buses in joined:
        for bus in buses[1:]:
            groups.join(buses[0], bus)
    return groups


def _feeder(source: Source, settings: Mapping[str, Any]) -> tuple[Supply, list[Part]]:
    """The supply, and the parts that it feeds. Below a bus that is no supply's, those are its subtree."""
    merged = _groups(part.buses for part in source.parts if part.merges)
    bus = _slack_bus(source, merged, settings.get("slack_bus"))
    busbar = {other for other in source.kv if merged.find(other) == merged.find(bus)}
    whole = _groups(part.buses for part in source.parts)
    parts = [part for part in source.parts if whole.find(part.buses[0]) == whole.find(bus)]
    supplies = [supply for supply in source.supplies if whole.find(supply.bus) == whole.find(bus)]
    supplies = _acting(supplies)
    if here := [supply for supply in supplies if supply.bus in busbar]:
        stiff_and_equal = all(not s.z_ohm and s.voltage_pu == here[0].voltage_pu for s in here)
        if len(supplies) > 1 and not (here == supplies and stiff_and_equal):
            raise InputError(
                f"One feeder has several slack buses: {_supplies(supplies)}. Open a branch between them, "
                "or list all but one in grid.out_of_service."
            )
        return here[0], parts
    if "slack_voltage_pu" not in settings:
        raise InputError(f"The grid holds no voltage for the slack bus {bus}. Give grid.slack_voltage_pu.")
    sides = _groups([other for other in part.buses if other not in busbar] for part in parts)
    above = {sides.find(supply.bus) for supply in supplies}
    below = [part for part in parts if above.isdisjoint(map(sides.find, part.buses))]
    return Supply("", bus, settings["slack_voltage_pu"]), below


def _slack_bus(source: Source, merged: Groups, given: object) -> str:
    if given is not None:
        name = checks.name(given, "grid.slack_bus")
        names = source.aliases | {supply.name: supply.bus for supply in source.supplies}
        if (bus := names.get(name, name)) not in source.kv:
            raise InputError(
                f"grid.slack_bus is {name!r}, but the grid has no such bus in service. "
                + checks.suggestion(name, [*source.kv, *source.aliases])
            )
        return bus
    if not source.supplies:
        raise InputError("The grid has no slack bus in service. Give grid.slack_bus.")
    supplies = _acting(source.supplies)
    if len({merged.find(supply.bus) for supply in supplies}) > 1:
        raise InputError(
            f"The grid has several slack buses: {_supplies(supplies)}. "
            "Choose one feeder by giving its bus as grid.slack_bus."
        )
    return supplies[0].bus


def _acting(supplies: list[Supply]) -> list[Supply]:
    return [supply for supply in supplies if not supply.standby] or supplies


def _supplies(supplies: Iterable[Supply]) -> str:
    return ", ".join(f"{supply.name} at bus {supply.bus}" for supply in supplies)


def _built(parts: Iterable[Part]) -> list[Element]:
    """The elements, or all that is wrong with them in one message."""
    elements: list[Element] = []
    problems: dict[str, str] = {}
    for part in parts:
        try:
            elements += part.build()
        except InputError as error:
            problems.setdefault(str(error), part.name)
    if problems:
        more = list(problems.values())[_MOST_PROBLEMS:]
        rest = [f"Refused too: {checks.listed(more, 40)}."] if more else []
        raise InputError("\n".join([*list(problems)[:_MOST_PROBLEMS], *rest]))
    return elements


def _spares(source: Source, reached: set[str]) -> list[Element]:
    """What is not in service and lies within the feeder. One that cannot be read is no spare."""
    in_service, remarks = {part.name for part in source.parts}, source.remarks
    source.remarks = {}  # Those on spares would only distract.
    spares: list[Element] = []
    for link in source.links:
        if link.name not in in_service and reached.issuperset(link.buses):
            with suppress(InputError):
                spares += link.build()
    source.remarks = remarks
    return spares


def _given(source: Source, buses: list[str], key: str, settings: Mapping[str, Any]) -> dict[str, float]:
    """A setting's value at each bus for which it has one."""
    if key not in settings:
        return {}
    values = by_bus(settings[key], key)
    if not isinstance(values, Mapping):
        return dict.fromkeys(buses, values)
    refuse_mixture(values, source.clashes, source.aliases, f"grid.{key}")
    named = {source.aliases.get(name, name): value for name, value in values.items() if name != "default"}
    if unknown := sorted(named.keys() - set(buses)):
        raise InputError(f"grid.{key} names bus {checks.listed(unknown)}, which the feeder does not have.")
    return (dict.fromkeys(buses, values["default"]) if "default" in values else {}) | named


def _settle_nominal_kv(source: Source, buses: list[str], settings: Mapping[str, Any]) -> None:
    """The setting fills what the source leaves open, and must agree with the rest."""
    given = _given(source, buses, "nominal_kv", settings)
    source.kv |= {bus: kv for bus, kv in given.items() if source.kv[bus] is None}
    for bus, kv in given.items():
        if not isclose(kv, source.nominal_kv(bus), rel_tol=1e-6):
            raise InputError(
                f"grid.nominal_kv is {kv:g}, but the grid has {source.nominal_kv(bus):g} kV at bus {bus}. "
                "Remove grid.nominal_kv."
            )


def _limits(
    source: Source, buses: list[str], supply: Supply, key: str, settings: Mapping[str, Any]
) -> dict[str, float]:
    own = source.limits[key]
    # A file often pins the slack bus to its own voltage, which the study may have changed.
    limits = {bus: own[bus] for bus in buses if bus in own and (bus != supply.bus or supply.z_ohm)}
    limits |= _given(source, buses, key, settings)
    if not limits:
        raise InputError(f"The grid holds no voltage limits. Give grid.{key}.")
    if free := [bus for bus in buses if bus not in limits and bus != supply.bus]:
        source.notes.append(f"Bus {checks.listed(free)}: no limit applies, as none has a {key}.")
    return {bus: limits.get(bus, _NO_LIMIT[key]) for bus in buses}


def _one_if_equal(values: dict[str, float]) -> ByBus:
    return next(iter(values.values())) if len(set(values.values())) == 1 else values


def _idle_storage(units: Iterable[Unit]) -> list[str]:
    if batteries := [unit.name for unit in units if unit.kind == "storage"]:
        return [
            f"The plan does not operate {checks.listed(batteries, 4)}. Name under storage.existing "
            "any battery that it may use."
        ]
    return []


def _left_out(source: Source, reached: set[str], supply: Supply) -> list[str]:
    if others := [bus for bus in source.kv if bus not in reached]:
        return [
            f"Left out, with their elements, as bus {supply.bus} does not feed them: "
            f"bus {checks.listed(others)}."
        ]
    return []
