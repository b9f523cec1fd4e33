"""What a user should know about a two-block answer before relying on it."""

from collections.abc import Iterator

import numpy as np

from essplan.assessment.size_limits import outside_limits
from essplan.model.notice import Notice
from essplan.model.result import Schedules, Unserved
from essplan.model.scenarios import step_times
from essplan.planning.two_block.case import Case
from essplan.planning.two_block.solution import TwoBlockSolution
from essplan.powerflow.screening import breaks_a_limit

_EXACT_PU, _EXACT_KW = 1e-5, 0.1
_NOTABLE_COST = 0.01  # of the total cost
_NOTABLE_SHEDDING = 1e-4  # of the peak power
_AT_A_LIMIT = 1e-5  # in pu of voltage, or of a rating


def cautions(solution: TwoBlockSolution, schedules: Schedules, *, planned: bool) -> Iterator[str]:
    yield from _shed_load(solution, schedules)
    yield from _booked_misses(solution)
    yield from _other_model(solution)
    exactness = solution.exactness
    if not (exactness.max_voltage_error_pu <= _EXACT_PU and exactness.max_power_error_kw <= _EXACT_KW):
        yield Notice(
            f"The answer is not an exact power flow: it is off by up to "
            f"{exactness.max_voltage_error_pu:.2g} pu and {exactness.max_power_error_kw:.3g} kW. The "
            "relaxation is burning power that no line would. "
            "Raise economics.losses_per_mwh, or use the reduced engine.",
            "inexact",
        )
    if not planned:
        yield from outside_limits(solution.case.study.storage, solution.block2.storage)


def _shed_load(solution: TwoBlockSolution, schedules: Schedules) -> Iterator[str]:
    case, energy = solution.case, solution.with_storage.figures.unserved_mwh_per_year
    worst = max(schedules.unserved, key=lambda entry: abs(entry.p_kw) + abs(entry.q_kvar), default=None)
    if worst is None or abs(worst.p_kw) + abs(worst.q_kvar) < _NOTABLE_SHEDDING * case.peak_kw:
        return
    verb = "sheds"
    if worst.p_kw + worst.q_kvar < 0:
        verb = "curtails generation by" if _net_load_kw(case, worst) < 0 else "has to add a load of"
    amount = f"{energy:,.0f}" if energy >= 100 else f"{energy:.3g}"
    yield Notice(
        f"The plan leaves {amount} MWh a year unserved. "
        f"At worst it {verb} {abs(worst.p_kw):.4g} kW and {abs(worst.q_kvar):.4g} kvar at bus {worst.bus}, "
        f"on day type {worst.day_type}, scenario {worst.scenario}, at {worst.time}. "
        "The storage cannot keep both the grid's limits and the dispatch plan there.",
        "sheds_load",
        f"bus {worst.bus}",
    )


def _net_load_kw(case: Case, entry: Unserved) -> float:
    days = case.scenarios
    row = list(zip(days.day_type, days.name, strict=True)).index((entry.day_type, entry.scenario))
    at_bus = case.prosumption.column_node == case.network.node_of[entry.bus]
    return float(np.sum(days.p_kw[row, step_times(days.p_kw.shape[1]).index(entry.time), at_bus]))


def _booked_misses(solution: TwoBlockSolution) -> Iterator[str]:
    built, rejected = solution.with_storage, solution.rejected
    if rejected is not None:
        sites = solution.case.sites
        power, energy = sites.new_totals(rejected.sizes)
        yield Notice(
            f"Storage does not pay. Block 2 chose {power:,.0f} kVA / {energy:,.0f} kWh, but building nothing "
            f"breaks no limit and costs {rejected.figures.total_cost - built.figures.total_cost:,.0f} less.",
            "storage_does_not_pay",
        )
    elif built.booked_cost > _NOTABLE_COST * built.figures.total_cost:
        yield Notice(
            f"Block 2's objective holds {built.booked_cost:,.0f} for misses of the dispatch plan, at the "
            "price of unserved load. They shed nothing, so the figures count them as dispatch error.",
            "booked_misses",
        )


def _other_model(solution: TwoBlockSolution) -> Iterator[str]:
    built, nothing = solution.with_storage, solution.nothing_new
    if any(breaks_a_limit(solution.case.network, each.flow, -_AT_A_LIMIT) for each in (built, nothing)):
        reason = "A grid limit binds"
    elif built.figures.total_cost >= nothing.figures.total_cost:
        reason = "This storage does not pay" if solution.block2.storage else "No storage is built"
    else:
        return
    yield Notice(
        f'{reason}: model = "one_cost" weighs all costs at once, and may find a cheaper plan.', "other_model"
    )
