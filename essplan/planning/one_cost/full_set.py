"""Finds the scenarios that a reduced set left out, and in which a plan cannot keep the grid's limits."""

from dataclasses import replace

import numpy as np

from essplan.execution.options import Options
from essplan.execution.watch import Watch
from essplan.model.arrays import Floats, Ints
from essplan.model.growth import StageYears
from essplan.model.offers.built import built_study
from essplan.model.relief_prices import ReliefPrice
from essplan.model.scenarios import Scenarios
from essplan.model.study import Dispatch, Study, with_prosumption
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import injections
from essplan.planning.one_cost.candidate import Opening
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.pricing import Pricer
from essplan.planning.one_cost.sizing import Sizing
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.flows import solve_power_flow
from essplan.powerflow.screening import breaks_a_limit, scenarios_over_limits
from essplan.problem.days import StageDays
from essplan.problem.decisions import FirstStep, Problem
from essplan.problem.feeders import Feeders
from essplan.scenarios.days import gathered


def limit_breakers(plan: Plan, index: int, full: Scenarios, options: Options, watch: Watch) -> Ints:
    """Those that need more relief than any planned day does, even if the storage does nothing else.

    The planned days stand for the relief that the plan accepts. The worst come first.
    """
    problem, case = plan.sizing.problem, plan.cases[index]
    study = built_study(problem.study, problem.standing(plan.sizing.timetable)[case.decision])
    drawn = LocalControls.of(study, full).injections(full)
    suspects = scenarios_over_limits(case.network, drawn, options.threads)
    if not len(suspects):
        return suspects
    count = len(suspects)
    days = Scenarios(
        **gathered([full], suspects),
        bus=full.bus,
        day_type=("all",) * count,
        probability=np.full(count, 1 / count),
    )
    node = problem.nodes[case.decision]
    built = FirstStep(
        storage=problem.standing_storage(plan.storage, case.decision),
        flexibility=tuple(
            one for one in plan.flexibility if (one.year, one.future) == (node.year, node.future)
        ),
    )
    relief_kw = _least_relief_kw(study, days, full, built, options, watch)
    planned = plan.solution.operations[index].relief
    accepted_kw = np.bincount(planned.scenario, np.abs(planned.p_kw)).max(initial=0.0)
    order = np.argsort(-relief_kw, kind="stable")
    return np.asarray(
        suspects[order[relief_kw[order] > accepted_kw + settings.NOTABLE_POWER * case.usual_kw]]
    )


def _least_relief_kw(
    study: Study, days: Scenarios, full: Scenarios, built: FirstStep, options: Options, watch: Watch
) -> Floats:
    """[scenario]: summed over its steps, when only the limits matter. Infinite where no relief keeps them."""
    economics = replace(
        study.economics,
        imbalance_per_mwh=0.0,
        max_dispatch_error_mwh_per_year=None,
        surplus_per_mwh=None,
        curtailment_per_mwh=_as_last_resort(study),
        energy_prices=None,
        peak_per_kw_year=0.0,
    )
    bare = with_prosumption(
        study, days, {"all": 365}, economics=economics, dispatch=Dispatch(offset="constant")
    )
    years = StageYears(0, economics.years)
    problem = Problem(
        Feeders(bare, options.threads), [StageDays(years, bare, days, years, full=full)], first_step=built
    )
    sizing = Sizing(problem, openings=[Opening(one.bus) for one in built.storage if one.power_kva])
    solution = Pricer(problem, options, watch).finish(sizing).solution
    assert solution is not None
    (operation,) = solution.operations
    relief_kw = np.bincount(
        operation.relief.scenario, np.abs(operation.relief.p_kw), len(days.probability)
    ).astype(float)
    network, drawn = sizing.cases[0].network, injections(sizing.fleets[0], operation)
    for row in range(len(relief_kw)) if solution.breach else ():
        if breaks_a_limit(
            network, solve_power_flow(network, drawn.days(slice(row, row + 1))), settings.BROKEN
        ):
            relief_kw[row] = np.inf
    return relief_kw


def _as_last_resort(study: Study) -> ReliefPrice | None:
    """Cheap curtailment would replace the storage. If both prices are one number, it gets shedding's."""
    economics = study.economics
    is_plain = isinstance(economics.curtailment_per_mwh, float) and isinstance(
        economics.unserved_per_mwh, float
    )
    return None if is_plain else economics.curtailment_per_mwh
