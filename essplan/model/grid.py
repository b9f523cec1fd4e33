"""A feeder as its owner describes it."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

from essplan.model.network import Network


@dataclass(frozen=True)
class Line:
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    b_us: float = 0.0
    max_a: float = inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    lines: tuple[Line, ...]
    nominal_kv: float
    slack_bus: str
    slack_voltage_pu: float = 1.0
    min_voltage_pu: float
    max_voltage_pu: float

    @property
    def buses(self) -> tuple[str, ...]:
        """One name for each bus that the user knows, the slack bus first."""
        return self.network.bus

    @cached_property
    def network(self) -> Network:
        order: list[tuple[str, int, Line]] = []
        stack = [(self.slack_bus, -1, Line("", "", 0.0, 0.0))]
        while stack:
            bus, _, feed = entry = stack.pop()
            order.append(entry)
            for line in reversed(self.lines):
                if line is not feed and bus in (line.from_bus, line.to_bus):
                    stack.append(
                        (line.to_bus if line.from_bus == bus else line.from_bus, len(order) - 1, line)
                    )
        buses, parents, lines = zip(*order, strict=True)
        ohms = 1000 * self.nominal_kv**2
        zero = np.zeros(len(order))
        half_b = np.array([line.b_us for line in lines]) * 0.5e-6 * ohms
        rating = np.array([line.max_a for line in lines]) * sqrt(3) * self.nominal_kv
        return Network(
            bus=buses,
            branch=tuple(f"line {line.from_bus}-{line.to_bus}" for line in lines),
            node_of={bus: node for node, bus in enumerate(buses)},
            parent=np.array(parents, dtype=np.int32),
            r=np.array([line.r_ohm for line in lines]) / ohms,
            x=np.array([line.x_ohm for line in lines]) / ohms,
            g_top=zero,
            b_top=half_b,
            g_bottom=zero,
            b_bottom=half_b,
            g_shunt=zero,
            b_shunt=zero,
            rating_top=rating,
            rating_bottom=rating,
            v_min=zero + self.min_voltage_pu**2,
            v_max=zero + self.max_voltage_pu**2,
            v_slack=self.slack_voltage_pu**2,
            voltage_scale=zero + 1,
        )
