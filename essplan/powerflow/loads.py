"""Prosumption as sums of shared profiles, which the kernels stream. No array holds each node in each step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.inverters import CONTROLS
from essplan.powerflow.flows import Injections


@dataclass(frozen=True, eq=False)
class Terms:
    """Each adds its size times its profile to its target, which is a node unless said otherwise."""

    profile: Indices  # counts the columns through all tables
    target: Indices
    size: Floats

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> "Terms":
        return cls(
            np.concatenate([np.empty(0, int), *(part.profile for part in parts)]),
            np.concatenate([np.empty(0, int), *(part.target for part in parts)]),
            np.concatenate([np.empty(0), *(part.size for part in parts)]),
        )

    def where(self, kept: Bools) -> "Terms":
        return Terms(self.profile[kept], self.target[kept], self.size[kept])

    def moved(self, new_target: Indices) -> "Terms":
        """A term whose new target is negative is dropped."""
        return replace(self, target=new_target[self.target]).where(new_target[self.target] >= 0)

    def summed(self, tables: Sequence[Floats], targets: int = 1) -> Floats:
        """[target, step]. With one target, the sum of all."""
        columns = [column for table in tables for column in table.T]
        pairs, term = np.unique(
            (self.target if targets > 1 else 0) * len(columns) + self.profile, return_inverse=True
        )
        sums = np.zeros((targets, len(tables[0])))
        for pair, size in zip(pairs.tolist(), np.bincount(term, self.size).tolist(), strict=True):
            sums[pair // len(columns)] += size * columns[pair % len(columns)]
        return sums


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedInverters:
    """As `InverterRules`, whose rules the kernel applies."""

    node: Indices
    control: Indices  # in `CONTROLS`
    rated_kw: Floats
    most_kw: Floats
    power_factor: Floats
    generation: Terms  # Its targets are the inverters.
    curve_pu: tuple[float, ...]

    def moved(self, new_node: Indices) -> "StreamedInverters":
        kept = new_node[self.node] >= 0
        arrays: dict[str, Any] = {
            name: getattr(self, name)[kept] for name in ("control", "rated_kw", "most_kw", "power_factor")
        }
        generation = self.generation.moved(np.where(kept, np.cumsum(kept) - 1, -1))
        return replace(self, node=new_node[self.node][kept], generation=generation, **arrays)


@dataclass(frozen=True, eq=False)
class Changes:
    """Consumption that is added in single steps, as by a plan."""

    step: Indices
    node: Indices
    p_kw: Floats
    q_kvar: Floats

    @classmethod
    def joined(cls, parts: Sequence["Changes"]) -> "Changes | None":
        return (
            cls(*map(np.concatenate, zip(*(vars(one).values() for one in parts), strict=True)))
            if parts
            else None
        )

    def where(self, kept: Bools) -> "Changes":
        return Changes(*(values[kept] for values in vars(self).values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Loads:
    hours: Floats  # [step]: of a year, that it stands for
    tables: tuple[Floats, ...]  # each [step, profile]
    p: Terms  # net consumption
    q: Terms
    inverters: StreamedInverters | None = None
    changes: Changes | None = None
    slack_pu: Floats | None = None  # [step], in place of the network's voltage above

    @classmethod
    def of(cls, injections: Injections, day_hours: Floats | None = None) -> "Loads":
        """`day_hours` are those that one step of each scenario stands for. No array is copied."""
        days, steps, _ = injections.p_kw.shape
        tables: list[Floats] = []

        def added(values: Floats, nodes: Indices) -> Terms:
            first = sum(table.shape[1] for table in tables)
            tables.append(values.reshape(days * steps, len(nodes)))
            return Terms(first + np.arange(len(nodes)), nodes, np.ones(len(nodes)))

        parts = [injections, *([injections.storage] if injections.storage else [])]
        p = [added(part.p_kw, part.column_node) for part in parts]
        q = [added(part.q_kvar, part.column_node) for part in parts]
        inverters, given, cut = None, injections.inverters, injections.unserved
        if given and given.fixed_kvar is not None:
            q.append(added(given.fixed_kvar, given.node))
        if given and given.volt_var_kvar is not None:
            # Each is either off or at its full kvar, like an inverter of that rating at a tan φ of 1.
            count = len(given.node)
            inverters = StreamedInverters(
                node=given.node,
                control=np.full(count, CONTROLS.index("volt_var")),
                rated_kw=given.volt_var_kvar.max(axis=(0, 1), initial=1e-12),
                most_kw=np.full(count, np.inf),
                power_factor=np.full(count, sqrt(0.5)),
                generation=added(given.volt_var_kvar, np.arange(count)),
                curve_pu=given.curve_pu,
            )
        return cls(
            hours=np.repeat(np.ones(days) if day_hours is None else day_hours, steps),
            tables=tuple(tables),
            p=Terms.joined(p),
            q=Terms.joined(q),
            inverters=inverters,
            changes=Changes(cut.scenario * steps + cut.step, cut.node, cut.p_kw, cut.q_kvar) if cut else None,
            slack_pu=None if injections.slack_pu is None else injections.slack_pu.ravel(),
        )

    def moved(self, new_node: Indices) -> "Loads":
        """On another network, in which each node has this number, or a negative one if it is not there."""
        changes = self.changes and replace(self.changes, node=new_node[self.changes.node])
        return replace(
            self,
            p=self.p.moved(new_node),
            q=self.q.moved(new_node),
            inverters=self.inverters and self.inverters.moved(new_node),
            changes=changes and changes.where(changes.node >= 0),
        )

    def in_steps(self, steps: Indices) -> "Loads":
        """`steps` are distinct."""
        place = np.full(len(self.hours), -1)
        place[steps] = np.arange(len(steps))
        changes = self.changes and replace(self.changes, step=place[self.changes.step])
        return replace(
            self,
            hours=self.hours[steps],
            tables=tuple(table[steps] for table in self.tables),
            changes=changes and changes.where(changes.step >= 0),
            slack_pu=None if self.slack_pu is None else self.slack_pu[steps],
        )
