"""Reinforcement options, built into the pandapower net that a grid came from."""

from collections.abc import Iterable
from math import pi
from typing import Any

from essplan.model.errors import InputError
from essplan.model.grid.elements import Line, Transformer
from essplan.model.grid.options import ConductorChange, Element, Option

_UNRATED_KA = 99999.0  # as pandapower's converters write it


def build_options(net: Any, options: Iterable[Option]) -> None:
    """Changes rows in place, so that their switches, taps and indices stay."""
    for option in options:
        for change in option.changes:
            assert isinstance(change, ConductorChange)
            for element in set(change.after) - set(change.before):
                _set(net, element, _new_values(net, element, option))
            kept = {element.name for element in change.after}
            for element in change.before:
                if element.name not in kept:
                    _set(net, element, {"in_service": False})


def _new_values(net: Any, element: Element, option: Option) -> dict[str, Any]:
    table, index = element.name.split()[:2]
    row = net[table].loc[int(index)]
    if isinstance(element, Line | Transformer) and option.added:
        return {"parallel": int(element.parallel)}
    anew = {"parallel": 1, "df": 1.0, "max_loading_percent": 100.0, "std_type": None}
    if isinstance(element, Line) and table == "line":
        km = row.length_km or 1.0
        return anew | {
            "length_km": km,
            "r_ohm_per_km": element.r_ohm / km,
            "x_ohm_per_km": element.x_ohm / km,
            "c_nf_per_km": 1000 * element.b_us / (2 * pi * net.f_hz * km),
            "g_us_per_km": element.g_us / km,
            "max_i_ka": min(element.max_a / 1000, _UNRATED_KA),
            "alpha": 0.0,
            "temperature_degree_celsius": 20.0,
        }
    if isinstance(element, Transformer) and row.get("tap_dependency_table") != True:  # noqa: E712 (may be NaN)
        return anew | {
            "sn_mva": element.rated_kva / 1000,
            "vk_percent": element.vk_percent,
            "vkr_percent": element.vkr_percent,
            "pfe_kw": element.iron_loss_kw,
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
