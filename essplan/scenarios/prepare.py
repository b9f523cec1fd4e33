"""From a study to the days that it is planned on, checked on and replayed on."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from essplan.model import checks
from essplan.model.economics import DAY_TYPE_KEYS
from essplan.model.history import History
from essplan.model.result import ReductionRecord
from essplan.model.scenarios import Forecast, Reduction, Scenarios
from essplan.model.study import Study, reads_generation, with_prosumption
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.days import Days, by_day_type, concatenated, joined, rows_of
from essplan.scenarios.early_days import hard_early_days
from essplan.scenarios.generate import draw, generate_scenarios
from essplan.scenarios.history import with_generation
from essplan.scenarios.near_limits import critical_days
from essplan.scenarios.reduce import reduce_with_records
from essplan.scenarios.regroup import regrouped


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioSets:
    planning: Scenarios
    full: Scenarios  # with the same buses; the same object if nothing was reduced
    days_per_year: Mapping[str, float]
    records: tuple[ReductionRecord, ...]
    warnings: tuple[str, ...]
    unaltered: frozenset[tuple[str, str]] = frozenset()  # day type and name of those in both sets
    split_from: Mapping[str, str] = field(default_factory=dict)  # the day types split off, with their origins

    def applied_to(self, study: Study) -> Study:
        """The study with these sets' day types. One that was split off has the prices of its origin."""
        if study.model != "one_cost" or not isinstance(self.full, History):
            return study
        tables: dict[str, Any] = {}
        for key in DAY_TYPE_KEYS:
            if isinstance(prices := getattr(study.economics, key), Mapping):
                tables[key] = {
                    **prices,
                    **{new: prices[old] for new, old in self.split_from.items() if old in prices},
                }
        economics = replace(study.economics, **tables)
        return with_prosumption(study, self.full, self.days_per_year, economics=economics)


def prepare_scenarios(
    study: Study, workers: int = 1, out_of_time: Callable[[], bool] = lambda: False
) -> ScenarioSets:
    source, network, split_from = study.prosumption, study.grid.network, dict[str, str]()
    if isinstance(source, Forecast):
        assert study.uncertainty is not None
        full = generate_scenarios(
            source, study.uncertainty, workers=workers, generation=reads_generation(study)
        )
        reduction = study.reduction or Reduction()
    else:
        full, reduction = source, study.reduction or Reduction(method="none")
    if isinstance(full, History) and reads_generation(study):
        full = with_generation(full)
    days_per_year, left_out = study.days_per_year, tuple[str, ...]()
    if isinstance(full, History) and study.model == "one_cost":
        left_out = tuple(hard_early_days(study, full, workers))
        full, split_from = regrouped(study, full, workers)
        days_per_year = full.days_per_year if split_from else days_per_year
    observed = full.forecast_p_kw is not None
    critical = None
    if observed and reduction.method != "none":
        critical = critical_days(network, LocalControls.of(study, full).injections(full))
    planning, records = reduce_with_records(full, reduction, workers, critical, out_of_time)
    alters = reduction.match_variance and not observed
    altered = {r.day_type for r in records if alters and r.count < r.full_count}
    labels = zip(planning.day_type, planning.name, strict=True)
    return ScenarioSets(
        planning=planning,
        full=full,
        days_per_year=days_per_year,
        records=records,
        warnings=(*left_out, *_warnings(records)),
        unaltered=frozenset(label for label in labels if label[0] not in altered),
        split_from=split_from,
    )


def with_added(sets: ScenarioSets, indices: Iterable[int]) -> ScenarioSets:
    """Adds these scenarios of the full set, each at the end of its day type and with its own probability.

    The others give up that probability in proportion. If all are planned on already, `sets` itself returns.
    """
    full = sets.full
    new = {(full.day_type[row], full.name[row]): row for row in sorted(map(int, indices))}
    new = {label: row for label, row in new.items() if label not in sets.unaltered}
    if not new:
        return sets
    parts = by_day_type(sets.planning)
    added = Counter(day_type for day_type, _ in new)
    records = {record.day_type: record for record in sets.records}
    for day_type, count in added.items():
        record = records[day_type]
        rows = [row for label, row in new.items() if label[0] == day_type]
        parts[day_type] = _extended(parts[day_type], record.count, full, rows)
        records[day_type] = replace(record, added_for_limits=record.added_for_limits + count)
    return replace(
        sets,
        planning=joined(parts, full.bus),
        records=tuple(records.values()),
        unaltered=sets.unaltered.union(new),
    )


def has_replay(study: Study) -> bool:
    source = study.prosumption
    observed = isinstance(source, History) and (study.model == "one_cost" or source.held_out is not None)
    return bool(study.validation.scenarios) and (observed or isinstance(source, Forecast))


def replayed_scenarios(study: Study, workers: int = 1) -> Iterable[Scenarios]:
    """The one-cost model replays a history whole. Otherwise only days that the plan has not seen count."""
    if isinstance(source := study.prosumption, History) and study.model == "one_cost":
        return [source, *([source.held_out] if source.held_out else [])]
    return fresh_scenarios(study, workers)


def fresh_scenarios(study: Study, workers: int = 1) -> Iterator[Scenarios]:
    """Days that the plan has not seen, one day type at a time. None if the study has none to give."""
    source, count = study.prosumption, study.validation.scenarios
    if isinstance(source, History) and reads_generation(study):
        source = with_generation(source)
    if count and isinstance(source, Forecast):
        assert study.uncertainty is not None
        for day_type in source.day_type:
            yield draw(
                source, study.uncertainty, [day_type], count, "replay", workers, reads_generation(study)
            )
    elif count and isinstance(source, History) and source.held_out is not None:
        for day_type, days in by_day_type(source.held_out).items():
            kept = min(count, len(days))
            rows = ((np.arange(kept) + 0.5) * len(days) / kept).astype(np.int32)  # spread over the history
            yield joined({day_type: days.take(rows, np.full(kept, 1 / kept))}, source.bus)


def _extended(days: Days, representatives: int, full: Scenarios, rows: list[int]) -> Days:
    probability = np.concatenate([days.probability, full.probability[rows]])
    # Representatives that have nothing left to stand for keep a trace, as no probability may be 0.
    left = max(1 - probability[representatives:].sum(), 1e-12)
    probability[:representatives] *= left / probability[:representatives].sum()
    names = [full.name[row] for row in rows]
    taken = {*days.name, *names}
    for index, name in enumerate(names):
        if name in days.name:  # An altered copy has its name.
            while names[index] in taken:
                names[index] += "+"
            taken.add(names[index])
    return replace(
        concatenated([days, rows_of(full, rows)]), probability=probability, name=(*days.name, *names)
    )


def _warnings(records: tuple[ReductionRecord, ...]) -> Iterator[str]:
    if sampled := [r.day_type for r in records if not r.distances and r.count < r.full_count]:
        yield f"Time ran out before day type {checks.listed(sampled)} was reduced, so it is a plain sample."
    single = [r.day_type for r in records if r.count + r.added_for_limits == 1 < r.full_count]
    if single:
        yield (
            f"Day type {checks.listed(single)} is reduced to one scenario, which has no dispatch error. "
            "If its errors matter, lower reduction.tolerance or raise reduction.count."
        )
