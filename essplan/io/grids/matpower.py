"""A MATPOWER case as a source."""

import re
from collections.abc import Mapping
from functools import partial
from math import inf, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from essplan.io.grids.matpower_text import COLUMNS
from essplan.io.grids.source import (
    UNBALANCED,
    UNKNOWN_KIND,
    VOLTAGE_CONTROLLED,
    Element,
    Row,
    Source,
    Supply,
)
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import NOT_NEGATIVE, Branch, Line, Shunt, Unit
from essplan.model.grid.sections import Section

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_RATIO: dict[str, Any] = {"at_least": 0.5, "at_most": 1.5, "why": "It is the column TAP, such as 1.025."}
_LEAST_COLUMNS = {"bus": 13, "gen": 8, "branch": 11, "dcline": 3, "buslink": 4}
_READ = ("baseMVA", "bus_name", "branch_g", *(f"branch_{part}_asym" for part in "rxgb"), *_LEAST_COLUMNS)
# Costs, labels and results, which change no power flow.
_INERT = re.compile(
    r"version|\w*cost|areas|gentype|genfuel|\w+_name|order|et|success|iterations|internal|__\w+"
)


def read_mat(path: Path) -> Mapping[str, Any]:
    """The fields of the case in a .mat file, whether they are saved as one struct or one by one."""
    from scipy.io import loadmat

    try:
        saved: dict[str, Any] = loadmat(str(path), simplify_cells=True)
    except NotImplementedError:
        raise InputError("This is a MATLAB 7.3 file. Save it with save(..., '-v7').") from None
    cases = [value for value in (saved, *saved.values()) if isinstance(value, dict) and "branch" in value]
    if len(cases) != 1:
        raise InputError(f"The file holds {len(cases)} MATPOWER cases. Save exactly one, as the struct mpc.")
    return cases[0]


def matpower_source(case: Mapping[str, Any], settings: Mapping[str, Any]) -> Source:
    if missing := [key for key in ("baseMVA", "bus", "branch") if key not in case]:
        raise InputError(f"The case has no mpc.{missing[0]}. Add it.")
    base_mva = checks.number(np.asarray(case["baseMVA"]).item(), "mpc.baseMVA", at_least=1e-9)
    if np.size(case.get("bus3p", ())) and not np.size(case["bus"]):
        raise InputError("The case is three-phase (mpc.bus3p), and the model balanced. Give a balanced one.")
    source = Source.with_settings(settings)
    buses = {}
    for row in _rows(case, "bus"):
        bus = row.id("BUS_I")
        limits = row.get("VMIN"), row.get("VMAX") or None
        source.add_bus(bus, row.number("BASE_KV") or None, *limits, live=row.number("BUS_TYPE") != _ISOLATED)
        buses[bus] = Row(f"bus {bus}", row.values)
        _add_bus_elements(source, bus, buses[bus])
    if len(names := np.ravel(case.get("bus_name", ())).tolist()) == len(buses):
        source.add_names(dict(zip(buses, names, strict=True)))
    elif "bus_name" in case:
        source.notes.append(
            f"mpc.bus_name has no effect: it holds {len(names)} names for {len(buses)} buses."
        )
    _add_generators(source, buses, _rows(case, "gen"))
    branches = _rows(case, "branch")
    for row, conductance in zip(branches, _conductances(case, len(branches)), strict=True):
        ends = row.id("F_BUS"), row.id("T_BUS")
        closed = source.closed_ends(row.name, ends, () if row.number("BR_STATUS") else ends)
        source.add_link(row.name, ends, closed, partial(_branch, source, row, base_mva, conductance))
    for row in _rows(case, "dcline"):
        if row.number("BR_STATUS"):
            source.add_refusal(row.name, (row.id("F_BUS"), row.id("T_BUS")), UNKNOWN_KIND)
    for row in _rows(case, "buslink"):
        if row.number("STATUS"):
            source.add_refusal(row.name, [row.id("BUS")], f"leads to a three-phase part that {UNBALANCED}")
    unread = [key for key in case if key not in _READ and not _INERT.fullmatch(key.partition(".")[0])]
    if unread := [f"mpc.{key}" for key in unread if np.size(case[key])]:
        source.notes.append(f"{checks.listed(unread)}: not read, so it has no effect.")
    return source


