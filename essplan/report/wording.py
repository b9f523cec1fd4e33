"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Iterable

from essplan.model.result import GridState
from essplan.model.storage import Battery


def number(value: float) -> str:
    """Whole units from 100 up, three significant digits below that, and nothing finer than 0.001."""
    if not math.isfinite(value):
        return str(value)
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{round(value, 3) + 0.0:.3g}"


def money(value: float) -> str:
    return f"{round(value, 0) + 0.0:,.0f}"


def percent(share: float) -> str:
    """Rounding never turns nearly all into all, or a few into none."""
    if 0 < share < 5e-6:
        return "under 0.001%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{number(100 * share)}%"


def energy(mwh: float) -> str:
    return f"{number(1000 * mwh)} kWh" if 0 < abs(mwh) < 1 else f"{number(mwh)} MWh"


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 6) -> str:
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def size(power_kva: float, energy_kwh: float) -> str:
    return f"{number(power_kva)} kVA / {number(energy_kwh)} kWh"


def total_size(storage: tuple[Battery, ...]) -> str:
    return size(sum(one.power_kva for one in storage), sum(one.energy_kwh for one in storage))


def sites(storage: tuple[Battery, ...]) -> str:
    if not storage:
        return "no new storage"
    return f"{'bus' if len(storage) == 1 else 'buses'} {listed(one.bus for one in storage)}"


def branch(grid: GridState, at: int) -> str:
    """With its buses, unless its name gives them."""
    name, top, bottom = grid.branch[at], grid.bus[grid.parent[at]], grid.bus[at]
    return name if name.endswith((f" {top}-{bottom}", f" {bottom}-{top}")) else f"{name} ({top} to {bottom})"
