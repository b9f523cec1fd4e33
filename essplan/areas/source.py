"""A study as an area: its grid, its days, and the loads of any year and future."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from essplan.areas.days import Days
from essplan.areas.units import GENERATION, LOAD, PV, Units
from essplan.assessment.feeders import Feeders, link_nodes
from essplan.assessment.survey import peak_power
from essplan.model.additions import Addition, profile_days
from essplan.model.arrays import Floats, Indices
from essplan.model.futures import Outlook
from essplan.model.grid.elements import Link
from essplan.model.growth import Growth, additions_in, growth_factors, prosumption_key
from essplan.model.history import History
from essplan.model.inverters import CONTROLS, Inverters
from essplan.model.network import Network
from essplan.model.notice import Notice
from essplan.model.scenarios import KINDS, Forecast, Scenarios
from essplan.model.study import Study, study_outlooks
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.loads import Loads, StreamedInverters
from essplan.scenarios.days import by_day_type, concatenated, joined
from essplan.scenarios.generate import generate_scenarios


@dataclass(frozen=True, eq=False, kw_only=True)
class Area:
    study: Study  # Only its grid and its settings count: its prosumption may be a sample.
    days: Days
    units: Units
    knows_generation: bool  # Otherwise the units' kinds follow the sign of the net power.
    warnings: tuple[Notice, ...]
    is_sampled: bool = False  # The study holds only a sample of the units.
    drawn: Scenarios | None = None  # what the units were made from, unless that is a history

    @classmethod
    def of(cls, study: Study, workers: int) -> "Area":
        source = study.prosumption
        if isinstance(source, Forecast):
            assert study.uncertainty is not None
            generates = set(source.kind) != {"load"}
            return cls.on(
                study, generate_scenarios(source, study.uncertainty, workers=workers, generation=generates)
            )
        if not isinstance(source, History):
            return cls.on(study, source)
        if (meters := source._meters) is None:
            area = cls.on(study, _with_held_out(source))
            return replace(area, days=replace(area.days, is_dated=True), drawn=None)
        arrays = [
            meters.p_kw,
            meters.reactive(range(len(meters.dates))),
            meters.forecast_p_kw,
            meters.slack_voltage_pu,
        ]
        is_whole = np.ones(len(meters.dates), bool)
        for values in (one for one in (*arrays[:2], arrays[3]) if one is not None):
            is_whole &= ~np.isnan(values.reshape(len(values), -1)).any(axis=1)
        p_kw, q_kvar, forecast, slack = (
            one if one is None or is_whole.all() else one[is_whole] for one in arrays
        )
        assert p_kw is not None and q_kvar is not None
        rows, nodes = np.flatnonzero(is_whole), study.grid.network.nodes(meters.bus)
        days = replace(
            Days.of_dates([meters.dates[row] for row in rows], source, study.days_per_year),
            labels=meters.day_type and tuple(meters.day_type[row] for row in rows),
            slack_pu=None if slack is None else slack.ravel(),
        )
        knows_generation = set(meters.kind) != {"load"}
        if knows_generation or not study.growth:
            units = Units.of_columns(
                nodes, [KINDS.index(kind) for kind in meters.kind], p_kw, q_kvar, forecast
            )
        else:
            units = _by_sign(nodes, p_kw, q_kvar)
        return cls(
            study=study, days=days, units=units, knows_generation=knows_generation, warnings=study.warnings
        )

    @classmethod
    def on(cls, study: Study, days: Scenarios) -> "Area":
        nodes, made, source = study.grid.network.nodes(days.bus), days.generation_kw, study.prosumption
        if made is not None:
            kinds = np.full(len(nodes), PV)
            if isinstance(source, Forecast):
                sunny = [bus for bus, kind in zip(source.bus, source.kind, strict=True) if kind == "pv"]
                kinds[~np.isin(nodes, study.grid.network.nodes(sunny))] = GENERATION
            is_load = days.p_kw + made > 0  # The reactive power grows with the load, where there is one.
            generators = Units.of_columns(nodes, kinds, made, np.where(is_load, 0.0, -days.q_kvar))
            units = Units.of_columns(nodes, LOAD, days.p_kw + made, np.where(is_load, days.q_kvar, 0.0))
            units = units.joined(generators.where(np.asarray(((made > 0) | ~is_load).any(axis=(0, 1)))))
        elif study.growth:
            units = _by_sign(nodes, days.p_kw, days.q_kvar)
        else:
            units = Units.of_columns(nodes, LOAD, days.p_kw, days.q_kvar)
        return cls(
            study=study,
            days=Days.of_scenarios(days, study.days_per_year),
            units=units,
            knows_generation=made is not None,
            warnings=study.warnings,
            drawn=days,
        )

    @property
    def network(self) -> Network:
        return self.study.grid.network

    @cached_property
    def feeders(self) -> Feeders:
        return Feeders.of(self.study.grid)

    @property
    def ends(self) -> Indices:
        return self.network.subtree_end

    @cached_property
    def names_at(self) -> list[list[str]]:
        """[node]: all that its bus answers to."""
        names: list[list[str]] = [[] for _ in self.network.bus]
        for bus, node in self.network.node_of.items():
            names[node].append(bus)
        return names

    @cached_property
    def links_at(self) -> list[list[Link]]:
        """[node]: the branches that lead to it or hang open from it, and the switches within it."""
        links: list[list[Link]] = [[] for _ in self.network.bus]
        for link, node in link_nodes(self.study.grid):
            links[node].append(link)
        return links

    @property
    def horizon(self) -> int:
        """The count of years that may differ."""
        return ceil(self.study.economics.years) if self.study.growth else 1

    def years(self) -> Iterator[tuple[int, Outlook]]:
        """Each distinct prosumption in its first year, in the order of the years."""
        seen = set()
        for year in range(self.horizon):
            for outlook in study_outlooks(self.study):
                if (key := prosumption_key(outlook.growth, year)) not in seen:
                    seen.add(key)
                    yield year, outlook

    def units_in(self, year: int, growth: Growth) -> Units:
        units, network = self.units, self.network
        if prosumption_key(growth, year) is None:
            return units
        load, generation = growth_factors(growth, network, [network.bus[node] for node in units.node], year)
        units = units.scaled(np.where(units.kind == LOAD, load, generation))
        by_shape: dict[object, list[Addition]] = {}
        for one in additions_in(growth, year):
            by_shape.setdefault((one.profile, one.like_bus, one.kind == "load"), []).append(one)
        for alike in by_shape.values():
            first, kinds = np.zeros(len(alike), int), np.array([KINDS.index(one.kind) for one in alike])
            added = Units(
                tables=(self.shape(alike[0], growth)[:, None],),
                node=network.nodes(one.bus for one in alike),
                kind=kinds,
                p_profile=first,
                p_size=np.where(kinds == LOAD, 1, -1) * np.array([one.peak_kw for one in alike]),
                q_profile=first,
                q_size=np.array([one.peak_kw * one.kvar_per_kw for one in alike]),
                forecast_profile=first - 1,
            )
            units = units.joined(added)
        return units

    def shape(self, addition: Addition, growth: Growth) -> Floats:
        """[step], with a peak of 1."""
        days, units = self.days, self.units
        if addition.like_bus:
            is_load = addition.kind == "load"
            own = (units.node == self.network.node_of[addition.like_bus]) & ((units.kind == LOAD) == is_load)
            kw = np.maximum((units.p.where(own) if is_load else units.made(own)).summed(units.tables)[0], 0)
            return np.asarray(kw / kw.max())
        if addition.profile:
            types = tuple(dict.fromkeys(days.day_type))
            by_type = profile_days(growth.profiles, addition.profile, types, days.steps)
            return by_type[[types.index(name) for name in days.day_type]].ravel()
        return np.ones(len(days.name) * days.steps)

    def loads(self, units: Units, inverters: Inverters | None, workers: int) -> Loads:
        """With the local controls that read the prosumption."""
        grid = self.study.grid
        loads = Loads(
            hours=self.days.hours, tables=units.tables, p=units.p, q=units.q, slack_pu=self.days.slack_pu
        )
        made = units.made(units.kind != LOAD)
        nodes = np.unique(made.target)
        peak_kw = peak_power(grid.network, loads, made, workers)[nodes] if inverters else None
        total_kw = units.p.summed(units.tables)[0] if len(set(grid.slack_voltages)) > 1 else None
        buses = [grid.network.bus[node] for node in nodes]
        controls = LocalControls.from_extremes(grid, inverters, buses, peak_kw, total_kw)
        if controls.slack_line and total_kw is not None:
            loads = replace(loads, slack_pu=np.interp(total_kw, *controls.slack_line))
        if (rules := controls.inverters) is None:
            return loads
        inverter_of = np.full(len(grid.network.bus), -1)
        inverter_of[nodes[rules.column]] = np.arange(len(rules.column))
        streamed = StreamedInverters(
            node=nodes[rules.column],
            control=np.array([CONTROLS.index(name) for name in rules.control]),
            rated_kw=rules.rated_kw,
            most_kw=rules.most_kw,
            power_factor=rules.power_factor,
            generation=made.moved(inverter_of),
            curve_pu=rules.curve_pu,
        )
        return replace(loads, inverters=streamed)

    def pv_shapes(self, units: Units, nodes: Indices) -> tuple[Floats, Indices]:
        """Of the PV in and behind each of these nodes' feeders. See `headroom.Shapes`."""
        feeders, place = np.unique(self.feeders.of_node[nodes], return_inverse=True)
        shapes, index = list[Floats](), np.full(len(feeders), -1)
        for at, head in enumerate(self.feeders.head[feeders]):
            own = (units.kind == PV) & (head <= units.node) & (units.node < self.ends[head])
            if (kw := np.maximum(units.made(own).summed(units.tables)[0], 0.0)).any():
                index[at] = len(shapes)
                shapes.append(kw / kw.max())
        return np.array(shapes).reshape(len(shapes), len(units.tables[0])), index[place]


def _by_sign(nodes: Indices, p_kw: Floats, q_kvar: Floats) -> Units:
    """Where only net power is known, consumption grows as load and export as generation."""
    draws = p_kw >= 0
    exports = Units.of_columns(nodes, GENERATION, np.where(draws, 0.0, -p_kw), np.where(draws, 0.0, -q_kvar))
    loads = Units.of_columns(nodes, LOAD, np.where(draws, p_kw, 0.0), np.where(draws, q_kvar, 0.0))
    return loads.joined(exports.where(p_kw.min(axis=(0, 1)) < 0))


def _with_held_out(history: History) -> Scenarios:
    parts, held_out = by_day_type(history), by_day_type(history.held_out) if history.held_out else {}
    for name, days in held_out.items():
        both = concatenated([parts[name], days])
        parts[name] = replace(both, probability=np.full(len(both), 1 / len(both)))
    return joined(parts, history.bus)
