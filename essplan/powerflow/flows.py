"""The grid's state at given injections: the AC power flow, and the models' own views of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from essplan import _core
from essplan.model.arrays import Bools, Floats, Indices, Ints
from essplan.model.errors import InputError
from essplan.model.inverters import VOLT_VAR_PU
from essplan.model.network import Network
from essplan.model.scenarios import step_times


@dataclass(frozen=True, eq=False, kw_only=True)
class UnservedLoad:
    """The entries that are not zero."""

    scenario: Ints
    step: Ints
    node: Ints
    p_kw: Floats
    q_kvar: Floats

    def take(self, entries: Indices | Bools) -> "UnservedLoad":
        return UnservedLoad(**{name: values[entries] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class InverterKvar:
    """What the inverters absorb on top of the prosumption's own reactive power."""

    node: Ints
    fixed_kvar: Floats | None = None  # [scenario, step, inverter]
    volt_var_kvar: Floats | None = None  # likewise, at the top of the curve
    curve_pu: tuple[float, ...] = VOLT_VAR_PU


@dataclass(frozen=True, eq=False)
class Injections:
    """What the nodes draw. The kernels add up the parts, so the prosumption is never copied."""

    p_kw: Floats  # [scenario, step, column]
    q_kvar: Floats
    column_node: Ints
    storage: "Injections | None" = None
    unserved: UnservedLoad | None = None
    inverters: InverterKvar | None = None
    slack_pu: Floats | None = None  # [scenario, step], in place of the network's voltage above

    def take(self, snapshots: Indices) -> "Injections":
        """These snapshots, as the steps of one scenario. They count the steps through all scenarios."""
        scenario, step = np.divmod(np.asarray(snapshots), self.p_kw.shape[1])
        taken = self._picked(lambda values: values[scenario, step][None])
        if (cut := self.unserved) is None:
            return taken
        entry, place = _matches(cut.scenario * self.p_kw.shape[1] + cut.step, np.asarray(snapshots))
        return replace(taken, unserved=replace(cut.take(entry), scenario=0 * place, step=place))

    def days(self, rows: slice | Indices | Sequence[int]) -> "Injections":
        """These scenarios. A slice copies nothing."""
        taken = self._picked(lambda values: values[rows])
        if (cut := self.unserved) is None:
            return taken
        entry, place = _matches(cut.scenario, np.arange(len(self.p_kw))[rows])
        return replace(taken, unserved=replace(cut.take(entry), scenario=place))

    def _picked(self, pick: Callable[[Floats], Floats]) -> "Injections":
        def optional(values: Floats | None) -> Floats | None:
            return None if values is None else pick(values)

        if inverters := self.inverters:
            fixed, volt_var = optional(inverters.fixed_kvar), optional(inverters.volt_var_kvar)
            inverters = replace(inverters, fixed_kvar=fixed, volt_var_kvar=volt_var)
        storage = self.storage._picked(pick) if self.storage else None
        powers = pick(self.p_kw), pick(self.q_kvar)
        return Injections(*powers, self.column_node, storage, None, inverters, optional(self.slack_pu))


def _matches(keys: Indices, wanted: Indices) -> tuple[Indices, Ints]:
    """Every pair of an index in `keys` and one in `wanted` at which the two are equal."""
    order = np.argsort(keys, kind="stable")
    first, end = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    place = np.repeat(np.arange(len(wanted), dtype=np.int32), end - first)
    return order[np.arange(len(place)) + (end - np.cumsum(end - first))[place]], place


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerFlow:
    """A snapshot that has no solution holds NaN, and is left out of the extremes."""

    bus: tuple[str, ...]
    connection_kw: Floats  # [scenario, step]
    connection_kvar: Floats
    losses_kw: Floats  # in the branches
    shunt_kw: Floats | float = 0.0  # what shunts consume, which is imported but is no loss
    min_voltage_pu: Floats  # [bus], over all snapshots
    max_voltage_pu: Floats
    max_loading_percent: Floats  # [bus]: of the branch that feeds it
    voltage_pu: Floats | None  # [scenario, step, bus], if asked for

    @property
    def grid_draw_kw(self) -> Floats:
        """The import less the buses' net consumption."""
        return self.losses_kw + self.shunt_kw


@dataclass(frozen=True, eq=False, kw_only=True)
class ArOpfBounds:
    """The true values beside those that the AR-OPF holds to the limits, each [scenario, step, node]."""

    voltage_pu: Floats
    voltage_bound_pu: Floats
    loading_percent: Floats
    loading_bound_percent: Floats


def squared_voltages(network: Network, injections: Injections, workers: int = 1) -> Floats:
    """[scenario, step, node], from the branch-flow equations that the reduced engine sweeps."""
    return _core.grid.branch_flow(network, injections, False, workers)[0]


def to_per_unit(network: Network, v: Floats) -> Floats:
    """Turns squared voltages [..., node] into magnitudes, in place."""
    np.sqrt(v, out=v)
    v *= network.voltage_scale
    return v


def solve_power_flow(
    network: Network, injections: Injections, *, workers: int = 1, voltages: bool = False
) -> PowerFlow:
    p, q, losses, shunts, low, high, loading, v = _core.grid.power_flow(
        network, injections, voltages, workers
    )
    if injections.inverters and injections.inverters.volt_var_kvar is not None:
        _check_settled(network, injections, np.flatnonzero(np.isnan(losses)))
    return PowerFlow(
        bus=network.bus,
        connection_kw=p,
        connection_kvar=q,
        losses_kw=losses,
        shunt_kw=shunts,
        min_voltage_pu=to_per_unit(network, low),
        max_voltage_pu=to_per_unit(network, high),
        max_loading_percent=100 * loading,
        voltage_pu=None if v is None else to_per_unit(network, v),
    )


def _check_settled(network: Network, injections: Injections, unsolved: Indices) -> None:
    """Refuses volt-var if a snapshot has a solution only without it."""
    if not len(unsolved):
        return
    taken = injections.take(unsolved)
    assert taken.inverters is not None
    without = replace(taken, inverters=replace(taken.inverters, volt_var_kvar=None))
    for at in np.flatnonzero(~np.isnan(solve_power_flow(network, without).losses_kw[0]))[:1]:
        steps = injections.p_kw.shape[1]
        raise InputError(
            f"Volt-var does not settle in the power flow at {step_times(steps)[unsolved[at] % steps]}, with "
            f"a net prosumption of {taken.p_kw[0, at].sum():,.0f} kW. The inverters' reactive power is more "
            "than this grid can carry or follow. Check inverters.rated_kw, raise inverters.power_factor, or "
            "widen the slopes of inverters.volt_var_pu."
        )


def power_flow(
    network: Network,
    p_kw: Floats,
    q_kvar: Floats,
    column_node: Ints,
    *,
    workers: int = 1,
    voltages: bool = False,
) -> PowerFlow:
    """The AC power flow of net consumption [scenario, step, column]."""
    return solve_power_flow(
        network, Injections(p_kw, q_kvar, column_node), workers=workers, voltages=voltages
    )


def ar_opf_bounds(network: Network, injections: Injections, *, workers: int = 1) -> ArOpfBounds:
    v, v_bound, loading, loading_bound = _core.grid.branch_flow(network, injections, True, workers)
    return ArOpfBounds(
        voltage_pu=to_per_unit(network, v),
        voltage_bound_pu=to_per_unit(network, v_bound),
        loading_percent=100 * loading,
        loading_bound_percent=100 * loading_bound,
    )
