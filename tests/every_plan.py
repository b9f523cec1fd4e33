"""The best plan of a small study, by trying every timetable of options with every set of sites and years.

It shares the solve of one candidate with the planner, and nothing of the search. A candidate is passed over
only if its floor, or its relaxation, is no lower than a cost already found. The floor lets each span of years
rent the storage that suits it best, at all sites, with no budget and no least size.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from math import inf
from unittest.mock import patch

import numpy as np
from one_cost_ledger import audit, grid_with, rows_of

import essplan
from essplan.execution.options import Options
from essplan.execution.watch import Watch
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Candidate, Opening, Scope
from essplan.planning.one_cost.kernel import Ending, Kernel
from essplan.planning.one_cost.pricing import Pricer
from essplan.planning.stage_sets import prepare_stages
from essplan.problem.decisions import Problem
from essplan.problem.feeders import Feeders

TOLERANCE = 3e-3  # of the sum of the cost terms' absolute values
_NOT_WORTH_SOLVING = 2e-4


def pricer_of(study):
    cases = [case.planned_on for case in prepare_stages(study, 1)]
    return Pricer(Problem(Feeders(study, 1), cases), Options(workers=1), Watch())


def site_sets(study, stages):
    """Each candidate opens in any one stage, or never."""
    for nodes in product([None, *range(stages)], repeat=len(study.candidates)):
        yield frozenset(
            Opening(*one) for one in zip(study.candidates, nodes, strict=True) if one[1] is not None
        )


class EveryPlan:
    """For a table of options, and no futures."""

    def __init__(self, study):
        self._study, self._pricer = study, pricer_of(study)
        self._problem = problem = self._pricer.problem
        self._names = [option.name for option in problem.options]
        self._lines = [
            {frozenset((row.from_bus, row.to_bus)) for row in rows_of(study, name)} for name in self._names
        ]
        self._prices = [sum(row.cost for row in rows_of(study, name)) for name in self._names]
        self.priced, self._floors, self._steps = map(
            cache, (self._priced, self._stage_floors, self._steps_from)
        )

    def least(self, *, storage=True, options=True):
        """Infinite if no plan keeps the limits."""
        ceiling = best = inf
        for floor, candidate in self.by_floor(storage=storage, options=options):
            if floor >= ceiling:
                break
            if self._relaxation_loses(candidate, ceiling):
                continue
            priced = self.priced(candidate)
            if priced.is_feasible and priced.objective < best:
                best, ceiling = priced.objective, priced.objective - _NOT_WORTH_SOLVING * priced.scale
        return best

    def by_floor(self, *, storage=True, options=True):
        """Each candidate that the study allows, the lowest floor first."""
        nodes, terms = self._problem.nodes, self._study.storage
        plans = [(frozenset(), (), 0.0, ())]
        for index, node in enumerate(nodes):
            plans = [
                (built | {(one, index) for one in new}, after, cost + node.on_option * price, (*grids, after))
                for built, standing, cost, grids in plans
                for new, price, after in self._steps(standing)[: None if options else 1]
            ]
        sets = [
            (
                sites,
                sum(nodes[one.node].on_site * terms.at(one.bus).cost_per_site for one in sites),
                min((one.node for one in sites), default=len(nodes)),
            )
            for sites in site_sets(self._study, len(nodes) * storage)
        ]
        found = []
        for built, _, cost, grids in plans:
            bare, stored = zip(*(self._floors(*one) for one in enumerate(grids)), strict=True)
            from_stage = [cost + sum(bare[:first]) + sum(stored[first:]) for first in range(len(nodes) + 1)]
            found += [(from_stage[first] + price, built, sites) for sites, price, first in sets]
        allows = Scope(self._problem).allows
        for floor, built, sites in sorted(found, key=lambda one: one[0]):
            if allows(candidate := Candidate(built, sites)):
                yield floor, candidate

    def _relaxation_loses(self, candidate, ceiling):
        kernel = Kernel(self._pricer.sizing(candidate), 1, np.zeros(0, dtype=np.int32))
        return (
            kernel.run(_NOT_WORTH_SOLVING, lambda: None, cutoff=ceiling, burning_gap=None)
            is Ending.ABOVE_CUTOFF
        )

    def _priced(self, candidate):
        return self._pricer.finish(self._pricer.sizing(candidate))

    def _steps_from(self, standing):
        """Each choice of options to build at once, its price, and those then standing, the oldest first."""
        steps = [((), 0.0, set())]
        on_line = {line: one for one in standing for line in self._lines[one]}
        for one, lines in enumerate(self._lines):
            if any(on_line.get(line) != one for line in lines):
                steps += [
                    ((*new, one), price + self._prices[one], taken | lines)
                    for new, price, taken in steps
                    if not taken & lines
                ]
        return [(new, price, self._still_standing((*standing, *new))) for new, price, _ in steps]

    def _still_standing(self, built):
        """In an order that does not depend on when those on different lines were built."""
        on_line = {line: one for one in built for line in self._lines[one]}
        left, ordered = set(on_line.values()), []
        while left:
            ordered.append(
                min(one for one in left if {on_line[at] for at in self._lines[one]} & left == {one})
            )
            left.remove(ordered[-1])
        return tuple(reversed(ordered))

    def _stage_floors(self, node, standing):
        """Of the stage's cost on that grid: with no new battery, and with any."""
        cases = [case for case in self._problem.cases if case.decision == node]
        rent = self._problem.holding_factor(node) / sum(case.weight for case in cases)
        study, terms = self._study, self._study.storage
        rented = {key: rent * getattr(terms, key) for key in ("cost_per_kva", "cost_per_kwh")}
        a_year = {"years": 1, "discount_rate": 0, "upkeep_per_year": 0, "battery_life_years": None}
        bare = stored = 0.0
        for case in cases:
            alone = replace(
                study,
                grid=grid_with(study, [self._names[one] for one in standing]),
                prosumption=case.scenarios,
                storage=replace(terms, cost_per_site=0, min_power_kva=0, max_sites=None, **rented),
                economics=replace(study.economics, budget=None, **a_year),
                reinforcement=None,
                growth=None,
            )
            pricer = Pricer(Problem.of(alone, case.scenarios), Options(workers=1), Watch())
            pricer.for_bounds = True
            everywhere = Candidate(sites=frozenset(map(Opening, study.candidates)))
            bare += case.weight * pricer.price(Candidate()).bound
            stored += case.weight * pricer.price(everywhere).bound
        return bare, stored


