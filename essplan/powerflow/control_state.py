"""Where the local controls stand in a solved power flow."""

from dataclasses import dataclass, replace

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.errors import SolverError
from essplan.model.network import Network
from essplan.powerflow.flows import Injections, InverterKvar, solve_power_flow

_CLOSE_PU = 1e-9
_MOST_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class ControlState:
    inverter_kvar: Floats  # [step, inverter]: what each absorbs
    ratios: dict[int, Floats]  # by regulated node: [step]


def control_state(network: Network, day: Injections) -> ControlState:
    """Of one scenario."""
    voltage_pu, kvar = _voltages(network, day), np.zeros((day.p_kw.shape[1], 0))
    if inverters := day.inverters:
        kvar = np.zeros((len(voltage_pu), len(inverters.node)))
        if inverters.fixed_kvar is not None:
            kvar += inverters.fixed_kvar[0]
        if inverters.volt_var_kvar is not None:
            share = np.interp(voltage_pu[:, inverters.node], inverters.curve_pu, (-1, 0, 0, 1))
            kvar += share * inverters.volt_var_kvar[0]
        day = replace(day, inverters=InverterKvar(node=inverters.node, fixed_kvar=kvar[None]))
    ratios = [_ratios(network, day.take(np.array([at])), pu) for at, pu in enumerate(voltage_pu)]
    return ControlState(kvar, dict(zip(network.regulated.tolist(), np.transpose(ratios), strict=True)))


def _voltages(network: Network, injections: Injections) -> Floats:
    voltage_pu = solve_power_flow(network, injections, voltages=True).voltage_pu
    assert voltage_pu is not None
    return np.asarray(voltage_pu[0])


def _ratios(network: Network, snapshot: Injections, wanted_pu: Floats) -> Floats:
    """The fixed ratios that give the regulated voltages."""
    nodes, ratios = network.regulated, network.ratio_min.copy()
    ratios[nodes] = 1.0
    unregulated = np.full(len(ratios), np.nan)
    for _ in range(_MOST_ROUNDS if len(nodes) else 0):
        fixed = replace(network, ratio_min=ratios.copy(), ratio_max=ratios.copy(), set_point_pu=unregulated)
        short = wanted_pu / _voltages(fixed, snapshot)[0]
        if abs(short - 1).max() < _CLOSE_PU:
            break
        ratios[nodes] *= short[nodes] / short[network.parent[nodes]]
    else:
        if len(nodes):
            raise SolverError("The regulators' taps cannot be found, as the power flow has no solution.")
    return np.asarray(ratios[nodes])
