"""The true figures of an operation, by the AC power flow of its schedules."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.figures import COST_TERMS, Figures, over_stages
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.operation import Operation, Solution
from essplan.planning.one_cost.sizing import Fleet, Sizing
from essplan.powerflow.flows import Injections, PowerFlow, solve_power_flow
from essplan.problem.case import Case
from essplan.problem.ledger import Schedule, daily_totals, yearly_charges


@dataclass(frozen=True, eq=False)
class Account:
    """One case's figures, without investment. Its costs are present values, should its future come."""

    figures: Figures
    flow: PowerFlow


def injections(fleet: Fleet, operation: Operation) -> Injections:
    nodes = np.array([one.device.node for one in fleet.batteries], dtype=np.int32)
    storage = Injections(operation.p_kw, operation.q_kvar, nodes)
    return replace(fleet.case.prosumption, storage=storage, unserved=operation.relief)


def contracted_kw(sizing: Sizing, solution: Solution, decision: int) -> Floats:
    """[node]. No more is contracted than is ever turned down, unless it was given."""
    found, used = np.zeros((2, len(sizing.cases[0].network.parent)))
    for case, operation in zip(sizing.cases, solution.operations, strict=True):
        if case.decision == decision and sizing.contracts[decision]:
            np.maximum.at(used, operation.relief.node, -operation.relief.p_kw)
    for one in sizing.contracts[decision]:
        node, kw = one.offer.node, float(solution.shared[one.size])
        if not sizing.is_fixed[one.size]:
            kw = min(kw, used[node], one.offer.most_kw)
            kw *= kw > settings.NEGLIGIBLE_SIZE * min(one.offer.most_kw, sizing.cases[0].usual_kw)
        found[node] = kw
    return found


def accounts_of(sizing: Sizing, solution: Solution, workers: int) -> tuple[Account, ...]:
    found = []
    for fleet, operation in zip(sizing.fleets, solution.operations, strict=True):
        case = fleet.case
        flow = case.without_storage
        if fleet.batteries or len(operation.relief.p_kw):
            flow = solve_power_flow(case.network, injections(fleet, operation), workers=workers)
        found.append(_account(fleet, operation, contracted_kw(sizing, solution, case.decision), flow))
    return tuple(found)


def plain_account(case: Case) -> Account:
    """The power flow without storage, offset or relief, whatever limits it breaks."""
    nothing = np.zeros(len(case.network.parent))
    return _account(Fleet(case, (), (), -1, -1, -1), Operation.idle(case), nothing, case.without_storage)


def relief_cost(sizing: Sizing, solution: Solution) -> float:
    terms = {kind.cost_term for kind in sizing.cases[0].prices.reliefs.kinds}
    figures = whole_horizon(sizing.cases, accounts_of(sizing, solution, 1), 0.0)
    return float(sum(getattr(figures, term) for term in sorted(terms)))


def whole_horizon(cases: Sequence[Case], accounts: Sequence[Account], investment: float) -> Figures:
    """With futures, costs and yearly amounts are expected values, and extremes are those of all."""
    years = [case.days.probability * (case.days.span.end - case.days.span.start) for case in cases]
    merged = {}
    for name in (field.name for field in fields(Figures)):
        weights = [case.days.probability if name.endswith("_cost") else 1.0 for case in cases]
        values = [weight * getattr(one.figures, name) for weight, one in zip(weights, accounts, strict=True)]
        merged[name] = over_stages(name, values, years)
    for name in ("investment_cost", "total_cost"):
        merged[name] += investment
    return Figures(**merged)


def cost_scale(figures: Figures) -> float:
    """What a gap is a share of. The total itself may be zero or negative."""
    return sum(abs(float(getattr(figures, key))) for key in COST_TERMS)


def _account(fleet: Fleet, operation: Operation, contracted: Floats, flow: PowerFlow) -> Account:
    case, peak_kw = fleet.case, max(float(flow.connection_kw.max()), 0.0)
    schedule = Schedule(
        batteries=[one.device for one in fleet.batteries],
        p_kw=operation.p_kw,
        relief=operation.relief,
        contracted_kw=contracted,
        plan_kw=case.base_plan_kw + operation.offset_kw[case.day_type],
        import_kw=flow.connection_kw,
        losses_kw=flow.losses_kw,
    )
    yearly = {
        name: float((case.days_a_year * x).sum()) for name, x in daily_totals(case.prices, schedule).items()
    }
    for name, charge in yearly_charges(case.prices, peak_kw, contracted).items():
        yearly[name] = yearly.get(name, 0.0) + charge
    costs = {name: case.annuity * yearly.get(name, 0.0) for name in COST_TERMS}
    figures = Figures(
        **yearly | costs,
        total_cost=sum(costs.values()),
        min_voltage_pu=float(flow.min_voltage_pu[case.network.is_bus].min()),
        max_voltage_pu=float(flow.max_voltage_pu[case.network.is_bus].max()),
        max_loading_percent=float(flow.max_loading_percent.max()),
        peak_kw=peak_kw,
    )
    return Account(figures, flow)
