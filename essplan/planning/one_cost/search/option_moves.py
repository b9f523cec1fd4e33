"""Plans that differ from a solved one in one option, or have none, with estimates from its limit prices.

The cost is close to convex in what the options do, so these tangents lie under it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from essplan.planning.one_cost.accounts import injections
from essplan.planning.one_cost.candidate import Candidate, Scope
from essplan.planning.one_cost.pricing import Priced
from essplan.planning.one_cost.search.effects import Probe
from essplan.planning.one_cost.search.snapshots import CriticalSnapshots
from essplan.problem.decisions import Problem, Timetable


def option_moves(
    at: Priced, scope: Scope, critical: Sequence[CriticalSnapshots], *, swaps: bool
) -> dict[Candidate, float]:
    solution = at.kernel.solution() if at.kernel else (at.final or at).solution
    if solution is None or at.margins is None or (at.final and at.final.sizing is not at.sizing):
        return {}
    problem, probes = scope.problem, []
    for index, (fleet, prices) in enumerate(zip(at.sizing.fleets, at.margins.limit_prices, strict=True)):
        table = np.array(prices).reshape(-1, 4).T
        rows, drawn = table[:3].astype(np.int32), injections(fleet, solution.operations[index])
        per_kva = table[3] / critical[index].to_kva(fleet.case.network)[rows[1], rows[2]]
        probes.append((Probe(problem.feeders, fleet.case, critical[index], rows, drawn), per_kva))

    def tangent(timetable: Timetable) -> float:
        standing, total = problem.standing(timetable), problem.option_cost(timetable)
        for case, (probe, per_kva) in zip(problem.cases, probes, strict=True):
            excess, loss_cost = probe(standing[case.decision])
            total += float((per_kva * excess).sum()) + loss_cost
        return total

    here = at.estimate - tangent(at.sizing.timetable)
    moved = (replace(at.candidate, timetable=one) for one in _neighbours(scope, at.sizing.timetable, swaps))
    return {one: here + tangent(one.timetable) for one in moved if one != at.candidate and scope.allows(one)}


def _neighbours(scope: Scope, timetable: Timetable, swaps: bool) -> Iterator[Timetable]:
    problem = scope.problem
    yield scope.held.timetable  # A stronger grid can weaken a battery's hold on the voltage.
    for option in sorted(scope.options):
        for node in scope.open_nodes:
            yield _with_built(problem, timetable, option, node)
    for option, node in sorted(timetable):
        rest = later = timetable - {(option, node)}
        yield rest
        for child in problem.children(node):
            later = later if _rivals(problem, later, option, [child]) else later | {(option, child)}
        yield later
        for other in sorted(scope.options - {option}) if swaps else ():
            yield _with_built(problem, rest, other, node)


def _with_built(problem: Problem, timetable: Timetable, option: int, node: int) -> Timetable:
    """In place of whatever is built in its slots then or later."""
    return timetable - _rivals(problem, timetable, option, problem.subtree(node)) | {(option, node)}


def _rivals(problem: Problem, timetable: Timetable, option: int, nodes: Sequence[int]) -> Timetable:
    slots = set(problem.options[option].slots)
    return frozenset(
        one for one in timetable if one[1] in nodes and not slots.isdisjoint(problem.options[one[0]].slots)
    )
