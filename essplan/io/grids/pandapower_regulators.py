"""Regulators, from pandapower's tap controllers and from SimBench's column autoTap."""

from typing import Any

from essplan.io.grids.pandapower_tables import Net
from essplan.io.grids.source import Row, Source
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.taps import Regulator

_DISCRETE, _CONTINUOUS = "DiscreteTapControl", "ContinuousTapControl"
# Its tables give this for each regulator of medium voltage. Its package loses it in the urban grid.
_SIMBENCH_PU = 1.025
_NO_SET_POINT = (
    f"autoTapSetp is empty, so the regulator holds SimBench's usual {_SIMBENCH_PU} pu. "
    "Give another set point in grid.regulators."
)


def idle_controllers(net: Net) -> list[str]:
    return [row.name for kind, row in net.controllers if kind not in (_DISCRETE, _CONTINUOUS)]


def own_regulators(source: Source, net: Net, transformer: Row) -> dict[str, Regulator]:
    """At most one, by the side that it holds. A controller goes before autoTap."""
    sides = [side for side in ("hv", "mv", "lv") if f"{side}_bus" in transformer.values]
    found: dict[tuple[str, Regulator], str] = {}
    for kind, row in net.controllers:
        if kind in (_DISCRETE, _CONTINUOUS) and transformer.name in (names := _transformers(row)):
            own = _share(row, names.index(transformer.name))
            found[checks.one_of(own.get("side", "lv"), f"{row.name}: side", sides), _regulator(kind, own)] = (
                row.name
            )
    if len(found) > 1:
        raise InputError(
            f"{checks.listed(found.values())} fight over the tap of {transformer.name}. "
            "Take all but one out of service."
        )
    if not found and transformer.get("autoTap") in (1, "1"):
        side = str(transformer.get("autoTapSide", "lv")).lower()
        checks.one_of(side, f"{transformer.name}: autoTapSide", sides)
        if transformer.get("autoTapSetp") is None and transformer.name not in source.taps.regulators:
            source.remark(transformer.name, _NO_SET_POINT)
        set_point_pu = transformer.number("autoTapSetp", _SIMBENCH_PU)
        return {side: _checked(f"{transformer.name}, autoTapSetp", set_point_pu)}
    return dict(found.keys())


def _transformers(controller: Row) -> list[str]:
    """pandapower 2 has other names for the table and the index."""
    table = controller.get("element", controller.get("trafotable", "trafo"))
    indices = controller.get("element_index", controller.get("tid"))
    listed = indices if isinstance(indices, list) else [indices]
    return [f"{table} {index}" for index in checks.names(listed, f"{controller.name}: element_index")]


def _share(controller: Row, place: int) -> Row:
    """A controller of several transformers may have a setting for each."""
    values: dict[str, Any] = {}
    for key, value in controller.values.items():
        values[key] = value[place] if isinstance(value, list) and place < len(value) else value
    return Row(controller.name, values)


def _regulator(kind: str, controller: Row) -> Regulator:
    if kind == _CONTINUOUS:
        return _checked(controller.name, controller.number("vm_set_pu"))
    low = controller.number("vm_lower_pu")
    high = controller.number("vm_upper_pu", at_least=low)
    return _checked(controller.name, round((low + high) / 2, 12), round(high - low, 12))


def _checked(place: str, set_point_pu: float, band_pu: float | None = None) -> Regulator:
    try:
        return Regulator(set_point_pu, band_pu=band_pu)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
