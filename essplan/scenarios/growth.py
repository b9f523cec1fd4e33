"""A study's prosumption in a later year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.growth import (
    Growth,
    Powers,
    additions_in,
    growth_factors,
    prosumption_key,
    units_by_kind,
)
from essplan.model.history import History, MeterDays
from essplan.model.scenarios import Forecast, Scenarios
from essplan.model.study import Study, reads_generation, study_outlook, with_prosumption
from essplan.scenarios.additions import with_additions
from essplan.scenarios.generate import generate_scenarios
from essplan.scenarios.history import build_history, observed_days
from essplan.scenarios.regroup import all_days


def grown(study: Study, year: int, future: str | None = None) -> Study:
    """The study without growth, with the prosumption that `year` has in `future`."""
    if study.growth is None:
        return study
    growth, source, days = study_outlook(study, future).growth, study.prosumption, study.days_per_year
    if prosumption_key(growth, year) is not None:
        is_own = isinstance(source, History) and days == source.days_per_year
        source = _grown_source(study, growth, year)
        if is_own and isinstance(source, History):
            days = source.days_per_year  # Clusters of days may come out differently.
    return with_prosumption(study, source, days)


def days_in_year(study: Study, growth: Growth, year: int, workers: int) -> Scenarios:
    """The full set of scenarios, with today's day types. Of a history, the held-out days too."""
    source, generation = study.prosumption, reads_generation(study)
    if isinstance(source, History) and source._meters:  # Building it anew would take three times as long.
        return observed_days(source, _grown_meters(study, growth, year, source._meters), generation)
    if prosumption_key(growth, year) is not None:
        source = _grown_source(study, growth, year)
    if isinstance(source, Forecast):
        assert study.uncertainty is not None
        return generate_scenarios(source, study.uncertainty, workers=workers, generation=generation)
    return all_days(source) if isinstance(source, History) and source.held_out else source


def _grown_source(study: Study, growth: Growth, year: int) -> Scenarios | Forecast:
    source = study.prosumption
    if isinstance(source, History) and source._meters and source._rules:
        return build_history(_grown_meters(study, growth, year, source._meters), source._rules)
    changes = _changes(study, growth, year, source)
    if isinstance(source, History) and source.held_out:
        changes["held_out"] = replace(source.held_out, **_changes(study, growth, year, source.held_out))
    return replace(source, **changes)


def _grown_meters(study: Study, growth: Growth, year: int, meters: MeterDays) -> MeterDays:
    if meters.q_kvar is None and additions_in(growth, year):
        meters = replace(meters, q_kvar=meters.reactive(range(len(meters.dates))), kvar_per_kw=0.0)
    return replace(meters, **_changes(study, growth, year, meters))


def _changes(study: Study, growth: Growth, year: int, today: Powers) -> dict[str, Any]:
    """The fields of `today` that differ in `year`."""
    kinds = None if isinstance(today, Scenarios) or not units_by_kind(study.prosumption) else today.kind
    arrays = _scaled(today, kinds, *growth_factors(growth, study.grid.network, today.bus, year))
    additions = additions_in(growth, year)
    return with_additions(study, growth, additions, today, arrays) if additions else arrays


def _scaled(
    today: Powers, kinds: Sequence[str] | None, load: Floats, generation: Floats
) -> dict[str, Floats]:
    """The arrays [..., column] of `today`, grown by each column's kind, or else by each value's sign."""
    arrays: dict[str, Floats] = {}
    generation_kw = getattr(today, "generation_kw", None)
    for active, reactive in (("p_kw", "q_kvar"), ("forecast_p_kw", "forecast_q_kvar")):
        if (p_kw := getattr(today, active, None)) is None:
            continue
        if generation_kw is None:
            factor = np.where(p_kw >= 0 if kinds is None else np.array(kinds) == "load", load, generation)
            arrays[active] = p_kw * factor
        else:
            key = active.replace("p_kw", "generation_kw")
            made_kw = generation_kw if (own := getattr(today, key)) is None else own
            factor = np.where(p_kw + made_kw > 0, load, generation)
            arrays[active] = (p_kw + made_kw) * load - made_kw * generation
            arrays[key] = made_kw * generation
        if (q_kvar := getattr(today, reactive, None)) is not None:
            arrays[reactive] = q_kvar * factor
    return arrays
