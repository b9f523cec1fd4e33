"""The stages of a plan as separate calls, for tools that embed them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from essplan.execution.options import Options
from essplan.execution.watch import Watch
from essplan.export.conic_export import by_snapshot
from essplan.model import checks
from essplan.model.arrays import Floats, read_only
from essplan.model.errors import InputError, SolverError
from essplan.model.generation import check_inverter_buses
from essplan.model.grid import Grid, check_margins, check_regulators
from essplan.model.inverters import Inverters
from essplan.model.result import Block2
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study
from essplan.planning.arguments import checked_batteries, require_model
from essplan.planning.protocol import Task
from essplan.planning.two_block.block1 import Allocation, allocate
from essplan.planning.two_block.case import Case
from essplan.planning.two_block.figures import evaluate_without_storage
from essplan.planning.two_block.model import TwoBlockModel
from essplan.planning.two_block.trials import SubproblemEvaluator
from essplan.powerflow.controls import LocalControls, highest_by_column
from essplan.powerflow.flows import Injections, PowerFlow, solve_power_flow
from essplan.scenarios.prepare import prepare_scenarios


@dataclass(frozen=True, eq=False, kw_only=True)
class Block1Solution:
    objective: float
    storage: tuple[Battery, ...]
    leftover_mwh_per_year: float
    leftover_kw: Floats  # [scenario, step]: the dispatch error that block 2 may leave
    scenarios: Scenarios  # those planned on


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingCost:
    """Losses and unserved load over the horizon. With `loss_deviation_kw` held, any other sizes cost at least

    bound + Σ power_slope · (change of kVA) + Σ energy_slope · (change of kWh).
    """

    cost: float
    bound: float
    bus: tuple[str, ...]  # the candidates, then any other bus that was given a battery
    power_slope: Floats  # [bus]
    energy_slope: Floats
    loss_deviation_kw: Floats  # [scenario, step]: γ


def power_flow(
    grid: Grid,
    p_kw: ArrayLike,
    q_kvar: ArrayLike,
    bus: Sequence[str],
    *,
    voltages: bool = False,
    inverters: Inverters | None = None,
    generation_kw: Floats | None = None,
    slack_voltage_pu: Floats | None = None,
    workers: int | None = None,
) -> PowerFlow:
    """The AC power flow of net consumption [scenario, step, column], where `bus` names each column's bus.

    With `voltages`, the result holds every voltage and not just each bus's extremes. `inverters` need the
    `generation_kw` that `p_kw` is net of. `slack_voltage_pu` [scenario, step] replaces the grid's.
    """
    checks.instance(grid, "grid", Grid)
    network, buses = grid.network, checks.names(bus, "bus")
    for name in buses:
        if name not in network.node_of:
            raise InputError(f"The grid has no bus {name!r}. {checks.suggestion(name, network.node_of)}")
    powers = [_powers(values, key, len(buses)) for key, values in (("p_kw", p_kw), ("q_kvar", q_kvar))]
    if powers[0].shape != powers[1].shape:
        raise InputError(f"p_kw has shape {powers[0].shape} and q_kvar {powers[1].shape}. They must match.")
    check_regulators(grid)
    check_margins(grid)
    injections = _controlled(grid, buses, powers, inverters, generation_kw, slack_voltage_pu)
    return solve_power_flow(network, injections, workers=Options(workers=workers).threads, voltages=voltages)


def _controlled(
    grid: Grid,
    buses: Sequence[str],
    powers: Sequence[Floats],
    inverters: Inverters | None,
    generation_kw: Floats | None,
    slack_pu: Floats | None,
) -> Injections:
    (p_kw, q_kvar), peak_kw = powers, None
    if (inverters is None) != (generation_kw is None):
        raise InputError("inverters and generation_kw have an effect only together. Give both, or neither.")
    if inverters is not None:
        checks.instance(inverters, "inverters", Inverters)
        generation_kw = _powers(generation_kw, "generation_kw", len(buses))
        peak_kw = highest_by_column(generation_kw)
        if (
            generation_kw.shape != p_kw.shape
            or not np.isfinite(peak_kw).all()
            or generation_kw.min(initial=0) < 0
        ):
            raise InputError(f"generation_kw must have p_kw's shape {p_kw.shape}, and numbers of 0 or more.")
        check_inverter_buses(inverters, grid.network, compress(buses, peak_kw))
    if slack_pu is not None:
        slack_pu = read_only(slack_pu, "slack_voltage_pu", ("scenario", "step"))
        if slack_pu.shape != p_kw.shape[:2] or not (abs(slack_pu - 1) <= 0.5).all():
            raise InputError(
                f"slack_voltage_pu must have the shape {p_kw.shape[:2]}, and lie from 0.5 to 1.5."
            )
    total_kw = p_kw.sum(axis=2) if isinstance(grid.slack_voltage_pu, Mapping) and p_kw.size else None
    controls = LocalControls.from_extremes(grid, inverters, buses, peak_kw, total_kw)
    return controls.applied(p_kw, q_kvar, generation_kw, slack_pu)


def solve_block1(study: Study, *, workers: int | None = None) -> Block1Solution:
    """The storage that makes investment plus imbalance cost least, in the lossless grid."""
    require_model(study, "two_block", "solve_block1")
    threads, watch = Options(workers=workers).threads, Watch()
    case = Case(study, prepare_scenarios(study, threads).planning, study.candidates)
    allocation = allocate(case, watch, threads)
    if watch.stop:
        raise KeyboardInterrupt
    return Block1Solution(
        objective=allocation.objective,
        storage=case.sites.batteries(allocation.sizes),
        leftover_mwh_per_year=case.mwh_per_year(np.abs(allocation.leftover_kw)),
        leftover_kw=allocation.leftover_kw,
        scenarios=case.scenarios,
    )


def solve_block2(
    study: Study,
    block1: Block1Solution,
    *,
    engine: str = "reduced",
    solver: str | None = None,
    workers: int | None = None,
) -> Block2:
    """The storage that makes investment, losses and unserved load least, under block 1's leftover.

    Raises `SolverError` if the gap does not close.
    """
    options, watch = Options(engine=engine, solver=solver, workers=workers), Watch()
    case, leftover_kw = _case(study, block1, ())
    known = [battery for battery in block1.storage if battery.bus in study.candidates]
    allocation = Allocation(case.sites.sizes_of(known), leftover_kw, block1.objective)
    answer = TwoBlockModel(Task(study, options, watch)).solve_block2(
        case, allocation, evaluate_without_storage(case, options.threads)
    )
    if watch.stop:
        raise KeyboardInterrupt
    if answer.stop:
        raise SolverError(f"Block 2 is unfinished, because {answer.stop}. `plan` keeps such a plan.")
    return answer.block2


def operating_cost(
    study: Study,
    block1: Block1Solution,
    batteries: Iterable[Battery],
    *,
    loss_deviation_kw: Floats | None = None,
    engine: str = "reduced",
    solver: str | None = None,
    workers: int | None = None,
) -> OperatingCost:
    """Block 2's subproblem for these batteries: its cost, and a Benders cut.

    The loss deviations are settled, unless they are given. Cuts add up to a bound only if they share them.
    """
    options, chosen = (
        Options(engine=engine, solver=solver, workers=workers),
        checked_batteries(study, batteries),
    )
    case, leftover_kw = _case(study, block1, [battery.bus for battery in chosen])
    sites, sizes = case.sites, case.sites.sizes_of(chosen)
    without = evaluate_without_storage(case, options.threads)
    evaluator = SubproblemEvaluator(case, options.local_engine(case.subproblem), leftover_kw, without)
    if loss_deviation_kw is not None:
        gamma_kw = by_snapshot(loss_deviation_kw, "loss_deviation_kw", case.scenarios)
        trial = evaluator.solve(sizes, gamma_kw, evaluator.accuracy_for(sizes))
    else:
        trial = evaluator.settled(sizes)
        if not trial.is_final:
            raise SolverError("The loss deviations did not settle. Give loss_deviation_kw to hold them.")
    cut = trial.cut.at(case, trial.gamma_kw).total()
    power_slope, energy_slope = (part[: sites.new_count] for part in sites.power_and_energy(cut.slope[0]))
    return OperatingCost(
        cost=trial.cost,
        bound=min(float(cut.at(sizes)[0]), trial.cost),
        bus=sites.bus[: sites.new_count],
        power_slope=power_slope,
        energy_slope=energy_slope,
        loss_deviation_kw=trial.gamma_kw,
    )


def _case(study: Study, block1: Block1Solution, buses: Sequence[str]) -> tuple[Case, Floats]:
    require_model(study, "two_block", "Block 2")
    checks.instance(block1, "block1, as solve_block1 returns it,", Block1Solution)
    scenarios = block1.scenarios
    fits = set(scenarios.bus) <= set(study.grid.network.node_of)
    if not fits or set(scenarios.day_type) != set(study.days_per_year):
        raise InputError("block1 has other buses or day types than this study. Use solve_block1(study).")
    case = Case(study, scenarios, list(dict.fromkeys([*study.candidates, *buses])))
    return case, by_snapshot(block1.leftover_kw, "leftover_kw", scenarios)


def _powers(values: object, key: str, columns: int) -> Floats:
    try:
        array = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be an array of numbers [scenario, step, column].") from None
    if array.ndim != 3 or array.shape[2] != columns or not array.shape[0] * array.shape[1]:
        raise InputError(
            f"{key} has shape {array.shape}. Give [scenario, step, column], with a column for each of the "
            f"{columns} entries of bus."
        )
    return array
