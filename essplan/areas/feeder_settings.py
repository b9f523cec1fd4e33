"""The part of an area's grid and settings that belongs to one feeder."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from essplan.areas.source import Area
from essplan.areas.units import LOAD
from essplan.model.additions import Addition
from essplan.model.errors import InputError
from essplan.model.futures import Future
from essplan.model.grid import BY_BUS_KEYS, Grid
from essplan.model.grid.elements import Link, Switch, ends_of
from essplan.model.grid.switching import LINK_FIELDS
from essplan.model.growth import RATE_KEYS, Growth, growth_factors
from essplan.model.inverters import BUS_KEYS, Inverters
from essplan.model.offers import options_on_offer
from essplan.model.reinforcement import LIST_KEYS, Reinforcement
from essplan.model.storage import SITE_KEYS, Storage, no_storage
from essplan.model.study import Study, study_outlooks, study_stages

# The keys of an offer that go together. The first offers something, or prices what others do.
_OFFERS = (
    ("line_cost_per_km", "max_parallel"),
    ("transformer_cost_per_mva", "max_parallel"),
    ("tap_change_cost",),
    ("regulator_cost", "regulator_range_pu", "regulator_band_pu", "regulator_set_point_pu"),
    ("inverter_control", "inverter_control_cost"),
)
_ON_TOP = ("life_years", "trench_cost_per_km", "cost_per_job")


class FeederPart:
    """The feeders that it supplies stand as loads at its buses."""

    def __init__(self, area: Area, feeder: int) -> None:
        self._area, self._study, feeders, network = area, area.study, area.feeders, area.network
        self.head, self.nodes = int(feeders.head[feeder]), feeders.nodes[feeder]
        self.top = max(int(network.parent[self.head]), 0)
        self.below = np.flatnonzero(feeders.above == feeder).tolist()
        # Where each node's power arrives in this feeder; -1 outside it.
        self.arrives = np.full(len(network.bus), -1)
        self.arrives[self.nodes] = self.nodes
        for head in feeders.head[self.below]:
            self.arrives[head : area.ends[head]] = network.parent[head]
        self._buses = {bus for node in self.nodes.tolist() for bus in area.names_at[node]}
        self._links = [link for node in self.nodes.tolist() for link in area.links_at[node]]

    def grid(self, slack_pu: float | None) -> Grid:
        """Fed at its transformer's upper bus. None keeps the area's own voltage above."""
        grid, network = self._study.grid, self._area.network
        buses, links = self._buses | set(self._area.names_at[self.top]), list[Link](self._links)
        if self.head:
            links += [link for link in self._area.links_at[self.top] if isinstance(link, Switch)]
        changes: dict[str, Any] = {
            key: [e for e in links if type(e) is kind] for key, kind in LINK_FIELDS.items()
        }
        for key in (*BY_BUS_KEYS, "coordinates", "file_ids"):
            changes[key] = _among(getattr(grid, key), buses)
        names = {link.name for link in links}
        if isinstance(margins := grid.max_loading_percent, Mapping):
            changes["max_loading_percent"] = _among(margins, {*names, "line", "transformer", "out", "back"})
        return replace(
            grid,
            slack_bus=network.bus[self.top],
            slack_voltage_pu=grid.slack_voltage_pu if slack_pu is None else slack_pu,
            shunts=[shunt for shunt in grid.shunts if shunt.bus in self._buses],
            aliases={alias: bus for alias, bus in grid.aliases.items() if bus in buses},
            spares=[spare for spare in grid.spares if self._buses.issuperset(ends_of(spare))],
            file_taps=_among(grid.file_taps, names),
            units=(),
            notes=(),
            ambiguous_names=(),
            **changes,
        )

    def settings(self, grid: Grid) -> dict[str, Any]:
        """The fields of its study, but for the prosumption. The area's budget is not the feeder's."""
        study, units = self._study, self._area.units
        own = {field.name: getattr(study, field.name) for field in fields(Study) if field.init}
        del own["prosumption"]
        added = [one for outlook in study_outlooks(study) for one in outlook.growth.additions]
        makers = {
            *units.node[units.kind != LOAD].tolist(),
            *(self._node(a.bus) for a in added if a.kind != "load"),
        }
        generating = {bus for bus in self._buses if self._node(bus) in makers}
        prices = {
            key: _among(getattr(study.economics, key), grid.network.node_of)
            for key in ("unserved_per_mwh", "curtailment_per_mwh")
        }
        return (
            own
            | self._growth()
            | {
                "grid": grid,
                "storage": self._storage(),
                "economics": replace(study.economics, budget=None, **prices),
                "reinforcement": study.reinforcement
                and _offer_for(grid, study.reinforcement, bool(generating)),
                "flexibility": [offer for offer in study.flexibility if offer.bus in self._buses],
                "inverters": self._inverters(generating) if study.inverters and generating else None,
                "uncertainty": None,
                "notes": (),
                "sources": {},
            }
        )

    def _node(self, bus: str) -> int:
        return self._area.network.node_of[bus]

    def _storage(self) -> Storage:
        storage = self._study.storage
        existing = [battery for battery in storage.existing if battery.bus in self._buses]
        listed = [bus for bus in self._study.candidates if bus in self._buses]
        if not listed and not existing:
            return no_storage()
        sites = {*listed, *(battery.bus for battery in existing)}
        return replace(
            storage,
            candidates="all" if storage.candidates == "all" else listed or [existing[0].bus],
            max_sites=storage.max_sites if listed else 0,
            existing=existing,
            **{key: _among(getattr(storage, key), sites) for key in SITE_KEYS},
        )

    def _inverters(self, generating: set[str]) -> Inverters:
        """What the feeders below draw holds the effect of their own inverters already."""
        given, network = self._study.inverters, self._area.network
        assert given is not None
        tables = {key: _among(getattr(given, key), generating) for key in BUS_KEYS}
        units = self._area.units
        arriving = {network.bus[node] for node in self.arrives[units.node[units.kind != LOAD]] if node >= 0}
        if self._study.growth and (others := sorted(arriving - generating)):
            for key, value in (("control", "none"), ("max_share", 1.0), ("rated_kw", 1e9)):
                table = tables[key]
                if table is not None:
                    table = table if isinstance(table, Mapping) else {"default": table}
                    tables[key] = {**table, **dict.fromkeys(others, value)}
        return replace(given, **tables)

    def _growth(self) -> dict[str, Any]:
        """All feeders keep the area's stages, so that their plans can be checked together."""
        if self._study.growth is None:
            return {}
        starts, outlooks = (
            tuple(stage.start for stage in study_stages(self._study)),
            study_outlooks(self._study),
        )
        own = [self._own_growth(outlook.growth) for outlook in outlooks]
        if not self._study.futures:
            return {"growth": Growth(stage_years=starts, **own[0])}
        futures = [
            Future(name=str(one.name), probability=one.probability, growth=keys)
            for one, keys in zip(outlooks, own, strict=True)
        ]
        return {"growth": Growth(stage_years=starts), "futures": futures}

    def _own_growth(self, growth: Growth) -> dict[str, Any]:
        profiles, additions = dict(growth.profiles), list[Addition]()
        for one in (one for one in growth.additions if self.arrives[self._node(one.bus)] >= 0):
            moved = replace(one, bus=self._area.network.bus[self.arrives[self._node(one.bus)]], futures=())
            if one.like_bus and (one.like_bus not in self._buses or self.below):
                name = f"{one.kind} like bus {one.like_bus}"
                profiles[name] = self._highest_days(one, growth)
                moved = replace(moved, like_bus=None, profile=name)
            additions.append(moved)
        used = {one.profile for one in additions}
        rates = {key: self._rates(growth, key) for key in RATE_KEYS}
        return rates | {
            "additions": additions,
            "profiles": {name: profiles[name] for name in profiles if name in used},
        }

    def _highest_days(self, addition: Addition, growth: Growth) -> dict[str, list[float]]:
        """For a shape that this feeder's own prosumption does not hold: each step's highest, by day type."""
        days = self._area.days
        shape, types = self._area.shape(addition, growth).reshape(-1, days.steps), np.array(days.day_type)
        return {name: shape[types == name].max(axis=0).tolist() for name in dict.fromkeys(days.day_type)}

    def _rates(self, growth: Growth, key: str) -> float | dict[str, float]:
        """A bus with feeders below it gets the rate that brings their sum to its last year's energy."""
        if not isinstance(given := getattr(growth, key), Mapping):
            return float(given)
        area, years = self._area, max(self._area.horizon - 1, 1)
        units = area.units.where(
            (self.arrives[area.units.node] >= 0) & ((area.units.kind == LOAD) == (key == RATE_KEYS[0]))
        )
        mean = np.concatenate([table.mean(axis=0) for table in units.tables])
        energy = abs(units.p_size * mean[units.p_profile]) + 1e-12
        factor = growth_factors(growth, area.network, [area.network.bus[node] for node in units.node], years)
        nodes, place = np.unique(self.arrives[units.node], return_inverse=True)
        grown = np.bincount(place, energy * factor[RATE_KEYS.index(key)]) / np.bincount(place, energy)
        rates = (grown ** (1 / years) - 1).round(12).tolist()
        return {"default": 0.0} | {
            area.network.bus[node]: rate for node, rate in zip(nodes, rates, strict=True)
        }


