"""power-grid-model's input as a source, from its arrays or its JSON."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from math import copysign, degrees, hypot, inf, pi, sqrt
from typing import Any

import numpy as np

from essplan.io.grids.source import (
    UNBALANCED,
    UNKNOWN_KIND,
    VOLTAGE_CONTROLLED,
    VOLTAGE_DEPENDENT,
    BuildLink,
    Element,
    Row,
    Source,
    Supply,
    impedance_percent,
    refusal,
    star_leg,
    star_of,
    tap_changer,
)
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import NOT_NEGATIVE, Branch, Line, Shunt, Transformer, Unit
from essplan.model.grid.sections import Section
from essplan.model.grid.taps import Regulator, TapChanger

_DEFAULT_SHORT_CIRCUIT_VA = 1e10
_STIFF_VA = 1e18  # Such a source's impedance moves no voltage by as much as 1e-9 pu.
_PORTS = (
    ("node", "status"),
    ("from_node", "from_status"),
    ("to_node", "to_status"),
    *((f"node_{side}", f"status_{side}") for side in (1, 2, 3)),
)
_UNITS = {"sym_load": "load", "sym_gen": "generation", "asym_load": "load", "asym_gen": "generation"}
_EIGHT_BITS = re.compile(r"(\w+_)?status(_\d)?|type|tap_(side|pos|min|max|nom)|clock(_\d+)?")


def saved_input(document: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The components of a JSON file, each as a list of dicts."""
    if "data" not in document:
        return dict(document)
    if document.get("type") != "input" or document.get("is_batch"):
        raise InputError("This is not power-grid-model's input. Give a single data set of type 'input'.")
    keys = document.get("attributes", {})
    return {
        kind: [e if isinstance(e, Mapping) else dict(zip(keys[kind], e, strict=True)) for e in entries]
        for kind, entries in document["data"].items()
    }


def power_grid_model_source(data: object, frequency_hz: object, settings: Mapping[str, Any]) -> Source:
    checks.instance(data, "power-grid-model's input", Mapping)
    assert isinstance(data, Mapping)
    hertz = checks.number(frequency_hz, "grid.frequency_hz", above=0, at_most=1000)
    tables = {str(getattr(kind, "value", kind)): entries for kind, entries in data.items()}
    rows = {kind: list(_rows(kind, tables[kind])) for kind in sorted(tables)}
    source = Source.with_settings(settings)
    for row in rows.pop("node", []):
        source.add_bus(row.id("id"), row.number("u_rated") / 1000)
    controlled = {
        row.id("regulated_object") for row in rows.pop("voltage_regulator", []) if row.get("status")
    }
    regulators: dict[str, list[Row]] = defaultdict(list)
    for row in rows.pop("transformer_tap_regulator", []):
        regulators[row.id("regulated_object")] += [row] if row.get("status") else []
    transformers = {row.id("id") for kind in rows if kind.endswith("transformer") for row in rows[kind]}
    if stray := [row.name for key, own in regulators.items() if key not in transformers for row in own]:
        source.notes.append(f"{checks.listed(stray, 4)}: regulated_object is no transformer, so it is idle.")
    for kind, elements in rows.items():
        if kind != "fault" and not kind.endswith("_sensor"):
            for row in elements:
                _add(source, kind, row, hertz, row.id("id") in controlled, regulators[row.id("id")])
    return source


def _rows(kind: str, entries: Any) -> Iterator[Row]:
    if isinstance(entries, np.ndarray):
        entries = {key: entries[key] for key in entries.dtype.names or ()}
    if isinstance(entries, Mapping):
        columns = [np.asarray(column).tolist() for column in entries.values()]
        entries = [dict(zip(entries, values, strict=True)) for values in zip(*columns, strict=True)]
    checks.instance(entries, f"The component {kind}", list, np.ndarray, dict)
    for entry in entries:
        checks.instance(entry, f"Each {kind}", Mapping)
        named = {str(getattr(key, "value", key)): value for key, value in entry.items()}
        values = {key: _decoded(key, value) for key, value in named.items()}
        yield Row(f"{kind} {Row(f'A {kind}', values).id('id')}", values)


