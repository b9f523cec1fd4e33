"""A lower bound on every candidate, by solving or bounding each.

More sites never make operation dearer. So on each timetable's grids, a solve with all sites open for free,
and with no least size, bounds every set of sites: add that set's site costs.
"""

from collections.abc import Iterator
from itertools import islice
from math import inf

from essplan.model.errors import InputError
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Candidate, Opening, Scope, Sites
from essplan.planning.one_cost.pricing import Priced, Pricer
from essplan.planning.one_cost.sizing import Sizing
from essplan.problem.decisions import Timetable
from essplan.problem.feeders import NoPowerFlow


class Proof:
    def __init__(self, pricer: Pricer, scope: Scope) -> None:
        self._pricer, self._scope, self._problem = pricer, scope, pricer.problem
        held = {one.bus for one in scope.held.sites}
        self._openings = [
            Opening(bus, n) for bus in scope.candidates if bus not in held for n in scope.open_nodes
        ]
        self._bounds: dict[Candidate, float] | None = None
        self._beyond = inf  # bounds the sets whose site costs alone rule them out
        buses = len({one.bus for one in self._openings})
        self._work = pricer.work_of(len(held)) + (pricer.work_of(buses + len(held)) if buses else 0.0)
        most = settings.MOST_TIMETABLES if pricer.must_prove else int(settings.SPARE_WORK / self._work)
        most *= not (pricer.samples_easy_days and (self._openings or pricer.problem.study.storage.existing))
        found = list(islice(self._timetables(), most + 1))
        if len(found) > most and pricer.options.prove:
            raise InputError(
                f"prove (--prove) solves every choice of options and years, and the study's "
                f"{len(scope.options)} reinforcement options give more than {most:,}. "
                "List only those in doubt in reinforcement.options, or plan without prove."
            )
        self._all = sorted(found, key=self._problem.option_cost) if len(found) <= most else None

    @property
    def is_affordable(self) -> bool:
        return self._all is not None

    def lower_bound(self) -> float:
        if self._bounds is None:
            return -inf
        # A plan's own bound counts even if its set was not listed, since its slopes are the more exact.
        own = (p.bound for c, p in self._pricer.priced.items() if p.has_own_bound and self._scope.allows(c))
        return min(self._beyond, *map(self._bound_of, self._bounds), *own)

    def lowest_untried(self) -> float:
        """The bound on the candidates that have not been solved."""
        if self._bounds is None:
            return -inf
        return min(
            [self._beyond, *(bound for one, bound in self._bounds.items() if one not in self._pricer.priced)]
        )

    def next_candidate(self, target: float, cutoff: float) -> Candidate | None:
        """One that must be solved. None once there is none, or the proof cannot be afforded."""
        if self._bounds is None and not self._list_candidates(target):
            return None
        hopeful = self._hopeful(target, cutoff)
        # A larger set comes first, as it may rule out those within it.
        largest = [one for one in hopeful if len(one.sites) == len(hopeful[0].sites)]
        work = sum(self._pricer.work_of(len(one.sites)) for one in largest)
        return hopeful[0] if hopeful and self._pricer.can_spare(work) else None

    def _hopeful(self, target: float, cutoff: float) -> list[Candidate]:
        assert self._bounds is not None
        found = [
            c for c, bound in self._bounds.items() if bound < target and not self._pricer.is_known(c, cutoff)
        ]
        return sorted(found, key=lambda one: (-len(one.sites), self._bounds and self._bounds[one], one.order))

    def is_complete(self, target: float, cutoff: float) -> bool:
        return self._bounds is not None and not self._hopeful(target, cutoff)

    def learn(self, priced: Priced) -> None:
        """Its bound holds for the sets within it, unless they have more to spend or less to buy."""
        study, solved = self._problem.study, priced.candidate
        terms = [study.storage.at(one.bus) for one in solved.sites]
        if study.economics.budget is not None or any(
            t.min_power_kva or t.min_energy_kwh or t.unit_kva for t in terms
        ):
            return
        covered = {Opening(one.bus, node) for one in solved.sites for node in self._problem.subtree(one.node)}
        operating = priced.bound - self._site_cost(solved.sites)
        for one, known in (self._bounds or {}).items():
            if one.timetable == solved.timetable and one.sites <= covered and self._bounds:
                self._bounds[one] = max(known, operating + self._site_cost(one.sites))

    def _bound_of(self, candidate: Candidate) -> float:
        assert self._bounds is not None
        priced = self._pricer.priced.get(candidate)
        if priced and priced.has_own_bound:
            return priced.bound
        return max(self._bounds[candidate], priced.bound if priced else -inf)

    def _site_cost(self, sites: Sites) -> float:
        nodes, storage = self._problem.nodes, self._problem.study.storage
        return sum(nodes[one.node].on_site * storage.at(one.bus).cost_per_site for one in sorted(sites))

    def _timetables(self) -> Iterator[Timetable]:
        options, found = self._problem.options, [self._scope.held.timetable]
        yield found[0]
        for node in self._scope.open_nodes:
            for option in sorted(self._scope.options):
                slots = set(options[option].slots)
                for timetable in found.copy():
                    wider = timetable | {(option, node)}
                    standing = self._problem.standing(timetable)[node]
                    stands = all(slot in standing and standing[slot].option == option for slot in slots)
                    clashes = any(
                        at == node and not slots.isdisjoint(options[other].slots) for other, at in timetable
                    )
                    if not (stands or clashes) and self._scope.allows(
                        Candidate(wider, self._scope.held.sites)
                    ):
                        found.append(wider)
                        yield wider

    def _list_candidates(self, target: float) -> bool:
        found: dict[Candidate, float] = {}
        for timetable in self._all or ():
            try:
                self._list_sets(timetable, target, found)
            except NoPowerFlow:
                continue
            if len(found) > settings.MOST_SETS and not self._pricer.must_prove:
                return False
        self._bounds = found or None
        for priced in self._pricer.priced.values():
            self.learn(priced)
        return bool(found)

    def _list_sets(self, timetable: Timetable, target: float, found: dict[Candidate, float]) -> None:
        pricer, held, paths = self._pricer, self._scope.held.sites, self._problem.path
        bare = Candidate(timetable, held)
        if (priced := pricer.price(bare, target)) is None:
            return
        found[bare] = priced.bound
        if not self._openings:
            return
        first = [
            one
            for one in self._openings
            if self._problem.nodes[one.node].parent not in self._scope.open_nodes
        ]
        everywhere = Sizing(
            self._problem, timetable, sorted(held), optional=first, over_cap_ratio=pricer.over_cap_ratio
        )
        operating = pricer.solve(
            everywhere, target - min(self._site_cost(frozenset([one])) for one in self._openings)
        ).bound
        frontier: list[tuple[Sites, int]] = [(frozenset(), 0)]
        for sites, start in frontier:
            for index, new in enumerate(self._openings[start:], start):
                if any(one.bus == new.bus and one.node in paths(new.node) for one in sites):
                    continue
                wider = sites | {new}
                if (bound := operating + self._site_cost(wider)) >= target:
                    self._beyond = min(self._beyond, bound)
                elif self._scope.allows(candidate := Candidate(timetable, held | wider)):
                    found[candidate] = bound
                    frontier.append((wider, index + 1))
            if len(found) > settings.MOST_SETS and not pricer.must_prove:
                return
