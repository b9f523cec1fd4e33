"""A pandapower net as a source: its buses, and what stands at them."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from math import acos, inf, tan
from typing import Any

from essplan.io.grids.pandapower_branches import add_branches
from essplan.io.grids.pandapower_geodata import bus_coordinates
from essplan.io.grids.pandapower_notes import unread
from essplan.io.grids.pandapower_opendss import banks_joined, opendss_notes
from essplan.io.grids.pandapower_regulators import idle_controllers
from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.source import (
    UNBALANCED,
    UNKNOWN_KIND,
    VOLTAGE_CONTROLLED,
    VOLTAGE_DEPENDENT,
    Element,
    Row,
    Source,
    Supply,
    refusal,
)
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import Shunt, Unit

_GRID_TABLES = ("ext_grid", "gen", "line", "trafo", "trafo3w", "impedance", "switch", "ward", "shunt")
_REFUSED = {
    **dict.fromkeys(("xward", "svc", "ssc"), VOLTAGE_CONTROLLED),
    **dict.fromkeys(
        ("dcline", "tcsc", "vsc", "b2b_vsc", "bi_vsc", "vsc_stacked", "vsc_bipolar"), UNKNOWN_KIND
    ),
}


def pandapower_source(net: Net, settings: Mapping[str, Any]) -> Source:
    if net.options.get("tdpf"):
        raise InputError(
            "The model cannot hold a temperature-dependent power flow. Turn the option tdpf off."
        )
    _refuse_kilowatts(net)
    source = Source.with_settings(settings)
    source.notes += opendss_notes(net)
    net = Net(net.entries, banks_joined(net))
    buses = net.rows("bus")
    for bus, row in buses.items():
        limits = row.get("min_vm_pu"), row.get("max_vm_pu")
        source.add_bus(bus, row.number("vn_kv"), *limits, live=row.get("in_service", True))
    source.add_names({bus: row.get("name") for bus, row in buses.items()})
    source.coordinates = bus_coordinates(net, buses)
    _add_supplies(source, net)
    add_branches(source, net)
    units: dict[str, Callable[[Row], Unit]] = {
        "load": partial(_load, source, net),
        "sgen": partial(_sgen, source, net),
        "storage": partial(_unit, source, kind="storage"),
        "motor": partial(_motor, source),
        **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), _unbalanced),
    }
    for table, build in units.items():
        for row in net.in_service(table).values():
            source.add_unit(row.name, row.id("bus"), partial(build, row))
    for row in net.in_service("ward").values():
        source.add(row.name, [row.id("bus")], partial(_ward, row))
    for row in net.in_service("shunt").values():
        source.add(row.name, [row.id("bus")], partial(_shunt, source, net, row))
    for table, problem in _REFUSED.items():
        for row in net.in_service(table).values():
            ends = [row.id(key) for key in ("bus", "from_bus", "to_bus") if key in row.values]
            source.add_refusal(row.name, ends, problem)
    if idle := idle_controllers(net):
        source.notes.append(f"{checks.listed(idle, 4)}: only tap controllers are read, so it does not act.")
    source.notes += unread(net, [*_GRID_TABLES, *units, *_REFUSED])
    return source


def _refuse_kilowatts(net: Net) -> None:
    if "sn_kva" in net.entries and "sn_mva" not in net.entries:
        raise InputError(
            "The net is from version 1 of pandapower, whose units and signs differ. Open it in a current "
            "pandapower, which converts it, and save it with pandapower.to_json."
        )


def _add_supplies(source: Source, net: Net) -> None:
    for table in ("ext_grid", "gen"):
        for row in net.in_service(table).values():
            if table == "gen" and not row.get("slack"):
                source.add_refusal(row.name, [row.id("bus")], VOLTAGE_CONTROLLED)
            elif source.live(row.name, [row.id("bus")]):
                source.supplies.append(Supply(row.name, row.id("bus"), row.get("vm_pu")))


def _scaling(source: Source, row: Row) -> float:
    if not (scaling := row.number("scaling", 1.0)):
        source.remark(row.name, "scaling is 0, so a profile would have no size to follow there.")
    return scaling


def _unit(source: Source, row: Row, kind: str) -> Unit:
    factor = 1000 * _scaling(source, row)
    p_kw, q_kvar = factor * row.number("p_mw"), factor * row.number("q_mvar", 0.0)
    return Unit(row.id("bus"), kind, p_kw, q_kvar, str(row.get("profile", "")), row.name)


def _load(source: Source, net: Net, row: Row) -> Unit:
    shares = [row.get(key) for key in row.values if re.fullmatch(r"const_[zi](_[pq])?_percent", str(key))]
    if any(shares) and net.options.get("voltage_depend_loads", True):
        raise refusal(row.name, VOLTAGE_DEPENDENT)
    return _unit(source, row, "load")


def _unbalanced(row: Row) -> Unit:
    raise refusal(row.name, UNBALANCED)


def _sgen(source: Source, net: Net, row: Row) -> Unit:
    for key, option in (("p_mw", "enforce_p_lims"), ("q_mvar", "enforce_q_lims")):
        if net.options.get(option) and row.get(key) is not None:
            low, high = (row.get(f"{end}_{key}") for end in ("min", "max"))
            low = -inf if low in (None, -inf) else row.number(f"min_{key}")
            high = inf if high in (None, inf) else row.number(f"max_{key}")
            row = Row(row.name, {**row.values, key: min(max(row.number(key), low), high)})
    if net.options.get("enforce_q_lims") and row.get("reactive_capability_curve"):
        source.remark(row.name, "enforce_q_lims follows min_q_mvar and max_q_mvar, and no capability curve.")
    words = " ".join(str(row.get(key, "")) for key in ("type", "profile", "name")).lower()
    is_pv = re.search(r"(?<![a-z])pv(?![a-z])|solar|photovolt", words)
    return _unit(source, row, "pv" if is_pv else "generation")


def _motor(source: Source, row: Row) -> Unit:
    share = row.number("loading_percent", 100.0) / row.number("efficiency_percent", 100.0, above=0)
    p_kw = 1000 * row.number("pn_mech_mw") * share * _scaling(source, row)
    q_kvar = p_kw * tan(acos(row.number("cos_phi", above=0, at_most=1)))
    return Unit(row.id("bus"), "load", p_kw, q_kvar, name=row.name)


def _ward(row: Row) -> list[Element]:
    p_kw, q_kvar, pz_kw, qz_kvar = (1000 * row.number(k) for k in ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"))
    return [
        Unit(row.id("bus"), "load", p_kw, q_kvar, name=row.name),
        Shunt(row.id("bus"), p_kw=pz_kw, q_kvar=qz_kvar, name=row.name),
    ]


def _shunt(source: Source, net: Net, row: Row) -> list[Element]:
    kv = source.nominal_kv(row.id("bus"))
    factor, values = 1000 * (kv / row.number("vn_kv", kv, at_least=0.01)) ** 2, row
    if row.get("step_dependency_table"):
        wanted = row.number("id_characteristic_table"), row.number("step")
        entries = net.rows("shunt_characteristic_table").values()
        if not (found := [e for e in entries if (e.get("id_characteristic"), e.get("step")) == wanted]):
            raise InputError(f"{row.name}: shunt_characteristic_table has no row for its step. Add one.")
        values = found[0]
    else:
        factor *= row.number("step", 1.0)
    p_kw, q_kvar = factor * values.number("p_mw", 0.0), factor * values.number("q_mvar")
    return [Shunt(row.id("bus"), p_kw=p_kw, q_kvar=q_kvar, name=row.name)]
