"""From the replayed year of each stage and future to the expected figures of the whole horizon."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from essplan.model.figures import COST_TERMS, over_stages
from essplan.model.horizon import annuity
from essplan.model.replay import ConsecutiveDays, Replay, ReplayedDays, Violation
from essplan.validation.tally import TAP_OPERATIONS
from essplan.validation.year import Interval, Year, violations, year_figures


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplayedCase:
    start: int
    end: float
    probability: float  # of its future
    year: Year
    in_a_row: Year | None  # None without a battery
    planned_on: Sequence[str]  # the days' names

    @property
    def expected_years(self) -> float:
        return self.probability * (self.end - self.start)


def summarise(cases: Sequence[ReplayedCase], investment: float) -> Replay:
    figures, intervals = _figures(cases, [case.year for case in cases], investment)
    consecutive = None
    if any(case.in_a_row for case in cases):
        years = [case.in_a_row or case.year for case in cases]
        is_same = all(year is case.year for year, case in zip(years, cases, strict=True))
        in_a_row = figures if is_same else _figures(cases, years, investment)[0]
        consecutive = ConsecutiveDays(**_fields_of(ConsecutiveDays, in_a_row))
    is_whole = cases[0].year.is_whole_history
    return Replay(
        **_fields_of(Replay, figures),
        intervals=_fields_of(Replay, intervals),
        days=max(sum(len(tally.name) for tally in case.year.tallies) for case in cases),
        violations=_violations(cases),
        consecutive=consecutive,
        tap_operations_per_year=_tap_operations(cases),
        unseen=_some_days(cases, planned_on=False) if is_whole else None,
        planned_on=_some_days(cases, planned_on=True) if is_whole else None,
    )


def _fields_of(kind: type, values: dict[str, Any]) -> dict[str, Any]:
    names = {field.name for field in fields(kind)}
    return {name: value for name, value in values.items() if name in names}


def _figures(
    cases: Sequence[ReplayedCase], years: Sequence[Year], investment: float
) -> tuple[dict[str, Any], dict[str, Interval]]:
    economics, lengths = years[0].study.economics, [case.expected_years for case in cases]
    values, ranges = [], []
    for case, year in zip(cases, years, strict=True):
        worth = case.probability * (annuity(economics, case.end) - annuity(economics, case.start))
        found = year_figures(year, worth, investment if case is cases[0] else 0.0)
        values.append(found[0])
        ranges.append(found[1])

    # The cases replay the same days, grown. Their luck is shared, so the ends of their intervals combine.
    def interval(name: str) -> Interval:
        low, high = (over_stages(name, [one[name][end] for one in ranges], lengths) for end in (0, 1))
        return low, high

    return (
        {name: over_stages(name, [one[name] for one in values], lengths) for name in values[0]},
        {name: interval(name) for name in ranges[0] if all(name in one for one in ranges)},
    )


def _some_days(cases: Sequence[ReplayedCase], *, planned_on: bool) -> ReplayedDays | None:
    """The days of a history that some stage planned on, or those that none did."""
    seen = {name for case in cases for name in case.planned_on}
    by_case = []
    for case in cases:
        chosen = np.array([name in seen for tally in case.year.tallies for name in tally.name]) == planned_on
        if not chosen.any():
            return None
        names = case.year.tallies[0].totals
        by_case.append({name: np.concatenate(case.year.daily(name))[chosen].mean() for name in names})
    weights = [case.expected_years for case in cases]
    mean = {name: float(np.average([one[name] for one in by_case], weights=weights)) for name in by_case[0]}
    return ReplayedDays(
        days=int(chosen.sum()),
        operating_cost_per_day=sum(mean.get(name, 0.0) for name in COST_TERMS),
        dispatch_error_mwh_per_day=mean["dispatch_error_mwh_per_year"],
        unserved_mwh_per_day=mean["unserved_mwh_per_year"],
        curtailed_mwh_per_day=mean["curtailed_mwh_per_year"],
        share_of_days_on_plan=mean["on_plan"],
        share_of_days_within_limits=mean["within_limits"],
    )


def _tap_operations(cases: Sequence[ReplayedCase]) -> dict[str, float]:
    """The mean over the years in which each regulator stands."""
    by_branch = defaultdict(list)
    for case in cases:
        for name in case.year.tallies[0].totals:
            if name.startswith(TAP_OPERATIONS):
                by_branch[name.removeprefix(TAP_OPERATIONS)].append(
                    (case.year.total(name), case.expected_years)
                )
    return {
        branch: sum(count * years for count, years in parts) / sum(years for _, years in parts)
        for branch, parts in by_branch.items()
    }


def _violations(cases: Sequence[ReplayedCase]) -> tuple[Violation, ...]:
    def excess(violation: Violation) -> float:
        return abs(violation.worst / violation.limit - 1)

    by_limit, horizon = defaultdict(list), sum(case.expected_years for case in cases)
    for case in cases:
        for violation in violations(case.year):
            by_limit[violation.kind, violation.element].append((case.expected_years / horizon, violation))
    found = [
        replace(
            max((violation for _, violation in parts), key=excess),
            share_of_steps=min(1.0, sum(share * violation.share_of_steps for share, violation in parts)),
            share_of_days=min(1.0, sum(share * violation.share_of_days for share, violation in parts)),
        )
        for parts in by_limit.values()
    ]
    return tuple(sorted(found, key=lambda violation: (-violation.share_of_steps, -excess(violation))))
