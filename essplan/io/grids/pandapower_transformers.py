"""pandapower's transformers and their taps, with the physics of its `runpp`."""

import cmath
from collections.abc import Collection, Mapping
from dataclasses import replace
from math import asin, degrees, inf, radians, sqrt
from typing import Any

from essplan.io.grids.pandapower_regulators import own_regulators
from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.source import (
    Element,
    Row,
    Source,
    impedance_percent,
    refusal,
    star_leg,
    star_of,
    tap_changer,
)
from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch, Transformer
from essplan.model.grid.taps import Regulator, TapChanger

_SIDES = ("hv", "mv", "lv")
_UNTYPED = 'SimBench\'s tap_pos counts here. pandapower ignores it until tap_changer_type is set to "Ratio".'


def allowed_percent(row: Row) -> float:
    if row.get("max_loading_percent") == inf:
        return inf
    return (row.number("max_loading_percent", 100.0) or 100.0) * row.number("df", 1.0, above=0)


def two_windings(source: Source, net: Net, row: Row, open_at: str | None) -> list[Element]:
    row = _at_chosen_tap(source, net, row, ("hv", "lv"))
    at_tap, taps = _taps(source, net, row, ("hv", "lv"))
    count = row.number("parallel", 1.0, at_least=1)
    z_percent = impedance_percent(row.name, vk := at_tap.number("vk_percent"), at_tap.number("vkr_percent"))
    transformer = Transformer(
        row.id("hv_bus"),
        row.id("lv_bus"),
        rated_kva=1000 * row.number("sn_mva", above=0) * count,
        hv_kv=row.number("vn_hv_kv"),
        lv_kv=row.number("vn_lv_kv"),
        vk_percent=abs(vk),
        vkr_percent=abs(z_percent.real),
        iron_loss_kw=row.number("pfe_kw") * count,
        i0_percent=abs(row.number("i0_percent")),
        open_at=open_at,
        name=row.name,
        parallel=count,
        tap_changer=_changer(net, row, taps, str(row.get("tap_side"))),
        **_operated(source, net, row, taps["hv"], taps["lv"], row.number("shift_degree", 0.0)),
    )
    own: dict[Any, Regulator] = own_regulators(source, net, row)
    regulator = next((replace(regulator, holds=side) for side, regulator in own.items()), None)
    transformer = source.regulated(row.name, transformer, regulator)
    keys = "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"
    shares = [row.number(key, 0.5, at_least=0, at_most=1) for key in keys]
    is_ordinary = shares == [0.5, 0.5] and min(z_percent.real, z_percent.imag) >= 0
    return [transformer if is_ordinary else transformer._branch(*shares, z_percent=z_percent)]


def three_windings(
    source: Source, net: Net, row: Row, closed: Collection[str], dropped: Collection[str]
) -> list[Element]:
    """A star whose point is at the rated voltage of the high side. `dropped` buses have no leg."""
    row = _at_chosen_tap(source, net, row, _SIDES)
    at_tap, taps = _taps(source, net, row, _SIDES)
    mva = [row.number(f"sn_{side}_mva", above=0) for side in _SIDES]
    # The columns hv, mv and lv hold the pairs hv-mv, mv-lv and lv-hv, each on its smaller rating.
    pairs = [
        impedance_percent(row.name, at_tap.number(f"vk_{side}_percent"), at_tap.number(f"vkr_{side}_percent"))
        / min(mva[first], mva[(first + 1) % 3])
        for first, side in enumerate(_SIDES)
    ]
    star, star_kv = f"star point of {row.name}", row.number("vn_hv_kv")
    iron_option = str(net.options.get("trafo3w_losses", "hv")).lower()
    windings, z_percent = {}, {}
    for side, rating, per_mva in zip(_SIDES, mva, star_of(*pairs), strict=True):
        if (bus := row.id(f"{side}_bus")) in dropped:
            continue
        outer = bus, row.number(f"vn_{side}_kv"), 1 if row.get("tap_at_star_point") else taps[side]
        inner = star, star_kv, 1 / taps[side] if row.get("tap_at_star_point") else 1
        high, low = (outer, inner) if side == "hv" else (inner, outer)
        has_iron = row.values.get("loss_side", iron_option) == side
        is_tapped = side != "hv" and row.get("tap_side") == side and not row.get("tap_at_star_point")
        z_percent[side] = per_mva * rating
        windings[side] = Transformer(
            high[0],
            low[0],
            rated_kva=1000 * rating,
            hv_kv=high[1],
            lv_kv=low[1],
            vk_percent=0,
            vkr_percent=0,
            iron_loss_kw=row.number("pfe_kw") * has_iron,
            i0_percent=abs(row.number("i0_percent")) * has_iron,
            open_at=None if bus in closed else bus,
            name=f"{row.name} ({side})",
            tap_changer=_changer(net, row, taps, "lv") if is_tapped else None,
            **_operated(source, net, row, high[2], low[2], row.number(f"shift_{side}_degree", 0.0)),
        )
    windings = source.regulated_leg(row.name, windings, own_regulators(source, net, row))
    legs = [star_leg(winding, z_percent[side], star) for side, winding in windings.items()]
    if iron_option == "star":
        legs[0] = _with_iron_at_star_point(legs[0], row)
    return [*legs]