def _decoded(key: str, value: Any) -> Any:
    """The lowest value of a field's integer type marks a missing one, in arrays and in JSON alike."""
    if isinstance(value, str):
        return {"inf": inf, "+inf": inf, "-inf": -inf}.get(value, value)
    lowest = -(2**7) if _EIGHT_BITS.fullmatch(key) else -(2**31)
    return None if isinstance(value, int | float | np.number) and value == lowest else value


def _add(source: Source, kind: str, row: Row, hertz: float, controlled: bool, regulators: list[Row]) -> None:
    ports = [(row.id(node), row.number(status)) for node, status in _PORTS if node in row.values]
    if not ports:
        raise InputError(f"{row.name} is at no node, or of a kind that the model cannot hold. Remove it.")
    source.live(row.name, (bus for bus, _ in ports))
    closed = [bus for bus, status in ports if status]
    ends = [bus for bus, _ in ports]
    branches: dict[str, BuildLink] = {
        "line": partial(_line, row, hertz),
        "transformer": partial(_transformer, source, row, regulators),
        "generic_branch": partial(_generic_branch, source, row),
    }
    if kind in (*branches, "three_winding_transformer"):
        closed = source.closed_ends(row.name, ends, [bus for bus in ends if bus not in closed])
    if kind == "source":
        source.supplies += [_supply(source, row)] if closed else []
    elif kind == "link":
        source.add_switch(row.name, ends, len(closed) == 2)
    elif controlled:
        source.add_refusal(row.name, closed, VOLTAGE_CONTROLLED)
    elif kind in _UNITS:
        for bus in closed:
            source.add_unit(row.name, bus, partial(_unit, row, kind))
    elif kind in branches:
        source.add_link(row.name, ends, closed, branches[kind])
    elif kind == "three_winding_transformer":
        source.add(row.name, closed, partial(_three_windings, source, row, regulators, closed))
    elif kind == "shunt":
        source.add(row.name, closed, partial(_shunt, source, row))
    else:
        source.add_refusal(row.name, closed, UNBALANCED if kind == "asym_line" else UNKNOWN_KIND)


def _supply(source: Source, row: Row) -> Supply:
    bus, ratio = row.id("node"), row.number("rx_ratio", 0.1, at_least=0)
    stiff = isinstance(row.get("sk"), int | float) and row.get("sk") >= _STIFF_VA
    va = inf if stiff else float(row.get("sk", _DEFAULT_SHORT_CIRCUIT_VA))
    if not va > 0:
        raise InputError(f"{row.name}: sk must be above 0, not {va:g}.")
    x_ohm = (1000 * source.nominal_kv(bus)) ** 2 / va / hypot(1, ratio)
    return Supply(row.name, bus, row.get("u_ref"), complex(ratio * x_ohm, x_ohm))


def _line(row: Row, hertz: float, open_at: str | None) -> list[Element]:
    b_us = 2 * pi * hertz * row.number("c1") * 1e6
    impedance = row.number("r1", **NOT_NEGATIVE), row.number("x1", **NOT_NEGATIVE)
    ends, g_us = (row.id("from_node"), row.id("to_node")), b_us * row.number("tan1", 0.0)
    return [Line(*ends, *impedance, b_us, row.get("i_n", inf), g_us=g_us, open_at=open_at, name=row.name)]


