"""A day of powers, written into a copy of the pandapower net that a grid came from."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from essplan.io.files import optional_library
from essplan.io.grids.pandapower_branches import BRANCH_KINDS
from essplan.io.grids.pandapower_net import pandapower_source
from essplan.io.grids.pandapower_opendss import banks_joined
from essplan.io.grids.pandapower_options import build_options
from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.pandapower_taps import TapWriter
from essplan.io.grids.pandapower_transformers import is_untyped_simbench
from essplan.io.grids.source import Source
from essplan.model.arrays import Floats
from essplan.model.checks import listed
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import ends_of
from essplan.model.grid.options import Option, reinforced
from essplan.model.grid.switching import links, whole_name
from essplan.model.storage import Battery


@dataclass(frozen=True, eq=False)
class Day:
    """Consumption and charging are positive. Arrays are [step, load] or [step, battery]."""

    loads: Sequence[tuple[str, str]]  # name and bus
    load_kw: Floats
    load_kvar: Floats
    batteries: Sequence[Battery]
    battery_kw: Floats
    battery_kvar: Floats
    soe_percent: Floats  # at the start of the step
    inverter_buses: Sequence[str]
    inverter_kvar: Floats  # what they absorb
    slack_pu: Floats | None  # [step], if it moves
    ratios: Mapping[int, Floats]  # each regulated node's [step]


def copy_with_day(
    net: Any, grid: Grid, options: Sequence[Option], day: Day, step: int, whole_taps: bool
) -> Any:
    """The copy stands at `step`, and its controllers replay the whole day in a time series."""
    pandapower = optional_library("pandapower", extra="pandapower", path="to_pandapower")
    copy = deepcopy(net)
    for name, values in banks_joined(Net(net)).items():
        for column, value in (values or {"in_service": False}).items():
            copy.trafo.loc[int(name.split()[1]), column] = value
    _switch_as_planned(copy, grid)
    source = pandapower_source(Net(copy), {})
    _keep_only_the_grid(copy, source, grid)
    table, index = _supply(pandapower, copy, source, grid)
    copy[table].loc[index, "vm_pu"] = grid.slack_voltages[0]
    if day.slack_pu is not None:
        _follow(copy, table, [index], step, vm_pu=day.slack_pu[:, None])
    _tap_as_read(copy, grid)

    def index_of(bus: str) -> int:
        return int(_file_id(grid, bus))

    added = build_options(copy, options, index_of)
    TapWriter(copy, reinforced(grid, options), added, index_of, day.ratios, step, whole_taps).write()
    if buses := day.inverter_buses:
        names = [f"inverters at bus {bus}" for bus in buses]
        inverters = pandapower.create_sgens(copy, [index_of(bus) for bus in buses], 0.0, name=names)
        _follow(copy, "sgen", inverters, step, q_mvar=-day.inverter_kvar / 1000)
    names = [name for name, _ in day.loads]
    loads = pandapower.create_loads(copy, [index_of(bus) for _, bus in day.loads], 0.0, name=names)
    _follow(copy, "load", loads, step, p_mw=day.load_kw / 1000, q_mvar=day.load_kvar / 1000)
    batteries = [
        pandapower.create_storage(
            copy,
            index_of(battery.bus),
            p_mw=0.0,
            sn_mva=battery.power_kva / 1000,
            max_e_mwh=battery.energy_kwh / 1000,
            name=f"battery at bus {battery.bus}",
        )
        for battery in day.batteries
    ]
    if batteries:
        powers = {"p_mw": day.battery_kw / 1000, "q_mvar": day.battery_kvar / 1000}
        _follow(copy, "storage", batteries, step, **powers, soc_percent=day.soe_percent)
    pandapower.reset_results(copy)
    return copy


def _file_id(grid: Grid, bus: str) -> str:
    bus = grid.aliases.get(bus, bus)
    return grid.file_ids.get(bus, bus)


def _switch_as_planned(net: Any, grid: Grid) -> None:
    """The study may have opened or closed some of what is in its grid."""
    closed: dict[str, set[str]] = {}
    for link in links(grid):
        ends = (_file_id(grid, bus) for bus in ends_of(link) if bus != getattr(link, "open_at", None))
        closed.setdefault(whole_name(link), set()).update(ends)
    tables = Net(net)
    for table in (*BRANCH_KINDS, "impedance", "switch"):
        planned = [int(index) for index, row in tables.rows(table).items() if row.name in closed]
        net[table].loc[planned, "closed" if table == "switch" else "in_service"] = True
    table_of, live = {code: table for table, (code, _) in BRANCH_KINDS.items()}, tables.in_service("bus")
    for index, row in tables.rows("switch").items():
        if (name := f"{table_of.get(row.get('et'))} {row.id('element')}") in closed and row.id("bus") in live:
            net.switch.loc[int(index), "closed"] = row.id("bus") in closed[name]


def _keep_only_the_grid(net: Any, source: Source, grid: Grid) -> None:
    """Switches off whatever is connected to the feeder and was not planned with."""
    kept = {*map(whole_name, links(grid)), *(shunt.name for shunt in grid.shunts)}
    if missing := sorted(kept - {part.name for part in source.parts}):
        raise InputError(
            f"The net has no {listed(missing, 4)} in service. Give the net that the study's grid came from."
        )
    feeder = {_file_id(grid, bus) for bus in grid.network.node_of}
    parts = [(part.name, part.buses) for part in source.parts if part.name not in kept]
    for name, buses in (*parts, *((supply.name, (supply.bus,)) for supply in source.supplies)):
        if not feeder.isdisjoint(buses):
            table, index = name.split()
            net[table].loc[int(index), "closed" if table == "switch" else "in_service"] = False
    net.ward.loc[net.ward.bus.astype(str).isin(feeder), ["ps_mw", "qs_mvar"]] = 0.0
    net.controller["in_service"] = False


def _tap_as_read(net: Any, grid: Grid) -> None:
    for table in ("trafo", "trafo3w"):
        for index, row in Net(net).rows(table).items():
            if is_untyped_simbench(row):
                net[table].loc[int(index), "tap_changer_type"] = "Ratio"
            if row.name in grid.file_taps:
                net[table].loc[int(index), "tap_pos"] = grid.file_taps[row.name]


def _supply(pandapower: Any, net: Any, source: Source, grid: Grid) -> tuple[str, int]:
    """The table and index of what supplies the slack bus, once it is there and in service."""
    bus = _file_id(grid, grid.slack_bus)
    name = next((supply.name for supply in source.supplies if supply.bus == bus), None)
    if name is None:
        return "ext_grid", pandapower.create_ext_grid(net, int(bus), name="connection point")
    table, index = name.split()
    net[table].loc[int(index), "in_service"] = True
    return table, int(index)


def _follow(net: Any, table: str, indices: Sequence[int], step: int, **columns: Floats) -> None:
    import pandas as pd
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    indices = np.asarray(indices).tolist()
    for column, values in columns.items():
        net[table].loc[indices, column] = values[step]
        series = DFData(pd.DataFrame(values, columns=indices))
        ConstControl(net, table, column, indices, profile_name=indices, data_source=series)
