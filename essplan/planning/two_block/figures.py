"""The figures of one choice of storage, from the AC power flow of its operation."""

from dataclasses import dataclass, replace

import numpy as np

from essplan.engines.subproblem import Operation, model_voltages, operated
from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.figures import Figures
from essplan.model.relief_prices import one_price
from essplan.model.result import Exactness
from essplan.planning.two_block.case import Case
from essplan.planning.two_block.shedding import needed_for_limits
from essplan.powerflow.flows import Injections, PowerFlow, UnservedLoad, solve_power_flow, to_per_unit


@dataclass(frozen=True, eq=False, kw_only=True)
class AcEvaluation:
    sizes: Floats
    storage: Injections | None  # None: idle
    unserved: UnservedLoad | None  # only what a limit needs
    figures: Figures
    flow: PowerFlow
    plan_kw: Floats  # [day type, step]
    booked_cost: float = 0.0  # what block 2 charged as unserved load for mere misses of the plan


def evaluate_without_storage(case: Case, workers: int) -> AcEvaluation:
    flow = solve_power_flow(case.network, case.prosumption, workers=workers)
    for scenario, step in np.argwhere(np.isnan(flow.losses_kw))[:1]:
        raise InputError(
            f"The AC power flow has no solution on {case.when(scenario, step)}: the feeder cannot carry its "
            f"prosumption, which totals {case.total_kw[scenario, step]:,.0f} kW. Check the units of the "
            "powers, the impedances and grid.nominal_kv."
        )
    return _evaluation(case, np.zeros_like(case.sites.existing), case.prosumption, flow)


def evaluate_idle(case: Case, sizes: Floats, without_storage: AcEvaluation) -> AcEvaluation:
    return _evaluation(case, sizes, case.prosumption, without_storage.flow)


def evaluate_operation(case: Case, sizes: Floats, operation: Operation, workers: int) -> AcEvaluation:
    booked = operated(case.subproblem, case.sites.power_and_energy(sizes)[0], operation)
    injections = replace(booked, unserved=needed_for_limits(case.network, booked, workers))
    found = _evaluation(case, sizes, injections, solve_power_flow(case.network, injections, workers=workers))
    price = case.annuity * one_price(case.study.economics.unserved_per_mwh)
    return replace(
        found, booked_cost=price * _unserved_mwh(case, operation.unserved) - found.figures.unserved_cost
    )


def exactness(case: Case, sizes: Floats, operation: Operation, workers: int) -> Exactness:
    """The model's own voltages and power against an AC power flow."""
    injections = operated(case.subproblem, case.sites.power_and_energy(sizes)[0], operation)
    flow = solve_power_flow(case.network, injections, workers=workers, voltages=True)
    assert flow.voltage_pu is not None
    error_pu = to_per_unit(case.network, model_voltages(case.network, injections, operation, workers))
    error_pu -= flow.voltage_pu
    drawn_kw = operation.p_kw.sum(axis=2) + _by_snapshot(case, operation.unserved, operation.unserved.p_kw)
    error_kw = case.total_kw + drawn_kw + operation.grid_draw_kw - flow.connection_kw
    return Exactness(
        max_voltage_error_pu=float(max(error_pu.max(), -error_pu.min())),
        max_power_error_kw=float(np.abs(error_kw).max()),
    )


def _by_snapshot(case: Case, unserved: UnservedLoad, values: Floats) -> Floats:
    sums = np.zeros_like(case.total_kw)
    np.add.at(sums, (unserved.scenario, unserved.step), values)
    return sums


def _unserved_mwh(case: Case, load: UnservedLoad) -> float:
    return case.mwh_per_year(_by_snapshot(case, load, np.abs(load.p_kw) + np.abs(load.q_kvar)))


def _evaluation(case: Case, sizes: Floats, injections: Injections, flow: PowerFlow) -> AcEvaluation:
    economics, storage, load = case.study.economics, injections.storage, injections.unserved
    plan_kw = case.mean(case.total_kw + flow.grid_draw_kw)
    own_kw = case.own_plans(plan_kw)
    error_kw = np.abs((plan_kw[case.day_type] if own_kw is None else own_kw) - flow.connection_kw)
    losses, unserved = case.mwh_per_year(flow.losses_kw), _unserved_mwh(case, load) if load else 0.0
    costs = {
        "investment_cost": case.sites.investment(sizes),
        "imbalance_cost": case.imbalance_cost(error_kw),
        "loss_cost": case.annuity * economics.losses_per_mwh * losses,
        "unserved_cost": case.annuity * one_price(economics.unserved_per_mwh) * unserved,
    }
    figures = Figures(
        **costs,
        total_cost=sum(costs.values()),
        dispatch_error_mwh_per_year=case.mwh_per_year(error_kw),
        losses_mwh_per_year=losses,
        unserved_mwh_per_year=unserved,
        imported_mwh_per_year=case.mwh_per_year(flow.connection_kw),
        min_voltage_pu=float(flow.min_voltage_pu[case.network.is_bus].min()),
        max_voltage_pu=float(flow.max_voltage_pu[case.network.is_bus].max()),
        max_loading_percent=float(flow.max_loading_percent.max()),
        peak_kw=float(flow.connection_kw.max(initial=0)),
        discharged_mwh_per_year=case.mwh_per_year(np.maximum(-storage.p_kw, 0).sum(axis=2))
        if storage
        else 0.0,
    )
    return AcEvaluation(
        sizes=sizes, storage=storage, unserved=load, figures=figures, flow=flow, plan_kw=plan_kw
    )
