"""One mixed-integer programme that chooses options, sites and years together, on a few snapshots.

It is exact in what is paid for options, and linear in what they do. Relief and storage are coarse in it. So
it only proposes: its error at the plan that it is made around goes into its estimate of the proposal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.grid.options import ConductorChange, Option
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.candidate import Candidate, Scope
from essplan.planning.one_cost.pricing import Priced, Pricer
from essplan.planning.one_cost.search.limit_model import LimitModel
from essplan.planning.one_cost.search.option_model import OptionModel
from essplan.planning.one_cost.search.snapshots import CriticalSnapshots
from essplan.planning.one_cost.search.storage_model import Earnings, StorageModel
from essplan.powerflow.slopes import CURRENT
from essplan.solvers.mixed import MixedOptimum, MixedProgramme


@dataclass(frozen=True)
class Proposal:
    candidate: Candidate
    estimate: float
    lowest: float  # of the estimates of all candidates that have not been solved
    keeps_limits: bool


class Master:
    def __init__(
        self, pricer: Pricer, scope: Scope, critical: Sequence[CriticalSnapshots], at: Priced
    ) -> None:
        self._pricer, self._scope, self._at, self._critical = pricer, scope, at, critical
        self._problem = problem = pricer.problem
        self._programme = programme = MixedProgramme()
        standing = problem.standing(at.sizing.timetable)
        self._cases = []
        for case, own in zip(at.sizing.cases, critical, strict=True):
            own.learn(case)
            self._cases.append(LimitModel(problem.feeders, case, own, standing[case.decision]))
        self.weighed = self._options_that_can_matter()
        self._options = OptionModel(programme, problem, self.weighed)

        first_coarse = len(programme.cost)
        self.useful_kva = self._sites()
        self._storage = StorageModel(programme, problem, self.useful_kva)
        contracts = [self._add_contracts(node) for node in range(len(problem.nodes))]
        self._other_cost = self._cost_beside_the_grid()
        self._constant, self._breaches = self._other_cost, dict[int, float]()
        for model in self._cases:
            pricer.checkpoint()
            loss_cost, breaches = model.add_to(
                programme, self._options, self._storage, contracts[model.case.decision]
            )
            self._constant += loss_cost
            self._breaches |= dict.fromkeys(
                breaches, settings.MASTER_BREACH_RATIO * model.case.weight * model.case.dearest_relief
            )
        self._coarse = slice(first_coarse, len(programme.cost))
        self._earned = self._storage.add_earnings(self._earnings())
        self._add_budget()
        self._choices = dict[object, int]([*self._options.built.items(), *self._storage.opened.items()])

    def propose(self, best: Priced) -> Proposal | None:
        """The best candidate that has not been solved, or else `best`. None if there is no such."""
        self._hold(self._at.candidate, everywhere=True)
        own = self._solve(0.0, relaxed=True)
        self._hold(self._scope.held, everywhere=False)
        for candidate in (*self._pricer.priced, *self._pricer.impossible):
            if candidate != best.candidate and not self._is_open(candidate, best):
                self._exclude(candidate)
        if own is None or (relaxed := self._solve(0.0, relaxed=True)) is None:
            return None
        scale = min(
            best.scale, abs(relaxed.objective + self._constant - self._other_cost) + abs(self._other_cost)
        )
        # A grid far from the one that the programme is made around will be judged again.
        is_far = own.objective - relaxed.objective > scale
        gap = scale * max(settings.MASTER_SHARE * self._pricer.gap, settings.ROUGH_SHARE * is_far)
        if (found := self._solve(gap, start=own.x if self._at is best else None)) is None:
            return None
        coarse, coarse_here = self._coarse_cost(found), self._coarse_cost(own)
        change = coarse - coarse_here - float((found.x - own.x)[self._earned].sum())
        keeps_limits = not (found.x[list(self._breaches)] > 1e-6).any()
        error = self._at.objective - own.objective - self._constant
        # A plan that fails outright, as when a battery cannot recharge, says nothing of the next one's cost.
        if keeps_limits and (self._at.breach or error > best.scale):
            error = 0.0
        estimate = (
            found.objective
            + self._constant
            + error * (coarse / coarse_here if 0 <= coarse < coarse_here else 1)
        )
        estimate -= settings.MASTER_ALLOWANCE * min(abs(change), coarse)
        candidate = Candidate(
            frozenset(key for key, variable in self._options.built.items() if found.x[variable] > 0.5),
            frozenset(key for key, variable in self._storage.opened.items() if found.x[variable] > 0.5),
        )
        return Proposal(candidate, estimate, estimate - (found.objective - found.bound), keeps_limits)

    def _is_open(self, candidate: Candidate, best: Priced) -> bool:
        return not self._pricer.is_known(candidate, best.objective)

    def _solve(
        self, gap: float, *, relaxed: bool = False, start: Floats | None = None
    ) -> MixedOptimum | None:
        """Limits are broken only if nothing keeps them."""
        programme, pricer = self._programme, self._pricer
        for most in (0.0, inf):
            for variable, price in self._breaches.items():
                programme.cost[variable], programme.high[variable] = price if most else 0.0, most
            found = programme.solve(
                pricer.options.linear_solver, gap, pricer.is_stopped, relaxed=relaxed, start=start
            )
            if found is not None:
                return found
            gap = max(gap, settings.MASTER_SHARE * pricer.gap * self._at.scale) if gap else 0.0
        return None

    def _coarse_cost(self, found: MixedOptimum) -> float:
        prices = np.array(self._programme.cost)
        prices[list(self._breaches)] = list(self._breaches.values())
        return float((prices[self._coarse] * found.x[self._coarse]).sum())

    def _hold(self, candidate: Candidate, *, everywhere: bool) -> None:
        """Fixes the choices to the candidate's: in all nodes, or in those that are not open."""
        chosen, programme = {*candidate.timetable, *candidate.sites}, self._programme
        nodes = [node for _, node in self._options.built] + [at.node for at in self._storage.opened]
        for node, (key, variable) in zip(nodes, self._choices.items(), strict=True):
            is_free = not everywhere and node in self._scope.open_nodes
            programme.low[variable], programme.high[variable] = (0, 1) if is_free else (key in chosen,) * 2

    def _exclude(self, candidate: Candidate) -> None:
        chosen = {*candidate.timetable, *candidate.sites}
        if self._choices and chosen <= self._choices.keys():
            signs = [-1 if key in chosen else 1 for key in self._choices]
            self._programme.at_least(1 - len(chosen), (list(self._choices.values()), signs))

    def _options_that_can_matter(self) -> list[Option]:
        """A conductor must lead to a watched limit, or be cheaper than its branch's losses."""
        problem, is_useful = self._problem, np.zeros(len(self._problem.cases[0].network.parent), dtype=bool)
        for model, critical in zip(self._cases, self._critical, strict=True):
            nodes = np.arange(len(is_useful))
            for limit in model.limits:
                is_useful |= (
                    (nodes == limit.node)
                    if limit.kind == CURRENT
                    else (nodes <= limit.node) & (limit.node < critical.subtree_end)
                )
        losses = sum(model.probe.branch_loss_costs() for model in self._cases) if self._scope.options else 0.0
        cheapest = min(node.on_option for node in problem.nodes)
        per_job = problem.study.reinforcement.cost_per_job if problem.study.reinforcement else 0.0
        built = {option for option, _ in self._at.sizing.timetable}

        def can_matter(option: Option) -> bool:
            nodes = [change.node for change in option.changes if isinstance(change, ConductorChange)]
            if option.sections and option.cost + option.trench_cost < per_job:  # It may join two jobs.
                return True
            is_plain = len(nodes) == len(option.changes) and option.kind != "transformer"
            return bool(
                not is_plain
                or is_useful[nodes].any()
                or np.asarray(losses)[nodes].sum() > cheapest * option.cost
            )

        return [
            o
            for o in problem.options
            if o.index in built or (o.index in self._scope.options and can_matter(o))
        ]

    def _sites(self) -> dict[str, float]:
        """Each with the kVA that can be of use there."""
        buses, found = self._scope.candidates, dict[str, float]()
        nodes = self._problem.study.grid.network.nodes(buses)
        for model in self._cases:
            for place, kva in model.sites(nodes):
                found[buses[place]] = max(found.get(buses[place], 0.0), kva)
        for priced in self._with_storage():
            sizes = priced.sizing.sizes(priced.shared)
            for at, (kva, kwh) in sizes.items():
                found[at.bus] = max(found.get(at.bus, 0.0), settings.COVER_RATIO * max(kva, kwh / 24))
        return dict(sorted(found.items()))

    def _with_storage(self) -> list[Priced]:
        """The plan that the programme is made around, and the best one, if they have batteries."""
        solved = [
            p
            for c, p in self._pricer.priced.items()
            if c.sites and p.objective < inf and self._scope.allows(c)
        ]
        best = [min(solved, key=lambda priced: priced.rank)] if solved else []
        return list(dict.fromkeys([*best, *([self._at] if self._at.sizing.openings else [])]))

    def _cost_beside_the_grid(self) -> float:
        """Of the schedule, energy and the peak, with no new battery. Options hardly change it."""
        solved = [
            p
            for c, p in self._pricer.priced.items()
            if p.objective < inf and c.sites == self._scope.held.sites
        ]
        return _market_cost(min(solved, key=lambda priced: priced.relief_cost))

    def _earnings(self) -> list[Earnings]:
        found = []
        for priced in self._with_storage():
            price = np.zeros(len(self._problem.nodes))
            for at, (kva, kwh) in priced.sizing.sizes(priced.shared).items():
                terms = self._problem.study.storage.at(at.bus)
                price[at.node] += terms.cost_per_kva * kva + terms.cost_per_kwh * kwh
            marginal = priced.margins.earnings if priced.margins else np.zeros_like(price)
            found.append(Earnings(price, self._other_cost - _market_cost(priced), marginal))
        return found

    def _add_contracts(self, node: int) -> dict[int, int]:
        sizing, found = self._at.sizing, {}
        for contract in sizing.contracts[node]:
            size = found[contract.offer.node] = self._programme.variable(
                sizing.cost[contract.size], sizing.highest[contract.size]
            )
            self._programme.low[size] = sizing.start[contract.size] * sizing.is_fixed[contract.size]
        return found

    def _add_budget(self) -> None:
        problem = self._problem
        for leaf in problem.leaves if problem.budget < inf else ():
            paid = self._storage.paid_by(leaf)
            for node in problem.path(leaf):
                paid = paid | self._options.paid[node]
            if paid:
                self._programme.at_least(-problem.budget, (list(paid), [-price for price in paid.values()]))


def _market_cost(priced: Priced) -> float:
    sizing = priced.sizing
    grid = sizing.option_cost + priced.relief_cost + sum(case.loss_cost for case in sizing.cases)
    return priced.objective - grid - sizing.storage_cost(priced.shared)
