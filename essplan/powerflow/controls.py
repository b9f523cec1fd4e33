"""The local controls that read only the prosumption: the voltage above, and the inverters' rules.

Regulators are part of the network. Volt-var's answer to the voltage is found in the power flow itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from essplan.model.arrays import Floats, Indices, Ints
from essplan.model.grid import Grid
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.network import Network
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.powerflow.flows import Injections, InverterKvar

COS_PHI_FROM_SHARE = 0.5  # of the rating
VOLT_VAR_FROM_SHARE = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class InverterRules:
    """Each array is [inverter], for the columns of the prosumption that have generation and a rule."""

    column: Indices
    rated_kw: Floats
    most_kw: Floats  # infinite without a cap
    power_factor: Floats
    control: Any  # the name of each one's
    curve_pu: tuple[float, ...]

    @classmethod
    def of(cls, inverters: Inverters, network: Network, nodes: Ints, peak_kw: Floats) -> "InverterRules":
        """`nodes` and `peak_kw` are each column's node and highest generation."""

        def by_column(key: str, default: Any) -> Any:
            given = getattr(inverters, key)
            table = given if isinstance(given, Mapping) else {"default": default if given is None else given}
            named = {network.node_of[bus]: value for bus, value in table.items() if bus in network.node_of}
            return np.array([named.get(node, table.get("default", default)) for node in nodes.tolist()])

        control, share = by_column("control", Inverters.control), by_column("max_share", Inverters.max_share)
        with np.errstate(invalid="ignore"):  # Columns at one bus share its rating.
            given_kw = by_column("rated_kw", np.nan) * (peak_kw / np.bincount(nodes, peak_kw)[nodes])
        rated_kw = np.where(np.isnan(given_kw), peak_kw, given_kw)
        # A rating that is only the highest generation seen is no reason to clip a day that brings more.
        most_kw = np.where((share == 1) & np.isnan(given_kw), np.inf, share * rated_kw)
        column = np.flatnonzero((peak_kw > 0) & ((control != "none") | np.isfinite(most_kw)))
        return cls(
            column=column,
            rated_kw=rated_kw[column],
            most_kw=most_kw[column],
            power_factor=by_column("power_factor", Inverters.power_factor)[column],
            control=control[column],
            curve_pu=inverters.volt_var_pu,
        )

    def cos_phi_kvar(self, made_kw: Floats) -> Floats | None:
        if not (follows := self.control == "cos_phi").any():
            return None
        beyond = (made_kw / self.rated_kw - COS_PHI_FROM_SHARE) / (1 - COS_PHI_FROM_SHARE)
        return made_kw * _tangent(1 - beyond.clip(0, 1) * follows * (1 - self.power_factor))

    def volt_var_kvar(self, made_kw: Floats) -> Floats | None:
        if not (follows := self.control == "volt_var").any():
            return None
        most_kvar = follows * self.rated_kw * _tangent(self.power_factor)
        return np.asarray((made_kw >= (VOLT_VAR_FROM_SHARE - 1e-12) * self.rated_kw) * most_kvar)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalControls:
    """One stage's rules, which then apply to any of its days. They hold for any reinforcement of the grid."""

    bus: tuple[str, ...]
    column_node: Ints
    inverters: InverterRules | None = None
    # The lowest and the highest total in kW, and the voltage above at each. None if it does not move.
    slack_line: tuple[tuple[float, float], tuple[float, float]] | None = None

    @classmethod
    def of(cls, study: Study, scenarios: Scenarios) -> "LocalControls":
        """`scenarios` are the stage's full set. A history's held-out days count too."""
        held_out = scenarios.held_out if isinstance(scenarios, History) else None
        parts = [scenarios, *([held_out] if held_out else [])]
        peak_kw = total_kw = None
        if study.inverters:
            peak_kw = np.max([highest_by_column(_generation(days)) for days in parts], axis=0)
        if isinstance(study.grid.slack_voltage_pu, Mapping):
            total_kw = np.concatenate([days.p_kw.sum(axis=2) for days in parts])
        return cls.from_extremes(study.grid, study.inverters, scenarios.bus, peak_kw, total_kw)

    @classmethod
    def from_extremes(
        cls,
        grid: Grid,
        inverters: Inverters | None,
        bus: Sequence[str],
        peak_generation_kw: Floats | None,
        total_kw: Floats | None,
    ) -> "LocalControls":
        """From each column's highest generation, and net totals that include the lowest and the highest."""
        nodes, rules, line = grid.network.nodes(bus), None, None
        if inverters and peak_generation_kw is not None:
            rules = InverterRules.of(inverters, grid.network, nodes, peak_generation_kw)
        if total_kw is not None and isinstance(grid.slack_voltage_pu, Mapping):
            line = (float(total_kw.min()), float(total_kw.max())), grid.slack_voltages[::-1]
        rules = rules if rules and len(rules.column) else None
        return cls(bus=tuple(bus), column_node=nodes, inverters=rules, slack_line=line)

    def injections(self, days: Scenarios, forecast: bool = False) -> Injections:
        """With `forecast`, of each day's own forecast. What has no forecast is taken as known."""
        if days.bus != self.bus:
            raise ValueError("These days have other buses than those that the controls were set for.")
        p_kw, q_kvar, generation_kw = days.p_kw, days.q_kvar, _generation(days) if self.inverters else None
        if forecast and days.forecast_p_kw is not None and days.forecast_q_kvar is not None:
            p_kw, q_kvar = days.forecast_p_kw, days.forecast_q_kvar
            generation_kw = (
                generation_kw if days.forecast_generation_kw is None else days.forecast_generation_kw
            )
        return self.applied(p_kw, q_kvar, generation_kw, days.slack_voltage_pu)

    def applied(
        self, p_kw: Floats, q_kvar: Floats, generation_kw: Floats | None, measured_pu: Floats | None = None
    ) -> Injections:
        """On arrays [scenario, step, column]. A measured voltage above [scenario, step] replaces the rule."""
        slack_pu = measured_pu
        if slack_pu is None and self.slack_line:
            slack_pu = np.interp(p_kw.sum(axis=2), *self.slack_line)
        if (rules := self.inverters) is None:
            return Injections(p_kw, q_kvar, self.column_node, slack_pu=slack_pu)
        assert generation_kw is not None
        made_kw = (
            generation_kw if len(rules.column) == len(self.bus) else generation_kw.take(rules.column, axis=2)
        )
        if np.isfinite(rules.most_kw).any():
            clipped_kw = np.maximum(made_kw - rules.most_kw, 0.0)
            p_kw, made_kw = p_kw.copy(), np.minimum(made_kw, rules.most_kw)
            p_kw[..., rules.column] += clipped_kw
        reactive = None
        if (rules.control != "none").any():
            reactive = InverterKvar(
                node=self.column_node[rules.column],
                fixed_kvar=rules.cos_phi_kvar(made_kw),
                volt_var_kvar=rules.volt_var_kvar(made_kw),
                curve_pu=rules.curve_pu,
            )
        return Injections(p_kw, q_kvar, self.column_node, inverters=reactive, slack_pu=slack_pu)


def highest_by_column(values: Floats) -> Floats:
    """Of [scenario, step, column]. Whole days go first, since NumPy is slow on short rows."""
    return np.asarray(values.max(axis=0).max(axis=0))


def _generation(days: Scenarios) -> Floats:
    if days.generation_kw is None:
        raise ValueError(
            "The inverters' rules need days with generation_kw, as prepare_scenarios makes them."
        )
    return days.generation_kw


def _tangent(power_factor: Floats) -> Floats:
    tangent: Floats = np.sqrt(1 - power_factor**2) / power_factor
    return tangent
