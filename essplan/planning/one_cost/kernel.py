"""Solves one candidate in the compiled core: rounds of linearising the AC flow and an interior-point run."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from math import inf
from weakref import WeakKeyDictionary

import numpy as np

from essplan import _core
from essplan.model.arrays import Floats, Ints
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.operation import Breach, Operation, Solution
from essplan.planning.one_cost.sizing import Sizing
from essplan.powerflow.flows import UnservedLoad
from essplan.problem.case import Case

_KEEP_DIRECTIONS = -1
_compiled: WeakKeyDictionary[Case, "_core.one_cost.Case"] = WeakKeyDictionary()


class Ending(Enum):
    SOLVED = "solved"
    ABOVE_CUTOFF = "above the cutoff"
    FAILED = "failed"


@dataclass(frozen=True)
class Margins:
    """What a solve's prices say of other candidates. core_cpp/one_cost/site_values.simd.hpp has the first three."""

    addition_gain: Floats  # [battery, candidate]
    move_cost: Floats
    move_turnover: Floats
    batteries: Sequence[tuple[str, bool]]  # each row's bus, and whether it is new
    earnings: Floats  # [decision node]: of the new batteries at the margin, from all but keeping the limits
    # [case]: the dearest snapshot, kind and node of each limit that binds, and its price over all snapshots
    limit_prices: Sequence[Sequence[tuple[int, int, int, float]]]


