"""Plans that differ from a solved one in one site, each with an estimate from the prices at every bus.

The estimates are meant to lie under the cost, but are no bounds. Two batteries on two laterals may beat one
at their fork, though neither pays beside it. So the best set of each size is improved in its own right, and
two sets that each want the other's site are joined.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from essplan.model.storage import Site
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import (
    Candidate,
    Opening,
    Scope,
    Sites,
    least_price,
    least_sizes,
    most_sizes,
)
from essplan.planning.one_cost.pricing import Priced, Pricer
from essplan.problem.decisions import Timetable

_Move = tuple[Sites, float, float]  # with its estimate and its rank


@dataclass
class _Estimate:
    cost: float  # -inf if nothing is known
    rank: float  # The lowest is solved first.
    is_near_a_leader: bool = False  # by a move, a closing or another year
    grown_from: set[Sites] = field(default_factory=set)


class SiteMoves:
    """On the grids of one timetable. Without `adds_sites`, new sites are left to the master programme."""

    def __init__(self, pricer: Pricer, scope: Scope, timetable: Timetable, *, adds_sites: bool) -> None:
        self._pricer, self._scope, self._timetable, self._adds_sites = pricer, scope, timetable, adds_sites
        self._problem, study = pricer.problem, pricer.problem.study
        self._terms = {bus: study.storage.at(bus) for bus in scope.candidates}
        self._place = {bus: index for index, bus in enumerate(study.candidates)}
        self._estimates: dict[Sites, _Estimate] = {}
        self._learnt: set[Sites] = set()
        cheapest = min((terms.cost_per_site for terms in self._terms.values()), default=0)
        self._near = settings.NEAR_SHARE * self._problem.nodes[0].on_site * cheapest * pricer.is_small

    def lowest_estimate(self, best: Priced) -> float:
        return min((estimate.cost for _, estimate in self._neighbours(self._to_beat(best))), default=inf)

    def most_promising(self, best: Priced, tolerance: float) -> tuple[Candidate, float] | None:
        """With the cost that it must beat. A set gains a site only once its own sites have settled."""
        to_beat = self._to_beat(best)
        hopeful = [
            (max(_size(sites), _size(best.candidate.sites)), estimate.rank, sorted(sites))
            for sites, estimate in self._neighbours(to_beat)
            if estimate.cost < to_beat(_size(sites)) - tolerance
        ]
        if not hopeful:
            return None
        sites = frozenset(min(hopeful)[2])
        return Candidate(self._timetable, sites), to_beat(_size(sites))

    def _tried(self) -> dict[Sites, Priced]:
        priced = self._pricer.priced.items()
        return {c.sites: one for c, one in priced if c.timetable == self._timetable and self._scope.allows(c)}

    def _to_beat(self, best: Priced) -> Callable[[int], float]:
        """What a set of so many sites must cost to lead."""
        by_size: dict[int, float] = {}
        for sites, priced in self._tried().items():
            by_size[_size(sites)] = min(by_size.get(_size(sites), inf), priced.objective)
        return lambda size: min(best.objective + self._near, by_size.get(size, inf))

    def _neighbours(self, to_beat: Callable[[int], float]) -> Iterator[tuple[Sites, _Estimate]]:
        tried = self._tried()
        leaders = {sites for sites, priced in tried.items() if priced.objective <= to_beat(_size(sites))}
        for sites in (sites for sites in tried if sites not in self._learnt):
            self._learn(tried[sites], leads=sites in leaders)
        growing = {sites for sites in leaders if self._may_grow(sites, tried)}
        for sites, estimate in self._estimates.items():
            is_near = (
                estimate.is_near_a_leader or len(estimate.grown_from) > 1 or estimate.grown_from & growing
            )
            candidate = Candidate(self._timetable, sites)
            if (
                is_near
                and not self._pricer.is_known(candidate, to_beat(_size(sites)))
                and self._scope.allows(candidate)
            ):
                yield sites, estimate

    def _may_grow(self, sites: Sites, tried: dict[Sites, Priced]) -> bool:
        """Where one solve takes all the spare work, only the most hopeful further site is tried."""
        is_dear = self._pricer.work_of(_size(sites) + 1) > settings.SPARE_WORK and not self._pricer.must_prove
        return not is_dear or not any(sites < other for other in tried)

    def _learn(self, priced: Priced, *, leads: bool) -> None:
        self._learnt.add(priced.candidate.sites)
        for sites, cost, rank in (*self._moves(priced), *self._other_years(priced, leads)):
            self._offer(sites, cost, rank).is_near_a_leader |= leads
        for sites, cost, rank in self._additions(priced) if self._adds_sites else ():
            estimate = self._offer(sites, cost, rank)
            estimate.grown_from.add(priced.candidate.sites)
            if leads and cost == -inf:  # The best plan wants more storage than its sites can take.
                estimate.cost = cost

    def _offer(self, sites: Sites, cost: float, rank: float) -> _Estimate:
        """Each estimate is meant as a lower bound; keep the largest."""
        estimate = self._estimates.setdefault(sites, _Estimate(cost, rank))
        if cost > estimate.cost:
            estimate.cost, estimate.rank = cost, rank
        return estimate

    def _largest(self, priced: Priced) -> dict[str, tuple[float, float]]:
        """The kVA and kWh at each new site that the search may change."""
        found: dict[str, tuple[float, float]] = {}
        for at, sizes in priced.sizing.sizes(priced.shared).items():
            if at.bus in self._terms:
                found[at.bus] = max(found.get(at.bus, sizes), sizes)
        return found

    def _additions(self, priced: Priced) -> Iterator[_Move]:
        margins, sites, nodes = priced.margins, priced.candidate.sites, self._problem.nodes
        first = [node for node in self._scope.open_nodes if nodes[node].parent not in self._scope.open_nodes]
        latest = min(node.on_site for node in nodes)
        # Prices say what a better place is worth, but not what more storage, or another kind, is.
        with_room = [
            bus for bus, sizes in self._largest(priced).items() if not _is_at_cap(self._terms[bus], *sizes)
        ]
        for bus in sorted(self._terms.keys() - {one.bus for one in sites}):
            terms, index, wider = (
                self._terms[bus],
                self._place[bus],
                sites | {Opening(bus, node) for node in first},
            )
            if margins is None:
                yield wider, -inf, priced.estimate
                continue
            alike = [
                margins.batteries.index((other, True))
                for other in with_room
                if _is_alike(terms, self._terms[other]) and not _is_cheaper(terms, self._terms[other])
            ]
            gain = float(margins.addition_gain[alike or slice(None), index].min())
            cost = priced.estimate + latest * terms.cost_per_site - gain
            rank = cost if sites else float(margins.move_cost[0, index]) - settings.RESCHEDULING_SHARE * gain
            yield wider, cost if alike else -inf, rank

    def _moves(self, priced: Priced) -> Iterator[_Move]:
        """To a free bus; or to one that is taken, which closes the site."""
        margins, sites, nodes, base = (
            priced.margins,
            priced.candidate.sites,
            self._problem.nodes,
            priced.estimate,
        )
        largest = self._largest(priced)
        for bus, (kva, kwh) in largest.items():
            old, own = self._terms[bus], sorted(one for one in sites if one.bus == bus)
            rest = sites.difference(own)
            if margins is None:
                yield rest, -inf, base
                continue
            on_site = sum(nodes[one.node].on_site for one in own)
            on_battery = sum(nodes[one.node].on_battery for one in own)
            is_capped, is_forced = _is_at_cap(old, kva, kwh), _is_at_floor(old, kva, kwh)
            change = margins.move_cost[row := margins.batteries.index((bus, True))]
            allowance = settings.RESCHEDULING_SHARE * margins.move_turnover[row] + np.maximum(-change, 0.0)
            bought = on_battery * (old.cost_per_kva * kva + old.cost_per_kwh * kwh)
            # Closing a site saves its price, and at most all that its battery cost.
            closed = base - on_site * old.cost_per_site - (bought if is_forced else 0.0)
            others = [
                self._place[other] for other in largest if other != bus and _is_alike(old, self._terms[other])
            ]
            merged = max(min((change[other] - allowance[other] for other in others), default=0.0), 0.0)
            # The others need not take over all of its schedule.
            yield rest, closed + 0.5 * merged, closed + merged
            for other, new in self._terms.items():
                if other in largest:
                    continue
                index = self._place[other]
                dearer = on_battery * (new.cost_per_kva * kva + new.cost_per_kwh * kwh) - bought
                rank = base + change[index] + dearer + on_site * (new.cost_per_site - old.cost_per_site)
                is_freer = (is_capped and _has_higher_cap(new, old)) or (
                    is_forced and _has_lower_floor(new, old)
                )
                cost = (
                    rank - allowance[index] - 0.5 * abs(dearer)
                    if _is_alike(new, old) and not is_freer
                    else -inf
                )
                yield rest | {Opening(other, one.node) for one in own}, cost, rank

    def _other_years(self, priced: Priced, leads: bool) -> Iterator[_Move]:
        problem, sites = self._problem, priced.candidate.sites
        for one in sorted(one for one in sites if one.bus in self._terms):
            terms, node, later = self._terms[one.bus], problem.nodes[one.node], problem.children(one.node)
            if later or node.future:
                saved = terms.cost_per_site * (
                    node.on_site - sum(problem.nodes[child].on_site for child in later)
                )
                saved += (least_price(terms) - terms.cost_per_site) * problem.holding_factor(one.node)
                delayed = sites - {one} | {Opening(one.bus, child) for child in later}
                yield delayed, priced.estimate - saved, priced.estimate - saved
            if one.node and leads:
                covered = {Opening(one.bus, other) for other in problem.subtree(node.parent)}
                yield sites - covered | {Opening(one.bus, node.parent)}, -inf, priced.estimate


def _size(sites: Sites) -> int:
    return len({one.bus for one in sites})


def _is_alike(one: Site, other: Site) -> bool:
    keys = ("min_hours", "min_soe", "max_soe", "initial_soe", "round_trip_efficiency", "wear_per_mwh")
    return all(getattr(one, key) == getattr(other, key) for key in (*keys, "unit_kva", "unit_kwh"))


def _is_cheaper(one: Site, other: Site) -> bool:
    return one.cost_per_kva < other.cost_per_kva or one.cost_per_kwh < other.cost_per_kwh


def _is_at_cap(terms: Site, kva: float, kwh: float) -> bool:
    return any(
        size > (1 - settings.AT_A_BOUND) * most
        for size, most in zip((kva, kwh), most_sizes(terms), strict=True)
    )


def _is_at_floor(terms: Site, kva: float, kwh: float) -> bool:
    return any(
        least > (1 - settings.AT_A_BOUND) * size
        for size, least in zip((kva, kwh), least_sizes(terms), strict=True)
    )


def _has_higher_cap(one: Site, other: Site) -> bool:
    return one.max_power_kva > other.max_power_kva or one.max_energy_kwh > other.max_energy_kwh


def _has_lower_floor(one: Site, other: Site) -> bool:
    return one.min_power_kva < other.min_power_kva or one.min_energy_kwh < other.min_energy_kwh
