"""The peak at which each later purchase falls due: what an operator can watch."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from essplan.assessment.yearly_limits import (
    BACKWARDS,
    BROKEN,
    HIGH_VOLTAGE,
    LOW_VOLTAGE,
    Stress,
    YearlyLimits,
)
from essplan.model.arrays import Bools
from essplan.model.futures import Outlook, bought_in
from essplan.model.growth import StageYears, corner_years
from essplan.model.network import Network
from essplan.model.result import Result, Trigger
from essplan.model.study import Study, study_options, study_outlooks, study_stages

_Purchase = tuple[Literal["reinforcement", "storage", "flexibility"], str, Bools]  # with the limits it serves


def triggers(study: Study, result: Result, built: Sequence[Study], limits: YearlyLimits) -> Iterator[Trigger]:
    """`built` is the study as built in each of the result's schedules."""
    for outlook in study_outlooks(study):
        cases = [
            (days.year or 0, then)
            for days, then in zip(result.stage_schedules, built, strict=True)
            if days.future == outlook.name
        ]
        for stage in study_stages(study)[1:]:
            before = [then for year, then in cases if year < stage.start][-1]
            years = [stage.start - 1, *corner_years(outlook.growth, stage)]
            for purchase in _purchases(study, result, outlook, stage):
                stresses = [limits.at(outlook, year, before) for year in years]
                yield _trigger(study, outlook, purchase, years, stresses, limits.at(outlook, 0))


def _purchases(study: Study, result: Result, outlook: Outlook, stage: StageYears) -> Iterator[_Purchase]:
    network, offered = study.grid.network, {option.name: option for option in study_options(study)}
    for option in bought_in(result.reinforcements, outlook.name):
        if option.year == stage.start:
            yield "reinforcement", option.name, _served_by_branches(network, offered[option.name].nodes)
    for battery in bought_in(result.storage, outlook.name):
        if battery.year == stage.start:
            yield "storage", battery.bus, _served_from_bus(network, battery.bus)
    contracts = bought_in(result.flexibility, outlook.name)
    earlier = max(one.start for one in study_stages(study) if one.start < stage.start)
    earlier_kw = {one.bus: one.kw for one in contracts if one.year == earlier}
    for contract in contracts:
        if contract.year == stage.start and contract.kw > 1.001 * earlier_kw.get(contract.bus, 0.0):
            yield "flexibility", contract.bus, _served_from_bus(network, contract.bus)


def _served_by_branches(network: Network, nodes: frozenset[int]) -> Bools:
    """[limit, node]: their own loading, and the voltages behind them. With no branch, every limit."""
    served = np.full((len(BROKEN), len(network.parent)), not nodes)
    served[:, list(nodes)] = True
    for node, parent in enumerate(network.parent.tolist()[1:], 1):
        served[[LOW_VOLTAGE, HIGH_VOLTAGE], node] |= served[LOW_VOLTAGE, parent]
    return served


def _served_from_bus(network: Network, bus: str) -> Bools:
    """Those of the branches between the bus and the slack bus."""
    path, node = set(), network.node_of[bus]
    while node > 0:
        path.add(node)
        node = int(network.parent[node])
    return _served_by_branches(network, frozenset(path)) & bool(path)


def _trigger(
    study: Study,
    outlook: Outlook,
    purchase: _Purchase,
    years: Sequence[int],
    stresses: Sequence[Stress],
    today: Stress,
) -> Trigger:
    """`years` are the one before the stage, and those in it between which the prosumption grows smoothly."""
    what, name, served = purchase
    excess = np.array([np.where(np.isinf(one.excess), 0.0, one.excess) for one in stresses])
    # A limit that is past already was held by storage, contracts or cuts, and falls due once it gets worse.
    past = served & (excess > BROKEN) & (excess > excess[0] + BROKEN)
    limit = place = None
    if past.any():
        after = int(past.any(axis=(1, 2)).argmax())
        rise = np.where(past[after], excess[after] - excess[after - 1], 1.0)
        shares = np.where(past[after], -excess[after - 1] / rise, np.inf)
        row, node = map(int, np.unravel_index(shares.argmin(), shares.shape))
        share, is_load = max(0.0, shares[row, node]), row not in (HIGH_VOLTAGE, BACKWARDS)
        network = study.grid.network
        limit = {LOW_VOLTAGE: "min_voltage", HIGH_VOLTAGE: "max_voltage"}.get(row, "loading")
        place = network.branch[node] if limit == "loading" else f"bus {network.bus[node]}"
    else:
        after, share, last = 1, 1.0, stresses[-1]
        is_load = last.export_kw <= 0 or last.import_kw - today.import_kw >= last.export_kw - today.export_kw
    lower, upper, today_kw = (
        one.import_kw if is_load else one.export_kw for one in (*stresses[after - 1 : after + 1], today)
    )
    coming = (
        one.name
        for one in outlook.growth.additions
        if years[after - 1] < one.year <= years[after] and (one.kind == "load") == is_load and one.peak_kw
    )
    return Trigger(
        purchase=what,
        name=name,
        year=years[1],
        future=outlook.name,
        kind="load" if is_load else "generation",
        peak_kw=float(lower + share * (upper - lower)),
        today_kw=today_kw,
        limit=limit,  # type: ignore[arg-type]
        place=place,
        additions=tuple(dict.fromkeys(coming)),
    )
