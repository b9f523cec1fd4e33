"""Solves one candidate in the compiled core: rounds of linearising the AC flow and an interior-point run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from math import inf

import numpy as np

from essplan import _core
from essplan.model.arrays import Floats, Ints
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.operation import Breach, Operation, Solution
from essplan.planning.one_cost.sizing import Sizing
from essplan.powerflow.flows import UnservedLoad
from essplan.problem.case import Case

Directions = _core.one_cost.Directions
_SHORTFALLS = ("missed_saving", "excess_cost", "burning_gain", "unmodelled_gain")


class _Step(Enum):
    """The first two are solved roughly, and bound nothing."""

    FAR = "around idle batteries, or an operation that breaks limits by much"
    ROUNDED = "in directions that were rounded from much burning"
    EXACT = "near the answer"


class Ending(Enum):
    SOLVED = "solved"
    ABOVE_CUTOFF = "above the cutoff"
    FAILED = "failed"


@dataclass(frozen=True)
class Margins:
    """What a solve's prices say of other candidates. See core_cpp/one_cost/site_values.simd.hpp."""

    addition_gain: Floats  # [battery, candidate]
    move_cost: Floats
    move_turnover: Floats
    batteries: Sequence[tuple[str, bool]]  # each row's bus, and whether it is new
    earnings: Floats  # [decision node]: of the new batteries at the margin, from all but keeping the limits
    # [case]: each binding limit's dearest snapshot, kind and node, and its price over all snapshots
    limit_prices: Sequence[Sequence[tuple[int, int, int, float]]]


