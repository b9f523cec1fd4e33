"""From a study to its result, for any model: scenarios, solve, check on the full set, assess, replay."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from platform import python_version
from time import perf_counter
from typing import Any

import numpy as np

from essplan import __version__
from essplan.assessment.breach import first_breach
from essplan.assessment.grid_state import with_map
from essplan.assessment.limit_day import limit_day
from essplan.assessment.plan_headroom import with_headroom
from essplan.assessment.plan_outages import outage_check
from essplan.assessment.plan_rating import plan_past_rating
from essplan.assessment.triggers import triggers
from essplan.assessment.uncut import with_uncut
from essplan.execution.options import Options
from essplan.execution.watch import Stopped, Watch
from essplan.model import checks
from essplan.model.flexibility import Contract
from essplan.model.notice import Notice, coded
from essplan.model.progress import Progress
from essplan.model.result import Result, Schedules
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study, study_stages
from essplan.planning.arguments import checked_batteries, checked_reinforcements
from essplan.planning.full_set import solve_for_every_year
from essplan.planning.protocol import Model, Task, WarmStart
from essplan.planning.stage_sets import Cases, StageSets
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.prepare import ScenarioSets, has_replay, replayed_scenarios
from essplan.solvers.linear import highs_version

# These models share their scenarios out among a cluster's workers. Any other runs whole on one.
_CUT_UP = ("two_block",)

_AsBuilt = tuple[Study, Scenarios, LocalControls]  # a case, with the days planned on
_Solved = tuple[Result, list[_AsBuilt]]


def run_study(
    study: Study,
    options: Options,
    *,
    batteries: Iterable[Battery] | None = None,
    reinforcements: Iterable[object] = (),
    sets: ScenarioSets | None = None,
    start: WarmStart | None = None,
    watch: Watch | None = None,
    needs_headroom: bool = True,
    needs_alternatives: bool = True,
) -> Result:
    """Plans, or evaluates `batteries`. A sweep passes scenarios that it has prepared, and a similar plan."""
    checks.instance(study, "study", Study)
    chosen = None if batteries is None else checked_batteries(study, batteries)
    options_built = checked_reinforcements(study, reinforcements)
    began, watch = perf_counter(), watch or Watch(options.progress, options.time_limit_s)
    with options.connected() as connected:
        task = Task(
            study,
            connected,
            watch,
            chosen,
            start,
            options_built,
            needs_headroom=needs_headroom,
            needs_alternatives=needs_alternatives,
        )
        solve = _solved if connected.scheduler is None or study.model in _CUT_UP else _solved_on_a_worker
        result, as_built = solve(task, sets)
    if has_replay(study):
        with watch.timing("validation"):
            result = _replayed(study, result, as_built, options, watch)
    return replace(result, seconds=watch.seconds | {"total": perf_counter() - began})


def _model(task: Task) -> Model[Any]:
    """Only the model that is used is imported, to keep start-up short."""
    if task.study.model == "one_cost":
        from essplan.planning.one_cost.model import OneCostModel

        return OneCostModel(task)
    from essplan.planning.two_block.model import TwoBlockModel

    return TwoBlockModel(task)


def _solved(task: Task, sets: ScenarioSets | None) -> _Solved:
    study, options, watch = task.study, task.options, task.watch
    watch.report_progress(Progress("scenarios"))
    with watch.timing("scenarios"):
        cases = Cases(study, options.threads, sets, lambda: not watch.seconds_left)
        stages = cases.all()
    model = _model(task if study.growth else replace(task, study=stages[0].study))
    checked = solve_for_every_year(model, cases, stages, watch)
    result = model.assess(checked.solution)
    sets = checked.stages[-1].sets
    built, planned = model.as_built(checked.solution), [stage.sets.planning for stage in checked.stages]
    past_rating = [
        warning
        for then, days, schedules in zip(built, planned, result.stage_schedules, strict=True)
        for warning in plan_past_rating(then.grid.network, days, schedules)
    ]
    breach = first_breach(study, sets, options.threads, cases.limits)
    result = replace(
        result,
        first_breach=breach,
        first_year_over_limits=None if breach is None else breach.year,
        settings=study.settings(),
        reduction=sets.records,
        warnings=(
            *result.warnings,
            *coded(past_rating, "plan_past_rating"),
            *coded(checked.warnings, "limits_on_reduced_set"),
            *coded(
                dict.fromkeys(text for case in checked.stages for text in case.sets.warnings), "reduction"
            ),
            *study.warnings,
        ),
        versions=_versions(options, result),
    )
    result = _with_details(result, study, checked.stages)
    all_sets = [stage.sets for stage in checked.stages]
    result = replace(result, grid=with_uncut(result, built, all_sets, options.threads))
    if task.needs_headroom and not watch.stop:
        result = replace(result, grid=with_headroom(result, study, built, all_sets, options.threads))
        result = replace(result, outages=outage_check(result, built, all_sets, options.threads))
    result = replace(result, triggers=tuple(triggers(study, result, built, cases.limits)))
    if checked.unfinished:
        result = _marked_unfinished(result, checked.unfinished)
    controls = [
        LocalControls.of(then, case.sets.full) for then, case in zip(built, checked.stages, strict=True)
    ]
    return result, list(zip(built, planned, controls, strict=True))


def _solved_on_a_worker(task: Task, sets: ScenarioSets | None) -> _Solved:
    from essplan.execution.whole_run import run_on_one_worker

    options = replace(task.options, scheduler=None, progress=None, controller=None)
    work = partial(_solved_here, replace(task, options=options, watch=Watch()), sets)
    return run_on_one_worker(work, task.options.scheduler, task.watch)


def _solved_here(task: Task, sets: ScenarioSets | None, watch: Watch, threads: int) -> _Solved:
    options = replace(task.options, workers=task.options.workers or threads)
    return _solved(replace(task, options=options, watch=watch), sets)


def _with_details(result: Result, study: Study, stages: Sequence[StageSets]) -> Result:
    """What the report needs of the study, since it is drawn from the result alone."""
    *earlier, last = (
        _labelled(days, stage, has_stages=study.growth is not None)
        for days, stage in zip(result.stage_schedules, stages, strict=True)
    )
    result = replace(result, schedules=last, earlier_schedules=tuple(earlier))
    breach, sets = result.first_breach, [stage.sets for stage in stages]
    return replace(
        result,
        grid=with_map(result.grid, study, result.reinforcements, (*last.batteries, *result.storage)),
        limit_day=limit_day(study, result, breach, sets) if breach else None,
        input_notes=study.warnings,
    )


def _labelled(days: Schedules, case: StageSets, *, has_stages: bool) -> Schedules:
    days = replace(days, days_per_year=tuple(case.study.days_per_year[name] for name in days.day_types))
    if not has_stages:
        return days
    return replace(
        days,
        year=case.span.start,
        end_year=float(case.span.end),
        prosumption_year=case.year,
        future=case.future,
        future_probability=case.probability,
    )


def _marked_unfinished(result: Result, reason: str) -> Result:
    warning = Notice(f"Unfinished, because {reason}.", "unfinished")
    return replace(result, status="unfinished", warnings=(warning, *result.warnings))


def _replayed(
    study: Study,
    result: Result,
    as_built: Sequence[_AsBuilt],
    options: Options,
    watch: Watch,
) -> Result:
    from essplan.validation.replay import StagePlan, replay

    found, warnings = None, tuple[str, ...]()
    try:
        watch.report_progress(Progress("validation"))
        if not watch.stop:
            stages = [
                StagePlan(
                    then,
                    replayed_scenarios(then, options.threads),
                    schedules,
                    days,
                    _contracts(study, result, schedules),
                    controls,
                )
                for (then, days, controls), schedules in zip(as_built, result.stage_schedules, strict=True)
            ]
            found, warnings = replay(
                stages,
                result.with_storage,
                controller=options.controller,
                workers=options.threads,
                checkpoint=watch.checkpoint,
            )
    except Stopped:
        pass
    except KeyboardInterrupt:
        watch.interrupt()
    if watch.stop and result.status == "optimal":
        warnings = (Notice(f"There is no replay, because {watch.stop}.", "no_replay"),)
    return replace(
        result, validation=found, warnings=(*result.warnings, *coded(warnings, "replay_falls_short"))
    )


def _contracts(study: Study, result: Result, days: Schedules) -> list[Contract]:
    """Those in force in the years that `days` stand for."""
    start = max(stage.start for stage in study_stages(study) if stage.start <= (days.year or 0))
    return [one for one in result.flexibility if one.year == start and one.future in (None, days.future)]


def _versions(options: Options, result: Result) -> dict[str, str]:
    found = {"essplan": __version__, "python": python_version(), "numpy": np.__version__}
    if result.model == "two_block" and options.solver != "mosek":
        found["highs"] = highs_version()
    if options.solver or options.engine == "conic" or result.block2.conic_fallbacks:
        from importlib.metadata import version

        solver = options.solver or "clarabel"
        found[solver] = version(solver)
    return found
