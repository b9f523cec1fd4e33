"""Plans each feeder that breaks a limit, from the lowest upward, and checks all plans in one AC flow."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from essplan.areas.assessment import Assessment, Row, Say, extremes
from essplan.areas.feeder_job import FeederJob, FeederPlan, remove_saved, saved_checksum
from essplan.areas.feeder_study import feeder_study, whole_study
from essplan.areas.source import Area
from essplan.areas.state import State
from essplan.assessment.feeders import part_behind
from essplan.assessment.survey import survey
from essplan.execution.options import Options
from essplan.io.result_file import REPORT
from essplan.model.area import WITHIN_LIMITS
from essplan.model.arrays import Bools, Floats
from essplan.model.errors import InputError
from essplan.model.futures import Outlook
from essplan.model.inverters import Inverters
from essplan.model.offers.built import built_inverters, built_network, standing_in
from essplan.model.result import BuiltOption
from essplan.model.study import study_outlooks, study_stages
from essplan.powerflow.loads import Changes
from essplan.sweeps.journal import Journal
from essplan.sweeps.outcome import OPTIMAL
from essplan.sweeps.places import Place
from essplan.sweeps.pool import Pool

# A plan runs right up to a limit, and the other plans then move its voltage a little. In the check, a limit
# holds within this: by kind, in per unit or as a share of the rating.
TOLERANCE = np.array([5e-4, 5e-4, 5e-3])
MOVED_PU = 0.01  # A feeder whose voltage above has moved further may now have a cheaper plan.
MOST_ROUNDS = 3
FEEDERS = "feeders"  # the folder of their results


class AreaPlanner:
    def __init__(
        self,
        area: Area,
        assessed: Assessment,
        place: Place,
        journal: Journal,
        options: Options,
        *,
        out: Path | None,
        report: bool,
        say: Say,
    ) -> None:
        self._area, self._assessed, self._place, self._journal = area, assessed, place, journal
        self._options, self._out, self._report, self._say = options, out, report, say
        self._folders = [f"{FEEDERS}/{name}" for name in folder_names(area.feeders.name)]
        self._is_whole = len(area.feeders.real) == 1
        self._keys: dict[int, str] = {}  # in the journal, of each feeder's latest plan
        self._to_save: set[str] = set()  # keys whose plan is known, but no longer in its folder
        self._seen: dict[int, Floats] = {}  # `_above`, when each feeder was last planned
        self._states: dict[tuple[int, str | None], State] = {}  # with the plans so far
        self.plans: dict[int, FeederPlan] = {}

    def run(self) -> dict[int, Row]:
        """Each feeder's new cells."""
        self._plan_all()
        self._to_save = {
            self._keys[feeder] for feeder, plan in self.plans.items() if not self._is_saved(feeder, plan)
        }
        if self._to_save:
            self.plans = {}
            self._states.clear()
            self._plan_all()
        for feeder in self._assessed.feeders.keys() - self.plans.keys():
            if folder := self._folder(feeder):
                remove_saved(folder)
        if self._is_whole:
            return {
                feeder: self._own_check(feeder) | self._cells(feeder) for feeder in self._assessed.feeders
            }
        return self._checked()

    def _plan_all(self) -> None:
        feeders = self._area.feeders
        if self._is_whole:
            self._plan(list(self._assessed.breaches))
            return
        for round_number in range(MOST_ROUNDS):
            for height in np.unique(feeders.height):
                level = [feeder for feeder in self._assessed.feeders if feeders.height[feeder] == height]
                self._plan(self._due_again(level) if round_number else self._due(level))

    def _due(self, level: list[int]) -> list[int]:
        """The plans below may have cured a feeder, or broken it. With growth, only the last year shows it."""
        is_over = np.any([state.hours_over for state in self._latest()], axis=0)
        earlier = self._assessed.breaches if self._area.study.growth else ()
        return [feeder for feeder in level if is_over[feeder] or feeder in earlier]

    def _due_again(self, level: list[int]) -> list[int]:
        """Those that the other plans have pushed over a limit, or whose voltage above they have moved.

        A plan that the feeder no longer needs is dropped.
        """
        is_over, due = self._is_over(self._latest()), self._due(level)
        due = [feeder for feeder in due if feeder not in self.plans]
        planned = [at for at in level if at in self.plans and self.plans[at].status == OPTIMAL]
        moved = [
            at for at in planned if is_over[at] or abs(self._above(at) - self._seen[at]).max() > MOVED_PU
        ]
        if spared := [feeder for feeder in moved if self._needs_no_plan(feeder)]:
            self.plans = {feeder: plan for feeder, plan in self.plans.items() if feeder not in spared}
            self._states.clear()
        return [*due, *(feeder for feeder in moved if feeder not in spared)]

    def _above(self, feeder: int) -> Floats:
        """The lowest and the highest voltage above it in each future, with the plans so far."""
        if not (head := int(self._area.feeders.head[feeder])):
            return np.zeros(1)
        voltages = [state.found.above(state.network, head)[0] for state in self._latest()]
        return np.array([(np.fmin.reduce(pu), np.fmax.reduce(pu)) for pu in voltages])

    def _needs_no_plan(self, feeder: int) -> bool:
        """Whether it keeps its limits as it is. With growth, its own plan finds that out, year by year."""
        area, head = self._area, int(self._area.feeders.head[feeder])
        if area.study.growth or area.feeders.height[feeder] or not head:
            return False
        (state,), (part, new_node) = self._latest(), part_behind(area.network, head)
        slack_pu = state.found.above(state.network, head)[0] / part.voltage_scale[0]
        found = survey(part, replace(self._assessed.today.loads.moved(new_node), slack_pu=slack_pu), 1)
        return not (found.is_broken.any() or len(found.unsolved) or self._assessed.today.is_set_aside[head])

    def _is_over(self, states: Sequence[State]) -> Bools:
        return np.asarray(
            np.any([state.worst_excess(self._area) > TOLERANCE for state in states], axis=(0, 2))
        )

    def _latest(self) -> list[State]:
        area = self._area
        return [self._state(area.horizon - 1, outlook) for outlook in study_outlooks(area.study)]

    def _state(self, year: int, outlook: Outlook, *, watch: bool = True) -> State:
        """With every plan so far."""
        area, study, workers = self._area, self._area.study, self._options.threads
        if not self.plans and not study.growth:
            return self._assessed.today
        if (key := (year, outlook.name)) in self._states:
            return self._states[key]
        self._say(
            "power flow with all plans"
            + f", year {year}" * bool(year)
            + f", {outlook.name}" * bool(outlook.name)
        )
        built = {feeder: [BuiltOption(**one) for one in plan.built] for feeder, plan in self.plans.items()}
        wires = [one for own in built.values() for one in own if one.name != "inverter control"]
        network = built_network(study, standing_in(study, wires, year, outlook.name))
        loads = area.loads(
            area.units_in(year, outlook.growth), self._inverters(built, year, outlook), workers
        )
        changes = (
            plan.changes(year, outlook.name, network.node_of) for _, plan in sorted(self.plans.items())
        )
        loads = replace(loads, changes=Changes.joined(list(filter(None, changes))))
        state = State.of(area, network, loads, workers, watch=watch)
        if watch:
            self._states[key] = state
        return state

    def _inverters(
        self, built: Mapping[int, list[BuiltOption]], year: int, outlook: Outlook
    ) -> Inverters | None:
        """A feeder that switches on a control does so at its own buses."""
        area, study, switched = self._area, self._area.study, dict[str, Any]()
        for feeder, own in built.items():
            chosen = [one for one in own if one.name == "inverter control"]
            if (
                then := built_inverters(study, standing_in(study, chosen, year, outlook.name))
            ) and then is not study.inverters:
                switched |= {area.network.bus[node]: then.control for node in area.feeders.nodes[feeder]}
        if not switched:
            return study.inverters
        given = study.inverters or Inverters()
        table = given.control if isinstance(given.control, Mapping) else {"default": given.control}
        return replace(given, control={**table, **switched})

    def _plan(self, chosen: list[int]) -> None:
        if not chosen:
            return
        area, latest = self._area, [] if self._is_whole else self._latest()
        self._seen |= {feeder: self._above(feeder) for feeder in chosen if latest}
        # The largest go first, so that no worker is left alone with one at the end.
        waiting, ended = sorted(chosen, key=lambda feeder: len(area.feeders.nodes[feeder])), 0
        for feeder, plan in self._each_plan(waiting, latest):
            self.plans[feeder], ended = plan, ended + 1
            self._say(f"{area.feeders.name[feeder]}: {plan.status} ({ended} of {len(chosen)})")
        self._states.clear()

    def _each_plan(self, waiting: list[int], latest: list[State]) -> Iterator[tuple[int, FeederPlan]]:
        with Pool[int, FeederPlan](self._place, FeederPlan.of_error) as pool:
            while waiting or pool.running:
                while waiting and self._place.has_room(len(pool.running)):
                    threads = self._place.threads(len(waiting) + len(pool.running))
                    try:
                        job = self._job(feeder := waiting.pop(), latest, threads)
                    except InputError as error:
                        yield feeder, FeederPlan.of_error(error)
                        continue
                    if plan := self._recalled(feeder, job):
                        yield feeder, plan
                    else:
                        pool.start(feeder, job, None)
                for feeder, plan in pool.ended():
                    yield feeder, self._remembered(feeder, plan)

    def _job(self, feeder: int, latest: list[State], threads: int) -> FeederJob:
        area, today = self._area, self._assessed.today
        settings, loads = whole_study(area) if self._is_whole else feeder_study(area, feeder, today, latest)
        options = replace(self._options, workers=threads)
        return FeederJob(
            study_fields=settings,
            loads=loads,
            options=options,
            folder=self._folder(feeder),
            report=self._report,
            is_alone=self._is_whole,
        )

    def _folder(self, feeder: int) -> Path | None:
        return self._out and self._out.absolute() / self._folders[feeder]

    def _is_saved(self, feeder: int, plan: FeederPlan) -> bool:
        return plan.checksum is None or plan.checksum == saved_checksum(self._folder(feeder), self._report)

    def _recalled(self, feeder: int, job: FeederJob) -> FeederPlan | None:
        key = self._keys[feeder] = self._journal.key(job.study_fields, job.loads) if self._out else ""
        known = self._out and key not in self._to_save and self._journal.recall(key)
        return FeederPlan(**known) if known else None

    def _remembered(self, feeder: int, plan: FeederPlan) -> FeederPlan:
        if not self._out:
            return plan
        if not self._is_saved(feeder, plan):
            raise InputError(
                f"A worker saved the plan of {self._area.feeders.name[feeder]} in {self._folder(feeder)}, "
                "but it is not there on this machine. Choose a folder that all workers share."
            )
        self._journal.remember(self._keys[feeder], plan.status, plan.cells.get("seconds"), asdict(plan))
        return plan

    def _cells(self, feeder: int) -> Row:
        if (plan := self.plans.get(feeder)) is None:
            is_cured = feeder in self._assessed.breaches
            return {
                "status": WITHIN_LIMITS,
                "what_to_do": "nothing: other feeders' plans cure it" if is_cured else "nothing",
            }
        has_page = self._report and plan.checksum is not None
        return {
            "status": plan.status,
            **plan.cells,
            "report": f"{self._folders[feeder]}/{REPORT}" if has_page else None,
        }

    def _own_check(self, feeder: int) -> Row:
        """A single feeder's plan has had its AC flow already."""
        if (plan := self.plans.get(feeder)) is None or plan.figures is None:
            return {"keeps_limits": plan is None}
        return {f"planned_{name}": value for name, value in plan.figures.items()} | {"keeps_limits": True}

    def _checked(self) -> dict[int, Row]:
        """In the last year of each stage, in each future."""
        area, study = self._area, self._area.study
        is_over, found = (
            np.zeros(len(area.feeders.name), bool),
            {at: list[Row]() for at in self._assessed.feeders},
        )
        for year in [stage.last for stage in study_stages(study)] if study.growth else [0]:
            for outlook in study_outlooks(study):
                state = self._state(year, outlook, watch=False)
                is_over |= self._is_over([state])
                for feeder, rows in found.items():
                    rows.append(extremes(area, state, feeder))

        def worst(choose: Any, rows: list[Row], *names: str) -> Any:
            return choose(
                (row[name] for row in rows for name in names if row[name] is not None), default=None
            )

        return {
            feeder: self._cells(feeder)
            | {
                "planned_max_loading_percent": worst(
                    max, rows, "transformer_loading_percent", "max_line_loading_percent"
                ),
                "planned_min_voltage_pu": worst(min, rows, "min_voltage_pu"),
                "planned_max_voltage_pu": worst(max, rows, "max_voltage_pu"),
                "keeps_limits": not is_over[feeder],
            }
            for feeder, rows in found.items()
        }


def folder_names(names: Sequence[str]) -> list[str]:
    """Distinct on any file system."""
    taken: dict[str, None] = {}
    for name in names:
        plain = folder = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "feeder"
        count = 1
        while folder in taken:
            folder = f"{plain}_{(count := count + 1)}"
        taken[folder] = None
    return list(taken)
