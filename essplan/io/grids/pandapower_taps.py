"""A grid's taps and regulators, written into the pandapower net that it came from."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from math import ceil
from typing import Any

from essplan.model.arrays import Floats
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Line, Transformer, ends_of
from essplan.model.grid.options import Element
from essplan.model.grid.switching import whole_name
from essplan.model.grid.taps import TapChanger
from essplan.model.network import TAP_AT_TOP

Place = tuple[str, int]  # a table, and an index in it

_USUAL_STEP = 0.00625  # of a regulator whose steps are not known
_UNDER_LOAD = 1.1  # A step changes the drop above the tap too, and so does more than at no load.
_EXACT_PU = 1e-8
_LOSSLESS = {"vkr_percent": 0.0, "pfe_kw": 0.0, "i0_percent": 0.0}
_REACTANCE_PU = 0.1
_STIFF_MVA = 1e4
_PLAIN_TAP = {"tap_changer_type": "Ratio", "tap_step_degree": 0.0, "tap_step_percent": 1.0}


@dataclass(frozen=True, eq=False)
class TapWriter:
    net: Any
    grid: Grid  # as built
    added: Mapping[str, str]  # the row of each element that an option lays beside another
    index_of: Callable[[str], int]  # of a bus
    ratios: Mapping[int, Floats]  # each regulated node's, step by step
    step: int
    whole_taps: bool

    def write(self) -> None:
        for node, units in self._feeds().items():
            for unit in units:
                if isinstance(unit, Transformer) and unit.tap_changer:
                    self._write_changer(self._place(unit), unit.tap_changer)
                if isinstance(unit, Line) and unit.ratio != 1:
                    self._tap_after(node, [unit], unit.ratio)
                if "autoTap" in self.net.get(self._place(unit)[0], ()):
                    self._set(self._place(unit), autoTap=0)
            if node not in self.ratios:
                continue
            if all(isinstance(unit, Line) for unit in units):
                self._regulate(node, self._tap_after(node, units, 1.0), "lv")
            else:
                for unit in units:
                    self._regulate(node, self._regulable(unit), self._side_at(node, unit))

    def _feeds(self) -> dict[int, list[Element]]:
        """By node: the parallel units that feed its bus."""
        feeds, node_of = defaultdict(list), self.grid.network.node_of
        units: list[Element] = [*self.grid.transformers, *self.grid.lines, *self.grid.circuits]
        for unit in units:
            nodes = [node_of.get(bus, -1) for bus in ends_of(unit)]
            if unit.open_at is None and nodes[0] != nodes[1]:
                feeds[max(nodes)].append(unit)  # A parent comes before its children.
        return feeds

    def _place(self, unit: Element) -> Place:
        table, index = self.added.get(unit.name, whole_name(unit)).split()[:2]
        return table, int(index)

    def _row(self, place: Place) -> Any:
        return self.net[place[0]].loc[place[1]]

    def _set(self, place: Place, **values: Any) -> None:
        table = self.net[place[0]]
        for column, value in values.items():
            if column in table and isinstance(value, str | float):
                table[column] = table[column].astype(object if isinstance(value, str) else float)
            table.loc[place[1], column] = value

    def _bus_at(self, node: int, unit: Element) -> int:
        return next(self.index_of(bus) for bus in ends_of(unit) if self.grid.network.node_of.get(bus) == node)

    def _side_at(self, node: int, unit: Element) -> str:
        row, bus = self._row(self._place(unit)), self._bus_at(node, unit)
        return next(side for side in ("hv", "mv", "lv") if row.get(f"{side}_bus") == bus)

    def _write_changer(self, place: Place, changer: TapChanger) -> None:
        span = {"tap_min": changer.lowest, "tap_max": changer.highest, "tap_neutral": changer.neutral}
        own = {
            "tap_side": changer.side,
            "tap_step_percent": changer.step_percent,
            "tap_pos": changer.position,
        }
        self._set(place, **_PLAIN_TAP | span | own)

    def _tap_after(self, node: int, lines: Sequence[Element], ratio: float) -> Place:
        """pandapower has no tap on a line. So the lines end at a new bus, and a transformer leads on.

        Newton's method fails on a nearly ideal one. It has a reactance, which a negative one cancels.
        """
        pandapower, net = import_module("pandapower"), self.net
        far, name = self._bus_at(node, lines[0]), f"tap of {lines[0].name}"
        kv = net.bus.vn_kv[far]
        new, inside = (pandapower.create_bus(net, kv, name=f"{at} the {name}") for at in ("before", "inside"))
        for line in lines:
            (table, index), bus = self._place(line), self._bus_at(node, line)
            if table != "line":
                raise _refusal(line)
            net.line.loc[index, "to_bus" if net.line.to_bus[index] == bus else "from_bus"] = new
            switches = (net.switch.et == "l") & (net.switch.element == index) & (net.switch.bus == bus)
            net.switch.loc[switches, "bus"] = new
        size = {"sn_mva": self._short_circuit_mva(node), "name": name}
        pandapower.create_impedance(net, new, inside, rft_pu=0.0, xft_pu=-_REACTANCE_PU, **size)
        plate = {"vn_hv_kv": kv, "vn_lv_kv": kv * ratio, "vk_percent": 100 * _REACTANCE_PU, **_LOSSLESS}
        place = "trafo", pandapower.create_transformer_from_parameters(net, inside, far, **size, **plate)
        self._set(place, **_PLAIN_TAP, tap_side="lv", tap_neutral=0.0, tap_pos=0.0)
        return place

    def _short_circuit_mva(self, node: int) -> float:
        network, impedance = self.grid.network, 0j
        while node:
            node, impedance = network.parent[node], impedance + complex(network.r[node], network.x[node])
        return min(1e-3 / abs(impedance), _STIFF_MVA) if impedance else _STIFF_MVA

    def _regulable(self, unit: Element) -> Place:
        """Its row, with a tap changer that takes any position."""
        place = self._place(unit)
        if place[0] not in ("trafo", "trafo3w"):
            raise _refusal(unit)
        if isinstance(unit, Transformer) and unit.tap_changer is None:
            if (unit.hv_tap, unit.lv_tap) != (1, 1):
                raise _refusal(unit)
            self._set(place, **_PLAIN_TAP, tap_side="hv", tap_neutral=0.0, tap_pos=0.0)
        if self._row(place).get("tap_dependency_table") == True:  # noqa: E712 (may be NaN)
            if not isinstance(unit, Transformer):
                raise _refusal(unit)
            self._set(
                place, tap_dependency_table=False, vk_percent=unit.vk_percent, vkr_percent=unit.vkr_percent
            )
        return place

    def _regulate(self, node: int, place: Place, side: str) -> None:
        network, row = self.grid.network, self._row(place)
        neutral = row.tap_neutral
        now = 1 + (row.tap_pos - neutral) * row.tap_step_percent / 100 if row.tap_pos == row.tap_pos else 1.0
        power = -1 if network.tap_side[node] == TAP_AT_TOP else 1
        low, high = sorted(now * ends[node] ** power for ends in (network.ratio_min, network.ratio_max))
        steps = max(network.tap_positions[node] - 1, 0) or 2 * ceil((high - low) / 2 / _USUAL_STEP - 1e-9)
        size = (high - low) / steps
        turns = now * self.ratios[node] ** power
        # Positions count upwards, since pandapower's continuous controller runs away under a negative step.
        lowest, highest = (round(neutral + (end - 1) / size, 9) for end in (low, high))
        position = min(max(neutral + (turns[self.step] - 1) / size, lowest), highest)
        if self.whole_taps:
            position = lowest + round(position - lowest)
        self._set(
            place, tap_step_percent=round(100 * size, 12), tap_min=lowest, tap_max=highest, tap_pos=position
        )
        control, aim = import_module("pandapower.control"), float(network.set_point_pu[node])
        if self.whole_taps:  # In a band narrower than what one step does to the voltage, it would hunt.
            step_pu = _UNDER_LOAD * aim * size / max(turns.min() - size, low)
            half = max(network.band_pu[node], step_pu) / 2
            control.DiscreteTapControl(self.net, place[1], aim - half, aim + half, side, place[0])
        else:
            control.ContinuousTapControl(self.net, place[1], aim, _EXACT_PU, side, place[0])


def _refusal(unit: Element) -> InputError:
    return InputError(
        f"to_pandapower cannot write the tap of {unit.name}: it is neither a plain line nor a transformer "
        "with a plain tap changer. Make it one in the net, and plan on that net."
    )
