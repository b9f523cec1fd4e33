"""What each feeder is planned on: its own loads, the voltage above it, and the draw of the feeders below."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from essplan.areas.feeder_job import FeederLoads
from essplan.areas.feeder_settings import FeederPart
from essplan.areas.source import Area
from essplan.areas.state import State
from essplan.areas.units import LOAD, Units
from essplan.model.arrays import Floats
from essplan.model.scenarios import Forecast, Scenarios
from essplan.model.study import Study, Validation

# The fields of a feeder's study but for its prosumption, and that prosumption.
FeederStudy = tuple[dict[str, Any], FeederLoads | Scenarios | Forecast]


def whole_study(area: Area) -> FeederStudy:
    """An area of one feeder is planned as `plan` would."""
    study = area.study
    own = {field.name: getattr(study, field.name) for field in fields(Study) if field.name != "prosumption"}
    return own, _loads(area, area.units, as_history=True) if area.is_sampled else study.prosumption


def feeder_study(area: Area, feeder: int, today: State, latest: Sequence[State]) -> FeederStudy:
    """`today` has nothing built. `latest` are each future's last year, with the plans so far."""
    part, study = FeederPart(area, feeder), area.study
    slack_pu = _voltage_above(part, today, latest) if part.top else today.loads.slack_pu
    grid = part.grid(None if slack_pu is None else round(float(slack_pu.mean()), 4))
    units = area.units.where(np.isin(area.units.node, part.nodes))
    for other in part.below:
        units = units.joined(_drawn_by(area, other, today if study.growth else latest[0]))
    if not len(units.node):
        none = np.zeros((len(area.days.hours), 1))
        units = Units.of_columns([part.nodes[area.network.is_bus[part.nodes]][-1]], LOAD, none, none)
    loads = _loads(area, units, as_history=_needs_forecasts(area))
    loads = replace(loads, days=replace(area.days, slack_pu=slack_pu))
    settings = part.settings(grid) | {"days_per_year": {} if loads.as_history else area.days.days_per_year}
    if not loads.as_history:
        settings |= {"reduction": None, "validation": Validation(scenarios=0)}
    return settings, loads


def _needs_forecasts(area: Area) -> bool:
    """Otherwise a history's days are given as scenarios: all of them, with no baseline to work out."""
    study, prices = area.study, area.study.economics
    minds_dispatch = prices.imbalance_per_mwh != 0 or prices.surplus_per_mwh not in (None, 0)
    asks_for_replay = study.validation != Validation() and study.validation.scenarios > 0
    return area.days.rules is not None and (minds_dispatch or asks_for_replay or study.reduction is not None)


def _loads(area: Area, units: Units, *, as_history: bool) -> FeederLoads:
    return FeederLoads(
        days=area.days,
        units=units.compact(),
        bus={node: area.network.bus[node] for node in np.unique(units.node).tolist()},
        knows_generation=area.knows_generation,
        as_history=as_history,
    )


def _voltage_above(part: FeederPart, today: State, latest: Sequence[State]) -> Floats:
    """A study has one voltage for all years and futures. In each step, take the one furthest from today's."""
    now, *later = (_filled(state.found.above(state.network, part.head)[0], 1.0) for state in (today, *latest))
    choices = np.array(later)
    return np.asarray(choices[abs(choices - now).argmax(axis=0), np.arange(len(now))])


def _drawn_by(area: Area, feeder: int, state: State) -> Units:
    """With growth, its loads and generators stay apart, and the rest of its draw counts as load."""
    head = int(area.feeders.head[feeder])
    _, p_kw, q_kvar = (_filled(values, 0.0) for values in state.found.above(state.network, head))
    top, units = area.network.parent[head], area.units
    if not area.study.growth:
        return Units.of_columns([top], LOAD, p_kw[:, None], q_kvar[:, None])
    behind = (head <= units.node) & (units.node < area.ends[head]) & ~state.is_set_aside[units.node]
    now = area.units_in(0, next(area.years())[1].growth)
    now = now.where((head <= now.node) & (now.node < area.ends[head]) & ~state.is_set_aside[now.node])
    (own_kw,), (own_kvar,) = now.by_meter(np.zeros(len(now.node), int), 1)
    kinds, meter = np.unique(np.r_[LOAD, units.kind[behind]], return_inverse=True)
    p, q = units.where(behind).by_meter(meter[1:], len(kinds))
    p[0] += p_kw - own_kw
    q[0] += q_kvar - own_kvar
    sign = np.where(kinds == LOAD, 1.0, -1.0)
    return Units.of_columns(np.full(len(kinds), top), kinds, p.T * sign, q.T * sign)


def _filled(values: Floats, otherwise: float) -> Floats:
    """A step with no power flow takes what lies between its neighbours."""
    known = np.flatnonzero(~np.isnan(values))
    return (
        np.interp(np.arange(len(values)), known, values[known])
        if len(known)
        else np.full_like(values, otherwise)
    )
