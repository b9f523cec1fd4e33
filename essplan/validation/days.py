"""Days with their plans and prices, as the kernels take them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from essplan.model.arrays import Floats, Indices
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import Injections
from essplan.problem.prices import Prices

_BY_DAY = ("probability", "plan_kw")
_PRICES_BY_DAY = ("energy", "imbalance", "surplus")


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplayDays:
    day_type: tuple[str, ...]
    name: tuple[str, ...]
    probability: Floats  # [day]
    plan_kw: Floats  # [day, step]
    drawn: Injections  # under the local controls
    prices: Prices

    @classmethod
    def of(cls, study: Study, controls: LocalControls, days: Scenarios, plan_kw: Floats) -> "ReplayDays":
        return cls(
            day_type=days.day_type,
            name=days.name,
            probability=days.probability,
            plan_kw=plan_kw,
            drawn=controls.injections(days),
            prices=Prices.of(study, days),
        )

    def __len__(self) -> int:
        return len(self.name)

    @property
    def held_bytes(self) -> int:
        return 2 * self.drawn.p_kw.nbytes

    def part(self, days: slice | Indices) -> "ReplayDays":
        rows = np.arange(len(self))[days].tolist()
        return replace(
            self,
            **{key: getattr(self, key)[days] for key in _BY_DAY},
            drawn=self.drawn.days(days),
            day_type=tuple(self.day_type[row] for row in rows),
            name=tuple(self.name[row] for row in rows),
            prices=replace(self.prices, **{key: getattr(self.prices, key)[days] for key in _PRICES_BY_DAY}),
        )

    def rows_by_day_type(self) -> dict[str, slice | Indices]:
        """A slice where a type's days follow each other, as it copies nothing."""
        labels, found = np.array(self.day_type), dict[str, slice | Indices]()
        for day_type in dict.fromkeys(self.day_type):
            rows = np.flatnonzero(labels == day_type)
            found[day_type] = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        return found


def are_dates(names: Sequence[str]) -> bool:
    """Observed days are named by their dates."""
    try:
        return all(map(date.fromisoformat, names))
    except ValueError:
        return False


def in_calendar_order(parts: Sequence[ReplayDays]) -> ReplayDays:
    names = [name for part in parts for name in part.name]
    day_types = [day_type for part in parts for day_type in part.day_type]
    order = sorted(range(len(names)), key=lambda row: date.fromisoformat(names[row]))

    def joined(owners: Sequence[Any], keys: Sequence[str], **others: Any) -> Any:
        for key in keys:
            if getattr(owners[0], key) is not None:
                days = [day for owner in owners for day in getattr(owner, key)]
                others[key] = np.array([days[row] for row in order])
        return replace(owners[0], **others)

    drawn = [part.drawn for part in parts]
    inverters = drawn[0].inverters and joined(
        [one.inverters for one in drawn], ("fixed_kvar", "volt_var_kvar")
    )
    whole: ReplayDays = joined(
        parts,
        _BY_DAY,
        day_type=tuple(day_types[row] for row in order),
        name=tuple(names[row] for row in order),
        drawn=joined(drawn, ("p_kw", "q_kvar", "slack_pu"), inverters=inverters),
        prices=joined([part.prices for part in parts], _PRICES_BY_DAY),
    )
    return whole
