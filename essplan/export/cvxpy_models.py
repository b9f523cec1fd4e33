"""Both blocks as printed, each as one CVXPY problem."""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from essplan.export.cvxpy_grid import Expression, GridModel, at_nodes, times
from essplan.export.cvxpy_sites import UNSERVED_UNIT, SiteModel
from essplan.model import horizon
from essplan.model.arrays import Floats
from essplan.model.errors import SolverError
from essplan.model.relief_prices import one_price
from essplan.model.scenarios import Scenarios
from essplan.model.storage import SQUARE_RATING_SHARE
from essplan.model.study import Study
from essplan.planning.two_block.trials import settled_kw
from essplan.scenarios.base_plan import day_type_mean, forecast_losses_kw, forecast_total_kw

_MOST_SOLVES = 50


class BlockModel(SiteModel):
    """Call `block1` or `block2`, once."""

    def __init__(self, study: Study, scenarios: Scenarios, sites: Sequence[str] | None) -> None:
        super().__init__(study, scenarios, sites)
        self._add_schedules()

    def block1(self) -> Any:
        economics = self._study.economics
        grid = GridModel(self._network, self._consumption(), self._base)
        grid.add_lossless()
        error = self._error_kw() / self._base - self._absorbed()
        size = self._variable("error_size", self._shape)
        self._constraints += [error <= size, -error <= size]
        yearly = cp.multiply(self._base * self._mwh_per_year, cp.sum(size, axis=1))
        if economics.max_dispatch_error_mwh_per_year is not None:
            self._constraints.append(cp.sum(yearly) <= economics.max_dispatch_error_mwh_per_year)
        price = np.array([economics.imbalance_price(day) for day in self._scenarios.day_type])
        return self._finish(grid, error, price @ yearly)

    def block2(self, leftover_kw: Floats) -> Any:
        """`named["loss_deviation_kw"]` is a parameter, which starts at zero."""
        economics, shape = self._study.economics, (self._snapshots, len(self._network.parent))
        unserved = [self._variable(f"unserved_{side}", shape) for side in "pq"]
        if len(busless := self._network.busless):
            self._constraints += [side[:, busless] == 0 for side in unserved]
        extra = [UNSERVED_UNIT * side for side in unserved]
        consumption = [given + more for given, more in zip(self._consumption(), extra, strict=True)]
        grid = GridModel(self._network, consumption, self._base)
        losses_kw = self._base * self._by_day(grid.add_ar_opf())
        gamma = cp.Parameter(self._shape, name="loss_deviation_kw", value=np.zeros(self._shape))
        target = (self._error_kw() + gamma) / self._base
        error = target - self._absorbed() - self._by_day(cp.sum(extra[0], axis=1))
        self._keep_within(error, np.abs(leftover_kw) / self._base)
        lost_kw = self._base * UNSERVED_UNIT * self._by_day(sum(cp.sum(cp.abs(s), axis=1) for s in unserved))
        hourly = economics.losses_per_mwh * losses_kw + one_price(economics.unserved_per_mwh) * lost_kw
        # Priced in money, Clarabel's duals grow so large that it can stall several percent off.
        lost_mwh = horizon.annuity(economics) * self._mwh_per_year.mean() * self._base * UNSERVED_UNIT
        self.cost_unit = float(one_price(economics.unserved_per_mwh) * lost_mwh)
        self.named |= {
            "losses_kw": losses_kw,
            "grid_draw_kw": losses_kw + self._by_day(grid.v @ self._network.g_shunt),
            "loss_deviation_kw": gamma,
            "unserved_kw": self._base * extra[0],
            "unserved_kvar": self._base * extra[1],
        }
        if self._network.tightening_r.any():
            yearly_mwh = self._base * self._mwh_per_year @ cp.sum(self._by_day(grid.tightening), axis=1)
            self.named["tightening_cost"] = horizon.annuity(economics) * economics.losses_per_mwh * yearly_mwh
        return self._finish(grid, error, self._mwh_per_year @ cp.sum(hourly, axis=1))

    def solves(self) -> Iterator[None]:
        """One for block 1. For block 2, until its loss deviations settle."""
        gamma = self.named.get("loss_deviation_kw")
        tolerance_kw = settled_kw(np.abs(self._scenarios.p_kw.sum(axis=2)).max())
        share, moved_before = 1.0, np.inf
        for _ in range(_MOST_SOLVES):
            yield
            if gamma is None:
                return
            unplanned_kw = self.named["grid_draw_kw"].value - forecast_losses_kw(
                self._network, self._scenarios
            )
            step = self._deviation(unplanned_kw) - gamma.value
            moved = np.abs(step).max()
            if moved < tolerance_kw:
                return
            # Unserved load that moves from bus to bus makes the deviations swing.
            share, moved_before = (share / 2 if moved >= moved_before else share), moved
            gamma.value = gamma.value + share * step
        raise SolverError(f"The loss deviations still moved by {moved:.3g} kW after {_MOST_SOLVES} solves.")

    def _error_kw(self) -> Floats:
        return self._deviation(self._scenarios.p_kw.sum(axis=2) - forecast_total_kw(self._scenarios))

    def _deviation(self, values: Floats) -> Floats:
        return day_type_mean(self._scenarios, values) - values

    def _add_schedules(self) -> None:
        scenarios, steps = self._shape
        p, q, stored = (
            self._variable(name, (self._snapshots, len(self.bus))) for name in ("p", "q", "stored")
        )
        power, energy = self._sizes_by_snapshot()
        start = times(self._by_site("initial_soe"), energy)
        before = sparse.kron(sparse.eye_array(scenarios), sparse.eye_array(steps, k=-1))
        self._constraints += [
            sign * side <= SQUARE_RATING_SHARE * power for side in (p, q) for sign in (1, -1)
        ]
        self._constraints += [
            stored - start == before @ (stored - start) + self._scenarios.step_hours * p,
            stored >= times(self._by_site("min_soe"), energy),
            stored <= times(self._by_site("max_soe"), energy),
        ]
        self._p, self._q = p, q
        self.named |= {"p_kw": self._base * p, "q_kvar": self._base * q, "stored_kwh": self._base * stored}

    def _consumption(self) -> list[Expression]:
        network, scenarios = self._network, self._scenarios
        at_buses, at_sites = (at_nodes(network, network.nodes(bus)) for bus in (scenarios.bus, self.bus))
        return [
            given.reshape(self._snapshots, -1) @ at_buses / self._base + storage @ at_sites
            for given, storage in ((scenarios.p_kw, self._p), (scenarios.q_kvar, self._q))
        ]

    def _keep_within(self, error: Expression, allowance: Floats) -> None:
        # Two opposite inequalities with nothing between them leave an interior-point solver no interior.
        closed = allowance < 1e-9
        if closed.any():
            self._constraints.append(error[closed] == 0)
        if not closed.all():
            self._constraints += [sign * error[~closed] <= allowance[~closed] for sign in (1, -1)]

    def _finish(self, grid: GridModel, error: Expression, yearly_cost: Expression) -> Any:
        self.named |= {
            "error_kw": self._base * error,
            "squared_voltage_pu": times(self._network.voltage_scale**2, grid.v),
            "operating_cost": horizon.annuity(self._study.economics) * yearly_cost,
        }
        cost = (
            self.named["investment_cost"]
            + self.named["operating_cost"]
            + self.named.get("tightening_cost", 0)
        )
        return cp.Problem(cp.Minimize(cost / self.cost_unit), self._constraints + grid.constraints)

    def _absorbed(self) -> Expression:
        return self._by_day(cp.sum(self._p, axis=1))
