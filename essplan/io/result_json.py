"""Dataclasses to strict JSON and back, led by their fields and type annotations."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from essplan.model.storage import Battery

# JSON has no such numbers, and null already means "none".
NOT_FINITE = ("inf", "-inf", "nan")


class DamagedField(Exception):
    """A saved value is missing, or is not what its field holds."""


def to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, Battery):
        when = {key: getattr(value, key) for key in ("year", "future") if getattr(value, key)}
        return {"bus": value.bus, "power_kva": value.power_kva, "energy_kwh": value.energy_kwh} | when
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    return value


def from_json(kind: Any, value: Any, place: str) -> Any:
    """`value` as the annotation `kind` describes it. `place` is its dotted name, for messages."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin in (Union, UnionType):
        return _one_of(arguments, value, place)
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**read_fields(kind, value, place))
    if origin is tuple:
        return _tuple(arguments, value, place)
    if origin in (Mapping, dict):
        _expect(isinstance(value, dict), "an object", value, place)
        return {key: from_json(arguments[1], item, f"{place}.{key}") for key, item in value.items()}
    if origin is np.ndarray:
        return _array(get_args(arguments[1])[0], value, place)
    if origin is Literal:
        _expect(value in arguments, " or ".join(map(repr, arguments)), value, place)
        return value
    if kind is float:
        _expect(type(value) in (int, float) or value in NOT_FINITE, "a number", value, place)
        return float(value)
    expected = {int: "a whole number", str: "text", bool: "true or false", NoneType: "null"}[kind]
    _expect(type(value) is kind, expected, value, place)
    return value


def read_fields(kind: type, value: Any, place: str, *, skip: tuple[str, ...] = ()) -> dict[str, Any]:
    """A dataclass's arguments. Older files may lack a field with a default; newer ones may hold more."""
    _expect(isinstance(value, dict), "an object", value, place)
    hints = get_type_hints(kind)
    found = {}
    for field in fields(kind):
        name = f"{place}.{field.name}".removeprefix(".")
        if field.name in skip:
            continue
        if field.name in value:
            found[field.name] = from_json(hints[field.name], value[field.name], name)
        elif field.default is MISSING and field.default_factory is MISSING:
            raise DamagedField(f"{name} is missing")
    return found


def _one_of(kinds: tuple[Any, ...], value: Any, place: str) -> Any:
    errors = []
    for kind in kinds:
        try:
            return from_json(kind, value, place)
        except DamagedField as error:
            errors.append(error)
    raise errors[0]


def _tuple(kinds: tuple[Any, ...], value: Any, place: str) -> tuple[Any, ...]:
    _expect(isinstance(value, list), "a list", value, place)
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(value)
    _expect(len(value) == len(kinds), f"a list of {len(kinds)}", value, place)
    return tuple(from_json(kind, value[at], f"{place}[{at}]") for at, kind in enumerate(kinds))


def _array(dtype: Any, value: Any, place: str) -> Any:
    _expect(isinstance(value, list) and None not in value, "a list of numbers", value, place)
    try:
        return np.array(value, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        _expect(False, "a list of numbers", value, place)


def _expect(holds: bool, expected: str, value: Any, place: str) -> None:
    if not holds:
        raise DamagedField(f"{place} should be {expected}, not {reprlib.repr(value)}")
