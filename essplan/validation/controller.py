"""The built-in controller. It is handed the present step of the feeder and nothing else.

It shares the error among the batteries in proportion to the energy that each can still take or give. If that
breaks a limit, it lowers the sum of the squared violations by line searches on the linearised grid: first
with reactive power, then also by shifting active power between batteries, and only then by leaving the plan.
Each choice changes the losses, so it alternates with sweeps of the AC power flow until it settles.
"""

from itertools import permutations

import numpy as np

from essplan.model.arrays import Bools, Floats, Ints
from essplan.model.network import Network
from essplan.validation.compiled import kernel
from essplan.validation.feeder import Feeder
from essplan.validation.fleet import Fleet

SETTLED_KW = 1e-3
RESOLUTION_KW = 1e-4  # of a line search
MAX_ROUNDS = 12
VOLTAGE_MARGIN = 2e-6  # how far inside a limit it aims, in squared per unit
LOADING_MARGIN = 1e-5
VOLTAGE_WEIGHT = 25.0  # 0.1% of voltage weighs as much as 1% of overload
# A battery that shares less of a bus's path than this would spend its whole power for next to nothing.
LEAST_INFLUENCE = 0.05


class BuiltInController:
    """Powers are [P or Q, battery, day], and `room` is `Fleet.room`."""

    def __init__(self, network: Network, fleet: Fleet) -> None:
        self._network = n = network
        self._max_kw = fleet.max_kw[:, 0].copy()
        self._effect = _effects(network, fleet.node)
        self._moves, self._stage_ends = _moves(len(fleet.node))
        self._aims = np.array(
            [
                n.v_min + VOLTAGE_MARGIN,
                n.v_max - VOLTAGE_MARGIN,
                n.rating_bottom * (1 - LOADING_MARGIN),
                n.rating_top * (1 - LOADING_MARGIN),
            ]
        )

    def follow_plan(self, feeder: Feeder, plan_kw: Floats, room: Floats, power: Floats) -> None:
        """Sets `power`, and leaves the feeder solved."""
        applied = power.copy()
        for _ in range(MAX_ROUNDS):
            feeder.sweep(power)
            if _share(plan_kw, feeder.connection_kw, room, self._max_kw, power, applied) < SETTLED_KW:
                break
        feeder.solve(power)

    def keep_limits(self, feeder: Feeder, plan_kw: Floats, room: Floats, power: Floats, days: Bools) -> None:
        """Corrects `power` on the given days, and leaves the feeder solved."""
        applied, choice = power.copy(), power.copy()
        state, work = np.empty((7, len(feeder.v))), np.empty((4, len(self._effect)))
        parent, open_days = np.array(self._network.parent, dtype=np.int32), days.copy()
        for _ in range(MAX_ROUNDS):
            choice[:] = power
            _share(plan_kw, feeder.connection_kw, room, self._max_kw, choice, applied)
            choice[1] = 0.0
            grid = parent, self._aims, self._effect, feeder.v, feeder.flow
            _relieve(
                *grid,
                self._moves,
                self._stage_ends,
                room,
                self._max_kw,
                open_days,
                power,
                choice,
                state,
                work,
            )
            change = np.abs(choice - power).max(axis=(0, 1))
            power[:, :, open_days] = choice[:, :, open_days]
            feeder.solve(power)
            open_days &= change >= SETTLED_KW
            if not open_days.any():
                break


def _effects(network: Network, battery_node: Ints) -> Floats:
    """[setting, (v, P, Q), node], by lossless DistFlow. The settings are each P, each Q, and a dummy."""
    count, nodes = len(battery_node), len(network.parent)
    on_path = np.zeros((count + 1, nodes))
    on_path[count] = 1.0  # This row gives each bus's whole path.
    for battery, node in enumerate(battery_node):
        while node > 0:
            on_path[battery, node], node = 1.0, network.parent[node]
    shared = np.array([on_path * network.r, on_path * network.x])
    for node in range(1, nodes):
        shared[:, :, node] += shared[:, :, network.parent[node]]
    shared[np.abs(shared) < LEAST_INFLUENCE * np.hypot(*shared[:, count])] = 0.0
    effect = np.zeros((2 * count + 1, 3, nodes))
    effect[:-1, 0] = -2 * shared[:, :count].reshape(2 * count, nodes)
    effect[:count, 1] = effect[count:-1, 2] = on_path[:count]
    return effect


def _moves(count: int) -> tuple[Ints, Ints]:
    """Pairs of a setting to raise and one to lower, and how many of them each stage may use."""
    dummy = 2 * count
    reactive = [pair for q in range(count, dummy) for pair in ((q, dummy), (dummy, q))]
    shifts = list(permutations(range(count), 2))
    off_plan = [pair for p in range(count) for pair in ((p, dummy), (dummy, p))]
    ends = np.cumsum([len(reactive), len(shifts), len(off_plan)], dtype=np.int32)
    return np.array(reactive + shifts + off_plan, dtype=np.int32).reshape(-1, 2), ends