def against_every_plan(study):
    """For each check, None or what is wrong. Without spare work, the planner rests on its estimates."""
    plans, verdicts = EveryPlan(study), {}
    least = {"plan": plans.least(), "wires_only": plans.least(storage=False)}
    least["storage_only"] = plans.least(options=False)
    for mode, spare in (("as_shipped", settings.SPARE_WORK), ("on_estimates", 0)):
        with patch.object(settings, "SPARE_WORK", spare):
            try:
                found = _judged(study, essplan.plan(study, workers=1), least)
            except essplan.InfeasibleError as error:
                found = {"plan_is_the_best": None if least["plan"] == inf else str(error)}
        verdicts |= {f"{mode}:_{name}": wrong for name, wrong in found.items()}
    return verdicts


def _judged(study, result, least):
    ledger, rivals = audit(study, result), result.alternatives

    def off(cost, best, allowed=0.0):
        excess = 0.0 if cost == best else (cost - best) / max(ledger.size, abs(min(cost, best)))
        return None if -TOLERANCE <= excess <= TOLERANCE + allowed else f"{excess:+.3%}"

    verdicts = {
        "ends_optimal": None if result.status == "optimal" else f"gap {result.gap}",
        "passes_the_ac_check": ledger.broken or None,
        "plan_is_the_best": off(ledger.total, least["plan"]),
    }
    if result.lower_bound is not None:
        excess = (result.lower_bound - least["plan"]) / ledger.size
        verdicts["bound_is_true"] = None if excess <= 1e-5 else f"{excess:+.3%}"
    for name in ("wires_only", "storage_only"):
        if name == "wires_only" or rivals.storage_only_estimate is None:
            cost = getattr(rivals, name).total_cost if getattr(rivals, name) else inf
            # A loser may be searched only to a share of what it loses by.
            loses_by = (cost - ledger.total) / max(ledger.size, abs(cost)) if cost < inf else 0.0
            verdicts[f"{name}_is_the_best"] = off(cost, least[name], settings.LOSER_SHARE * loses_by)
    return verdicts
