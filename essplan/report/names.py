"""Buses, branches and options, as the user knows them."""

import re
from collections import Counter
from collections.abc import Iterable

from essplan.model.notice import Notice
from essplan.model.result import GridState
from essplan.model.storage import Battery
from essplan.report.wording import listed, some


def bus_name(grid: GridState, at: int) -> str:
    return (grid.name[at] if grid.name else "") or grid.bus[at]


def position(grid: GridState, key: str) -> int | None:
    """A battery may go by any name of its bus. Results of the first release do not keep those."""
    if key in grid.bus:
        return grid.bus.index(key)
    return grid.sites_by_alias.get(key, grid.name.index(key) if key in grid.name else None)


def bus(grid: GridState, key: str, *, brief: bool = False) -> str:
    """With the id beside a name, since tables and flags go by the id."""
    at = position(grid, key)
    if at is None or (name := bus_name(grid, at)) == grid.bus[at] or key not in (name, grid.bus[at]):
        return f"bus {key}"
    return name if brief or name.lower().endswith(f"bus {grid.bus[at]}") else f"{name} (bus {grid.bus[at]})"


def in_warning(grid: GridState, warning: Notice) -> str:
    """The planners know a bus only by its id."""
    if warning.element is None or not warning.element.startswith("bus "):
        return warning
    named = element(grid, warning.element)
    return re.sub(rf"{re.escape(warning.element)}(?=[,. ]|$)", lambda _: named, warning, count=1)


def sites(grid: GridState, storage: Iterable[Battery]) -> str:
    keys = list(dict.fromkeys(one.bus for one in storage))
    if len(keys) > 1 and not grid.name:
        return f"buses {listed(keys)}"
    return listed(bus(grid, key) for key in keys) or "no new storage"


def branch(grid: GridState, at: int) -> str:
    """With its buses, unless its name gives them."""
    name, top, bottom = grid.branch[at], bus_name(grid, grid.parent[at]), bus_name(grid, at)
    name = re.sub(r"(?:^|(?<= and ))trafo\b", "transformer", name)
    return name if name.endswith((f" {top}-{bottom}", f" {bottom}-{top}")) else f"{name} ({top} to {bottom})"


def is_transformer(branch: str) -> bool:
    return branch.startswith(("trafo", "transformer"))


def element(grid: GridState, place: str) -> str:
    """`place` is a branch, or "bus ID"."""
    if place in grid.branch:
        return branch(grid, grid.branch.index(place))
    return bus(grid, place.removeprefix("bus "))


def option(grid: GridState, name: str) -> str:
    kind, count, beside = _parse_option(grid, name)
    return f"{some(kind, count)} beside {element(grid, beside)}" if beside else f"“{name}”"


def kinds_of_wires(grid: GridState, options: Iterable[str]) -> list[str]:
    """Such as "2 new lines" and "a new transformer"."""
    counts: Counter[str] = Counter()
    for name in options:
        kind, count, _ = _parse_option(grid, name)
        counts[kind] += count
    return [some(kind, count) for kind, count in counts.items()]


def _parse_option(grid: GridState, name: str) -> tuple[str, int, str | None]:
    """An option in parallel is named by its branch and its count, as in "line 4 +1"."""
    beside, _, count = name.rpartition(" +")
    if not (count.isdecimal() and beside and beside in grid.branch):
        return "reinforcement", 1, None
    kind = "new transformer" if is_transformer(beside) else "new line"
    return kind, int(count), beside


def when(year: int) -> str:
    return f"in year {year}" if year else "now"
