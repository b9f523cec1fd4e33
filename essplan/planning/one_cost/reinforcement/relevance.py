"""Which options can matter: those that ease a limit which is reached, or may pay by the losses they save."""

from collections.abc import Iterable

import numpy as np

from essplan.model.arrays import Bools, Floats
from essplan.model.grid.options import BranchChange, Option
from essplan.model.network import Network
from essplan.planning.one_cost.reinforcement.catalogue import Catalogue
from essplan.planning.one_cost.stage import Stage
from essplan.powerflow.flows import PowerFlow

# The model keeps bounds on the flows inside the limits, so a limit binds a little before it is reached.
_FULL_SHARE = 0.97
_NEAR_PU = 0.002


def easing_limits(catalogue: Catalogue, states: Iterable[tuple[Network, PowerFlow]]) -> set[int]:
    """The options on a branch that is full in one of these flows, or leads to a bus at a voltage limit."""
    rating = catalogue.today[0].network.rating_bottom
    load_share, on_path = np.zeros(len(rating)), np.zeros(len(rating), bool)  # of today's rating
    for network, flow in states:
        with np.errstate(invalid="ignore"):  # NaN where a branch has no rating
            load_share = np.fmax(load_share, flow.max_loading_percent / 100 * network.rating_bottom / rating)
        on_path |= _leads_to_voltage_limit(network, flow)

    def eases(option: Option, change: BranchChange) -> bool:
        one_fewer = 1 + max(option.added - 1, 0) / _units(change)
        return bool(on_path[change.node] or load_share[change.node] > _FULL_SHARE * one_fewer)

    options = enumerate(catalogue.options)
    return {
        index for index, option in options if any(eases(option, change) for change in _conductors(option))
    }


def paying_by_losses(catalogue: Catalogue) -> set[int]:
    """The options whose branches' losses cost more, from some stage on, than the option does."""
    from_stage_on = np.cumsum([_cost_of_losses(stage) for stage in catalogue.today][::-1], axis=0)[::-1]
    found = set()
    for index, option in enumerate(catalogue.options):
        saving = sum(
            _share_saved(option, change) * from_stage_on[:, change.node] for change in _conductors(option)
        )
        if np.any(saving > option.cost * np.array(catalogue.factors)):
            found.add(index)
    return found


def _conductors(option: Option) -> list[BranchChange]:
    return [change for change in option.changes if isinstance(change, BranchChange)]


def _units(change: BranchChange) -> float:
    return float(sum(getattr(element, "parallel", 1) for element in change.before))


def _share_saved(option: Option, change: BranchChange) -> float:
    return option.added / (_units(change) + option.added) if option.added else 1.0


def _leads_to_voltage_limit(network: Network, flow: PowerFlow) -> Bools:
    low, high = np.sqrt([network.v_min, network.v_max]) * network.voltage_scale
    found: Bools = (flow.min_voltage_pu < low + _NEAR_PU) | (flow.max_voltage_pu > high - _NEAR_PU)
    for node in range(len(found) - 1, 0, -1):
        found[network.parent[node]] |= found[node]
    return found


def _cost_of_losses(stage: Stage) -> Floats:
    """[branch]: the most that its losses without storage cost in the stage, as losses, error and peak."""
    network, source = stage.network, stage.prosumption
    error_price = np.maximum(stage.imbalance_price, stage.surplus_price)[stage.day_type, None]
    below: dict[int, np.ndarray] = {}  # the flows that have been summed so far, by the node that they leave
    cost = np.zeros(len(network.bus))
    for node in range(len(cost) - 1, 0, -1):
        kva = below.pop(node, np.zeros(stage.base_plan_kw.shape, complex))
        for at in np.flatnonzero(source.column_node == node):
            kva += source.p_kw[:, :, at] + 1j * source.q_kvar[:, :, at]
        parent = int(network.parent[node])
        below[parent] = kva + below.get(parent, 0)
        lowest_v = (stage.without_storage.min_voltage_pu[node] / network.voltage_scale[node]) ** 2
        losses_kw = network.r[node] / lowest_v * (kva.real**2 + kva.imag**2)
        error_kw = np.abs(losses_kw - stage.mean(losses_kw)[stage.day_type])
        yearly = stage.per_year(stage.loss_price * losses_kw + error_price * error_kw)
        cost[node] = stage.annuity * (yearly + stage.study.economics.peak_per_kw_year * losses_kw.max())
    return cost
