"""The master programme's limits in one case, linear around the grid of a solved plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from essplan.model.arrays import Floats, Indices
from essplan.model.offers.standing import Standing
from essplan.planning.one_cost import settings
from essplan.planning.one_cost.search.effects import Probe
from essplan.planning.one_cost.search.option_model import OptionModel
from essplan.planning.one_cost.search.snapshots import LOAD, CriticalSnapshots
from essplan.planning.one_cost.search.storage_model import StorageModel
from essplan.powerflow.slopes import CURRENT
from essplan.problem.case import Case
from essplan.problem.feeders import Feeders
from essplan.solvers.mixed import MixedProgramme, Term


class LimitModel:
    """There is a row for each level of each watched limit."""

    def __init__(self, feeders: Feeders, case: Case, critical: CriticalSnapshots, standing: Standing) -> None:
        self.case, self._critical, self._standing = case, critical, standing
        self.limits = list(critical.limits.values())
        table = [
            (snapshot, limit.kind, limit.node, index, level)
            for index, limit in enumerate(self.limits)
            for level, snapshot in enumerate(limit.snapshots.tolist())
        ]
        columns = np.array(table, dtype=np.int32).reshape(-1, 5).T
        self.probe, self._limit, self._level = (
            Probe(feeders, case, critical, columns[:3]),
            columns[3],
            columns[4],
        )
        self._by_p, self._by_q = self.probe.slopes(standing)
        self._top = np.flatnonzero(self._level == 0)  # [limit]: its worst row

    def sites(self, nodes: Indices) -> Iterator[tuple[int, float]]:
        """For each broken limit, the place among `nodes` of its best site, and the kVA of use there."""
        for limit, row in zip(self.limits, self._top, strict=True):
            effect = np.hypot(self._by_p[row, nodes], self._by_q[row, nodes])
            if limit.largest <= 0 or effect.max(initial=0.0) < settings.NEGLIGIBLE_SLOPE:
                continue
            places = np.flatnonzero(effect >= settings.NEGLIGIBLE_SLOPE)
            if len(nodes) > settings.FEW_CANDIDATES:
                places = np.flatnonzero(effect >= settings.NEARLY_AS_EFFECTIVE * effect.max())
                nearest = places[self._critical.path_impedance[nodes[places]].argmin()]
                places = np.unique([nearest] if limit.kind == CURRENT else [nearest, effect.argmax()])
            for place in places.tolist():
                yield place, settings.COVER_RATIO * limit.largest / effect[place]

    def add_to(
        self,
        programme: MixedProgramme,
        options: OptionModel,
        storage: StorageModel,
        contracts: Mapping[int, int],
    ) -> tuple[float, list[int]]:
        """`contracts` are the kW by node. Returns the losses' cost with no option, and the breaches."""
        stands, effects, excess, loss_cost = self._option_effects(programme, options)
        reliefs = self._add_reliefs(programme, contracts)
        breaches = programme.variables(np.zeros(len(self.limits)), 0.0)
        left = programme.variables(np.zeros(len(self.limits)))  # what the batteries must take away
        for row, limit in enumerate(self._limit):
            programme.at_least(
                excess[row], ([left[limit], breaches[limit]], 1), (stands, -effects[:, row]), reliefs[row]
            )

        nodes, powers = [device.node for device in storage.devices], {}
        for limit, row, own in zip(self.limits, self._top.tolist(), left, strict=True):
            by_p, by_q = limit.side * self._by_p[row, nodes], np.abs(self._by_q[row, nodes])
            if not (helps := np.hypot(np.maximum(by_p, 0), by_q) >= settings.NEGLIGIBLE_SLOPE).any():
                programme.high[own] = 0.0
                continue
            if limit.side not in powers:
                powers[limit.side] = storage.powers(
                    self.case.decision, limit.side, self._critical.window_hours
                )
            p_kw, q_kvar = powers[limit.side]
            for window, dip in enumerate(limit.dips):
                if dip < settings.COVER_RATIO * limit.largest or not window:
                    programme.at_least(
                        -dip, (own, -1), (p_kw[helps, window], by_p[helps]), (q_kvar[helps], by_q[helps])
                    )
        return loss_cost, breaches.tolist()

    def _option_effects(
        self, programme: MixedProgramme, options: OptionModel
    ) -> tuple[list[int], Floats, Floats, float]:
        """Each slot is changed alone, in the AC power flow, and the slots' effects are taken to add up."""
        present, losses = self.probe(self._standing)
        loss_cost, variables, effects = self.case.loss_cost, [], []
        if options.is_held(self.case.decision):
            return [], np.zeros((0, len(present))), present, loss_cost
        for slot, rivals in options.slots.items():
            others = {other: placed for other, placed in self._standing.items() if other != slot}
            without, losses_without = self.probe(Standing(others))
            loss_cost += losses_without - losses
            for placed in rivals:
                changed, losses_with = self.probe(Standing(others | {slot: placed}))
                variables.append(options.stands[self.case.decision][placed.option, slot])
                programme.cost[variables[-1]] += losses_with - losses_without
                effects.append(changed - without)
        table = np.reshape(effects, (len(effects), len(present)))
        largest = np.array([limit.largest for limit in self.limits])[self._limit]
        table[np.abs(table) < settings.NEGLIGIBLE_EFFECT * largest + 1e-9 * self.case.usual_kw] = 0.0
        # What is dropped as negligible must not move the rows at the plan itself.
        slots = ((slot, placed) for slot, rivals in options.slots.items() for placed in rivals)
        is_standing = np.array([self._standing.get(slot) == placed for slot, placed in slots], dtype=bool)
        excess = present - table[is_standing].sum(axis=0)
        # No option can ease a row by more than it can be broken. Saying so tightens the linear relaxation.
        firsts = np.cumsum([0, *map(len, options.slots.values())])[:-1]
        worst = excess + (
            np.maximum.reduceat(np.maximum(table, 0.0), firsts).sum(axis=0) if len(table) else 0.0
        )
        return variables, np.maximum(table, -np.maximum(worst, 0.0)), excess, loss_cost

    def _add_reliefs(self, programme: MixedProgramme, contracts: Mapping[int, int]) -> list[Term]:
        """[row]. Each row offers its cheapest buses, and the rows of one side and level share them."""
        case, reliefs = self.case, self.case.prices.reliefs
        p_kw, q_kvar = self.probe.consumption()[:, self.probe.at]
        side = np.array([limit.side for limit in self.limits], dtype=int)[self._limit, None]
        room = np.maximum(side * p_kw, 0.0)
        tangent = np.divide(q_kvar, p_kw, out=np.zeros_like(p_kw), where=(p_kw > 0) & (side == LOAD))
        eases = side * (self._by_p + self._by_q * tangent)
        price = np.where(side == LOAD, reliefs.load_price, reliefs.export_price)
        offered: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for row, limit in enumerate(self._limit):
            nodes = np.flatnonzero(
                (eases[row] >= settings.NEGLIGIBLE_SLOPE) & (room[row] > 0) & np.isfinite(price[row])
            )
            nodes = nodes[
                np.argsort((price[row, nodes] + case.prices.losses) / eases[row, nodes], kind="stable")
            ]
            wanted = settings.COVER_RATIO * max(self.limits[limit].largest, case.usual_kw)
            own = offered[int(side[row, 0]), int(self._level[row])]
            for node in nodes[
                : np.searchsorted((eases[row] * room[row])[nodes].cumsum(), wanted) + 1
            ].tolist():
                own[node] = max(own.get(node, 0.0), room[row, node])

        found: list[Term] = [([], [])] * len(self._limit)
        for (own_side, level), most_kw in offered.items():
            rows = np.flatnonzero((side[:, 0] == own_side) & (self._level == level))
            weight, places = case.weight * self._critical.level_hours[level], list(most_kw)
            used = programme.variables(weight * price[rows[0], places], list(most_kw.values())).tolist()
            for offer in (one for one in reliefs.contracts if own_side == LOAD and one.node in contracts):
                places.append(offer.node)
                used.append(programme.variable(weight * offer.price, room[rows, offer.node].max()))
                programme.at_least(0, ([contracts[offer.node], used[-1]], [1, -1]))
            for row in rows.tolist():
                found[row] = (
                    used,
                    np.where(np.abs(eases[row, places]) < settings.NEGLIGIBLE_SLOPE, 0.0, eases[row, places]),
                )
        return found
