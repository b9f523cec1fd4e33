"""An area's loads and generators, each a size times a profile that others may share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.scenarios import KINDS
from essplan.powerflow.loads import Terms

LOAD, PV, GENERATION = map(KINDS.index, ("load", "pv", "generation"))
_BY_UNIT = ("node", "kind", "p_profile", "p_size", "q_profile", "q_size", "forecast_profile")


@dataclass(frozen=True, eq=False, kw_only=True)
class Units:
    """Each array is [unit]. Sizes count consumption, so a generator's `p_size` is negative."""

    tables: tuple[Floats, ...]  # each [step, profile]; profiles count through all of them
    node: Indices
    kind: Indices  # in `KINDS`
    p_profile: Indices
    p_size: Floats
    q_profile: Indices
    q_size: Floats
    forecast_profile: Indices  # of its active power a day ahead; -1 if it has none

    @classmethod
    def of_columns(
        cls, node: Any, kind: Any, p_kw: Floats, q_kvar: Floats, forecast_kw: Floats | None = None
    ) -> "Units":
        """A unit for each column of arrays [..., column], in which generators are positive when producing."""
        count = len(node)
        own, kind = np.arange(count), np.broadcast_to(kind, count)
        tables = tuple(one.reshape(-1, count) for one in (p_kw, q_kvar, forecast_kw) if one is not None)
        has_forecast = forecast_kw is not None and ~np.isnan(tables[2]).any(axis=0)
        sign = np.where(kind == LOAD, 1.0, -1.0)
        return cls(
            tables=tables,
            node=np.asarray(node),
            kind=kind,
            p_profile=own,
            p_size=sign,
            q_profile=own + count,
            q_size=sign,
            forecast_profile=np.where(has_forecast, own + 2 * count, -1),
        )

    @property
    def p(self) -> Terms:
        return Terms(self.p_profile, self.node, self.p_size)

    @property
    def q(self) -> Terms:
        return Terms(self.q_profile, self.node, self.q_size)

    def made(self, chosen: Bools) -> Terms:
        """The active power that these units produce."""
        return Terms(self.p_profile, self.node, -self.p_size).where(chosen)

    def where(self, kept: Bools) -> "Units":
        return replace(self, **{name: getattr(self, name)[kept] for name in _BY_UNIT})

    def scaled(self, factor: Floats) -> "Units":
        return replace(self, p_size=self.p_size * factor, q_size=self.q_size * factor)

    def joined(self, other: "Units") -> "Units":
        shift = sum(table.shape[1] for table in self.tables)
        moved = {name: getattr(other, name) for name in _BY_UNIT}
        for name in (name for name in _BY_UNIT if name.endswith("_profile")):
            moved[name] = np.where(moved[name] >= 0, moved[name] + shift, -1)
        arrays = {name: np.concatenate([getattr(self, name), moved[name]]) for name in _BY_UNIT}
        return Units(tables=self.tables + other.tables, **arrays)

    def compact(self) -> "Units":
        """With a copy of only the profiles that it uses, to send to a worker."""
        names = [name for name in _BY_UNIT if name.endswith("_profile")]
        used = np.setdiff1d(np.concatenate([getattr(self, name) for name in names]), [-1])
        columns = [column for table in self.tables for column in table.T]
        table = np.array([columns[at] for at in used]).reshape(len(used), len(self.tables[0])).T
        places: dict[str, Any] = {
            name: np.where(getattr(self, name) >= 0, np.searchsorted(used, getattr(self, name)), -1)
            for name in names
        }
        return replace(self, tables=(table,), **places)

    def by_meter(self, meter: Sequence[int] | Indices, meters: int) -> tuple[Floats, Floats]:
        """Consumption [meter, step], active and reactive, where each unit belongs to the given meter."""
        p, q = (replace(terms, target=np.asarray(meter)) for terms in (self.p, self.q))
        return p.summed(self.tables, meters), q.summed(self.tables, meters)
