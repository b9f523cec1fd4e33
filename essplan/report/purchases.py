"""What a plan sets, contracts and builds, in words."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby

from essplan.io.result_works import BATTERY, CONTRACT, MORE_STORAGE, UNTYPED, Work
from essplan.model.result import GridState, Result
from essplan.report import names
from essplan.report.wording import counted, length, listed, number, size, some

MOST_NAMED = 3  # More purchases than this are summed up, and listed apart.

# The jobs that need no new equipment: what to do, and what that is called.
SETTINGS = {
    "tap": ("change", "tap", "tap change"),
    "set point": ("change", "set point", "new set point"),
    "inverter control": ("switch on", "inverter control", "inverter control"),
}
_COPY = " like the present one, in parallel"
_LONGEST_BRIEF = 220  # letters
_LONGEST_SITES = 30  # letters, in a headline
_NOUNS = {"line": "new line", "transformer": "new transformer"}


def grid_works(result: Result) -> str:
    """What to call the plan's purchases other than storage."""
    kinds = {one.kind in SETTINGS for one in result.jobs}
    return "Wires" if True not in kinds else "Wires, settings" if False in kinds else "Settings"


def place(grid: GridState, work: Work) -> str:
    """With the names that the grid's file gives."""
    if work.is_storage or work.kind == CONTRACT or work.place in grid.branch:
        return names.element(grid, work.place)
    return re.sub(r"\bbus (\S+)", lambda found: names.bus(grid, found[1]), work.place)


def extent(work: Work) -> str:
    """Its size or type."""
    if work.kind == CONTRACT:
        return f"{number(work.power_kva or 0)} kW"
    if work.is_storage:
        sized = size(work.power_kva or 0, work.energy_kwh or 0)
        return sized if work.kind == BATTERY else sized.removeprefix("0 kVA / ").removesuffix(" / 0 kWh")
    if work.kind in SETTINGS and work.equipment not in work.options:  # The kind is named beside it.
        return re.sub(r"^tap ", "position ", work.equipment).removeprefix("set point ")
    parts = work.equipment.split("; ")
    if parts[1:] and all(part.endswith(_COPY) for part in parts):
        return f"{listed((part.removesuffix(_COPY) for part in parts), 9)} like the present ones, in parallel"
    return work.equipment


def described(grid: GridState, work: Work, *, is_brief: bool = False) -> str:
    """In brief, a job goes without its type."""
    where, what = place(grid, work), extent(work)
    if work.kind == BATTERY:
        return f"a battery of {what} at {where}"
    if work.kind == MORE_STORAGE:
        return f"{what} more storage at {where}"
    if work.kind == CONTRACT:
        return f"a contract for {what} at {where}"
    if work.kind == UNTYPED:
        return names.option(grid, what)
    if what == "; ".join(work.options):  # The user's own options have no type but their names.
        what = listed((f"“{name}”" for name in work.options), MOST_NAMED)
    elif is_brief:
        what = ""
    (noun,) = _totals(grid, [work], with_jobs=False)
    if work.kind == "transformer" and work.place in grid.branch:
        where = names.bus(grid, grid.bus[grid.branch.index(work.place)])
    return f"{noun}{f' ({what})' * bool(what)} {where if where.startswith('from ') else f'at {where}'}"


def are_few(grid: GridState, found: Sequence[Work]) -> bool:
    """Whether one sentence can name each in full."""
    if len(found) > MOST_NAMED:
        return False
    return len(found) == 1 or sum(len(described(grid, one)) for one in found) <= _LONGEST_BRIEF


def in_brief(grid: GridState, found: Sequence[Work], *, is_dated: bool, most_named: int = MOST_NAMED) -> str:
    """Year by year: a few works in full, and more by their totals."""
    years, in_full = [], len(found) <= most_named and are_few(grid, found)
    for year, group in groupby(found, lambda one: one.year):
        if in_full:
            parts = [described(grid, one) for one in group]
        else:
            parts = _totals(grid, list(group), with_jobs=True)
        years.append(listed(parts, 9) + f" {names.when(year)}" * is_dated)
    if len(years) > MOST_NAMED:
        later = [one for one in found if one.year > found[0].year]
        steps = f"in steps from year {later[0].year} to year {later[-1].year}"
        years[1:] = [f"{listed(_totals(grid, later, with_jobs=True), 9)} {steps}"]
    return ", then ".join(years) or "nothing"


