"""A sweep's rows: what each changes, the order in which they run, and which starts from which."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from essplan.io.study_text import key_parts
from essplan.model import checks
from essplan.model.errors import InputError

Change = Mapping[str, Any]
Changes = Mapping[str, Iterable[Any]] | Iterable[Change]

MAX_ROWS = 100_000
COLD_EVERY = 16  # Rows that wait for no other let many workers begin at once.
REMOVED = "(removed)"

_SAME_SCENARIOS = ("economics", "storage", "dispatch", "reinforcement", "validation")
_VOLTAGES = ("slack_voltage_pu", "min_voltage_pu", "max_voltage_pu")


@dataclass(frozen=True, order=True)
class Point:
    """Points sort into the order of work, which keeps each family together."""

    family: int  # Its rows plan on the same scenarios.
    row: int  # from 1
    parent: int | None  # the row whose storage is its warm start
    change: Change
    study: int = 0  # which of the sweep's studies it changes


def listed_changes(changes: Changes) -> list[Change]:
    """A mapping is a grid, in which the last key changes fastest."""
    if isinstance(changes, Mapping):
        axes = {key: checks.sequence(values, f"The values of {key}") for key, values in changes.items()}
        if empty := [key for key, values in axes.items() if not values]:
            raise InputError(f"The sweep has no value for {empty[0]}. Give at least one.")
        check_count(prod(map(len, axes.values())) if axes else 0)
        rows: Sequence[Change] = [dict(zip(axes, row, strict=True)) for row in product(*axes.values())]
    else:
        rows = checks.sequence(changes, "changes")
        check_count(len(rows))
    for row in rows:
        checks.instance(row, "Each entry of changes", Mapping)
    return [{key: _plain(value) for key, value in row.items()} for row in rows]


def check_count(count: int) -> None:
    if not count:
        raise InputError("The sweep changes nothing. Give a key and its values, such as economics.years.")
    if count > MAX_ROWS:
        raise InputError(f"The sweep has {count:,} rows, past the limit of {MAX_ROWS:,}. Split it.")


def varied_keys(changes: Iterable[Change], overrides: Change) -> list[str]:
    keys = list(dict.fromkeys(key for change in changes for key in change))
    fixed = [key_parts(key) for key in overrides]
    for key in keys:
        if key_parts(key) in fixed:
            raise InputError(f"{key} is both set and varied. Do only one.")
    return keys


def points(changes: Sequence[Change], studies: int = 1) -> list[Point]:
    """Within a family, counted from 0, a row starts from the one whose number lacks its lowest binary 1.

    So half of the rows start from the row before, and none waits for more than four others.
    """
    families: dict[str, list[tuple[int, int, Change]]] = defaultdict(list)
    for row, (study, change) in enumerate(product(range(studies), changes), 1):
        shaping = sorted((key, cell(value)) for key, value in change.items() if _shapes_scenarios(key))
        families[repr([study, shaping])].append((row, study, change))
    return [
        Point(family, row, members[place & (place - 1)][0] if place % COLD_EVERY else None, change, study)
        for family, members in enumerate(families.values())
        for place, (row, study, change) in enumerate(members)
    ]


def cell(value: Any) -> str | float:
    """A key's value as the table shows it."""
    if value is None:
        return REMOVED
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value if isinstance(value, int | float) else str(value)


def _shapes_scenarios(key: str) -> bool:
    table, *rest = key_parts(key)
    if table == "reinforcement" and rest in ([], ["inverter_control"]):
        return True  # It needs days that tell generation from load.
    return table not in _SAME_SCENARIOS and not (table == "grid" and rest and rest[0] in _VOLTAGES)


def _plain(value: Any) -> Any:
    """A copy without NumPy's types."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
