"""An area's feeders. Each is a transformer with all behind it, down to the next transformers."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from essplan.model.arrays import Bools, Indices
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Link, Transformer, ends_of
from essplan.model.grid.switching import links, whole_name
from essplan.model.network import Network


@dataclass(frozen=True, eq=False)
class Feeders:
    """In the order of their nodes. The first holds what lies before any transformer, and may be empty."""

    name: tuple[str, ...]
    head: Indices  # [feeder]: the node that its transformer leads to; 0 for the first
    above: Indices  # [feeder]: the one that supplies it; -1 for the first
    of_node: Indices
    is_transformer: Bools  # [node]: of the branch above it
    real: Indices  # those that have a branch of the grid's own

    @classmethod
    def of(cls, grid: Grid) -> "Feeders":
        network = grid.network
        names: dict[int, dict[str, None]] = {}
        for link, node in link_nodes(grid):
            if _is_transformer(grid, link) and getattr(link, "open_at", None) is None:
                for part in branch_nodes(network, node):
                    names.setdefault(part, {})[whole_name(link)] = None
        parents, of_node, heads = network.parent.tolist(), [0], [0]
        for node in range(1, len(parents)):
            # Not at a point inside a transformer, nor at the second and third of three windings.
            is_head = node in names and not names[node].keys() & names.get(parents[node], {}).keys()
            heads += [node] * is_head
            of_node.append(len(heads) - 1 if is_head else of_node[parents[node]])
        is_used = 0 in of_node[1 + network.connection :]
        return cls(
            name=(f"bus {network.bus[network.connection]}", *(" and ".join(names[at]) for at in heads[1:])),
            head=np.array(heads),
            above=np.array([-1, *(of_node[parents[node]] for node in heads[1:])]),
            of_node=np.array(of_node),
            is_transformer=np.isin(np.arange(len(parents)), list(names)),
            real=np.arange(not is_used, len(heads)),
        )

    @cached_property
    def nodes(self) -> list[Indices]:
        """[feeder]"""
        order = np.argsort(self.of_node, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_node))[:-1])

    @cached_property
    def height(self) -> Indices:
        """[feeder]: 0 if it supplies no other, and else one more than the highest that it does."""
        height = np.zeros(len(self.name), int)
        for feeder in range(len(height) - 1, 0, -1):
            height[self.above[feeder]] = max(height[self.above[feeder]], height[feeder] + 1)
        return height


def part_behind(network: Network, head: int) -> tuple[Network, Indices]:
    """The branch above `head` and all behind it, fed at that branch's top, which draws nothing itself.

    Also each node's number there, or -1.
    """
    end = int(network.subtree_end[head])
    nodes = np.r_[network.parent[head], head:end]
    arrays: dict[str, Any] = {
        field.name: values[nodes]
        for field in fields(network)
        if isinstance(values := getattr(network, field.name), np.ndarray)
    }
    arrays["parent"] = np.r_[-1, 0, network.parent[head + 1 : end] - head + 1].astype(np.int32)
    arrays["v_min"], arrays["v_max"] = (limits[nodes] for limits in network.kept_limits)
    arrays["band_pu"] = np.zeros(len(nodes))
    for name, value in (("g_shunt", 0), ("b_shunt", 0), ("set_point_pu", np.nan)):
        arrays[name][0] = value
    bus = tuple(network.bus[node] for node in nodes)
    node_of = {name: at for at, name in enumerate(bus) if name in network.node_of or not at}
    branch = tuple(network.branch[node] for node in nodes)
    new_node = np.full(len(network.bus), -1)
    new_node[head:end] = np.arange(1, len(nodes))
    return replace(network, bus=bus, branch=branch, node_of=node_of, connection=0, **arrays), new_node


def link_nodes(grid: Grid) -> list[tuple[Link, int]]:
    """Each link in service, with the node of its closed end that is furthest from the slack bus."""
    node_of = {bus: node for node, bus in enumerate(grid.network.bus)} | dict(grid.network.node_of)
    return [
        (link, max(node_of[bus] for bus in ends_of(link) if bus != getattr(link, "open_at", None)))
        for link in links(grid)
    ]


def branch_nodes(network: Network, node: int) -> list[int]:
    """A branch's last node, and the one inside it if it has two sections."""
    parent = int(network.parent[node])
    return [node, parent] if node and network.branch[parent] == network.branch[node] else [node]


def _is_transformer(grid: Grid, link: Link) -> bool:
    if isinstance(link, Branch):
        return bool(link.star_point) or (
            not link.is_source
            and link.open_at is None
            and grid._at("nominal_kv", link.from_bus) != grid._at("nominal_kv", link.to_bus)
        )
    node_of = grid.network.node_of
    return isinstance(link, Transformer) and node_of.get(link.hv_bus) != node_of.get(link.lv_bus)
