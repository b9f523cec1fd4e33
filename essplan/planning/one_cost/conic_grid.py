"""The conic engine's grid: the true AC flow with its local controls, linearised at the last answer.

Only the limits that have come near are rows, and a relief is offered only where it may be used.
"""

import numpy as np
from scipy import sparse

from essplan.model.arrays import Bools, Floats
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.conic_form import CaseForm
from essplan.planning.one_cost.conic_rounds import BOTTOM_CURRENT, KINDS, TOP_CURRENT, Point
from essplan.powerflow.marginal import curvature_r, marginal_flows
from essplan.powerflow.slopes import limit_slopes
from essplan.solvers.builder import Affine, ConicBuilder, zeros


class LinearGrid:
    """One case's. `watched` is [snapshot, limit, node], and `offered` [snapshot, node]."""

    def __init__(self, point: Point) -> None:
        self.point, network = point, point.case.network
        self._below = np.eye(len(network.parent), dtype=bool)  # [branch, node]
        for node in range(len(network.parent) - 1, 0, -1):
            self._below[network.parent[node]] |= self._below[node]
        path = 2 * np.hypot(network.r, network.x) @ self._below
        by_voltage = 1 / np.maximum(path, 1e-3 * path.max() or 1.0)
        # [limit, node]: about the kVA that would take a unit of excess away
        self.kva = np.array([by_voltage, by_voltage, *np.ones((2, len(path)))])
        self._has_battery = np.isin(np.arange(len(path)), [one.device.node for one in point.fleet.batteries])
        self.watched = np.zeros(point.excess.shape, dtype=bool)
        self.offered = self._pays_for_itself()
        self.extend()

    @property
    def breach_price(self) -> Floats:
        """[snapshot]: the expected present cost of a kVA past a limit."""
        case = self.point.case
        return np.repeat(
            settings.CONIC_BREACH_RATIO * case.dearest_relief * case.weight * case.hours, case.steps
        )

    def extend(self) -> bool:
        """Takes in what has come near. True if the last solve lacked a limit or a relief that counts."""
        point, parent = self.point, self.point.case.network.parent
        past = point.excess / point.tolerance
        voltage = settings.CONIC_NEAR_PU / settings.VOLTAGE_TOLERANCE_PU
        loading = settings.CONIC_NEAR_LOADING / settings.LOADING_TOLERANCE
        near = past > -np.array([voltage, voltage, loading, loading])[:, None]
        # A voltage that is further off than its neighbour's stands for both.
        for node in range(1, len(parent)):
            is_worse = past[:, :TOP_CURRENT, node] > past[:, :TOP_CURRENT, parent[node]]
            near[:, :TOP_CURRENT, node] &= is_worse
            near[:, :TOP_CURRENT, parent[node]] &= ~is_worse
        lacked = (near & (past > 1) & ~self.watched).any()
        self.watched |= near
        needed = self._may_lower_the_peak() | point.breaks_a_limit[:, None]
        lacked |= (needed & ~self.offered).any()
        self.offered = self.offered | needed | np.reshape(self.watched.any(axis=(1, 2)), (-1, 1))
        return bool(lacked)

    def add_to(
        self, builder: ConicBuilder, form: CaseForm, *, is_elastic: bool, is_relaxed: bool
    ) -> tuple[Affine, Affine]:
        """Returns the cost of the losses, and the kVA past each watched limit.

        A relaxation has only the losses' own curvature, and allows each limit its tolerance.
        """
        point, case = self.point, self.point.case
        count, nodes = self.offered.shape
        steps = [form.added[side] - point.added[:, side].ravel() for side in (0, 1)]
        snapshot = np.arange(count, dtype=np.int32).repeat(nodes)
        acts = self._has_battery | (self.offered & (point.given[:, 0] != 0))
        marginal = marginal_flows(case.network, point.injections, acts, point.workers)
        # Reactive power reaches the import only with the next power flow. Its slope would have a battery
        # raise the grid's losses to be rid of a surplus. That is no advice, but a bound must allow for it.
        marginal[0, :, 1] *= is_relaxed
        import_change, loss_change = (
            (slopes[:, 0].ravel() * steps[0] + slopes[:, 1].ravel() * steps[1]).summed(snapshot, count)
            for slopes in marginal
        )
        ratio = np.ones(count) if is_relaxed else point.curvature_price / case.prices.losses
        has_relief, curved = np.asarray(self.offered.any(axis=1)), zeros(count)
        for group in (has_relief, ~has_relief):
            curved += self._add_curvature(builder, form, steps, group, acts[group].any(axis=0), ratio[group])
        if is_relaxed:
            most_kw = self._most_wasted_kw(form)
            wasted, can_waste = builder.nonnegative_variables(most_kw), most_kw > 0
            for room in (-1.0 * wasted + most_kw, curved - wasted):
                builder.nonnegative(room[can_waste], most_kw[can_waste])
            import_change += wasted
        builder.zero(form.import_kw - import_change - point.flow.connection_kw.ravel(), case.usual_kw)
        cost = (loss_change + curved + point.flow.losses_kw.ravel()).dot(form.weight * case.prices.losses)
        return cost, self._add_limits(builder, form, steps, acts, is_elastic, is_relaxed)

    def _most_wasted_kw(self, form: CaseForm) -> Floats:
        """[snapshot]: the losses, beyond their slope, that kvar could make at the present ratings."""
        point, network = self.point, self.point.case.network
        nodes = [one.device.node for one in point.fleet.batteries]
        spare_kvar = point.rating_kva + np.abs(point.battery_kvar)
        most_kw = np.square(spare_kvar @ self._below[:, nodes].T) @ np.maximum(network.r, 0) / network.v_slack
        return np.where(most_kw > 1e-9 * form.peak_kva, most_kw, 0.0)

    def _pays_for_itself(self) -> Bools:
        """Where a relief may save more than its price in imbalance and losses, whatever the limits."""
        point, prices, most = self.point, self.point.case.prices, settings.CONIC_MOST_IMPORT
        reliefs, losses = prices.reliefs, (most - 1) * prices.losses
        sheds = most * prices.imbalance.reshape(-1, 1) + losses > self._load_price()
        curtails = most * prices.surplus.reshape(-1, 1) + losses > reliefs.export_price
        if point.fleet.error >= 0:  # Do not shed load to meet the error cap.
            curtails |= reliefs.export_price < reliefs.load_price
        return np.asarray(np.where(point.given[:, 0] > 0, sheds, curtails))

    def _load_price(self) -> Floats:
        price = self.point.case.prices.reliefs.load_price.copy()
        for contract in self.point.fleet.contracts:
            price[contract.offer.node] = contract.offer.price
        return price

    def _may_lower_the_peak(self) -> Bools:
        """The highest imports, for twice the hours in which relief costs as much as the peak saved."""
        case, import_kw = self.point.case, self.point.flow.connection_kw.ravel()
        hours, order = case.hours.repeat(case.steps), np.argsort(-import_kw)
        prices = case.prices
        net_price = self._load_price() / settings.CONIC_MOST_IMPORT - prices.imbalance.max()
        worth_hours = prices.peak_per_kw_year / np.maximum(net_price, 1e-3 * prices.losses)
        last = min(int(np.searchsorted(hours[order].cumsum(), 2 * worth_hours.max())), len(order) - 1)
        is_high = import_kw >= import_kw[order[last]] - 0.01 * case.usual_kw
        return np.asarray(is_high[:, None] & (hours[:, None] < worth_hours))

    def _add_curvature(
        self,
        builder: ConicBuilder,
        form: CaseForm,
        steps: list[Affine],
        group: Bools,
        acts: Bools,
        ratio: Floats,
    ) -> Affine:
        """[snapshot]: at least `ratio` times the losses of the step's own flows, in those of `group`."""
        network, kw = self.point.case.network, form.peak_kva
        # Branches with the same devices below them carry the same step.
        paths, path = np.unique(self._below & acts, axis=0, return_inverse=True)
        r = np.bincount(path.ravel(), curvature_r(network)) * paths.any(axis=1)
        if not r.any():
            return zeros(len(group))
        weighted = sparse.diags_array(np.sqrt(ratio)) @ sparse.eye_array(len(group), format="csr")[group]
        sides = [
            step.mapped(sparse.kron(weighted, sparse.csr_array(2 * np.sqrt(own / r.sum()) / kw * row[None])))
            for own, row in zip(r[r > 0], paths[r > 0], strict=True)
            for step in steps
        ]
        square = builder.variables(np.ones(len(ratio)))
        builder.cones(square + 1.0, [square - 1.0, *sides], 1.0)
        losses_kw = float(r.sum() * kw**2 / network.v_slack) * square
        return losses_kw.summed(np.flatnonzero(group).astype(np.int32), len(group))

    def _add_limits(
        self,
        builder: ConicBuilder,
        form: CaseForm,
        steps: list[Affine],
        acts: Bools,
        is_elastic: bool,
        is_relaxed: bool,
    ) -> Affine:
        point, network = self.point, self.point.case.network
        snapshot, limit, node = np.nonzero(self.watched)
        slopes = np.zeros((2, len(node), acts.shape[1]))
        for end, rows in zip(point.ends, (limit != BOTTOM_CURRENT, limit == BOTTOM_CURRENT), strict=True):
            kind = np.take(KINDS, limit[rows])
            slopes[:, rows] = limit_slopes(end, point.injections, snapshot[rows], node[rows], kind)

        def change(by_side: Floats) -> Affine:
            total = zeros(len(node))
            for own, step in zip(by_side * acts[snapshot], steps, strict=True):
                row, column = np.nonzero(own)
                places = row, snapshot[row] * acts.shape[1] + column
                total += step.mapped(
                    sparse.csr_array((own[row, column], places), shape=(len(node), acts.size))
                )
            return total

        excess = point.excess[self.watched] - is_relaxed * point.tolerance[limit, node]
        breach = builder.nonnegative_variables(np.full(len(node), is_elastic * 1e-3 * form.peak_kva))
        past = self.kva[limit, node] * (change(slopes) + excess) - breach
        is_current = limit >= TOP_CURRENT
        builder.nonnegative(-1.0 * past[~is_current], form.peak_kva)
        # A rating is a circle. The slope at the branch's own node points along the flow.
        along = slopes[:, np.arange(len(node)), node]
        across = np.array([-along[1], along[0]]) / np.maximum(np.hypot(*along), 1e-12)
        rating = np.where(limit == TOP_CURRENT, network.rating_top[node], network.rating_bottom[node])
        rating = rating[is_current]
        sides = [
            (past + breach)[is_current] + rating,
            change(across[..., None] * self._below[node])[is_current],
        ]
        builder.cones(1 / rating * breach[is_current] + 1.0, [1 / rating * side for side in sides], 1.0)
        return breach