def _with_iron_at_star_point(leg: Branch, row: Row) -> Branch:
    mw, mva = row.number("pfe_kw") / 1000, row.number("sn_hv_mva") * row.number("i0_percent") / 100
    y = complex(mw, -sqrt(max(mva**2 - mw**2, 0))) / row.number("vn_hv_kv") ** 2
    section = leg.section
    if leg.to_bus == leg.star_point:
        return replace(leg, section=replace(section, y_bottom=section.y_bottom + y))
    return replace(leg, section=replace(section, y_top=section.y_top + y * section.ratio**2))


def _operated(
    source: Source, net: Net, row: Row, hv_tap: complex, lv_tap: complex, shift: float
) -> dict[str, Any]:
    """The fields of a transformer that the taps and the net's options set."""
    if net.options.get("trafo_loading", "current") != "current":
        source.remark(row.name, "rated by current, as the option trafo_loading has no effect.")
    shift += degrees(cmath.phase(hv_tap) - cmath.phase(lv_tap))
    return {
        "hv_tap": abs(hv_tap),
        "lv_tap": abs(lv_tap),
        "shift_degree": shift if net.options.get("calculate_voltage_angles", True) else 0.0,
        "max_loading_percent": allowed_percent(row),
        "circuit": net.options.get("trafo_model", "t"),
    }


def _at_chosen_tap(source: Source, net: Net, row: Row, sides: Collection[str]) -> Row:
    if (position := source.taps.position(row.name, (row.get("tap_min"), row.get("tap_max")))) is None:
        return row
    if not row.get("tap_dependency_table") and (lacking := _lacking(net, row, "tap", sides)):
        raise InputError(f"grid.taps names {row.name}, which has no tap changer without {lacking}. Add that.")
    return Row(row.name, {**row.values, "tap_pos": position})


def _changer(net: Net, row: Row, taps: Mapping[str, complex], winding: str) -> TapChanger | None:
    """The first tap changer, if its steps are equal and change only the ratio. `winding` is its side."""
    lowest, highest, neutral = (row.get(f"tap_{key}") for key in ("min", "max", "neutral"))
    if (
        (side := str(row.get("tap_side"))) not in taps
        or None in (lowest, highest, neutral)
        or lowest == highest
    ):
        return None
    data = {"side": winding, "lowest": lowest, "highest": highest, "neutral": neutral}
    if row.get("tap_dependency_table"):
        entries = _characteristics(net, row)
        ratios = {step: entry.number("voltage_ratio") for step, entry in entries.items()}
        if not ratios.keys() >= {lowest, highest} or any(e.get("angle_deg") for e in entries.values()):
            return None
        data["step_percent"] = 100 * (ratios[highest] - ratios[lowest]) / (highest - lowest)
        if not all(tap_changer(ratio, position=step, **data) for step, ratio in ratios.items()):
            return None
    elif _lacking(net, row, "tap", taps) or _changer_type(net, row, "tap") == "Ideal":
        return None
    else:
        sign = {0.0: 1, 180.0: -1}.get(abs(row.number("tap_step_degree", 0.0)), 0)
        data["step_percent"] = sign * row.number("tap_step_percent")
    return tap_changer(abs(taps[side]), position=row.get("tap_pos", neutral), **data)


