"""Reinforcement options, built into the pandapower net that a grid came from."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from math import pi
from typing import Any

from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import ADDED, CapacitorChange, ConductorChange, Element, Option
from essplan.model.grid.tap_changes import TapChange

_UNRATED_KA = 99999.0  # as pandapower's converters write it


def build_options(net: Any, options: Iterable[Option], index_of: Callable[[str], int]) -> None:
    """Changes rows in place, so that their switches, taps and indices stay."""
    changes = [(change, option) for option in options for change in option.changes]
    laid: dict[int, tuple[Element, ...]] = {}
    for change, option in sorted(changes, key=lambda entry: entry[0].slot):
        if isinstance(change, ConductorChange):
            laid[change.node] = _lay(net, change, option)
        elif isinstance(change, TapChange):
            units = laid.get(change.node, change.before)
            for old, new in zip(units, change.applied(units), strict=True):
                if new != old:
                    _set_tap(net, new, option)
        elif isinstance(change, CapacitorChange):
            bank, bus = change.shunt, index_of(change.shunt.bus)
            import_module("pandapower").create_shunt(net, bus, bank.q_kvar / 1000, name=bank.name)


def _lay(net: Any, change: ConductorChange, option: Option) -> tuple[Element, ...]:
    """Gives the elements afterwards, each named after its row."""
    units = []
    for element in change.after:
        if element not in change.before:
            values = _new_values(net, element, option)
            if element.name.endswith(ADDED):
                element = _in_a_new_row(net, element, option)
            _set(net, element, values)
        units.append(element)
    kept = {element.name for element in change.after}
    for element in change.before:
        if element.name not in kept:
            _set(net, element, {"in_service": False})
    return tuple(units)


def _set_tap(net: Any, unit: Element, option: Option) -> None:
    if not isinstance(unit, Transformer):
        raise InputError(
            f"to_pandapower cannot build option {option.name!r}: pandapower has no tap on a line. Put a "
            "transformer there in the net yourself, and plan on that net."
        )
    if (changer := unit.tap_changer) is not None:
        columns = {
            "tap_changer_type": "Ratio",
            "tap_side": changer.side,
            "tap_step_percent": changer.step_percent,
            "tap_step_degree": 0.0,
            "tap_min": changer.lowest,
            "tap_max": changer.highest,
            "tap_neutral": changer.neutral,
            "tap_pos": changer.position,
        }
        _set(net, unit, columns)


def _in_a_new_row(net: Any, element: Element, option: Option) -> Element:
    """The row begins as a copy of that of the element beside which it is laid."""
    import pandas as pd

    table, index = element.name.split()[:2]
    new = int(net[table].index.max()) + 1
    row = net[table].loc[[int(index)]].set_axis([new]).assign(name=option.name)
    net[table] = pd.concat([net[table], row])
    return replace(element, name=f"{table} {new}")


def _new_values(net: Any, element: Element, option: Option) -> dict[str, Any]:
    table, index = element.name.split()[:2]
    row = net[table].loc[int(index)]
    if isinstance(element, Line | Transformer) and option.family == element.name:  # copies of what is there
        return {"parallel": int(element.parallel)}
    count = 1 if isinstance(element, Branch) else int(element.parallel)
    anew = {"parallel": count, "df": 1.0, "max_loading_percent": 100.0, "std_type": None}
    if isinstance(element, Line) and table == "line":
        km = element.length_km or 1.0
        return anew | {
            "length_km": km,
            "r_ohm_per_km": element.r_ohm * count / km,
            "x_ohm_per_km": element.x_ohm * count / km,
            "c_nf_per_km": 1000 * element.b_us / (2 * pi * net.f_hz * km * count),
            "g_us_per_km": element.g_us / (km * count),
            "max_i_ka": min(element.max_a / (1000 * count), _UNRATED_KA),
            "alpha": 0.0,
            "temperature_degree_celsius": 20.0,
        }
    if isinstance(element, Transformer) and row.get("tap_dependency_table") != True:  # noqa: E712 (may be NaN)
        return anew | {
            "sn_mva": element.rated_kva / (1000 * count),
            "vn_hv_kv": element.hv_kv,
            "vn_lv_kv": element.lv_kv,
            "max_loading_percent": element.max_loading_percent,
            "vk_percent": element.vk_percent,
            "vkr_percent": element.vkr_percent,
            "pfe_kw": element.iron_loss_kw / count,
            "i0_percent": element.i0_percent,
        }
    raise InputError(
        f"to_pandapower cannot build option {option.name!r}: {element.name} is neither a plain line nor a "
        "plain two-winding transformer. Change it in the net yourself, and plan on that net."
    )


def _set(net: Any, element: Element, values: dict[str, Any]) -> None:
    table, index = element.name.split()[:2]
    for column, value in values.items():
        if table == "switch" and column == "in_service":
            column = "closed"
        if column in net[table]:
            net[table].loc[int(index), column] = value
