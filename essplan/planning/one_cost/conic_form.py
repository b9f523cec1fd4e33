"""The one-cost problem without its grid, as rows of a cone programme.

The conic engine and the CVXPY export each add a grid, which ties the import to what the devices draw.
A battery may charge and discharge at once here. Vectors run over snapshots: [scenario, step], flattened.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from essplan.model.arrays import Bools, Floats
from essplan.planning.one_cost.operation import Operation
from essplan.planning.one_cost.sizing import Fleet, SizedBattery, Sizing
from essplan.powerflow.flows import UnservedLoad
from essplan.powerflow.marginal import by_node, peak_kva
from essplan.solvers.builder import Affine, ConicBuilder, stacked, zeros

# Of the peak. In a larger unit, entries a tolerance below zero would pay for load that is really shed.
RELIEF_UNIT = 1e-3
_RELIEF_NOISE = 1e-5  # of that unit
# Of the price of losses. If a miss of the plan were free, the offset would have no bound.
_LEAST_MISS_PRICE = 1e-4


class ConicForm:
    """`offered` is [case][snapshot, node]: where reliefs may act. `guess` scales the shared variables."""

    def __init__(self, sizing: Sizing, offered: Sequence[Bools], guess: Floats) -> None:
        self.builder = builder = ConicBuilder()
        units = np.where(sizing.is_fixed, sizing.start, np.maximum(guess, sizing.start))
        self.shared = builder.variables(units * (1 - sizing.is_fixed)) + sizing.start * sizing.is_fixed
        row_units = np.maximum(np.abs(sizing.rows) @ units, np.abs(sizing.limits))
        builder.nonnegative(self.shared.mapped(-sizing.rows) + sizing.limits, row_units)
        self.cases = [
            CaseForm(builder, fleet, self.shared, units, own)
            for fleet, own in zip(sizing.fleets, offered, strict=True)
        ]
        # All but the grid's losses.
        self.cost = sum(
            (cost for case in self.cases for cost in case.costs.values()),
            self.shared.dot(sizing.cost) + sizing.fixed_cost,
        )
        self.floor_cost = sum((case.floor_cost for case in self.cases), zeros(1))


class CaseForm:
    """`costs` are expected present values, by the field of `Figures` that books them."""

    def __init__(
        self, builder: ConicBuilder, fleet: Fleet, shared: Affine, shared_units: Floats, offered: Bools
    ) -> None:
        case = fleet.case
        self._builder, self._fleet, self._case = builder, fleet, case
        self._shared, self._shared_units = shared, shared_units
        self._shape, self._count = case.base_plan_kw.shape, case.base_plan_kw.size
        self._nodes, self.peak_kva = len(case.network.parent), peak_kva(case.prosumption)
        self.weight = np.repeat(case.weight * case.hours, case.steps)  # of money an hour
        self.costs: dict[str, Affine] = defaultdict(lambda: zeros(1))

        # Each is [battery, snapshot].
        parts = [self._add_battery(battery) for battery in fleet.batteries] or [(zeros(0),) * 4]
        self.charge, self.discharge, self.reactive, self.stored = map(stacked, zip(*parts, strict=True))
        # Each is the active and the reactive power added to the consumption, [snapshot, node].
        self.relief = self._add_reliefs(offered.ravel())
        nodes = np.array([one.device.node for one in fleet.batteries], dtype=np.int32)
        place = (nodes[:, None] + self._nodes * np.arange(self._count, dtype=np.int32)).ravel()
        self.added = [
            relief + power.summed(place, offered.size)
            for relief, power in zip(self.relief, (self.charge - self.discharge, self.reactive), strict=True)
        ]
        self._add_dispatch_plan()

    def powers(self, x: Floats) -> Floats:
        """Charge, discharge and reactive power, each [snapshot, battery]."""
        parts = [part.at(x) for part in (self.charge, self.discharge, self.reactive)]
        return np.reshape(parts, (3, -1, self._count)).swapaxes(1, 2)

    def operation(self, x: Floats) -> Operation:
        """Each battery has the one-way power that stores what its charge and discharge stored together."""
        charge, discharge, reactive = self.powers(x).reshape(3, *self._shape, -1)
        one_way = np.array([one.device.one_way for one in self._fleet.batteries])
        stored = one_way * charge - discharge / one_way
        p_kw, q_kvar = (side.at(x).reshape(*self._shape, -1) for side in self.relief)
        given_kw = by_node(self._case.network, self._case.prosumption)[:, :, 0]
        acts = -p_kw * np.sign(given_kw) > _RELIEF_NOISE * RELIEF_UNIT * self.peak_kva
        scenario, step, node = (index.astype(np.int32) for index in np.nonzero(acts))
        return Operation(
            p_kw=np.ascontiguousarray(np.where(stored > 0, stored / one_way, stored * one_way)),
            q_kvar=np.ascontiguousarray(reactive),
            offset_kw=self.offset.at(x).reshape(-1, self._case.steps),
            relief=UnservedLoad(
                scenario=scenario, step=step, node=node, p_kw=p_kw[acts], q_kvar=q_kvar[acts]
            ),
            import_kw=self.import_kw.at(x).reshape(self._shape),
        )

    def _everywhere(self, variable: int) -> Affine:
        return self._shared[np.full(self._count, variable, dtype=np.int32)]

    def _add_battery(self, battery: SizedBattery) -> tuple[Affine, ...]:
        builder, case, device = self._builder, self._case, battery.device
        rating_unit, capacity_unit = self._shared_units[[battery.power, battery.energy]]
        rating, capacity = self._everywhere(battery.power), self._everywhere(battery.energy)
        kw = min(rating_unit, self.peak_kva)
        kwh = min(capacity_unit, 24 * kw) * (device.charge_room + device.discharge_room > 0)
        charge, discharge = (
            builder.nonnegative_variables(np.full(self._count, kw if kwh else 0.0)) for _ in range(2)
        )
        # `gained` is the energy after a step, less that at the start of the day.
        reactive, gained = (builder.variables(np.full(self._count, size)) for size in (kw, kwh))
        if kw:
            builder.cones(rating, [charge + discharge, reactive], rating_unit)
        if kwh:
            a_step_back = sparse.eye_array(case.steps, k=-1)
            before = gained.mapped(sparse.kron(sparse.eye_array(self._shape[0]), a_step_back))
            put_in = case.step_hours * device.one_way * charge
            taken_out = case.step_hours / device.one_way * discharge
            builder.zero(gained - before - put_in + taken_out, kwh)
            # Each direction must fit by itself, which leaves less room to use both at once.
            builder.nonnegative(device.charge_room * capacity - before - put_in, capacity_unit)
            builder.nonnegative(device.discharge_room * capacity + before - taken_out, capacity_unit)
            at_midnight = gained[np.arange(case.steps - 1, self._count, case.steps, dtype=np.int32)]
            mean = (case.scenarios.probability * at_midnight).summed(case.day_type, len(case.day_types))
            builder.zero(mean, kwh)
        self.costs["energy_cost"] += (charge - discharge).dot(self.weight * case.prices.energy.ravel())
        self.costs["wear_cost"] += discharge.dot(self.weight * device.wear_price)
        return charge, discharge, reactive, device.terms.initial_soe * capacity + gained

    def _add_reliefs(self, offered: Bools) -> list[Affine]:
        builder, case, unit = self._builder, self._case, RELIEF_UNIT * self.peak_kva
        p_kw, q_kvar = np.moveaxis(by_node(case.network, case.prosumption), 2, 0).reshape(2, -1)
        place = np.flatnonzero(offered & (np.abs(p_kw) > _RELIEF_NOISE * unit)).astype(np.int32)
        (snapshot, node), p_kw, q_kvar = np.divmod(place, self._nodes), p_kw[place], q_kvar[place]
        size = np.full(self._nodes, -1, dtype=np.int32)
        for contract in self._fleet.contracts:
            size[contract.offer.node] = contract.size
        total, is_open = zeros(len(place)), np.zeros(len(place), dtype=bool)
        for kind in case.prices.reliefs.kinds:
            acts = ((p_kw > 0) == (kind.lowers == "load")) & np.isfinite(kind.price[node])
            if kind.most_kw is not None:
                acts &= size[node] >= 0
            kw = builder.nonnegative_variables(acts * np.minimum(np.abs(p_kw), unit))
            if kind.most_kw is not None:
                sizes = size[node[acts]]
                builder.nonnegative(self._shared[sizes] - kw[acts], self._shared_units[sizes])
            price = np.where(acts, kind.price[node], 0.0)
            self.costs[kind.cost_term] += kw.dot(self.weight[snapshot] * price)
            total, is_open = total + kw, is_open | acts
        builder.nonnegative((-1.0 * total + np.abs(p_kw))[is_open], np.abs(p_kw[is_open]))
        shares = -np.sign(p_kw), np.where(p_kw > 0, -q_kvar / p_kw, 0.0)
        return [(share * total).summed(place, offered.size) for share in shares]

    def _add_dispatch_plan(self) -> None:
        builder, case, fleet, kw = self._builder, self._case, self._fleet, self._case.usual_kw
        key = case.offset_block + case.steps * np.arange(len(case.day_types))[:, None]
        blocks, block = np.unique(key.ravel(), return_inverse=True)
        self.offset = builder.variables(np.full(len(blocks), kw))[block.astype(np.int32)]
        of_snapshot = np.arange(key.size, dtype=np.int32).reshape(key.shape)[case.day_type].ravel()
        self.plan_kw = self.offset[of_snapshot] + case.base_plan_kw.ravel()
        over, under = (builder.nonnegative_variables(np.full(self._count, kw)) for _ in range(2))
        self.import_kw, self.floor_cost = self.plan_kw + over - under, zeros(1)
        for price, miss in ((case.prices.imbalance.ravel(), over), (case.prices.surplus.ravel(), under)):
            self.costs["imbalance_cost"] += miss.dot(self.weight * price)
            floor = np.maximum(_LEAST_MISS_PRICE * case.prices.losses - price, 0.0)
            self.floor_cost += miss.dot(self.weight * floor)
        if fleet.peak >= 0:
            builder.nonnegative(self._everywhere(fleet.peak) - self.import_kw, self.peak_kva)
        if fleet.error >= 0:
            allowed_kwh = self._shared[np.array([fleet.error], dtype=np.int32)]
            builder.nonnegative(allowed_kwh - (over + under).dot(case.hours.repeat(case.steps)), 8760 * kw)
