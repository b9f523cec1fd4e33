"""The two-block model's steps."""

from collections.abc import Sequence
from dataclasses import replace
from time import monotonic

from essplan.benders.master import Master
from essplan.execution.watch import Stop
from essplan.model.arrays import Floats, Ints
from essplan.model.errors import InputError
from essplan.model.progress import Progress
from essplan.model.result import Block2, Exactness, Result
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.planning.protocol import Task
from essplan.planning.two_block.appraisal import appraise, break_even, size_curve
from essplan.planning.two_block.block1 import Allocation, allocate, allocation_at
from essplan.planning.two_block.block2 import Search, search_sites
from essplan.planning.two_block.case import Case
from essplan.planning.two_block.description import describe
from essplan.planning.two_block.figures import (
    AcEvaluation,
    evaluate_idle,
    evaluate_operation,
    evaluate_without_storage,
    exactness,
)
from essplan.planning.two_block.full_set import limit_breakers
from essplan.planning.two_block.infeasibility import check_voltage_bands
from essplan.planning.two_block.solution import TwoBlockSolution
from essplan.planning.two_block.trials import SubproblemEvaluator, Trial
from essplan.planning.two_block.warm_start import starting_sizes
from essplan.powerflow.screening import LIMIT_TOLERANCE, breaks_a_limit
from essplan.problem.days import StageDays

PROMISED_GAP = 1e-4
_POWER_FLOWS_TO_FINISH = 12  # The figures, the check of exactness and the saved tables take about this long.
_AC_FLOW_ITSELF = Exactness(max_voltage_error_pu=0.0, max_power_error_kw=0.0)


