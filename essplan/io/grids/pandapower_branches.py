"""pandapower's branches and switches, with the physics of its `runpp`."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from math import hypot, inf, pi

from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.pandapower_transformers import allowed_percent, three_windings, two_windings
from essplan.io.grids.source import Element, Row, Source, refusal
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import NOT_NEGATIVE, Branch, Line
from essplan.model.grid.sections import Section

_STANDS_FOR_NO_RATING_KA = 9999  # Converters write such a value for "unlimited".
BRANCH_KINDS = {  # a switch's code for it, and its ends
    "line": ("l", ("from", "to")),
    "trafo": ("t", ("hv", "lv")),
    "trafo3w": ("t3", ("hv", "mv", "lv")),
}


def add_branches(source: Source, net: Net) -> None:
    opened = _add_switches(source, net)
    for table, (code, sides) in BRANCH_KINDS.items():
        for index, row in net.rows(table).items():
            if not (ends := _ends(source, row, sides)):
                continue
            if not _runs(source, row):
                if table != "trafo3w":
                    source.add_link(row.name, ends, (), partial(_BUILDERS[table], source, net, row))
                continue
            switched = set(opened[code, index].values())
            if source.switching.state(row.name):  # That closes its switches, but for those in grid.open.
                switched = {b for s, b in opened[code, index].items() if source.switching.state(s) is False}
            if not switched <= set(ends):
                raise InputError(f"{row.name} has an open switch at a bus that is not one of its ends.")
            dead = {bus for bus in ends if not source.live(row.name, [bus])}
            # A line to a dead bus still charges. A winding there is dropped, unless a switch parts it.
            dropped = set() if table == "line" else dead - switched
            dropped |= switched if net.options.get("neglect_open_switch_branches") else set()
            closed = [bus for bus in ends if bus not in dead | switched]
            if table == "trafo3w":
                source.add(row.name, closed, partial(three_windings, source, net, row, closed, dropped))
            else:
                build = partial(_BUILDERS[table], source, net, row)
                source.add_link(row.name, ends, () if dropped else closed, build)
    for row in net.rows("impedance").values():
        if ends := _ends(source, row, ("from", "to")):
            source.add_link(
                row.name, ends, ends if _runs(source, row) else (), partial(_impedance, source, row)
            )


def _runs(source: Source, row: Row) -> bool:
    state = source.switching.state(row.name)
    return bool(row.get("in_service", True) if state is None else state)


def _ends(source: Source, row: Row, sides: Sequence[str]) -> list[str]:
    """None of a branch that is out of service and lacks one."""
    if not _runs(source, row) and any(row.get(f"{side}_bus") is None for side in sides):
        return []
    return [row.id(f"{side}_bus") for side in sides]


def _add_switches(source: Source, net: Net) -> dict[tuple[str, str], dict[str, str]]:
    """Adds those between buses, and gives each branch's open switches with their buses."""
    opened: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    rated = []
    for row in net.rows("switch").values():
        kind = checks.one_of(row.get("et"), f"{row.name}: et", ("b", "l", "t", "t3"))
        bus, element = row.id("bus"), row.id("element")
        is_closed = bool(source.closed_ends(row.name, [bus], () if row.get("closed", True) else [bus]))
        has_impedance = kind == "b" and row.number("z_ohm", 0.0) > 0
        if kind == "b":
            build = partial(_switch_with_impedance, net, row) if has_impedance else None
            source.add_switch(row.name, (bus, element), is_closed, build)
        elif not is_closed:
            opened[kind, element][row.name] = bus
        if is_closed and not has_impedance and _rating_a(row, "in_ka") < inf:
            rated.append(row.name)
    if rated:
        source.notes.append(f"The rating in_ka is not enforced for {checks.listed(rated, 4)}.")
    return opened


def _switch_with_impedance(net: Net, row: Row, _: str | None) -> list[Element]:
    ratio = net.options.number("switch_rx_ratio", 2.0)
    x_ohm = row.number("z_ohm") / hypot(1, ratio)
    max_a = _rating_a(row, "in_ka")
    return [Line(row.id("bus"), row.id("element"), ratio * x_ohm, x_ohm, 0.0, max_a, name=row.name)]


def _rating_a(row: Row, key: str) -> float:
    ka = inf if row.get(key) == inf else row.number(key, inf, **NOT_NEGATIVE)
    return 1000 * ka if 0 < ka < _STANDS_FOR_NO_RATING_KA else inf


def _line(source: Source, net: Net, row: Row, open_at: str | None) -> list[Element]:
    km, count = row.number("length_km", **NOT_NEGATIVE), row.number("parallel", 1.0, at_least=1)
    r_per_km = row.number("r_ohm_per_km", **NOT_NEGATIVE)
    if net.options.get("consider_line_temperature"):
        alpha = row.number("alpha", 0.0) if "alpha" in row.values else 0.004
        r_per_km *= 1 + alpha * (row.number("temperature_degree_celsius") - 20)
    line = Line(
        row.id("from_bus"),
        row.id("to_bus"),
        r_ohm=r_per_km * km / count,
        x_ohm=row.number("x_ohm_per_km", **NOT_NEGATIVE) * km / count,
        b_us=2 * pi * net.own.number("f_hz", above=0) * row.number("c_nf_per_km") / 1000 * km * count,
        max_a=_rating_a(row, "max_i_ka") * count * allowed_percent(row) / 100,
        g_us=row.number("g_us_per_km", 0.0) * km * count,
        length_km=km,
        parallel=count,
        open_at=open_at,
        name=row.name,
    )
    return [line]


def _impedance(source: Source, row: Row, _: str | None) -> list[Element]:
    r, x = row.number("rft_pu"), row.number("xft_pu")
    if (row.number("rtf_pu", r), row.number("xtf_pu", x)) != (r, x):
        raise refusal(row.name, "differs by direction, which the model cannot hold. Make both equal")
    first, second = row.id("from_bus"), row.id("to_bus")
    ohms = source.nominal_kv(second) ** 2 / row.number("sn_mva", above=0)
    y_top, y_bottom = (complex(row.number(f"g{e}_pu", 0.0), row.number(f"b{e}_pu", 0.0)) / ohms for e in "ft")
    ratio = source.nominal_kv(first) / source.nominal_kv(second)
    return [Branch(row.name, first, second, Section(complex(r, x) * ohms, y_top, y_bottom, ratio=ratio))]


_BUILDERS = {"line": _line, "trafo": two_windings}