class Kernel:
    """`similar` has the same shape, on another grid or with a site moved. Margins are taken at `candidates`.

    `objective` is the true cost of the present operation. `estimate` is what the last solve expects of the
    best one. `bound` is from a solve with no damping and no directions, which is a relaxation.
    """

    def __init__(
        self, sizing: Sizing, workers: int, candidates: Ints, similar: "Kernel | None" = None
    ) -> None:
        self.sizing, self._candidates = sizing, candidates
        fleets = tuple((_compile(fleet.case), fleet, _shed_down_to_kw(fleet.case)) for fleet in sizing.fleets)
        self._solver: _core.one_cost.Solver = _core.one_cost.Solver(
            fleets, sizing, workers, similar._solver if similar else None
        )
        self._kept = settings.KEPT_AFTER_MOVE if similar else 0.0
        self._is_rough = similar is None
        self.has_directions: bool = similar is not None and similar.has_directions
        self._is_lossy = any(one.device.one_way < 1 for batteries in sizing.batteries for one in batteries)
        self._least_scale = sum(0.01 * c.weight * 8760 * c.usual_kw * c.prices.losses for c in sizing.cases)
        self._damping, self._turns = 0.0, 0
        self.checks: Sequence[_core.one_cost.AcCheck] = ()
        self.objective, self.estimate, self.bound, self.solves, self.iterations = inf, -inf, -inf, 0, 0

    def run(
        self,
        tolerance: float,
        checkpoint: Callable[[], None],
        *,
        cutoff: float = inf,
        for_bound: bool = False,
        is_final: bool = False,
    ) -> Ending:
        """Until the true cost is within `tolerance` of the estimate, as a share of the scale.

        With `for_bound`, only a true bound counts against the cutoff. A final operation keeps every limit.
        """
        if not self.checks:
            checkpoint()
            self._linearise(0.0 if for_bound else settings.FIRST_DAMPING)
        fixed_cost, rounds = self.sizing.fixed_cost, 0
        for _ in range(settings.MOST_ROUNDS):
            # Around idle batteries, the grid's model is too far off to bound anything.
            is_rough, is_relaxed = self._is_rough, not (self._damping or self.has_directions)
            limit = cutoff if not is_rough and (is_relaxed or not for_bound) else inf
            aim = max(0.5 * tolerance, settings.ROUGH_SHARE * is_rough)
            status, _, bound, iterations = self._solver.solve(
                aim, self._least_scale, limit - fixed_cost, self._kept, checkpoint
            )
            self.solves, self.iterations = self.solves + 1, self.iterations + iterations
            if status == "stalled":
                if os.environ.get("TRACE"):
                    print("   stalled", iterations, self._kept)
                if not self._kept:
                    return Ending.FAILED
                self._kept = 0.0
                continue
            rounds, self._is_rough = rounds + (not is_rough), False
            wants_relaxed = for_bound and is_relaxed and rounds < 2
            self._linearise(0.0 if wants_relaxed else settings.FIRST_DAMPING * 4.0 ** max(rounds - 1, 0))
            missed, excess, burnt = (sum(getattr(one, key) for one in self.checks) for key in _SHORTFALLS)
            self.estimate = fixed_cost + bound - missed
            if is_relaxed and not is_rough:
                self.bound = self.estimate
            if os.environ.get("TRACE"):
                print(
                    f"   {status} it={iterations} obj={self.objective:.1f} est={self.estimate:.1f} missed={missed:.1f} excess={excess:.1f} burnt={burnt:.1f} dir={self.has_directions} ex={max(c.voltage_excess for c in self.checks):.1e} {max(c.loading_excess for c in self.checks):.1e} z={self.shared()[:4].round(1)}"
                )
            unsettled = (missed + excess) / self.scale
            self._kept = float(np.clip(1 - 0.1 * unsettled, settings.LEAST_KEPT, settings.MOST_KEPT))
            if self.estimate > limit:
                return Ending.ABOVE_CUTOFF
            is_close = abs(self.objective - self.estimate) <= tolerance * self.scale
            if status == "optimal" and is_close and not is_rough and self._can_be_run(is_final):
                return Ending.SOLVED
            burns = self._is_lossy and (
                self.has_directions or burnt > 0.1 * tolerance * self.scale or is_close
            )
            if burns and not (wants_relaxed and (is_rough or missed + excess > burnt)):
                rounds *= self.has_directions
                self._choose_directions(_KEEP_DIRECTIONS if self.has_directions else 0)
        return Ending.FAILED

    def finish(self, tolerance: float, checkpoint: Callable[[], None]) -> Ending:
        """Turns the idle steps round while that pays, and ends on an operation that keeps every limit."""
        self._candidates = self._candidates[:0]
        ending = self.run(tolerance, checkpoint, is_final=True)
        while ending is Ending.SOLVED and self.has_directions and self._turns < settings.MOST_TURNS:
            before, self._turns = self.objective, self._turns + 1
            self._linearise(settings.FIRST_DAMPING) if self._damping > 4 * settings.FIRST_DAMPING else None
            self._choose_directions(self._turns)
            ending = self.run(tolerance, checkpoint, is_final=True)
            if before - self.objective < float(os.environ.get("TT", 2)) * tolerance * self.scale:
                break
        return ending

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

    def _choose_directions(self, turn: int) -> None:
        self._solver.choose_directions(turn)
        if turn != _KEEP_DIRECTIONS:
            self._kept = min(self._kept, float(os.environ.get("KK", settings.KEPT_AFTER_MOVE)))
        self.has_directions = True

    def _linearise(self, damping: float) -> None:
        self._damping, self.checks = damping, self._solver.linearise(damping, self._candidates)
        sizing, shared = self.sizing, self.shared()
        for fleet, found in zip(sizing.fleets, self.checks, strict=True):
            if fleet.peak >= 0:
                shared[fleet.peak] = max(found.peak_kw, 0.0)
        operating = sum(found.cost + found.excess_cost for found in self.checks)
        self.objective = sizing.fixed_cost + float(sizing.cost @ shared) + operating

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
            import_kw=import_kw.reshape(shape),
        )


_SHORTFALLS = ("missed_saving", "excess_cost", "burning_gain")


def _compile(case: Case) -> "_core.one_cost.Case":
    if case not in _compiled:
        _compiled[case] = _core.one_cost.Case(case)
    return _compiled[case]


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
