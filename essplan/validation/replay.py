"""Runs a plan step by step, with a controller that cannot see ahead."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.control import Controller
from essplan.model.figures import Figures
from essplan.model.flexibility import Contract
from essplan.model.notice import Notice
from essplan.model.replay import Replay
from essplan.model.result import Schedules
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.problem.ledger import yearly_charges
from essplan.problem.prices import Prices
from essplan.validation.compiled_controller import compiled
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import Fleet
from essplan.validation.horizon import ReplayedCase, summarise
from essplan.validation.jobs import Job, Tallies, in_threads
from essplan.validation.one_cost import OneCostRunner
from essplan.validation.plans import Plans
from essplan.validation.policy import Policy
from essplan.validation.simulator import GridCollapse, Simulator
from essplan.validation.tally import joined_by_day_type
from essplan.validation.two_block import TwoBlockRunner
from essplan.validation.verdict import warnings
from essplan.validation.year import Year


@dataclass(frozen=True, eq=False)
class StagePlan:
    """The plan for some years of one future. A study without growth has one."""

    study: Study  # with those years' prosumption, and the grid as built
    days: Iterable[Scenarios]  # to replay; drawn days come one day type at a time
    schedules: Schedules
    planned: Scenarios  # those of the schedules
    contracts: Sequence[Contract] = ()  # in force
    controls: LocalControls | None = None  # as the stage's full set of days sets them; else as `planned` does

    @cached_property
    def contracted_kw(self) -> Floats:
        """[node]"""
        network = self.study.grid.network
        nodes = network.nodes(contract.bus for contract in self.contracts)
        return np.bincount(nodes, [contract.kw for contract in self.contracts], len(network.parent)).astype(
            float
        )


def replay(
    stages: Sequence[StagePlan],
    claim: Figures,
    *,
    controller: Controller | None = None,
    workers: int = 1,
    checkpoint: Callable[[], None] = lambda: None,
) -> tuple[Replay | None, tuple[str, ...]]:
    """What the plan gives on the days; and warnings.

    `checkpoint` is called often, from any thread, and may raise to end the replay. There is no replay if
    there are no days.
    """
    has_batteries = any(stage.schedules.batteries for stage in stages)
    day_types = [name for stage in stages for name in stage.study.days_per_year]
    in_c = compiled(controller, day_types) if has_batteries else None
    if controller is not None and in_c is None:
        workers = 1  # It may keep state, so it is called from one thread and in order.
    found = {stage: Tallies() for stage in stages}

    def jobs() -> Iterator[tuple[Callable[[], tuple[StagePlan, Tallies]], int]]:
        for stage in stages:
            fleet = Fleet.of(stage.study, stage.schedules.batteries)
            simulator = Simulator(stage.study.grid.network, fleet, controller, in_c)
            for job, held_bytes in _jobs(stage, simulator, checkpoint):
                yield partial(_run, stage, job), held_bytes

    try:
        for stage, tallies in in_threads(jobs(), workers):
            found[stage].main.extend(tallies.main)
            found[stage].in_a_row.extend(tallies.in_a_row)
    except GridCollapse as place:
        text = (
            f"There is no replay: the AC power flow has no solution on the {place}. The feeder is close to "
            "voltage collapse, or that day's data are wrong."
        )
        return None, (Notice(text, "no_replay"),)
    if not all(tallies.main for tallies in found.values()):
        return None, ()
    cases = [_case(stage, tallies) for stage, tallies in found.items()]
    figures = summarise(cases, claim.investment_cost)
    years = [case.year for case in cases]
    return figures, tuple(warnings(years, figures, claim, own_controller=controller is not None))


def _jobs(stage: StagePlan, simulator: Simulator, checkpoint: Callable[[], None]) -> Iterator[Job]:
    study, schedules = stage.study, stage.schedules
    controls = stage.controls or LocalControls.of(study, stage.planned)
    plans = Plans(study.grid.network, controls, schedules, stage.planned)
    samples = (ReplayDays.of(study, controls, days, plans.of(days)) for days in stage.days)
    if study.model == "two_block":
        by_day_type = (days.part(rows) for days in samples for rows in days.rows_by_day_type().values())
        return TwoBlockRunner(simulator, checkpoint).jobs(by_day_type)
    planned = ReplayDays.of(study, controls, stage.planned, schedules.plans_by_scenario())
    policy = Policy(
        study,
        simulator.fleet,
        schedules,
        planned,
        stage.contracted_kw,
        values_energy=simulator.controller is None,
    )
    return OneCostRunner(simulator, checkpoint, policy, stage.contracted_kw).jobs(samples)


def _run(stage: StagePlan, job: Callable[[], Tallies]) -> tuple[StagePlan, Tallies]:
    try:
        return stage, job()
    except GridCollapse as place:
        year, future = stage.schedules.year, stage.schedules.future
        when = "" if year is None else f", in the stage from year {year}"
        raise GridCollapse(f"{place}{when}{f' of future {future!r}' if future else ''}") from None


def _case(stage: StagePlan, tallies: Tallies) -> ReplayedCase:
    study, schedules = stage.study, stage.schedules
    charges = partial(yearly_charges, Prices.of(study, stage.planned), contracted_kw=stage.contracted_kw)
    year = Year(study, joined_by_day_type(tallies.main), charges)
    in_a_row = Year(study, joined_by_day_type(tallies.in_a_row), charges) if tallies.in_a_row else None
    return ReplayedCase(
        start=schedules.year or 0,
        end=schedules.end_year or study.economics.years,
        probability=schedules.future_probability,
        year=year,
        in_a_row=year if study.model == "one_cost" and schedules.batteries else in_a_row,
        planned_on=stage.planned.name,
    )