class TwoBlockModel:
    def __init__(self, task: Task) -> None:
        self._task, self._options, self._watch = task, task.options, task.watch
        if task.options.gap is not None and task.options.gap < PROMISED_GAP:
            raise InputError(
                f"gap is {task.options.gap:g}, but the two-block model closes its gap only to "
                f"{PROMISED_GAP:g}. Give that or more."
            )
        if task.options.prove:
            raise InputError(
                "prove (--prove) needs the one-cost model: the two-block search allows for the losses of "
                'untried sites by a heuristic margin. Set model = "one_cost", or leave prove out.'
            )

    def solve(self, stages: Sequence[StageDays]) -> TwoBlockSolution:
        study, batteries, watch = self._task.study, self._task.batteries, self._watch
        buses = study.candidates if batteries is None else [battery.bus for battery in batteries]
        case = Case(study, stages[0].scenarios, buses)
        with watch.timing("block1"):
            watch.report_progress(Progress("block1"))
            began = monotonic()
            without = evaluate_without_storage(case, self._options.threads)
            watch.keep_back(_POWER_FLOWS_TO_FINISH * (monotonic() - began))
            check_voltage_bands(case)
            allocation = self.solve_block1(case)
        with watch.timing("block2"):
            watch.report_progress(Progress("block2"))
            return self._compared_with_nothing(self.solve_block2(case, allocation, without))

    def solve_block1(self, case: Case) -> Allocation:
        options, batteries = self._options, self._task.batteries
        if batteries is None:
            return allocate(case, self._watch, options.threads, options.linear_solver)
        return allocation_at(case, case.sites.sizes_of(batteries), options.threads, self._watch)

    def solve_block2(self, case: Case, allocation: Allocation, without: AcEvaluation) -> TwoBlockSolution:
        workers, watch = self._options.threads, self._watch
        engine = self._options.engine_for(case.subproblem)
        evaluator = SubproblemEvaluator(
            case, engine, allocation.leftover_kw, without, watch.seconds_to_finish
        )
        first = watch.last_of(evaluator.settling(allocation.sizes))
        if first is None:
            return self._left_idle(evaluator, allocation, without)
        at_first = evaluate_operation(case, first.sizes, first.operation, workers)
        search = self._search(evaluator, first) if self._task.batteries is None else None
        final = (
            first if search is None else watch.last_of(evaluator.settling_from(search.best)) or search.best
        )
        built = (
            at_first if final is first else evaluate_operation(case, final.sizes, final.operation, workers)
        )
        record = self._record(evaluator, final, search)
        exact = exactness(case, final.sizes, final.operation, workers)
        # Where a limit binds, a relaxation can raise the voltage by a current that no load draws.
        is_unreal = min(case.network.r.min(), case.network.x.min()) < 0 and exact.max_voltage_error_pu > 1e-4
        return TwoBlockSolution(
            case=case,
            allocation=allocation,
            block2=record,
            without_storage=without,
            nothing_new=without,
            block1_allocation=at_first,
            with_storage=built,
            exactness=exact,
            stop=Stop.NEGATIVE_LEG if is_unreal else self._stop(final, record, search),
        )

    def limit_breakers(self, solution: TwoBlockSolution, stage: int, full: Scenarios) -> Ints:
        sites = solution.case.sites
        case = Case(self._task.study, full, sites.bus[: sites.new_count])
        return limit_breakers(case, solution.with_storage.sizes, self._options, self._watch)

    def can_improve(self, solution: TwoBlockSolution) -> bool:
        return False

    def assess(self, solution: TwoBlockSolution) -> Result:
        task, case, built = self._task, solution.case, solution.with_storage
        offered = case if task.batteries is None else Case(task.study, case.scenarios, task.study.candidates)
        price, first_to_pay = break_even(offered, self._options.linear_solver, self._watch)
        appraisal = appraise(case, built.sizes, built.figures, solution.nothing_new.figures, price)
        curve = size_curve(case, built.sizes) or size_curve(offered, first_to_pay)
        return describe(task, solution, appraisal, curve)

    def as_built(self, solution: TwoBlockSolution) -> list[Study]:
        return [self._task.study]

    def _search(self, evaluator: SubproblemEvaluator, first: Trial) -> Search:
        sites, start, watch = evaluator.case.sites, self._task.start, self._watch
        master = Master(
            sites,
            first.accuracy.usual_cost,
            self._options.linear_solver,
            operation_may_earn=False,
            seconds_left=watch.seconds_to_finish,
        )
        sizes = None if start is None else starting_sizes(start, sites, first.sizes)
        return search_sites(evaluator, master, watch, first, sizes, self._options.threads)

    def _compared_with_nothing(self, solution: TwoBlockSolution) -> TwoBlockSolution:
        """Block 2 prices a miss of the plan as unserved load, so it may build what does not pay."""
        case, nothing, exact = solution.case, solution.without_storage, _AC_FLOW_ITSELF
        if self._task.study.storage.existing:
            existing_only = TwoBlockModel(replace(self._task, batteries=()))
            found = existing_only.solve_block2(case, existing_only.solve_block1(case), nothing)
            nothing, exact = found.with_storage, found.exactness
            solution = replace(solution, nothing_new=nothing, stop=solution.stop or found.stop)
        is_cheaper = nothing.figures.total_cost < solution.with_storage.figures.total_cost
        if (
            self._task.batteries is None
            and solution.block2.storage
            and is_cheaper
            and _will_do(case, nothing)
        ):
            record = replace(solution.block2, storage=())
            return replace(
                solution, block2=record, with_storage=nothing, exactness=exact, rejected=solution.with_storage
            )
        return solution

    def _left_idle(
        self, evaluator: SubproblemEvaluator, allocation: Allocation, without: AcEvaluation
    ) -> TwoBlockSolution:
        """The answer when time ran out before any operation was found: a plan builds nothing."""
        case, is_plan = evaluator.case, self._task.batteries is None
        at_first = evaluate_idle(case, allocation.sizes, without)
        built = evaluate_idle(case, case.sites.existing, without) if is_plan else at_first
        objective = built.figures.investment_cost + built.figures.loss_cost
        return TwoBlockSolution(
            case=case,
            allocation=allocation,
            block2=replace(
                self._bare_record(evaluator, built.sizes, objective), lower_bound=0.0 if is_plan else None
            ),
            without_storage=without,
            nothing_new=without,
            block1_allocation=at_first,
            with_storage=built,
            exactness=_AC_FLOW_ITSELF,
            stop=self._watch.stop,
        )

    def _bare_record(self, evaluator: SubproblemEvaluator, sizes: Floats, objective: float) -> Block2:
        return Block2(
            objective=objective,
            lower_bound=None,
            iterations=evaluator.solves,
            storage=evaluator.case.sites.batteries(sizes),
            engine=self._options.engine,
            conic_fallbacks=evaluator.conic_fallbacks,
            site_sets=(),
            untried_bound=None,
            pruning_margin=0.0,
            bounds=(),
        )

    def _record(self, evaluator: SubproblemEvaluator, final: Trial, search: Search | None) -> Block2:
        objective = evaluator.case.sites.investment(final.sizes) + final.cost
        record = self._bare_record(evaluator, final.sizes, objective)
        if search is None:
            return record
        lower_bound = min(search.lower_bound, objective)
        return replace(
            record,
            lower_bound=lower_bound,
            site_sets=search.site_sets,
            untried_bound=search.untried_bound,
            pruning_margin=search.margin,
            bounds=(*search.bounds[:-1], (lower_bound, objective)),
        )

    def _stop(self, final: Trial, record: Block2, search: Search | None) -> Stop | None:
        if search is not None and search.stop:
            return search.stop
        if not final.is_final:
            return self._watch.stop or Stop.LOSSES_UNSETTLED
        if record.lower_bound is not None and record.lower_bound < (1 - PROMISED_GAP) * record.objective:
            return Stop.GAP_OPEN
        return None


def _will_do(case: Case, nothing: AcEvaluation) -> bool:
    """Whether it keeps the grid's limits with no shedding, and any cap on the dispatch error."""
    cap, figures = case.study.economics.max_dispatch_error_mwh_per_year, nothing.figures
    if cap is not None and figures.dispatch_error_mwh_per_year > cap:
        return False
    return not figures.unserved_mwh_per_year and not breaks_a_limit(
        case.network, nothing.flow, LIMIT_TOLERANCE
    )
