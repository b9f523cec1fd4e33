"""Solves on some years and scenarios, and again with those left out that break a limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from essplan.execution.watch import Stop, Watch
from essplan.model.errors import InfeasibleError, OutOfTime
from essplan.planning.protocol import Model, SolutionT
from essplan.planning.stage_sets import Cases, StageSets
from essplan.scenarios.prepare import with_added

# Each round solves the whole study again, and each scenario added slows that solve.
_MOST_ROUNDS = 3
_MOST_ADDED_A_ROUND = 200


@dataclass(frozen=True)
class CheckedSolution(Generic[SolutionT]):
    solution: SolutionT
    stages: Sequence[StageSets]  # with the scenarios added
    unfinished: str | None  # why
    warnings: tuple[str, ...] = ()


def solve_for_every_year(
    model: Model[SolutionT], cases: Cases, stages: Sequence[StageSets], watch: Watch
) -> CheckedSolution[SolutionT]:
    """Each round adds a year to a stage, or starts from a better plan, so the rounds end."""
    best = solve_for_full_set(model, stages, watch)
    while not best.unfinished:
        with watch.timing("scenarios"):
            wider = cases.with_years_as_built(best.stages, model.as_built(best.solution))
        if len(wider) == len(best.stages) and not model.can_improve(best.solution):
            break
        try:
            again = solve_for_full_set(model, wider, watch)
            if not watch.stop:  # A search that was cut short may have barely begun.
                best = again
                continue
        except OutOfTime:
            watch.stop = watch.stop or Stop.TIME_LIMIT
        except KeyboardInterrupt:
            watch.interrupt()
        missed = " before the limits held in every year of each stage" * (len(wider) > len(best.stages))
        return replace(best, unfinished=f"{watch.stop}{missed}")
    return best


def solve_for_full_set(
    model: Model[SolutionT], stages: Sequence[StageSets], watch: Watch
) -> CheckedSolution[SolutionT]:
    best = _solved(model, stages)
    if all(stage.sets.full is stage.sets.planning for stage in stages):
        return best
    try:
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            if watch.stop:
                break
            with watch.timing("scenarios"):
                missed = [_missed(model, best, index) for index in range(len(stages))]
            if not (count := sum(map(len, missed))):
                return best
            if not rounds_left:
                warning = (
                    f"In {count} scenarios that the reduction left out, this storage cannot keep the "
                    'grid\'s limits without shedding load. Plan on them all with reduction.method = "none".'
                )
                return replace(best, warnings=(warning,))
            wider = _solved(model, list(map(_widened, best.stages, missed)))
            if not watch.stop:  # A search that was cut short may have barely begun.
                best = wider
    except InfeasibleError as error:
        warning = f"The limits hold only in the reduced set of scenarios. On the full set: {error}"
        return replace(best, warnings=(warning,))
    except OutOfTime:
        watch.stop = watch.stop or Stop.TIME_LIMIT
    except KeyboardInterrupt:
        watch.interrupt()
    reason = f"{watch.stop} before the limits were checked on the full set of scenarios"
    return replace(best, unfinished=best.unfinished or reason)


def _solved(model: Model[SolutionT], stages: Sequence[StageSets]) -> CheckedSolution[SolutionT]:
    solution = model.solve([stage.planned_on for stage in stages])
    return CheckedSolution(solution, stages, solution.stop)


def _missed(model: Model[SolutionT], checked: CheckedSolution[SolutionT], stage: int) -> list[int]:
    sets = checked.stages[stage].sets
    if sets.full is sets.planning:
        return []
    rows = model.limit_breakers(checked.solution, stage, sets.full)
    return [int(row) for row in rows if (sets.full.day_type[row], sets.full.name[row]) not in sets.unaltered]


def _widened(stage: StageSets, missed: list[int]) -> StageSets:
    return replace(stage, sets=with_added(stage.sets, missed[:_MOST_ADDED_A_ROUND]))
