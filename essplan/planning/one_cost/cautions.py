"""What a user should know about a one-cost answer before relying on it."""

from collections.abc import Iterator

import numpy as np

from essplan.assessment.size_limits import outside_limits
from essplan.model.figures import Figures
from essplan.model.notice import Notice
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import contracted_kw
from essplan.planning.one_cost.plan import Plan
from essplan.planning.one_cost.planner import Outcome
from essplan.powerflow.screening import breaks_a_limit


def cautions(outcome: Outcome, nothing: Figures | None, *, is_planned: bool) -> Iterator[str]:
    plan, problem = outcome.plan, outcome.plan.sizing.problem
    if any(
        breaks_a_limit(c.network, a.flow, settings.BROKEN)
        for c, a in zip(plan.cases, plan.accounts, strict=True)
    ):
        yield Notice(
            "The run ended before it had an operation that keeps the grid's limits. Its costs leave out what "
            "keeping them would cost.",
            "breaks_limit",
        )
    yield from _shed_load(plan)
    if nothing is None and not outcome.stop:
        yield Notice(
            "With nothing built, not even shedding and curtailing keep the grid's limits. Savings are "
            "counted against the plain power flow, which breaks them.",
            "no_baseline",
        )
    if not is_planned:
        standing = (problem.standing_storage(plan.storage, leaf) for leaf in problem.leaves)
        yield from dict.fromkeys(
            text for own in standing for text in outside_limits(problem.study.storage, own)
        )
    if (error := plan.error_over_cap) is not None:
        cap = problem.study.economics.max_dispatch_error_mwh_per_year
        what = "The best plan so far" if is_planned else "This storage"
        yield Notice(
            f"{what} leaves {error:.4g} MWh of dispatch error a year, over the cap of {cap:g}.",
            "over_cap",
            "economics.max_dispatch_error_mwh_per_year",
        )


def _shed_load(plan: Plan) -> Iterator[str]:
    energy, worst_kw, found = (
        plan.figures.unserved_mwh_per_year,
        settings.NOTABLE_POWER * plan.cases[0].usual_kw,
        None,
    )
    for case, operation in zip(plan.cases, plan.solution.operations, strict=True):
        relief = operation.relief
        shed_kw = -relief.p_kw - contracted_kw(plan.sizing, plan.solution, case.decision)[relief.node]
        if len(shed_kw) and shed_kw[entry := int(np.argmax(shed_kw))] > worst_kw:
            worst_kw = float(shed_kw[entry])
            found = (
                f"bus {case.network.bus[relief.node[entry]]}",
                case.when(relief.scenario[entry], relief.step[entry]),
            )
    if found is not None:
        yield Notice(
            f"The plan sheds {f'{energy:,.0f}' if energy >= 100 else f'{energy:.3g}'} MWh of load a year, "
            f"at economics.unserved_per_mwh. At worst it sheds {worst_kw:.4g} kW at {found[0]}, "
            f"on {found[1]}.",
            "sheds_load",
            found[0],
        )