class _Tap:
    """A tap changer at its position. `sides` are the codes of the windings."""

    def __init__(self, source: Source, row: Row, sides: tuple[int, ...]) -> None:
        self._row = row
        nominal = row.number("tap_nom", 0.0)
        first, last = row.number("tap_min", nominal), row.number("tap_max", nominal)
        if (chosen := source.taps.position(row.name, (first, last))) is not None:
            row = Row(row.name, {**row.values, "tap_pos": chosen})
        position = min(max(row.number("tap_pos", nominal), min(first, last)), max(first, last))
        if position != row.get("tap_pos", position):
            source.remark(row.name, "tap_pos lies outside tap_min and tap_max, and is moved to the nearer.")
        towards_last = min(nominal, last) <= position <= max(nominal, last)
        end, self._end = (last, "max") if towards_last else (first, "min")
        self._along = (position - nominal) / (end - nominal) if end != nominal else 0.0
        self._range = {"position": position, "lowest": min(first, last), "highest": max(first, last)}
        self._direction = 1 if last > first else -1
        self._volts = dict.fromkeys(sides, 0.0)
        if position != nominal:
            if (side := row.number("tap_side")) not in sides:
                raise InputError(f"{row.name}: tap_side must be one of {sides}, not {side:g}.")
            self._volts[int(side)] = (position - nominal) * row.number("tap_size") * self._direction

    def value(self, key: str) -> float:
        """Of an impedance or a loss, which may differ at the two ends of the range."""
        nominal = self._row.number(key)
        return nominal + self._along * (self._row.number(f"{key}_{self._end}", nominal) - nominal)

    def factor(self, side: int) -> float:
        return 1 + self._volts[side] / self._row.number(f"u{side + 1}", above=0)

    def changer(self, side: int, winding: str) -> TapChanger | None:
        """That of a side, which is the high or the low `winding` of a `Transformer`."""
        row = self._row
        if row.get("tap_side") != side or self._range["lowest"] == self._range["highest"]:
            return None
        step = 100 * self._direction * row.number("tap_size", 0.0) / row.number(f"u{side + 1}")
        neutral = row.number("tap_nom", 0.0)
        return tap_changer(self.factor(side), side=winding, step_percent=step, neutral=neutral, **self._range)


def _regulators(
    source: Source, row: Row, regulators: list[Row], nodes: Sequence[str]
) -> dict[str, Regulator]:
    """By the key of the node that it holds."""
    if len(regulators) > 1:
        raise InputError(
            f"{checks.listed(own.name for own in regulators)} fight over the tap of {row.name}. Keep one."
        )
    held = {}
    for own in regulators:
        side = checks.whole_number(
            own.required("control_side"), f"{own.name}: control_side", at_most=len(nodes) - 1
        )
        volts = 1000 * source.nominal_kv(row.id(nodes[side]))
        if own.get("line_drop_compensation_r") or own.get("line_drop_compensation_x"):
            source.remark(own.name, "line drop compensation has no effect: it holds its own bus at u_set.")
        set_point, band = own.number("u_set") / volts, own.number("u_band", 0.0) / volts
        try:
            holds: Any = "lv" if nodes[side] == "to_node" else "hv"
            held[nodes[side]] = Regulator(set_point, band_pu=band or None, holds=holds)
        except InputError as error:
            raise InputError(f"{own.name}, in per unit of {volts:g} V: {error}") from None
    return held


def _transformer(source: Source, row: Row, regulators: list[Row], open_at: str | None) -> list[Element]:
    tap = _Tap(source, row, (0, 1))
    vk, va = 100 * tap.value("uk"), row.number("sn", above=0)
    z_percent = impedance_percent(row.name, vk, 100 * tap.value("pk") / va)
    transformer = Transformer(
        row.id("from_node"),
        row.id("to_node"),
        rated_kva=va / 1000,
        hv_kv=row.number("u1") / 1000,
        lv_kv=row.number("u2") / 1000,
        vk_percent=abs(vk),
        vkr_percent=abs(z_percent.real),
        iron_loss_kw=row.number("p0") / 1000,
        i0_percent=100 * row.number("i0"),
        hv_tap=tap.factor(0),
        lv_tap=tap.factor(1),
        shift_degree=30 * row.number("clock", 0.0),
        circuit="pi",
        open_at=open_at,
        name=row.name,
        tap_changer=tap.changer(0, "hv") or tap.changer(1, "lv"),
    )
    own = _regulators(source, row, regulators, ("from_node", "to_node"))
    transformer = source.regulated(row.name, transformer, next(iter(own.values()), None))
    return [transformer if min(z_percent.real, vk) >= 0 else transformer._branch(z_percent=z_percent)]


