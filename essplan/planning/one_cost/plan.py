"""A solved candidate in the user's terms, with its true cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from essplan.model.figures import Figures
from essplan.model.flexibility import Contract
from essplan.model.result import Alternative, BuiltOption, Job
from essplan.model.storage import Battery
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import Account, accounts_of, contracted_kw, whole_horizon
from essplan.planning.one_cost.operation import Operation, Solution
from essplan.planning.one_cost.sizing import Sizing
from essplan.problem.case import Case


@dataclass(frozen=True, eq=False)
class Plan:
    sizing: Sizing
    solution: Solution
    storage: tuple[Battery, ...]  # each purchase, with its year and its future

    @classmethod
    def of(cls, sizing: Sizing, solution: Solution) -> "Plan":
        return cls(sizing, solution, sizing.purchases(solution.shared))

    @classmethod
    def idle(cls, sizing: Sizing) -> "Plan":
        """For a run that was stopped before any solve had ended. It keeps no limit that the grid breaks."""
        operations = tuple(Operation.idle(fleet.case, len(fleet.batteries)) for fleet in sizing.fleets)
        return cls.of(
            sizing, Solution(shared=sizing.start, operations=operations, objective=np.inf, bound=-np.inf)
        )

    @property
    def cases(self) -> Sequence[Case]:
        """On the grids as built."""
        return self.sizing.cases

    @cached_property
    def accounts(self) -> tuple[Account, ...]:
        return accounts_of(self.sizing, self.solution, self.sizing.problem.feeders.workers)

    @cached_property
    def figures(self) -> Figures:
        investment = self.sizing.option_cost + self.sizing.problem.storage_cost(self.storage)
        return whole_horizon(self.cases, self.accounts, investment)

    @cached_property
    def reinforcements(self) -> tuple[BuiltOption, ...]:
        by_node = self.sizing.problem.purchases(self.sizing.timetable)
        return tuple(sorted((one for built, _ in by_node for one in built), key=lambda one: one.year))

    @cached_property
    def jobs(self) -> tuple[Job, ...]:
        by_node = self.sizing.problem.purchases(self.sizing.timetable)
        return tuple(sorted((one for _, jobs in by_node for one in jobs), key=lambda one: one.year))

    @cached_property
    def flexibility(self) -> tuple[Contract, ...]:
        problem = self.sizing.problem
        places = {
            problem.study.grid.network.node_of[offer.bus]: offer.bus for offer in problem.study.flexibility
        }
        return tuple(
            Contract(
                places.get(place, problem.study.grid.network.bus[place]),
                float(kw[place]),
                node.year,
                node.future,
            )
            for index, node in enumerate(problem.nodes)
            for kw in [contracted_kw(self.sizing, self.solution, index)]
            for place in np.flatnonzero(kw).tolist()
        )

    @property
    def error_over_cap(self) -> float | None:
        """The most dispatch error in any year, in MWh, if it passes the study's cap."""
        cap = self.sizing.problem.study.economics.max_dispatch_error_mwh_per_year
        error = max(account.figures.dispatch_error_mwh_per_year for account in self.accounts)
        slack = 2e-5 * max(case.usual_kw for case in self.cases)
        return error if cap is not None and error > (1 + 3 * settings.CAP_TOLERANCE) * cap + slack else None

    def as_alternative(self) -> Alternative:
        return Alternative(
            storage=self.storage,
            reinforcements=self.reinforcements,
            total_cost=self.figures.total_cost,
            figures=self.figures,
            flexibility=self.flexibility,
            jobs=self.jobs,
            unmet=() if self.error_over_cap is None else ("the cap on the dispatch error",),
        )
