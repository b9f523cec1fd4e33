"""The master programme's options: what is built in each decision node, what stands, and what is paid."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from essplan.model.grid.options import Option, Slot
from essplan.model.offers.purchases import price
from essplan.model.offers.standing import Placed, Standing, after
from essplan.problem.decisions import Problem
from essplan.solvers.mixed import MixedProgramme


class OptionModel:
    def __init__(self, programme: MixedProgramme, problem: Problem, options: Iterable[Option]) -> None:
        self._programme, self._problem, self._options = programme, problem, list(options)
        self.slots: dict[Slot, list[Placed]] = defaultdict(list)
        for option in self._options:
            for change in option.changes:
                self.slots[change.slot].append(Placed(option.index, change))
        self.built: dict[tuple[int, int], int] = {}  # by option and node
        self.stands: list[dict[tuple[int, Slot], int]] = []  # [node], by option and slot
        self.paid: list[dict[int, float]] = [{} for _ in problem.nodes]  # [node]: each variable's price
        for node in range(len(problem.nodes)):
            self._add_node(node)
            self._add_jobs(node)

    def is_held(self, node: int) -> bool:
        """Whether what stands there is given."""
        return not node and self._problem.first_step is not None

    def _priced(self, node: int, amount: float, *, whole: bool = False) -> int:
        variable = int(
            self._programme.variables(self._problem.nodes[node].on_option * amount, 1, whole=whole)
        )
        self.paid[node][variable] = amount
        return variable

    def _add_node(self, node: int) -> None:
        programme, study, parent = self._programme, self._problem.study, self._problem.nodes[node].parent
        for option in self._options:
            self.built[option.index, node] = self._priced(node, price(study, Standing(), option), whole=True)
        self.stands.append({})
        for slot, rivals in self.slots.items():
            built = [self.built[one.option, node] for one in rivals]
            stands = programme.variables(np.zeros(len(rivals)), 1, whole=True).tolist() if node else built
            self.stands[node] |= {(one.option, slot): x for one, x in zip(rivals, stands, strict=True)}
            programme.at_least(-1, (stands, -1))
            if not node:
                continue
            before = [self.stands[parent][one.option, slot] for one in rivals]
            programme.at_least(0, (stands, 1), (before, -1))
            credits = self._add_credits(node, [self._problem.options[one.option] for one in rivals])
            for place, (now, new, old) in enumerate(zip(stands, built, before, strict=True)):
                programme.at_least(0, ([now, new], [1, -1]))
                programme.at_least(0, ([old, new, now], [1, 1, -1]), (credits[place], -1))
                programme.at_least(-1, ([old, new], -1))

    def _add_credits(self, node: int, rivals: list[Option]) -> list[list[int]]:
        """For each rival, the variables by which a later one is built on top of it, and so costs less."""
        study, found = self._problem.study, [list[int]() for _ in rivals]
        for new in (option for option in rivals if option.family):
            own = []
            for place, old in enumerate(rivals):
                if saved := price(study, Standing(), new) - price(study, after(Standing(), [old]), new):
                    own.append(self._priced(node, -saved))
                    found[place].append(own[-1])
            if own:
                self._programme.at_least(0, (self.built[new.index, node], 1), (own, -1))
        return found

    def _add_jobs(self, node: int) -> None:
        """A run of sections has one bus whose own branch is not laid, and the job is paid there."""
        offer = self._problem.study.reinforcement
        if offer is None or not offer.cost_per_job:
            return
        laid, starts, parent = defaultdict(set), {}, self._problem.study.grid.network.parent
        for option in self._options:
            for section in option.sections:
                laid[section].add(self.built[option.index, node])
        for section, own in list(laid.items()):
            if (top := int(parent[section])) not in starts:
                starts[top] = self._priced(node, offer.cost_per_job)
            self._programme.at_least(
                0, (starts[top], 1), (sorted(laid[top] - own), 1), (sorted(own - laid[top]), -1)
            )