def _three_windings(
    source: Source, row: Row, regulators: list[Row], closed: Collection[str]
) -> list[Element]:
    """power-grid-model splits the sizes of the short-circuit voltages into a star, and the losses apart."""
    tap, star = _Tap(source, row, (0, 1, 2)), f"star point of {row.name}"
    va = {side: row.number(f"sn_{side}", above=0) for side in "123"}
    bases = {pair: min(va[pair[0]], va[pair[1]]) for pair in ("12", "23", "13")}
    sizes = star_of(*(tap.value(f"uk_{pair}") / base for pair, base in bases.items()))
    reals = star_of(*(tap.value(f"pk_{pair}") / base**2 for pair, base in bases.items()))
    windings = {}
    for index, side in enumerate(va):
        windings[f"node_{side}"] = Transformer(
            bus := row.id(f"node_{side}"),
            star,
            rated_kva=va[side] / 1000,
            hv_kv=row.number(f"u{side}") / 1000,
            lv_kv=row.number("u1") / 1000,
            vk_percent=0,
            vkr_percent=0,
            iron_loss_kw=0 if index else row.number("p0") / 1000,
            i0_percent=0 if index else 100 * row.number("i0"),
            hv_tap=tap.factor(index),
            circuit="pi",
            open_at=None if bus in closed else bus,
            name=f"{row.name} (side {side})",
            tap_changer=tap.changer(index, "hv"),
        )
    windings = source.regulated_leg(row.name, windings, _regulators(source, row, regulators, list(windings)))
    legs: list[Element] = []
    for side, winding, size, real in zip(va, windings.values(), sizes, reals, strict=True):
        x = copysign(sqrt(max(size.real**2 - real.real**2, 0)), size.real)
        legs.append(star_leg(winding, 100 * va[side] * complex(real.real, x), star))
    return legs


def _generic_branch(source: Source, row: Row, open_at: str | None) -> list[Element]:
    first, second = row.id("from_node"), row.id("to_node")
    kv = source.nominal_kv(first), source.nominal_kv(second)
    z = complex(row.number("r1"), row.number("x1"))
    half = complex(row.number("g1", 0.0), row.number("b1", 0.0)) / 2
    kva = row.number("sn", 0.0, **NOT_NEGATIVE) / 1000 or inf
    top_a, bottom_a = (kva / sqrt(3) / level for level in kv)
    if (chosen := source.taps.position(row.name)) is not None:
        row = Row(row.name, {**row.values, "k": chosen})
    ratio = row.number("k", 1.0, at_least=0.1, at_most=10) * kv[0] / kv[1]
    section = Section(z, half, half, top_a, bottom_a, ratio, degrees(row.number("theta", 0.0)))
    return [Branch(row.name, first, second, section, open_at)]


def _shunt(source: Source, row: Row) -> list[Element]:
    bus = row.id("node")
    per_siemens = 1000 * source.nominal_kv(bus) ** 2
    p_kw, q_kvar = row.number("g1") * per_siemens, -row.number("b1") * per_siemens
    return [Shunt(bus, p_kw=p_kw, q_kvar=q_kvar, name=row.name)]


def _unit(row: Row, kind: str) -> Unit:
    if kind.startswith("asym"):
        raise refusal(row.name, UNBALANCED)
    if row.get("type"):
        raise refusal(row.name, VOLTAGE_DEPENDENT)
    # Input that is meant for batch updates leaves the powers open.
    p_kw, q_kvar = (row.number(key, 0.0) / 1000 for key in ("p_specified", "q_specified"))
    return Unit(row.id("node"), _UNITS[kind], p_kw, q_kvar, name=row.name)