@kernel
def _share(
    plan: Floats, connection: Floats, room: Floats, max_kw: Floats, power: Floats, old: Floats
) -> float:
    """Makes the active powers cover what is left of the error. Returns the largest change."""
    largest = 0.0
    for day in range(len(plan)):
        due = plan[day] - connection[day]
        for battery in range(len(max_kw)):
            old[0, battery, day] = power[0, battery, day]
            due += power[0, battery, day]
        side = 1 if due > 0 else 0
        # Raise one level, the share of its room that each battery uses, until those not at their rating cope.
        level = 0.0
        for _ in range(len(max_kw)):
            left, free_room = abs(due), 0.0
            for battery in range(len(max_kw)):
                if level * room[side, battery, day] >= max_kw[battery]:
                    left -= max_kw[battery]
                else:
                    free_room += room[side, battery, day]
            if free_room > 0:
                level = min(left / free_room, 1.0)
        for battery in range(len(max_kw)):
            size = min(level * room[side, battery, day], max_kw[battery])
            power[0, battery, day] = size if side else -size
            largest = max(largest, abs(power[0, battery, day] - old[0, battery, day]))
    return largest


@kernel
def _relieve(
    parent: Ints,
    aims: Floats,
    effect: Floats,
    v: Floats,
    flow: Floats,
    moves: Ints,
    stage_ends: Ints,
    room: Floats,
    max_kw: Floats,
    days: Bools,
    applied: Floats,
    choice: Floats,
    state: Floats,
    work: Floats,
) -> None:
    """Improves `choice` on the given days. `v` and `flow` are the grid's with the powers `applied`."""
    count = len(max_kw)
    dummy = 2 * count
    for day in range(len(days)):
        if not days[day]:
            continue
        for node in range(len(parent)):
            state[0, node] = v[node, day]
            for row in range(4):
                state[1 + row, node] = flow[row, node, day]
            state[5, node] = aims[2, node] * np.sqrt(v[node, day])
            state[6, node] = aims[3, node] * np.sqrt(v[parent[node], day])
        for setting in range(dummy):
            part, battery = setting // count, setting % count
            work[0, setting] = choice[part, battery, day]
            work[1, setting] = -max_kw[battery] if part else -min(max_kw[battery], room[0, battery, day])
            work[2, setting] = max_kw[battery] if part else min(max_kw[battery], room[1, battery, day])
            _move(state, effect, setting, dummy, choice[part, battery, day] - applied[part, battery, day])
        work[0, dummy], work[1, dummy], work[2, dummy], work[3, dummy] = 0.0, -np.inf, np.inf, 0.0
        for stage in range(len(stage_ends)):
            for _ in range(dummy + 4):
                if _descend(state, aims, effect, moves, stage_ends[stage], work) < SETTLED_KW:
                    break
        for setting in range(dummy):
            choice[setting // count, setting % count, day] = work[0, setting]


@kernel
def _descend(state: Floats, aims: Floats, effect: Floats, moves: Ints, usable: int, work: Floats) -> float:
    """Takes the steepest move as far as it helps. `work` holds settings, lower and upper bounds, slopes."""
    dummy = len(effect) - 1
    for setting in range(dummy):
        work[3, setting] = _slope(state, aims, effect, setting, dummy, 0.0)
    steepest, up, down, far = 0.0, dummy, dummy, 0.0
    for move in range(usable):
        i, j = moves[move, 0], moves[move, 1]
        reach = min(work[2, i] - work[0, i], work[0, j] - work[1, j])
        if reach > SETTLED_KW and work[3, i] - work[3, j] < steepest:
            steepest, up, down, far = work[3, i] - work[3, j], i, j, reach
    if _slope(state, aims, effect, up, down, far) >= 0:
        near = 0.0
        while far - near > RESOLUTION_KW:
            middle = (near + far) / 2
            if _slope(state, aims, effect, up, down, middle) < 0:
                near = middle
            else:
                far = middle
    _move(state, effect, up, down, far)
    work[0, up] += far
    work[0, down] -= far
    return far


@kernel
def _move(state: Floats, effect: Floats, up: int, down: int, size: float) -> None:
    for row in range(5):
        kind = row if row < 3 else row - 2  # Both ends of a branch move alike.
        for node in range(state.shape[1]):
            state[row, node] += size * (effect[up, kind, node] - effect[down, kind, node])


@kernel
def _slope(state: Floats, aims: Floats, effect: Floats, up: int, down: int, size: float) -> float:
    """Of half the sum of the squared violations, at `size` along a move."""
    slope = 0.0
    for node in range(1, state.shape[1]):
        dv = effect[up, 0, node] - effect[down, 0, node]
        v = state[0, node] + size * dv
        if v < aims[0, node]:
            slope += VOLTAGE_WEIGHT * (v - aims[0, node]) * dv
        elif v > aims[1, node]:
            slope += VOLTAGE_WEIGHT * (v - aims[1, node]) * dv
        dp, dq = effect[up, 1, node] - effect[down, 1, node], effect[up, 2, node] - effect[down, 2, node]
        if dp != 0 or dq != 0:
            for end in range(2):
                p, q = state[1 + 2 * end, node] + size * dp, state[2 + 2 * end, node] + size * dq
                power, rating = np.sqrt(p * p + q * q), state[5 + end, node]
                if power > rating:
                    slope += (power - rating) * (p * dp + q * dq) / (power * rating * rating)
    return slope
