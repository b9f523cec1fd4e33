"""What a user should know about an answer before relying on it."""

from collections.abc import Iterator

import numpy as np

from essplan.model.result import Schedules
from essplan.planning.answer import Answer

_EXACT_PU, _EXACT_KW = 1e-5, 0.1


def cautions(answer: Answer, schedules: Schedules, *, planned: bool) -> Iterator[str]:
    if answer.unfinished:
        what = "This is the best plan so far" if planned else "These figures are approximate"
        yield f"Unfinished, because {answer.unfinished}. {what}."
    yield from _unserved(answer, schedules)
    exactness = answer.exactness
    if not (exactness.max_voltage_error_pu <= _EXACT_PU and exactness.max_power_error_kw <= _EXACT_KW):
        yield (
            f"The answer is not an exact power flow: it is off by up to "
            f"{exactness.max_voltage_error_pu:.2g} pu and {exactness.max_power_error_kw:.3g} kW. The "
            "relaxation is burning power that no line would. "
            "Raise economics.losses_per_mwh, or use the reduced engine."
        )
    if not planned:
        yield from _outside_limits(answer)


def _unserved(answer: Answer, schedules: Schedules) -> Iterator[str]:
    """Block 2 may not miss the plan by more than block 1 did, and books any further miss as unserved load."""
    case = answer.case
    if not schedules.unserved:
        return
    # An entry at the slack bus relieves no limit: it only offsets the others in the dispatch plan.
    real = [e for e in schedules.unserved if case.network.node_of[e.bus]] if _at_a_limit(answer) else []
    worst = max(real or schedules.unserved, key=lambda entry: abs(entry.p_kw) + abs(entry.q_kvar))
    largest = abs(worst.p_kw) + abs(worst.q_kvar)
    figures = answer.with_storage.figures
    # The loss deviations alone leave about this much, whatever the plan.
    if largest <= 2 * np.abs(answer.final.gamma_kw).max() and not _at_a_limit(answer):
        if figures.unserved_cost > 0.02 * figures.total_cost:
            yield (
                f"The cost includes {figures.unserved_cost:,.0f} for unserved load that nobody would shed. "
                "It is the part of the dispatch error that comes from the losses: block 1 cannot see it, "
                "and block 2 must price what the storage does not cover of it as unserved load."
            )
        return
    if largest < 1e-4 * case.peak_kw:
        return
    verb = "sheds" if worst.p_kw + worst.q_kvar > 0 else "curtails generation by"
    cause = (
        "The storage cannot keep both the grid's limits and the dispatch plan there"
        if _at_a_limit(answer)
        else "No grid limit binds, so in practice this is a further miss of the dispatch plan"
    )
    yield (
        f"The plan leaves {figures.unserved_mwh_per_year:.3g} MWh a year unserved. "
        f"At worst it {verb} {abs(worst.p_kw):.4g} kW and {abs(worst.q_kvar):.4g} kvar at bus {worst.bus}, "
        f"on day type {worst.day_type}, scenario {worst.scenario}, at {worst.time}. {cause}."
    )


def _at_a_limit(answer: Answer) -> bool:
    network, flow = answer.case.network, answer.with_storage.flow
    low, high = np.sqrt([network.v_min, network.v_max]) * network.voltage_scale
    near = (
        (flow.min_voltage_pu < low + 1e-4)
        | (flow.max_voltage_pu > high - 2e-3)
        | (flow.max_loading_percent > 95)
    )
    return bool(near[1:].any())


def _outside_limits(answer: Answer) -> Iterator[str]:
    storage = answer.case.study.storage
    for battery in answer.block2.storage:
        site, power, energy = storage.at(battery.bus), battery.power_kva, battery.energy_kwh
        kept = {
            "max_power_kva": power <= site.max_power_kva,
            "max_energy_kwh": energy <= site.max_energy_kwh,
            "min_power_kva": power >= site.min_power_kva,
            "min_energy_kwh": energy >= site.min_energy_kwh,
            "min_hours": energy >= site.min_hours * power * (1 - 1e-6),
        }
        if broken := [f"storage.{key}" for key, is_kept in kept.items() if not is_kept]:
            yield f"The battery at bus {battery.bus} breaks {' and '.join(broken)}: no plan would choose it."
