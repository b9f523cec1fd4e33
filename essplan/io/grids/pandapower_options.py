"""Reinforcement options, built into the pandapower net that a grid came from."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from math import pi
from typing import Any

from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import ADDED, CapacitorChange, ConductorChange, Element, Option

_UNRATED_KA = 99999.0  # as pandapower's converters write it


def build_options(net: Any, options: Iterable[Option], index_of: Callable[[str], int]) -> dict[str, str]:
    """All but their taps. Gives the new row of each element that is laid beside another.

    Other rows are changed in place, so that their switches, taps and indices stay.
    """
    added: dict[str, str] = {}
    for option in options:
        for change in option.changes:
            if isinstance(change, ConductorChange):
                added |= _lay(net, change, option)
            elif isinstance(change, CapacitorChange):
                bank, bus = change.shunt, index_of(change.shunt.bus)
                import_module("pandapower").create_shunt(net, bus, bank.q_kvar / 1000, name=bank.name)
    return added


def _lay(net: Any, change: ConductorChange, option: Option) -> dict[str, str]:
    added: dict[str, str] = {}
    for element in change.after:
        if element not in change.before:
            values, row = _new_values(net, element, option), element
            if element.name.endswith(ADDED):
                row = _in_a_new_row(net, element, option)
                added[element.name] = row.name
            _set(net, row, values)
    kept = {element.name for element in change.after}
    for element in change.before:
        if element.name not in kept:
            _set(net, element, {"in_service": False})
    return added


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
