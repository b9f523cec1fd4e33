"""The same grid in another switching state, as after an outage."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from essplan.model.grid import BY_BUS_KEYS, Grid
from essplan.model.grid.elements import Branch, Line, Link, Switch, Transformer, ends_of
from essplan.model.grid.tree import Groups

LINK_FIELDS = {"lines": Line, "transformers": Transformer, "switches": Switch, "circuits": Branch}


def links(grid: Grid) -> list[Link]:
    """The branches and switches in service."""
    return [link for key in LINK_FIELDS for link in getattr(grid, key)]


def whole_name(link: Link) -> str:
    """The legs of a three-winding transformer go by the transformer's name."""
    return link.name.rpartition(" (")[0] if isinstance(link, Branch) and link.star_point else link.name


def ties(grid: Grid) -> list[Link]:
    """All that can be closed between two of the grid's buses: spares, and branches with an open end."""
    buses = grid.network.node_of
    return [*(link for link in links(grid) if getattr(link, "open_at", None) in buses), *grid.spares]


def switched(grid: Grid, *, out: Collection[str] = (), closed: Collection[str] = ()) -> Grid | None:
    """Without the links named in `out`, and with the ties named in `closed` closed at both ends.

    Buses that lose their supply are dropped, with all that stands there. None if no branch is left.
    """
    kept = [link for link in links(grid) if whole_name(link) not in out]
    kept += [spare for spare in grid.spares if spare.name in closed]
    kept = [_closed(link) if whole_name(link) in closed else link for link in kept]
    groups = Groups()
    for link in kept:
        if getattr(link, "open_at", None) is None:
            groups.join(*ends_of(link))

    def supplied(bus: str) -> bool:
        return groups.find(bus) == groups.find(grid.slack_bus)

    kept = [
        e for e in kept if any(supplied(bus) and bus != getattr(e, "open_at", None) for bus in ends_of(e))
    ]
    if all(isinstance(link, Switch) for link in kept):
        return None
    changes: dict[str, Any] = {key: [e for e in kept if type(e) is kind] for key, kind in LINK_FIELDS.items()}
    for key in (*BY_BUS_KEYS, "coordinates"):
        if isinstance(values := getattr(grid, key), Mapping):
            changes[key] = {bus: value for bus, value in values.items() if bus == "default" or supplied(bus)}
    return replace(
        grid,
        shunts=[shunt for shunt in grid.shunts if supplied(shunt.bus)],
        units=[unit for unit in grid.units if supplied(unit.bus)],
        aliases={alias: bus for alias, bus in grid.aliases.items() if supplied(bus)},
        spares=[e for e in grid.spares if e.name not in closed and all(map(supplied, ends_of(e)))],
        **changes,
    )


def _closed(link: Link) -> Link:
    return link if isinstance(link, Switch) else replace(link, open_at=None)
