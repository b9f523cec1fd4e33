"""The one-cost model as one CVXPY problem: the conic engine's devices, on the whole branch flow."""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from essplan.export.cvxpy_grid import Expression, times
from essplan.export.cvxpy_true_flow import TrueFlow
from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.planning.one_cost.candidate import Opening, least_sizes, most_sizes
from essplan.planning.one_cost.conic_form import RELIEF_UNIT, ConicForm
from essplan.planning.one_cost.conic_rounds import Point, Rounds
from essplan.planning.one_cost.sizing import Sizing
from essplan.powerflow.flows import squared_voltages
from essplan.powerflow.marginal import by_node
from essplan.problem.decisions import Problem
from essplan.solvers.builder import Affine, zeros

_TOLERANCE = 5e-5  # of the sum of the cost terms' absolute values
_IMPORT_TOLERANCE = 1e-3  # of the usual power, in each snapshot
_TERMS = ("imbalance", "loss", "energy", "wear", "curtailment", "unserved", "flexibility", "peak")


class OneCostModel:
    """`sites` are those to build at, or None to leave the choice. `named` is in the user's units."""

    def __init__(self, problem: Problem, sites: Sequence[str] | None) -> None:
        _check_can_be_stated(problem)
        # So that no variable is empty, one candidate stays, unbuilt, where there is no site to build at.
        candidates = problem.study.candidates
        new = [Opening(bus) for bus in (candidates if sites is None else sites or candidates[:1])]
        self._sizing = sizing = Sizing(
            problem,
            openings=new if sites else (),
            optional=() if sites else new,
            held=None if sites or sites is None else dict.fromkeys(new, (0.0, 0.0)),
        )
        (self._fleet,), (self._case,) = sizing.fleets, sizing.cases
        self.bus = tuple(one.device.bus for one in self._fleet.batteries)
        self._snapshots, nodes = self._case.base_plan_kw.size, len(self._case.network.parent)
        self._form = ConicForm(sizing, [np.ones((self._snapshots, nodes), dtype=bool)], sizing.start)
        (self._devices,) = self._form.cases
        if self._fleet.error >= 0:  # The cap is firm.
            over = self._form.shared[np.array([self._fleet.error_over_cap], dtype=np.int32)]
            self._form.builder.zero(over, sizing.start[self._fleet.error_over_cap])
        unit_kwh = self._devices.weight.mean() * RELIEF_UNIT * self._devices.peak_kva
        self.cost_unit = float(self._case.dearest_relief * unit_kwh)
        self.named: dict[str, Expression] = {}
        self._wrong_way: list[Expression] = []
        self._constraints = self._device_constraints()
        self._name_devices()
        self._add_sites(len(new), sites)
        self._add_grid()
        self._linearise(Point(self._fleet, 1))

    def build(self) -> Any:
        named = self.named
        named["operating_cost"] = sum(named[f"{term}_cost"] for term in _TERMS)
        self._cost: Expression = sum(
            named[f"{part}_cost"] for part in ("investment", "operating", "tightening", "surcharge")
        )
        objective = (self._cost + self._scalar(self._form.floor_cost)) / self.cost_unit
        return cp.Problem(cp.Minimize(objective), self._constraints)

    def solves(self) -> Iterator[None]:
        """Until the flows are those of the AC power flow, and no battery charges and discharges at once."""
        # What an earlier call settled may have been under other constraints.
        rounds, is_final = Rounds(self._sizing, _TOLERANCE, 1), False
        (point,), named = rounds.points, self.named
        while not is_final:
            self._linearise(point)
            yield
            rounds.move_to(self._form, self._x.value)
            import_error_kw = np.abs(named["import_kw"].value - point.flow.connection_kw).ravel()
            is_off = (np.abs(self._grid.v.value - self._voltages(point)) > point.tolerance[0]).any(axis=1)
            is_off |= point.breaks_a_limit | (import_error_kw > _IMPORT_TOLERANCE * self._case.usual_kw)
            # The rounds' sizing has no price for a site that is chosen here.
            is_final = rounds.is_final(float(self._cost.value - self._site_cost.value), [is_off])
        self._linearise(point)

    def _linearise(self, point: Point) -> None:
        consumption, weight = self._given + point.added, self._devices.weight
        price = weight * point.curvature_price * self._devices.peak_kva / self.cost_unit
        self._grid.linearise(consumption, self._voltages(point), price)
        for parameter, wrong_way_price in zip(self._wrong_way, point.wrong_way_price, strict=False):
            parameter.value = weight[:, None] * wrong_way_price

    def _voltages(self, point: Point) -> Floats:
        return squared_voltages(self._case.network, point.injections).reshape(self._snapshots, -1)

    def _device_constraints(self) -> list[Expression]:
        rows = self._form.builder.minimising(zeros(1), 1.0)
        self._x = cp.Variable(len(rows.c), name="scaled_devices")
        matrix, first, last = rows.A.tocsr(), rows.zero_rows, rows.zero_rows + rows.nonnegative_rows

        def slack(chosen: slice) -> Expression:
            return rows.b[chosen] - matrix[chosen] @ self._x

        constraints = [slack(slice(first, last)) >= 0, *([slack(slice(first)) == 0] if first else [])]
        if len(rows.cone_sizes):  # Each is a battery's rating, over its two powers.
            rating, *powers = (slack(slice(last + entry, None, 3)) for entry in range(3))
            constraints.append(cp.SOC(rating, cp.vstack(powers)))
        return constraints

    def _shaped(self, values: Affine, *shape: int, order: Any = "C") -> Expression:
        if not len(values.constant):
            return cp.Constant(np.zeros(shape))
        return cp.reshape(values.widened(self._x.size) @ self._x + values.constant, shape, order=order)

    def _scalar(self, value: Affine) -> Expression:
        return self._shaped(value, 1)[0]

    def _shared(self, places: Sequence[int]) -> Expression:
        return self._shaped(self._form.shared[np.array(places, dtype=np.int32)], len(places))

    def _shared_cost(self, places: Sequence[int]) -> Affine:
        return self._form.shared.dot(self._sizing.cost * np.isin(np.arange(len(self._sizing.cost)), places))

    def _name_devices(self) -> None:
        devices, fleet, shape = self._devices, self._fleet, self._case.base_plan_kw.shape
        by_site = {
            "charge_kw": devices.charge,
            "discharge_kw": devices.discharge,
            "p_kw": devices.charge - devices.discharge,
            "q_kvar": devices.reactive,
            "stored_kwh": devices.stored,
        }
        for name, values in by_site.items():
            self.named[name] = self._shaped(values, self._snapshots, len(self.bus), order="F")
        nodes = len(self._case.network.parent)
        for name, values in zip(("unserved_kw", "unserved_kvar"), devices.relief, strict=True):
            self.named[name] = self._shaped(values, self._snapshots, nodes)
        places = [one.size for one in fleet.contracts]
        contracted = self._form.shared[np.array(places, dtype=np.int32)]
        at = np.array([one.offer.node for one in fleet.contracts], dtype=np.int32)
        costs = {f"{term}_cost": devices.costs.get(f"{term}_cost", zeros(1)) for term in _TERMS}
        costs["flexibility_cost"] += self._shared_cost(places)
        costs["peak_cost"] += self._shared_cost([fleet.peak])
        self.named |= {name: self._scalar(cost) for name, cost in costs.items()} | {
            "power_kva": self._shared([one.power for one in fleet.batteries]),
            "energy_kwh": self._shared([one.energy for one in fleet.batteries]),
            "contracted_kw": self._shaped(contracted.summed(at, nodes), nodes),
            "offset_kw": self._shaped(devices.offset, len(self._case.day_types), shape[1]),
            "plan_kw": self._shaped(devices.plan_kw, *shape),
            "import_kw": self._shaped(devices.import_kw, *shape),
            "error_kw": self._shaped(devices.plan_kw - devices.import_kw, *shape),
            "surcharge_cost": cp.Constant(0.0),
        }
        if self.bus:
            self._wrong_way = [cp.Parameter((self._snapshots, len(self.bus)), nonneg=True) for _ in range(2)]
            powers = self.named["charge_kw"], self.named["discharge_kw"]
            self.named["surcharge_cost"] = cp.sum(sum(map(cp.multiply, self._wrong_way, powers)))

    def _add_sites(self, count: int, sites: Sequence[str] | None) -> None:
        problem, new = self._sizing.problem, self._fleet.batteries[:count]
        storage, terms = problem.study.storage, [one.device.terms for one in new]
        is_free = sites is None and count > 0
        built = cp.Constant(np.full(count, float(bool(sites))))
        self._site_cost = cp.Constant(0.0)
        if is_free:
            built = cp.Variable(count, boolean=True, name="built")
            sizes, base = (
                [self.named[key][:count] for key in ("power_kva", "energy_kwh")],
                self._devices.peak_kva,
            )
            least, most = (np.transpose([end(one) for one in terms]) for end in (least_sizes, most_sizes))
            for size, low, high in zip(sizes, least, most, strict=True):
                self._constraints += [
                    (cp.multiply(low, built) - size) / base <= 0,
                    (size - cp.multiply(high, built)) / base <= 0,
                ]
            fees = np.array([one.cost_per_site for one in terms]) @ built
            self._site_cost = problem.nodes[0].on_site * fees
            if problem.budget < np.inf:
                prices = np.transpose([(one.cost_per_kva, one.cost_per_kwh) for one in terms])
                spent = fees + prices[0] @ sizes[0] + prices[1] @ sizes[1]
                self._constraints.append((spent - problem.budget) / max(problem.budget, 1.0) <= 0)
        if count and storage.max_sites is not None:
            self._constraints.append(cp.sum(built) <= storage.max_sites)
        cells = self._shared_cost([place for one in new for place in (one.power, one.energy)])
        investment = self._scalar(cells + self._sizing.fixed_cost) + self._site_cost
        self.named |= {"built": built, "investment_cost": investment}

    def _add_grid(self) -> None:
        case, devices, base = self._case, self._devices, self._devices.peak_kva
        network, prosumption = case.network, case.prosumption
        self._given = by_node(network, prosumption).reshape(self._snapshots, 2, -1)
        if (inverters := prosumption.inverters) and inverters.fixed_kvar is not None:
            fixed_kvar = inverters.fixed_kvar.reshape(self._snapshots, -1)
            np.add.at(self._given[:, 1].T, inverters.node, fixed_kvar.T)
        consumption = [
            self._shaped(1 / base * (added + self._given[:, side].ravel()), self._snapshots, -1)
            for side, added in enumerate(devices.added)
        ]
        v_slack = squared_voltages(network, prosumption)[..., 0].ravel()
        self._grid = grid = TrueFlow(network, consumption, v_slack, base)
        self._constraints += [*grid.constraints, self._shaped(1 / base * devices.import_kw, -1) == grid.drawn]
        self.named |= {
            "losses_kw": base * cp.reshape(grid.losses, case.base_plan_kw.shape, order="C"),
            "loss_cost": base * case.prices.losses * devices.weight @ grid.losses,
            "tightening_cost": self.cost_unit * grid.curvature,
            "squared_voltage_pu": times(network.voltage_scale**2, grid.v),
        }


def _check_can_be_stated(problem: Problem) -> None:
    study, (case,) = problem.study, problem.cases
    network, inverters = case.network, case.prosumption.inverters
    for node in np.flatnonzero((network.ratio_min != 1) | (network.ratio_max != 1))[:1]:
        raise InputError(
            f"cvxpy_one_cost cannot state the regulator of {network.branch[node]}. "
            'Fix its tap with grid.regulators = "off", or use plan().'
        )
    if inverters and inverters.volt_var_kvar is not None:
        raise InputError(
            'cvxpy_one_cost cannot state inverters.control = "volt_var". Choose "cos_phi", or use plan().'
        )
    if study.storage.unit_kva is not None:
        raise InputError(
            "cvxpy_one_cost cannot state whole units. Remove storage.unit_kva and storage.unit_kwh, "
            "or use plan()."
        )
