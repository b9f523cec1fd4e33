"""An outcome as a result, in the user's names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from essplan.assessment.appraisal import payback_years
from essplan.assessment.business_case import business_case, payback_from_cash_flow
from essplan.assessment.grid_state import grid_state
from essplan.model.arrays import Floats
from essplan.model.business_case import BusinessCase
from essplan.model.figures import Figures
from essplan.model.futures import bought_in
from essplan.model.horizon import annuity
from essplan.model.result import Alternative, Appraisal, Exactness, Schedules, Unserved
from essplan.model.scenarios import step_times
from essplan.model.storage import Battery
from essplan.model.study import Study, study_outlooks
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import contracted_kw, injections, plain_account, whole_horizon
from essplan.planning.one_cost.cautions import cautions
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.planner import Outcome
from essplan.powerflow.flows import PowerFlow, UnservedLoad, solve_power_flow, squared_voltages, to_per_unit
from essplan.problem.battery import stored_kw
from essplan.problem.case import Case
from essplan.problem.decisions import added_up

_DAYS_COMPARED = 8  # in each case, for the error in the voltages


def findings(
    outcome: Outcome, idle: Plan | None, rival: Alternative | None, *, is_planned: bool
) -> dict[str, Any]:
    """The fields of a result. `idle` builds nothing, and `rival` is what would be done without storage."""
    plan, nothing = outcome.plan, idle.figures if idle else None
    study, today = plan.sizing.problem.study, plan.sizing.problem.cases
    case = business_case(
        study,
        plan.as_alternative(),
        rival,
        operation=_case_costs(plan),
        do_nothing=_case_costs(idle) if idle else None,
        options_weighed=outcome.options_weighed,
        cases=[one.days for one in today],
    )
    if idle and is_planned and not outcome.stop:
        case = replace(case, flexibility_worth_per_kw_year=_flexibility_worth(plan, idle))
    without = whole_horizon(today, [plain_account(one) for one in today], 0.0)
    *earlier, last = (_schedules(plan, index) for index in range(len(today)))
    return {
        "model": "one_cost",
        "storage": plan.storage,
        "reinforcements": plan.reinforcements,
        "jobs": plan.jobs,
        "flexibility": plan.flexibility,
        "alternatives": outcome.alternatives,
        "business_case": case,
        "lower_bound": outcome.lower_bound,
        "gap": outcome.gap,
        "heuristics": outcome.heuristics,
        "block1": None,
        "block1_allocation": None,
        "block2": outcome.record,
        "without_storage": without,
        "do_nothing": nothing,
        "with_storage": plan.figures,
        "exactness": _exactness(plan),
        "appraisal": _appraisal(study, plan, case, nothing or without),
        "schedules": last,
        "earlier_schedules": tuple(earlier),
        "grid": grid_state(
            study,
            _extremes([one.flow for one in plan.accounts]),
            _extremes([one.without_storage for one in today]),
        ),
        "size_curve": (),
        "warnings": tuple(cautions(outcome, nothing, is_planned=is_planned)),
    }


def _case_costs(plan: Plan) -> list[float]:
    return [account.figures.total_cost for account in plan.accounts]


def _extremes(flows: Sequence[PowerFlow]) -> PowerFlow:
    return replace(
        flows[-1],
        min_voltage_pu=np.min([flow.min_voltage_pu for flow in flows], axis=0),
        max_voltage_pu=np.max([flow.max_voltage_pu for flow in flows], axis=0),
        max_loading_percent=np.max([flow.max_loading_percent for flow in flows], axis=0),
    )


def _exactness(plan: Plan) -> Exactness:
    """The solver's equations against the power flow in phasors, on the days of most import and export."""
    voltage_pu = power_kw = 0.0
    for fleet, operation, account in zip(
        plan.sizing.fleets, plan.solution.operations, plan.accounts, strict=True
    ):
        network, import_kw = fleet.case.network, account.flow.connection_kw
        drawn = injections(fleet, operation).days(np.argsort(-np.abs(import_kw).max(axis=1))[:_DAYS_COMPARED])
        in_phasors = np.asarray(solve_power_flow(network, drawn, voltages=True).voltage_pu)
        error = to_per_unit(network, squared_voltages(network, drawn)) - in_phasors
        voltage_pu = max(voltage_pu, float(np.abs(error).max()))
        power_kw = max(power_kw, float(np.abs(operation.import_kw - import_kw).max()))
    return Exactness(max_voltage_error_pu=voltage_pu, max_power_error_kw=power_kw)


def _flexibility_worth(plan: Plan, idle: Plan) -> float | None:
    """The yearly price of a kW at which contracts for all that is shed today cost as much as the plan."""
    kw_years = 0.0
    for case, operation in zip(idle.cases, idle.solution.operations, strict=True):
        most_kw = np.zeros(len(case.network.parent))
        np.maximum.at(most_kw, operation.relief.node, -operation.relief.p_kw)
        kw_years += (
            case.weight * float(most_kw.sum()) * (most_kw.max() > settings.NEGLIGIBLE_SIZE * case.usual_kw)
        )
    if not kw_years:
        return None
    return (
        max(plan.figures.total_cost - (idle.figures.total_cost - idle.figures.unserved_cost), 0.0) / kw_years
    )


