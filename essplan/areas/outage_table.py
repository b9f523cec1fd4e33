"""A row for the outage of each branch."""

from typing import Any

import numpy as np

from essplan.areas.assessment import NO_FLOW, Say
from essplan.areas.source import Area
from essplan.areas.state import State
from essplan.areas.units import LOAD, Units
from essplan.assessment.feeders import Feeders
from essplan.assessment.headroom import limit_in_words
from essplan.assessment.outages import Outage, Outages, Verdict, hardest_steps
from essplan.assessment.survey import HIGH_VOLTAGE, LOADING, LOW_VOLTAGE, peak_power
from essplan.model.area import Columns, columns_of
from essplan.model.arrays import Indices
from essplan.powerflow.loads import Loads

_MOST_BUS_STEPS = 2 * 10**7  # for which each restored state is run in every step
_COLUMNS = (
    "branch",
    "feeder",
    "restored_by",
    "unsupplied_kw",
    "max_line_loading_percent",
    "min_voltage_pu",
    "time",
    "max_transformer_loading_percent",
    "max_voltage_pu",
    "passes",
    "first_year_failing",
    "limit",
)


def outage_table(area: Area, today: State, workers: int, say: Say) -> Columns:
    """The figures are those of year 0. Later years are run in their own and year 0's hardest steps."""
    network, outages = area.network, Outages(area.study.grid, area.study.outages, workers)
    hardest = hardest_steps(today.loads, today.found)
    every = np.arange(len(today.loads.hours))
    steps = every if len(every) * len(network.bus) <= _MOST_BUS_STEPS else hardest
    loads, intact = today.loads.in_steps(steps), outages.intact_excess(today.loads.in_steps(hardest))
    years, later = list(area.years()), list[tuple[int, Loads]]()
    for year, outlook in years[1:]:
        then = area.loads(area.units_in(year, outlook.growth), area.study.inverters, workers)
        state = State.of(area, network, then, workers)
        later.append(
            (year, state.loads.in_steps(np.union1d(hardest, hardest_steps(state.loads, state.found))))
        )
    later_intact = [outages.intact_excess(then) for _, then in later]
    units = area.units_in(0, years[0][1].growth)
    behind_kw = peak_power(network, today.loads, units.p.where(units.kind == LOAD), workers, behind=True)
    rows, listed = [], list(outages)
    for count, outage in enumerate(listed, 1):
        row = {"branch": outage.branch, "feeder": area.feeders.name[area.feeders.of_node[outage.node]]}
        if outage.has_reserve:
            say(f"outage {count:,} of {len(listed):,}")
        choices = list(outages.restorations(outage))
        verdicts = [outages.verdict(one, loads, intact) for one in choices]
        if not verdicts:
            rows.append(row | _unrestored(area, outage, float(behind_kw[outage.node])))
            continue
        figures = [_figures(area, units, verdict, steps) for verdict in verdicts]
        ranks = [
            (one["unsupplied_kw"], verdict.excess) for one, verdict in zip(figures, verdicts, strict=True)
        ]
        best = figures[ranks.index(min(ranks))]
        whole = [one for one, (kw, _) in zip(choices, ranks, strict=True) if not kw]
        failing = (
            year
            for (year, then), before in zip(later, later_intact, strict=True)
            if all(outages.verdict(one, then, before).excess > 0 for one in whole)
        )
        rows.append(row | best | {"first_year_failing": next(failing, None) if best["passes"] else 0})
    return columns_of(rows, _COLUMNS)


def _unrestored(area: Area, outage: Outage, kw: float) -> dict[str, Any]:
    """A part with no load yet fails once a load is added there."""
    nodes = range(outage.node, area.ends[outage.node])
    years = (
        [
            one.year
            for _, outlook in area.years()
            for one in outlook.growth.additions
            if one.kind == "load" and one.peak_kw and area.network.node_of[one.bus] in nodes
        ]
        if not kw
        else [0]
    )
    limit = "load without supply" if kw else None
    return {
        "unsupplied_kw": kw,
        "passes": not kw,
        "first_year_failing": min(years, default=None),
        "limit": limit,
    }


def _figures(area: Area, units: Units, verdict: Verdict, steps: Indices) -> dict[str, Any]:
    restored, found = verdict.restored, verdict.found
    network, is_transformer = restored.grid.network, Feeders.of(restored.grid).is_transformer
    cut_off = units.p.where((units.kind == LOAD) & (restored.new_node[units.node] < 0))
    unsupplied_kw = float(cut_off.summed(units.tables).max(initial=0.0))
    row: dict[str, Any] = {"restored_by": restored.by, "unsupplied_kw": unsupplied_kw}
    row["passes"] = verdict.excess <= 0 and not unsupplied_kw
    if len(found.unsolved):
        return row | {"limit": NO_FLOW, "time": area.days.times([steps[found.unsolved[0]]])[0]}
    loading = found.extreme[:, LOADING]
    lines = np.flatnonzero(~is_transformer)[1 + network.connection :]
    if len(lines):
        fullest = lines[loading[lines].argmax()]
        row["max_line_loading_percent"] = loading[fullest].item()
        row["time"] = area.days.times([steps[found.step[fullest, LOADING]]])[0]
    if verdict.excess > 0 or unsupplied_kw:
        row["limit"] = "load without supply" if unsupplied_kw else limit_in_words(network, *verdict.limit)
    return row | {
        "min_voltage_pu": found.extreme[network.is_bus, LOW_VOLTAGE].min().item(),
        "max_voltage_pu": found.extreme[network.is_bus, HIGH_VOLTAGE].max().item(),
        "max_transformer_loading_percent": loading[is_transformer].max().item()
        if is_transformer.any()
        else None,
    }