def orders(grid: GridState, found: Sequence[Work]) -> list[str]:
    """Such as "change a tap" and "build 320 m of line", for a headline."""
    counts = Counter(one.kind for one in found if one.kind in SETTINGS)
    clauses = [f"{SETTINGS[kind][0]} {_some(SETTINGS[kind][1], count)}" for kind, count in counts.items()]
    if contracts := [one for one in found if one.kind == CONTRACT]:
        clauses.append(f"contract {_contracted(contracts)} of flexibility")
    wires = [one for one in found if not (one.is_storage or one.kind in (*SETTINGS, CONTRACT))]
    built = _totals(grid, wires, with_jobs=False)
    if storage := [one for one in found if one.is_storage]:
        built.append(_storage(grid, storage, is_brief=True))
    return clauses + [f"build {listed(built)}"] * bool(built)


def _totals(grid: GridState, found: Sequence[Work], *, with_jobs: bool) -> list[str]:
    by_kind: dict[str, list[Work]] = {}
    for one in found:
        by_kind.setdefault(BATTERY if one.is_storage else one.kind, []).append(one)
    totals = []
    # Storage comes last, since its list of sites would run on into the next item.
    for kind, group in sorted(by_kind.items(), key=lambda item: item[0] == BATTERY):
        if kind == BATTERY:
            totals.append(_storage(grid, group, is_brief=False))
        elif kind == CONTRACT:
            totals.append(f"{_contracted(group)} of flexibility under contract")
        elif kind == UNTYPED:
            totals += names.kinds_of_wires(grid, (one.equipment for one in group))
        elif kind == "line" and all(one.length_km for one in group):
            jobs = f" in {counted(len(group), 'job')}" if with_jobs and len(group) > 1 else ""
            totals.append(f"{length(sum(one.length_km or 0 for one in group))} of line{jobs}")
        else:
            totals.append(kind_counted(kind, sum(units(kind, one.equipment) for one in group)))
    return totals


def kind_counted(kind: str, count: int) -> str:
    return _some(SETTINGS[kind][2] if kind in SETTINGS else _NOUNS.get(kind, kind), count)


def units(kind: str, equipment: str) -> int:
    """One job may put two transformers beside the present one."""
    copies = re.match(r"(\d+) × ", equipment)
    return int(copies[1]) if copies and kind == "transformer" else 1


def _some(noun: str, count: int) -> str:
    return noun if noun == "inverter control" else some(noun, count)


def _contracted(contracts: Iterable[Work]) -> str:
    """Each stage has contracts of its own, so those of different years do not add up."""
    by_year: dict[int, float] = {}
    for one in contracts:
        by_year[one.year] = by_year.get(one.year, 0.0) + (one.power_kva or 0)
    return f"{'up to ' * (len(by_year) > 1)}{number(max(by_year.values()))} kW"


def _storage(grid: GridState, storage: Sequence[Work], *, is_brief: bool) -> str:
    sites = list(dict.fromkeys(one.place.removeprefix("bus ") for one in storage))
    total = size(sum(one.power_kva or 0 for one in storage), sum(one.energy_kwh or 0 for one in storage))
    where = listed(names.bus(grid, key, brief=is_brief) for key in sites)
    if len(sites) > MOST_NAMED or (is_brief and sites[1:] and len(where) > _LONGEST_SITES):
        where = counted(len(sites), "site")
    if all(one.kind == MORE_STORAGE for one in storage):
        return f"{total.removeprefix('0 kVA / ').removesuffix(' / 0 kWh')} more storage at {where}"
    return f"a battery of {total} at {where}" if len(sites) == 1 else f"{total} of storage at {where}"
