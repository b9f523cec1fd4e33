"""The one-cost model's steps."""

from collections.abc import Sequence
from time import monotonic

from essplan.model.arrays import Ints
from essplan.model.errors import InfeasibleError
from essplan.model.progress import Progress
from essplan.model.result import Alternative, Result
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study, study_options
from essplan.planning.one_cost.decision import Decision, with_options
from essplan.planning.one_cost.description import findings
from essplan.planning.one_cost.full_set import limit_breakers
from essplan.planning.one_cost.reinforcement.catalogue import Catalogue
from essplan.planning.one_cost.reinforcement.search import OptionSearch
from essplan.planning.one_cost.search import evaluate_storage, plan_storage
from essplan.planning.one_cost.stage import Stage
from essplan.planning.one_cost.storage_plan import StoragePlan
from essplan.planning.protocol import StageDays, Task

_POWER_FLOWS_TO_FINISH = 24  # Describing and saving an answer takes about as long as so many.


class OneCostModel:
    def __init__(self, task: Task) -> None:
        self._task, self._options, self._watch = task, task.options, task.watch
        self._start = task.start.block2 if task.start else ()

    def solve(self, stages: Sequence[StageDays]) -> Decision:
        with self._watch.timing("block2"):
            self._watch.report_progress(Progress("block2"))
            began = monotonic()
            today = [self._stage(days) for days in stages]
            self._watch.keep_back(_POWER_FLOWS_TO_FINISH * (monotonic() - began))
            if self._task.batteries is not None:
                return self._evaluate(today, self._task.batteries)
            decision = self._plan(today)
        self._start = decision.plan.purchases
        return decision

    def limit_breakers(self, solution: Decision, stage: int, full: Scenarios) -> Ints:
        return limit_breakers(solution.plan, stage, full, self._options, self._watch)

    def assess(self, solution: Decision) -> Result:
        with self._watch.timing("block2"):
            is_idle = not (solution.plan.purchases or solution.reinforcements or solution.stop)
            nothing = solution.plan if is_idle else solution.idle or self._without_storage(solution.today)
            rival = self._rival(solution, nothing)
        found = findings(self._task.study, solution, nothing, rival, is_planned=self._task.batteries is None)
        return self._task.result(**found)

    def as_built(self, solution: Decision) -> list[Study]:
        return [stage.study for stage in solution.plan.stages]

    def _stage(self, days: StageDays) -> Stage:
        start, end, workers = days.years.start, days.years.end, self._options.threads
        return Stage(days.study, days.scenarios, start_year=start, end_year=end, workers=workers)

    def _catalogue(self, today: Sequence[Stage]) -> Catalogue:
        study = self._task.study
        life_years = study.reinforcement.life_years if study.reinforcement else None
        return Catalogue(today, study_options(study), life_years)

    def _plan(self, today: Sequence[Stage]) -> Decision:
        if study_options(self._task.study):
            return OptionSearch(self._catalogue(today), self._options, self._watch, self._start).run()
        plan = plan_storage(today, self._options, self._watch, start=self._start)
        return Decision(today=today, plan=plan)

    def _evaluate(self, today: Sequence[Stage], batteries: tuple[Battery, ...]) -> Decision:
        catalogue = self._catalogue(today)
        timetable = catalogue.timetable_of(self._task.reinforcements)
        plan = evaluate_storage(catalogue.stages(timetable), batteries, self._options, self._watch)
        plan = with_options(plan, catalogue.present_cost(timetable))
        return Decision(today=today, plan=plan, reinforcements=catalogue.built(timetable))

    def _without_storage(self, stages: Sequence[Stage]) -> StoragePlan | None:
        try:
            plan = evaluate_storage(stages, (), self._options, self._watch, capped=False)
        except InfeasibleError:
            return None
        return None if plan.stop else plan

    def _rival(self, decision: Decision, nothing: StoragePlan | None) -> Alternative | None:
        """What the operator would do without the storage. An evaluation keeps its options."""
        if decision.alternatives:
            return decision.alternatives.wires_only
        if not decision.plan.purchases:
            return None
        built, catalogue = decision.reinforcements, self._catalogue(decision.today)
        if (plan := self._without_storage(decision.plan.stages) if built else nothing) is None:
            return None
        price = catalogue.present_cost(catalogue.timetable_of(built))
        return Alternative(storage=(), reinforcements=built, total_cost=plan.figures.total_cost + price)