def _taps(source: Source, net: Net, row: Row, sides: Collection[str]) -> tuple[Row, dict[str, complex]]:
    """The row that holds the impedances at the tap, and the factor on each winding's voltage."""
    if row.get("tap_dependent_impedance"):
        raise refusal(row.name, "has splines for its impedance. Give it a trafo_characteristic_table instead")
    taps = dict.fromkeys(sides, 1 + 0j)
    at_tap = _characteristic(net, row) if row.get("tap_dependency_table") else row
    for changer in ("tap",) if "mv" in sides else ("tap", "tap2"):
        side = str(row.get(f"{changer}_side"))
        if changer == "tap" and at_tap is not row and side in taps:
            ratio = at_tap.number("voltage_ratio", above=0)
            taps[side] *= cmath.rect(ratio, radians(at_tap.number("angle_deg", 0.0)))
        elif row.get(f"{changer}_pos") not in (None, row.get(f"{changer}_neutral", 0)):
            if lacking := _lacking(net, row, changer, sides):
                source.remark(row.name, f"{changer}_pos has no effect, as in pandapower, without {lacking}.")
            else:
                taps[side] *= _tap(net, row, changer)
                if changer == "tap" and is_untyped_simbench(row):
                    source.remark(row.name, _UNTYPED)
    return at_tap, taps


def _characteristics(net: Net, row: Row) -> dict[float, Row]:
    """By step."""
    own, entries = row.number("id_characteristic_table"), net.rows("trafo_characteristic_table").values()
    return {entry.get("step"): entry for entry in reversed(entries) if entry.get("id_characteristic") == own}


def _characteristic(net: Net, row: Row) -> Row:
    if (entry := _characteristics(net, row).get(step := row.number("tap_pos"))) is None:
        raise InputError(f"{row.name}: trafo_characteristic_table has no row for its tap {step:g}. Add one.")
    return entry


def is_untyped_simbench(row: Row) -> bool:
    """SimBench's taps all change the ratio, but its package does not tell pandapower 3."""
    return row.get("autoTap") is not None and row.values.get("tap_changer_type", "") in (None, "nan")


def _changer_type(net: Net, row: Row, changer: str) -> object:
    if changer == "tap" and is_untyped_simbench(row):
        return "Ratio"
    if f"{changer}_changer_type" in row.values:
        return row.get(f"{changer}_changer_type")
    if f"{changer}_phase_shifter" in row.values:  # before version 3
        return "Ideal" if row.get(f"{changer}_phase_shifter") else "Ratio"
    return "Ratio" if changer == "tap" and str(net.own.get("version")).startswith("2.") else None


def _lacking(net: Net, row: Row, changer: str, sides: Collection[str]) -> str:
    """What a tap changer would need in order to act, if anything."""
    kind = _changer_type(net, row, changer)
    percent, degree = (row.get(f"{changer}_step_{unit}") for unit in ("percent", "degree"))
    has = {
        f"a {changer}_side, {' or '.join(sides)}": str(row.get(f"{changer}_side")) in sides,
        f"a {changer}_neutral": row.get(f"{changer}_neutral") is not None,
        f'a {changer}_changer_type such as "Ratio"': kind in ("Ratio", "Symmetrical", "Ideal"),
        f"a {changer}_step_percent": percent or (kind == "Ideal" and degree),
        f"a {changer}_step_degree, if only 0": degree is not None or not row.get("tap_at_star_point"),
    }
    return " and ".join(what for what, given in has.items() if not given)


def _tap(net: Net, row: Row, changer: str) -> complex:
    steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral")
    change = steps * row.number(f"{changer}_step_percent", 0.0) / 100
    angle = radians(row.number(f"{changer}_step_degree", 0.0))
    if _changer_type(net, row, changer) == "Ideal":
        return cmath.rect(1, steps * angle or 2 * asin(max(-1, min(change / 2, 1))))
    if not (factor := 1 + cmath.rect(change, angle)):
        raise InputError(f"{row.name}: {changer}_pos leaves its winding no voltage. Correct it.")
    return factor