class Kernel:
    """`similar` has the same shape, on another grid or with a site moved. Margins are at `candidates`.

    `hours_of` may leave days out, or weigh them anew; their losses without storage still count in full.
    `objective` is the true cost of the present operation. `estimate` is what the last solve expects of the
    best one. `bound` is from a solve with no damping and no directions, which is a relaxation.
    """

    def __init__(
        self,
        sizing: Sizing,
        workers: int,
        candidates: Ints,
        similar: "Kernel | None" = None,
        *,
        hours_of: Callable[[Case], Floats] = lambda case: case.hours,
    ) -> None:
        self.sizing, self._candidates = sizing, candidates
        self._hours = [hours_of(case) for case in sizing.cases]
        if similar and not all(map(np.array_equal, self._hours, similar._hours)):
            similar = None
        self._fixed_cost = sizing.fixed_cost + sum(
            case.weight
            * case.prices.losses
            * float(((case.hours - hours) * case.without_storage.losses_kw.sum(axis=1)).sum())
            for case, hours in zip(sizing.cases, self._hours, strict=True)
        )
        fleets = tuple(
            (_core.one_cost.Case(fleet.case, hours), fleet, _shed_down_to_kw(fleet.case))
            for fleet, hours in zip(sizing.fleets, self._hours, strict=True)
        )
        self._solver: _core.one_cost.Solver = _core.one_cost.Solver(
            fleets, sizing, workers, similar._solver if similar else None
        )
        self._kept = settings.KEPT_AFTER_MOVE if similar else 0.0
        self._next_step = _Step.EXACT if similar else _Step.FAR
        self.has_directions: bool = similar is not None and similar.has_directions
        self._is_lossy = any(one.device.one_way < 1 for batteries in sizing.batteries for one in batteries)
        self._least_scale = sum(0.01 * c.weight * 8760 * c.usual_kw * c.prices.losses for c in sizing.cases)
        self._damping = 0.0
        self.relaxed_cost = inf  # of the last operation that had no directions
        self.checks: Sequence[_core.one_cost.AcCheck] = ()
        self.objective, self.estimate, self.bound, self.solves, self.iterations = inf, -inf, -inf, 0, 0

    def run(
        self,
        tolerance: float,
        checkpoint: Callable[[], None],
        *,
        cutoff: float = inf,
        rival: float = inf,
        burning_gap: float | None = 0.0,
        is_final: bool = False,
    ) -> Ending:
        """Until the true cost is within `tolerance` of the estimate, as a share of the scale.

        The more it loses to the cost `rival`, the less closely it is solved.
        The relaxation is taken to lie `burning_gap` under the true cost. With None, only a true bound counts
        against the cutoff. A final operation keeps every limit.
        """
        for_bound, rounds = burning_gap is None, 0
        if not self.checks:
            self._start(0.0 if for_bound else settings.FIRST_DAMPING, checkpoint)
        for attempt in range(settings.MOST_ROUNDS):
            step, is_relaxed = self._next_step, not (self._damping or self.has_directions)
            is_bound, gap = (
                is_relaxed and step is _Step.EXACT,
                0.0 if self.has_directions else burning_gap or 0.0,
            )
            limit = cutoff - gap if is_bound or not (for_bound or step is _Step.ROUNDED) else inf
            aim = 0.5 * tolerance if step is _Step.EXACT else max(0.5 * tolerance, settings.ROUGH_SHARE)
            status, model_cost, bound = self._solve(aim, limit, checkpoint)
            if status == "stalled":
                return Ending.FAILED

            rounds, self._next_step = rounds + (step is _Step.EXACT), _Step.EXACT
            stays_relaxed = for_bound and is_relaxed and rounds < 2
            self._linearise(0.0 if stays_relaxed else settings.FIRST_DAMPING * 4.0 ** max(rounds - 1, 0))
            missed, excess, burnt, unmodelled = (
                sum(getattr(one, key) for one in self.checks) for key in _SHORTFALLS
            )
            self.estimate = bound - missed
            self.bound = self.estimate - unmodelled if is_bound else self.bound
            if not self.has_directions:
                self.relaxed_cost = model_cost + excess
            if min(self.estimate, self.objective) > limit:
                self.estimate += gap
                return Ending.ABOVE_CUTOFF
            # What breaks a limit is no plan, and loses by all that this costs.
            loses_by = self.relief_cost if self.breach() else self.estimate - rival
            is_close = abs(self.objective - self.estimate) <= max(
                tolerance * self.scale, settings.LOSER_SHARE * loses_by
            )
            if status == "optimal" and is_close and step is _Step.EXACT and self._can_be_run(is_final):
                return Ending.SOLVED

            if is_close and is_final and step is _Step.EXACT and not stays_relaxed:
                rounds += settings.DAMPING_LEAP
                self._linearise(settings.FIRST_DAMPING * 4.0 ** (rounds - 1))
            self._kept = self._share_to_keep()
            may_burn = self._is_lossy and (burnt > 0.1 * tolerance * self.scale or is_close)
            awaits_bound = stays_relaxed and (not rounds or missed + excess > burnt)
            is_far = missed + excess > settings.ROUGH_SHARE * self.scale
            if stays_relaxed and is_far and attempt < settings.MOST_FAR_ROUNDS:
                self._next_step = _Step.FAR  # Slopes from there can cut off the answer.
            elif self.has_directions:
                self._choose_directions(Directions.FOLLOW)
            elif may_burn and not awaits_bound:
                self._choose_directions(Directions.TURN_EVEN)
                rounds = 0
                self._next_step = _Step.ROUNDED if burnt > settings.ROUGH_SHARE * self.scale else _Step.EXACT
        return Ending.FAILED

    def finish(
        self, tolerance: float, checkpoint: Callable[[], None], turns: int, shakes: int
    ) -> Solution | None:
        """An operation that keeps every limit, after turning idle steps round while that pays."""
        self._candidates = self._candidates[:0]
        best, vain_turns, is_stuck = None, 0, False
        at_best = self.checks, self.objective, self.estimate
        for turn in range(turns + shakes + 1):
            if turn:
                if self._damping > 4 * settings.FIRST_DAMPING:
                    self._linearise(settings.FIRST_DAMPING)
                pattern = Directions.TURN_ODD if turn % 2 else Directions.TURN_EVEN
                self._choose_directions(Directions.SHAKE if is_stuck else pattern)
                shakes -= is_stuck
            if self.run(tolerance, checkpoint, is_final=True) is not Ending.SOLVED:
                break
            gain = best.objective - self.objective if best else inf
            if gain > 0:
                best, at_best = self.solution(), (self.checks, self.objective, self.estimate)
            vain_turns = vain_turns + 1 if gain < tolerance * self.scale else 0
            is_stuck = vain_turns >= 2  # Both patterns have been tried.
            if (is_stuck and not shakes) or not self.has_directions:
                break
        self.checks, self.objective, self.estimate = at_best
        return best

    def relax(self, tolerance: float, checkpoint: Callable[[], None]) -> float:
        """A bound from the grid's linearisation at the present operation, which therefore cannot beat it."""
        self._choose_directions(Directions.FREE)
        self._linearise(0.0)
        self._kept = settings.LEAST_KEPT
        status, _, bound = self._solve(tolerance, inf, checkpoint)
        if status != "optimal":
            return -inf
        self._linearise(0.0)
        return bound - sum(one.missed_saving + one.unmodelled_gain for one in self.checks)

    @property
    def scale(self) -> float:
        """At most the sum of the cost terms' absolute values, unless they are all negligible."""
        investment = self.sizing.option_cost + self.sizing.storage_cost(self.shared())
        return max(investment + abs(self.objective - investment), self._least_scale)

    @property
    def relief_cost(self) -> float:
        cost, shared = self.sizing.cost, self.shared()
        fees = sum(float(cost[one.size] * shared[one.size]) for own in self.sizing.contracts for one in own)
        return fees + sum(found.relief_cost + found.excess_cost for found in self.checks)

    def shared(self) -> Floats:
        return self._solver.shared_values()

    def margins(self) -> Margins:
        fleets = self.sizing.fleets
        names = [[(one.device.bus, one.is_new) for one in fleet.batteries] for fleet in fleets]
        rows = list(dict.fromkeys(name for own in names for name in own))
        sums = np.zeros((3, max(len(rows), 1), len(self._candidates)))
        earnings = np.zeros(len(self.sizing.batteries))
        for fleet, own, found in zip(fleets, names, self.checks, strict=True):
            if own or not rows:
                places = [rows.index(name) for name in own] or [0]
                parts = (found.addition_gain, found.move_cost, found.move_turnover)
                sums[:, places] += np.reshape(parts, (3, len(places), len(self._candidates)))
            earnings[fleet.case.decision] += sum(
                x for x, (_, new) in zip(found.earnings, own, strict=True) if new
            )
        return Margins(sums[0], sums[1], sums[2], rows, earnings, [c.limit_prices for c in self.checks])

    def solution(self) -> Solution:
        return Solution(
            shared=self.shared(),
            operations=tuple(self._operation(index) for index in range(len(self.sizing.cases))),
            objective=self.objective,
            bound=self.bound,
            breach=self.breach(),
        )

    def breach(self) -> Breach | None:
        index = int(np.argmax([found.breach[0] for found in self.checks]))
        kva, snapshot, kind, node = self.checks[index].breach
        if kva <= settings.NEGLIGIBLE_BREACH * self.sizing.cases[index].usual_kw:
            return None
        return Breach(case=index, snapshot=snapshot, kind=kind, node=node)

    def _start(self, damping: float, checkpoint: Callable[[], None]) -> None:
        checkpoint()
        self._linearise(damping)
        self._kept = min(self._kept, self._share_to_keep())
        # Once the broken limits are known, they are watched wherever a battery could reach them.
        if (
            self._next_step is _Step.FAR
            and any(self.sizing.batteries)
            and any(c.excess_cost for c in self.checks)
        ):
            self._linearise(damping)

    def _share_to_keep(self) -> float:
        off_by = sum(one.missed_saving + one.excess_cost for one in self.checks)
        return float(np.clip(1 - 0.1 * off_by / self.scale, settings.LEAST_KEPT, settings.MOST_KEPT))

    def _solve(self, aim: float, cutoff: float, checkpoint: Callable[[], None]) -> tuple[str, float, float]:
        """The status, the cost and its bound. A warm start that stalls is followed by a cold one."""
        fixed_cost = self._fixed_cost
        for kept in dict.fromkeys((self._kept, 0.0)):
            status, cost, bound, iterations = self._solver.solve(
                aim, self._least_scale, cutoff - fixed_cost, kept, checkpoint
            )
            self.solves, self.iterations = self.solves + 1, self.iterations + iterations
            if status != "stalled":
                break
        return status, fixed_cost + cost, fixed_cost + bound

    def _choose_directions(self, choice: "_core.one_cost.Directions") -> None:
        self._solver.choose_directions(choice)
        self._kept = min(self._kept, settings.KEPT_AFTER_MOVE)
        self.has_directions = choice != Directions.FREE

    def _linearise(self, damping: float) -> None:
        self._damping, self.checks = damping, self._solver.linearise(damping, self._candidates)
        sizing, shared = self.sizing, self.shared()
        for fleet, found in zip(sizing.fleets, self.checks, strict=True):
            if fleet.peak >= 0:
                shared[fleet.peak] = max(found.peak_kw, 0.0)
        operating = sum(found.cost + found.excess_cost for found in self.checks)
        self.objective = self._fixed_cost + float(sizing.cost @ shared) + operating

    def _can_be_run(self, is_final: bool) -> bool:
        """Short of the end, a limit that is slightly broken only counts at its price."""
        if any(found.lacked_power_flow for found in self.checks):
            return False
        shared, with_limits = self.shared(), is_final and not self.breach()
        for found, fleet in zip(self.checks, self.sizing.fleets, strict=True):
            allowed_kwh = (1 + settings.CAP_TOLERANCE) * shared[fleet.error] if fleet.error >= 0 else inf
            if found.error_kwh > allowed_kwh + 0.01 * fleet.case.usual_kw:
                return False
            if with_limits and (
                found.voltage_excess > settings.VOLTAGE_TOLERANCE_PU
                or found.loading_excess > settings.LOADING_TOLERANCE
            ):
                return False
        return True

    def _operation(self, index: int) -> Operation:
        case, batteries = self.sizing.cases[index], len(self.sizing.fleets[index].batteries)
        p_kw, q_kvar, offset_kw, import_kw, snapshot, node, added_kw, added_kvar = self._solver.schedule(
            index
        )
        shape = case.base_plan_kw.shape
        scenario, step = np.divmod(snapshot, np.int32(case.steps))
        return Operation(
            p_kw=p_kw.reshape(*shape, batteries),
            q_kvar=q_kvar.reshape(*shape, batteries),
            offset_kw=offset_kw.reshape(-1, case.steps),
            relief=UnservedLoad(scenario=scenario, step=step, node=node, p_kw=added_kw, q_kvar=added_kvar),
            import_kw=np.where(
                self._hours[index][:, None] > 0, import_kw.reshape(shape), case.without_storage.connection_kw
            ),
        )


def _shed_down_to_kw(case: Case) -> float:
    """With no storage, the import at which the hours of relief cost as much as the peak that they save."""
    reliefs = case.prices.reliefs
    hours = case.prices.peak_per_kw_year / reliefs.load_price.min()
    if hours < case.hours.min():
        return inf
    import_kw = case.without_storage.connection_kw.ravel()
    order = np.argsort(-import_kw)
    reached = np.searchsorted(np.repeat(case.hours, case.steps)[order].cumsum(), hours)
    return float(import_kw[order[min(int(reached) + 1, len(order) - 1)]])
