"""Each replayed day's totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.problem.ledger import Schedule, daily_totals
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet
from essplan.validation.simulator import Trace

ON_PLAN_KW = 0.01  # as closely as the plan's own losses are settled
TAP_OPERATIONS = "tap operations at "  # and the branch: the name of a total


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """Days of one type. Limits are undervoltage, overvoltage and overload."""

    day_type: str
    name: tuple[str, ...]
    probability: Floats  # [day]
    totals: dict[str, Floats]  # [day]: money and MWh by the figure that they add to, and more
    extremes: Floats  # the lowest and highest voltage and the highest loading, in per unit
    broken_steps: Floats  # [limit, node]: the share of steps, times the days' probability
    broken_days: Floats
    excess: Floats  # [limit, node], as in `Trace`

    @classmethod
    def by_day_type(cls, days: ReplayDays, trace: Trace, totals: dict[str, Floats]) -> Iterator["Tally"]:
        for day_type, rows in days.rows_by_day_type().items():
            probability, broken, extremes = (
                days.probability[rows],
                trace.broken_steps[rows],
                trace.extremes[rows],
            )
            breaking = broken.any(axis=(1, 2))
            weight, broken = probability[breaking, None, None], broken[breaking]
            yield cls(
                day_type=day_type,
                name=tuple(np.array(days.name)[rows].tolist()),
                probability=probability,
                totals={name: values[rows] for name, values in totals.items()},
                extremes=np.sqrt(_extremes(extremes)),
                broken_steps=(weight * broken).sum(axis=0) / trace.plan_kw.shape[1],
                broken_days=(weight * (broken > 0)).sum(axis=0),
                excess=trace.excess,
            )

    @classmethod
    def join(cls, parts: Sequence["Tally"]) -> "Tally":
        """Parts of one day type as a whole, whose probabilities add up to 1."""
        probability = np.concatenate([part.probability for part in parts])
        total = probability.sum()
        return cls(
            day_type=parts[0].day_type,
            name=tuple(name for part in parts for name in part.name),
            probability=probability / total,
            totals={name: np.concatenate([part.totals[name] for part in parts]) for name in parts[0].totals},
            extremes=_extremes(np.array([part.extremes for part in parts])),
            broken_steps=np.sum([part.broken_steps for part in parts], axis=0) / total,
            broken_days=np.sum([part.broken_days for part in parts], axis=0) / total,
            excess=np.max([part.excess for part in parts], axis=0),
        )


def joined_by_day_type(tallies: Sequence[Tally]) -> list[Tally]:
    day_types = dict.fromkeys(tally.day_type for tally in tallies)
    return [Tally.join([tally for tally in tallies if tally.day_type == name]) for name in day_types]


def day_totals(days: ReplayDays, trace: Trace, fleet: Fleet, contracted_kw: Floats) -> dict[str, Floats]:
    """[day]: what the ledger books, the peak in kW, and 1 for yes or 0 for no."""
    schedule = Schedule(
        batteries=fleet.devices,
        p_kw=trace.p_kw,
        relief=trace.relief,
        contracted_kw=contracted_kw,
        plan_kw=trace.plan_kw,
        import_kw=trace.connection_kw,
        losses_kw=trace.losses_kw,
    )
    restoring_mwh = fleet.restoring_kwh(trace.energy_kwh[:, -1]) / 1000
    return daily_totals(days.prices, schedule) | {
        "restoring_charge_mwh_per_year": np.maximum(restoring_mwh, 0.0).sum(axis=1),
        "restoring_discharge_mwh_per_year": np.maximum(-restoring_mwh, 0.0).sum(axis=1),
        "plan_offset_mwh_per_year": 0.024 * abs(trace.plan_kw - days.plan_kw).mean(axis=1),
        "peak": trace.connection_kw.max(axis=1),
        "on_plan": (abs(trace.plan_kw - trace.connection_kw).max(axis=1) <= ON_PLAN_KW).astype(float),
        "within_limits": (~trace.broken_steps.any(axis=(1, 2))).astype(float),
    }


def _extremes(rows: Floats) -> Floats:
    return np.array([rows[:, 0].min(), rows[:, 1].max(), rows[:, 2].max()])
