"""How far each year's prosumption is past the grid's limits, and so which years a stage is planned on."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.futures import Outlook
from essplan.model.growth import StageYears, corner_years, prosumption_key, years_of_extremes
from essplan.model.network import Network
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import Injections, solve_power_flow
from essplan.scenarios.growth import days_in_year

# The limits at a node: its voltage in pu, and its branch's loading away from and back to the slack bus.
LOW_VOLTAGE, HIGH_VOLTAGE, OUTWARDS, BACKWARDS = range(4)
BROKEN = np.array([[1e-6], [1e-6], [1e-4], [1e-4]])
_FURTHER = np.array([[1e-4], [1e-4], [1e-3], [1e-3]])  # than in a year that is planned on, and breaks it too


@dataclass(frozen=True, eq=False)
class Stress:
    """One year's extremes."""

    excess: Floats  # [limit, node]; infinite if a step has no power flow
    import_kw: float  # at the connection point
    export_kw: float  # negative if it never exports


class YearlyLimits:
    """On the full set of scenarios, with nothing shed or stored. Equal years are worked out once."""

    def __init__(self, study: Study, workers: int) -> None:
        self._study, self._workers = study, workers
        self._stress: dict[Hashable, Stress] = {}
        self._latest: tuple[Hashable, Scenarios] | None = None

    def days(self, outlook: Outlook, year: int) -> Scenarios:
        key = prosumption_key(outlook.growth, year)
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # so that two sets are never held at once
            self._latest = key, days_in_year(self._study, outlook.growth, year, self._workers)
        return self._latest[1]

    def at(
        self, outlook: Outlook, year: int, built: Study | None = None, days: Scenarios | None = None
    ) -> Stress:
        """On the grid of `built`, by default today's. `days` are that year's, if they are at hand."""
        built = built or self._study
        key = prosumption_key(outlook.growth, year), built.grid.network, built.inverters
        if key not in self._stress:
            self._stress[key] = _stress(built, days or self.days(outlook, year), self._workers)
        return self._stress[key]

    def is_broken(self, outlook: Outlook, year: int) -> bool:
        return bool((self.at(outlook, year).excess > BROKEN).any())

    def years_to_plan(
        self, outlook: Outlook, stage: StageYears, planned: Sequence[int], built: Study | None = None
    ) -> list[int]:
        """`planned`, and the stage's other years that break a limit further than those do.

        On a grid as built, the stage's ends and the years around its additions are tried.
        """
        tried = (corner_years if built else years_of_extremes)(outlook.growth, stage)
        known = {prosumption_key(outlook.growth, year) for year in planned}
        others = [year for year in tried if prosumption_key(outlook.growth, year) not in known]
        if not others:
            return sorted(planned)
        excess = {year: self.at(outlook, year, built).excess for year in (*planned, *reversed(others))}
        chosen = list(planned)
        while others:
            covered = np.max([excess[year] for year in chosen], axis=0)
            allowed = np.where(covered > BROKEN, covered + _FURTHER, BROKEN)
            past = {year: excess[year] > allowed for year in others}
            others = [year for year in others if past[year].any()]
            if others:
                chosen.append(max(others, key=lambda year: excess[year][past[year]].max()))
        return sorted(chosen)


def spans(stage: StageYears, planned: Sequence[int]) -> list[StageYears]:
    """Each of the rising years `planned` stands for those nearest to it. A tie goes to the later."""
    starts = [stage.start, *((earlier + later + 1) // 2 for earlier, later in pairwise(planned))]
    return list(map(StageYears, starts, [*starts[1:], stage.end]))


def _stress(study: Study, days: Scenarios, workers: int) -> Stress:
    network = study.grid.network
    source = LocalControls.of(study, days).injections(days)
    flow = solve_power_flow(network, source, workers=workers)
    low, high = network.kept_limits_pu
    loading = np.tile(flow.max_loading_percent / 100, (2, 1))
    for node in np.flatnonzero(loading[0] > 1):
        loading[:, node] *= _shares_by_direction(network, source, int(node))
    excess = np.vstack([low - flow.min_voltage_pu, flow.max_voltage_pu - high, loading - 1])
    unsolved = np.isnan(flow.connection_kw)
    excess[:, 1:] = np.inf if unsolved.any() else excess[:, 1:]
    excess[:, 0] = -1.0  # The slack bus has no limits.
    drawn_kw = np.where(unsolved, days.p_kw.sum(axis=2), flow.connection_kw)
    return Stress(excess, float(drawn_kw.max()), float(-drawn_kw.min()))


def _shares_by_direction(network: Network, source: Injections, node: int) -> Floats:
    """A branch's highest lossless flow outwards and backwards, over the higher of the two."""
    end = network.subtree_end[node]
    behind = ((node <= source.column_node) & (source.column_node < end)).astype(float)
    p_kw, q_kvar = (np.einsum("stc,c->st", values, behind) for values in (source.p_kw, source.q_kvar))
    kva = np.hypot(p_kw, q_kvar)
    peaks = np.array([kva[p_kw >= 0].max(initial=0.0), kva[p_kw < 0].max(initial=0.0)])
    return peaks / peaks.max() if peaks.any() else np.ones(2)