def _among(table: Any, names: Collection[str]) -> Any:
    """A value for all stays as it is."""
    if not isinstance(table, Mapping):
        return table
    return {name: value for name, value in table.items() if name in names or name == "default"}


def _offer_for(grid: Grid, offer: Reinforcement, has_generation: bool) -> Reinforcement | None:
    """The area has accepted the whole offer. So a part that this grid refuses is meant for other feeders."""
    kept: dict[str, Any] = {}
    for part in _parts(offer):
        if "inverter_control" in part and not has_generation:
            continue
        with suppress(InputError):
            options_on_offer(grid, Reinforcement(**part))
            kept |= {
                key: kept.get(key, ()) + value if key in LIST_KEYS else value for key, value in part.items()
            }
    for key in _ON_TOP if kept else ():
        with suppress(InputError):
            options_on_offer(grid, Reinforcement(**kept, **{key: getattr(offer, key)}))
            kept[key] = getattr(offer, key)
    return Reinforcement(**kept) if kept else None


def _parts(offer: Reinforcement) -> Iterator[dict[str, Any]]:
    rows = defaultdict(list)
    for row in offer.options:
        rows[row.name].append(row)
    yield from ({"options": tuple(own)} for own in rows.values())
    for key in (key for key in LIST_KEYS if key != "options"):
        most = {"max_parallel": offer.max_parallel} if key.endswith("_types") else {}
        yield from ({key: (entry,)} | most for entry in getattr(offer, key))
    for keys in (keys for keys in _OFFERS if getattr(offer, keys[0]) is not None):
        yield {key: getattr(offer, key) for key in keys}
