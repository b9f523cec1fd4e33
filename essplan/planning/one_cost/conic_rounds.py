"""Leads a cone programme to a true operation, for the conic engine and the CVXPY export alike.

Each round linearises the AC flow at the last answer, and prices only the direction that a battery did not
take there. A step away from that answer costs the curvature of the losses, and more where it would swing.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.model.errors import SolverError
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.accounts import accounts_of, cost_scale, whole_horizon
from essplan.planning.one_cost.conic_form import ConicForm
from essplan.planning.one_cost.operation import Operation, Solution
from essplan.planning.one_cost.sizing import Fleet, Sizing
from essplan.powerflow.flows import Injections, solve_power_flow
from essplan.powerflow.marginal import by_node
from essplan.powerflow.slopes import CURRENT, MAX_VOLTAGE, MIN_VOLTAGE, limit_excess

# The limits of a node. A branch's ends count apart, because the larger of two currents has a kink.
KINDS = (MIN_VOLTAGE, MAX_VOLTAGE, CURRENT, CURRENT)
TOP_CURRENT, BOTTOM_CURRENT = 2, 3


class Point:
    """One case at the last answer: the AC flow there, and the prices that hold the next answer near it."""

    def __init__(self, fleet: Fleet, workers: int) -> None:
        self.fleet, self.case, self.workers = fleet, fleet.case, workers
        case, network = fleet.case, fleet.case.network
        count, unrated = case.base_plan_kw.size, np.full(len(network.parent), inf)
        self.given = by_node(network, case.prosumption).reshape(count, 2, -1)
        self.added = self._step = np.zeros_like(self.given)  # [snapshot, side, node]
        self.curvature_price = np.full(count, case.prices.losses)
        self.wrong_way_price = np.zeros((2, count, len(fleet.batteries)))  # of charge, and of discharge
        self._charges = np.zeros((count, len(fleet.batteries)), dtype=bool)
        self._one_way = np.array([one.device.one_way for one in fleet.batteries])
        # The two networks that each have the ratings of one end.
        self.ends = replace(network, rating_bottom=unrated), replace(network, rating_top=unrated)
        voltage = 2 * settings.VOLTAGE_TOLERANCE_PU / network.voltage_scale
        ratings = np.nan_to_num([network.rating_top, network.rating_bottom], posinf=1.0)
        self.tolerance = np.array([voltage, voltage, *settings.LOADING_TOLERANCE * ratings])  # [limit, node]
        self._solve_flow()

    @property
    def injections(self) -> Injections:
        shape, nodes = self.case.base_plan_kw.shape, np.arange(self.given.shape[2], dtype=np.int32)
        p_kw, q_kvar = (np.ascontiguousarray(self.added[:, side]).reshape(*shape, -1) for side in (0, 1))
        return replace(self.case.prosumption, storage=Injections(p_kw, q_kvar, nodes))

    @property
    def breaks_a_limit(self) -> Bools:
        """[snapshot]"""
        return np.asarray((self.excess > self.tolerance).any(axis=(1, 2)))

    def move_to(self, operation: Operation, shared: Floats) -> bool:
        """False if it has no power flow. Those snapshots then go only part of the way."""
        before, relief, step_before = self.added, operation.relief, self._step
        self.added = np.zeros_like(before)
        self.rating_kva = shared[[one.power for one in self.fleet.batteries]]
        powers = np.reshape([operation.p_kw, operation.q_kvar], (2, len(before), -1))
        self.battery_kvar = powers[1]
        snapshot = relief.scenario * self.case.steps + relief.step
        self.added[snapshot, :, relief.node] = np.column_stack([relief.p_kw, relief.q_kvar])
        for index, one in enumerate(self.fleet.batteries):
            self.added[:, :, one.device.node] += powers[..., index].T
        has_flow = True
        while (unsolved := self._solve_flow()).any():
            self.added[unsolved], has_flow = (self.added[unsolved] + before[unsolved]) / 2, False
        self._step = self.added - before
        taken_back = -(self._step * step_before).sum(axis=(1, 2))
        noise = settings.CONIC_SWING_NOISE * self.case.usual_kw
        self.swings = taken_back > 0.5 * np.square(step_before).sum(axis=(1, 2)) + noise**2
        return has_flow

    def burns(self, powers: Floats, shared: Floats) -> Bools:
        """[snapshot, battery]: where more than a trace of energy is lost by going both ways at once."""
        capacity = shared[[one.energy for one in self.fleet.batteries]]
        burnt_kwh = 24 * (1 / self._one_way - self._one_way) * powers[:2].min(axis=0)
        return np.asarray(burnt_kwh > settings.CONIC_BURNT_SHARE * np.maximum(capacity, self.case.usual_kw))

    def price_wrong_ways(self, powers: Floats, shared: Floats, *, turn_idle: bool) -> None:
        prices, batteries, (charge, discharge, _) = self.case.prices, self.fleet.batteries, powers
        before, lost = self.wrong_way_price.max(axis=0), self._one_way**-2 - 1
        # What a kW of discharge can earn, with the charge that makes up for it. Limits may add to that.
        worth = settings.CONIC_MOST_IMPORT * prices.surplus - prices.energy
        gain = np.outer(worth, lost) - [one.device.wear_price for one in batteries]
        raised = settings.CONIC_WRONG_WAY_GROWTH * np.maximum(before, lost * prices.losses)
        price = np.maximum(gain, np.where(self.burns(powers, shared) & (before >= gain), raised, before))
        stored = self._one_way * charge - discharge / self._one_way
        rating = np.maximum(self.rating_kva, self.case.usual_kw)
        is_idle = np.abs(stored) <= settings.CONIC_IDLE_SHARE * rating
        if turn_idle:
            self._charges = np.where(is_idle, ~self._charges, stored > 0)
        else:  # A battery that has no size yet is likeliest to be wanted the way that the others go.
            is_small = rating * settings.NEGLIGIBLE_SIZE > self.rating_kva
            self._charges = np.where(is_small, stored.sum(axis=1, keepdims=True), stored) > 0
        self.wrong_way_price = np.array([price * ~self._charges, price * self._charges])

    def _solve_flow(self) -> Bools:
        injections = self.injections
        self.flow = solve_power_flow(self.case.network, injections, workers=self.workers)
        top, bottom = (limit_excess(end, injections, self.workers).excess for end in self.ends)
        self.excess = np.concatenate([top, bottom[:, CURRENT:]], axis=1)  # [snapshot, limit, node]
        return np.asarray(np.isnan(self.flow.losses_kw.ravel()))


class Rounds:
    """`solution` is the last answer at its true cost. `tolerance` is a share of `scale`."""

    def __init__(self, sizing: Sizing, tolerance: float, workers: int) -> None:
        self._sizing, self._tolerance, self._workers = sizing, tolerance, workers
        self.points = [Point(fleet, workers) for fleet in sizing.fleets]
        self.solution = Solution(shared=sizing.start, operations=(), objective=inf, bound=-inf)
        self._least_scale = sum(0.01 * c.weight * 8760 * c.usual_kw * c.prices.losses for c in sizing.cases)
        self.scale = max(self._least_scale, sum(case.loss_cost for case in sizing.cases))
        self._solves = self._since_turn = self._turns = 0
        self._cost_at_turn, self._has_directions = inf, False

    def move_to(self, form: ConicForm, x: Floats) -> None:
        sizing, shared = self._sizing, np.maximum(form.shared.at(x), 0.0)
        operations = tuple(case.operation(x) for case in form.cases)
        self._cost_before, self._powers = self.solution.objective, [case.powers(x) for case in form.cases]
        self.solution = Solution(shared=shared, operations=operations, objective=inf, bound=-inf)
        has_flow = [point.move_to(one, shared) for point, one in zip(self.points, operations, strict=True)]
        if not all(has_flow):
            return
        accounts = accounts_of(sizing, self.solution, self._workers)
        figures = whole_horizon(sizing.cases, accounts, sizing.option_cost + sizing.storage_cost(shared))
        cost, self._keeps_cap = figures.total_cost, True
        for fleet, account in zip(sizing.fleets, accounts, strict=True):
            if fleet.error >= 0:
                cost += sizing.cost[fleet.error_over_cap] * shared[fleet.error_over_cap]
                allowed_kwh = (1 + settings.CAP_TOLERANCE) * shared[fleet.error] + 0.01 * fleet.case.usual_kw
                self._keeps_cap &= 1000 * account.figures.dispatch_error_mwh_per_year <= allowed_kwh
        self.solution = replace(self.solution, objective=float(cost))
        self.scale = max(cost_scale(figures), self._least_scale)

    def is_final(self, modelled_cost: float, unsettled: Sequence[Bools], *, may_end: bool = True) -> bool:
        """If not, sets the next round's prices. In `unsettled` [case][snapshot] the grid's model was off."""
        cost, shared, allowed = self.solution.objective, self.solution.shared, self._tolerance * self.scale
        self._solves, self._since_turn = self._solves + 1, self._since_turn + 1
        cases = list(zip(self.points, self._powers, unsettled, strict=True))
        burns = any(point.burns(powers, shared).any() for point, powers, _ in cases)
        is_true = abs(cost - modelled_cost) <= allowed and self._keeps_cap
        is_settled = may_end and is_true and abs(cost - self._cost_before) <= allowed
        is_settled = is_settled and not burns and not any(off.any() for off in unsettled)
        has_gained = self._cost_at_turn - cost > allowed and self._turns < settings.MOST_TURNS
        turns = is_settled and self._has_directions and has_gained
        if turns:
            self._cost_at_turn, self._turns, self._since_turn = cost, self._turns + 1, 0
        # The first answer rests on the flow around idle batteries, which is too far off to choose by.
        self._has_directions |= burns and self._solves > 1
        for (point, powers, off), operation in zip(cases, self.solution.operations, strict=True):
            if self._has_directions:
                point.price_wrong_ways(powers, shared, turn_idle=turns)
            self._damp(point, operation, off)
        if not is_settled and self._since_turn >= settings.CONIC_MOST_ROUNDS:
            raise SolverError(
                f"After {self._solves} conic solves the AC power flow still differed from its model, or a "
                "battery still charged and discharged at once. Check that a real battery can keep all "
                "constraints, and that the feeder is not close to voltage collapse."
            )
        return is_settled and not turns

    def _damp(self, point: Point, operation: Operation, unsettled: Bools) -> None:
        case, patience, rounds = point.case, settings.CONIC_PATIENT_ROUNDS, self._since_turn
        grows = point.swings | (unsettled & (rounds > patience)) | (rounds > 4 * patience)
        # Losses are imported too. With less than half of their whole curvature, the rounds would diverge.
        miss_kw = operation.import_kw - case.base_plan_kw - operation.offset_kw[case.day_type]
        least = case.prices.losses + 0.5 * case.prices.imbalance * (miss_kw > -1e-3 * case.usual_kw)
        point.curvature_price = np.maximum(point.curvature_price * np.where(grows, 4.0, 0.5), least.ravel())