def _rows(case: Mapping[str, Any], table: str) -> list[Row]:
    """Named by their number in the matrix, from 1."""
    matrix = np.atleast_2d(np.real_if_close(case.get(table, ())))
    if not matrix.size:
        return []
    if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or matrix.shape[1] < _LEAST_COLUMNS[table]:
        raise InputError(
            f"mpc.{table} must be a matrix of numbers with {_LEAST_COLUMNS[table]} columns or more."
        )
    return [
        Row(f"{table} {number}", dict(zip(COLUMNS[table], values, strict=False)))
        for number, values in enumerate(matrix.tolist(), 1)
    ]


def _conductances(case: Mapping[str, Any], count: int) -> list[float]:
    """pandapower's export holds beside the case what MATPOWER's branches have no column for."""
    for key in ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"):
        if np.abs(case.get(key, ())).max(initial=0) > 1e-12:
            raise InputError(f"mpc.{key} is not part of MATPOWER's format. Give the pandapower net itself.")
    return np.ravel(case.get("branch_g", ())).tolist() or [0.0] * count


def _add_bus_elements(source: Source, bus: str, row: Row) -> None:
    def load() -> Unit:
        return Unit(bus, "load", 1000 * row.number("PD"), 1000 * row.number("QD"), name=f"load {bus}")

    gs, bs = 1000 * row.number("GS"), 1000 * row.number("BS")
    if row.values["PD"] or row.values["QD"]:
        source.add_unit(f"load {bus}", bus, load)
    if gs or bs:
        source.add(f"shunt {bus}", [bus], lambda: [Shunt(bus, p_kw=gs, q_kvar=-bs, name=f"shunt {bus}")])


def _add_generators(source: Source, buses: Mapping[str, Row], generators: list[Row]) -> None:
    set_points: dict[str, float] = {}
    for row in generators:
        bus = row.id("GEN_BUS")
        if row.number("GEN_STATUS") <= 0 or not source.live(row.name, [bus]):
            continue
        if (kind := buses[bus].number("BUS_TYPE")) == _REFERENCE:
            if bus in set_points:  # Only the first takes up the balance, though the last sets the voltage.
                source.add_unit(row.name, bus, partial(_generator, row))
                source.remark(row.name, "not the first generator at its reference bus, so its PG is fixed.")
            set_points[bus] = row.number("VG")
        elif kind == _PV:
            source.add_refusal(row.name, [bus], f"{VOLTAGE_CONTROLLED} (type 1 for bus {bus})")
        else:
            source.add_unit(row.name, bus, partial(_generator, row))
    for bus, row in buses.items():
        if row.number("BUS_TYPE") == _REFERENCE:
            name, standby = f"reference {bus}", bus not in set_points
            source.supplies.append(Supply(name, bus, set_points.get(bus, row.get("VM")), standby=standby))
            if standby and set_points:
                source.remark(name, "no generator is in service there, so it is a load bus, as in MATPOWER.")


def _generator(row: Row) -> Unit:
    p_kw, q_kvar = 1000 * row.number("PG"), 1000 * row.number("QG")
    return Unit(row.id("GEN_BUS"), "generation", p_kw, q_kvar, name=row.name)


def _branch(source: Source, row: Row, base_mva: float, conductance: float, _: str | None) -> list[Element]:
    first, second = row.id("F_BUS"), row.id("T_BUS")
    kv = source.nominal_kv(first), source.nominal_kv(second)
    ohms = kv[1] ** 2 / base_mva
    z = complex(row.number("BR_R"), row.number("BR_X")) * ohms
    y = complex(checks.number(conductance, f"{row.name}: branch_g"), row.number("BR_B")) / ohms
    mva = inf if row.get("RATE_A") == inf else row.number("RATE_A", **NOT_NEGATIVE) or inf
    top_a, bottom_a = (1000 * mva / sqrt(3) / level for level in kv)
    if (ratio := source.taps.position(row.name)) is not None:
        row = Row(row.name, {**row.values, "TAP": checks.number(ratio, f"grid.taps of {row.name}", **_RATIO)})
    tap = row.number("TAP", at_least=0.1, at_most=10) if row.number("TAP") else 1.0
    if tap == 1 and kv[0] == kv[1] and not row.number("SHIFT") and min(z.real, z.imag) >= 0:
        return [Line(first, second, z.real, z.imag, 1e6 * y.imag, top_a, g_us=1e6 * y.real, name=row.name)]
    section = Section(z, y / 2, y / 2, top_a, bottom_a, tap * kv[0] / kv[1], row.number("SHIFT"))
    return [Branch(row.name, first, second, section)]