def _appraisal(study: Study, plan: Plan, case: BusinessCase, baseline: Figures) -> Appraisal:
    """With futures, prices are expected values."""
    batteries = purchase = 0.0
    for outlook in study_outlooks(study):
        built = [(study.storage.at(one.bus), one) for one in added_up(bought_in(plan.storage, outlook.name))]
        cells = sum(
            terms.cost_per_kva * one.power_kva + terms.cost_per_kwh * one.energy_kwh for terms, one in built
        )
        options = sum(one.cost for one in bought_in(plan.reinforcements, outlook.name))
        batteries += outlook.probability * cells
        purchase += outlook.probability * (cells + options + sum(terms.cost_per_site for terms, _ in built))
    value = (
        baseline.total_cost - plan.figures.total_cost
        if plan.storage or plan.reinforcements or plan.flexibility
        else 0.0
    )
    saving = (value + plan.figures.investment_cost) / annuity(study.economics)
    if plan.reinforcements or len(plan.cases) > 1:
        payback = payback_from_cash_flow(study, case.cash_flow)
    else:
        payback = payback_years(study.economics, purchase, batteries, saving)
    return Appraisal(
        purchase_cost=purchase,
        yearly_saving=saving,
        net_present_value=value,
        payback_years=payback,
        break_even_imbalance_per_mwh=None,
    )


def _schedules(plan: Plan, index: int) -> Schedules:
    problem, fleet, operation = (
        plan.sizing.problem,
        plan.sizing.fleets[index],
        plan.solution.operations[index],
    )
    case, today, storage = fleet.case, problem.cases[index], problem.study.storage
    scenarios, new = case.scenarios, problem.standing_storage(plan.storage, case.decision)
    batteries: tuple[Battery, ...] = (*new, *storage.existing)
    # A battery with no power has no schedule.
    p_kw, q_kvar, stored = np.zeros((3, *case.base_plan_kw.shape, len(batteries)))
    stored_by_device = stored_kw([one.device for one in fleet.batteries], operation.p_kw)
    columns = {(one.device.bus, one.is_new): column for column, one in enumerate(fleet.batteries)}
    for place, one in enumerate(batteries):
        if (column := columns.get((one.bus, place < len(new)))) is not None:
            p_kw[..., place], q_kvar[..., place] = operation.p_kw[..., column], operation.q_kvar[..., column]
            stored[..., place] = stored_by_device[..., column]
    unserved, turned_down = _reliefs(
        case, operation.relief, contracted_kw(plan.sizing, plan.solution, case.decision)
    )
    at_start = np.array([storage.at(one.bus).initial_soe * one.energy_kwh for one in batteries])
    has_own_plans = scenarios.forecast_p_kw is not None
    return Schedules(
        day_types=case.day_types,
        day_type=scenarios.day_type,
        scenario=scenarios.name,
        probability=scenarios.probability,
        plan_kw=case.mean(case.base_plan_kw) + operation.offset_kw,
        plan_without_storage_kw=today.mean(today.base_plan_kw),
        scenario_plan_kw=case.base_plan_kw + operation.offset_kw[case.day_type] if has_own_plans else None,
        scenario_plan_without_storage_kw=today.base_plan_kw if has_own_plans else None,
        offset_kw=operation.offset_kw,
        connection_kw=plan.accounts[index].flow.connection_kw,
        connection_without_storage_kw=today.without_storage.connection_kw,
        batteries=batteries,
        p_kw=p_kw,
        q_kvar=q_kvar,
        energy_kwh=at_start + case.step_hours * stored.cumsum(axis=1),
        unserved=unserved,
        turned_down=turned_down,
        year=case.days.span.start if problem.study.growth or problem.study.futures else None,
    )


def _reliefs(case: Case, added: UnservedLoad, contracted: Floats) -> Iterator[tuple[Unserved, ...]]:
    """Those without a contract, then those under one."""
    added = added.take(np.lexsort((added.node, added.step, added.scenario)).astype(np.int32))
    reliefs = case.prices.reliefs
    shares = reliefs.shares_kw(added.node, added.p_kw, contracted) / np.maximum(np.abs(added.p_kw), 1e-300)
    has_contract = np.array([kind.most_kw is not None for kind in reliefs.kinds])
    for share in (shares[~has_contract].sum(axis=0), shares[has_contract].sum(axis=0)):
        yield _rows(
            case, replace(added, p_kw=share * added.p_kw, q_kvar=share * added.q_kvar).take(share > 0)
        )


def _rows(case: Case, cut: UnservedLoad) -> tuple[Unserved, ...]:
    """The model adds a relief to consumption, so shedding is its negative."""
    times, days, buses = step_times(case.steps), case.scenarios, case.network.bus
    columns = (cut.scenario, cut.step, cut.node, 0.0 - cut.p_kw, 0.0 - cut.q_kvar)
    return tuple(
        Unserved(
            day_type=days.day_type[row],
            scenario=days.name[row],
            time=times[step],
            bus=buses[node],
            p_kw=p,
            q_kvar=q,
        )
        for row, step, node, p, q in zip(*(column.tolist() for column in columns), strict=True)
    )
